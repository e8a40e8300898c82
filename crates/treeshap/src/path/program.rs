//! A tree as a list of steps for the many-rows kernel, with every number that does not depend on the row.

use apportion_core::Quadrature;

use super::knowledge;
use crate::columns::Columns;
use crate::flat::{FlatTree, NONE};
use crate::simd::Real;

/// What a step does. A fork's children are ordered so that, if only one is a fork, it comes first.
#[derive(Clone, Copy)]
pub(super) enum Action {
    /// Passes the reach to the first child.
    DownOne,
    /// Passes the reach to both children.
    DownBoth,
    /// Does all the work of a fork with two leaves.
    Twig,
    /// Gives credit and passes the mean up, where the second child is a leaf.
    UpOne,
    /// The same, where both children are forks.
    UpBoth,
}

#[derive(Clone, Copy)]
pub(super) struct Step<T> {
    pub action: Action,
    /// The edge to the first child; the other is `edge ^ 1`.
    pub edge: u32,
    /// Where the fork keeps its vectors. Its children use `below` and `below + 1`.
    pub slot: u32,
    pub below: u32,
    pub column: u32,
    /// Where its entries start in [`Program::knowledge`].
    pub knowledge: u32,
    /// Its range of [`Program::partners`].
    pub partners: (u32, u32),
    /// The first child's share of the cover.
    pub share: T,
    /// The pull on rows that go to the first and to the second child. A twig's are times its leaves' gap.
    pub pulls: [T; 2],
    /// A twig's mean by cover; otherwise the second child's value.
    pub value: T,
}

/// Another used player on the path to a fork.
#[derive(Clone, Copy)]
pub(super) struct Partner {
    /// Its latest edge.
    pub edge: u32,
    /// The column of the pair.
    pub column: u32,
}

#[derive(Default)]
pub(super) struct Program<T> {
    pub steps: Vec<Step<T>>,
    /// `known` and `slope` at each point. Forks that are their used player's first share the leading entries.
    pub knowledge: Vec<[T; 2]>,
    pub slots: usize,
    pub partners: Vec<Partner>,
    /// Per edge and point: half the logarithmic derivative of the path's chance by the edge's used player,
    /// for rows that followed it.
    pub followed_slopes: Vec<T>,
    /// Per point: the same for rows that did not.
    pub strayed_slopes: Vec<T>,
    partners_of: Vec<(u32, u32)>,
}

impl<T: Real> Program<T> {
    pub fn compile(&mut self, tree: &FlatTree, rule: &Quadrature, columns: &Columns) {
        self.steps.clear();
        self.knowledge.clear();
        self.knowledge.extend(rule.points.iter().map(|&t| [T::narrow(t), T::narrow(1.0)]));
        self.slots = 0;
        if columns.has_pairs() {
            self.list_partners(tree, rule, columns);
        }
        self.emit(tree, rule, 0, 0, 1);
    }

    /// Replaces each column by its position in `columns`, which are ascending.
    pub fn renumber(&mut self, columns: &[u32]) {
        let paired = self.partners.iter_mut().map(|partner| &mut partner.column);
        for column in self.steps.iter_mut().map(|step| &mut step.column).chain(paired) {
            *column = columns.partition_point(|other| other < column) as u32;
        }
    }

    fn emit(&mut self, tree: &FlatTree, rule: &Quadrature, index: u32, slot: u32, below: u32) {
        let fork = &tree.forks[index as usize];
        let side = fork.first_side();
        let first = fork.children[side];
        let second = fork.children[1 - side];
        let share = fork.share_of(side);
        let mut start = 0;
        if fork.earlier != NONE {
            start = self.knowledge.len() as u32;
            let at = |&t: &f64| <[f64; 2]>::from(knowledge(fork.prior, t)).map(T::narrow);
            self.knowledge.extend(rule.points.iter().map(at));
        }
        let gap = if first.is_leaf() { first.value - second.value } else { 1.0 };
        let step = Step {
            action: Action::Twig,
            edge: 2 * index + side as u32,
            slot,
            below,
            column: fork.used_player,
            knowledge: start,
            partners: self.partners_of.get(index as usize).copied().unwrap_or_default(),
            share: T::narrow(share),
            pulls: [T::narrow((1.0 - share) * gap), T::narrow(-share * gap)],
            value: T::narrow(if first.is_leaf() { second.value + share * gap } else { second.value }),
        };
        self.slots = self.slots.max(below as usize + 2);
        if first.is_leaf() {
            return self.steps.push(step);
        }
        let (down, up) = if second.is_leaf() {
            (Action::DownOne, Action::UpOne)
        } else {
            (Action::DownBoth, Action::UpBoth)
        };
        self.steps.push(Step { action: down, ..step });
        self.emit(tree, rule, first.fork, below, below + 2);
        if !second.is_leaf() {
            self.emit(tree, rule, second.fork, below + 1, below + 2);
        }
        self.steps.push(Step { action: up, ..step });
    }

    fn list_partners(&mut self, tree: &FlatTree, rule: &Quadrature, columns: &Columns) {
        self.partners.clear();
        self.partners_of.clear();
        self.followed_slopes.clear();
        self.strayed_slopes = rule.points.iter().map(|t| T::narrow(-0.5 / (1.0 - t))).collect();
        tree.each_fork(&mut |index, edges| {
            let fork = &tree.forks[index];
            let start = self.partners.len() as u32;
            for &edge in edges.iter().filter(|&&edge| edge != fork.earlier) {
                let column = columns.of_pair(fork.used_player, tree.fork_of(edge).used_player) as u32;
                self.partners.push(Partner { edge, column });
            }
            self.partners_of.push((start, self.partners.len() as u32));
            for kept in [0, 1].map(|side| fork.prior * fork.share_of(side)) {
                let slope = |t: &f64| T::narrow(0.5 * (1.0 - kept) / (kept * (1.0 - t) + t));
                self.followed_slopes.extend(rule.points.iter().map(slope));
            }
        });
    }
}
