//! The limits that a container or systemd has put on the process.

use std::fs;
use std::path::Path;

const ROOT: &str = "/sys/fs/cgroup";
const MEMBERSHIPS: &str = "/proc/self/cgroup";

/// The lowest memory limit of the process's control group and those above it.
pub fn memory_limit_bytes() -> Option<u64> {
    memory_limit_in(Path::new(ROOT), &fs::read_to_string(MEMBERSHIPS).ok()?)
}

/// Likewise the lowest CPU quota, in thousandths of a core.
pub fn cpu_quota_millicores() -> Option<u64> {
    cpu_quota_in(Path::new(ROOT), &fs::read_to_string(MEMBERSHIPS).ok()?)
}

fn memory_limit_in(root: &Path, memberships: &str) -> Option<u64> {
    lowest(root, memberships, "memory", |group| {
        let limit = read(group, "memory.max").or_else(|| read(group, "memory.limit_in_bytes"));
        limit?.parse().ok()
    })
}

fn cpu_quota_in(root: &Path, memberships: &str) -> Option<u64> {
    lowest(root, memberships, "cpu", |group| {
        let both = read(group, "cpu.max").or_else(|| {
            Some(read(group, "cpu.cfs_quota_us")? + " " + &read(group, "cpu.cfs_period_us")?)
        })?;
        // With no quota, the first is `max` or -1.
        let (quota_us, period_us) = both.split_once(' ')?;
        (quota_us.parse::<u64>().ok()?.checked_mul(1000)?).checked_div(period_us.parse().ok()?)
    })
}

fn read(group: &Path, file: &str) -> Option<String> {
    Some(fs::read_to_string(group.join(file)).ok()?.trim().to_owned())
}

/// `memberships` has lines such as `0::/system.slice/aeon.service` or, in version 1, `9:memory:/name`.
fn lowest(
    root: &Path,
    memberships: &str,
    controller: &str,
    limit_of: impl Fn(&Path) -> Option<u64>,
) -> Option<u64> {
    let lowest_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        if !controllers.is_empty() && !controllers.split(',').any(|name| name == controller) {
            return None;
        }
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .filter_map(|group| limit_of(&root.join(controllers).join(group)))
            .min()
    };
    memberships.lines().filter_map(lowest_of).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_up_counts_in_either_version() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "500\n"),
            ("a/b/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "300\n"),
            ("a/cpu.max", "150000 100000\n"),
            ("a/b/cpu.max", "max 100000\n"),
            ("cpu,cpuacct/cpu.cfs_quota_us", "-1\n"),
            ("cpu,cpuacct/cpu.cfs_period_us", "100000\n"),
            ("cpu,cpuacct/a/cpu.cfs_quota_us", "25000\n"),
            ("cpu,cpuacct/a/cpu.cfs_period_us", "50000\n"),
        ] {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), limit).unwrap();
        }
        assert_eq!(memory_limit_in(root.path(), "0::/a/b\n"), Some(500));
        assert_eq!(
            memory_limit_in(root.path(), "2:cpu:/a\n1:memory:/not/mounted\n"),
            Some(300)
        );
        assert_eq!(memory_limit_in(root.path(), "0::/c\n"), None);
        assert_eq!(cpu_quota_in(root.path(), "0::/a/b\n"), Some(1500));
        assert_eq!(cpu_quota_in(root.path(), "3:cpu,cpuacct:/a/b\n"), Some(500));
        assert_eq!(cpu_quota_in(root.path(), "3:cpu,cpuacct:/\n0::/c\n"), None);
    }
}
