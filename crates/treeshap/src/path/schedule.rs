//! The forks of a forest in the order in which the few-rows kernel takes them.
//!
//! Several small trees make one batch, which is listed level by level. Neighbours in that order do not wait for each other, so
//! the processor overlaps them. A fork's children are ordered so that, if only one is a fork, it comes first. *Twigs*, the forks
//! with two leaves, need less work, and come last.

use apportion_forest::{Block, Layout, Split, Test};

use crate::flat::{FlatTree, NONE};
use crate::runs::runs;

/// Trees join a batch until it has so many forks. Its working space then fits in the first cache.
const BATCH_FORKS: usize = 192;

/// How a fork routes a row. Its edges are numbered `2 * position` (left) and `2 * position + 1` (right).
#[derive(Clone, Copy, Debug)]
struct Route {
    threshold: f64,
    /// Its entry among the row's [`cells`](Schedule::cells).
    cell: u32,
    /// The nearest edge above that belongs to the same player.
    earlier: u32,
    /// The pull toward the first child, on rows that go left and that go right. A twig's are times its leaves' gap.
    pulls: [f64; 2],
}

/// The numbers of a fork that do not depend on the row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weights {
    /// Where its reach arrives, and its mean is left. Fork `i` has slots `2 i` and `2 i + 1` for its children, and the roots'
    /// slots follow those.
    pub slot: u32,
    pub used_player: u32,
    pub prior: f64,
    /// The first child's share of the cover.
    pub share: f64,
    /// A twig's mean by cover; otherwise the second child's value, which is zero for a fork.
    pub value: f64,
    /// One if the second child is a fork, and else zero.
    pub has_second: f64,
}

/// Trees of one output that share a quadrature.
#[derive(Debug)]
pub(crate) struct Batch {
    pub output: usize,
    /// The most distinct used players on any path.
    pub distinct: usize,
    pub(super) roots: usize,
    /// The number of forks that are no twigs.
    pub(super) inner: usize,
    pub(super) weights: Vec<Weights>,
    routes: Vec<Route>,
}

#[derive(Debug)]
pub(crate) struct Schedule {
    pub batches: Vec<Batch>,
    /// The splits that are no plain thresholds.
    irregular: Vec<Split>,
}

impl Schedule {
    pub fn new(trees: &[FlatTree], layout: &Layout) -> Self {
        let kind = |tree: &FlatTree| (tree.output, tree.distinct.div_ceil(2 * super::LANES));
        let mut sorted = Vec::from_iter(trees);
        sorted.sort_by_key(|tree| kind(tree));
        let mut schedule = Self { batches: Vec::new(), irregular: Vec::new() };
        for alike in sorted.chunk_by(|a, b| kind(a) == kind(b)) {
            runs(alike, BATCH_FORKS, |tree| tree.forks.len())
                .for_each(|trees| schedule.add_batch(trees, layout));
        }
        schedule
    }

    fn add_batch(&mut self, trees: &[&FlatTree], layout: &Layout) {
        let is_twig = |tree: &FlatTree, fork: u32| {
            tree.forks[fork as usize].children.iter().all(|child| child.is_leaf())
        };
        let mut starts = Vec::with_capacity(trees.len());
        let mut total = 0;
        let mut inner = 0;
        for tree in trees {
            starts.push(total);
            total += tree.forks.len();
            inner += (0..tree.forks.len() as u32).filter(|&fork| !is_twig(tree, fork)).count();
        }
        // By position: the tree, the fork and its slot. And by tree and fork: the position.
        let mut order = vec![(0, 0, 0); total];
        let mut position_of = vec![0; total];
        let mut next = [0, inner];
        let mut place = |order: &mut [(usize, u32, usize)], tree: usize, fork: u32, slot: usize| {
            let position = &mut next[usize::from(is_twig(trees[tree], fork))];
            order[*position] = (tree, fork, slot);
            position_of[starts[tree] + fork as usize] = *position as u32;
            *position += 1;
        };
        (0..trees.len()).for_each(|tree| place(&mut order, tree, 0, 2 * inner + tree));
        for position in 0..inner {
            let (tree, fork, _) = order[position];
            let below =
                trees[tree].forks[fork as usize].children.into_iter().filter(|child| !child.is_leaf());
            below
                .enumerate()
                .for_each(|(rank, child)| place(&mut order, tree, child.fork, 2 * position + rank));
        }

        let mut weights = Vec::with_capacity(total);
        let mut routes = Vec::with_capacity(total);
        for (tree_index, fork, slot) in order {
            let tree = trees[tree_index];
            let fork = &tree.forks[fork as usize];
            let side = fork.first_side();
            let first = fork.children[side];
            let second = fork.children[1 - side];
            let share = fork.share_of(side);
            let gap = if first.is_leaf() { first.value - second.value } else { 1.0 };
            weights.push(Weights {
                slot: slot as u32,
                used_player: fork.used_player,
                prior: fork.prior,
                share,
                value: if first.is_leaf() { second.value + share * gap } else { second.value },
                has_second: f64::from(!second.is_leaf()),
            });
            let earlier = match fork.earlier {
                NONE => 2 * total as u32,
                edge => 2 * position_of[starts[tree_index] + edge as usize / 2] + edge % 2,
            };
            let (cell, threshold) = self.question(&fork.split, layout);
            let pulls = [0, 1].map(|taken| (f64::from(taken == side) - share) * gap);
            routes.push(Route { threshold, cell: cell as u32, earlier, pulls });
        }
        let distinct = trees.iter().map(|tree| tree.distinct).max().unwrap_or(0);
        self.batches.push(Batch {
            output: trees[0].output,
            distinct,
            roots: trees.len(),
            inner,
            weights,
            routes,
        });
    }

    /// A cell, and the most that it may be for a row to go left.
    fn question(&mut self, split: &Split, layout: &Layout) -> (usize, f64) {
        if let Test::AtMost(threshold) = split.test {
            return (2 * layout.position(split.signal) + usize::from(split.missing_left), threshold);
        }
        self.irregular.push(split.clone());
        (2 * layout.signals().len() + self.irregular.len() - 1, 0.0)
    }

    /// A row, such that every split is a comparison: each signal twice, for the two ways that a missing value can go, and then
    /// each irregular split's answer.
    pub fn cells(&self, layout: &Layout, block: &Block, row: usize) -> Vec<f64> {
        let mut cells = Vec::with_capacity(2 * layout.signals().len() + self.irregular.len());
        for value in layout.signals().iter().map(|&signal| block.get(signal, row)) {
            cells.extend([value, if value.is_nan() { f64::NEG_INFINITY } else { value }]);
        }
        cells.extend(
            self.irregular.iter().map(|split| f64::from(!split.goes_left(block.get(split.signal, row)))),
        );
        cells
    }
}

impl Batch {
    pub fn forks(&self) -> usize {
        self.weights.len()
    }

    /// Writes each fork's pull on a row with these `cells`. `followed` is working space.
    #[inline(always)]
    pub fn route(&self, cells: &[f64], followed: &mut Vec<f64>, pulls: &mut [f64]) {
        let edges = 2 * self.routes.len();
        followed.resize(followed.len().max(edges + 1), 0.0);
        let followed = &mut followed[..=edges];
        // The spare entry stands for "no earlier edge", which every row has followed.
        followed[edges] = 1.0;
        for (position, (route, pull)) in self.routes.iter().zip(pulls).enumerate() {
            let so_far = followed[route.earlier as usize];
            let left = so_far * f64::from(cells[route.cell as usize] <= route.threshold);
            let right = so_far - left;
            followed[..edges].as_chunks_mut().0[position] = [left, right];
            *pull = left * route.pulls[0] + right * route.pulls[1];
        }
    }
}
