//! Whether a sampler and a density describe the same law.
//!
//! For any law r that can be sampled and scored, and any bounded h, the mean of h r / (p + r) under
//! p equals the mean of h p / (p + r) under r (the bridge identity of Meng and Wong, 1996). Both
//! terms are bounded, so the test holds its level for heavy tails, counts and mixed coordinates.

use smc_core::math::{exp, ln};
use smc_core::{Law, Result, Stream};
use smc_laws::Normal;

pub(super) const DRAWS: usize = 40_000;
const PILOT: usize = 4_000;
/// Tested coordinates, which bounds the number of tests.
const MOST_COORDINATES: usize = 16;
/// A right law goes beyond so many standard errors in one test of three million.
pub(super) const LIMIT: f64 = 5.1;

/// A law under test. Values are rows of coordinates, laid end to end.
pub(super) struct Subject<'a> {
    pub angles: &'a [bool],
    pub sample: &'a dyn Fn(usize, &mut Stream) -> Result<Vec<f64>>,
    pub score: &'a dyn Fn(&[f64]) -> Result<Vec<f64>>,
}

/// One coordinate of the reference: the values that are whole or that recur, and a normal law for
/// the others.
struct Margin {
    /// Sorted, with repeats.
    atoms: Vec<f64>,
    rest: Normal,
    centre: f64,
    spread: f64,
}

impl Margin {
    fn fit(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let runs = || values.chunk_by(|a, b| a == b);
        let is_atom = |run: &&[f64]| run.len() > 1 || run[0].fract() == 0.0;
        let atoms = runs().filter(is_atom).flatten().copied().collect();
        let rest: Vec<f64> = runs().filter(|run| !is_atom(run)).flatten().copied().collect();
        // Quantiles, because the law may have no moments.
        let place = |sorted: &[f64]| {
            let at = |share: f64| {
                sorted.get((share * sorted.len() as f64) as usize).copied().unwrap_or(0.0)
            };
            (
                at(0.5),
                Some((at(0.84) - at(0.16)) / 2.0).filter(|&spread| spread > 0.0).unwrap_or(1.0),
            )
        };
        let (centre, spread) = place(&values);
        let (mean, sd) = place(&rest);
        Self { atoms, rest: Normal::new(mean, sd), centre, spread }
    }

    fn sample(&self, rng: &mut Stream) -> f64 {
        self.atoms.get(rng.index(PILOT)).copied().unwrap_or_else(|| self.rest.sample(rng))
    }

    fn log_density(&self, value: f64) -> f64 {
        let copies = self.atoms.partition_point(|&x| x <= value)
            - self.atoms.partition_point(|&x| x < value);
        if copies > 0 || value.fract() == 0.0 {
            return ln(copies as f64 / PILOT as f64);
        }
        ln(1.0 - self.atoms.len() as f64 / PILOT as f64) + self.rest.log_density(&value)
    }
}

/// The mean of some terms, and its variance.
pub(super) fn mean_and_variance(terms: impl Iterator<Item = f64>) -> (f64, f64) {
    let terms: Vec<f64> = terms.collect();
    let count = terms.len() as f64;
    let mean = terms.iter().sum::<f64>() / count;
    (mean, terms.iter().map(|term| (term - mean).powi(2)).sum::<f64>() / (count * count))
}

/// What is wrong, if the draws do not follow the density.
pub(super) fn disagreement(
    subject: &Subject,
    names: &[String],
    rng: &mut Stream,
) -> Result<Option<String>> {
    let size = subject.angles.len();
    let pilot = (subject.sample)(PILOT, rng)?;
    let own = (subject.sample)(DRAWS, rng)?;
    let own_densities = (subject.score)(&own)?;
    if let Some((row, density)) =
        own.chunks(size).zip(&own_densities).find(|(_, density)| !density.is_finite())
    {
        return Ok(Some(format!(
            "it drew {:?}, where its log density is {density}",
            &row[..size.min(8)]
        )));
    }
    let column = |index: usize| pilot.iter().skip(index).step_by(size).copied().collect();
    let margins: Vec<Margin> = (0..size).map(|index| Margin::fit(column(index))).collect();
    let other: Vec<f64> =
        margins.iter().cycle().take(DRAWS * size).map(|margin| margin.sample(rng)).collect();

    // The share of p + r that is the other law's, at each draw.
    let shares = |rows: &[f64], densities: &[f64], sign: f64| -> Vec<f64> {
        let share = |(row, &density): (&[f64], &f64)| {
            let reference: f64 =
                margins.iter().zip(row).map(|(margin, &x)| margin.log_density(x)).sum();
            // A density of angles repeats beyond ±π, where nothing is drawn.
            let beyond = row
                .iter()
                .zip(subject.angles)
                .any(|(x, &angle)| angle && x.abs() > std::f64::consts::PI);
            if beyond || density.is_nan() {
                0.0
            } else {
                1.0 / (1.0 + exp(sign * (density - reference)))
            }
        };
        rows.chunks(size).zip(densities).map(share).collect()
    };
    let sides = [
        (shares(&own, &own_densities, 1.0), &own),
        (shares(&other, &(subject.score)(&other)?, -1.0), &other),
    ];
    let gap = |probe: &dyn Fn(&[f64]) -> f64| {
        let [a, b] = sides.each_ref().map(|(shares, rows)| {
            mean_and_variance(
                shares.iter().zip(rows.chunks(size)).map(|(share, row)| share * probe(row)),
            )
        });
        // The floor allows for an event too rare to have been seen.
        (a.0 - b.0).abs() / (a.1 + b.1 + (DRAWS as f64).powi(-2)).sqrt()
    };
    let mut gaps = vec![(gap(&|_| 1.0), "total mass".to_owned())];
    for (index, name) in names.iter().enumerate().take(MOST_COORDINATES) {
        let unit = |row: &[f64], index: usize| {
            let z = (row[index] - margins[index].centre) / margins[index].spread;
            z / (1.0 + z * z).sqrt()
        };
        gaps.push((gap(&|row| unit(row, index)), format!("centre of {name}")));
        gaps.push((gap(&|row| unit(row, index).powi(2) - 0.35), format!("spread of {name}")));
        if index > 0 {
            let label = format!("correlation of {} and {name}", names[index - 1]);
            gaps.push((gap(&|row| unit(row, index - 1) * unit(row, index)), label));
        }
    }
    let worst = gaps.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(gap, _)| *gap > LIMIT);
    Ok(worst.map(|(gap, what)| {
        let hint = match what.split(' ').next() {
            Some("spread") => "; is a variance used as a standard deviation, or the reverse?",
            Some("total") => {
                "; is the density's constant missing, or a variance used as a standard deviation?"
            }
            _ => "",
        };
        format!("its draws and its density differ in the {what}, by {gap:.0} standard errors{hint}")
    }))
}
