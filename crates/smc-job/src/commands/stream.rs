//! Filtering rows as they arrive.

use std::cell::OnceCell;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use smc_core::{Error, Warning};
use smc_io::{RowStream, Source};

use crate::output::evidence;
use crate::setup::Recipe;
use crate::{BadRows, Context, Job, Live};

/// What a stream yields: one header, and then a row for each step.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Line<'a> {
    /// The names of a row's numbers; for a filter, [`Live::names`].
    Header(&'a [String]),
    /// A step's time as the data spells it, and its numbers.
    Row(&'a str, &'a [f64]),
}

pub type Each<'a> = &'a mut dyn FnMut(Line) -> ControlFlow<()>;

/// The filter, which a timer saves while the reader waits.
struct Shared {
    live: Live,
    saved_at: Instant,
    has_news: bool,
    has_failed_to_save: bool,
}

impl Shared {
    /// A failure is told once, and the stream goes on: the next save may succeed.
    fn save_if_due(&mut self, context: &Context) {
        if context.checkpoint.is_none()
            || !self.has_news
            || self.saved_at.elapsed().as_secs_f64() < context.checkpoint_every
        {
            return;
        }
        let saved = self.live.save();
        self.saved_at = Instant::now();
        self.has_news = saved.is_err();
        if let (Err(error), false) =
            (&saved, std::mem::replace(&mut self.has_failed_to_save, saved.is_err()))
        {
            context.observer.warning(&Warning::new(
                "not-saved",
                format!("{error}. The stream goes on, and will try again"),
            ));
        }
    }
}

fn locked(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives the filter every row that it has not seen, until they end or `each` breaks.
fn pump(
    context: &Context,
    rows: &mut RowStream,
    shared: &Mutex<Shared>,
    skips: bool,
    each: Each,
) -> Result<(), crate::Error> {
    let observer = context.observer;
    let mut has_told = false;
    let mut tell_passed = |count: usize| {
        if count > 0 && !std::mem::replace(&mut has_told, true) {
            context.note(&format!("passed over {count} rows that the checkpoint had already seen"));
        }
    };
    let mut skipped = 0;
    let mut skip = |error: &dyn std::fmt::Display| {
        skipped += 1;
        observer.warning(&Warning::new(
            "row-skipped",
            context.spelling.spell(&format!("a row was skipped: {error}")),
        ));
    };
    while !observer.is_cancelled() {
        let row = match rows.next_row() {
            Ok(Some(row)) => row,
            Ok(None) => break,
            Err(_) if observer.is_cancelled() => break,
            Err(error) => {
                if !skips || rows.is_broken() {
                    return Err(error.into());
                }
                skip(&error);
                continue;
            }
        };
        let mut shared = locked(shared);
        let flow = match shared.live.take(&row.step, row.label, row.values) {
            Ok(numbers) => each(Line::Row(row.label, numbers)),
            Err(error) => {
                let is_of_row = matches!(
                    error,
                    Error::Observation { .. }
                        | Error::ZeroLikelihood { .. }
                        | Error::Unexplained { .. }
                );
                let error =
                    crate::Error::from(error).located(|_| Some((row.label, Some(row.line))));
                rows.undo();
                if !(skips && is_of_row) || shared.live.is_spoilt() {
                    return Err(error);
                }
                skip(&error);
                continue;
            }
        };
        tell_passed(rows.passed_over());
        shared.live.progress.bookmark.clone_from(rows.bookmark());
        shared.has_news = true;
        shared.live.new_warnings().iter().for_each(|warning| observer.warning(warning));
        if flow.is_break() {
            break;
        }
        shared.save_if_due(context);
    }
    tell_passed(rows.passed_over());
    if skipped > 0 {
        context.note(&format!("{skipped} rows were skipped in all"));
    }
    Ok(())
}

/// Filters the job's data, from its checkpoint if it has one. Unless it `saves`, that is left as it is.
pub fn filtered(
    context: &Context,
    job: Job,
    saves: bool,
    each: Each,
) -> Result<Live, crate::Error> {
    let data = job.data.clone().ok_or_else(|| Error::input("there is no data to stream"))?;
    let skips = job.bad_rows == Some(BadRows::Skip);
    let stop = Arc::new(AtomicBool::new(false));
    let source = OnceCell::new();
    let is_regular = data.content.is_some() || data.is_file() && data.path.is_file();
    let open = |recipe: &Recipe| {
        let own = data.source(&context.team, false)?;
        let source = source.get_or_init(|| {
            if is_regular { own } else { Source::Interruptible(own.into(), stop.clone()) }
        });
        let rows = recipe.with_needs(|needs| RowStream::open(source, &data.read, needs))?;
        let width = rows.width();
        let dates = rows.dates();
        Ok((rows, width, dates))
    };
    let (mut rows, live) = Live::start(context, job, saves, open)?;
    let _span = super::span(context, &mut live.job().clone());
    let observer = context.observer;
    observer.begin()?;
    let mut doubts = rows.warnings().to_vec();
    if live.progress.bookmark != Default::default() {
        rows.go_on_from(live.progress.bookmark.clone(), !is_regular);
        let message = "the rows have no times, so all are taken for new ones; if old ones may come again, give them a time column";
        doubts.extend(
            (!is_regular && !rows.is_timed()).then(|| Warning::new("untimed-rows", message)),
        );
    }
    doubts.iter().for_each(|own| {
        observer.warning(&Warning::new(&own.code, context.spelling.spell(&own.message)))
    });
    if skips {
        rows.forgive();
    }
    if each(Line::Header(live.names())).is_break() {
        return Ok(live);
    }
    let shared = Mutex::new(Shared {
        live,
        saved_at: Instant::now(),
        has_news: false,
        has_failed_to_save: false,
    });
    let (alive, ended) = mpsc::channel::<()>();
    let pumped = std::thread::scope(|scope| {
        let shared = &shared;
        let watch = move || {
            while ended.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
                stop.fetch_or(observer.is_cancelled(), Relaxed);
                locked(shared).save_if_due(context);
            }
        };
        let _alive = alive;
        std::thread::Builder::new()
            .spawn_scoped(scope, watch)
            .map_err(|error| Error::Failed(format!("cannot start the stream's timer: {error}")))?;
        pump(context, &mut rows, shared, skips, each)
    });
    let mut live = shared.into_inner().unwrap_or_else(PoisonError::into_inner).live;
    live.progress.bookmark.clone_from(rows.bookmark());
    let saved = live.save();
    let place = context.checkpoint.as_ref().filter(|_| saves && saved.is_ok() && !live.is_spoilt());
    let kept = place.map(|path| {
        format!(
            "the rows so far are saved in {}, and the same command goes on from there",
            path.display()
        )
    });
    if let Err(error) = pumped {
        kept.into_iter()
            .chain(saved.err().map(|own| own.to_string()))
            .for_each(|text| context.note(&text));
        return Err(error);
    }
    saved?;
    if observer.is_cancelled() {
        return Err(crate::Error::cancelled(
            kept.map_or("cancelled".into(), |text| format!("interrupted; {text}")),
        ));
    }
    rows.notes().iter().for_each(|note| context.note(note));
    Ok(live)
}

pub fn run(context: &Context, job: Job, each: Each) -> Result<(), crate::Error> {
    if job.command == crate::Verb::Simulate {
        return Ok(super::simulate::stream(context, job, each)?);
    }
    let live = filtered(context, job, true, each)?;
    evidence(&live.outcome())
        .inspect(|value| context.observer.status(&format!("log-likelihood {value}")));
    Ok(())
}
