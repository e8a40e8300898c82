use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rand::SeedableRng;

use crate::{Error, Result};

const WATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Work below this many units, of about a nanosecond each, is done before a thread has started.
const WORTH_A_THREAD: u64 = 200_000;
/// Tree walks recurse, to the depth limit of a tree at most.
const STACK_BYTES: usize = 16 << 20;

/// The source of every random choice. It gives the same numbers on every platform.
pub type Random = rand_chacha::ChaCha8Rng;

type Watcher = dyn Fn(f64) -> ControlFlow<()> + Send + Sync;

/// How long work is done: on how many threads, from which seed, and watched by whom.
///
/// Threads live for one call, so there is no pool to rebuild after `fork`.
/// Results never depend on their number.
#[derive(Clone, Default)]
pub struct Run {
    threads: Option<usize>,
    seed: u64,
    watcher: Option<Arc<Watcher>>,
    /// Shared by stages, so that many short calls are watched as one long one is.
    last_watched: Arc<Mutex<Option<Instant>>>,
}

impl Run {
    /// Uses at most `threads` threads. The default is `OMP_NUM_THREADS` if set, else every core.
    #[must_use]
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: Some(threads.max(1)), ..self }
    }

    /// Seeds every random choice. The default is 0.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Calls `watcher` with the share of work done, about 20 times a second, on the calling thread only.
    /// If it breaks, the call ends with [`Error::Cancelled`].
    #[must_use]
    pub fn with_watcher(self, watcher: impl Fn(f64) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { watcher: Some(Arc::new(watcher)), ..self }
    }

    /// The most threads that a call may use.
    pub fn threads(&self) -> usize {
        static DEFAULT: OnceLock<usize> = OnceLock::new();
        // Process pools and cluster schedulers set this variable to keep workers off each other's cores.
        let granted = || std::env::var("OMP_NUM_THREADS").ok()?.parse().ok().filter(|&count| count > 0);
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        self.threads.unwrap_or_else(|| *DEFAULT.get_or_init(|| granted().unwrap_or_else(cores)))
    }

    /// The seed of every random choice.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The random numbers for task `index` of `purpose`. They depend on nothing else but the seed, and share no
    /// stream with a user's generator that has the same seed.
    pub fn rng(&self, purpose: &str, index: usize) -> Random {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&self.seed.to_le_bytes());
        key[8..].iter_mut().zip(purpose.bytes()).for_each(|(slot, byte)| *slot = byte);
        let mut rng = Random::from_seed(key);
        rng.set_stream(index as u64);
        rng
    }

    /// A run for the part of the work between two shares of the whole.
    #[must_use]
    pub fn stage(&self, from: f64, to: f64) -> Self {
        let watcher = self
            .watcher
            .clone()
            .map(|watcher| Arc::new(move |done: f64| watcher(from + done * (to - from))) as Arc<Watcher>);
        Self { watcher, ..self.clone() }
    }

    /// Does `work` on this thread. It advances its [`Meter`] by `total` in all.
    ///
    /// # Errors
    /// That of `work`, or [`Error::Cancelled`].
    pub fn alone<R>(&self, total: u64, work: impl FnOnce(&Meter<'_>) -> Result<R>) -> Result<R> {
        work(&Meter::new(
            &Shared { total, done: AtomicU64::new(0), stopped: Arc::default() },
            self.watcher.as_deref(),
            &self.last_watched,
        ))
    }

    /// Gives the watcher a chance to report, and to stop the work.
    ///
    /// # Errors
    /// [`Error::Cancelled`].
    pub fn checkpoint(&self) -> Result<()> {
        self.alone(1, |meter| meter.advance(0))
    }

    /// The result of each task, in order. Each takes roughly `cost` nanoseconds, and advances its meter by zero.
    ///
    /// # Errors
    /// The error of the earliest task that failed, or [`Error::Cancelled`].
    pub fn map<T: Send, R: Send>(
        &self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        cost: u64,
        work: impl Fn(T, &Meter<'_>) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let mut results = Vec::with_capacity(tasks.len());
        let total = cost.saturating_mul(tasks.len() as u64);
        self.fold(
            tasks,
            total,
            |task, meter| work(task, meter).and_then(|result| meter.advance(cost).map(|()| result)),
            |result| results.push(result),
        )?;
        Ok(results)
    }

    /// A run for use inside task `index` of this one: one thread, a seed of its own, and it stops when `meter` does.
    #[must_use]
    pub fn inside(&self, meter: &Meter<'_>, index: usize) -> Self {
        let stopped = meter.shared.stopped.clone();
        let watcher = meter.watcher.and(self.watcher.clone());
        let share = meter.share();
        let relay = move |_| {
            if watcher.as_ref().is_some_and(|watcher| watcher(share).is_break()) {
                stopped.store(true, Relaxed);
            }
            if stopped.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        Self::default()
            .with_threads(1)
            .with_seed(rand::Rng::next_u64(&mut self.rng("inside", index)))
            .with_watcher(relay)
    }

    /// Does every task, sharing them among the threads. Together the tasks advance their [`Meter`] by
    /// `total` units of very roughly a nanosecond each.
    ///
    /// # Errors
    /// The error of the earliest task that failed, or [`Error::Cancelled`].
    pub fn each<T: Send>(
        &self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        total: u64,
        work: impl Fn(T, &Meter<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let helpers =
            if total < WORTH_A_THREAD { 0 } else { self.threads().min(tasks.len()).saturating_sub(1) };
        let shared = Shared { total, done: AtomicU64::new(0), stopped: Arc::default() };
        let queue = Mutex::new(tasks.enumerate());
        let failure = Mutex::new(None::<(usize, Error)>);
        let drain = |meter: &Meter<'_>| {
            while !shared.stopped.load(Relaxed) && lock(&failure).is_none() {
                let Some((index, task)) = lock(&queue).next() else { break };
                if let Err(error) = work(task, meter) {
                    let mut earliest = lock(&failure);
                    if earliest.as_ref().is_none_or(|(other, _)| index < *other) {
                        *earliest = Some((index, error));
                    }
                }
            }
        };
        let meter = Meter::new(&shared, self.watcher.as_deref(), &self.last_watched);
        if helpers == 0 {
            drain(&meter);
        } else {
            let caller = thread::current();
            let busy = AtomicUsize::new(0);
            thread::scope(|scope| {
                for _ in 0..helpers {
                    let shift = Shift::start(&busy, &caller);
                    // If the system grants no thread, the others do its share.
                    let _ = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
                        let _shift = shift;
                        drain(&Meter::new(&shared, None, &self.last_watched));
                    });
                }
                drain(&meter);
                while busy.load(Relaxed) > 0 && meter.advance(0).is_ok() {
                    thread::park_timeout(WATCH_INTERVAL);
                }
            });
        }
        match lock(&failure).take() {
            Some((_, error)) => Err(error),
            None if shared.stopped.load(Relaxed) => Err(Error::Cancelled),
            None => Ok(()),
        }
    }

    /// Like [`each`](Self::each), but hands each task's result to `fold`, in the order of the tasks.
    ///
    /// # Errors
    /// The error of the earliest task that failed, or [`Error::Cancelled`].
    pub fn fold<T: Send, R: Send>(
        &self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        total: u64,
        work: impl Fn(T, &Meter<'_>) -> Result<R> + Sync,
        fold: impl FnMut(R) + Send,
    ) -> Result<()> {
        let state = Mutex::new((0, BTreeMap::new(), fold));
        self.each(tasks.enumerate(), total, |(index, task), meter| {
            let result = work(task, meter)?;
            let (next, waiting, fold) = &mut *lock(&state);
            waiting.insert(index, result);
            while let Some(result) = waiting.remove(next) {
                fold(result);
                *next += 1;
            }
            Ok(())
        })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Counts a helper as busy until dropped, which also happens if it panics or never starts.
struct Shift<'a> {
    busy: &'a AtomicUsize,
    caller: &'a thread::Thread,
}

impl<'a> Shift<'a> {
    fn start(busy: &'a AtomicUsize, caller: &'a thread::Thread) -> Self {
        busy.fetch_add(1, Relaxed);
        Self { busy, caller }
    }
}

impl Drop for Shift<'_> {
    fn drop(&mut self) {
        self.busy.fetch_sub(1, Relaxed);
        self.caller.unpark();
    }
}

struct Shared {
    total: u64,
    done: AtomicU64,
    stopped: Arc<AtomicBool>,
}

/// A task's line to its [`Run`]: it reports progress, and learns when to stop.
pub struct Meter<'a> {
    shared: &'a Shared,
    watcher: Option<&'a Watcher>,
    last_watched: &'a Mutex<Option<Instant>>,
}

impl<'a> Meter<'a> {
    fn new(
        shared: &'a Shared,
        watcher: Option<&'a Watcher>,
        last_watched: &'a Mutex<Option<Instant>>,
    ) -> Self {
        Self { shared, watcher, last_watched }
    }

    fn share(&self) -> f64 {
        (self.shared.done.load(Relaxed) as f64 / self.shared.total.max(1) as f64).min(1.0)
    }

    /// Reports `units` of work as done. Call it at least every few milliseconds.
    ///
    /// # Errors
    /// [`Error::Cancelled`], once the watcher has asked to stop.
    pub fn advance(&self, units: u64) -> Result<()> {
        self.shared.done.fetch_add(units, Relaxed);
        if let Some(watcher) = self.watcher {
            let now = Instant::now();
            let mut last = lock(self.last_watched);
            if now - *last.get_or_insert(now) >= WATCH_INTERVAL {
                *last = Some(now);
                drop(last);
                if watcher(self.share()).is_break() {
                    self.shared.stopped.store(true, Relaxed);
                }
            }
        }
        if self.shared.stopped.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::refuse;

    #[test]
    fn results_are_folded_in_task_order() {
        let mut seen = Vec::new();
        Run::default()
            .with_threads(4)
            .fold(0..500, u64::MAX, |task, _| Ok(task), |task| seen.push(task))
            .unwrap();
        assert_eq!(seen, (0..500).collect::<Vec<_>>());
    }

    #[test]
    fn the_earliest_failure_is_reported() {
        let outcome = Run::default().with_threads(4).each(0..500, u64::MAX, |task, _| {
            if task >= 7 {
                refuse!(Input, "task {task}");
            }
            Ok(())
        });
        assert_eq!(outcome.unwrap_err().to_string(), "task 7");
    }

    #[test]
    fn a_watcher_stops_endless_work_on_every_thread() {
        let run = Run::default().with_threads(3).with_watcher(|_| ControlFlow::Break(()));
        let outcome = run.each(0..3, u64::MAX, |_, meter| {
            loop {
                meter.advance(1)?;
            }
        });
        assert!(matches!(outcome, Err(Error::Cancelled)));
    }
}
