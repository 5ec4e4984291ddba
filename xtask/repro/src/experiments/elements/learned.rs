//! Proposals and twists that are learned: §3.1.3, and Examples 8 and 9.

use smc_adapt::{InclusiveKl, Twisted};
use smc_core::engine::Particles;
use smc_core::outcome::Figure;
use smc_core::proposal::ProposalPlugin;
use smc_core::{Law, Model, Series, StateSpaceModel, Step};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{Fixed, Normal};
use smc_models::{Cubic, StochasticVolatility};
use smc_proposals::{Bootstrap, Optimal};
use smc_variational::{Guided, Tensor, Training, Vsmc};

use super::{PAPER, RUNNING, basic};
use crate::{Estimate, Result, Run, Test};

experiment!(
    "adaptive-proposal",
    PAPER,
    "§3.1.3: proposals fitted by the inclusive KL divergence",
    adaptive
);
experiment!("exact-twist", PAPER, "Example 8: the exact twist", exact);
experiment!(
    "twisted-network",
    PAPER,
    "Example 9: twisting a stochastic recurrent network",
    network
);
experiment!("twisted-volatility", PAPER, "Algorithm 8: twisting stochastic volatility", volatility);

/// The log evidence of `runs` runs, each of which learns its proposal afresh.
fn estimates(
    run: &Run,
    label: &str,
    plugin: &dyn ProposalPlugin,
    (model, data): (&Model, &Series),
    particles: usize,
    runs: usize,
) -> Result<Vec<f64>> {
    run.replicates(label, runs, |seed| {
        let filter = ParticleFilter::new(model, settings(particles).seed(seed))?;
        filter.with_proposal(plugin.build(model, Some(data), seed)?).run(data)
    })
}

fn adaptive(run: &mut Run) -> Result<()> {
    let model = Model::from(RUNNING);
    let (runs, iterations) = run.size((10, 10), (4_000, 3_000));
    let data = model.simulate(20, run.seed("data"))?.1;
    let answer = KalmanFilter::new(&model)?.run(&data)?;
    let mut fitted = InclusiveKl::default();
    let mut amortised = InclusiveKl::default();
    (fitted.lag, fitted.defensive, amortised.amortised, amortised.defensive) =
        (data.len(), 0.0, true, 0.0);
    let errors = |label, plugin: &dyn ProposalPlugin| -> Result<Vec<f64>> {
        Ok(estimates(run, label, plugin, (&model, &data), 100, runs)?
            .iter()
            .map(|log| log - answer)
            .collect())
    };
    let size = |errors: &[f64]| Estimate::root_mean_square(errors.iter().copied());
    let plain = size(&errors("bootstrap", &Bootstrap {})?);
    let optimal = size(&errors("optimal", &Optimal::default())?);
    let fitted = errors("fitted", &fitted)?;
    let amortised = errors("amortised", &amortised)?;
    run.note(format!("The paper gives the method and no figures. This is the RMSE of log Ẑ over {runs} runs of 100 particles on 20 steps of the running example, each with its own fit. The amortised family contains the locally optimal proposal."));
    let ratio = size(&amortised).over(optimal);
    run.extension("Amortised, over the locally optimal proposal", ratio, Test::around(1.0, 1.25));
    for (name, errors) in [("Fitted by (44)", fitted), ("Amortised by (48)", amortised)] {
        run.extension(
            format!("{name}, over the bootstrap filter"),
            size(&errors).over(plain),
            Test::Below(1.0),
        );
        run.claim(
            format!("{name}: mean of Ẑ / Z"),
            "1",
            Estimate::mean(errors.iter().map(|error| error.exp())),
            Test::UNBIASED,
        );
    }
    by_gradients(run, runs / 4, iterations)
}

/// Algorithm 6 as printed: stochastic gradients, of a table and of a network.
fn by_gradients(run: &mut Run, runs: usize, iterations: usize) -> Result<()> {
    let model = Model::from(Cubic { observation_variance: 0.5 });
    let seed = run.seed("gradients");
    let data = model.simulate(20, run.seed("cubic data"))?.1;
    let training = Training::new(iterations, 0.02);
    let mut table = Vsmc::new(Guided::new(&model, &data, seed)?.plain(true), basic(100, seed))?;
    table.train_inclusive(&data, &training)?;
    let simulate = |seed| {
        let (path, data) = model.simulate(20, seed)?;
        Ok((Tensor::new(1, path.column(0, &mut Vec::new()))?, data))
    };
    let network = Guided::amortised(&model, &data, seed)?.plain(true);
    let mut network = Vsmc::new(network, basic(100, seed))?.batch(4);
    network.train_amortised(simulate, &training)?;
    let plain = run.replicates("cubic", runs, |seed| {
        ParticleFilter::new(&model, basic(10, seed))?.run(&data)
    })?;
    let plain = Estimate::mean(plain);
    run.note(format!("The last rows are for {iterations} gradient steps on 20 rows of the cubic model, and runs of 10 particles."));
    for (name, vsmc) in [("a table by (44)", table), ("a network by (48)", network)] {
        let (value, error) = vsmc.elbo(&data, 10, runs)?;
        let statement = format!("Mean log Ẑ, {name} less the bootstrap filter");
        run.extension(statement, Estimate::new(value, error).minus(plain), Test::Above(0.0));
    }
    Ok(())
}

fn exact(run: &mut Run) -> Result<()> {
    let model = Model::from(RUNNING);
    let runs = run.size(4, 200);
    let mut twisted = Twisted::default();
    let data = model.simulate(100, run.seed("data"))?.1;
    let answer = KalmanFilter::new(&model)?.run(&data)?;
    twisted.defensive = 0.0;
    run.note(format!("{runs} runs on 100 steps of the running example. Its optimal potential is log-quadratic, so the regression recovers it up to rounding."));
    for particles in [1, 20] {
        let errors = run.replicates("runs", runs, |seed| {
            let mut filter = ParticleFilter::new(&model, basic(particles, seed))?
                .with_proposal(twisted.build(&model, Some(&data), seed)?);
            Ok((filter.run(&data)? - answer).abs())
        })?;
        run.claim(
            format!("Largest error of log Ẑ, N = {particles}"),
            "0",
            errors.into_iter().fold(0.0, f64::max),
            Test::Below(1e-6),
        );
    }
    Ok(())
}

/// Two recurrent units with fixed weights set the mean and spread of x, and add to what is seen.
struct Network;

type Hidden = (f64, [f64; 2]);

impl StateSpaceModel for Network {
    type State = Hidden;
    type Observation = f64;

    fn initial(&self) -> impl Law<Hidden> {
        (Normal::new(0.0, 1.0), [Fixed::new(0.0), Fixed::new(0.0)])
    }

    fn transition(&self, _: &Step, &(x, [a, b]): &Hidden) -> impl Law<Hidden> {
        let units = [0.5 * x + 0.6 * a - 0.3 * b, -0.3 * x + 0.4 * a + 0.7 * b].map(f64::tanh);
        (
            Normal::with_log_sd(1.2 * units[0] - 0.6 * units[1], 0.4 * units[1] - 0.5),
            units.map(Fixed::new),
        )
    }

    fn observation(&self, _: &Step, &(x, [a, b]): &Hidden) -> impl Law<f64> {
        Normal::new(x + 0.5 * a + b, 0.5)
    }
}

fn network(run: &mut Run) -> Result<()> {
    let model = Model::from(Network);
    let runs = run.size(6, 200);
    let data = model.simulate(50, run.seed("data"))?.1;
    let plugins: [(&str, &dyn ProposalPlugin); 3] = [
        ("bootstrap", &Bootstrap {}),
        ("locally optimal", &Optimal::default()),
        ("twisted", &Twisted::default()),
    ];
    let mut figure = Figure::new("The evidence of a recurrent network", "share of runs", "log Ẑ");
    let mut all = Vec::new();
    for (name, plugin) in plugins {
        let mut logs = estimates(run, name, plugin, (&model, &data), 100, runs)?;
        logs.sort_by(f64::total_cmp);
        figure = figure.line(
            name,
            logs.iter().enumerate().map(|(rank, &log)| ((rank as f64 + 0.5) / runs as f64, log)),
        );
        all.push(logs);
    }
    run.figure("quantiles", figure);
    run.note(format!("The paper gives no network and no figures. Ours has two tanh units with fixed weights, which set the mean and variance of the transition. {runs} runs of 100 particles on 50 steps, each with its own twist."));
    let spread = |index: usize| Estimate::variance(all[index].iter().copied());
    for (index, (name, _)) in plugins.iter().enumerate().take(2) {
        run.extension(
            format!("Variance of log Ẑ, twisted over {name}"),
            spread(2).over(spread(index)),
            Test::Below(1.0),
        );
    }
    let evidence =
        |index: usize| Estimate::mean(all[index].iter().map(|log| (log - all[2][runs / 2]).exp()));
    run.claim(
        "Mean of Ẑ, twisted over locally optimal",
        "1",
        evidence(2).over(evidence(1)),
        Test::UNBIASED,
    );
    Ok(())
}

fn volatility(run: &mut Run) -> Result<()> {
    let model = Model::from(StochasticVolatility { mu: -1.02, rho: 0.9702, sigma: 0.178 });
    let data = smc_testkit::pound_returns();
    let runs = run.size(3, 120);
    run.data("gbp_usd.csv");
    let plain = Estimate::variance(estimates(
        run,
        "bootstrap",
        &Bootstrap {},
        (&model, &data),
        200,
        10 * runs,
    )?);
    let twisted = estimates(run, "twisted", &Twisted::default(), (&model, &data), 200, runs)?;
    run.note(format!("Not in the paper. 200 particles on the 750 GBP/USD returns: {runs} twisted runs, each with its own twist, and ten times as many bootstrap runs. Z is by quadrature."));
    run.extension(
        "Variance of log Ẑ, twisted over bootstrap",
        Estimate::variance(twisted.iter().copied()).over(plain),
        Test::Below(1.0 / 25.0),
    );
    run.extension(
        "Mean of Ẑ / Z",
        Estimate::mean(twisted.iter().map(|log| (log + 492.45424).exp())),
        Test::UNBIASED,
    );
    Ok(())
}
