//! One leaf's values for every pattern at once, in `d 2^d` steps for `d` players.
//!
//! The leaf's game is `worth[S]` if the row follows the path on every player in `S`, and zero if not. A row's
//! value for a player is then a sum over the subsets of the players that it follows, so a few subset sums give
//! every row's values as differences of table entries.

use fearless_simd::{f64x8, prelude::*};

use super::Job;
use crate::chances::Chances;
use crate::simd::dispatch;
use crate::{Removal, SimdLevel};

/// Replaces each entry by the sum of the entries at all subsets of its index.
#[inline(always)]
pub(super) fn subset_sums<S: Simd>(simd: S, table: &mut [f64]) {
    let (octets, short) = table.as_chunks_mut::<8>();
    for (to, bit) in [(1, 1), (3, 1), (2, 2), (3, 2)] {
        if to < short.len() {
            short[to] += short[to ^ bit];
        }
    }
    // The three shortest strides lie within a vector.
    for octet in &mut *octets {
        let mut sums = f64x8::from_slice(simd, octet);
        sums += f64x8::simd_from(simd, [0.0, sums[0], 0.0, sums[2], 0.0, sums[4], 0.0, sums[6]]);
        sums += f64x8::simd_from(simd, [0.0, 0.0, sums[0], sums[1], 0.0, 0.0, sums[4], sums[5]]);
        sums += f64x8::simd_from(simd, [0.0, 0.0, 0.0, 0.0, sums[0], sums[1], sums[2], sums[3]]);
        sums.store_slice(octet);
    }
    let mut stride = 1;
    while stride < octets.len() {
        for block in octets.chunks_exact_mut(2 * stride) {
            let (without, with) = block.split_at_mut(stride);
            for (with, without) in with.iter_mut().zip(without) {
                (f64x8::from_slice(simd, with) + f64x8::from_slice(simd, without)).store_slice(with);
            }
        }
        stride *= 2;
    }
}

/// Fills `worth[S]`: how much of the leaf counts when the players in `S` are known and the row follows them.
pub(super) fn fill_worth(
    job: Job<'_>,
    worth: &mut Vec<f64>,
    players: usize,
    background: &[u32],
    weights: &[f64],
) {
    worth.clear();
    worth.resize(1 << players, 0.0);
    for (&pattern, weight) in background.iter().zip(weights) {
        worth[pattern as usize] += weight;
    }
    // Now the weight of the background rows that stray only within S, which is the interventional game.
    dispatch!(job.task.explainer.simd, simd => subset_sums(simd, worth));
    if job.kernel.removal != Removal::Interventional {
        // The rows in the leaf, over those that fit it on S. A leaf without rows counts only when all is known.
        let inside = worth[0];
        worth.reverse();
        worth.iter_mut().for_each(|fitting| *fitting = if inside > 0.0 { inside / *fitting } else { 0.0 });
        worth[(1 << players) - 1] = 1.0;
    }
}

#[derive(Default)]
pub(super) struct Tables {
    pub worth: Vec<f64>,
    /// Entry `k` is read at the followed players less `k` of those being credited.
    sums: [Vec<f64>; 3],
    /// By order, players and table: each coalition's weight.
    weights: [Vec<[Vec<f64>; 3]>; 2],
}

impl Tables {
    /// Prepares for `order` players to be credited together: 1 for values, 2 for pairs.
    pub fn prepare(&mut self, job: Job<'_>, value: f64, order: usize) {
        let players = self.worth.len().ilog2() as usize;
        let known = &mut self.weights[order - 1];
        while known.len() <= players {
            known.push(coalition_weights(&job.kernel.chances, known.len(), order));
        }
        for (sums, weights) in self.sums[..=order].iter_mut().zip(&known[players]) {
            sums.resize(self.worth.len(), 0.0);
            dispatch!(job.task.explainer.simd, simd => {
                for ((sum, worth), weight) in sums.iter_mut().zip(&self.worth).zip(weights) {
                    *sum = value * worth * weight;
                }
                subset_sums(simd, sums);
            });
        }
    }

    /// Adds each row's value for the player at `position`.
    pub fn add_single(&self, simd: SimdLevel, position: usize, patterns: &[u32], out: &mut [f64]) {
        let all = self.worth.len() - 1;
        let whole = &self.sums[0][..=all];
        let less = &self.sums[1][..=all];
        let others = !(1 << position);
        dispatch!(simd, _simd => for (out, &pattern) in out.iter_mut().zip(patterns) {
            let followed = !pattern as usize & all;
            *out += whole[followed] - less[followed & others];
        });
    }

    /// Adds each row's cell for the players at `first` and `second`.
    pub fn add_pair(&self, first: usize, second: usize, patterns: &[u32], out: &mut [f64]) {
        let [whole, less, least] = &self.sums;
        let all = self.worth.len() - 1;
        for (out, &pattern) in out.iter_mut().zip(patterns) {
            let followed = !pattern as usize & all;
            let a = followed & !(1 << first);
            let b = followed & !(1 << second);
            *out += (whole[followed] - less[a]) - (less[b] - least[a & b]);
        }
    }
}

/// By inclusion and exclusion, the table read with some credited players dropped holds the coalitions that lack
/// any of those. A pair's cell holds half its index.
fn coalition_weights(chances: &Chances, players: usize, order: usize) -> [Vec<f64>; 3] {
    let ways: [&[f64]; 3] =
        if order == 1 { [&[1.0], &[1.0, 1.0], &[]] } else { [&[0.5], &[0.5, 0.5], &[0.5, 1.0, 0.5]] };
    ways.map(|ways| {
        let weight = |size| {
            let term = |(absent, ways): (usize, &f64)| {
                ways * chances.without(size, players - size, (order - absent, absent))
            };
            ways.iter().enumerate().map(term).sum()
        };
        let by_size: Vec<f64> = (0..=players).map(weight).collect();
        (0..usize::from(!ways.is_empty()) << players).map(|set| by_size[set.count_ones() as usize]).collect()
    })
}
