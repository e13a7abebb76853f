//! The errors of HOTKEYS.

#[derive(Debug, thiserror::Error)]
pub enum HotkeysError {
    #[error("ERR hotkey tracking session already in progress")]
    AlreadyOn,
    #[error("ERR hotkey tracking session in progress, stop tracking first")]
    StillOn,
    #[error("ERR METRICS parameter is required")]
    MetricsMissing,
    #[error("ERR METRICS count must be > 0 and <= 2")]
    MetricCount,
    #[error("ERR METRICS count does not match number of metric types provided")]
    TooFewMetrics,
    #[error("ERR METRICS {0} defined more than once!")]
    MetricRepeated(&'static str),
    #[error("ERR METRICS no valid metrics passed. Supported: CPU|NET")]
    NoKnownMetric,
    #[error("ERR {0} must be between 1 and {1}")]
    OutOfRange(&'static str, i64),
    #[error("ERR SAMPLE ratio must be positive")]
    SampleRatio,
    #[error("ERR SLOTS parameter cannot be used in non-cluster mode")]
    Slots,
    #[error("ERR SLOTS parameter already specified")]
    SlotsRepeated,
    #[error("ERR not enough slot numbers provided")]
    TooFewSlots,
    #[error("ERR duplicate slot number")]
    SlotRepeated,
    #[error("ERR slot {0} not handled by this node")]
    ForeignSlot(crate::slot::HashSlot),
}
