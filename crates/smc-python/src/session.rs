//! Running Rust on other threads, while the caller's thread stays Python's.
//!
//! The caller's thread waits without the GIL. It looks for Ctrl-C, draws the progress, and runs the
//! user's functions, which therefore see their own thread, context and debugger.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use rayon::ThreadPool;
use smc_core::{Error, Result, Warning};
use smc_job::Observer;

use crate::errors::raised;

/// The time between two looks for a signal.
const TICK: Duration = Duration::from_millis(50);
/// A reply often comes sooner than a sleeping thread would wake.
const SPIN: Duration = Duration::from_micros(150);

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn receive<T>(receiver: &Receiver<T>) -> Result<T, RecvTimeoutError> {
    static HAS_SPARE_CORE: LazyLock<bool> =
        LazyLock::new(|| std::thread::available_parallelism().is_ok_and(|count| count.get() > 1));
    let start = Instant::now();
    while *HAS_SPARE_CORE && start.elapsed() < SPIN {
        if let Ok(message) = receiver.try_recv() {
            return Ok(message);
        }
        std::hint::spin_loop();
    }
    receiver.recv_timeout(TICK)
}

enum Message {
    Call(Box<dyn FnOnce(Python) -> PyResult<()> + Send>),
    Done,
}

/// Idle pools, each with its process and the size that was asked for. Only a thread that holds the
/// GIL locks them, so none does at a fork.
static POOLS: Mutex<Vec<((u32, usize), ThreadPool)>> = Mutex::new(Vec::new());

/// A pool for one job alone, so that a user's function can start another.
fn take_pool(_: Python, key: (u32, usize)) -> Result<ThreadPool> {
    let mut pools = locked(&POOLS);
    // The threads of a parent's pool do not exist after a fork, so it cannot even be dropped.
    pools.extract_if(.., |(own, _)| own.0 != key.0).for_each(std::mem::forget);
    match pools.iter().position(|(own, _)| *own == key) {
        Some(place) => Ok(pools.swap_remove(place).1),
        None => {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(key.1).stack_size(8 << 20);
            pool.build().map_err(|error| {
                Error::input(format!("cannot start the threads: {error}; lower `threads`"))
            })
        }
    }
}

/// What a running job tells, and whether it should stop.
#[derive(Default)]
pub struct Monitor {
    is_cancelled: AtomicBool,
    progress: Mutex<Option<(&'static str, usize, usize)>>,
    notes: Mutex<Vec<(String, String)>>,
}

impl Observer for Monitor {
    fn progress(&self, stage: &'static str, done: usize, total: usize) {
        *locked(&self.progress) = Some((stage, done, total));
    }

    fn note(&self, text: &str) {
        locked(&self.notes).push(("note".into(), text.into()));
    }

    fn warning(&self, warning: &Warning) {
        locked(&self.notes).push((warning.code.clone(), warning.message.clone()));
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }
}

/// The way from a model in Rust to the thread that waits for it. Cloning shares it.
#[derive(Clone, Default)]
pub struct Session {
    caller: Arc<Mutex<Option<Sender<Message>>>>,
    /// 0 stands for all the cores.
    pub threads: usize,
    /// Whether an interrupted job is worth waiting for, because it saves itself.
    pub saves: bool,
}

impl Session {
    /// Has the waiting thread call Python. An exception there goes straight to the user, so this error
    /// only serves to end the job.
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        let ended = || Error::Failed("the call from Python has ended".into());
        let (reply, replies) = mpsc::channel();
        let call = Box::new(move |py: Python| work(py).map(|value| drop(reply.send(value))));
        let caller = locked(&self.caller).clone().ok_or_else(ended)?;
        caller.send(Message::Call(call)).map_err(|_| ended())?;
        receive(&replies).or_else(|_| replies.recv()).map_err(|_| ended())
    }

    /// Does some work on a pool. `watcher` is the package's `Watcher`, which hears of it.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python,
        watcher: Option<&Bound<PyAny>>,
        work: impl FnOnce(&Monitor) -> Result<T, smc_job::Error> + Send + 'static,
    ) -> PyResult<T> {
        let key = (std::process::id(), self.threads);
        let pool = take_pool(py, key).map_err(|error| raised(py, error.into()))?;
        let (sender, messages) = mpsc::channel();
        let (finish, finished) = mpsc::channel();
        let monitor = Arc::new(Monitor::default());
        *locked(&self.caller) = Some(sender.clone());
        let own = Arc::clone(&monitor);
        pool.spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(|| work(&own))).unwrap_or_else(|payload| {
                let text = payload.downcast_ref::<String>().map(String::as_str);
                let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or_default();
                Err(Error::Failed(format!("a fault in smc itself: {text}; please report it"))
                    .into())
            });
            drop(finish.send(result));
            drop(sender.send(Message::Done));
        });

        let messages = Mutex::new(messages);
        let served = serve(py, &messages, &monitor, watcher);
        *locked(&self.caller) = None;
        if let Err(exception) = served {
            monitor.is_cancelled.store(true, Relaxed);
            if self.saves && exception.is_instance_of::<pyo3::exceptions::PyKeyboardInterrupt>(py) {
                wait_for_save(py, &messages)?;
            }
            // The job ends at its next report of progress, and its threads with it.
            return Err(exception);
        }
        locked(&POOLS).push((key, pool));
        if let Some(watcher) = watcher {
            let notes = std::mem::take(&mut *locked(&monitor.notes));
            notes.into_iter().try_for_each(|note| watcher.call_method1("note", note).map(drop))?;
        }
        let lost = |_| Err(Error::Failed("the job left no result".into()).into());
        finished.try_recv().unwrap_or_else(lost).map_err(|error| raised(py, error))
    }
}

/// Answers the job's calls until it is done, or until Python raises an exception.
fn serve(
    py: Python,
    messages: &Mutex<Receiver<Message>>,
    monitor: &Monitor,
    watcher: Option<&Bound<PyAny>>,
) -> PyResult<()> {
    let mut ticked = Instant::now();
    loop {
        match py.detach(|| receive(&locked(messages))) {
            Ok(Message::Call(call)) => call(py)?,
            Err(RecvTimeoutError::Timeout) => {}
            _ => return Ok(()),
        }
        if ticked.elapsed() >= TICK {
            ticked = Instant::now();
            py.check_signals()?;
            let place = locked(&monitor.progress).unwrap_or(("running", 0, 0));
            watcher.map(|watcher| watcher.call_method1("progress", place)).transpose()?;
        }
    }
}

/// A second Ctrl-C ends the wait. A job that needs Python again gets no answer, and so fails with its
/// last save intact.
fn wait_for_save(py: Python, messages: &Mutex<Receiver<Message>>) -> PyResult<()> {
    loop {
        match py.detach(|| receive(&locked(messages))) {
            Ok(Message::Call(_)) | Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            _ => return Ok(()),
        }
    }
}
