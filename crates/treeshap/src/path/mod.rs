//! Path-dependent values.
//!
//! Let each player be known with probability `t`. A row that has reached a fork then goes left with chance
//!
//! ```text
//! left = share + pull * known        known = t / (prior * (1 - t) + t)
//! ```
//!
//! where `known` is the chance that the fork's player is known, given that the row followed that player's
//! edges so far, and `pull` is `1 - share` if the row goes left, `-share` if it goes right, and zero if it has
//! already left one of those edges. The tree's expected output is a product of such chances, and its
//! derivative by a player's `t` is a sum over that player's forks of
//!
//! ```text
//! reach * (mean of the left child - mean of the right child) * pull * slope      slope = d known / dt
//! ```
//!
//! One pass down for `reach` and one pass up for the means give every derivative. A semivalue is their average
//! over `t`, which a quadrature makes exact. Nothing is divided by a cover, so empty nodes and long paths
//! lose no digits.

mod answers;
mod few_rows;
mod free_weights;
mod many_rows;
mod program;

use apportion_core::{Quadrature, Result, Semivalue};
use apportion_forest::{Block, Forest, Node};

pub(crate) use self::few_rows::{LANES, Passes};
pub(crate) use self::free_weights::FreeWeights;
use crate::Precision;
use crate::credits::Credits;
use crate::flat::{FlatForest, FlatTree};
use crate::simd::dispatch;
use crate::sweep::Task;

/// Below this many rows, vector lanes are better spent on quadrature points than on rows.
const FEW_ROWS: usize = 6;

/// The least chance that a player is given. It only matters for a branch without cover at `t = 0`, where
/// `known` is zero over zero, with the limit one.
const LEAST_CHANCE: f64 = 1e-150;

/// `known` and `slope` of the module's formulas.
#[inline(always)]
fn knowledge(prior: f64, t: f64) -> (f64, f64) {
    let scale = 1.0 / (prior * (1.0 - t) + t);
    (t * scale, prior * scale * scale)
}

/// The output when nothing is known: each tree's leaves, averaged by cover.
pub(crate) fn expected_output(forest: &Forest) -> Vec<f64> {
    let mut expected = forest.outputs().base.clone();
    let mut reach = Vec::new();
    for tree in forest.trees() {
        reach.clear();
        reach.resize(tree.nodes().len(), 1.0);
        let mut mean = vec![0.0; tree.outputs().len()];
        for (position, node) in tree.nodes().iter().enumerate() {
            match *node {
                Node::Split { right, .. } => {
                    let share = tree.left_share(position, right as usize);
                    reach[position + 1] = reach[position] * share;
                    reach[right as usize] = reach[position] * (1.0 - share);
                }
                Node::Leaf(leaf) => {
                    mean.iter_mut()
                        .zip(tree.values(leaf))
                        .for_each(|(mean, value)| *mean += reach[position] * value);
                }
            }
        }
        expected[tree.outputs()].iter_mut().zip(mean).for_each(|(expected, mean)| *expected += mean);
    }
    expected
}

/// The path-dependent kernels for one semivalue.
#[derive(Debug)]
pub(crate) struct PathKernel {
    /// Entry `k` serves trees with up to `2 * k` distinct used players on a path, if there are any.
    rules: Vec<Option<Quadrature>>,
    precision: Precision,
}

impl PathKernel {
    pub fn new(flat: &FlatForest, value: &Semivalue, precision: Precision) -> Self {
        let mut rules = vec![None; flat.distinct().div_ceil(2) + 1];
        for tree in &flat.trees {
            let rule = &mut rules[tree.distinct.div_ceil(2)];
            if rule.is_none() {
                *rule = value.quadrature(tree.distinct);
            }
        }
        Self { rules, precision }
    }

    fn rule(&self, tree: &FlatTree) -> &Quadrature {
        self.rules[tree.distinct.div_ceil(2)].as_ref().expect("every tree has its rule")
    }

    pub fn credit(&self, task: &Task<'_>, block: &Block, credits: &mut Credits) -> Result<()> {
        let pairs = task.columns.has_pairs();
        dispatch!(task.explainer.simd, simd => match self.precision {
            _ if pairs => many_rows::credit::<_, f64, true>(simd, self, task, block, credits),
            _ if task.nominal_rows < FEW_ROWS => few_rows::credit(simd, self, task, block, credits),
            Precision::F64 => many_rows::credit::<_, f64, false>(simd, self, task, block, credits),
            Precision::F32 => many_rows::credit::<_, f32, false>(simd, self, task, block, credits),
        })
    }
}
