//! Rows in the vector lanes. The inner loops are multiply-adds only: no division, gather or branch on data.

use apportion_core::Result;
use apportion_forest::{Block, WORD_ROWS};
use fearless_simd::prelude::*;

use super::PathKernel;
use super::answers::Answers;
use super::program::{Action, Program, Step};
use crate::credits::Credits;
use crate::route::left_bits;
use crate::simd::{Real, has_mask_registers};
use crate::sweep::Task;

/// Vectors that go through a tree together: enough to hide latency, few enough to stay in registers.
const TILE: usize = 4;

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

#[inline(always)]
pub(super) fn credit<S: Simd, T: Real, const PAIRS: bool>(
    simd: S,
    kernel: &PathKernel,
    task: &Task<'_>,
    block: &Block,
    credits: &mut Credits,
) -> Result<()> {
    let lanes = T::Lanes::<S>::LEN;
    let rows = block.rows();
    let tile_rows = TILE * lanes;
    let columns = task.columns.count();
    let outputs = task.explainer.outputs();
    let zero = [T::Lanes::<S>::splat(simd, T::default()); TILE];
    // A column's tiles are neighbours, so that the processor fetches them ahead. An odd stride spreads the columns
    // over the cache's sets.
    let tiles = rows.div_ceil(tile_rows) | 1;
    let mut sums = vec![zero; outputs * columns * tiles];
    let mut program = Program::<T>::default();
    let mut stack = Vec::new();
    let mut terms = Vec::new();
    let mut followed = Vec::new();
    let mut answers = Answers::default();
    let mut answer_sums = Vec::new();
    let mut table = Vec::new();
    for tree in task.trees {
        let rule = kernel.rule(tree);
        let points = rule.points.len();
        program.compile(tree, rule, task.columns);
        stack.resize(program.slots * (points + 1), zero);
        terms.resize(points, zero);
        // The spare entry stands for "no earlier edge", which every row has followed.
        let spare = 2 * tree.forks.len();
        followed.resize(spare + 1, 0);
        followed[spare] = u64::MAX;
        let ways = answers.list(tree, task.nominal_rows);
        let (members, sums, stride) = match ways {
            Some(ways) => {
                answer_sums.resize(answer_sums.len().max(ways.div_ceil(tile_rows) * columns), zero);
                (ways, &mut answer_sums[..], ways.div_ceil(tile_rows))
            }
            None => (rows, &mut sums[tree.output * columns * tiles..], tiles),
        };
        for start in (0..members).step_by(WORD_ROWS) {
            let end = members.min(start + WORD_ROWS);
            for (index, fork) in tree.forks.iter().enumerate() {
                let left = match ways {
                    Some(_) => answers.left_bits(index, start),
                    None => left_bits(simd, &fork.split, &block.column(fork.split.signal)[start..end]),
                };
                let so_far = followed[(fork.earlier as usize).min(spare)];
                followed[2 * index..][..2].copy_from_slice(&[so_far & left, so_far & !left]);
            }
            for first in (start..end).step_by(tile_rows) {
                for (reach, &weight) in stack.iter_mut().zip(&rule.weights) {
                    *reach = [T::Lanes::<S>::splat(simd, T::narrow(weight)); TILE];
                }
                let sums = &mut sums[first / tile_rows..];
                let pass =
                    Pass { simd, program: &program, followed: &followed, shift: first - start, stride };
                // With the number of points known, the loops over them unroll and their bounds go unchecked.
                match points {
                    2 if !PAIRS => pass.run::<PAIRS>(&mut stack, &mut terms[..2], sums),
                    3 if !PAIRS => pass.run::<PAIRS>(&mut stack, &mut terms[..3], sums),
                    4 if !PAIRS => pass.run::<PAIRS>(&mut stack, &mut terms[..4], sums),
                    _ => pass.run::<PAIRS>(&mut stack, &mut terms, sums),
                }
            }
            // Reporting reads the clock, which would be felt after each word of a small tree.
            if tree.forks.len() > 1000 {
                task.advance(0, 0)?;
            }
        }
        if let Some(ways) = ways {
            let given = answers.of_rows(simd, block);
            for column in program.columns() {
                table.clear();
                for tile in &mut sums[column * stride..][..stride] {
                    for vector in std::mem::replace(tile, zero) {
                        table.extend(vector.as_slice().iter().map(|sum| sum.widen()));
                    }
                }
                let table = &table[..ways];
                for (out, &way) in credits.column_mut(tree.output, column).iter_mut().zip(given) {
                    *out += table[way as usize & (ways - 1)];
                }
            }
        }
        task.advance(tree.forks.len(), rows)?;
    }
    for (index, tiles) in sums.chunks(tiles).enumerate() {
        let out = credits.column_mut(index / columns, index % columns);
        for (out, vector) in out.chunks_mut(lanes).zip(tiles.as_flattened()) {
            out.iter_mut().zip(vector.as_slice()).for_each(|(out, sum)| *out += sum.widen());
        }
    }
    Ok(())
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
