//! Whether tables pay: for a tree, and for a number of rows.

use super::entries::Quad;
use super::pieces::{Cut, cut, ways_taken};
use super::{CHUNK_ROWS, KEPT_BYTES, Model};
use crate::flat::FlatTree;

/// So many trees stand for all in that question.
const SAMPLED_TREES: usize = 6;
/// Trees are taken until their pieces have so many forks, which bounds the memory of the pieces themselves.
const MOST_FORKS: usize = 1 << 20;

/// What a tree's tables cost and save, in nanoseconds as measured.
#[derive(Default)]
struct Bargain {
    /// Once, for tables that are kept.
    filling: f64,
    /// For each chunk, for sparse pieces.
    refilling: f64,
    saved_per_row: f64,
    bytes: usize,
}

impl Model<'_> {
    /// For one row in the many-rows kernel.
    fn walk_cost(&self, tree: &FlatTree) -> f64 {
        let points = self.kernel.rule(tree.distinct).points.len() as f64;
        let partners = if self.columns.has_pairs() { 0.6 * tree.distinct as f64 } else { 0.0 };
        tree.forks.len() as f64 * (0.6 + 0.35 * points) * (1.0 + partners)
    }

    fn bargain(&self, tree: &FlatTree, cut: &Cut) -> Bargain {
        let rest_cost = cut.rest.as_ref().map_or(0.0, |rest| self.walk_cost(rest));
        let mut bargain = Bargain { saved_per_row: self.walk_cost(tree) - rest_cost, ..Bargain::default() };
        // Among many columns, few pieces share a panel.
        let scattering = if self.explainer.used_players.count() > 20 { 1.8 } else { 1.0 };
        for piece in &cut.pieces {
            let players = piece.bits.min(self.explainer.used_players.count());
            let columns = if self.columns.has_pairs() { players * (players + 1) / 2 } else { players };
            // A panel has more columns than any one of its pieces.
            let quads = columns / 3 + 1;
            let solving = ways_taken(piece.bits) * (1.2 * self.walk_cost(&piece.tree) + 9.0 * quads as f64);
            bargain.filling += 6000.0;
            bargain.saved_per_row -= (0.8 + 0.4 * quads as f64) * scattering;
            if piece.is_sparse() {
                bargain.refilling += solving;
                bargain.saved_per_row -= 2.0;
            } else {
                bargain.filling += solving;
                bargain.bytes += (size_of::<Quad>() * quads) << piece.bits;
            }
        }
        bargain
    }

    fn chunk_rows(&self) -> f64 {
        crate::sweep::fitting_rows(self.explainer, self.columns).min(CHUNK_ROWS) as f64
    }

    /// The rows at which tables break even.
    pub(super) fn least_rows(&self) -> f64 {
        let trees = &self.explainer.flat.trees;
        let mut filling = 0.0;
        let mut saved_per_row = 0.0;
        let mut forks = 0;
        for tree in trees.iter().step_by(trees.len().div_ceil(SAMPLED_TREES).max(1)) {
            let bargain = self.bargain(tree, &cut(tree));
            if bargain.saved_per_row > 0.0 {
                filling += bargain.filling + bargain.refilling;
                saved_per_row += bargain.saved_per_row;
            }
            // Large trees are much alike, and costly to cut.
            forks += tree.forks.len();
            if forks > 1000 {
                break;
            }
        }
        if saved_per_row > 0.0 { filling / saved_per_row } else { f64::INFINITY }
    }

    /// To be called on each tree in turn. It gives the tree's cut if its tables would pay.
    pub(super) fn chooser(self) -> impl FnMut(&FlatTree) -> Option<Cut> {
        let mut bytes = 0;
        let mut forks = 0;
        move |tree| {
            let cut = (forks < MOST_FORKS).then(|| cut(tree))?;
            let bargain = self.bargain(tree, &cut);
            // A table that is kept has many chunks to repay it.
            let chunks = if bytes + bargain.bytes <= KEPT_BYTES { 8.0 } else { 1.0 };
            (bargain.filling / chunks + bargain.refilling < self.chunk_rows() * bargain.saved_per_row).then(
                || {
                    bytes += bargain.bytes;
                    forks += cut.pieces.iter().map(|piece| piece.tree.forks.len()).sum::<usize>();
                    cut
                },
            )
        }
    }
}
