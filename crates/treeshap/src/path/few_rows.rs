//! One row at a time, with points of the cube in the vector lanes. Both passes are flat loops over the forks.

use apportion_core::Result;
use apportion_forest::Block;
use fearless_simd::{f64x4, prelude::*};

use super::{LEAST_CHANCE, PathKernel};
use crate::credits::Credits;
use crate::flat::FlatTree;
use crate::sweep::Task;

/// How many points one pass serves.
pub(crate) const LANES: usize = 4;

#[inline(always)]
pub(super) fn credit<S: Simd>(
    simd: S,
    kernel: &PathKernel,
    task: &Task<'_>,
    block: &Block,
    credits: &mut Credits,
) -> Result<()> {
    let zero = f64x4::splat(simd, 0.0);
    let columns = task.columns.count();
    let mut passes = Passes::new(simd, task.trees);
    let mut pulls = Vec::new();
    let mut sums = vec![zero; task.explainer.outputs() * columns];
    for row in 0..block.rows() {
        sums.fill(zero);
        for tree in task.trees {
            pulls.clear();
            passes.append_pulls(tree, block, row, &mut pulls);
            let rule = kernel.rule(tree);
            for (points, weights) in rule.points.chunks(LANES).zip(rule.weights.chunks(LANES)) {
                let points = f64x4::from_fn(simd, |lane| points.get(lane).copied().unwrap_or(0.5));
                let weights = f64x4::from_fn(simd, |lane| weights.get(lane).copied().unwrap_or(0.0));
                passes.run(tree, &pulls, &[points], weights, &mut sums[tree.output * columns..][..columns]);
            }
        }
        for (index, sum) in sums.iter().enumerate() {
            credits.column_mut(index / columns, index % columns)[row] += sum.reduce_sum();
        }
        task.advance(task.trees.iter().map(|tree| tree.forks.len()).sum(), 1)?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct State<S: Simd> {
    /// The reach on the way down, and the subtree's mean on the way up.
    carried: f64x4<S>,
    left: f64x4<S>,
    /// Reach times pull times slope.
    lever: f64x4<S>,
}

/// Working space. The last entry of each list stands for every leaf, and for "no earlier edge", which saves
/// a branch.
pub(crate) struct Passes<S: Simd> {
    simd: S,
    states: Vec<State<S>>,
    followed: Vec<f64>,
}

impl<S: Simd> Passes<S> {
    #[inline(always)]
    pub fn new(simd: S, trees: &[FlatTree]) -> Self {
        let zero = f64x4::splat(simd, 0.0);
        let largest = trees.iter().map(|tree| tree.forks.len()).max().unwrap_or(0);
        let states = vec![State { carried: zero, left: zero, lever: zero }; largest + 1];
        Self { simd, states, followed: vec![1.0; 2 * largest + 1] }
    }

    /// Appends the pull of each of the tree's forks on `row`.
    #[inline(always)]
    pub fn append_pulls(&mut self, tree: &FlatTree, block: &Block, row: usize, pulls: &mut Vec<f64>) {
        let spare = self.followed.len() - 1;
        let start = pulls.len();
        pulls.resize(start + tree.forks.len(), 0.0);
        for (index, (fork, pull)) in tree.forks.iter().zip(&mut pulls[start..]).enumerate() {
            let so_far = self.followed[(fork.earlier as usize).min(spare)];
            let left = so_far * f64::from(fork.split.goes_left(block.get(fork.split.signal, row)));
            self.followed[2 * index..][..2].copy_from_slice(&[left, so_far - left]);
            *pull = left - so_far * fork.share;
        }
    }

    /// Returns the tree's expected output, and adds its gradient times `weights` to `gradient`.
    /// `points` gives each used player's chance of being known; its last entry serves all further used players.
    #[inline(always)]
    pub fn run(
        &mut self,
        tree: &FlatTree,
        pulls: &[f64],
        points: &[f64x4<S>],
        weights: f64x4<S>,
        gradient: &mut [f64x4<S>],
    ) -> f64x4<S> {
        let states = &mut self.states[..];
        let one = f64x4::splat(self.simd, 1.0);
        let spare = states.len() - 1;
        states[0].carried = weights;
        for (index, (fork, &pull)) in tree.forks.iter().zip(pulls).enumerate() {
            let t = points[(fork.used_player as usize).min(points.len() - 1)].max(LEAST_CHANCE);
            let scale = one / (one - t).mul_add(fork.prior, t);
            let reach = states[index].carried;
            let pulled = scale * pull;
            let left = pulled.mul_add(t, fork.share);
            states[index].left = left;
            states[index].lever = reach * (pulled * (scale * fork.prior));
            states[(fork.children[0].fork as usize).min(spare)].carried = reach * left;
            states[(fork.children[1].fork as usize).min(spare)].carried =
                reach * (-pulled).mul_add(t, 1.0 - fork.share);
        }
        states[spare].carried = f64x4::splat(self.simd, 0.0);
        for (index, fork) in tree.forks.iter().enumerate().rev() {
            let [first, second] = fork.children;
            let right = states[(second.fork as usize).min(spare)].carried + second.value;
            let gap = states[(first.fork as usize).min(spare)].carried + first.value - right;
            let state = &mut states[index];
            let sum = &mut gradient[fork.used_player as usize];
            state.carried = state.left.mul_add(gap, right);
            *sum = state.lever.mul_add(gap, *sum);
        }
        states[0].carried
    }
}
