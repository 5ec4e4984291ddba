//! Refusing a job that cannot fit, before it allocates.

use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Smaller requests are not worth a look at the machine.
const ALWAYS_FITS: f64 = 32e6;
/// The address space that glibc reserves for each thread that allocates.
const ARENA: f64 = 68e6;

/// Fails if `bytes` more would not fit in memory. `what` names the need and `remedy` the way out.
pub fn ensure(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    check(bytes, what, |_| remedy.into())
}

/// The same for a need that grows in step with the number of particles. The error says how many
/// would fit.
pub fn ensure_particles(particles: usize, bytes: f64, what: &str, remedy: &str) -> Result<()> {
    check(bytes, what, |share| {
        // A margin for the smaller needs, and two digits.
        let fitting = (0.8 * share * particles as f64) as u64;
        let unit = 10u64.pow(fitting.max(10).ilog10() - 1);
        match fitting / unit * unit {
            0 => remedy.into(),
            fitting => format!("{remedy}; about {fitting} particles would fit"),
        }
    })
}

fn size(bytes: f64) -> String {
    if bytes < 1e9 { format!("{:.0} MB", bytes / 1e6) } else { format!("{:.1} GB", bytes / 1e9) }
}

/// `remedy` is given the share of the need that would fit.
fn check(bytes: f64, what: &str, remedy: impl FnOnce(f64) -> String) -> Result<()> {
    if bytes < ALWAYS_FITS {
        return Ok(());
    }
    let (free, share) = match available() {
        Some((free, _)) if bytes <= free => return Ok(()),
        Some((free, limit)) => (format!("{} is free{limit}", size(free)), free / bytes),
        None if Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok() => return Ok(()),
        None => ("the system does not grant that much".into(), 0.0),
    };
    Err(Error::input(format!(
        "{what} would need {} of memory, and {free}; {}",
        size(bytes),
        remedy(share)
    )))
}

/// The number after `key` at the start of a line of a file.
fn number(file: impl AsRef<Path>, key: &str) -> Option<f64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

/// What is left under each limit from the process's own control group up to the root. Slurm and
/// systemd put theirs part of the way up.
fn left_in_groups(root: &Path) -> Vec<f64> {
    let groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let left = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (mount, limit, usage, prefix) = match controllers {
            "" => ("", "memory.max", "memory.current", ""),
            _ if controllers.split(',').any(|own| own == "memory") => {
                ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
            }
            _ => return None,
        };
        let mount = root.join("sys/fs/cgroup").join(mount);
        let left = |group: &Path| {
            let folder = mount.join(group);
            // Cached files count as used, but give way.
            let cache = ["active_file ", "inactive_file "]
                .map(|key| number(folder.join("memory.stat"), &format!("{prefix}{key}")));
            let used = number(folder.join(usage), "").unwrap_or(0.0);
            let held = used - cache.into_iter().flatten().sum::<f64>();
            Some(number(folder.join(limit), "")? - held.max(0.0))
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(left).reduce(f64::min)
    };
    groups.lines().filter_map(left).collect()
}

/// Free memory on Linux, which would otherwise grant the request and kill the process later, and the
/// limit that decides it.
fn available() -> Option<(f64, &'static str)> {
    let machine = (1024.0 * number("/proc/meminfo", "MemAvailable:")?, "");
    // Tests put a tree of their own in place of the system's.
    let root = std::env::var_os("SMC_TEST_ROOT").map_or_else(|| "/".into(), PathBuf::from);
    let groups = left_in_groups(&root).into_iter();
    let groups = groups.map(|left| (left, " under the limit of this job or container"));
    let limit = |name| number("/proc/self/limits", name);
    let used = |name| 1024.0 * number("/proc/self/status", name).unwrap_or(0.0);
    let addresses = limit("Max address space").map(|limit| {
        // Counting the arenas that are still to come keeps the answer the same from run to run.
        let arenas = (ARENA * rayon::current_num_threads() as f64).min(limit / 2.0);
        let mapped: f64 = ["VmData:", "VmExe:", "VmLib:"].map(used).iter().sum();
        (limit - used("VmSize:").max(mapped + arenas), " under `ulimit -v`")
    });
    let data = limit("Max data size").map(|limit| (limit - used("VmData:"), " under `ulimit -d`"));
    let limits = groups.chain(addresses).chain(data).chain([machine]);
    limits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(free, limit)| (free.max(0.0), limit))
}
