//! Trees as the kernels read them: one output each, with every split's history on its path worked out.

use apportion_core::{Result, Run};
use apportion_forest::{Forest, Node, Split, Test, Tree};

use crate::columns::{UsedPlayers, ascending};

/// No fork, or no edge.
pub(crate) const NONE: u32 = u32::MAX;

/// An inner node. Its edges are numbered `2 * fork` (left) and `2 * fork + 1` (right).
#[derive(Clone, Debug)]
pub(crate) struct Fork {
    pub split: Split,
    pub used_player: u32,
    /// How many other used players the path met before it first met this one.
    pub position: u32,
    /// The nearest edge above that belongs to the same used player, or [`NONE`].
    pub earlier: u32,
    /// The share of the cover that goes left.
    pub share: f64,
    /// The product of the shares of this used player's edges above.
    pub prior: f64,
    pub children: [Child; 2],
}

impl Fork {
    /// The share of the cover on one side: 0 is left, 1 is right.
    pub fn share_of(&self, side: usize) -> f64 {
        if side == 0 { self.share } else { 1.0 - self.share }
    }

    /// The side of the child that kernels take first: a fork, if there is one.
    pub fn first_side(&self) -> usize {
        usize::from(self.children[0].is_leaf())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Child {
    /// [`NONE`] for a leaf.
    pub fork: u32,
    /// For a leaf of a linear tree, its number in the source tree.
    pub leaf: u32,
    /// Zero for a fork.
    pub value: f64,
}

impl Child {
    pub fn is_leaf(self) -> bool {
        self.fork == NONE
    }
}

/// One output of one tree. It has at least one fork, and its forks are in pre-order.
#[derive(Clone, Debug)]
pub(crate) struct FlatTree {
    pub forks: Vec<Fork>,
    pub output: usize,
    /// The most distinct used players on any path.
    pub distinct: usize,
    /// The position of the source tree in its forest.
    pub source: usize,
}

/// The trees of a forest that can give credit.
#[derive(Debug)]
pub(crate) struct FlatForest {
    pub trees: Vec<FlatTree>,
    /// Whether output 0 is left out, because its credit is minus that of output 1.
    pub mirrored: bool,
}

impl FlatForest {
    /// With `simplify`, subtrees whose leaves are all equal become leaves, which makes each class's share of a
    /// multiclass tree far smaller than the tree. With `mirror`, the second of two class probabilities stands
    /// for both. Each is exact in any game whose leaf weights sum to one.
    pub fn new(
        forest: &Forest,
        used_players: &UsedPlayers,
        simplify: bool,
        mirror: bool,
        run: &Run,
    ) -> Result<Self> {
        let mirrored =
            mirror && forest.outputs().base.len() == 2 && forest.trees().iter().all(has_constant_sum);
        let cost = |tree: &Tree| (tree.nodes().len() * tree.outputs().len()) as u64 * 8;
        let mut trees = Vec::new();
        run.fold(
            forest.trees().iter().enumerate(),
            forest.trees().iter().map(cost).sum(),
            |(source, tree), meter| {
                let outputs = tree.outputs().skip(usize::from(mirrored));
                let flat = outputs.map(|output| flatten(tree, source, output, used_players, simplify));
                let flat: Vec<FlatTree> = flat.filter(|flat| !flat.forks.is_empty()).collect();
                meter.advance(cost(tree)).map(|()| flat)
            },
            |flat| trees.extend(flat),
        )?;
        Ok(Self { trees, mirrored })
    }

    pub fn forks(&self) -> usize {
        self.trees.iter().map(|tree| tree.forks.len()).sum()
    }

    /// The most distinct used players on any path.
    pub fn distinct(&self) -> usize {
        self.trees.iter().map(|tree| tree.distinct).max().unwrap_or(0)
    }
}

fn has_constant_sum(tree: &Tree) -> bool {
    let sum = |leaf: u32| tree.values(leaf).iter().sum::<f64>();
    let near = |leaf| (sum(leaf) - sum(0)).abs() <= 8.0 * f64::EPSILON * sum(0).abs();
    tree.outputs().len() == 2 && (1..tree.leaves() as u32).all(near)
}

fn flatten(
    tree: &Tree,
    source: usize,
    output: usize,
    used_players: &UsedPlayers,
    simplify: bool,
) -> FlatTree {
    // NaN marks a subtree that stays; leaf values are never NaN.
    let mut constants = vec![f64::NAN; tree.nodes().len()];
    let merge = simplify && !tree.is_linear();
    for (position, node) in tree.nodes().iter().enumerate().rev() {
        match *node {
            Node::Leaf(leaf) => constants[position] = tree.values(leaf)[output - tree.outputs().start],
            Node::Split { right, .. } if merge && constants[position + 1] == constants[right as usize] => {
                constants[position] = constants[position + 1];
            }
            Node::Split { .. } => {}
        }
    }
    let forks = Vec::with_capacity(constants.iter().filter(|constant| constant.is_nan()).count());
    let flat = FlatTree { forks, output, distinct: 0, source };
    let mut walk = Flattening { tree, used_players, constants, live: Vec::new(), flat };
    let root = walk.visit(0);
    // A lone linear leaf still depends on the row, so it hangs from a fork that sends every row to it.
    if let Some(signal) = tree.signals().next().filter(|_| root.is_leaf() && tree.is_linear()) {
        let split = Split { signal, test: Test::AtMost(f64::INFINITY), missing_left: true };
        let used_player = used_players.of_signal(signal);
        let children = [root; 2];
        walk.flat.forks.push(Fork {
            split,
            used_player,
            position: 0,
            earlier: NONE,
            share: 1.0,
            prior: 1.0,
            children,
        });
        walk.flat.distinct = 1;
    }
    walk.flat
}

struct Flattening<'a> {
    tree: &'a Tree,
    used_players: &'a UsedPlayers,
    constants: Vec<f64>,
    /// For each used player on the path: the used player, its latest edge, and the product of its shares.
    live: Vec<(u32, u32, f64)>,
    flat: FlatTree,
}

impl Flattening<'_> {
    fn visit(&mut self, node: usize) -> Child {
        let value = self.constants[node];
        let (split, right) = match &self.tree.nodes()[node] {
            Node::Split { split, right } if value.is_nan() => (split, *right as usize),
            Node::Split { .. } => return Child { fork: NONE, leaf: NONE, value },
            Node::Leaf(leaf) => return Child { fork: NONE, leaf: *leaf, value },
        };
        let used_player = self.used_players.of_signal(split.signal);
        let outer = self.live.len();
        let position = self.live.iter().position(|live| live.0 == used_player).unwrap_or(outer);
        if position == outer {
            self.live.push((used_player, NONE, 1.0));
            self.flat.distinct = self.flat.distinct.max(outer + 1);
        }
        let (_, earlier, prior) = self.live[position];
        let index = self.flat.forks.len();
        let as_child = Child { fork: index as u32, leaf: NONE, value: 0.0 };
        let share = self.tree.left_share(node, right);
        let split = split.clone();
        let children = [as_child; 2];
        self.flat.forks.push(Fork {
            split,
            used_player,
            position: position as u32,
            earlier,
            share,
            prior,
            children,
        });
        for (side, child) in [node + 1, right].into_iter().enumerate() {
            self.live[position] =
                (used_player, (2 * index + side) as u32, prior * self.flat.forks[index].share_of(side));
            self.flat.forks[index].children[side] = self.visit(child);
        }
        self.live[position] = (used_player, earlier, prior);
        self.live.truncate(outer);
        as_child
    }
}

impl FlatTree {
    /// Calls `visit` for each fork in pre-order, with the latest edge of each used player on the path to it.
    pub fn each_fork(&self, visit: &mut impl FnMut(usize, &[u32])) {
        self.descend(0, &mut Vec::new(), visit);
    }

    fn descend(&self, index: usize, edges: &mut Vec<u32>, visit: &mut impl FnMut(usize, &[u32])) {
        visit(index, edges);
        let fork = &self.forks[index];
        let outer = edges.len();
        let position = fork.position as usize;
        edges.resize(outer.max(position + 1), NONE);
        for (side, child) in fork.children.iter().enumerate().filter(|(_, child)| !child.is_leaf()) {
            edges[position] = (2 * index + side) as u32;
            self.descend(child.fork as usize, edges, visit);
        }
        edges[position] = fork.earlier;
        edges.truncate(outer);
    }

    /// Its used players, ascending.
    pub fn used_players(&self) -> Vec<u32> {
        ascending(self.forks.iter().map(|fork| fork.used_player))
    }

    /// The fork that `edge` leaves.
    pub fn fork_of(&self, edge: u32) -> &Fork {
        &self.forks[edge as usize / 2]
    }
}
