//! What each slot has cost since this node's shard took it, for CLUSTER SLOT-STATS.

use crate::slot::HashSlot;

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub cpu_us: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

/// Takes no memory until something is counted.
#[derive(Default)]
pub struct SlotUsage(Vec<Usage>);

impl SlotUsage {
    pub fn of(&self, slot: HashSlot) -> Usage {
        self.0.get(slot.index()).copied().unwrap_or_default()
    }

    pub fn of_mut(&mut self, slot: HashSlot) -> &mut Usage {
        self.0.resize(HashSlot::COUNT, Usage::default());
        &mut self.0[slot.index()]
    }

    pub fn forget(&mut self, slot: HashSlot) {
        if let Some(usage) = self.0.get_mut(slot.index()) {
            *usage = Usage::default();
        }
    }
}
