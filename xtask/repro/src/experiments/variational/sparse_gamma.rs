//! The sparse gamma deep exponential family, on faces and on documents.

use std::time::Instant;

use smc_core::outcome::{Axis, Figure};
use smc_core::{Error, Stream};
use smc_graphical::read_documents;
use smc_variational::{Estimator, MeanField, Rule, SparseGamma, Tensor, Training};

use super::{REJECTION, file_name, median, read, untimed, variances};
use crate::{Estimate, Result, Run, Test};

experiment!("rsvi-faces", REJECTION, "Figure 5: the sparse gamma model on faces", faces);

experiment!("rsvi-corpus", REJECTION, "Table 1: gradient variances on documents", corpus);

const RATE: f64 = 0.75;

fn model(run: &Run, counts: Tensor) -> Result<SparseGamma> {
    SparseGamma::new(counts, &run.size([4, 3, 2], [100, 40, 15], [100, 40, 15]))
}

fn training(iterations: usize, rate: f64) -> Training<'static> {
    Training::new(iterations, rate).rule(Rule::Decaying)
}

fn faces(run: &mut Run) -> Result<()> {
    let images = read(smc_testkit::data_file("orl_faces_64.csv.gz"), &untimed())?.series;
    let kept = images.rows().filter(|(step, _)| step.index % 10 < 8).take(run.size(8, 320, 320));
    let pixels: Vec<f64> = kept.flat_map(|(_, row)| row).copied().collect();
    let model = model(run, Tensor::new(images.width(), pixels)?)?;
    let iterations = run.size(10, 60, 3_000);
    run.note(format!(
        "Eight images of each of 40 people, in another crop than the paper's. Each estimator takes {iterations} iterations with η = {RATE} (ADVI with 0.1), and is judged on its last ten. \
         The score function has no Rao-Blackwellisation, unlike the paper's. Times are those of this machine."
    ));
    let mut figure = Figure::new("Training", "seconds", Axis::Log("minus the ELBO".into()));
    let mut found = Vec::new();
    for (name, estimator) in [
        ("the rejection sampler", Estimator::Rejection(4)),
        ("generalised reparameterisation", Estimator::Generalised),
        ("ADVI", Estimator::Advi),
        ("the score function", Estimator::Score),
    ] {
        let mut family = MeanField::new(model.clone(), estimator, run.seed("training"))?;
        let start = Instant::now();
        // ADVI steps on the log scale, and diverges at the others' rate.
        let rate = if estimator == Estimator::Advi { 0.1 } else { RATE };
        family.train(&training(iterations, rate))?;
        family
            .warnings()
            .iter()
            .for_each(|warning| run.note(format!("With {name}, {}.", warning.message)));
        let curve = family.curve();
        let seconds = start.elapsed().as_secs_f64() / curve.len() as f64;
        let points = curve.iter().zip(1..).map(|(elbo, done)| (f64::from(done) * seconds, -elbo));
        figure = figure.line(name, points.step_by(curve.len().div_ceil(300)));
        let last = curve.iter().rev().filter(|elbo| elbo.is_finite()).take(10);
        let millions = Estimate::mean(last.map(|elbo| elbo / 1e6));
        run.numbers(
            format!("ELBO in millions and seconds an iteration, {name}"),
            [millions, seconds.into()],
        );
        found.push((name, millions));
    }
    run.figure("training", figure);
    for (name, other) in &found[1..] {
        let statement = format!("ELBO in millions, the rejection sampler (B = 4) less {name}");
        let claim =
            run.claim(statement, "rises faster", found[0].1.minus(*other), Test::Above(0.0));
        if *name == "ADVI" {
            claim.not_reproducing("at a rate of its own, ADVI is ahead in a run this short; it diverges at the rate of the others");
        }
    }
    Ok(())
}

fn corpus(run: &mut Run) -> Result<()> {
    let path = run.files.corpus.clone().unwrap_or_else(|| smc_testkit::data_file("reuters.ldac"));
    let name = file_name(&path);
    let text = std::fs::read_to_string(&path)
        .map_err(|error| Error::input(format!("{}: {error}", path.display())))?;
    let mut documents = read_documents(&name, &text)?;
    documents.truncate(run.size(8, usize::MAX, usize::MAX));
    let words = documents.iter().flatten().max().map_or(1, |last| last.saturating_add(1));
    let bytes = 64.0 * words as f64 * documents.len() as f64;
    smc_core::memory::ensure(bytes, "the table of counts", "number the words from 0")?;
    let mut counts = vec![0.0; documents.len() * words];
    for (document, row) in documents.iter().zip(counts.chunks_mut(words)) {
        document.iter().for_each(|&word| row[word] += 1.0);
    }
    let model = model(run, Tensor::new(words, counts)?)?;
    let iterations = run.size(2, 100, 2_600);
    run.note(format!(
        "{} documents over {words} words from {name}; `--corpus FILE` takes another. Each variance is from 10 draws with no control variate, at the start and after {iterations} iterations with B = 4 (the paper: 2600).",
        documents.len()
    ));
    let mut fit = MeanField::new(model.clone(), Estimator::Rejection(4), run.seed("training"))?;
    let start = fit.parameters();
    fit.train(&training(iterations, RATE))?;
    for (when, parameters, paper) in [
        ("at the start", start, ["9.0e7 / 1.6e12", "2.9e7 / 9.0e7"]),
        ("after training", fit.parameters(), ["lower", "lower"]),
    ] {
        let mut medians = Vec::new();
        for (name, estimator) in [
            ("generalised", Estimator::Generalised),
            ("B = 1", Estimator::Rejection(1)),
            ("B = 4", Estimator::Rejection(4)),
        ] {
            let family =
                MeanField::new(model.clone(), estimator, 0)?.with_parameters(&parameters)?;
            let rng = &mut Stream::new(run.seed(name));
            // A mean's gradient has no correction term, so only the shapes tell the estimators apart.
            let shapes = |_| {
                let gradients = family.gradient(rng.word())?.1;
                Ok(gradients.iter().step_by(2).flat_map(Tensor::values).copied().collect())
            };
            let all = variances(&(0..10).map(shapes).collect::<Result<Vec<_>>>()?);
            let least = all.iter().copied().fold(f64::INFINITY, f64::min);
            let most = smc_core::math::max(&all);
            let middle = median(all);
            run.numbers(
                format!("Least, median and most variance {when}, {name}"),
                [least, middle, most],
            );
            medians.push((name, middle));
        }
        for (pair, paper) in medians.windows(2).zip(paper) {
            let statement = format!(
                "Median variance of a shape's gradient {when}, {} over {}",
                pair[1].0, pair[0].0
            );
            run.claim(statement, paper, pair[1].1 / pair[0].1, Test::Below(1.0));
        }
    }
    Ok(())
}
