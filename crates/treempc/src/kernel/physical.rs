//! What the system tells of its memory without a file.

/// All of the machine's memory, used or not.
pub(crate) fn physical_bytes() -> Option<u64> {
    #[cfg(target_os = "linux")]
    {
        // SAFETY: `sysconf` takes any name, and touches no memory of ours.
        let [pages, size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
        u64::try_from(pages).ok()?.checked_mul(u64::try_from(size).ok()?)
    }
    #[cfg(not(target_os = "linux"))]
    None
}
