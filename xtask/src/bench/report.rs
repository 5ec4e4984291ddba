//! Results: their targets, the printed table and the JSON file.

use std::num::NonZeroUsize;
use std::{fmt, fs};

use serde_json::{Value, json};

use super::program::{Measurement, Program};
use crate::{Result, shell};

pub(super) const FOLDER: &str = "target/bench";

/// A bound on a ratio.
#[derive(Clone, Copy)]
pub(super) enum Target {
    /// Ours is at least this many times as quick: the baseline's cost over ours.
    Speedup(f64),
    /// Ours costs at most this many times as much: our cost over the baseline's.
    Cost(f64),
    /// Our count is between these shares of the baseline.
    Share(f64, f64),
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Speedup(least) => write!(formatter, "speed ≥ {least}"),
            Self::Cost(most) => write!(formatter, "cost ≤ {most}"),
            Self::Share(least, most) => write!(formatter, "{least} to {most}"),
        }
    }
}

/// Our cost and a baseline's, in one unit.
pub(super) struct Row {
    pub(super) case: String,
    pub(super) unit: &'static str,
    pub(super) ours: f64,
    pub(super) baseline: f64,
    pub(super) target: Target,
    /// The runs from which the costs come.
    pub(super) runs: Vec<Measurement>,
}

impl Row {
    /// Compares our run and the baseline's by the time for each of `units` pieces of work.
    pub(super) fn timed(
        case: String,
        units: usize,
        target: Target,
        runs: [Measurement; 2],
    ) -> Result<Self> {
        let ours = runs[0].nanoseconds_per(units)?;
        let baseline = runs[1].nanoseconds_per(units)?;
        Ok(Self { case, unit: "ns", ours, baseline, target, runs: runs.into() })
    }

    /// Compares them by the variance of the log evidence times the seconds of a run, provided that they found
    /// the same one. One run's spread, and not that of the mean, leaves room for the bias of a logarithm.
    pub(super) fn by_variance(
        case: String,
        target: Target,
        runs: [Measurement; 2],
    ) -> Result<Self> {
        let both = |name| {
            Ok::<_, Box<dyn std::error::Error>>([runs[0].number(name)?, runs[1].number(name)?])
        };
        let means = both("log_evidence")?;
        let sds = both("log_evidence_sd")?;
        let seconds = both("seconds")?;
        if (means[0] - means[1]).abs() > 3.0 * sds[0].hypot(sds[1]) {
            return Err(format!("the log evidences are {means:?}, so the two programs do different work; check their models and data").into());
        }
        let [ours, baseline] = [0, 1].map(|side| 1e6 * sds[side].powi(2) * seconds[side]);
        Ok(Self { case, unit: "µs", ours, baseline, target, runs: runs.into() })
    }

    fn ratio(&self) -> f64 {
        match self.target {
            Target::Speedup(_) => self.baseline / self.ours,
            Target::Cost(_) | Target::Share(..) => self.ours / self.baseline,
        }
    }

    fn met(&self) -> bool {
        match self.target {
            Target::Speedup(least) => self.ratio() >= least,
            Target::Cost(most) => self.ratio() <= most,
            Target::Share(least, most) => (least..=most).contains(&self.ratio()),
        }
    }

    fn cells(&self) -> [String; 6] {
        [
            self.case.clone(),
            format!("{:.2} {}", self.ours, self.unit),
            format!("{:.2} {}", self.baseline, self.unit),
            format!("{:.2}", self.ratio()),
            self.target.to_string(),
            if self.met() { "yes" } else { "NO" }.into(),
        ]
    }

    fn json(&self) -> Value {
        json!({
            "case": self.case,
            "unit": self.unit,
            "ours": self.ours,
            "baseline": self.baseline,
            "ratio": self.ratio(),
            "target": self.target.to_string(),
            "met": self.met(),
            "runs": self.runs.iter().map(|run| &run.0).collect::<Vec<_>>(),
        })
    }
}

pub(super) struct Machine {
    processor: String,
    cores: NonZeroUsize,
    instruction_set: String,
}

impl Machine {
    pub(super) fn detect() -> Result<Self> {
        let description = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = description
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(':'))
            .map_or(std::env::consts::ARCH, |(_, name)| name.trim());
        // Our binary says which instructions it chose, which `SMC_SIMD` can lower.
        let probe = Program::ours()?.with("resample --particles 1").run()?;
        Ok(Self {
            processor: processor.into(),
            cores: std::thread::available_parallelism()?,
            instruction_set: probe.0["instruction_set"].as_str().unwrap_or("unknown").into(),
        })
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { processor, cores, instruction_set } = self;
        write!(formatter, "{processor}, {cores} cores, {instruction_set}")
    }
}

/// A Markdown table whose columns also line up in a terminal.
pub(super) fn table(name: &str, rows: &[Row]) -> String {
    let mut lines = vec![[name, "Ours", "Baseline", "Ratio", "Target", "Met"].map(String::from)];
    lines.extend(rows.iter().map(Row::cells));
    let widths: [usize; 6] = std::array::from_fn(|column| {
        lines.iter().map(|line| line[column].chars().count()).fold(0, usize::max)
    });
    lines.insert(1, widths.map(|width| "-".repeat(width)));
    let render = |line: &[String; 6]| {
        let cells = line.iter().zip(widths).map(|(cell, width)| format!("| {cell:width$} "));
        cells.collect::<String>() + "|"
    };
    lines.iter().map(render).collect::<Vec<_>>().join("\n")
}

pub(super) fn save(
    name: &str,
    machine: &Machine,
    rounds: NonZeroUsize,
    rows: &[Row],
) -> Result<()> {
    let record = json!({
        "comparison": name,
        "processor": machine.processor,
        "cores": machine.cores,
        "instruction_set": machine.instruction_set,
        "rounds": rounds,
        "rows": rows.iter().map(Row::json).collect::<Vec<_>>(),
    });
    let folder = shell::root().join(FOLDER);
    fs::create_dir_all(&folder)?;
    Ok(fs::write(folder.join(format!("{name}.json")), format!("{record:#}\n"))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_target_takes_the_ratio_in_its_own_direction() {
        let judge = |target| {
            let runs = [2.0, 8.0].map(|seconds| Measurement(json!({ "seconds": seconds })));
            let row = Row::timed(String::new(), 1, target, runs).unwrap();
            (row.ratio(), row.met())
        };
        assert_eq!(judge(Target::Speedup(3.0)), (4.0, true));
        assert_eq!(judge(Target::Speedup(5.0)), (4.0, false));
        assert_eq!(judge(Target::Cost(0.3)), (0.25, true));
        assert_eq!(judge(Target::Cost(0.2)), (0.25, false));
    }
}
