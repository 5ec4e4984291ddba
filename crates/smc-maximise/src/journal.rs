//! The results of a run so far. A run is a function of its seed, so one that resumes goes through
//! the same motions and reads here what it has already computed.

use serde::{Deserialize, Serialize};
use smc_core::Result;
use smc_core::plugin::Options;

use crate::score::Score;
use crate::search::Search;

#[derive(Serialize, Deserialize, Default)]
struct Entry {
    /// What was computed, and how much of it.
    label: String,
    scores: Vec<Score>,
    searches: Vec<Search>,
    /// The rounds that the searches have had.
    rounds: usize,
}

pub struct Journal<'a> {
    options: &'a Options<'a>,
    entries: Vec<Entry>,
    next: usize,
}

impl<'a> Journal<'a> {
    pub fn open(options: &'a Options<'a>) -> Result<Self> {
        Ok(Self { options, entries: options.resumed()?.unwrap_or_default(), next: 0 })
    }

    pub fn save(&self, is_last: bool) -> Result<()> {
        self.options.keep(is_last, || &self.entries)
    }

    /// A seed that no other entry has.
    fn seed(&self) -> u64 {
        smc_core::Purpose::new("part of a search").seed(self.options.seed, self.next as u64)
    }

    /// Whether the next entry is there, with this label. The release that saved it may have taken another
    /// way from here on, and then the rest is computed anew.
    fn recalls(&mut self, label: &str) -> bool {
        let is_known = self.entries.get(self.next).is_some_and(|entry| entry.label == label);
        if !is_known {
            self.entries.truncate(self.next);
        }
        is_known
    }

    /// The `count` scores, each of so many `repeats`, that `work` gives for a fresh seed.
    pub fn scores(
        &mut self,
        (count, repeats): (usize, usize),
        work: impl FnOnce(u64) -> Result<Vec<Score>>,
    ) -> Result<Vec<Score>> {
        let label = format!("{count} × {repeats} scores");
        if !self.recalls(&label) {
            self.entries.push(Entry { label, scores: work(self.seed())?, ..Entry::default() });
            self.save(false)?;
        }
        self.next += 1;
        Ok(self.entries[self.next - 1].scores.clone())
    }

    /// The searches after so many rounds of `work`, which gets a search, the round and a fresh seed.
    pub fn rounds(
        &mut self,
        (stage, rounds): (&'static str, usize),
        searches: Vec<Search>,
        work: impl Fn(&Search, usize, u64) -> Result<Search> + Sync,
    ) -> Result<Vec<Search>> {
        let indices: Vec<usize> = searches.iter().map(|own| own.index).collect();
        let label = format!("{stage}: {rounds} rounds of {indices:?}");
        if !self.recalls(&label) {
            self.entries.push(Entry { label, searches, ..Entry::default() });
        }
        let seed = self.seed();
        for round in self.entries[self.next].rounds..rounds {
            self.options.progress.report(stage, round, rounds);
            let entry = &mut self.entries[self.next];
            let searches = &entry.searches;
            entry.searches = self.options.team.each(searches.len(), |index| {
                let key = (round * searches.len() + index) as u64;
                work(&searches[index], round, smc_core::Purpose::new("round").seed(seed, key))
            })?;
            entry.rounds += 1;
            self.save(false)?;
        }
        self.next += 1;
        Ok(self.entries[self.next - 1].searches.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_that_takes_another_way_keeps_only_what_came_before() {
        let options = Options::new(1);
        let mut journal = Journal::open(&options).unwrap();
        let ask = |journal: &mut Journal, count: usize, value: f64| {
            let work = |_| Ok(vec![Score { value, variance: 0.0 }; count]);
            journal.scores((count, 1), work).unwrap()[0].value
        };
        assert_eq!([2, 3, 4].map(|count| ask(&mut journal, count, 1.0)), [1.0; 3]);
        journal.next = 0;
        assert_eq!([2, 5, 4].map(|count| ask(&mut journal, count, 2.0)), [1.0, 2.0, 2.0]);
        let mut climb = |stage: &'static str, failures: usize| {
            journal.next = 1;
            let work = |search: &Search, _, _| Ok(Search { failures, ..search.clone() });
            journal.rounds((stage, 3), vec![Search::default()], work).unwrap()[0].failures
        };
        assert_eq!([climb("one way", 1), climb("one way", 2), climb("another", 3)], [1, 1, 3]);
    }
}
