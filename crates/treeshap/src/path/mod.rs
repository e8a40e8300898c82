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

mod few_rows;
mod free_weights;
mod many_rows;
mod program;
mod schedule;
mod tables;

use std::sync::OnceLock;

use apportion_core::{Quadrature, Result, Run, Semivalue};
use apportion_forest::{Block, Forest, Node};

pub(crate) use self::few_rows::{Chance, LANES, Passes};
pub(crate) use self::free_weights::FreeWeights;
pub(crate) use self::many_rows::CACHED_ROWS;
pub(crate) use self::schedule::{Batch, Schedule};
pub(crate) use self::tables::{CHUNK_ROWS as TABLE_ROWS, Tables};
use self::tables::{LazyTables, Model};
use crate::columns::Columns;
use crate::credits::Credits;
use crate::flat::FlatForest;
use crate::simd::dispatch;
use crate::sweep::Task;
use crate::{Precision, TreeExplainer};

/// Below this many rows, vector lanes are better spent on quadrature points than on rows.
pub(crate) const FEW_ROWS: usize = 8;
/// The nanoseconds that one of so few rows then takes at a fork.
const FEW_ROWS_COST: u64 = 2;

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

/// The path-dependent kernels for one semivalue, with what they have prepared for earlier calls.
#[derive(Debug)]
pub(crate) struct PathKernel {
    value: Semivalue,
    /// Entry `k` serves trees with up to `2 * k` distinct used players on a path.
    rules: Vec<OnceLock<Quadrature>>,
    precision: Precision,
    /// For values, and for pairs.
    tables: [LazyTables; 2],
}

impl PathKernel {
    pub fn new(flat: &FlatForest, value: &Semivalue, precision: Precision) -> Self {
        let rules = vec![OnceLock::new(); flat.distinct().div_ceil(2) + 1];
        Self { value: value.clone(), rules, precision, tables: Default::default() }
    }

    /// For paths with up to `distinct` used players.
    fn rule(&self, distinct: usize) -> &Quadrature {
        self.rules[distinct.div_ceil(2)]
            .get_or_init(|| self.value.quadrature(distinct).expect("free weights have a kernel of their own"))
    }

    /// The tables for `columns`, if they pay for so many rows.
    pub fn tables(
        &self,
        explainer: &TreeExplainer,
        columns: &Columns,
        rows: usize,
        run: &Run,
    ) -> Result<Option<&Tables>> {
        self.tables[usize::from(columns.has_pairs())].for_rows(
            Model { explainer, kernel: self, columns },
            rows,
            run,
        )
    }

    pub fn credit(&self, task: &Task<'_>, block: &Block, credits: &mut Credits) -> Result<()> {
        let Task { explainer, columns, .. } = *task;
        let trees = match task.tables {
            Some(tables) => {
                tables.credit(Model { explainer, kernel: self, columns }, task, block, credits)?;
                Vec::from_iter(tables.untabled(&explainer.flat.trees))
            }
            None => Vec::from_iter(task.trees),
        };
        dispatch!(explainer.simd, simd => match self.precision {
            _ if trees.is_empty() => Ok(()),
            _ if columns.has_pairs() => many_rows::credit::<_, f64, true>(simd, self, task, &trees, block, credits),
            Precision::F64 => many_rows::credit::<_, f64, false>(simd, self, task, &trees, block, credits),
            Precision::F32 => many_rows::credit::<_, f32, false>(simd, self, task, &trees, block, credits),
        })
    }

    /// The values of a block of fewer than [`FEW_ROWS`] rows. Threads share the trees.
    pub fn credit_few(&self, explainer: &TreeExplainer, block: &Block, run: &Run) -> Result<Credits> {
        let schedule = explainer.schedule();
        let layout = explainer.forest.layout();
        let rows = Vec::from_iter((0..block.rows()).map(|row| schedule.cells(layout, block, row)));
        let groups = crate::sweep::groups(explainer, &explainer.singles, 1, &schedule.batches, Batch::forks);
        let mut sum: Option<Credits> = None;
        run.fold(
            groups.into_iter(),
            (explainer.flat.forks() * rows.len()) as u64 * FEW_ROWS_COST,
            |batches, meter| dispatch!(explainer.simd, simd => few_rows::credit(simd, self, explainer, batches, &rows, meter)),
            |part| match &mut sum {
                Some(sum) => sum.add(&part),
                None => sum = Some(part),
            },
        )?;
        Ok(sum.unwrap_or_else(|| Credits::zeros(explainer.outputs(), explainer.singles.count(), rows.len())))
    }
}
