//! Refusing a job that cannot fit, before it allocates.

use crate::{Error, Result};

/// Smaller requests are not worth a look at the machine.
const ALWAYS_FITS: f64 = 64e6;

/// Fails if `bytes` more would not fit in memory. `what` names the need and `remedy` the way out.
pub fn ensure(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    if bytes < ALWAYS_FITS {
        return Ok(());
    }
    let free = match available() {
        Some(free) if bytes <= free => return Ok(()),
        Some(free) => format!("{:.1} GB is free", free / 1e9),
        None if Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok() => return Ok(()),
        None => "the system does not grant that much".into(),
    };
    Err(Error::input(format!(
        "{what} would need {:.1} GB of memory, and {free}; {remedy}",
        bytes / 1e9
    )))
}

/// Free memory on Linux, which would otherwise grant the request and kill the process later.
fn available() -> Option<f64> {
    let read = |path| std::fs::read_to_string(path).ok();
    let info = read("/proc/meminfo")?;
    let line = info.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let free = 1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?;
    let container_limits =
        ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    Some(
        container_limits
            .into_iter()
            .filter_map(|path| read(path)?.trim().parse().ok())
            .fold(free, f64::min),
    )
}
