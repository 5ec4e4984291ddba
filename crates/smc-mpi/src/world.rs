//! All the processes that were started together.
//!
//! Every call begins with a roll call, in which each rank gives the size of its message or says that
//! it has stopped. A rank that fails on its own therefore meets the others at their next call,
//! whichever that is, and all end together with one message.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};
use mpi::{Count, Threading};
use smc_core::{Error, Ranks, Result};

/// In a roll call: the rank has ended, well or not.
const STOPPED: i64 = -1;
/// As much as Linux gives a main thread.
const MAIN_STACK: usize = 8 << 20;
const TOO_LARGE: &str = "a message between ranks is over 2 GB; use fewer particles";

/// The processes of an MPI job.
pub struct World {
    /// `None` once it has been left. The lock also keeps the calls to one thread at a time.
    universe: Mutex<Option<Universe>>,
    /// The thread that initialised MPI, which alone may finalise it.
    founder: ThreadId,
    /// What another thread has left for it to finalise.
    unfinalised: Mutex<Option<Universe>>,
    /// Tells that thread the exit status, while it waits in [`World::attend`].
    handover: Mutex<Option<Sender<u8>>>,
    place: (usize, usize),
    report: fn(&str),
    calls: AtomicU64,
    bytes: AtomicU64,
}

/// The counts and the offsets of parts with these lengths, unless MPI cannot address them.
fn layout(lengths: impl Iterator<Item = i64>) -> Option<(Vec<Count>, Vec<Count>, usize)> {
    let mut counts = Vec::new();
    let mut offsets = Vec::new();
    let mut total = 0 as Count;
    for length in lengths {
        counts.push(Count::try_from(length).ok()?);
        offsets.push(total);
        total = total.checked_add(length as Count)?;
    }
    Some((counts, offsets, total as usize))
}

fn split(mut bytes: &[u8], counts: &[Count]) -> Vec<Vec<u8>> {
    counts
        .iter()
        .map(|&count| bytes.split_off(..count as usize).unwrap_or_default().to_vec())
        .collect()
}

/// Never empty: Rust gives an empty buffer the address 1, which to Open MPI means MPI_IN_PLACE.
fn buffer(length: usize) -> Vec<u8> {
    vec![0; length + 1]
}

/// Everyone's bytes, given their lengths.
fn collect(own: &[u8], lengths: &[i64]) -> Option<Vec<Vec<u8>>> {
    let (counts, offsets, total) = layout(lengths.iter().copied())?;
    let mut all = buffer(total);
    SimpleCommunicator::world().all_gather_varcount_into(
        if own.is_empty() { &[0u8][..0] } else { own },
        &mut PartitionMut::new(&mut all[..], &counts[..], offsets),
    );
    Some(split(&all, &counts))
}

impl World {
    /// Joins the job, if a launcher started this process. If any rank fails, rank 0 calls `report`
    /// with the message of the lowest one that did.
    pub fn join(report: fn(&str)) -> Result<Option<Arc<Self>>> {
        let Some(launched) = crate::launched() else { return Ok(None) };
        let (universe, granted) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or_else(|| Error::Failed("MPI was started twice in one process".into()))?;
        if granted < Threading::Serialized {
            return Err(Error::Failed("this MPI library cannot be called from a second thread; use one that grants MPI_THREAD_SERIALIZED".into()));
        }
        let place = (universe.world().rank() as usize, universe.world().size() as usize);
        if place.1 != launched {
            return Err(Error::input(format!(
                "the launcher started {launched} processes, and MPI counts {}, so they would not share the work; build smc with the launcher's own MPI, or set SMC_MPI=off for independent jobs",
                place.1
            )));
        }
        Ok(Some(Arc::new(Self {
            universe: Mutex::new(Some(universe)),
            founder: thread::current().id(),
            unfinalised: Mutex::new(None),
            handover: Mutex::new(None),
            place,
            report,
            calls: 0.into(),
            bytes: 0.into(),
        })))
    }

    /// The collective calls so far, and the bytes that this rank has received from others in them.
    pub fn traffic(&self) -> (u64, u64) {
        (self.calls.load(Relaxed), self.bytes.load(Relaxed))
    }

    fn roll_call(&self, word: i64) -> Vec<i64> {
        let mut words = vec![0; self.place.1];
        SimpleCommunicator::world().all_gather_into(&word, &mut words[..]);
        words
    }

    /// After a roll call in which some rank had stopped: shares the reasons, and ends MPI.
    fn disband(
        &self,
        universe: &mut Option<Universe>,
        own: Result<(), (u8, &str)>,
        in_step: bool,
    ) -> u8 {
        let own = own
            .err()
            .map_or(Vec::new(), |(status, message)| [&[status], message.as_bytes()].concat());
        let reasons = collect(&own, &self.roll_call(own.len() as i64)).unwrap_or_default();
        let astray = (!in_step)
            .then_some((&1, &b"the ranks are out of step; give every rank the same arguments"[..]));
        let failure = reasons.iter().find_map(|reason| reason.split_first()).or(astray);
        if let (Some((_, message)), 0) = (failure, self.place.0) {
            (self.report)(&String::from_utf8_lossy(message));
        }
        let ended = universe.take();
        let status = failure.map_or(0, |(&status, _)| status);
        if thread::current().id() != self.founder {
            *self.unfinalised.lock().unwrap_or_else(PoisonError::into_inner) = ended;
        }
        status
    }

    /// Does this rank's `work` on another thread, and ends the process with the status that it returns.
    /// This thread, which must be the one that joined, stays free to finalise MPI wherever the work stops.
    pub fn attend(&self, work: impl FnOnce() -> u8 + Send) -> ! {
        let (sender, receiver) = channel();
        *self.handover.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);
        thread::scope(|scope| {
            let worker = thread::Builder::new().stack_size(MAIN_STACK);
            let started = worker.spawn_scoped(scope, || self.exit(work()));
            let status = match started {
                Ok(_) => receiver.recv().unwrap_or(1),
                Err(error) => self.leave(Err((1, &format!("cannot start a thread: {error}")))),
            };
            self.finalise(status)
        })
    }

    fn finalise(&self, status: u8) -> ! {
        drop(self.unfinalised.lock().unwrap_or_else(PoisonError::into_inner).take());
        std::process::exit(status.into())
    }

    /// Ends the process, through the thread that attends if there is one.
    fn exit(&self, status: u8) -> ! {
        let handover = self.handover.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if thread::current().id() == self.founder {
            self.finalise(status);
        }
        if handover.is_some_and(|sender| sender.send(status).is_ok()) {
            loop {
                thread::park();
            }
        }
        std::process::exit(status.into())
    }

    /// Ends this rank's part, well or with an exit status and a message. It waits for the others, and
    /// returns the status of the whole job. Nothing may be sent after it.
    pub fn leave(&self, result: Result<(), (u8, &str)>) -> u8 {
        let universe = &mut *self.universe.lock().unwrap_or_else(PoisonError::into_inner);
        if universe.is_none() {
            return result.err().map_or(0, |failure| failure.0);
        }
        let in_step = self.roll_call(STOPPED).iter().all(|&word| word == STOPPED);
        self.disband(universe, result, in_step)
    }

    /// Calls `work` with every rank's size, unless one has stopped. Then this process ends.
    fn call(&self, size: usize, work: impl FnOnce(&[i64]) -> Option<Vec<Vec<u8>>>) -> Vec<Vec<u8>> {
        let mut universe = self.universe.lock().unwrap_or_else(PoisonError::into_inner);
        let sizes = self.roll_call(size as i64);
        if sizes.contains(&STOPPED) {
            self.exit(self.disband(&mut universe, Ok(()), false));
        }
        let parcels = work(&sizes);
        drop(universe);
        let parcels = parcels.unwrap_or_else(|| self.fail(TOO_LARGE));
        let received = parcels.iter().map(Vec::len).sum::<usize>() - parcels[self.place.0].len();
        self.calls.fetch_add(1, Relaxed);
        self.bytes.fetch_add(received as u64, Relaxed);
        parcels
    }
}

impl Ranks for World {
    fn place(&self) -> (usize, usize) {
        self.place
    }

    fn gather(&self, own: &[u8]) -> Vec<Vec<u8>> {
        self.call(own.len(), |sizes| collect(own, sizes))
    }

    fn exchange(&self, parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let lengths: Vec<i64> = parcels.iter().map(|parcel| parcel.len() as i64).collect();
        let mut outgoing = parcels.concat();
        outgoing.extend(buffer(0));
        drop(parcels);
        self.call(outgoing.len(), |totals| {
            let world = SimpleCommunicator::world();
            let mut incoming = vec![0i64; lengths.len()];
            world.all_to_all_into(&lengths[..], &mut incoming[..]);
            let layouts = layout(lengths.iter().copied()).zip(layout(incoming.into_iter()));
            // Only so much traffic in all can overflow at some rank, and then all must hear of it.
            if layout(totals.iter().copied()).is_none()
                && self.roll_call(layouts.is_none().into()).contains(&1)
            {
                return None;
            }
            let ((sent, starts, _), (counts, offsets, total)) = layouts?;
            let mut all = buffer(total);
            world.all_to_all_varcount_into(
                &Partition::new(&outgoing[..], sent, starts),
                &mut PartitionMut::new(&mut all[..], &counts[..], offsets),
            );
            Some(split(&all, &counts))
        })
    }

    fn fail(&self, message: &str) -> ! {
        self.exit(self.leave(Err((1, message))))
    }
}
