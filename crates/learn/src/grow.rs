//! The one histogram learner behind single trees, random forests and boosting.

use std::collections::BinaryHeap;

use apportion_core::{Meter, Random, Result};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::binned_tree::{BinnedNode, BinnedTree};
use crate::bins::Bins;
use crate::histogram::{Cells, Cut, FIRST_GRADIENT, Finder, fill_all, subtract};

/// Histograms are kept for subtraction only while they take less memory than this many numbers.
const KEPT_NUMBERS: usize = 1 << 24;

/// When a tree stops growing, and how its leaves are held back.
#[derive(Clone, Debug)]
pub struct Growth {
    /// The most splits on a path.
    pub max_depth: usize,
    /// The most leaves; the best splits are made first.
    pub max_leaves: usize,
    /// The fewest rows in a leaf.
    pub min_rows: usize,
    /// The least sum of the loss's curvature in a leaf.
    pub min_weight: f64,
    /// The least gain of a split.
    pub min_gain: f64,
    /// The penalty on a leaf value's size.
    pub l1: f64,
    /// The penalty on its square.
    pub l2: f64,
    /// Weight added to each category when they are put in order, so that rare ones fall in the middle.
    pub category_smoothing: f64,
    /// How many varying features each split draws; by default it sees all.
    pub features_per_split: Option<usize>,
}

impl Default for Growth {
    fn default() -> Self {
        Self {
            max_depth: 100,
            max_leaves: usize::MAX,
            min_rows: 1,
            min_weight: 1e-3,
            min_gain: 0.0,
            l1: 0.0,
            l2: 0.0,
            category_smoothing: 0.0,
            features_per_split: None,
        }
    }
}

/// Grows trees on one set of bins, reusing its buffers.
pub(crate) struct Grower<'a> {
    bins: &'a Bins,
    growth: &'a Growth,
    finder: Finder<'a>,
    spare: Vec<Vec<f64>>,
    rights: Vec<u32>,
}

impl<'a> Grower<'a> {
    pub fn new(bins: &'a Bins, growth: &'a Growth) -> Self {
        Self { bins, growth, finder: Finder::new(bins, growth), spare: Vec::new(), rights: Vec::new() }
    }

    /// Leaves `rows` ordered by leaf. Ties between `features` are broken at random.
    pub fn grow(
        &mut self,
        rows: &mut [u32],
        cells: Cells<'_>,
        features: &mut [usize],
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<BinnedTree> {
        let Growth { max_leaves, max_depth, features_per_split, min_rows, .. } = *self.growth;
        let leaves = max_leaves.min(1 << max_depth.min(30));
        let subtracts = cells.stride == 3
            && features_per_split.is_none()
            && 2 * features.len() > self.bins.width()
            && leaves * self.bins.offsets[self.bins.width()] * 3 < KEPT_NUMBERS;
        features.shuffle(rng);
        let mut nodes =
            vec![BinnedNode { rows: 0..rows.len(), depth: 0, total: cells.total(rows), fork: None }];
        let mut histograms = vec![Vec::new()];
        if subtracts {
            histograms[0] = self.filled(rows, cells, &nodes[0].total);
        }
        let mut open = BinaryHeap::new();
        let mut cuts = Vec::new();
        loop {
            for (index, node) in nodes.iter().enumerate().skip(cuts.len()) {
                let node_rows = &rows[node.rows.clone()];
                let may_split = node.depth < max_depth
                    && node.total[0] >= 2.0 * min_rows as f64
                    && nodes.len().div_ceil(2) < max_leaves;
                let cut = (may_split && !is_pure(node_rows, cells))
                    .then(|| self.best_cut(node_rows, cells, &node.total, &histograms[index], features, rng))
                    .flatten();
                open.extend(cut.map(|cut| (cut.gain.to_bits(), index)));
                cuts.push(cut);
            }
            let Some((_, index)) = open.pop().filter(|_| nodes.len().div_ceil(2) < max_leaves) else { break };
            let cut = cuts[index].expect("open nodes have cuts");
            let BinnedNode { rows: span, depth, total, .. } = nodes[index].clone();
            let middle = span.start + self.partition(&mut rows[span.clone()], cut);
            let sides = [span.start..middle, middle..span.end];
            let small = usize::from(sides[1].len() < sides[0].len());
            let mut totals = [cells.total(&rows[sides[small].clone()]), total];
            let [small_total, large_total] = &mut totals;
            subtract(large_total, small_total);
            let mut pair = [Vec::new(), Vec::new()];
            if subtracts && depth + 1 < max_depth {
                pair = [
                    self.filled(&rows[sides[small].clone()], cells, small_total),
                    std::mem::take(&mut histograms[index]),
                ];
                let [small, large] = &mut pair;
                subtract(large, small);
            }
            totals.rotate_left(small);
            pair.rotate_left(small);
            nodes[index].fork = Some((cut, nodes.len()));
            nodes.extend(sides.into_iter().zip(totals).map(|(rows, total)| BinnedNode {
                rows,
                depth: depth + 1,
                total,
                fork: None,
            }));
            histograms.extend(pair);
            if span.len() * features.len() > 1 << 16 {
                meter.advance(0)?;
            }
        }
        self.spare.extend(histograms.into_iter().filter(|histogram| !histogram.is_empty()));
        Ok(BinnedTree::new(nodes, self.growth))
    }

    fn filled(&mut self, rows: &[u32], cells: Cells<'_>, total: &[f64]) -> Vec<f64> {
        let mut histogram = self.spare.pop().unwrap_or_default();
        fill_all(self.bins, rows, cells, total, &mut histogram);
        histogram
    }

    fn best_cut(
        &mut self,
        rows: &[u32],
        cells: Cells<'_>,
        total: &[f64],
        histogram: &[f64],
        features: &mut [usize],
        rng: &mut Random,
    ) -> Option<Cut> {
        let mut best = None;
        if !histogram.is_empty() {
            features.iter().for_each(|&feature| self.finder.try_filled(feature, histogram, total, &mut best));
            return best;
        }
        let mut wanted = self.growth.features_per_split.unwrap_or(usize::MAX);
        for at in 0..features.len() {
            if wanted == 0 {
                break;
            }
            features.swap(at, rng.random_range(at..features.len()));
            wanted -= usize::from(self.finder.try_rows(features[at], rows, cells, total, &mut best));
        }
        best
    }

    /// Moves the rows that go left to the front, in order, and counts them.
    fn partition(&mut self, rows: &mut [u32], cut: Cut) -> usize {
        let bin_of_row = &self.bins.features[cut.feature].bin_of_row;
        self.rights.resize(self.rights.len().max(rows.len()), 0);
        let mut lefts = 0;
        for at in 0..rows.len() {
            let row = rows[at];
            (rows[lefts], self.rights[at - lefts]) = (row, row);
            lefts += usize::from(cut.left.has(bin_of_row[row as usize]));
        }
        let rights = rows.len() - lefts;
        rows[lefts..].copy_from_slice(&self.rights[..rights]);
        lefts
    }
}

/// Whether all rows have the same negative gradients per unit of weight.
fn is_pure(rows: &[u32], cells: Cells<'_>) -> bool {
    let Some(first) = rows.first().map(|&row| cells.of(row as usize)) else { return true };
    rows.iter()
        .map(|&row| cells.of(row as usize))
        .all(|cell| (FIRST_GRADIENT..cells.stride).all(|at| cell[at] * first[1] == first[at] * cell[1]))
}
