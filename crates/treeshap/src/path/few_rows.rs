//! One row at a time, with points of the cube in the vector lanes. Both passes are flat loops over a batch's forks.

use apportion_core::{Meter, Result};
use fearless_simd::{f64x4, prelude::*};

use super::schedule::{Batch, Weights};
use super::{LEAST_CHANCE, PathKernel};
use crate::TreeExplainer;
use crate::credits::Credits;

/// How many points one pass serves.
pub(crate) const LANES: usize = 4;

/// `rows` are as [`Schedule::cells`](super::Schedule::cells) gives them.
#[inline(always)]
pub(super) fn credit<S: Simd>(
    simd: S,
    kernel: &PathKernel,
    explainer: &TreeExplainer,
    batches: &[Batch],
    rows: &[Vec<f64>],
    meter: &Meter<'_>,
) -> Result<Credits> {
    let zero = f64x4::splat(simd, 0.0);
    let columns = explainer.singles.count();
    let mut credits = Credits::zeros(explainer.outputs(), columns, rows.len());
    let mut passes = Passes::new(simd, batches);
    let mut followed = Vec::new();
    let mut pulls = vec![0.0; batches.iter().map(Batch::forks).max().unwrap_or(0)];
    let mut sums = vec![zero; columns];
    for batches in batches.chunk_by(|a, b| a.output == b.output) {
        for (row, cells) in rows.iter().enumerate() {
            for batch in batches {
                batch.route(cells, &mut followed, &mut pulls);
                let rule = kernel.rule(batch.distinct);
                for (points, weights) in rule.points.chunks(LANES).zip(rule.weights.chunks(LANES)) {
                    let points = f64x4::from_fn(simd, |lane| points.get(lane).copied().unwrap_or(0.5));
                    let weights = f64x4::from_fn(simd, |lane| weights.get(lane).copied().unwrap_or(0.0));
                    passes.run::<true>(batch, [&pulls; 2], &[Chance::new(points)], weights, &mut sums);
                }
            }
            for (column, sum) in sums.iter_mut().enumerate() {
                credits.column_mut(batches[0].output, column)[row] =
                    std::mem::replace(sum, zero).reduce_sum();
            }
            meter.advance(batches.iter().map(Batch::forks).sum::<usize>() as u64 * super::FEW_ROWS_COST)?;
        }
    }
    Ok(credits)
}

/// A player's chance of being known, and of not being known, at each of a vector of points.
#[derive(Clone, Copy)]
pub(crate) struct Chance<S: Simd> {
    known: f64x4<S>,
    unknown: f64x4<S>,
}

impl<S: Simd> Chance<S> {
    #[inline(always)]
    pub fn new(known: f64x4<S>) -> Self {
        let known = known.max(LEAST_CHANCE);
        Self { known, unknown: -known + 1.0 }
    }
}

/// What the way up needs of the way down.
#[derive(Clone, Copy)]
struct Kept<S: Simd> {
    /// The chance of going to the first child.
    first: f64x4<S>,
    /// Reach times pull times slope.
    lever: f64x4<S>,
}

/// Working space.
pub(crate) struct Passes<S: Simd> {
    simd: S,
    /// By slot: a fork's reach on the way down, and its subtree's mean on the way up; or a leaf's value.
    slots: Vec<f64x4<S>>,
    kept: Vec<Kept<S>>,
}

impl<S: Simd> Passes<S> {
    #[inline(always)]
    pub fn new(simd: S, batches: &[Batch]) -> Self {
        let zero = f64x4::splat(simd, 0.0);
        let most = |size: fn(&Batch) -> usize| batches.iter().map(size).max().unwrap_or(0);
        Self {
            simd,
            slots: vec![zero; most(|batch| 2 * batch.inner + batch.roots)],
            kept: vec![Kept { first: zero, lever: zero }; most(|batch| batch.inner)],
        }
    }

    /// Returns the trees' expected output, and adds its gradient times `weights` to `gradient`. `pulls` are those for the lower
    /// two lanes and for the upper two, and `chances` has an entry for each used player. If `SHARED`, the first of each serves all.
    #[inline(always)]
    pub fn run<const SHARED: bool>(
        &mut self,
        batch: &Batch,
        pulls: [&[f64]; 2],
        chances: &[Chance<S>],
        weights: f64x4<S>,
        gradient: &mut [f64x4<S>],
    ) -> f64x4<S> {
        let simd = self.simd;
        let (inner, twigs) = batch.weights.split_at(batch.inner);
        let slots = &mut self.slots[..2 * inner.len() + batch.roots];
        let kept = &mut self.kept[..inner.len()];
        let shared = chances[0];
        slots[2 * inner.len()..].fill(weights);
        let [lower, upper] = pulls;
        for (index, ((fork, pulls), kept)) in
            inner.iter().zip(lower.iter().zip(upper)).zip(&mut *kept).enumerate()
        {
            let chance = if SHARED { shared } else { chances[fork.used_player as usize] };
            let (pulled, slope) = pulled_and_slope::<S, SHARED>(simd, fork, pulls, chance);
            let reach = slots[fork.slot as usize];
            let first = pulled.mul_add(chance.known, fork.share);
            *kept = Kept { first, lever: reach * slope };
            let passed = reach * first;
            slots[2 * index..2 * index + 2]
                .copy_from_slice(&[passed, (reach - passed).mul_add(fork.has_second, fork.value)]);
        }
        for (fork, pulls) in twigs.iter().zip(lower[inner.len()..].iter().zip(&upper[inner.len()..])) {
            let chance = if SHARED { shared } else { chances[fork.used_player as usize] };
            let (pulled, slope) = pulled_and_slope::<S, SHARED>(simd, fork, pulls, chance);
            let reach =
                std::mem::replace(&mut slots[fork.slot as usize], pulled.mul_add(chance.known, fork.value));
            let sum = &mut gradient[fork.used_player as usize];
            *sum = reach.mul_add(slope, *sum);
        }
        for (index, (fork, kept)) in inner.iter().zip(&*kept).enumerate().rev() {
            let second = slots[2 * index + 1];
            let gap = slots[2 * index] - second;
            slots[fork.slot as usize] = kept.first.mul_add(gap, second);
            let sum = &mut gradient[fork.used_player as usize];
            *sum = kept.lever.mul_add(gap, *sum);
        }
        let mut total = f64x4::splat(simd, 0.0);
        for &mean in &slots[2 * inner.len()..] {
            total += mean;
        }
        total
    }
}

/// The pull times `known / t`, and the pull times `slope`, in the words of the parent module.
#[inline(always)]
fn pulled_and_slope<S: Simd, const SHARED: bool>(
    simd: S,
    fork: &Weights,
    (&lower, &upper): (&f64, &f64),
    chance: Chance<S>,
) -> (f64x4<S>, f64x4<S>) {
    let pull =
        if SHARED { f64x4::splat(simd, lower) } else { f64x4::simd_from(simd, [lower, lower, upper, upper]) };
    let scale = f64x4::splat(simd, 1.0) / chance.unknown.mul_add(fork.prior, chance.known);
    let pulled = scale * pull;
    (pulled, pulled * (scale * fork.prior))
}
