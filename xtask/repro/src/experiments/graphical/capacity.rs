//! The capacity of the hard-square channel, against the tree sampler at equal time.

use smc_core::Stream;
use smc_core::math::log_mean_exp;
use smc_core::outcome::{Axis, Figure};
use smc_graphical::{Chain, Channel};

use super::{CHANNELS, equal_time, log_evidence, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("capacity-convergence", CHANNELS, "Figure 3: SMC on a 10 × 10 channel", convergence);
experiment!("capacity-10", CHANNELS, "Figures 3 and 4: a 10 × 10 channel", small);
experiment!("capacity-60", CHANNELS, "Figure 5: a 60 × 60 channel", large);

/// ln Z by the tree sampler (Molkaraie and Loeliger, 2013). The even and the odd strips are drawn in
/// turn, each set given the other. Under that chain, the mean reciprocal of the number of ways to
/// fill one set is the other set's own count over Z. `width` divides `size`.
fn tree_sampler(size: usize, width: usize, sweeps: usize, seed: u64) -> Result<f64> {
    let rows: Vec<u32> = (0..1 << width).filter(|row| row & (row >> 1) == 0).collect();
    let mut chain = Chain::new(rows.len(), |a, b| f64::from(rows[a] & rows[b] == 0))?;
    let alone = chain.filter(size, |_, factors| factors.fill(1.0));
    let strips = size / width;
    // An empty strip lies on either side.
    let mut grid = vec![vec![0u32; size]; strips + 2];
    let rng = &mut Stream::new(seed);
    let mut reciprocals = [Vec::new(), Vec::new()];
    for _ in 0..sweeps {
        for (set, logs) in reciprocals.iter_mut().enumerate() {
            let mut log_ways = 0.0;
            for strip in (1 + set..=strips).step_by(2) {
                log_ways += chain.filter(size, |site, factors| {
                    let barred = grid[strip - 1][site] >> (width - 1)
                        | (grid[strip + 1][site] & 1) << (width - 1);
                    factors
                        .iter_mut()
                        .zip(&rows)
                        .for_each(|(factor, row)| *factor = f64::from(row & barred == 0));
                });
                chain.sample(rng, |site, row| grid[strip][site] = rows[row]);
            }
            logs.push(-log_ways);
        }
    }
    let both: f64 = reciprocals.iter().map(|logs| log_mean_exp(&logs[sweeps / 10..])).sum();
    Ok((strips as f64 * alone - both) / 2.0)
}

/// Each method's capacities at a sixteenth, a quarter and all of the time of so many particles.
struct Contest {
    smc: Vec<Vec<f64>>,
    tree: Vec<Vec<f64>>,
}

const DIVISORS: [usize; 3] = [16, 4, 1];

fn squared_error(capacities: &[f64], exact: f64) -> Estimate {
    Estimate::mean(capacities.iter().map(|capacity| (capacity - exact).powi(2)))
}

fn contest(
    run: &mut Run,
    size: usize,
    width: usize,
    [runs, particles]: [usize; 2],
) -> Result<Contest> {
    let channel = Channel::hard_square(size)?;
    let smc = |width| {
        let channel = &channel;
        move |seed, particles| channel.by_strips(width, &sized(seed, particles)).map(log_evidence)
    };
    let plain = smc(1);
    let smc = smc(width);
    let tree = |seed, sweeps| tree_sampler(size, width, sweeps, seed);
    let pilot = particles.min(20_000);
    let matched = |method| Ok(equal_time(&plain, pilot, method, pilot / 2)? * particles / pilot);
    let efforts: [Result<usize>; 2] =
        [if width == 1 { Ok(particles) } else { matched(&smc) }, matched(&tree)];
    let [particles, sweeps] = efforts;
    let particles = particles?;
    let sweeps = sweeps?;
    run.note(format!("At width {width}, {particles} particles take the time of {sweeps} sweeps."));
    let ladder = |name: &str, method: super::Method, effort: usize| {
        let rung = |divisor: &usize| {
            run.replicates(&format!("{name} {width} {divisor}"), runs, |seed| {
                Ok(channel.capacity(method(seed, (effort / divisor).max(2))?))
            })
        };
        DIVISORS.iter().map(rung).collect::<Result<Vec<_>>>()
    };
    Ok(Contest { smc: ladder("smc", &smc, particles)?, tree: ladder("tree", &tree, sweeps)? })
}

fn draw(run: &mut Run, contests: &[(usize, &Contest)], exact: f64) {
    let mut figure = Figure::new(
        "Error of the capacity",
        Axis::Log("share of the time".into()),
        Axis::Log("mean squared error".into()),
    );
    for (width, contest) in contests {
        for (name, ladder) in [("SMC", &contest.smc), ("tree sampler", &contest.tree)] {
            let name = format!("{name}, width {width}");
            let errors = ladder.iter().map(|rung| squared_error(rung, exact));
            figure = figure.line(
                &name,
                DIVISORS
                    .iter()
                    .zip(errors.clone())
                    .map(|(&divisor, error)| (1.0 / divisor as f64, error.value)),
            );
            run.numbers(name, errors);
        }
    }
    run.figure("error", figure);
}

/// The capacity of the 10 × 10 channel, by transfer matrix.
const SMALL: f64 = 0.608_162_2;
/// The paper's figure for it, to its last digit.
const PRINTED: Test = Test::Between(0.6081, 0.6083);

fn convergence(run: &mut Run) -> Result<()> {
    run.note("600 runs each of 125 and of 2,000 particles. Errors are from the transfer matrix's answer.");
    let channel = Channel::hard_square(10)?;
    let [few, many] = [125, 2_000].map(|particles| {
        run.replicates(&particles.to_string(), 600, |seed| {
            Ok(channel.capacity(log_evidence(channel.by_strips(1, &sized(seed, particles))?)))
        })
    });
    let many = many?;
    run.claim("Capacity by SMC", "0.6082", Estimate::mean(many.iter().copied()), PRINTED);
    let ratio = squared_error(&many, SMALL).over(squared_error(&few?, SMALL));
    let statement = "Mean squared error of SMC, with 16 times the particles";
    run.claim(statement, "falls as 1 / N", ratio, Test::around(1.0 / 16.0, 1.5));
    Ok(())
}

fn small(run: &mut Run) -> Result<()> {
    let sizes = run.size([2, 160], [200, 20_000]);
    run.note(format!(
        "{} runs, where the paper has 10. Errors are from the transfer matrix's answer.",
        sizes[0]
    ));
    let found = contest(run, 10, 1, sizes)?;
    run.claim(
        "Capacity by the tree sampler",
        "0.6082",
        Estimate::mean(found.tree[2].iter().copied()),
        PRINTED,
    );
    let ratio = squared_error(&found.smc[2], SMALL).over(squared_error(&found.tree[2], SMALL));
    run.claim(
        "Mean squared error, SMC over the tree sampler",
        "about a tenth",
        ratio,
        Test::around(0.1, 2.0),
    );
    draw(run, &[(1, &found)], SMALL);
    Ok(())
}

fn large(run: &mut Run) -> Result<()> {
    /// Extrapolated from transfer matrices up to size 18; good to 4 × 10⁻⁶.
    const EXACT: f64 = 0.591_141;
    let sizes = run.reduced([2, 32], [60, 5_000], [10, 200_000]);
    run.note(format!("{} runs; the paper has 10, and its largest have 200000 particles. Errors are from {EXACT}, extrapolated from exact smaller sizes.", sizes[0]));
    let narrow = contest(run, 60, 1, sizes)?;
    let wide = contest(run, 60, 3, sizes)?;
    let error = |ladder: &[Vec<f64>]| squared_error(&ladder[2], EXACT);
    run.extension(
        "Capacity by SMC, width 3",
        Estimate::mean(wide.smc[2].iter().copied()),
        Test::within(EXACT, 2e-5),
    );
    let ratio = |over: &[Vec<f64>], under: &[Vec<f64>]| error(over).over(error(under));
    run.claim(
        "Mean squared error, the tree sampler at width 3 over that at 1",
        "smaller",
        ratio(&wide.tree, &narrow.tree),
        Test::Below(1.0),
    );
    run.claim(
        "The same, SMC at width 1 over the tree sampler at 3",
        "under a tenth",
        ratio(&narrow.smc, &wide.tree),
        Test::Below(0.1),
    );
    run.claim(
        "The same, SMC over the tree sampler, both at width 3",
        "under a tenth",
        ratio(&wide.smc, &wide.tree),
        Test::Below(0.1),
    );
    run.claim(
        "The same, SMC at width 3 over that at 1",
        "no apparent gain",
        ratio(&wide.smc, &narrow.smc),
        Test::around(1.0, 2.0),
    );
    draw(run, &[(1, &narrow), (3, &wide)], EXACT);
    Ok(())
}
