//! Stochastic volatility for 22 currencies, with its parameters learned too.

use std::time::Instant;

use rayon::prelude::*;
use smc_core::Series;
use smc_core::outcome::{Axis, Figure};
use smc_core::plugin::{Command, Family, ModelEntry, Options, Task};
use smc_io::{ReadOptions, Transform};
use smc_variational::{Guided, Training, Vsmc};

use super::{SEQUENTIAL, elbo, file_name, highest, iwae, published, read, trained};
use crate::{Estimate, Result, Run, Test};

experiment!("vsmc-volatility", SEQUENTIAL, "Table 2 and Figure 4: exchange rates", run);

/// N, and the paper's leads of VSMC over IWAE and over structured inference.
const SIZES: [(usize, &str, &str); 3] =
    [(4, "10.4", "16.5"), (8, "23.4", "30.7"), (16, "23.3", "31.5")];

struct Fit {
    particles: usize,
    resamples: bool,
    plain: bool,
    vsmc: Vsmc<Guided>,
    elbo: Estimate,
    seconds: f64,
}

fn run(run: &mut Run) -> Result<()> {
    let path = run.files.rates.clone().unwrap_or_else(|| smc_testkit::data_file("fx_monthly.csv"));
    let name = file_name(&path);
    let mut options = ReadOptions::default();
    options.transform = Some(Transform::LogReturns);
    let data = read(path, &options)?.series;
    let family = Family::new(ModelEntry::find("model", "multivariate-volatility")?, [], &data)?;
    let model = family.with([])?;
    let seed = run.seed("training");
    let (iterations, runs) = run.size((3, 2), (3_000, 200), (20_000, 1_000));
    let returns = data.rows().flat_map(|(_, row)| row).filter(|value| !value.is_nan()).count();
    // The paper's returns are not in percent.
    let rescaling = Estimate::from(-(returns as f64) * 100f64.ln());
    run.note(format!(
        "{} series of {} returns from {name}; `--rates FILE` takes another. The paper does not list its currencies, so only the gaps compare. Each fit takes {iterations} steps of Adam at rate 0.02; longer trainings narrow the gaps. \
         The paper's VSMC is `plain`, with multinomial resampling at every step; ours has the look-ahead and gradient of `smc fit`. The baselines get the better of the two gradients, of which the plain one runs at N = 16 alone unless `--full`.",
        data.width(),
        data.len()
    ));

    let sizes = SIZES.iter().rev().flat_map(|size| [(size.0, true), (size.0, false)]);
    let least_plain = run.size(16, 16, 1);
    let cases = sizes.chain([(1, false)]).flat_map(|case| [(case, true), (case, false)]);
    let cases: Vec<_> = cases.filter(|(case, plain)| !plain || case.0 >= least_plain).collect();
    let fit = |&((particles, resamples), plain): &((usize, bool), bool)| {
        // A pool of its own keeps other fits out of this one's time.
        smc_testkit::on_threads(1, || {
            let mut task = Task::new(Command::Fit, &model, &data, Options::new(seed));
            task.family = Some(&family);
            let settings = match (resamples, plain) {
                (false, _) => iwae(particles, seed),
                (true, true) => published(particles, seed),
                (true, false) => smc_filter::settings(particles).seed(seed),
            };
            let start = Instant::now();
            let guided = Guided::fitting(&task)?.plain(plain);
            let vsmc = trained(guided, settings, &data, &Training::new(iterations, 0.02))?;
            let seconds = start.elapsed().as_secs_f64();
            let elbo = elbo(&vsmc, &data, particles, runs)?.minus(rescaling);
            Ok(Fit { particles, resamples, plain, vsmc, elbo, seconds })
        })
    };
    let lanes = rayon::current_num_threads();
    let mut fits = Vec::new();
    for group in cases.chunks(lanes) {
        fits.extend(group.par_iter().map(fit).collect::<Result<Vec<Fit>>>()?);
    }
    let both = |particles: usize, resamples: bool| {
        fits.iter().filter(move |fit| (fit.particles, fit.resamples) == (particles, resamples))
    };
    let bounds = |particles, resamples| both(particles, resamples).map(|fit| fit.elbo);
    run.numbers("ELBO of structured inference, plain (if run) and ours", bounds(1, false));
    for (particles, over_iwae, over_structured) in SIZES {
        for (method, resamples) in [("IWAE", false), ("VSMC", true)] {
            let label = format!("ELBO of {method}, N = {particles}, plain (if run) and ours");
            run.numbers(label, bounds(particles, resamples));
        }
        for fit in both(particles, true) {
            let whose = if fit.plain { "The paper's" } else { "Our" };
            for (other, count, paper) in
                [("IWAE", particles, over_iwae), ("structured inference", 1, over_structured)]
            {
                let lead = fit.elbo.minus(highest(bounds(count, false)));
                let statement = format!("{whose} VSMC less {other}, N = {particles}");
                let claim = run.claim(statement, paper, lead, Test::Above(0.0));
                if fit.plain {
                    claim.not_reproducing("with no look-ahead, resampling at every step costs more than it gains on these data");
                }
            }
        }
    }
    let slowest = highest(fits.iter().map(|fit| fit.seconds.into()));
    run.numbers("Seconds of the slowest fit, on one thread", [slowest]);

    more_particles(run, &fits, &data, runs / 5)
}

/// The fits with N = 16, run with more particles.
fn more_particles(run: &mut Run, fits: &[Fit], data: &Series, runs: usize) -> Result<()> {
    let counts = run.size(vec![16, 32], vec![16, 64, 256], vec![16, 32, 64, 128, 256]);
    for (plain, form, name) in [(true, "The paper's form", "plain"), (false, "Our form", "ours")] {
        let mut figure = Figure::new(form, Axis::Log("N".into()), "ELBO of returns in percent");
        let mut gains = Vec::new();
        for fit in fits.iter().filter(|fit| fit.particles == 16 && fit.plain == plain) {
            let at = |&count: &usize| elbo(&fit.vsmc, data, count, runs);
            let found = counts.iter().map(at).collect::<Result<Vec<_>>>()?;
            let points = || counts.iter().map(|&count| count as f64).zip(&found);
            let band = |(n, at): (f64, &Estimate)| {
                (n, at.value - 2.0 * at.error, at.value + 2.0 * at.error)
            };
            let method = if fit.resamples { "VSMC" } else { "IWAE" };
            figure = figure
                .band("", points().map(band))
                .line(method, points().map(|(n, at)| (n, at.value)));
            gains.push(found[found.len() - 1].minus(found[0]));
        }
        run.figure(&format!("particles-{name}"), figure);
        run.numbers(format!("{form}: gain of VSMC and of IWAE from more particles"), gains.clone());
        let statement =
            format!("{form}: VSMC's gain less IWAE's, from N = 16 to {}", counts[counts.len() - 1]);
        let claim = run.claim(statement, "larger", gains[0].minus(gains[1]), Test::Above(0.0));
        if !plain {
            claim.not_reproducing("with the look-ahead, VSMC at N = 16 has little left to gain");
        }
    }
    Ok(())
}
