//! Which texts a CatBoost model was trained on, as far as its hashes tell.

use rustc_hash::FxHashSet;

use crate::city_hash::category_hash;
use crate::counter::mixed;
use crate::{CounterPart, Encoding, Forest, Split, Test};

/// The categories that a model tests for or counts by themselves. Those that it has only in combinations are not here.
#[derive(Clone, Debug, Default)]
pub struct HashedCategories {
    /// Feature and counter key.
    keys: FxHashSet<(usize, u64)>,
}

fn key(hash: f64) -> u64 {
    mixed(0, CounterPart::Category(0).element(hash))
}

impl Forest {
    /// The splits of the trees, and the tests for one category inside combinations.
    pub(crate) fn equalities(&self) -> impl Iterator<Item = &Split> {
        let parts = self.counters().iter().flat_map(|counter| &counter.parts);
        self.splits().chain(
            parts.filter_map(|part| if let CounterPart::Left(split) = part { Some(split) } else { None }),
        )
    }
}

impl HashedCategories {
    /// Those of `forest`.
    pub fn of(forest: &Forest) -> Self {
        let mut keys = FxHashSet::default();
        if !forest.schema().encodings.iter().any(|(_, encoding)| *encoding == Encoding::Hashed) {
            return Self { keys };
        }
        for Split { signal, test, .. } in forest.equalities() {
            if let Test::Within(hashes) = test {
                keys.extend(hashes.iter().map(|&(hash, _)| (*signal as usize, key(hash))));
            }
        }
        for counter in forest.counters() {
            if let [CounterPart::Category(feature)] = counter.parts[..] {
                keys.extend(counter.table.keys.iter().map(|&key| (feature as usize, key)));
            }
        }
        Self { keys }
    }

    /// Whether `text` is known to be one of the feature's categories.
    pub fn contains(&self, feature: usize, text: &str) -> bool {
        self.keys.contains(&(feature, key(category_hash(text.as_bytes()).into())))
    }
}
