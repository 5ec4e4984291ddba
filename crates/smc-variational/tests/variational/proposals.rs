//! The learned proposal and the fit, on registered models.

use smc_core::plugin::{Command, Family, Method, ModelEntry, Options, Setting, Task};
use smc_core::proposal::ProposalPlugin;
use smc_core::{Model, Series};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_models::LocalLevel;
use smc_testkit::{TOLERANCE, assert_close, assert_mean, mean_and_error, nile};
use smc_variational::{Guided, MultivariateVolatility, Training, Variational, VariationalEm, Vsmc};

fn level(scale: f64, level_sd: f64, observation_sd: f64) -> (Model, Series) {
    let model = LocalLevel {
        initial_mean: 1000.0 * scale,
        initial_sd: 500.0 * scale,
        level_sd: level_sd * scale,
        observation_sd: observation_sd * scale,
    };
    (model.into(), Series::new(nile().column(0).take(20).map(|y| y * scale).collect::<Vec<_>>()))
}

fn estimates(
    plugin: &Variational,
    model: &Model,
    data: &Series,
    particles: usize,
    runs: u64,
) -> Vec<f64> {
    let exact = KalmanFilter::new(model).unwrap().run(data).unwrap();
    let run = |seed| {
        let filter = ParticleFilter::new(model, settings(particles).seed(seed)).unwrap();
        filter.with_proposal(plugin.build(model, Some(data), 1).unwrap()).run(data).unwrap() - exact
    };
    (0..runs).map(run).collect()
}

#[test]
fn sharp_observations_of_any_scale_need_only_a_few_particles() {
    for scale in [1e-7, 1.0, 1e7] {
        let (model, data) = level(scale, 150.0, 5.0);
        let (gap, error) =
            mean_and_error(estimates(&Variational::default(), &model, &data, 8, 100));
        assert!(gap > -0.2 && gap < TOLERANCE * error, "{gap} ± {error} at scale {scale}");
    }
}

#[test]
fn a_half_trained_proposal_is_unbiased_at_two_particles() {
    let model = level(1.0, 100.0, 100.0).0;
    let data = Series::new([1100.0, f64::NAN, 900.0]);
    for amortised in [false, true] {
        let mut plugin = Variational::default();
        (plugin.training_steps, plugin.amortised) = (Some(60), amortised);
        assert_mean(
            "Z",
            estimates(&plugin, &model, &data, 2, 10_000).into_iter().map(f64::exp),
            1.0,
        );
    }
}

#[test]
fn given_gradients_and_the_filter_agree_on_the_evidence() {
    let model = Model::from(MultivariateVolatility::new([[0.0, 0.8, 0.6], [-1.0, 0.5, 0.3]]));
    let data = Series::from_rows(2, [2.0, 0.1, f64::NAN, -1.0, 0.3, 0.5]).unwrap();
    let mut plain = ParticleFilter::new(&model, settings(1_000_000)).unwrap();
    let reference = plain.run(&data).unwrap();
    let mut vsmc =
        Vsmc::new(Guided::new(&model, &data, 1).unwrap(), settings(3).ess_threshold(1.0)).unwrap();
    vsmc.train(std::slice::from_ref(&data), &Training::new(100, 0.02)).unwrap();
    let (mean, error) = mean_and_error(
        (0..5000).map(|seed| (vsmc.gradient(&data, seed).unwrap().elbo - reference).exp()),
    );
    smc_testkit::assert_within("Z", mean, error.hypot(plain.log_evidence_se().unwrap()), 1.0);
}

#[test]
fn a_saved_proposal_gives_the_same_run_and_other_files_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (model, data) = level(1.0, 150.0, 5.0);
    let path = folder.path().join("proposal.json");
    let other = folder.path().join("notes.txt");
    for amortised in [false, true] {
        let mut saving = Variational::default();
        let mut loading = Variational::default();
        (saving.save, saving.training_steps, saving.amortised, loading.load) =
            (Some(path.clone()), Some(50), amortised, Some(path.clone()));
        assert_eq!(
            estimates(&saving, &model, &data, 20, 2),
            estimates(&loading, &model, &data, 20, 2)
        );
    }
    let refusal = |change: &dyn Fn(&mut Variational)| {
        let mut plugin = Variational::default();
        change(&mut plugin);
        plugin.build(&model, Some(&data), 1).err().unwrap().to_string()
    };
    let text = std::fs::read_to_string(&path).unwrap();
    for (content, cause) in [
        (&text[..text.len() / 2], "not a whole"),
        (&text.replace("\"format\":1", "\"format\":2"), "newer smc"),
    ] {
        std::fs::write(&other, content).unwrap();
        assert!(refusal(&|plugin| plugin.load = Some(other.clone())).contains(cause));
        assert!(refusal(&|plugin| plugin.save = Some(other.clone())).contains("another file"));
        assert_eq!(std::fs::read_to_string(&other).unwrap(), content);
    }
}

#[test]
fn the_fit_reaches_the_top_of_the_exact_likelihood() {
    let data = nile();
    let given =
        [("initial_mean", &Setting::Number(1000.0)), ("initial_sd", &Setting::Number(500.0))];
    let family =
        Family::new(ModelEntry::find("model", "local-level").unwrap(), given, &data).unwrap();
    let model = family.with([]).unwrap();
    let mut task = Task::new(Command::Fit, &model, &data, Options::new(1));
    (task.family, task.options.iterations) = (Some(&family), Some(1200));
    let outcome = VariationalEm::default().run(&task).unwrap();
    let [level_sd, observation_sd] = [0, 1].map(|index| outcome.parameters[index].marginal.mean);
    let exact =
        KalmanFilter::new(level(1.0, level_sd, observation_sd).0).unwrap().run(&data).unwrap();
    // The Kalman filter's highest value, near (38.33, 122.88); half a nat is one standard deviation.
    assert_close(exact, -639.711, 0.5);
    let elbo = outcome.facts[0].1;
    let error = outcome.facts[1].1;
    assert!(
        elbo < exact + TOLERANCE * error && elbo > exact - 1.0,
        "{elbo} ± {error} against {exact}"
    );
}
