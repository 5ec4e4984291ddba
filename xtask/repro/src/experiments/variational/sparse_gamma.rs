//! The sparse gamma deep exponential family, on faces and on documents.

use std::time::Instant;

use smc_core::outcome::{Axis, Figure};
use smc_core::{Error, Stream};
use smc_graphical::read_documents;
use smc_variational::{Estimator, MeanField, Rule, SparseGamma, Tensor, Training};

use super::{REJECTION, in_turns, median, read, untimed, variances};
use crate::{Estimate, Result, Run, Test};

experiment!("rsvi-faces", REJECTION, "Figure 5: the sparse gamma model on faces", faces);

experiment!("rsvi-corpus", REJECTION, "Table 1: gradient variances on documents", corpus);

const RATE: f64 = 0.75;
const LAYERS: [usize; 3] = [100, 40, 15];

fn training(iterations: usize, rate: f64) -> Training<'static> {
    Training::new(iterations, rate).rule(Rule::Decaying)
}

/// Trains on one thread for about so long, and gives the time and the ELBO in millions of each iteration.
fn timed(
    model: &SparseGamma,
    estimator: Estimator,
    rate: f64,
    seconds: f64,
    seed: u64,
) -> Result<Vec<(f64, f64)>> {
    smc_testkit::on_threads(1, || {
        let mut family = MeanField::new(model.clone(), estimator, seed)?;
        let start = Instant::now();
        let mut curve = Vec::new();
        while curve.len() < 2 || start.elapsed().as_secs_f64() < seconds {
            // A rate that diverges leaves its last good ELBO, or none.
            if family.train(&training(1, rate)).is_err() {
                break;
            }
            curve.extend(
                family.curve().last().map(|elbo| (start.elapsed().as_secs_f64(), elbo / 1e6)),
            );
        }
        Ok(curve)
    })
}

/// The mean ELBO over the last tenth of a training.
fn reached(curve: &[(f64, f64)]) -> f64 {
    let last = curve.iter().rev().take(curve.len().div_ceil(10));
    smc_testkit::mean_and_error(last.map(|point| point.1)).0
}

fn faces(run: &mut Run) -> Result<()> {
    let images = read(run.file(|files| &files.faces, "orl_faces_64.csv.gz"), &untimed())?.series;
    let (count, layers, seconds, runs) =
        run.reduced((8, [4, 3, 2], 0.0, 2), (320, LAYERS, 15.0, 4), (320, LAYERS, 600.0, 4));
    let kept = images.rows().filter(|(step, _)| step.index % 10 < 8).take(count);
    let pixels: Vec<f64> = kept.flat_map(|(_, row)| row).copied().collect();
    let model = SparseGamma::new(Tensor::new(images.width(), pixels)?, &layers)?;
    let rates = [0.1, 0.25, 0.75, 1.0, 2.0, 5.0];
    run.note(format!(
        "Eight images of each person; `--faces FILE` takes another table. Each estimator trains {runs} times for {seconds} seconds on one thread, at the best of η = {rates:?} in pilot runs of half that time, \
         and is judged on its last tenth. The black-box estimator takes 8 draws, and 8 for its control variates."
    ));
    let mut figure =
        Figure::new("Training", "seconds", Axis::Log("minus the ELBO, in millions".into()));
    let mut found = Vec::new();
    for (name, estimator) in [
        ("the rejection sampler", Estimator::Rejection(4)),
        ("generalised reparameterisation", Estimator::Generalised),
        ("ADVI", Estimator::Advi),
        ("the black-box estimator", Estimator::BlackBox(8)),
    ] {
        let pilot = |&rate: &f64| {
            Ok((reached(&timed(&model, estimator, rate, seconds / 2.0, run.seed("pilot"))?), rate))
        };
        let pilots = in_turns(&rates, pilot)?.into_iter().filter(|pilot| pilot.0.is_finite());
        let rate = pilots.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(RATE, |best| best.1);
        let seeds: Vec<u64> = (0..runs).map(|index| run.seed(&format!("{name} {index}"))).collect();
        let curves = in_turns(&seeds, |&seed| timed(&model, estimator, rate, seconds, seed))?;
        figure = figure.line(name, curves[0].iter().map(|&(time, elbo)| (time, -elbo)));
        let millions = Estimate::mean(curves.iter().map(|curve| reached(curve)));
        run.note(format!("With η = {rate}, {name} makes {} iterations.", curves[0].len()));
        run.numbers(format!("ELBO in millions, {name}"), [millions]);
        found.push((name, millions));
    }
    run.figure("training", figure);
    for (name, other) in &found[1..] {
        let statement = format!("ELBO in millions, the rejection sampler (B = 4) less {name}");
        run.claim(statement, "rises faster", found[0].1.minus(*other), Test::Above(0.0));
    }
    Ok(())
}

fn corpus(run: &mut Run) -> Result<()> {
    let path = run.file(|files| &files.corpus, "reuters.ldac");
    let (count, layers, iterations) = run.size((8, [4, 3, 2], 2), (usize::MAX, LAYERS, 2_600));
    let text = std::fs::read_to_string(&path)
        .map_err(|error| Error::input(format!("{}: {error}", path.display())))?;
    let mut documents = read_documents(&run.record.data, &text)?;
    documents.truncate(count);
    let words = documents.iter().flatten().max().map_or(1, |last| last.saturating_add(1));
    let bytes = 64.0 * words as f64 * documents.len() as f64;
    smc_core::memory::ensure(bytes, "the table of counts", "number the words from 0")?;
    let mut counts = vec![0.0; documents.len() * words];
    for (document, row) in documents.iter().zip(counts.chunks_mut(words)) {
        document.iter().for_each(|&word| row[word] += 1.0);
    }
    let model = SparseGamma::new(Tensor::new(words, counts)?, &layers)?;
    run.note(format!(
        "{} documents over {words} words; `--corpus FILE` takes others. Each variance is from 10 draws with no control variate, in 4 batches, at the start and after {iterations} iterations with B = 4. \
         The median is over the shapes' gradients, since a mean's has no correction term. A ratio that the paper prints is taken to half its logarithm, and to a factor of 10 at most.",
        documents.len()
    ));
    let mut fit = MeanField::new(model.clone(), Estimator::Rejection(4), run.seed("training"))?;
    let start = fit.parameters();
    fit.train(&training(iterations, RATE))?;
    let printed = [Some(9.0e7 / 1.6e12f64), Some(2.9e7 / 9.0e7)];
    for (when, parameters, papers) in
        [("at the start", start, printed), ("after training", fit.parameters(), [None; 2])]
    {
        let mut medians = Vec::new();
        for (name, estimator) in [
            ("generalised", Estimator::Generalised),
            ("B = 1", Estimator::Rejection(1)),
            ("B = 4", Estimator::Rejection(4)),
        ] {
            let batches = run.replicates(name, 4, |seed| {
                let family =
                    MeanField::new(model.clone(), estimator, 0)?.with_parameters(&parameters)?;
                let rng = &mut Stream::new(seed);
                let shapes = |_| {
                    let gradients = family.gradient(rng.word())?.1;
                    Ok(gradients.iter().step_by(2).flat_map(Tensor::values).copied().collect())
                };
                Ok(median(variances(&(0..10).map(shapes).collect::<Result<Vec<_>>>()?)).log10())
            })?;
            let middle = Estimate::mean(batches);
            run.numbers(format!("log₁₀ of the median variance {when}, {name}"), [middle]);
            medians.push((name, middle));
        }
        for (pair, paper) in medians.windows(2).zip(papers) {
            let statement =
                format!("log₁₀ of the median variance {when}, {} over {}", pair[1].0, pair[0].0);
            let ratio = pair[1].1.minus(pair[0].1);
            run.claim(&statement, "lower", ratio, Test::Below(0.0));
            if let Some(paper) = paper.map(|own| (100.0 * own.log10()).round() / 100.0) {
                run.claim(
                    format!("{statement}: its size"),
                    paper.to_string(),
                    ratio,
                    Test::within(paper, (-paper / 2.0).min(1.0)),
                );
            }
        }
    }
    Ok(())
}
