//! Refusing work that several ranks cannot share.

use smc_core::Team;

/// Fails if there are several ranks, unless `what` spreads over them.
pub fn require_spread(
    team: &Team,
    spreads: bool,
    what: impl std::fmt::Display,
) -> smc_core::Result<()> {
    if spreads || team.is_alone() {
        return Ok(());
    }
    Err(smc_core::Error::unsupported(format!(
        "{what} is not distributed over ranks; run it without mpirun, or as a job array with ‹replicate› and `smc merge`"
    )))
}
