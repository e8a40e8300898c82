//! CatBoost's category statistics (CTRs): a number looked up from one or several columns.

use std::sync::Arc;

use apportion_core::{Result, refuse};
use serde::{Deserialize, Serialize};

use crate::{Block, Split};

/// One ingredient of a counter's key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum CounterPart {
    /// The hashed category in this feature.
    Category(u32),
    /// One if a row goes right at this split, else zero.
    Right(Split),
    /// One if a row goes left at this split, else zero.
    Left(Split),
}

impl CounterPart {
    /// The feature that it reads.
    pub fn feature(&self) -> u32 {
        match self {
            Self::Category(feature) => *feature,
            Self::Right(split) | Self::Left(split) => split.signal,
        }
    }

    /// What it adds to the key, given that feature's encoded value.
    pub fn element(&self, value: f64) -> u64 {
        match self {
            Self::Category(_) => i64::from(value as u32 as i32) as u64,
            Self::Right(split) => u64::from(!split.goes_left(value)),
            Self::Left(split) => u64::from(split.goes_left(value)),
        }
    }
}

/// What training counted for each key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CounterTable {
    /// Ascending.
    pub keys: Vec<u64>,
    /// For each key, the count of interest and the total it is a share of.
    pub counts: Vec<(f32, f32)>,
}

/// A smoothed share, `((count + prior.0) / (total + prior.1) + shift) * scale`, in single precision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// What the key is made of.
    pub parts: Vec<CounterPart>,
    /// The counts.
    pub table: Arc<CounterTable>,
    /// The count and total of a key that training never saw.
    pub unseen: (f32, f32),
    /// Added to the count and the total.
    pub prior: (f32, f32),
    /// Added to the share.
    pub shift: f32,
    /// Multiplies the shifted share.
    pub scale: f32,
}

impl Counter {
    /// The features that it reads, with repeats.
    pub fn features(&self) -> impl Iterator<Item = u32> {
        self.parts.iter().map(CounterPart::feature)
    }

    /// Its value for a row with the given encoded features.
    pub fn value(&self, feature: impl Fn(u32) -> f64) -> f64 {
        let key = self.parts.iter().fold(0, |key, part| mixed(key, part.element(feature(part.feature()))));
        self.value_at(self.table.keys.binary_search(&key).ok())
    }

    /// Its value for the key at this position in its table, or for one that is not there.
    fn value_at(&self, position: Option<usize>) -> f64 {
        let (count, total) = position.map_or(self.unseen, |at| self.table.counts[at]);
        f64::from(((count + self.prior.0) / (total + self.prior.1) + self.shift) * self.scale)
    }

    pub(crate) fn check(&self, features: usize) -> Result<()> {
        let in_range = !self.parts.is_empty() && self.features().all(|feature| (feature as usize) < features);
        if !in_range || self.table.keys.len() != self.table.counts.len() {
            refuse!(Model, "a category statistic is damaged or uses a feature out of range");
        }
        Ok(())
    }
}

pub(crate) fn mixed(key: u64, element: u64) -> u64 {
    const MIX: u64 = 0x4906_ba49_4954_cb65;
    MIX.wrapping_mul(key.wrapping_add(MIX.wrapping_mul(element)))
}

/// Fills in the signals of `counters`, which start at `first_signal`, from the features in `block`.
pub(crate) fn count_into(counters: &[Counter], first_signal: u32, block: &mut Block) {
    let mut keys = vec![0; block.rows()];
    let mut positions = vec![0; block.rows()];
    let mut previous: Option<&Counter> = None;
    for (signal, counter) in (first_signal..).zip(counters) {
        // CatBoost lists the counters of one combination together, and those that differ only in their prior.
        let has_keys = previous.is_some_and(|previous| previous.parts == counter.parts);
        if !has_keys {
            keys.fill(0);
            for part in &counter.parts {
                let values = block.column(part.feature());
                keys.iter_mut().zip(values).for_each(|(key, &value)| *key = mixed(*key, part.element(value)));
            }
        }
        let known = &counter.table.keys;
        if !(has_keys && previous.is_some_and(|previous| Arc::ptr_eq(&previous.table, &counter.table))) {
            search_all(known, &keys, &mut positions);
        }
        for ((out, key), &position) in block.column_mut(signal).iter_mut().zip(&keys).zip(&positions) {
            *out = counter.value_at((known.get(position) == Some(key)).then_some(position));
        }
        previous = Some(counter);
    }
}

/// For each of `keys`, the position of the last of `known` that is no larger, or zero. The searches go in step and without
/// branches, so that the processor overlaps their loads.
fn search_all(known: &[u64], keys: &[u64], positions: &mut [usize]) {
    for (keys, positions) in keys.chunks(256).zip(positions.chunks_mut(256)) {
        positions.fill(0);
        let mut size = known.len();
        while size > 1 {
            let half = size / 2;
            for (position, key) in positions.iter_mut().zip(keys) {
                *position = std::hint::select_unpredictable(
                    known[*position + half] <= *key,
                    *position + half,
                    *position,
                );
            }
            size -= half;
        }
    }
}
