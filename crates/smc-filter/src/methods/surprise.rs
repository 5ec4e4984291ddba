//! Noticing observations that the model finds all but impossible.
//!
//! Each row's predictive density p is set against a law q with the same centre and spread, but
//! Cauchy tails. If the data comes from the model, q / p has mean one whatever the model is. The
//! statistic Rₜ = (1 + Rₜ₋₁) q / p (Shiryaev, 1963; Roberts, 1966) therefore passes T / α within
//! T rows with a chance of at most α. It also sees a run of rows that are each merely unlikely.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use smc_core::law::Abilities;
use smc_core::math::{LN_SQRT_TWO_PI, ln, log_add, wrap_angle};
use smc_core::{Model, Warning};

use super::prediction::Predicted;

/// α, the most that data from the model may trip the warning.
const FALSE_ALARMS: f64 = 0.01;

/// How far a row's estimated density can be trusted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Precision {
    Exact,
    Estimated,
    /// The weights collapsed, so the estimate may be far too low.
    Collapsed,
}

/// The cell that was furthest from its prediction in a row.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Culprit {
    step: usize,
    column: usize,
    seen: f64,
    mean: f64,
    sd: f64,
    /// The row's ln q / p.
    log_ratio: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Surprise {
    is_continuous: bool,
    is_gaussian: bool,
    /// Which cells of a row are angles.
    angles: Vec<bool>,
    rows: usize,
    /// ln Rₜ.
    log_statistic: f64,
    /// The worst row since the statistic was last small.
    suspect: Option<Culprit>,
    /// The highest ln Rₜ, and its suspect.
    highest: Option<(f64, Culprit)>,
}

fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    smc_core::plugin::Setting::Number(rounded).to_string()
}

impl Surprise {
    pub fn new(model: &Model) -> Self {
        let shape = model.shape();
        Self {
            is_continuous: shape.observation.has(Abilities::CONTINUOUS),
            is_gaussian: shape.observation.has(Abilities::GAUSSIAN),
            angles: shape.observation_angles.clone(),
            rows: 0,
            log_statistic: f64::NEG_INFINITY,
            suspect: None,
            highest: None,
        }
    }

    /// Forgets a surprise that has passed, so that a stream can tell of the next.
    pub fn forget_passed(&mut self) {
        self.highest.take_if(|_| self.log_statistic < 0.0);
    }

    /// Takes a row, its prediction and its log density given the rows before.
    pub fn observe(
        &mut self,
        step: usize,
        row: &[f64],
        cells: &[Predicted],
        log_density: f64,
        precision: Precision,
    ) {
        let Some(culprit) = self.judge(step, row, cells, log_density, precision) else { return };
        self.rows += 1;
        if self.log_statistic < 0.0
            || self.suspect.is_none_or(|suspect| culprit.log_ratio > suspect.log_ratio)
        {
            self.suspect = Some(culprit);
        }
        self.log_statistic = log_add(0.0, self.log_statistic) + culprit.log_ratio;
        if self.highest.is_none_or(|(highest, _)| self.log_statistic > highest) {
            self.highest = self.suspect.map(|suspect| (self.log_statistic, suspect));
        }
    }

    /// `None` if nothing was seen, or nothing could be predicted.
    fn judge(
        &self,
        step: usize,
        row: &[f64],
        cells: &[Predicted],
        log_density: f64,
        precision: Precision,
    ) -> Option<Culprit> {
        // Over counts, a Cauchy density adds up to one only if it is wider than their spacing.
        let narrowest = f64::from(!self.is_continuous);
        let mut log_cauchy = 0.0;
        let mut log_normal = 0.0;
        let mut present = 0.0;
        let mut furthest = (f64::NEG_INFINITY, 0);
        for (column, (seen, Predicted { law, .. })) in row.iter().zip(cells).enumerate() {
            if seen.is_nan() {
                continue;
            }
            let gap = seen - law.mean;
            let gap = if self.angles[column] { wrap_angle(gap) } else { gap };
            let scale = law.sd.max(narrowest);
            let square = (gap / scale).powi(2);
            log_cauchy -= ln(PI * scale * (1.0 + square));
            log_normal -= 0.5 * square + ln(scale) + LN_SQRT_TWO_PI;
            present += 1.0;
            if square > furthest.0 {
                furthest = (square, column);
            }
        }
        let floor = if precision == Precision::Collapsed { log_normal } else { f64::NEG_INFINITY };
        let mut log_ratio = log_cauchy - log_density.max(floor);
        let (square, column) = furthest;
        if present > 1.0 && self.is_gaussian {
            // One wild cell is lost among many, so q also picks a single cell at random. Its law
            // is a mixture of normal ones, for which Student's t with 8 degrees stands in.
            let log_own = match precision {
                Precision::Exact => -0.5 * square - LN_SQRT_TWO_PI,
                _ => -0.95 - 4.5 * ln(1.0 + square / 8.0),
            };
            let single = -ln(PI * (1.0 + square) * present) - log_own;
            log_ratio = log_add(log_ratio, single) - ln(2.0);
        }
        let law = cells.get(column)?.law;
        let culprit =
            Culprit { step, column, seen: row[column], mean: law.mean, sd: law.sd, log_ratio };
        (present > 0.0 && log_ratio.is_finite()).then_some(culprit)
    }

    pub fn warning(&self, is_exact: bool) -> Option<Warning> {
        // A live series has no known length, so its first rows are held to that of a short one.
        let threshold = ln(self.rows.max(20) as f64 / FALSE_ALARMS);
        let (_, Culprit { step, column, seen, mean, sd, .. }) =
            self.highest.filter(|&(highest, _)| highest > threshold)?;
        let place = if self.angles.len() > 1 {
            format!(" in observed column {}", column + 1)
        } else {
            String::new()
        };
        let doubt = if is_exact {
            ""
        } else {
            " No particle may be near the truth there, so the log-likelihood may be far too low."
        };
        let message = format!(
            "the model finds the data at and around step {} all but impossible: it predicted {} with sd {}{place}, and {} was seen.{doubt} Check that row, and the data's units; then fit the parameters, or give the model more noise or heavier tails",
            step + 1,
            short(mean),
            short(sd),
            short(seen),
        );
        Some(Warning::new("impossible-observation", message).at_step(step))
    }
}
