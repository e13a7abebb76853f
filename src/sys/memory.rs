//! Pages from the OS, cache hints, and what the allocator knows about its use.

use std::sync::atomic::AtomicU64;
use std::{io, ptr};

/// Maps `len` zeroed bytes at a multiple of `len`, a power of two. Null if the OS refuses.
pub fn map_aligned(len: usize) -> *mut u8 {
    assert!(len.is_power_of_two() && (rustix::param::page_size()..1 << 62).contains(&len));
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: this makes a new mapping, and unmaps only the unused parts at its ends.
    unsafe {
        let mapped = libc::mmap(ptr::null_mut(), 2 * len, protection, flags, -1, 0);
        if mapped == libc::MAP_FAILED {
            return ptr::null_mut();
        }
        // Mappings grow downwards, so keeping the upper end lets neighbours merge into one.
        let lead = len - mapped.addr() % len;
        libc::munmap(mapped, lead);
        if lead < len {
            libc::munmap(mapped.byte_add(lead + len), len - lead);
        }
        mapped.byte_add(lead).cast()
    }
}

/// Hands pages back to the OS. They stay mapped, and lose their contents.
///
/// # Safety
/// The range is whole pages from [`map_aligned`] whose contents nothing needs.
pub unsafe fn release(start: *mut u8, len: usize) {
    // SAFETY: the caller gives up the contents.
    unsafe { libc::madvise(start.cast(), len, libc::MADV_DONTNEED) };
}

/// Asks for huge pages behind a range from [`map_aligned`], or for none.
pub fn prefer_huge_pages(start: *mut u8, len: usize, huge: bool) {
    let advice = if huge {
        libc::MADV_HUGEPAGE
    } else {
        libc::MADV_NOHUGEPAGE
    };
    // SAFETY: this advice changes no contents.
    unsafe { libc::madvise(start.cast(), len, advice) };
}

/// Starts loading the cache line at `address`.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch reads nothing and never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
}

/// Counters that a forked child and its parent both see. They are never unmapped.
pub fn shared_counters<const N: usize>() -> io::Result<&'static [AtomicU64; N]> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    // SAFETY: a new mapping is aligned and zeroed, which is a valid array of atomics.
    unsafe {
        match libc::mmap(
            ptr::null_mut(),
            size_of::<[AtomicU64; N]>(),
            protection,
            flags,
            -1,
            0,
        ) {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            mapped => Ok(&*mapped.cast()),
        }
    }
}
