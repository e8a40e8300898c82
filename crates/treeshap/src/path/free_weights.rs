//! Path-dependent values for any weights per coalition size, one leaf and one row at a time.
//!
//! Such weights have no quadrature with positive terms, and one with mixed signs loses digits on long paths.
//! So each leaf multiplies out its polynomial, whose coefficient `k` sums the coalitions of `k` players.
//! Nothing is divided or subtracted on the way.

use apportion_core::{Result, Semivalue};
use apportion_forest::Block;

use crate::chances::Chances;
use crate::credits::Credits;
use crate::flat::{FlatForest, FlatTree};
use crate::sweep::Task;

#[derive(Debug)]
pub(crate) struct FreeWeights(Chances);

/// A player on the path to a leaf.
#[derive(Clone, Copy)]
struct Factor {
    used_player: u32,
    /// The product of its edges' shares.
    share: f64,
    /// One if the row follows all those edges, else zero.
    followed: f64,
}

impl FreeWeights {
    pub fn new(flat: &FlatForest, value: &Semivalue) -> Self {
        Self(Chances::new(value, flat.distinct()))
    }

    pub fn credit(&self, task: &Task<'_>, block: &Block, credits: &mut Credits) -> Result<()> {
        for tree in task.trees {
            for row in 0..block.rows() {
                let mut walk = Walk {
                    chances: &self.0,
                    task,
                    tree,
                    block,
                    row,
                    credits,
                    factors: Vec::new(),
                    space: Default::default(),
                };
                walk.visit(0);
                task.advance(tree.forks.len(), 1)?;
            }
        }
        Ok(())
    }
}

struct Walk<'a> {
    chances: &'a Chances,
    task: &'a Task<'a>,
    tree: &'a FlatTree,
    block: &'a Block,
    row: usize,
    credits: &'a mut Credits,
    factors: Vec<Factor>,
    space: [Vec<f64>; 2],
}

impl Walk<'_> {
    fn visit(&mut self, index: u32) {
        let fork = &self.tree.forks[index as usize];
        let position = fork.position as usize;
        let outer = self.factors.len();
        let before = self.factors.get(position).copied().unwrap_or(Factor {
            used_player: fork.used_player,
            share: 1.0,
            followed: 1.0,
        });
        self.factors.resize(outer.max(position + 1), before);
        let taken = usize::from(!fork.split.goes_left(self.block.get(fork.split.signal, self.row)));
        for (side, child) in fork.children.into_iter().enumerate() {
            let share = before.share * fork.share_of(side);
            let followed = before.followed * f64::from(side == taken);
            self.factors[position] = Factor { share, followed, ..before };
            if child.is_leaf() { self.leaf(child.value) } else { self.visit(child.fork) }
        }
        self.factors[position] = before;
        self.factors.truncate(outer);
    }

    fn leaf(&mut self, value: f64) {
        let Self { chances, task, tree, row, credits, factors, space, .. } = self;
        marginals(chances, factors, space, |factor, marginal| {
            credits.column_mut(tree.output, factor.used_player as usize)[*row] += value * marginal;
        });
        for first in (0..factors.len()).filter(|_| task.columns.has_pairs()) {
            // A pair's index is the other's value in the game of this player's marginal contributions.
            // Each pair is met twice, and a cell holds half its index.
            let mut others = factors.clone();
            let removed = others.remove(first);
            marginals(chances, &others, space, |other, marginal| {
                let column = task.columns.of_pair(removed.used_player, other.used_player);
                credits.column_mut(tree.output, column)[*row] +=
                    0.25 * value * (removed.followed - removed.share) * marginal;
            });
        }
    }
}

/// Each factor's weighted marginal contribution to the product of all.
fn marginals(
    chances: &Chances,
    factors: &[Factor],
    space: &mut [Vec<f64>; 2],
    mut credit: impl FnMut(Factor, f64),
) {
    let [weights, prefix] = space;
    let count = factors.len();
    // Line j weighs the coefficients of the factors before j, with those after it summed out.
    weights.resize(count * count, 0.0);
    for line in (0..count).rev() {
        for present in 0..=line {
            weights[line * count + present] = match factors.get(line + 1) {
                None => chances.without(present, count - present, (0, 1)),
                Some(next) => {
                    let below = &weights[(line + 1) * count + present..];
                    next.share * below[0] + next.followed * below[1]
                }
            };
        }
    }
    prefix.clear();
    prefix.push(1.0);
    for (line, &factor) in factors.iter().enumerate() {
        let others: f64 = prefix.iter().zip(&weights[line * count..]).map(|(sum, weight)| sum * weight).sum();
        credit(factor, (factor.followed - factor.share) * others);
        prefix.push(0.0);
        for present in (0..prefix.len()).rev() {
            let joined = present.checked_sub(1).map_or(0.0, |fewer| factor.followed * prefix[fewer]);
            prefix[present] = factor.share * prefix[present] + joined;
        }
    }
}
