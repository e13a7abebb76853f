//! jemalloc, and its own count of what is allocated.
//!
//! jemalloc keeps two counters for each thread. Their difference, summed over the threads, is the
//! memory in use, with the huge blocks of `mappings`. Reading it costs the loop's thread four loads.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tikv_jemalloc_ctl::thread::{ThreadLocal, allocatedp, deallocatedp};
use tikv_jemalloc_ctl::{epoch, stats};

use super::mappings::{MIN_MAPPED_BYTES, mapped_bytes};

#[cfg(not(feature = "system-allocator"))]
#[global_allocator]
static ALLOCATOR: super::mappings::Allocator = super::mappings::Allocator;

/// By default every large allocation takes an extra page, and freed pages linger for ten seconds.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &[u8; 52] = b"narenas:2,cache_oblivious:false,dirty_decay_ms:1000\0";

/// What the helper threads have allocated less what they have freed, modulo 2^64.
static HELPERS_BALANCE: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static COUNTERS: Option<(ThreadLocal<u64>, ThreadLocal<u64>)> =
        allocatedp::read().ok().zip(deallocatedp::read().ok());
    static REPORTED: Cell<u64> = const { Cell::new(0) };
}

#[inline]
fn thread_balance() -> u64 {
    COUNTERS.with(|counters| {
        // SAFETY: the counters are this thread's own, and live as long as it does.
        counters.map_or(0, |(allocated, freed)| unsafe {
            allocated.get().wrapping_sub(freed.get())
        })
    })
}

/// A helper thread calls this after each job, so that [`allocated_bytes`] includes its work.
pub fn report_helper_usage() {
    let balance = thread_balance();
    HELPERS_BALANCE.fetch_add(balance.wrapping_sub(REPORTED.replace(balance)), Relaxed);
}

/// For the loop's thread.
#[inline]
pub fn allocated_bytes() -> u64 {
    (thread_balance().wrapping_add(HELPERS_BALANCE.load(Relaxed)) as i64).max(0) as u64
        + mapped_bytes()
}

/// The memory that a block of this many bytes takes.
pub fn footprint(bytes: usize) -> usize {
    if !(1..MIN_MAPPED_BYTES).contains(&bytes) {
        return bytes;
    }
    // SAFETY: this only rounds a size, which is not zero.
    unsafe { tikv_jemalloc_sys::nallocx(bytes, 0) }
}

/// All that any thread has ever freed, as far as the loop's thread knows. Waste cannot grow by more.
pub fn freed_bytes() -> u64 {
    // SAFETY: the counter is this thread's own, and lives as long as it does.
    let own = COUNTERS.with(|counters| counters.map_or(0, |(_, freed)| unsafe { freed.get() }));
    own.wrapping_sub(HELPERS_BALANCE.load(Relaxed))
}

/// Whether a block shares a slab with enough free places that moving it may help to empty that.
///
/// # Safety
/// `address` lies within a small live allocation of the global allocator.
pub unsafe fn is_on_sparse_slab(address: *const u8) -> bool {
    static QUERY: LazyLock<Option<[usize; 3]>> = LazyLock::new(|| {
        let (name, mut key, mut len) = (c"experimental.utilization.batch_query", [0; 3], 3);
        // SAFETY: the name ends in NUL, and the key has room for `len` parts.
        let failed = unsafe {
            tikv_jemalloc_sys::mallctlnametomib(name.as_ptr(), key.as_mut_ptr(), &mut len)
        };
        (failed == 0 && !cfg!(feature = "system-allocator")).then_some(key)
    });
    let Some(key) = &*QUERY else { return false };
    let (mut answer, mut address) = ([0_usize; 3], address);
    let mut len = size_of_val(&answer);
    // SAFETY: the control reads one pointer into an allocation of jemalloc's, and writes three numbers.
    unsafe {
        tikv_jemalloc_sys::mallctlbymib(
            key.as_ptr(),
            key.len(),
            answer.as_mut_ptr().cast(),
            &mut len,
            (&raw mut address).cast(),
            size_of_val(&address),
        )
    };
    let [free, places, _] = answer;
    free > places / 16
}

/// While this lives, its thread allocates straight from the slabs. The thread's cache would hand
/// back the very places that are being vacated.
pub struct Uncached(());

impl Uncached {
    pub fn begin() -> Self {
        Self::use_cache(false);
        Self(())
    }

    fn use_cache(mut on: bool) {
        let name = c"thread.tcache.enabled";
        // SAFETY: the name ends in NUL, and the control reads one `bool`.
        unsafe {
            tikv_jemalloc_sys::mallctl(
                name.as_ptr(),
                ptr::null_mut(),
                ptr::null_mut(),
                (&raw mut on).cast(),
                1,
            )
        };
    }
}

impl Drop for Uncached {
    fn drop(&mut self) {
        Self::use_cache(true);
    }
}

#[derive(Clone, Copy)]
pub struct AllocatorStats {
    pub allocated: u64,
    /// In pages that hold at least one allocation.
    pub active: u64,
    pub resident: u64,
}

pub fn allocator_stats() -> AllocatorStats {
    _ = epoch::advance();
    AllocatorStats {
        allocated: stats::allocated::read().unwrap_or(0) as u64 + mapped_bytes(),
        active: stats::active::read().unwrap_or(0) as u64 + mapped_bytes(),
        resident: stats::resident::read().unwrap_or(0) as u64 + mapped_bytes(),
    }
}

pub fn version() -> &'static str {
    let full = tikv_jemalloc_ctl::version::read().unwrap_or("");
    full.split('-').next().unwrap_or(full)
}

/// Hands back the pages that have been free for a while. An idle jemalloc never does.
pub fn decay() {
    trigger(c"arena.4096.decay");
}

/// Hands back every free page.
pub fn purge() {
    trigger(c"arena.4096.purge");
}

/// Runs a control that takes no value. Arena 4096 stands for all arenas.
fn trigger(name: &CStr) {
    let null = ptr::null_mut();
    // SAFETY: the name ends in NUL, and these controls neither read nor write a value.
    unsafe { tikv_jemalloc_sys::mallctl(name.as_ptr(), null, null.cast(), null, 0) };
}

/// jemalloc's report on itself.
pub fn report() -> Vec<u8> {
    unsafe extern "C" fn append(report: *mut c_void, text: *const c_char) {
        // SAFETY: jemalloc passes back the pointer given below, and a C string.
        unsafe { (*report.cast::<Vec<u8>>()).extend(CStr::from_ptr(text).to_bytes()) };
    }
    let mut report = Vec::new();
    // SAFETY: the vector outlives the call, and only `append` touches it.
    unsafe {
        tikv_jemalloc_sys::malloc_stats_print(Some(append), (&raw mut report).cast(), ptr::null())
    };
    report
}
