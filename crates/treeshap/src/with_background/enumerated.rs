//! The two games that do not split by leaf, solved by listing every coalition.

use apportion_core::{Result, refuse};
use apportion_forest::{Block, Encoding, Forest};

use super::cohorts::subsets;
use super::dense::{fill_worth, subset_sums};
use super::patterns::{Crowd, Descent, Visitor, background_start};
use super::{BackgroundKernel, Job};
use crate::background::Sample;
use crate::credits::Credits;
use crate::simd::dispatch;
use crate::sweep::Task;

/// Rows share one descent for as long as their tables together have at most this many entries.
const BATCH_ENTRIES: usize = 1 << 21;

/// Credits `used_players` from `game`, which holds the worth of every coalition of them.
fn credit_game(
    kernel: &BackgroundKernel,
    task: &Task<'_>,
    game: &[f64],
    used_players: &[u32],
    mut add: impl FnMut(usize, f64),
) -> Result<()> {
    let players = used_players.len();
    let by_size = |order| -> Vec<f64> {
        (0..=players).map(|size| kernel.chances.without(size, players - size, (0, order))).collect()
    };
    let single = by_size(1);
    let pair = by_size(2);
    let all = game.len() - 1;
    for (i, &first) in used_players.iter().enumerate() {
        let gain = |set: usize| game[set | 1 << i] - game[set];
        add(
            first as usize,
            subsets(all ^ 1 << i).map(|set| single[set.count_ones() as usize] * gain(set)).sum(),
        );
        for (j, &second) in used_players[..i].iter().enumerate().filter(|_| task.columns.has_pairs()) {
            let terms = subsets(all ^ 1 << i ^ 1 << j)
                .map(|set| pair[set.count_ones() as usize] * (gain(set | 1 << j) - gain(set)));
            add(task.columns.of_pair(first, second), 0.5 * terms.sum::<f64>());
        }
        if players > 12 {
            task.meter.advance(0)?;
        }
    }
    Ok(())
}

/// The leaf game with each tree's leaf weights scaled to sum to one.
pub(super) fn credit_normalized(job: Job<'_>, credits: &mut Credits) -> Result<()> {
    let Job { kernel, task, tree, block, output, .. } = job;
    let used_players = tree.used_players();
    let size = 1 << used_players.len();
    let mut spare = Vec::new();
    let batch = (BATCH_ENTRIES / size).max(1);
    for rows in (0..block.rows()).step_by(batch).map(|first| first..block.rows().min(first + batch)) {
        let mut sums = LeafSums {
            job,
            used_players: &used_players,
            rows: rows.len(),
            worth: Vec::new(),
            sums: vec![(0.0, 0.0); rows.len() * size],
        };
        let crowd = Crowd::Rows(block, rows.clone(), &kernel.sample.block);
        Descent { simd: task.explainer.simd, tree, crowd, path_players: Vec::new(), spare: &mut spare }
            .visit_all(&mut sums)?;
        for (row, sums) in rows.zip(sums.sums.chunks(size)) {
            // If no leaf with background rows fits what is known, that tells nothing.
            let mean =
                |&(sum, weight): &(f64, f64)| if weight > 0.0 { sum / weight } else { sums[0].0 / sums[0].1 };
            let game: Vec<f64> = sums.iter().map(mean).collect();
            credit_game(kernel, task, &game, &used_players, |column, credit| {
                credits.column_mut(output, column)[row] += credit
            })?;
            job.advance(tree.forks.len(), 1)?;
        }
    }
    Ok(())
}

struct LeafSums<'a> {
    job: Job<'a>,
    /// All the tree's used players, ascending.
    used_players: &'a [u32],
    rows: usize,
    worth: Vec<f64>,
    /// Per row and coalition: the sum of weight times value over the leaves, and of weight.
    sums: Vec<(f64, f64)>,
}

impl Visitor for LeafSums<'_> {
    fn fork(&mut self, _: u32, _: &[u32], _: &[u32]) -> Result<bool> {
        self.job.task.meter.advance(0).map(|()| false)
    }

    fn leaf(&mut self, value: f64, path: &[u32], patterns: &[u32]) -> Result<()> {
        let kernel = self.job.kernel;
        fill_worth(
            self.job,
            &mut self.worth,
            path.len(),
            &patterns[background_start(self.rows)..],
            &kernel.sample.weights,
        );
        // Each coalition of the path's players, in the tree's numbering.
        let mut in_tree = vec![0];
        for used_player in path {
            let bit = 1
                << self.used_players.binary_search(used_player).expect("the tree's used_players were listed");
            in_tree.extend_from_within(..);
            let half = in_tree.len() / 2;
            in_tree[half..].iter_mut().for_each(|set| *set |= bit);
        }
        let size = 1 << self.used_players.len();
        let whole_path = in_tree.len() - 1;
        let elsewhere = (size - 1) ^ in_tree[whole_path];
        for (sums, &pattern) in self.sums.chunks_mut(size).zip(patterns) {
            for known in subsets(whole_path & !pattern as usize).filter(|&known| self.worth[known] > 0.0) {
                let weight = self.worth[known];
                for others in subsets(elsewhere) {
                    let sum = &mut sums[in_tree[known] | others];
                    *sum = (sum.0 + weight * value, sum.1 + weight);
                }
            }
        }
        Ok(())
    }
}

/// The discrete game: each feature's values, cut into cells.
#[derive(Debug)]
pub(super) struct Cells {
    /// Per feature, the upper ends of its bins; `None` if each value is a cell of its own.
    edges: Vec<Option<Vec<f64>>>,
    /// Per feature, each background row's cell.
    background: Vec<Vec<u64>>,
}

impl Cells {
    pub fn new(forest: &Forest, sample: &Sample, bins: usize) -> Result<Self> {
        if bins < 2 {
            refuse!(Input, "bins must be at least 2, got {bins}");
        }
        let edges = |feature: usize| {
            let mut values: Vec<f64> =
                sample.block.column(feature as u32).iter().copied().filter(|value| !value.is_nan()).collect();
            values.sort_by(f64::total_cmp);
            let is_continuous = *forest.schema().encoding(feature) == Encoding::Number
                && values.chunk_by(|a, b| a == b).count() > bins;
            is_continuous.then(|| (1..bins).map(|bin| values[(values.len() - 1) * bin / bins]).collect())
        };
        let mut cells =
            Self { edges: (0..forest.schema().width).map(edges).collect(), background: Vec::new() };
        let of_feature = |feature| {
            sample.block.column(feature as u32).iter().map(|&value| cells.cell(feature, value)).collect()
        };
        cells.background = (0..cells.edges.len()).map(of_feature).collect();
        Ok(cells)
    }

    fn cell(&self, feature: usize, value: f64) -> u64 {
        match &self.edges[feature] {
            _ if value.is_nan() => u64::MAX,
            Some(edges) => edges.partition_point(|&edge| edge < value) as u64,
            // Adding zero turns -0.0 into 0.0.
            None => (value + 0.0).to_bits(),
        }
    }

    pub fn credit(
        &self,
        kernel: &BackgroundKernel,
        task: &Task<'_>,
        block: &Block,
        credits: &mut Credits,
    ) -> Result<()> {
        let explainer = task.explainer;
        let sample = &kernel.sample;
        let used_players = &kernel.cliques[0];
        let outputs = explainer.outputs();
        let all = (1 << used_players.len()) - 1;
        let mut predictions = vec![0.0; block.rows() * outputs];
        explainer.forest.predict_block(block, &mut predictions, task.meter, 0)?;
        for (row, row_predictions) in predictions.chunks(outputs).enumerate() {
            let mut differing = vec![0; sample.rows()];
            for (feature, theirs) in self.background.iter().enumerate() {
                let cell = self.cell(feature, block.get(feature as u32, row));
                let player = explainer.players.of(feature);
                differing
                    .iter_mut()
                    .zip(theirs)
                    .for_each(|(bits, &other)| *bits |= usize::from(other != cell) << player);
            }
            // Entry S sums the background rows that differ nowhere in S.
            let matching = |amount: &dyn Fn(usize) -> f64| {
                let mut sums = vec![0.0; all + 1];
                differing
                    .iter()
                    .enumerate()
                    .for_each(|(other, &bits)| sums[bits] += sample.weights[other] * amount(other));
                dispatch!(explainer.simd, simd => subset_sums(simd, &mut sums));
                sums.reverse();
                sums
            };
            let weights = matching(&|_| 1.0);
            for (output, &prediction) in row_predictions.iter().enumerate() {
                let mut game = matching(&|other| sample.predictions[(other, output)]);
                // Where no background row matches, the row is the only member of its cell.
                game.iter_mut()
                    .zip(&weights)
                    .for_each(|(sum, &weight)| *sum = if weight > 0.0 { *sum / weight } else { prediction });
                game[all] = prediction;
                credit_game(kernel, task, &game, used_players, |column, credit| {
                    credits.column_mut(output, column)[row] += credit
                })?;
            }
            task.advance(explainer.flat.forks().max(1), 1)?;
        }
        Ok(())
    }
}
