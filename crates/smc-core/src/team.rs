//! Several processes that run the same job.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

/// The most bytes of a file that are on their way between two processes at a time.
const PIECE: usize = 1 << 20;

/// How processes pass bytes to each other. Every rank makes the same calls in the same order, from
/// one thread at a time. A call that cannot complete ends the whole job.
pub trait Ranks: Send + Sync {
    /// This process's number from 0, and the number of processes.
    fn place(&self) -> (usize, usize);

    /// Every rank's bytes, in order of rank.
    fn gather(&self, own: &[u8]) -> Vec<Vec<u8>>;

    /// Sends a parcel to each rank, and returns the one that each sent here.
    fn exchange(&self, parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>>;

    /// Ends the whole job with this message.
    fn fail(&self, message: &str) -> !;
}

/// The processes of a run: by default, this one alone.
///
/// All of them run the same code on the same data, and share out only the costly work. Every
/// method that returns others' results must be called by all of them.
#[derive(Clone, Default)]
pub struct Team(Option<Arc<dyn Ranks>>);

impl Team {
    /// The team of these ranks.
    pub fn of(ranks: Arc<dyn Ranks>) -> Self {
        Self(Some(ranks).filter(|ranks| ranks.place().1 > 1))
    }

    /// This process's number from 0, and the number of processes.
    pub fn place(&self) -> (usize, usize) {
        self.0.as_ref().map_or((0, 1), |ranks| ranks.place())
    }

    /// Whether there is only this process.
    #[inline]
    pub fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// Whether this is the process that reads, prints and writes.
    pub fn is_first(&self) -> bool {
        self.place().0 == 0
    }

    /// Which of so many pieces of work are this process's own.
    pub fn share(&self, pieces: usize) -> Range<usize> {
        self.share_of(self.place().0, pieces)
    }

    pub(crate) fn share_of(&self, rank: usize, pieces: usize) -> Range<usize> {
        let count = self.place().1;
        (pieces * rank).div_ceil(count)..(pieces * (rank + 1)).div_ceil(count)
    }

    /// Every process's value, in order of rank.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, own: T) -> Vec<T> {
        let Some(ranks) = &self.0 else { return vec![own] };
        ranks.gather(&encode(&**ranks, &own)).iter().map(|bytes| decode(&**ranks, bytes)).collect()
    }

    /// Every process's values, laid end to end.
    pub fn join<T: Serialize + DeserializeOwned>(&self, own: Vec<T>) -> Vec<T> {
        if self.is_alone() { own } else { self.gather(own).into_iter().flatten().collect() }
    }

    /// What `work` gives in the first process, which alone does it. The others never hear of an
    /// error: they wait until the first ends the job.
    pub fn on_first<T: Serialize + DeserializeOwned>(
        &self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let own = self.is_first().then(work).transpose()?;
        self.gather(own)
            .swap_remove(0)
            .ok_or_else(|| crate::Error::Failed("the first rank sent nothing".into()))
    }

    /// `work` for each index below `count`, shared among the processes and their threads. It fails
    /// with this process's first error in order.
    pub fn each<T: Serialize + DeserializeOwned + Send>(
        &self,
        count: usize,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let own: Vec<Result<T>> = self.share(count).into_par_iter().map(&work).collect();
        Ok(self.join(own.into_iter().collect::<Result<_>>()?))
    }

    /// Writes every process's bytes, in order of rank, to the first one's `sink`. As with
    /// [`Team::on_first`], the others never hear of an error.
    pub fn gather_into(&self, own: &[u8], sink: &mut dyn Write) -> io::Result<()> {
        // The others are served even after a failure, so that none is left waiting.
        let mut written = if self.is_first() { sink.write_all(own) } else { Ok(()) };
        let mut pieces = own.chunks(PIECE);
        for (sender, count) in self.gather(pieces.len()).into_iter().enumerate().skip(1) {
            for _ in 0..count {
                let piece = (sender == self.place().0).then(|| pieces.next()).flatten();
                let bytes = self.pass((sender, 0), piece.unwrap_or_default().to_vec());
                written = written.and_then(|()| sink.write_all(&bytes));
            }
        }
        written
    }

    /// Gives each process the bytes that it `wants` of the first one's `source`.
    pub fn scatter_from(
        &self,
        wants: Range<u64>,
        mut source: Option<impl Read + Seek>,
    ) -> io::Result<Vec<u8>> {
        let mut own = Vec::new();
        for (receiver, wanted) in self.gather(wants).into_iter().enumerate() {
            for start in wanted.clone().step_by(PIECE) {
                let mut piece = Vec::new();
                if let Some(source) = &mut source {
                    piece.resize((wanted.end - start).min(PIECE as u64) as usize, 0);
                    source.seek(SeekFrom::Start(start))?;
                    source.read_exact(&mut piece)?;
                }
                own.extend(if receiver == 0 { piece } else { self.pass((0, receiver), piece) });
            }
        }
        Ok(own)
    }

    /// Passes bytes between two processes. The others give none and get none.
    fn pass(&self, (sender, receiver): (usize, usize), bytes: Vec<u8>) -> Vec<u8> {
        let Some(ranks) = &self.0 else { return bytes };
        let mut parcels = vec![Vec::new(); self.place().1];
        parcels[receiver] = bytes;
        ranks.exchange(parcels).swap_remove(sender)
    }

    pub(crate) fn exchange<T: Serialize + DeserializeOwned>(&self, parcels: Vec<T>) -> Vec<T> {
        let Some(ranks) = &self.0 else { return parcels };
        let parcels = parcels.into_iter().map(|parcel| encode(&**ranks, &parcel)).collect();
        ranks.exchange(parcels).iter().map(|bytes| decode(&**ranks, bytes)).collect()
    }

    /// Ends the job on an error that only a team can meet.
    pub(crate) fn insist<T: Default>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| {
            self.0.as_ref().map_or_else(T::default, |ranks| ranks.fail(&error.to_string()))
        })
    }
}

fn encode(ranks: &dyn Ranks, value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value)
        .unwrap_or_else(|error| ranks.fail(&format!("cannot encode a message: {error}")))
}

fn decode<T: DeserializeOwned>(ranks: &dyn Ranks, bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).unwrap_or_else(|_| ranks.fail("the ranks are out of step; start the same build of smc, with the same arguments, on machines of one kind"))
}
