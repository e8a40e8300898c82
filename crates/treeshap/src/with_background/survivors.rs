//! Interventional values for deep trees and small backgrounds.
//!
//! A mix of a row and a background row reaches a node only if no player strays in both, and in a deep tree few
//! pairs get far. So each row goes down with the bit set of background rows that are still alive for it, and
//! drops out when the set is empty. The cost follows the pairs that survive, not the leaves.

use apportion_core::Result;
use apportion_forest::WORD_ROWS;
use fearless_simd::{f64x8, prelude::*};

use super::Job;
use super::matching::add_where;
use super::patterns::PATTERN_BITS;
use crate::credits::Credits;
use crate::flat::{Fork, NONE};
use crate::route::{left_bits, mark_clear};
use crate::simd::dispatch;

/// Background rows that go down together.
const COHORT: usize = 2 * WORD_ROWS;
/// Rows that go down together: enough to share a fork's work on the cohort, few enough for the cache.
const PIECE: usize = 256;
/// Ctrl-C is noticed after about this many rows have passed a fork.
const WATCH_EVERY: usize = 1 << 16;

type Patterns = [u32; COHORT];

/// A row on its way down.
#[derive(Clone, Copy, Default)]
struct Survivor {
    cohort: [u64; 2],
    /// Its position in the piece.
    row: u32,
    /// Its pattern: the players at which it has strayed.
    absent: u32,
}

/// Nanoseconds, as measured. The covers stand in for the share of rows that follow an edge.
pub(super) fn cost(job: Job<'_>) -> f64 {
    let rows = job.task.nominal_rows;
    let background = job.kernel.sample.rows();
    let cohorts = background.div_ceil(COHORT) as f64;
    let either = |share: f64| share * (2.0 - share);
    let mut pairs = vec![background as f64 / cohorts; job.tree.forks.len()];
    let mut per_row = 0.0;
    let mut per_piece = 0.0;
    for (index, fork) in job.tree.forks.iter().enumerate() {
        per_row += 2.0 * pairs[index].min(1.0);
        per_piece += 100.0 * (pairs[index] * rows.min(PIECE) as f64).min(1.0);
        for (side, child) in fork.children.iter().enumerate() {
            let alive =
                pairs[index] * either(fork.prior * fork.share_of(side)) / either(fork.prior).max(1e-300);
            match pairs.get_mut(child.fork as usize) {
                Some(below) => *below = alive,
                None => per_row += 5.0 * alive.min(1.0) + 2.0 * alive,
            }
        }
    }
    cohorts * (per_row * rows as f64 + per_piece * rows.div_ceil(PIECE) as f64)
}

pub(super) fn credit(job: Job<'_>, credits: &mut Credits) -> Result<()> {
    let rows = job.block.rows();
    let background = job.kernel.sample.rows();
    let mut walk = Walk {
        job,
        credits,
        first_row: 0,
        first_member: 0,
        strays: [[0; 2]; PATTERN_BITS],
        sums: vec![[0.0; PATTERN_BITS]; rows.min(PIECE)],
        spare: Vec::new(),
        unwatched: 0,
    };
    for first_row in (0..rows).step_by(PIECE) {
        let piece = PIECE.min(rows - first_row);
        for first_member in (0..background).step_by(COHORT) {
            (walk.first_row, walk.first_member) = (first_row, first_member);
            let members = u128::MAX >> (COHORT - COHORT.min(background - first_member));
            let cohort = [members as u64, (members >> 64) as u64];
            let survivors: Vec<_> =
                (0..piece as u32).map(|row| Survivor { cohort, row, absent: 0 }).collect();
            walk.descend(0, 0, &survivors, &[0; COHORT])?;
        }
        job.advance(job.tree.forks.len(), piece)?;
    }
    Ok(())
}

struct Walk<'a> {
    job: Job<'a>,
    credits: &'a mut Credits,
    first_row: usize,
    first_member: usize,
    /// By position on the path: the background rows that have strayed at that player.
    strays: [[u64; 2]; PATTERN_BITS],
    /// By row and position on the path: credit that is paid when the player leaves the path.
    sums: Vec<[f64; PATTERN_BITS]>,
    /// Buffers that are not in use.
    spare: Vec<Vec<Survivor>>,
    unwatched: usize,
}

impl Walk<'_> {
    fn descend(
        &mut self,
        index: u32,
        players: usize,
        survivors: &[Survivor],
        patterns: &Patterns,
    ) -> Result<()> {
        let Job { tree, task, kernel, output, .. } = self.job;
        let fork = &tree.forks[index as usize];
        let simd = task.explainer.simd;
        self.unwatched += survivors.len() + 16;
        if self.unwatched > WATCH_EVERY {
            self.unwatched = 0;
            task.meter.advance(0)?;
        }
        let position = fork.position as usize;
        let players = players.max(position + 1);
        let before = self.strays[position];
        let mut buffer = self.spare.pop().unwrap_or_else(|| vec![Survivor::default(); 2 * self.sums.len()]);
        let (lefts, rights) = buffer.split_at_mut(self.sums.len());
        let mut left = [0; 2];
        let mut marked = [*patterns; 2];
        let (strays, counts) = dispatch!(simd, simd => {
            let members = kernel.sample.block.column(fork.split.signal)[self.first_member..].chunks(WORD_ROWS);
            for (word, values) in members.take(2).enumerate() {
                left[word] = left_bits(simd, &fork.split, values);
                for (marked, follows) in marked.iter_mut().zip([left[word], !left[word]]) {
                    mark_clear(simd, follows, 1 << position, &mut marked.as_chunks_mut().0[word]);
                }
            }
            let strays = [[before[0] | !left[0], before[1] | !left[1]], [before[0] | left[0], before[1] | left[1]]];
            (strays, self.divide(fork, survivors, strays, [lefts, rights]))
        });
        for (side, below) in [&lefts[..counts[0]], &rights[..counts[1]]].into_iter().enumerate() {
            let child = fork.children[side];
            let patterns = &marked[side];
            if !child.is_leaf() && !below.is_empty() {
                self.strays[position] = strays[side];
                self.descend(child.fork, players, below, patterns)?;
            } else if child.value != 0.0 {
                dispatch!(simd, simd => match players.div_ceil(8) {
                    1 => self.arrive::<_, 1>(simd, child.value, below, patterns),
                    2 => self.arrive::<_, 2>(simd, child.value, below, patterns),
                    _ => self.arrive::<_, 4>(simd, child.value, below, patterns),
                });
            }
        }
        self.strays[position] = before;
        self.spare.push(buffer);
        if fork.earlier == NONE {
            let column = &mut self.credits.column_mut(output, fork.used_player as usize)[self.first_row..];
            for row in survivors.iter().map(|survivor| survivor.row as usize) {
                column[row] += std::mem::take(&mut self.sums[row][position]);
            }
        }
        Ok(())
    }

    /// Fills each side with the rows that survive there, and counts them. No branch depends on a row.
    #[inline(always)]
    fn divide(
        &self,
        fork: &Fork,
        survivors: &[Survivor],
        strays: [[u64; 2]; 2],
        sides: [&mut [Survivor]; 2],
    ) -> [usize; 2] {
        let values = &self.job.block.column(fork.split.signal)[self.first_row..];
        let mut counts = [0; 2];
        for survivor in survivors {
            let goes_left = fork.split.goes_left(values[survivor.row as usize]);
            for side in 0..2 {
                let absent = survivor.absent | u32::from(goes_left == (side == 1)) << fork.position;
                let is_absent = u64::from(absent >> fork.position & 1).wrapping_neg();
                let cohort = [0, 1].map(|word| survivor.cohort[word] & !(strays[side][word] & is_absent));
                sides[side][counts[side]] = Survivor { cohort, row: survivor.row, absent };
                counts[side] += usize::from(cohort[0] | cohort[1] != 0);
            }
        }
        counts
    }

    /// Credits a leaf with up to `8 * V` players.
    #[inline(always)]
    fn arrive<S: Simd, const V: usize>(
        &mut self,
        simd: S,
        value: f64,
        survivors: &[Survivor],
        patterns: &Patterns,
    ) {
        let Job { kernel, weights, .. } = self.job;
        for &Survivor { cohort, row, absent } in survivors {
            let weights =
                &weights.of(self.first_row + row as usize, kernel.sample.rows())[self.first_member..];
            let stakes = kernel.stakes.against(absent);
            let mut members = u128::from(cohort[1]) << 64 | u128::from(cohort[0]);
            let mut gains = [f64x8::splat(simd, 0.0); V];
            let mut loss = 0.0;
            while members != 0 {
                let member = members.trailing_zeros() as usize;
                members &= members - 1;
                let stakes = &stakes[patterns[member].count_ones() as usize];
                add_where(simd, &mut gains, patterns[member], weights[member] * stakes[0]);
                loss += weights[member] * stakes[1];
            }
            add_where(simd, &mut gains, absent, loss);
            for (sums, gains) in self.sums[row as usize].as_chunks_mut::<8>().0.iter_mut().zip(gains) {
                gains.mul_add(value, f64x8::from_slice(simd, sums)).store_slice(sums);
            }
        }
    }
}
