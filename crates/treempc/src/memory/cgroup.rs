//! The memory limits of Linux's control groups, of both versions. A group is bound by those of all its ancestors.

use std::path::{Path, PathBuf};

/// The names that a version has for its files, and for the entries of `memory.stat`.
struct Version {
    file_system: &'static str,
    /// Empty in version 2, which has one hierarchy for all.
    controller: &'static str,
    usual_mount: &'static str,
    limits: &'static [&'static str],
    usage: &'static str,
    /// Cached files count as used, but give way.
    cache: [&'static str; 2],
}

const VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup",
        controller: "memory",
        usual_mount: "sys/fs/cgroup/memory",
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        cache: ["total_active_file", "total_inactive_file"],
    },
    Version {
        file_system: "cgroup2",
        controller: "",
        usual_mount: "sys/fs/cgroup",
        // Past `memory.high` a process is not killed, but all but stopped.
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        cache: ["active_file", "inactive_file"],
    },
];

/// The least that any group around this process has left, by the files under `root`.
pub(super) fn available_bytes(root: &Path) -> Option<u64> {
    let [memberships, mounts] = ["cgroup", "mountinfo"].map(|name| read(&root.join("proc/self"), name));
    let left = |version: &Version| {
        let groups = version.groups(root, &memberships, &mounts);
        groups.iter().filter_map(|group| version.available_in(group)).min()
    };
    VERSIONS.iter().filter_map(left).min()
}

impl Version {
    /// The folders of the process's group and of its ancestors, as far as they are mounted.
    fn groups(&self, root: &Path, memberships: &str, mounts: &str) -> Vec<PathBuf> {
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            self.is_among(controllers).then_some(Path::new(path))
        });
        // A container has its own group at the usual place, which is all there is to go by without /proc.
        let Some(own) = own else { return vec![root.join(self.usual_mount)] };
        let mut groups = Vec::new();
        for (top, place) in mounts.lines().filter_map(|line| self.mount(line)) {
            if let Ok(below) = own.strip_prefix(top) {
                groups.extend(below.ancestors().map(|group| root.join(place.trim_start_matches('/')).join(group)));
            }
        }
        groups
    }

    fn is_among(&self, controllers: &str) -> bool {
        controllers.split(',').any(|controller| controller == self.controller)
    }

    /// The group that a line of `mountinfo` mounts and where, if it is of this version.
    fn mount(&self, line: &str) -> Option<(String, String)> {
        let (paths, kind) = line.split_once(" - ")?;
        let (mut paths, mut kind) = (paths.split(' ').skip(3).map(unescaped), kind.split(' '));
        let is_own = kind.next()? == self.file_system && (self.controller.is_empty() || self.is_among(kind.nth(1)?));
        is_own.then_some((paths.next()?, paths.next()?))
    }

    fn available_in(&self, group: &Path) -> Option<u64> {
        let (number, statistics) = (|name| read(group, name).trim().parse::<u64>().ok(), read(group, "memory.stat"));
        let statistic =
            |key| statistics.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' ')?.parse::<u64>().ok());
        // Version 1 also tells the limit of the ancestors that are not mounted.
        let limit =
            self.limits.iter().copied().filter_map(number).chain(statistic("hierarchical_memory_limit")).min()?;
        let cache = self.cache.into_iter().filter_map(statistic).sum();
        Some(limit.saturating_sub(number(self.usage).unwrap_or(0).saturating_sub(cache)))
    }
}

/// Empty if there is no such file.
fn read(folder: &Path, name: &str) -> String {
    String::from_utf8_lossy(&std::fs::read(folder.join(name)).unwrap_or_default()).into_owned()
}

fn unescaped(path: &str) -> String {
    path.replace("\\040", " ").replace("\\011", "\t").replace("\\012", "\n").replace("\\134", "\\")
}

#[cfg(test)]
mod tests {
    fn available(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        super::available_bytes(root.path())
    }

    #[test]
    fn the_tightest_ancestor_counts_in_version_2() {
        let mut files = vec![
            ("proc/self/cgroup", "0::/plant.slice/mpc.service\n"),
            ("proc/self/mountinfo", "42 32 0:39 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"),
            ("sys/fs/cgroup/plant.slice/memory.max", "1000\n"),
            ("sys/fs/cgroup/plant.slice/memory.current", "700\n"),
            ("sys/fs/cgroup/plant.slice/memory.stat", "anon 550\nfile 150\ninactive_file 100\nactive_file 50\n"),
            ("sys/fs/cgroup/plant.slice/mpc.service/memory.max", "max\n"),
            ("sys/fs/cgroup/plant.slice/mpc.service/memory.current", "20\n"),
            ("sys/fs/cgroup/other.slice/memory.max", "5\n"),
        ];
        assert_eq!(available(&files), Some(450));
        files.push(("sys/fs/cgroup/plant.slice/mpc.service/memory.high", "300\n"));
        assert_eq!(available(&files), Some(280));
        files.push(("sys/fs/cgroup/plant.slice/mpc.service/memory.max", "10\n"));
        assert_eq!(available(&files), Some(0));
    }

    #[test]
    fn version_1_is_found_below_the_group_that_a_container_mounts() {
        let mounts = "33 32 0:30 /box /cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 /box /my\\040groups rw - cgroup cgroup rw,blkio,memory\n";
        let mut files = vec![
            ("proc/self/cgroup", "5:cpu:/box\n4:blkio,memory:/box/job:1\n0::/\n"),
            ("proc/self/mountinfo", mounts),
            ("cpu/memory.limit_in_bytes", "5\n"),
            ("my groups/memory.limit_in_bytes", "9223372036854771712\n"),
            ("my groups/job:1/memory.limit_in_bytes", "1000\n"),
            ("my groups/job:1/memory.usage_in_bytes", "400\n"),
            ("my groups/job:1/memory.stat", "inactive_file 1\ntotal_inactive_file 100\n"),
        ];
        assert_eq!(available(&files), Some(700));
        files.push(("my groups/memory.stat", "hierarchical_memory_limit 600\n"));
        assert_eq!(available(&files), Some(600));
    }

    #[test]
    fn without_proc_the_usual_places_are_read() {
        assert_eq!(available(&[]), None);
        assert_eq!(available(&[("sys/fs/cgroup/memory.max", "800\n")]), Some(800));
        assert_eq!(available(&[("sys/fs/cgroup/memory/memory.limit_in_bytes", "900\n")]), Some(900));
    }
}
