//! The traffic of a run, worked out from its public sizes.

use std::fmt;

use apportion_core::Result;
use apportion_forest::Forest;

use crate::fast::Pattern;
use crate::outline::Outline;
use crate::padded::Padded;
use crate::plan::{Holding, Plan};
use crate::{Protocol, Settings, Terms};

/// What a run will take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    /// The number of trees. The paper's protocol counts one per output.
    pub trees: usize,
    /// The depth to which all are padded.
    pub depth: usize,
    /// The number of features.
    pub features: usize,
    /// The number of rows.
    pub rows: usize,
    /// About how much all parties send together.
    pub bytes: f64,
}

impl fmt::Display for Cost {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { trees, depth, features, rows, bytes } = self;
        write!(
            out,
            "{trees} trees of depth {depth}, {features} features and {rows} rows take about {:.1} MB of traffic, or {:.0} s at 100 Mbit/s",
            bytes / 1e6,
            bytes / 12.5e6
        )
    }
}

/// What explaining `rows` rows would cost.
///
/// # Errors
/// The model cannot be explained privately with these settings.
pub fn estimate(forest: &Forest, terms: impl Into<Terms>, rows: usize, settings: &Settings) -> Result<Cost> {
    settings.check()?;
    let outline = Padded::new(forest, terms.into(), settings)?.outline;
    Ok(Plan { holdings: vec![Holding { rows, features: Vec::new() }], outline }.cost(settings))
}

impl Plan {
    pub fn cost(&self, settings: &Settings) -> Cost {
        let Outline { trees, depth, schema, channels, outputs, .. } = &self.outline;
        let parties = settings.addresses.len() as f64;
        let [trees, nodes, width, slots, results, depth] = [
            *trees,
            self.outline.nodes(),
            schema.width,
            self.outline.forks() * channels.len(),
            schema.width * outputs.base.len(),
            *depth,
        ]
        .map(|count| count as f64);
        // What one word costs if it is opened, if it is also dealt or split, and as one product of two fresh secrets.
        let opened = parties * (parties - 1.0);
        let subsets = trees * depth.exp2().powi(2);
        let both = opened + 1.0;
        let product = 2.0 * opened + 1.0;
        let (word, once, each) = match settings.protocol {
            Protocol::Fast => (
                8.0,
                (channels.len() * Pattern::entries(self.outline.depth)) as f64 * both,
                subsets / 3.0 * both,
            ),
            _ => (
                16.0,
                subsets * (2.0 * opened + 3.0) + nodes * (70.0 + 4.0 * depth) * (product + both),
                subsets * both + nodes * (3.0 * depth - 2.0) * product,
            ),
        };
        let once =
            word * (once + nodes * width * both) + 8.0 * nodes * self.outline.node_words() as f64 * both;
        let each = word * (each + slots * both + results * (1.0 + parties))
            + 32.0 * nodes * both
            + 8.0 * self.outline.row_words() as f64 * both;
        let rows = self.rows(settings);
        Cost {
            trees: self.outline.trees,
            depth: self.outline.depth,
            features: schema.width,
            rows,
            bytes: once + each * rows as f64,
        }
    }
}
