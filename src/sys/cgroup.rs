//! The limits that a container or systemd has put on the process.

use std::fs;
use std::path::Path;

/// The lowest memory limit of the process's control group and those above it.
pub fn memory_limit_bytes() -> Option<u64> {
    memory_limit_in(
        Path::new("/sys/fs/cgroup"),
        &fs::read_to_string("/proc/self/cgroup").ok()?,
    )
}

/// `memberships` has lines such as `0::/system.slice/aeon.service` or, in version 1, `9:memory:/name`.
fn memory_limit_in(root: &Path, memberships: &str) -> Option<u64> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join(controllers), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let read = |group: &Path| {
            fs::read_to_string(root.join(group).join(file))
                .ok()?
                .trim()
                .parse::<u64>()
                .ok()
        };
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .filter_map(read)
            .min()
    };
    memberships.lines().filter_map(limit_of).min()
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
    }
}
