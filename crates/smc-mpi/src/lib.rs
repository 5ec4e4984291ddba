//! Shares a run among processes: [`Ranks`](smc_core::Ranks) through MPI. It needs the feature
//! `system`, and an MPI library.
//!
//! ```
//! # #[cfg(feature = "system")]
//! # fn main() -> smc_core::Result<()> {
//! // Under mpirun, each process is one rank. Otherwise there is no world to join.
//! if let Some(world) = smc_mpi::World::join(|message| eprintln!("error: {message}"))? {
//!     let team = smc_core::Team::of(world.clone());
//!     let squares = team.each(8, |index| Ok(index * index))?;
//!     assert_eq!(squares[7], 49);
//!     world.leave(Ok(()));
//! }
//! # Ok(())
//! # }
//! # #[cfg(not(feature = "system"))]
//! # fn main() {}
//! ```

#[cfg(feature = "system")]
mod world;

#[cfg(feature = "system")]
pub use world::World;

/// The number of processes that a launcher such as `mpirun` or `srun` started together, if one did.
/// `SMC_MPI=off` says that they are independent.
pub fn launched() -> Option<usize> {
    if std::env::var_os("SMC_MPI").is_some_and(|setting| setting == "off") {
        return None;
    }
    let read = |name| std::env::var(name).ok()?.parse().ok();
    // With PMIx, srun says how many tasks there are in its own variable.
    let through_pmix = || std::env::var_os("PMIX_RANK").and_then(|_| read("SLURM_STEP_NUM_TASKS"));
    read("OMPI_COMM_WORLD_SIZE").or_else(|| read("PMI_SIZE")).or_else(through_pmix)
}
