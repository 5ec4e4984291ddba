//! Stochastic volatility for 22 currencies, with its parameters learned too.

use std::time::Instant;

use smc_core::Series;
use smc_core::outcome::{Axis, Figure};
use smc_core::plugin::{Command, Family, ModelEntry, Options, Task};
use smc_io::{ReadOptions, Transform};
use smc_variational::{Guided, Training, Vsmc};

use super::{SEQUENTIAL, elbo, greatest, highest, in_turns, iwae, published, read, trained};
use crate::{Estimate, Result, Run, Test};

experiment!("vsmc-volatility", SEQUENTIAL, "Table 2 and Figure 4: exchange rates", run);

/// N, and the paper's leads of VSMC over IWAE and over structured inference.
const SIZES: [(usize, f64, f64); 3] = [(4, 10.4, 16.5), (8, 23.4, 30.7), (16, 23.3, 31.5)];

struct Fit {
    particles: usize,
    resamples: bool,
    plain: bool,
    vsmc: Vsmc<Guided>,
    elbo: Estimate,
    seconds: f64,
}

fn run(run: &mut Run) -> Result<()> {
    let path = run.file(|files| &files.rates, "fx_monthly.csv");
    let mut options = ReadOptions::default();
    options.transform = Some(Transform::LogReturns);
    let data = read(path, &options)?.series;
    let family = Family::new(ModelEntry::find("model", "multivariate-volatility")?, [], &data)?;
    let model = family.with([])?;
    let seed = run.seed("training");
    let (iterations, runs) = run.reduced((3, 10), (8_000, 500), (20_000, 1_000));
    let returns = data.rows().flat_map(|(_, row)| row).filter(|value| !value.is_nan()).count();
    // The paper's returns are not in percent.
    let rescaling = Estimate::from(-(returns as f64) * 100f64.ln());
    run.note(format!(
        "{} series of {} returns; `--rates FILE` takes another. The paper does not list its currencies, so only the gaps compare, to a factor of 2. Each fit takes {iterations} steps of Adam at rate 0.02, and errors are those of its ELBO. \
         The paper's VSMC is `plain`, with multinomial resampling at every step; ours has the look-ahead and gradient of `smc fit`. The baselines get the better of the two gradients.",
        data.width(),
        data.len()
    ));

    let sizes = SIZES.iter().rev().flat_map(|size| [(size.0, true), (size.0, false)]);

    let cases = sizes.chain([(1, false)]).flat_map(|case| [(case, true), (case, false)]);
    let cases: Vec<_> = cases.collect();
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
    let fits = in_turns(&cases, fit)?;
    let both = |particles: usize, resamples: bool| {
        fits.iter().filter(move |fit| (fit.particles, fit.resamples) == (particles, resamples))
    };
    let bounds = |particles, resamples| both(particles, resamples).map(|fit| fit.elbo);
    run.numbers("ELBO of structured inference, plain and ours", bounds(1, false));
    for (particles, over_iwae, over_structured) in SIZES {
        for (method, resamples) in [("IWAE", false), ("VSMC", true)] {
            let label = format!("ELBO of {method}, N = {particles}, plain and ours");
            run.numbers(label, bounds(particles, resamples));
        }
        for fit in both(particles, true) {
            let whose = if fit.plain { "The paper's" } else { "Our" };
            for (other, count, paper) in
                [("IWAE", particles, over_iwae), ("structured inference", 1, over_structured)]
            {
                let lead = fit.elbo.minus(greatest(bounds(count, false), |own| own.value));
                let statement = format!("{whose} VSMC less {other}, N = {particles}");
                if fit.plain {
                    run.claim(statement, paper.to_string(), lead, Test::around(paper, 2.0));
                } else {
                    run.extension(statement, lead, Test::Above(0.0));
                }
            }
        }
    }
    let slowest = highest(fits.iter().map(|fit| fit.seconds.into()));
    run.numbers("Seconds of the slowest fit, on one thread", [slowest]);

    let rises = fits.iter().map(|fit| {
        let tenths: Vec<_> = fit.vsmc.curve().chunks((iterations / 10).max(2)).collect();
        let [before, last] =
            [tenths.len().saturating_sub(2), tenths.len() - 1].map(|index| tenths[index]);
        smc_testkit::mean_and_error(last.to_vec()).0
            - smc_testkit::mean_and_error(before.to_vec()).0
    });
    let rise = rises.fold(f64::NEG_INFINITY, f64::max);
    run.note(format!("The most that any fit's ELBO rose over its last tenth is {rise:.1}."));

    more_particles(run, &fits, &data, runs / 5)
}

/// The fits with N = 16, run with more particles.
fn more_particles(run: &mut Run, fits: &[Fit], data: &Series, runs: usize) -> Result<()> {
    let counts = run.size(vec![16, 32], vec![16, 32, 64, 128, 256]);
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
        if plain {
            run.claim(statement, "larger", gains[0].minus(gains[1]), Test::Above(0.0));
        } else {
            run.extension(statement, gains[0].minus(gains[1]), Test::Above(0.0));
        }
    }
    Ok(())
}
