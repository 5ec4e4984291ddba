//! Fits the model and prints its estimates.

fn main() -> smc_core::Result<()> {
    let ([mu, phi, sigma], (elbo, error)) = visits::fit(1)?;
    println!("mu {mu:.2}, phi {phi:.2}, sigma {sigma:.2}; ELBO {elbo:.2} ± {error:.2}");
    Ok(())
}
