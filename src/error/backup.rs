//! The errors of BACKUP.

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("ERR A backup is already in progress, ABORT it first")]
    AlreadyStarted,
    #[error("ERR A sealed backup exists, CLEANUP it first")]
    AlreadySealed,
    #[error("ERR Backup directory {0} is not empty, CLEANUP it first")]
    NotEmpty(String),
    #[error("ERR No backup ready to seal (must be in the incrementing state)")]
    NotReady,
    #[error("ERR A backup cannot be sealed in the middle of a transaction")]
    InTransaction,
    #[error("ERR No backup in progress")]
    NotStarted,
    #[error("ERR Backup is in progress")]
    InProgress,
    #[error("ERR backupdirname must name a folder of its own")]
    SharedFolder,
    #[error("ERR Backup failed: {0}")]
    Failed(String),
}
