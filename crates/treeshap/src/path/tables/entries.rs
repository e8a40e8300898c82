//! Solving pieces into a panel's table.
//!
//! A table is its panel's strips one after the other. Each holds the first member's entries, then the second's, and so on.

use apportion_forest::WORD_ROWS;
use fearless_simd::prelude::*;

use super::Model;
use super::panels::{Member, Panel};
use crate::path::many_rows::{Crowd, Walker};
use crate::simd::dispatch;

/// Columns come in fours, which is one vector.
pub(super) type Quad = [f64; 4];

/// Quads on the boundaries of cache lines, in memory that the system need not clear until it is used.
#[derive(Debug, Default)]
pub(super) struct Aligned(Vec<f64>);

impl Aligned {
    const SLACK: usize = 8;

    pub fn zeros(quads: usize) -> Self {
        Self(vec![0.0; 4 * quads + Self::SLACK])
    }

    /// Makes it at least so many zeros.
    pub fn reset(&mut self, quads: usize) {
        self.0.clear();
        self.0.resize(4 * quads + Self::SLACK, 0.0);
    }

    fn start(&self) -> usize {
        self.0.as_ptr().align_offset(64).min(Self::SLACK)
    }

    pub fn quads(&self) -> &[Quad] {
        self.0[self.start()..].as_chunks().0
    }

    pub fn quads_mut(&mut self) -> &mut [Quad] {
        let start = self.start();
        self.0[start..].as_chunks_mut().0
    }
}

/// Writes an entry for each of each member's `ways` into `table`, which must be zeros.
pub(super) fn fill(model: Model<'_>, panel: &Panel, ways: &[Vec<u32>], table: &mut [Quad]) {
    dispatch!(model.explainer.simd, simd => match model.columns.has_pairs() {
        true => fill_at::<_, true>(simd, model, panel, ways, table.as_flattened_mut()),
        false => fill_at::<_, false>(simd, model, panel, ways, table.as_flattened_mut()),
    });
}

/// The many-rows kernel solves each piece, with its ways for rows.
#[inline(always)]
fn fill_at<S: Simd, const PAIRS: bool>(
    simd: S,
    model: Model<'_>,
    panel: &Panel,
    ways: &[Vec<u32>],
    table: &mut [f64],
) {
    let entries: usize = ways.iter().map(Vec::len).sum();
    // By the panel's column: its cell in the first entry, and the distance to the next.
    let places = Vec::from_iter(panel.strips().flat_map(|strip| {
        (0..4 * strip.len()).map(move |offset| (4 * strip.start * entries + offset, 4 * strip.len()))
    }));
    let tiles = WORD_ROWS / Walker::<S, f64>::TILE_ROWS;
    let mut walker = Walker::<S, f64>::new(simd);
    let mut sums = Vec::new();
    let mut member_places = Vec::new();
    let mut entry = 0;
    for (Member { piece, columns, .. }, ways) in panel.members.iter().zip(ways) {
        walker.prepare(&piece.tree, model.kernel.rule(piece.tree.distinct), model.columns);
        walker.renumber(columns);
        member_places.clear();
        member_places.extend(
            columns.iter().map(|column| places[panel.columns.partition_point(|other| other < column)]),
        );
        for ways in ways.chunks(WORD_ROWS) {
            let mut word = [0; WORD_ROWS];
            word[..ways.len()].copy_from_slice(ways);
            sums.clear();
            sums.resize(columns.len() * tiles, walker.zero_tile());
            let crowd = Crowd::Ways(&[word], &piece.bit_of_fork);
            walker.run_word::<PAIRS>(&piece.tree, crowd, 0..ways.len(), &mut sums, tiles);
            for (&(first, width), sums) in member_places.iter().zip(sums.chunks(tiles)) {
                let mut solved = [0.0; WORD_ROWS];
                for (solved, vector) in solved.chunks_exact_mut(S::f64s::LEN).zip(sums.as_flattened()) {
                    vector.store_slice(solved);
                }
                let cells = &mut table[first + entry * width..];
                solved[..ways.len()].iter().enumerate().for_each(|(way, &sum)| cells[way * width] = sum);
            }
            entry += ways.len();
        }
    }
}
