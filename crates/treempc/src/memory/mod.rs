//! How much more memory this process may take.

mod cgroup;

use std::path::Path;

use crate::kernel::physical_bytes;

/// The bytes that are left, if that is fewer than `wanted`.
pub(crate) fn shortage(wanted: f64) -> Option<f64> {
    let limits = [system_bytes(), cgroup::available_bytes(Path::new("/"))];
    let unused = limits.into_iter().flatten().min().map_or(f64::INFINITY, |bytes| bytes as f64);
    let mut refused = wanted.min(unused).min(isize::MAX as f64);
    if can_map(refused) {
        return (refused < wanted).then_some(refused);
    }
    let mut granted = 0.0;
    while refused - granted > 1e5 {
        let middle = 0.5 * (granted + refused);
        *(if can_map(middle) { &mut granted } else { &mut refused }) = middle;
    }
    Some(granted)
}

/// Whether `ulimit -v`, `ulimit -d` and the system's limit on promised memory allow so much more. It is not touched.
pub(crate) fn can_map(bytes: f64) -> bool {
    memmap2::MmapMut::map_anon(bytes as usize).is_ok()
}

fn system_bytes() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    // Without /proc it reports zero, and then what others use is not known.
    if system.total_memory() > 0 { Some(system.available_memory()) } else { physical_bytes() }
}
