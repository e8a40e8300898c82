//! Rows in the vector lanes. The inner loops are multiply-adds only: no division, gather or branch on data.

use std::ops::Range;

use apportion_core::{Quadrature, Result};
use apportion_forest::{Block, WORD_ROWS};
use fearless_simd::prelude::*;

use super::PathKernel;
use super::program::{Action, Program, Step};
use crate::columns::Columns;
use crate::credits::Credits;
use crate::flat::FlatTree;
use crate::route::{disjoint, left_bits};
use crate::simd::{Real, has_mask_registers};
use crate::sweep::Task;

/// Vectors that go through a tree together: enough to hide latency, few enough to stay in registers.
const TILE: usize = 4;

/// The most rows that go through all trees together, so that their sums stay in the cache.
pub(crate) const CACHED_ROWS: usize = 1024;
/// Progress is reported after about this many rows have passed a fork.
const REPORT_EVERY: usize = 1 << 16;

type Tile<V> = [V; TILE];

/// Builds a tile from an expression of the vector's index. A closure would not inherit the target features.
macro_rules! tile {
    ($index:ident => $vector:expr) => {
        [
            {
                let $index = 0;
                $vector
            },
            {
                let $index = 1;
                $vector
            },
            {
                let $index = 2;
                $vector
            },
            {
                let $index = 3;
                $vector
            },
        ]
    };
}

/// Adds the credit of `trees` for the rows of `block`.
#[inline(always)]
pub(super) fn credit<S: Simd, T: Real, const PAIRS: bool>(
    simd: S,
    kernel: &PathKernel,
    task: &Task<'_>,
    trees: &[&FlatTree],
    block: &Block,
    credits: &mut Credits,
) -> Result<()> {
    let rows = block.rows();
    let columns = task.columns.count();
    let mut walker = Walker::<S, T>::new(simd);
    // A column's tiles are neighbours, so that the processor fetches them ahead. An odd stride spreads the columns
    // over the cache's sets.
    let tiles = rows.min(CACHED_ROWS).div_ceil(Walker::<S, T>::TILE_ROWS) | 1;
    let mut sums = Vec::new();
    for first in (0..rows).step_by(CACHED_ROWS) {
        let end = rows.min(first + CACHED_ROWS);
        sums.clear();
        sums.resize(task.explainer.outputs() * columns * tiles, walker.zero_tile());
        let mut unreported = 0;
        for tree in trees {
            walker.prepare(tree, kernel.rule(tree.distinct), task.columns);
            let sums = &mut sums[tree.output * columns * tiles..];
            for start in (0..end - first).step_by(WORD_ROWS) {
                walker.run_word::<PAIRS>(tree, Crowd::Rows(block, first), start..end - first, sums, tiles);
                // Reporting reads the clock, which would be felt after each word of a small tree.
                unreported += tree.forks.len() * WORD_ROWS.min(end - first - start);
                if unreported > REPORT_EVERY {
                    task.advance(std::mem::take(&mut unreported), 1)?;
                }
            }
        }
        task.advance(unreported, 1)?;
        for (index, tiles) in sums.chunks(tiles).enumerate() {
            let out = &mut credits.column_mut(index / columns, index % columns)[first..end];
            for (out, vector) in out.chunks_mut(T::Lanes::<S>::LEN).zip(tiles.as_flattened()) {
                out.iter_mut().zip(vector.as_slice()).for_each(|(out, sum)| *out += sum.widen());
            }
        }
    }
    Ok(())
}

/// Who goes through a tree.
#[derive(Clone, Copy)]
pub(super) enum Crowd<'a> {
    /// A block's rows, from this one on.
    Rows(&'a Block, usize),
    /// Words of numbers, and for each fork the bit that sends a number right.
    Ways(&'a [[u32; WORD_ROWS]], &'a [u8]),
}

/// Takes a crowd through one tree after another.
pub(super) struct Walker<S: Simd, T: Real> {
    simd: S,
    program: Program<T>,
    weights: Vec<T>,
    stack: Vec<Tile<T::Lanes<S>>>,
    terms: Vec<Tile<T::Lanes<S>>>,
    followed: Vec<u64>,
}

impl<S: Simd, T: Real> Walker<S, T> {
    pub const TILE_ROWS: usize = TILE * T::Lanes::<S>::LEN;

    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self {
            simd,
            program: Program::default(),
            weights: vec![],
            stack: vec![],
            terms: vec![],
            followed: vec![],
        }
    }

    #[inline(always)]
    pub fn zero_tile(&self) -> Tile<T::Lanes<S>> {
        [T::Lanes::<S>::splat(self.simd, T::default()); TILE]
    }

    #[inline(always)]
    pub fn prepare(&mut self, tree: &FlatTree, rule: &Quadrature, columns: &Columns) {
        let zero = self.zero_tile();
        self.program.compile(tree, rule, columns);
        self.weights.clear();
        self.weights.extend(rule.weights.iter().map(|&weight| T::narrow(weight)));
        self.stack.resize(self.stack.len().max(self.program.slots * (rule.points.len() + 1)), zero);
        self.terms.resize(rule.points.len(), zero);
        // The spare entry stands for "no earlier edge", which every row has followed.
        self.followed.resize(2 * tree.forks.len() + 1, 0);
        self.followed[2 * tree.forks.len()] = u64::MAX;
    }

    /// Has the prepared tree credit each column at its position in `columns`, which are ascending.
    pub fn renumber(&mut self, columns: &[u32]) {
        self.program.renumber(columns);
    }

    /// Takes the first word of `members` through the prepared `tree`. `sums` has `stride` tiles for each column.
    #[inline(always)]
    pub fn run_word<const PAIRS: bool>(
        &mut self,
        tree: &FlatTree,
        crowd: Crowd<'_>,
        members: Range<usize>,
        sums: &mut [Tile<T::Lanes<S>>],
        stride: usize,
    ) {
        let Self { simd, ref program, ref weights, ref mut stack, ref mut terms, ref mut followed } = *self;
        let start = members.start;
        let end = members.end.min(start + WORD_ROWS);
        let spare = followed.len() - 1;
        for (index, fork) in tree.forks.iter().enumerate() {
            let left = match crowd {
                Crowd::Rows(block, first) => {
                    left_bits(simd, &fork.split, &block.column(fork.split.signal)[first + start..first + end])
                }
                Crowd::Ways(ways, bit_of_fork) => {
                    disjoint(simd, &ways[start / WORD_ROWS], 1 << bit_of_fork[index])
                }
            };
            let so_far = followed[(fork.earlier as usize).min(spare)];
            followed[2 * index..][..2].copy_from_slice(&[so_far & left, so_far & !left]);
        }
        for first in (start..end).step_by(Self::TILE_ROWS) {
            for (reach, &weight) in stack.iter_mut().zip(weights) {
                *reach = [T::Lanes::<S>::splat(simd, weight); TILE];
            }
            let sums = &mut sums[first / Self::TILE_ROWS..];
            let pass = Pass { simd, program, followed, shift: first - start, stride };
            // With the number of points known, the loops over them unroll and their bounds go unchecked.
            match weights.len() {
                2 if !PAIRS => pass.run::<PAIRS>(stack, &mut terms[..2], sums),
                3 => pass.run::<PAIRS>(stack, &mut terms[..3], sums),
                4 if !PAIRS => pass.run::<PAIRS>(stack, &mut terms[..4], sums),
                _ => pass.run::<PAIRS>(stack, terms, sums),
            }
        }
    }
}

/// One tile of rows going through one tree.
struct Pass<'a, S, T> {
    simd: S,
    program: &'a Program<T>,
    /// Per edge, the rows that followed it and all earlier edges of its used player.
    followed: &'a [u64],
    /// The tile's first bit in those words.
    shift: usize,
    /// From one column's sums to the next one's.
    stride: usize,
}

impl<S: Simd, T: Real> Pass<'_, S, T> {
    /// A slot of `stack` has a tile per point, holding the reach on the way down and the mean on the way up,
    /// and then one for the pull.
    #[inline(always)]
    fn run<const PAIRS: bool>(
        &self,
        stack: &mut [Tile<T::Lanes<S>>],
        terms: &mut [Tile<T::Lanes<S>>],
        sums: &mut [Tile<T::Lanes<S>>],
    ) {
        let points = terms.len();
        let zero = self.splat(T::default());
        for step in &self.program.steps {
            let knowledge = &self.program.knowledge[step.knowledge as usize..][..points];
            let (above, below) = stack.split_at_mut(step.below as usize * (points + 1));
            let (carried, kept) = above[step.slot as usize * (points + 1)..][..=points].split_at_mut(points);
            let (first, second) = below.split_at_mut(points + 1);
            let first = &mut first[..points];
            let second = &mut second[..points];
            let share = self.splat(step.share);
            let value = self.splat(step.value);
            let mut total = [zero; TILE];
            let pull = match step.action {
                Action::DownOne | Action::DownBoth => {
                    let pull = self.pull(step);
                    kept[0] = pull;
                    for point in 0..points {
                        let reach = carried[point];
                        let known = self.splat(knowledge[point][0]);
                        let passed = tile!(i => reach[i].mul_add(pull[i].mul_add(known, share), T::FLOOR));
                        first[point] = passed;
                        if matches!(step.action, Action::DownBoth) {
                            second[point] = tile!(i => reach[i] - passed[i]);
                        }
                    }
                    continue;
                }
                Action::Twig => {
                    let pull = self.pull(step);
                    for point in 0..points {
                        let reach = carried[point];
                        let [known, slope] = knowledge[point];
                        total = tile!(i => reach[i].mul_add(slope, total[i]));
                        carried[point] = tile!(i => pull[i].mul_add(known, value));
                        if PAIRS {
                            terms[point] = tile!(i => reach[i] * slope * pull[i]);
                        }
                    }
                    pull
                }
                Action::UpOne | Action::UpBoth => {
                    let pull = kept[0];
                    for point in 0..points {
                        let reach = carried[point];
                        let [known, slope] = knowledge[point];
                        let other =
                            if matches!(step.action, Action::UpBoth) { second[point] } else { [value; TILE] };
                        let gap = tile!(i => first[point][i] - other[i]);
                        total = tile!(i => (reach[i] * slope).mul_add(gap[i], total[i]));
                        carried[point] = tile!(i => pull[i].mul_add(known, share).mul_add(gap[i], other[i]));
                        if PAIRS {
                            terms[point] = tile!(i => reach[i] * slope * gap[i] * pull[i]);
                        }
                    }
                    pull
                }
            };
            let sum = &mut sums[step.column as usize * self.stride];
            *sum = tile!(i => pull[i].mul_add(total[i], sum[i]));
            if PAIRS {
                self.credit_partners(step, terms, sums);
            }
        }
    }

    #[inline(always)]
    fn credit_partners(&self, step: &Step<T>, terms: &[Tile<T::Lanes<S>>], sums: &mut [Tile<T::Lanes<S>>]) {
        let strayed = self.weigh(terms, &self.program.strayed_slopes);
        for partner in &self.program.partners[step.partners.0 as usize..step.partners.1 as usize] {
            let followed =
                self.weigh(terms, &self.program.followed_slopes[partner.edge as usize * terms.len()..]);
            let sum = &mut sums[partner.column as usize * self.stride];
            let bits = self.bits(partner.edge);
            *sum = if has_mask_registers::<S>() {
                tile!(i => sum[i] + self.mask(bits, i).select(followed[i], strayed[i]))
            } else {
                tile!(i => self.ones(bits, i).mul_add(followed[i], self.ones(!bits, i).mul_add(strayed[i], sum[i])))
            };
        }
    }

    #[inline(always)]
    fn weigh(&self, terms: &[Tile<T::Lanes<S>>], weights: &[T]) -> Tile<T::Lanes<S>> {
        let mut total = [self.splat(T::default()); TILE];
        for (term, &weight) in terms.iter().zip(weights) {
            total = tile!(i => term[i].mul_add(weight, total[i]));
        }
        total
    }

    #[inline(always)]
    fn pull(&self, step: &Step<T>) -> Tile<T::Lanes<S>> {
        let first = self.splat(step.pulls[0]);
        let second = self.splat(step.pulls[1]);
        let zero = self.splat(T::default());
        let to_first = self.bits(step.edge);
        let to_second = self.bits(step.edge ^ 1);
        if has_mask_registers::<S>() {
            tile!(i => self.mask(to_first, i).select(first, self.mask(to_second, i).select(second, zero)))
        } else {
            tile!(i => self.ones(to_first, i).mul_add(first, self.ones(to_second, i) * second))
        }
    }

    /// The tile's rows that followed `edge`.
    #[inline(always)]
    fn bits(&self, edge: u32) -> u64 {
        self.followed[edge as usize] >> self.shift
    }

    #[inline(always)]
    fn ones(&self, bits: u64, vector: usize) -> T::Lanes<S> {
        let lanes = T::Lanes::<S>::LEN;
        let ones = &T::ONES[(bits >> (vector * lanes)) as usize % (1 << lanes)];
        SimdBase::from_slice(self.simd, &ones[..lanes])
    }

    #[inline(always)]
    fn mask(&self, bits: u64, vector: usize) -> <T::Lanes<S> as SimdBase<S>>::Mask {
        SimdMask::from_bitmask(self.simd, bits >> (vector * T::Lanes::<S>::LEN))
    }

    #[inline(always)]
    fn splat(&self, value: T) -> T::Lanes<S> {
        SimdBase::splat(self.simd, value)
    }
}
