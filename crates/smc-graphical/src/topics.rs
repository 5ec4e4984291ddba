//! The likelihood of held-out documents under latent Dirichlet allocation.

use std::sync::Arc;

use rayon::prelude::*;
use smc_core::engine::{Block, Engine, FeynmanKac, Health, Rows, Settings};
use smc_core::math::{ln, log_product};
use smc_core::outcome::{Figure, Outcome, Table};
use smc_core::plugin::{Options, Target, TargetData};
use smc_core::{Error, Law, Parameter, Purpose, Result, register_target};
use smc_laws::Categorical;

use crate::lineages::Lineages;
use crate::tokens::Tokens;

/// Topics, and the symmetric Dirichlet prior on a document's share of each.
#[derive(Debug, Clone)]
pub struct TopicModel {
    /// For each word, its probability under each topic.
    words: Vec<Vec<f64>>,
    alpha: f64,
}

/// One word of a document. A particle is its count of each topic, with the shares integrated out.
struct Word<'a> {
    chances: &'a [f64],
    alpha: f64,
    /// The log of the sum of the counts and their priors.
    log_total: f64,
}

impl Word<'_> {
    fn weights<'a>(&'a self, counts: &'a [f64]) -> impl Iterator<Item = f64> {
        counts.iter().zip(self.chances).map(|(count, chance)| (count + self.alpha) * chance)
    }
}

impl FeynmanKac for Word<'_> {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        block.particles.resize(block.log_weights.len());
        parents.iter().for_each(|parents| block.particles.copy_from(parents));
        let mut weights = Vec::new();
        for (counts, log_weight) in block.particles.iter_mut().zip(block.log_weights.iter_mut()) {
            weights.clear();
            weights.extend(self.weights(counts));
            *log_weight = log_product(*log_weight, ln(weights.iter().sum()) - self.log_total);
            counts[Categorical::new(&weights[..]).sample(block.rng)] += 1.0;
        }
        Ok(())
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn look_ahead(&self, parents: &Rows, log_look_ahead: &mut [f64]) -> Result<()> {
        log_look_ahead
            .iter_mut()
            .zip(parents.iter())
            .for_each(|(guess, counts)| *guess = ln(self.weights(counts).sum()));
        Ok(())
    }
}

impl TopicModel {
    /// From a row of weights for each topic, with one for each word. Each row is divided by its sum.
    pub fn new(topics: &[Vec<f64>], alpha: f64) -> Result<Self> {
        let size = topics.first().map_or(0, Vec::len);
        let totals = topics.iter().map(|row| row.iter().sum()).collect::<Vec<f64>>();
        let valid = |(row, total): (&Vec<f64>, &f64)| {
            row.len() == size && row.iter().all(|&x| x >= 0.0) && *total > 0.0 && total.is_finite()
        };
        if size == 0
            || !topics.iter().zip(&totals).all(valid)
            || !(alpha > 0.0 && alpha.is_finite())
        {
            return Err(Error::input(
                "give topics of one length, with weights that are not negative and not all zero, and a positive alpha",
            ));
        }
        let word = |word: usize| {
            topics.iter().zip(&totals).map(|(row, total)| row[word] / total).collect()
        };
        Ok(Self { words: (0..size).map(word).collect(), alpha })
    }

    /// The log-likelihood of a document's words, by fully adapted SMC over their topics (Naesseth,
    /// Lindsten and Schön, 2014, §5.2).
    pub fn score(&self, document: &[usize], settings: Settings) -> Result<Outcome> {
        let topics = self.words[0].len();
        let mut health = Health::default();
        let mut engine = Engine::new(&Rows::new(topics), settings)?;
        // The counts never forget the first words, whereas the engine's error assumes that they do.
        let mut lineages: Option<Lineages> = None;
        for (before, &word) in document.iter().enumerate() {
            let chances = self.words.get(word).filter(|chances| chances.iter().any(|&chance| chance > 0.0)).ok_or_else(|| {
                Error::input(format!("no topic gives word {word} any weight (they have {} words, from 0); use the topics' own vocabulary", self.words.len()))
            })?;
            engine.step(
                &Word {
                    chances,
                    alpha: self.alpha,
                    log_total: ln(before as f64 + topics as f64 * self.alpha),
                },
                &mut health,
            )?;
            Lineages::follow(&mut lineages, engine.population());
        }
        let error = if document.is_empty() { Some(0.0) } else { engine.log_evidence_se() };
        let mut warnings = health.warnings(error, || "use more particles".into());
        if let Some(lineages) = lineages {
            lineages.surviving(engine.population()).warn(&mut warnings, "use more particles");
        }
        Ok(Outcome::of_evidence(engine.population().len(), engine.log_evidence(), error, warnings))
    }
}

/// Reads documents in LDA-C format: on each line, the number of distinct words and then `word:count`
/// for each. A document's words come out interleaved, so that repeats of one do not mislead the sampler.
pub fn read_documents(name: &str, text: &str) -> Result<Vec<Vec<usize>>> {
    const MOST_WORDS: usize = 200_000_000;
    let mut tokens = Tokens::new(name, text);
    let mut documents = Vec::new();
    let mut total = 0usize;
    while let Some(first) = tokens.word() {
        let line = tokens.line;
        let distinct = first.parse::<usize>();
        let distinct = distinct.map_err(|_| tokens.fault("a document must start with its number of distinct words; check that count on each line"))?;
        let mut words = Vec::new();
        for _ in 0..distinct {
            let pair =
                tokens.word().and_then(|pair| pair.split_once(':')).filter(|_| tokens.line == line);
            let Some((word, count)) = pair.and_then(|(word, count)| {
                word.parse::<usize>().ok().zip(count.parse::<usize>().ok())
            }) else {
                tokens.line = line;
                return Err(tokens.fault(format!(
                    "expected {distinct} pairs like 17:2; correct the pairs or their number"
                )));
            };
            total = total.saturating_add(count);
            if total > MOST_WORDS {
                return Err(tokens.fault(format!("the documents have over {MOST_WORDS} words; check this count, or split the file")));
            }
            words.extend(std::iter::repeat_n(word, count));
        }
        // The order does not change the likelihood.
        let mut keyed: Vec<_> =
            (0..).map(|index| Purpose::new("word order").seed(0, index)).zip(words).collect();
        keyed.sort_unstable();
        documents.push(keyed.into_iter().map(|pair| pair.1).collect());
    }
    if documents.is_empty() {
        Err(tokens.fault("there are no documents; give a file in LDA-C format"))
    } else {
        Ok(documents)
    }
}

/// Documents to score.
pub(crate) struct Corpus(TopicModel, Vec<Vec<usize>>);

impl Corpus {
    pub fn outcome(&self, options: &Options) -> Result<Outcome> {
        let Self(model, documents) = self;
        let done = std::sync::atomic::AtomicUsize::new(0);
        let score = |(index, document): (usize, &Vec<usize>)| {
            let settings = options
                .over(smc_filter::settings(10_000))
                .seed(Purpose::new("document").seed(options.seed, index as u64));
            options.progress.report(
                "documents",
                done.fetch_add(1, std::sync::atomic::Ordering::Relaxed),
                documents.len(),
            );
            model.score(document, settings)
        };
        let runs = documents
            .par_iter()
            .enumerate()
            .map(score)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        let logs = || runs.iter().filter_map(|run| run.log_evidence);
        let errors = || runs.iter().map(|run| run.log_evidence_se);
        let error = errors().map(|error| Some(error?.powi(2))).sum::<Option<f64>>().map(f64::sqrt);
        let mut outcome =
            Outcome::of_evidence(runs[0].particles.unwrap_or(0), logs().sum(), error, Vec::new());
        let mut doubted = runs
            .iter()
            .zip(1..)
            .filter_map(|(run, number)| Some((run.warnings.first()?.clone(), number)));
        if let Some((mut warning, number)) = doubted.next() {
            warning.message =
                format!("in document {number} and {} others, {}", doubted.count(), warning.message);
            outcome.warnings.push(warning);
        }
        let lengths = || documents.iter().map(|document| document.len() as f64);
        let words: f64 = lengths().sum();
        outcome
            .facts
            .extend([("documents".into(), documents.len() as f64), ("words".into(), words)]);
        outcome.facts.extend(
            (words > 0.0).then(|| ("perplexity".into(), (-logs().sum::<f64>() / words).exp())),
        );
        if options.detailed {
            let table = Table::new("documents")
                .with_numbers("document", (1..=documents.len()).map(|number| number as f64))
                .with_numbers("words", lengths());
            outcome.tables.push(
                table
                    .with_numbers("log_likelihood", logs())
                    .with_numbers("se", errors().map(|error| error.unwrap_or(f64::NAN))),
            );
            let each = lengths().zip(logs()).map(|(length, log)| (length, log / length));
            outcome.figures.push(
                Figure::new("Each document's fit", "words", "log-likelihood for each word")
                    .points("", each),
            );
        }
        Ok(outcome)
    }
}

struct Given {
    alpha: f64,
}

fn assemble(Given { alpha }: Given, data: &dyn TargetData) -> Result<Target> {
    let (name, text) = data.text("")?.ok_or_else(|| Error::input("give a file of documents"))?;
    let documents = read_documents(&name, &text)?;
    let missing = || {
        Error::input(format!(
            "{name}.topics is missing; put the topics there, a line of word weights for each"
        ))
    };
    let (name, text) = data.text(".topics")?.ok_or_else(missing)?;
    let text = text.replace(',', " ");
    let mut topics = Vec::<Vec<f64>>::new();
    let mut line = 0;
    let mut tokens = Tokens::new(&name, &text);
    for _ in text.split_whitespace() {
        let weight = tokens
            .parse("a weight that is not negative (not its log)", |value: &f64| {
                (0.0..f64::INFINITY).contains(value)
            })?;
        match topics.last_mut().filter(|_| line == tokens.line) {
            Some(row) => row.push(weight),
            None => topics.push(vec![weight]),
        }
        line = tokens.line;
    }
    let model = TopicModel::new(&topics, alpha)
        .map_err(|error| Error::input(format!("{name}: {error}")))?;
    Ok(Target::default().with::<Corpus>(Arc::new(Corpus(model, documents))))
}

register_target! {
    /// The likelihood of held-out documents under an LDA topic model, for ‹method› decomposition.
    ///
    /// DATA is in LDA-C format. DATA.topics beside it has a line for each topic, with each word's weight.
    "lda" => Given {
        /// The Dirichlet prior's parameter for each topic.
        alpha: Parameter::positive(0.1),
    } then assemble
}
