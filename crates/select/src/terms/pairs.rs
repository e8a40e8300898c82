//! Products of two players' effects that the target follows beyond their sum. Knockoffs are searched like their players, so
//! the search favours neither.

use std::collections::HashSet;

use apportion_core::{Meter, Result};
use apportion_numeric::product;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::basis::Block;
use super::weighting::Weighting;

/// The search looks at so many shapes, rows and outputs at most.
const MOST_FACTORS: usize = 600;
const MOST_ROWS: usize = 30_000;
const MOST_OUTPUTS: usize = 4;
/// So many of the best products are looked at closely, and so many are taken, in one search.
const SHORTLIST: usize = 400;
const MOST_TAKEN: usize = 30;
/// A factor is cut off at so many standard deviations, or a product would be a few rows.
const WIDEST: f64 = 4.0;

/// The shapes whose products are searched.
pub(super) struct Factors {
    /// Factors by rows, without the rows' weights: each of a player, and then the same of its knockoff.
    cells: Array2<f64>,
    /// The player of each two.
    players: Vec<usize>,
    taken: HashSet<[usize; 2]>,
}

pub(super) struct Pair {
    pub players: [usize; 2],
    /// Of both players, of the first and the second's knockoff, the other way round, and of both knockoffs.
    pub terms: [Array1<f64>; 4],
}

impl Factors {
    /// `both` holds the terms and then their knockoffs. If there are too many shapes, the players come in their `order`.
    pub fn new(both: ArrayView2<'_, f64>, blocks: &[Block], order: &[usize], weighting: &Weighting) -> Self {
        let shapes =
            order.iter().flat_map(|&player| blocks[player].shapes.iter().map(move |shape| (player, shape)));
        let mut cells = Array2::zeros((0, both.ncols()));
        let mut players = Vec::new();
        for (player, shape) in shapes.take(MOST_FACTORS) {
            for first in [0, both.nrows() / 2] {
                let mut factor = Array1::zeros(both.ncols());
                for (term, &weight) in blocks[player].terms.clone().zip(shape) {
                    factor.scaled_add(weight, &both.row(first + term));
                }
                factor.zip_mut_with(&weighting.roots, |cell, root| {
                    *cell = (*cell / root).clamp(-WIDEST, WIDEST)
                });
                cells.push_row(factor.view()).expect("a cell per row");
            }
            players.push(player);
        }
        Self { cells, players, taken: HashSet::new() }
    }

    /// How many pairs of factors there are.
    pub fn pairs(&self) -> f64 {
        0.5 * (self.players.len() as f64).powi(2)
    }

    /// New pairs that follow the `residuals`, outputs by rows, more than the best of all would by chance.
    pub fn search(
        &mut self,
        residuals: &Array2<f64>,
        weighting: &Weighting,
        meter: &Meter<'_>,
    ) -> Result<Vec<Pair>> {
        let residuals = &residuals.slice(s![..residuals.nrows().min(MOST_OUTPUTS), ..]) * &weighting.roots;
        let every = residuals.ncols().div_ceil(MOST_ROWS);
        let cells = self.cells.slice(s![.., ..;every]);
        let count = self.cells.nrows();
        let mut squares = Array2::<f64>::zeros((count, count));
        for residual in residuals.slice(s![.., ..;every]).rows() {
            for first in (0..count).step_by(128) {
                let end = count.min(first + 128);
                let weighted = &cells.slice(s![first..end, ..]) * &residual;
                let sums = product(weighted.view(), cells.slice(s![..end, ..]).t());
                squares
                    .slice_mut(s![first..end, ..end])
                    .zip_mut_with(&sums, |square, sum| *square += sum * sum);
                meter.advance(0)?;
            }
        }
        let mut products = Vec::new();
        for (first, squares) in squares.axis_iter(Axis(0)).enumerate() {
            let others = (0..first).filter(|second| self.players[second / 2] != self.players[first / 2]);
            products.extend(others.map(|second| (squares[second], [first, second])));
        }
        if products.len() > SHORTLIST {
            products.select_nth_unstable_by(SHORTLIST, |a, b| b.0.total_cmp(&a.0));
            products.truncate(SHORTLIST);
        }
        for (score, [first, second]) in &mut products {
            // Each sum is measured by the spread of its own rows, so that a few large ones prove nothing.
            let cells = &self.cells.row(*first) * &self.cells.row(*second);
            let of_output = |residual: ndarray::ArrayView1<'_, f64>| {
                let parts = &cells * &residual;
                parts.sum().powi(2) / (parts.dot(&parts) + 1e-300)
            };
            *score = residuals.outer_iter().map(of_output).sum();
            meter.advance(0)?;
        }
        products.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let bar = 2.0 * (4.0 * self.pairs()).ln() + 3.0 * (residuals.nrows() - 1) as f64;
        let mut joined = HashSet::new();
        let mut pairs = Vec::new();
        for (_, factors) in products.into_iter().take_while(|(score, _)| *score > bar) {
            let [first, second] = factors.map(|factor| factor / 2);
            let players = [self.players[first], self.players[second]];
            if pairs.len() == MOST_TAKEN || self.taken.contains(&[first, second]) || !joined.insert(players) {
                continue;
            }
            self.taken.insert([first, second]);
            let term = |version: usize| {
                let cells =
                    &self.cells.row(2 * first + version / 2) * &self.cells.row(2 * second + version % 2);
                weighting.term(cells).unwrap_or_else(|| Array1::zeros(self.cells.ncols()))
            };
            pairs.push(Pair { players, terms: std::array::from_fn(term) });
        }
        Ok(pairs)
    }
}
