//! The order of the rows, and their spacing.

use smc_core::Result;

use super::time::{Times, sorted_rows};
use super::{ReadOptions, Repeats, at_line, quoted};
use crate::rounded;

/// The row that is out of place, and a neighbour that shows it.
fn misplaced(times: &[f64]) -> (usize, usize) {
    let rises = times.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let falls = times.windows(2).filter(|pair| pair[0] > pair[1]).count();
    let sign = if rises >= falls { 1.0 } else { -1.0 };
    let at = |row: usize| times.get(row).map(|time| sign * time);
    let first = times.windows(2).position(|pair| sign * pair[1] < sign * pair[0]).unwrap_or(0);
    let [high, low] = [first, first + 1].map(|row| sign * times[row]);
    // Without the wrong row, its neighbours are in order.
    let before = first.checked_sub(1).and_then(at);
    let after = at(first + 2);
    let is_first = match (before.is_none_or(|own| own <= low), after.is_none_or(|own| high <= own))
    {
        (true, true) => after.is_none() && before.is_some_and(|own| high - own > 3.0 * (low - own)),
        (may_be_first, _) => may_be_first,
    };
    if is_first { (first, first + 1) } else { (first + 1, first) }
}

impl Times {
    /// The rows to use, earliest first.
    pub fn order(
        &self,
        lines: &[u32],
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Vec<u32>> {
        let times = &self.values;
        let mut rows: Vec<u32> = (0..lines.len() as u32).collect();
        if times.is_empty() {
            return Ok(rows);
        }
        if !times.is_sorted() {
            if times.is_sorted_by(|a, b| a >= b) {
                rows.reverse();
                notes.push("the file runs newest first; its rows were put into time order".into());
            } else if options.sort {
                rows = sorted_rows(times);
                notes.push("the rows were sorted by time".into());
            } else {
                let (row, other) = misplaced(times);
                let this = quoted(self.labels.get(row));
                let side = if other < row { "after" } else { "before" };
                let other = quoted(self.labels.get(other));
                let remedy = "correct it, or say ‹sort› to sort the rows, or ‹time› none to take them as they stand";
                return Err(at_line(
                    lines[row] as usize,
                    format!("the time {this} is out of order {side} {other}; {remedy}"),
                ));
            }
        }
        let same_time = |a: &u32, b: &u32| times[*a as usize] == times[*b as usize];
        match (options.repeats, rows.windows(2).find(|pair| same_time(&pair[0], &pair[1]))) {
            (None, Some(pair)) => {
                let first = pair[0].min(pair[1]) as usize;
                let second = pair[0].max(pair[1]) as usize;
                let remedy = "say ‹repeats› keep to make each row a step, or ‹repeats› last to use the later row, or choose another ‹time›";
                Err(at_line(
                    lines[second] as usize,
                    format!(
                        "the time {} is repeated from line {}; {remedy}",
                        quoted(self.labels.get(second)),
                        lines[first]
                    ),
                ))
            }
            (Some(Repeats::Last), Some(_)) => {
                let kept: Vec<u32> =
                    rows.chunk_by(same_time).filter_map(|run| run.iter().max().copied()).collect();
                notes.push(format!(
                    "dropped {} rows whose time is repeated further down",
                    rows.len() - kept.len()
                ));
                Ok(kept)
            }
            _ => Ok(rows),
        }
    }
}

/// A note on the longest gap among these steps, if it is unusual. A weekend or a holiday is not.
pub(super) fn gap<'a>(
    times: &[f64],
    unit: &str,
    label: impl Fn(usize) -> &'a str,
) -> Option<String> {
    let mut gaps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let (place, &longest) = gaps.iter().enumerate().rev().max_by(|a, b| a.1.total_cmp(b.1))?;
    gaps.retain(|&gap| gap > 0.0);
    let middle = gaps.len().checked_sub(1)? / 2;
    let usual = *gaps.select_nth_unstable_by(middle, f64::total_cmp).1;
    let is_holiday = unit == " days" && usual == 1.0 && longest <= 5.0;
    let shown = |gap: f64| rounded(gap, if gap.fract() == 0.0 { 1 } else { 3 });
    (longest > 1.5 * usual && !is_holiday).then(|| {
        format!(
            "the longest gap is {}{unit}, before {}, and the usual one is {}; to a model in steps each is one step, so add rows of NA for those that are absent",
            shown(longest),
            quoted(label(place + 1)),
            shown(usual)
        )
    })
}
