//! The results of a run so far. A run is a function of its seed, so one that resumes goes through
//! the same motions and reads here what it has already computed.

use serde::{Deserialize, Serialize};
use smc_core::Result;
use smc_core::plugin::Options;

use crate::score::Score;
use crate::search::Search;

#[derive(Serialize, Deserialize, Default)]
struct Entry {
    scores: Vec<Score>,
    searches: Vec<Search>,
    /// The rounds that the searches have had.
    rounds: usize,
}

/// Work that goes in rounds, between which it can be saved.
#[derive(Clone, Copy)]
pub struct Stage {
    pub name: &'static str,
    pub rounds: usize,
    /// Whether a search carries a swarm from round to round.
    pub has_swarm: bool,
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

    /// Whether the next entry is there and `fits`. The release that saved it may have taken another
    /// way from here on, and then the rest is computed anew.
    fn recalls(&mut self, fits: impl FnOnce(&Entry) -> bool) -> bool {
        let is_known = self.entries.get(self.next).is_some_and(fits);
        if !is_known {
            self.entries.truncate(self.next);
        }
        is_known
    }

    /// The `count` scores that `work` gives for a fresh seed.
    pub fn scores(
        &mut self,
        count: usize,
        work: impl FnOnce(u64) -> Result<Vec<Score>>,
    ) -> Result<Vec<Score>> {
        if !self.recalls(|entry| entry.scores.len() == count) {
            self.entries.push(Entry { scores: work(self.seed())?, ..Entry::default() });
            self.save(false)?;
        }
        self.next += 1;
        Ok(self.entries[self.next - 1].scores.clone())
    }

    /// The searches after a stage's rounds of `work`, which gets a search, the round and a fresh seed.
    pub fn rounds(
        &mut self,
        Stage { name, rounds, has_swarm }: Stage,
        searches: Vec<Search>,
        work: impl Fn(&Search, usize, u64) -> Result<Search> + Sync,
    ) -> Result<Vec<Search>> {
        let fits = |entry: &Entry| {
            let is_swarming = has_swarm && entry.rounds < rounds;
            let is_same = |(saved, own): (&Search, &Search)| {
                saved.index == own.index && saved.swarm.is_empty() != is_swarming
            };
            entry.rounds <= rounds
                && entry.searches.len() == searches.len()
                && entry.searches.iter().zip(&searches).all(is_same)
        };
        if !self.recalls(fits) {
            self.entries.push(Entry { searches, ..Entry::default() });
        }
        let seed = self.seed();
        for round in self.entries[self.next].rounds..rounds {
            self.options.progress.report(name, round, rounds);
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
            journal.scores(count, work).unwrap()[0].value
        };
        assert_eq!([2, 3, 4].map(|count| ask(&mut journal, count, 1.0)), [1.0; 3]);
        journal.next = 0;
        assert_eq!([2, 5, 4].map(|count| ask(&mut journal, count, 2.0)), [1.0, 2.0, 2.0]);
    }

    #[test]
    fn a_stage_goes_on_from_its_own_kind_of_state_and_no_other() {
        let options = Options::new(1);
        // The rounds that a stage runs, after one with or without a swarm was stopped.
        let run = |(done, had_swarm): (usize, bool), (rounds, has_swarm)| {
            let mut journal = Journal::open(&options).unwrap();
            let swarm = vec![Vec::new(); usize::from(had_swarm)];
            let searches = vec![Search { swarm, ..Search::default() }];
            journal.entries.push(Entry { searches, rounds: done, ..Entry::default() });
            let work =
                |own: &Search, _, _| Ok(Search { failures: own.failures + 1, ..own.clone() });
            let stage = Stage { name: "", rounds, has_swarm };
            journal.rounds(stage, vec![Search::default()], work).unwrap()[0].failures
        };
        assert_eq!(run((2, true), (9, true)), 7);
        assert_eq!(run((9, false), (9, true)), 0);
        assert_eq!(run((2, false), (3, false)), 1);
        assert_eq!(run((3, false), (9, true)), 9);
        for stopped in [(2, true), (3, true), (9, false)] {
            assert_eq!(run(stopped, (3, false)), 3);
        }
    }
}
