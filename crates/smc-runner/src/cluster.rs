//! Running as one of the processes that `mpirun` started.

use std::sync::OnceLock;

use smc_core::Team;

static TEAM: OnceLock<Team> = OnceLock::new();

/// The processes of this job.
pub fn team() -> Team {
    TEAM.get().cloned().unwrap_or_default()
}

/// Whether this process reads, prints and writes.
pub fn is_first() -> bool {
    TEAM.get().is_none_or(Team::is_first)
}

/// An exit status, and its message.
pub type Failure = (u8, String);

fn alone(report: fn(&str), result: Result<(), Failure>) -> u8 {
    result.err().map_or(0, |(status, message)| {
        report(&message);
        status
    })
}

/// The most memory that this process has held, where Linux tells.
#[cfg(feature = "mpi")]
fn peak_kilobytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
}

/// Does the command's work on this rank, and returns the exit status of the whole job.
#[cfg(feature = "mpi")]
pub fn run(report: fn(&str), work: &(dyn Fn() -> Result<(), Failure> + Sync)) -> u8 {
    let world = match smc_mpi::World::join(report) {
        Ok(Some(world)) => world,
        Ok(None) => return alone(report, work()),
        Err(error) => {
            return alone(report, Err((1 + u8::from(error.is_usage()), error.to_string())));
        }
    };
    let rank = TEAM.get_or_init(|| Team::of(world.clone())).place().0;
    world.attend(|| {
        // A plugin's panic must not leave the other ranks waiting.
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
            .unwrap_or_else(|_| Err((101, format!("rank {rank} panicked"))));
        let (calls, bytes) = world.traffic();
        tracing::info!(rank, calls, bytes, peak_kilobytes = peak_kilobytes(), "traffic");
        world.leave(
            result.as_ref().map(drop).map_err(|(status, message)| (*status, message.as_str())),
        )
    })
}

/// Does the command's work, and returns the exit status.
#[cfg(not(feature = "mpi"))]
pub fn run(report: fn(&str), work: &dyn Fn() -> Result<(), Failure>) -> u8 {
    alone(report, work())
}

/// Whether the launcher itself started this process, with no script or task farm between them.
fn is_launched_directly() -> bool {
    let parent = || {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let parent = status.split_once("PPid:")?.1.split_whitespace().next()?;
        std::fs::read_to_string(format!("/proc/{parent}/comm")).ok()
    };
    let launchers = ["mpirun", "mpiexec", "orte", "prte", "hydra"];
    parent().is_none_or(|name| launchers.iter().any(|launcher| name.starts_with(launcher)))
}

/// In a build without MPI, guards a run against being repeated by every rank. Only a launcher's own
/// children are sure to have the same arguments, so others get a note.
pub fn guard_against_copies(is_independent: bool) -> Result<(), Failure> {
    let ranks =
        smc_mpi::launched().filter(|&ranks| ranks > 1 && !is_independent && !cfg!(feature = "mpi"));
    let Some(ranks) = ranks else { return Ok(()) };
    let remedy =
        "install it with --features mpi to share one job, or set SMC_MPI=off for independent jobs";
    if is_launched_directly() {
        let cause = "this smc was built without MPI, so every rank would repeat the same work";
        return Err((2, format!("{cause}; {remedy}")));
    }
    crate::terminal::tell(format_args!(
        "note: this smc was built without MPI, so each of the {ranks} tasks works alone; {remedy}"
    ));
    Ok(())
}
