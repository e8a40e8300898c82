//! What is public of a model: its sizes, and the layout of words that follows from them.

use apportion_core::{Result, memory, refuse};
use apportion_forest::{Outputs, Schema};
use serde::{Deserialize, Serialize};

use crate::{Protocol, Settings};

/// The most categories of one feature.
pub(crate) const MOST_CODES: usize = 1 << 14;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub schema: Schema,
    /// Without the base.
    pub outputs: Outputs,
    pub trees: usize,
    pub depth: usize,
    /// Each tree with each output that it adds to.
    pub channels: Vec<(usize, usize)>,
    /// Per feature, how many category codes have a flag.
    pub codes: Vec<usize>,
    /// No value or prediction reaches two to this power.
    pub exponent: i32,
    pub max_rows: Option<usize>,
}

impl Outline {
    /// The inner nodes of one tree, in breadth-first order. Across trees, they are listed by node and then by tree.
    pub fn forks(&self) -> usize {
        (1 << self.depth) - 1
    }

    pub fn nodes(&self) -> usize {
        self.forks() * self.trees
    }

    /// Each feature's first flag, then their number. A feature has one for missing, one for zero, and one per code.
    pub fn flag_starts(&self) -> Vec<usize> {
        self.codes
            .iter()
            .chain([&0])
            .scan(0, |next, codes| Some(std::mem::replace(next, *next + 2 + codes)))
            .collect()
    }

    pub fn flag_words(&self) -> usize {
        (self.codes.iter().sum::<usize>() + 2 * self.codes.len()).div_ceil(64)
    }

    /// The words of one row: a key per feature, then the flags.
    pub fn row_words(&self) -> usize {
        self.schema.width + self.flag_words()
    }

    /// The words of one node: a bit per feature, a threshold, then the flags that flip the comparison.
    pub fn node_words(&self) -> usize {
        self.schema.width.div_ceil(64) + 1 + self.flag_words()
    }

    /// The bytes per row of the longest list in a batch.
    pub fn row_bytes(&self, protocol: Protocol) -> usize {
        let products = (self.trees << (2 * self.depth)) * if protocol == Protocol::Fast { 3 } else { 16 };
        products
            .max(16 * self.forks() * self.channels.len())
            .max(16 * self.schema.width * self.outputs.base.len())
            .max(8 * self.row_words())
    }

    pub fn check(&self, settings: &Settings) -> Result<()> {
        let fits = (1..=settings.max_depth).contains(&self.depth)
            && (1..=self.channels.len()).contains(&self.trees)
            && self.codes.len() == self.schema.width
            && self.codes.iter().all(|&codes| codes <= MOST_CODES)
            && self
                .channels
                .iter()
                .all(|&(tree, output)| tree < self.trees && output < self.outputs.base.len())
            && (settings.protocol == Protocol::Fast
                || self.channels.iter().enumerate().all(|(at, channel)| channel.0 == at));
        if !fits || self.schema.width == 0 {
            refuse!(Peer, "the model's sizes do not fit together, or not this run's settings");
        }
        let per_channel = (self.depth + 8) << (2 * self.depth);
        memory::ensure_fits(
            &[self.channels.len(), per_channel + self.forks() * (self.schema.width + self.node_words())],
            96,
            "the shared model",
            "use fewer or shallower trees, or give --categories if the model does not list its own",
        )
    }
}
