//! The UAI format for discrete graphical models.

use smc_core::plugin::{Target, TargetData};
use smc_core::{Error, Result, register_target};

use crate::tokens::Tokens;
use crate::{Factor, FactorGraph, Variable};

/// The text with its comments blank, so that lines keep their numbers.
fn without_comments(text: &str) -> String {
    let kept = |line: &str| {
        let is_comment = line.split_whitespace().next() == Some("c");
        let end = if is_comment { 0 } else { line.find('#').unwrap_or(line.len()) };
        format!("{}\n", &line[..end])
    };
    text.replace("\r\n", "\n").split(['\n', '\r']).map(kept).collect()
}

/// The number of samples in evidence of the older form, if there are several and the text cannot be
/// one sample.
fn several_samples(text: &str) -> Option<usize> {
    let numbers: Vec<usize> =
        text.split_whitespace().map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let (&samples, mut rest) = numbers.split_first().filter(|(count, _)| **count > 1)?;
    // Where both readings use up the numbers, the lines decide.
    let lines =
        || text.lines().map(|line| line.split_whitespace().count()).filter(|&count| count > 0);
    let is_laid_out =
        lines().count() == samples.checked_add(1)? && lines().all(|count| count % 2 == 1);
    if samples.checked_mul(2)? == rest.len() && !is_laid_out {
        return None;
    }
    for _ in 0..samples {
        rest = rest.get(rest.first()?.checked_mul(2)?.checked_add(1)?..)?;
    }
    rest.is_empty().then_some(samples)
}

/// Reads a MARKOV or BAYES model and its evidence, each given as a name for messages and a text.
pub fn read_uai((name, text): (&str, &str), evidence: Option<(&str, &str)>) -> Result<FactorGraph> {
    let text = without_comments(text);
    let evidence = evidence.map(|(name, text)| (name, without_comments(text)));
    let mut tokens = Tokens::new(name, &text);
    tokens.parse("MARKOV or BAYES", |kind: &String| {
        ["MARKOV", "BAYES"].contains(&&*kind.to_uppercase())
    })?;
    let count = tokens.count("variables")?;
    let size = |_| {
        tokens.parse("a variable's number of values, from 1 to 2^24", |size| {
            (1..=1 << 24).contains(size)
        })
    };
    let sizes: Vec<usize> = (0..count).map(size).collect::<Result<_>>()?;
    smc_core::memory::ensure(
        64.0 * sizes.iter().sum::<usize>() as f64,
        "the variables' values",
        "check their sizes",
    )?;
    let mut graph = FactorGraph::new(sizes.iter().map(|&size| Variable::Discrete(size)).collect())
        .map_err(|error| tokens.fault(error))?;
    let mut scopes = Vec::new();
    let variable = format!("a variable below {count}");
    for _ in 0..tokens.count("factors")? {
        let mut scope: Vec<usize> = Vec::new();
        for _ in 0..tokens.count("variables in a factor")? {
            scope.push(tokens.parse(&format!("{variable}, once in each factor"), |index| {
                *index < count && !scope.contains(index)
            })?);
            if scope.len() > 1_000 {
                return Err(tokens.fault("a factor has over 1000 variables; check its count"));
            }
        }
        scopes.push(scope);
    }
    for (index, scope) in scopes.into_iter().enumerate() {
        let declared = tokens.count("entries in a table")?;
        let needed = scope.iter().map(|&variable| sizes[variable] as f64).product::<f64>();
        if declared as f64 != needed {
            return Err(tokens.fault(format!("table {index} declares {declared} entries, and its variables need {needed}; correct the count or the scope")));
        }
        let entry = |_| {
            tokens.parse("a finite number that is not negative", |value: &f64| {
                (0.0..f64::INFINITY).contains(value)
            })
        };
        graph.add(Factor::Table(scope, (0..declared).map(entry).collect::<Result<_>>()?))?;
    }
    tokens.end()?;

    if let Some((name, text)) = evidence.filter(|(_, text)| !text.trim().is_empty()) {
        let mut tokens = Tokens::new(name, &text);
        if let Some(samples) = several_samples(&text) {
            return Err(Error::input(format!(
                "{name} holds {samples} samples of evidence, and a run takes one; keep one of their lines, without the count above them"
            )));
        }
        // The older form starts with the number of samples, which makes the number of words even.
        if text.split_whitespace().count() % 2 == 0 && text.split_whitespace().next() == Some("1") {
            tokens.word();
        }
        let mut pairs = Vec::new();
        for _ in 0..tokens.count("observed variables")? {
            let index: usize = tokens.parse(&variable, |index| *index < count)?;
            pairs.push((
                index,
                tokens.parse(&format!("a value below {}", sizes[index]), |value| {
                    *value < sizes[index]
                })?,
            ));
        }
        tokens.end()?;
        graph.observe(&pairs)?;
    }
    Ok(graph)
}

struct Nothing {}

fn assemble(_: Nothing, data: &dyn TargetData) -> Result<Target> {
    let (name, text) = data.text("")?.ok_or_else(|| Error::input("give a UAI file"))?;
    let evidence = data.text(".evid")?;
    Ok(read_uai((&name, &text), evidence.as_ref().map(|(name, text)| (&**name, &**text)))?
        .into_target())
}

register_target! {
    /// A discrete model from a UAI file, MARKOV or BAYES, for ‹method› decomposition or pgas.
    ///
    /// x.uai.evid or x.evid beside x.uai, if there is one, is its evidence. Variables count from 0.
    "factor-graph" => Nothing {} then assemble
}
