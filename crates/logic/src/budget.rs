use std::time::{Duration, Instant};

use apportion_core::{Error, Meter};
use serde::{Deserialize, Serialize};

/// What one question, or one compilation, may cost.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    /// How long it may take.
    pub time: Duration,
    /// The most nodes that a graph may have, at about 50 bytes each while it is built.
    pub nodes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { time: Duration::from_secs(30), nodes: 5_000_000 }
    }
}

/// The time of one call, which its parts draw from.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    limits: Limits,
    started: Instant,
}

impl Clock {
    pub fn start(limits: Limits) -> Self {
        Self { limits, started: Instant::now() }
    }

    pub fn left(self) -> Duration {
        self.limits.time.saturating_sub(self.started.elapsed())
    }

    /// The limits for one of `parts` equal shares of the time that is left.
    pub fn share(self, parts: u32) -> Limits {
        Limits { time: self.left() / parts, ..self.limits }
    }
}

/// Why work ended early.
pub(crate) enum Stop {
    OutOfBudget,
    Failed(Error),
}

pub(crate) type Attempt<T> = Result<T, Stop>;

/// `None` if the budget ran out.
pub(crate) fn settled<T>(attempt: Attempt<T>) -> apportion_core::Result<Option<T>> {
    match attempt {
        Ok(found) => Ok(Some(found)),
        Err(Stop::OutOfBudget) => Ok(None),
        Err(Stop::Failed(error)) => Err(error),
    }
}

/// Recursion stops here, well within a thread's stack.
pub(crate) const MOST_DEPTH: usize = 2000;

pub(crate) struct Budget<'a> {
    pub limits: Limits,
    /// A limit in steps, which unlike time gives the same result on every machine.
    pub most_steps: u64,
    meter: &'a Meter<'a>,
    started: Instant,
    steps: u64,
    checked: u64,
}

impl<'a> Budget<'a> {
    pub fn new(limits: Limits, meter: &'a Meter<'a>) -> Self {
        Self { limits, most_steps: u64::MAX, meter, started: Instant::now(), steps: 0, checked: 0 }
    }

    /// Looks at the clock now, before work that counts no steps.
    pub fn check_time(&self) -> Attempt<()> {
        if self.started.elapsed() >= self.limits.time { Err(Stop::OutOfBudget) } else { Ok(()) }
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Attempt<()> {
        self.steps += steps as u64;
        if self.steps - self.checked < 1 << 13 {
            return Ok(());
        }
        self.meter.advance(0).map_err(Stop::Failed)?;
        if self.steps > self.most_steps || self.started.elapsed() > self.limits.time {
            return Err(Stop::OutOfBudget);
        }
        self.checked = self.steps;
        Ok(())
    }
}
