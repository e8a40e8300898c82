//! Cells for which a model's library gives no prediction.

use serde::{Deserialize, Serialize};

use crate::Split;

/// Refuses the cells of one feature that go one way at a split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guard {
    /// The test, on the feature's encoded values.
    pub split: Split,
    /// Whether the cells that go left are the refused ones.
    pub refuses_left: bool,
    /// Why, and what to do, as a clause that follows "but".
    pub objection: String,
}

impl Guard {
    /// The position of the first of `values` that is refused.
    pub(crate) fn first_refused(&self, values: &[f64]) -> Option<usize> {
        values.iter().position(|&value| self.split.goes_left(value) == self.refuses_left)
    }
}
