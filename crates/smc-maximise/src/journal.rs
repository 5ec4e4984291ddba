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

    /// What `work` gives for a fresh seed.
    pub fn scores(&mut self, work: impl FnOnce(u64) -> Result<Vec<Score>>) -> Result<Vec<Score>> {
        if self.next == self.entries.len() {
            self.entries.push(Entry { scores: work(self.seed())?, ..Entry::default() });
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
        if self.next == self.entries.len() {
            self.entries.push(Entry { searches, ..Entry::default() });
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
