//! Judging runs, and counting the verdicts.

use std::fmt;

use crate::case::Trial;

/// The stated errors beyond which an estimate is wrong.
const MOST_ERRORS: f64 = 5.0;
const MOST_SILENT: f64 = 0.005;
const MOST_ALARMS: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Right,
    RightButWarned,
    WrongAndWarned,
    WrongInSilence,
    Stopped,
}

impl Verdict {
    pub fn of(trial: &Trial) -> Self {
        let Ok(found) = &trial.result else { return Self::Stopped };
        let right = (found.estimate - found.exact).abs() <= MOST_ERRORS * found.error + found.slack;
        match (right, found.warnings.is_empty()) {
            (true, true) => Self::Right,
            (true, false) => Self::RightButWarned,
            (false, false) => Self::WrongAndWarned,
            (false, true) => Self::WrongInSilence,
        }
    }

    /// A run is sound if it is not spoiled and not wrong. It should then neither warn nor stop.
    fn is_false_alarm(self, spoiled: bool) -> bool {
        !spoiled && matches!(self, Self::RightButWarned | Self::Stopped)
    }

    pub fn is_fault(self, spoiled: bool) -> bool {
        self == Self::WrongInSilence || self.is_false_alarm(spoiled)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Right => "right",
            Self::RightButWarned => "right, but warned",
            Self::WrongAndWarned => "wrong, and warned",
            Self::WrongInSilence => "WRONG IN SILENCE",
            Self::Stopped => "stopped",
        })
    }
}

#[derive(Default)]
pub struct Tally {
    runs: usize,
    /// The runs that warned or stopped.
    flagged: usize,
    silent: usize,
    sound: usize,
    false_alarms: usize,
}

impl Tally {
    pub const HEADER: &str = "method/model                                  runs  warned or stopped  wrong in silence  sound  false alarms  seconds";

    pub fn add(&mut self, verdict: Verdict, spoiled: bool) {
        let wrong = matches!(verdict, Verdict::WrongAndWarned | Verdict::WrongInSilence);
        self.runs += 1;
        self.flagged += usize::from(!matches!(verdict, Verdict::Right | Verdict::WrongInSilence));
        self.silent += usize::from(verdict == Verdict::WrongInSilence);
        self.sound += usize::from(!spoiled && !wrong);
        self.false_alarms += usize::from(verdict.is_false_alarm(spoiled));
    }

    pub fn row(&self, name: &str, seconds: f64) -> String {
        let Self { runs, flagged, silent, sound, false_alarms } = self;
        format!("{name:44}{runs:6}{flagged:19}{silent:18}{sound:7}{false_alarms:14}{seconds:9.1}")
    }

    /// The share of runs that are wrong in silence, and that of sound runs that warn.
    fn shares(&self) -> [f64; 2] {
        [(self.silent, self.runs), (self.false_alarms, self.sound)]
            .map(|(part, whole)| part as f64 / whole.max(1) as f64)
    }

    pub fn passes(&self) -> bool {
        let [silent, alarms] = self.shares();
        silent < MOST_SILENT && alarms < MOST_ALARMS
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { runs, silent, sound, false_alarms, .. } = self;
        let [first, second] = self.shares().map(|share| 100.0 * share);
        writeln!(formatter, "wrong in silence: {silent} of {runs} runs ({first:.2}%)")?;
        write!(formatter, "false alarms: {false_alarms} of {sound} sound runs ({second:.2}%)")
    }
}
