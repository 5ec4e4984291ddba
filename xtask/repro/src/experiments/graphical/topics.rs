//! The likelihood of held-out documents, against the left-right sequential sampler.

use smc_core::outcome::{Axis, Figure};
use smc_core::{Error, Law, Purpose, Stream};
use smc_graphical::{TopicModel, read_documents};
use smc_laws::{Categorical, Gamma};

use super::{GRAPHS, equal_time, log_evidence};
use crate::{Estimate, Result, Run, Test};

experiment!("lda-toy", GRAPHS, "Figure 6a: a topic model small enough to enumerate", toy);
experiment!("lda-reuters", GRAPHS, "Figures 6b and 6c: held-out news stories", reuters);

/// The Dirichlet prior's parameter for each topic.
const ALPHA: f64 = 0.1;

/// A document as the probability of each of its words under each topic.
fn chances(topics: &[Vec<f64>], document: &[usize]) -> Vec<Vec<f64>> {
    let totals: Vec<f64> = topics.iter().map(|row| row.iter().sum()).collect();
    document
        .iter()
        .map(|&word| topics.iter().zip(&totals).map(|(row, total)| row[word] / total).collect())
        .collect()
}

/// The likelihood of these words, summed over their topics. `counts` include the prior.
fn enumerate(words: &[Vec<f64>], counts: &mut [f64]) -> f64 {
    let Some((word, rest)) = words.split_first() else { return 1.0 };
    let total = counts.iter().sum::<f64>();
    let mut sum = 0.0;
    for (topic, chance) in word.iter().enumerate() {
        let before = counts[topic];
        counts[topic] += 1.0;
        sum += before / total * chance * enumerate(rest, counts);
        counts[topic] = before;
    }
    sum
}

/// The log-likelihood by the left-right sequential sampler (Buntine, 2009): each word's probability
/// is averaged over Gibbs sweeps of the topics before it.
fn left_right(words: &[Vec<f64>], sweeps: usize, rng: &mut Stream) -> f64 {
    let size = words.first().map_or(0, Vec::len);
    let mut counts = vec![0.0; size];
    let mut weights = vec![0.0; size];
    let mut assigned = Vec::<usize>::new();
    let mut log_likelihood = 0.0;
    let mut draw = |counts: &[f64], word: &[f64]| {
        weights
            .iter_mut()
            .zip(counts.iter().zip(word))
            .for_each(|(weight, (count, chance))| *weight = (count + ALPHA) * chance);
        Categorical::new(&weights[..]).sample(rng)
    };
    for word in words {
        let mut sum = 0.0;
        for _ in 0..sweeps {
            for (topic, earlier) in assigned.iter_mut().zip(words) {
                counts[*topic] -= 1.0;
                *topic = draw(&counts, earlier);
                counts[*topic] += 1.0;
            }
            sum += counts
                .iter()
                .zip(word)
                .map(|(count, chance)| (count + ALPHA) * chance)
                .sum::<f64>();
        }
        log_likelihood +=
            (sum / sweeps as f64 / (assigned.len() as f64 + ALPHA * size as f64)).ln();
        let topic = draw(&counts, word);
        counts[topic] += 1.0;
        assigned.push(topic);
    }
    log_likelihood
}

/// Each topic's weight for each word, after collapsed Gibbs sampling (Griffiths and Steyvers, 2004).
fn train(
    documents: &[Vec<usize>],
    [size, vocabulary]: [usize; 2],
    sweeps: usize,
    rng: &mut Stream,
) -> Vec<Vec<f64>> {
    const SMOOTHING: f64 = 0.01;
    let mut by_word = vec![vec![0.0; size]; vocabulary];
    let mut totals = vec![0.0; size];
    let mut by_document = vec![vec![0.0; size]; documents.len()];
    let mut weights = vec![0.0; size];
    let mut assigned: Vec<Vec<Option<usize>>> =
        documents.iter().map(|document| vec![None; document.len()]).collect();
    for _ in 0..sweeps {
        for ((document, assigned), own) in documents.iter().zip(&mut assigned).zip(&mut by_document)
        {
            for (&word, slot) in document.iter().zip(assigned) {
                let mut counts = [&mut *own, &mut by_word[word], &mut totals];
                if let Some(topic) = *slot {
                    counts.iter_mut().for_each(|count| count[topic] -= 1.0);
                }
                for (topic, weight) in weights.iter_mut().enumerate() {
                    *weight = (counts[0][topic] + ALPHA) * (counts[1][topic] + SMOOTHING)
                        / (counts[2][topic] + SMOOTHING * vocabulary as f64);
                }
                let topic = *slot.insert(Categorical::new(&weights[..]).sample(rng));
                counts.iter_mut().for_each(|count| count[topic] += 1.0);
            }
        }
    }
    (0..size)
        .map(|topic| by_word.iter().map(|counts| counts[topic] + SMOOTHING).collect())
        .collect()
}

fn score(model: &TopicModel, document: &[usize], seed: u64, particles: usize) -> Result<f64> {
    model.score(document, smc_filter::settings(particles).seed(seed)).map(log_evidence)
}

fn toy(run: &mut Run) -> Result<()> {
    let rng = &mut Stream::new(run.seed("model"));
    let runs = 1_000;
    let topics: Vec<Vec<f64>> =
        (0..4).map(|_| (0..10).map(|_| Gamma::new(0.5, 1.0).sample(rng)).collect()).collect();
    let document: Vec<usize> = (0..10).map(|_| rng.index(10)).collect();
    let model = TopicModel::new(&topics, ALPHA)?;
    let words = chances(&topics, &document);
    let exact = enumerate(&words, &mut [ALPHA; 4]).ln();
    run.note(format!("Four random topics and a document of ten words; {runs} runs, with as many particles as Gibbs sweeps."));
    let efforts = [10, 100, 1_000];
    let mut lines = [Vec::new(), Vec::new()];
    for effort in efforts {
        let ours = run.replicates(&format!("smc {effort}"), runs, |seed| {
            Ok(score(&model, &document, seed, effort)? - exact)
        })?;
        let theirs = run.replicates(&format!("left-right {effort}"), runs, |seed| {
            Ok(left_right(&words, effort, &mut Stream::new(seed)) - exact)
        })?;
        let errors =
            [&ours, &theirs].map(|errors| Estimate::root_mean_square(errors.iter().copied()));
        if effort == 100 {
            run.claim(
                "Mean of Ẑ / Z by SMC, N = 100",
                "1",
                Estimate::mean(ours.iter().map(|error| error.exp())),
                Test::UNBIASED,
            );
        }
        run.claim(
            format!("RMSE of ln Z, SMC over the left-right sampler, N = {effort}"),
            "much smaller",
            errors[0].over(errors[1]),
            Test::Below(1.0),
        );
        lines
            .iter_mut()
            .zip(errors)
            .for_each(|(line, error)| line.push((effort as f64, error.value)));
    }
    let [ours, theirs] = lines;
    let figure = Figure::new(
        "Error of the log-likelihood",
        Axis::Log("particles or sweeps".into()),
        Axis::Log("RMSE".into()),
    );
    run.figure("error", figure.line("SMC", ours).line("left-right sampler", theirs));
    Ok(())
}

fn reuters(run: &mut Run) -> Result<()> {
    let (runs, training, sweeps) = run.reduced((2, 3, 1), (16, 1_000, 20), (10, 2_000, 200));
    run.data("reuters.ldac");
    let text = std::fs::read_to_string(smc_testkit::data_file("reuters.ldac"))
        .map_err(|error| Error::input(format!("reuters.ldac: {error}")))?;
    let documents = read_documents("reuters.ldac", &text)?;
    let vocabulary = documents.iter().flatten().max().map_or(0, |word| word + 1);
    let (known, held) = documents.split_at(documents.len() - 10);
    let topics = train(known, [20, vocabulary], training, &mut Stream::new(run.seed("training")));
    let model = TopicModel::new(&topics, ALPHA)?;
    let words = held.iter().map(|document| chances(&topics, document)).collect::<Vec<_>>();
    let ours = |seed, particles| {
        held.iter()
            .zip(0..)
            .map(|(document, index)| {
                score(&model, document, Purpose::new("story").seed(seed, index), particles)
            })
            .sum()
    };
    let theirs = |seed, sweeps| {
        let rng = &mut Stream::new(seed);
        Ok(words.iter().map(|words| left_right(words, sweeps, rng)).sum())
    };
    let particles = equal_time(&theirs, sweeps, &ours, 50 * sweeps)?;
    run.note(format!(
        "Reuters stories stand in for the paper's two collections. {training} sweeps of collapsed Gibbs sampling fit 20 topics to {} stories, and the last ten are scored, {runs} times. \
         The estimates are biased low, so higher is better. No worse is taken as within 5 nats, and no drastic gain as under 5 for each story.",
        known.len()
    ));
    let mut figure =
        Figure::new("The held-out log-likelihood in each run", "run", "log-likelihood");
    for times in [1, 2] {
        let particles = times * particles;
        let sweeps = times * sweeps;
        let logs = [
            run.replicates(&format!("smc {times}"), runs, |seed| ours(seed, particles))?,
            run.replicates(&format!("left-right {times}"), runs, |seed| theirs(seed, sweeps))?,
        ];
        let means = logs.each_ref().map(|logs| Estimate::mean(logs.iter().copied()));
        run.note(format!("{particles} particles give {}; in that time, {sweeps} sweeps of the left-right sampler give {}.", means[0], means[1]));
        run.claim(
            format!("Log-likelihood, SMC less the left-right sampler with {sweeps} sweeps"),
            "no worse, and no drastic gain",
            means[0].minus(means[1]),
            Test::Between(-5.0, 50.0),
        );
        for (name, logs) in
            [format!("SMC, {particles}"), format!("left-right, {sweeps}")].into_iter().zip(logs)
        {
            figure = figure.points(&name, (1..).map(f64::from).zip(logs));
        }
    }
    run.figure("estimates", figure);
    Ok(())
}
