//! Cutting a tree into pieces, each small enough that a table can hold its values for every kind of row.
//!
//! A *piece* is some connected forks, with their leaves. A row matters to it only through a few bits, its *way*: one for each
//! player on the path above the piece, set if the row strays there, and one for each distinct split in it, set if the row goes
//! right. The tree's values are the sum of its pieces'.

use apportion_forest::Split;

use crate::flat::{Child, FlatTree, Fork, NONE};

/// The most bits of a way.
const MOST_BITS: usize = 20;
/// The most bits of a piece that is solved for all its ways. A larger one is *sparse*: it is solved for those that rows take.
const DENSE_BITS: usize = 10;
/// What one lookup fewer per row is worth, in entries of a table.
const ENTRIES_PER_LOOKUP: f64 = 384.0;
/// Finding which ways the rows take, and fetching a table that is not in the cache, costs a row as much as so many lookups.
const SPARSE_LOOKUPS: f64 = 5.0;

/// How many ways a chunk of real rows takes, roughly. Paths grow long by splitting off few rows, so most ways are rare.
pub(super) fn ways_taken(bits: usize) -> f64 {
    if bits <= DENSE_BITS { f64::from(1 << bits) } else { 250.0 * 1.22_f64.powi((bits - DENSE_BITS) as i32) }
}

/// A piece's cost per row, in lookups. Solving one way takes a step for each fork and each point of the quadrature.
fn cost(bits: usize) -> f64 {
    match bits <= DENSE_BITS {
        true => 1.0 + ways_taken(bits) / ENTRIES_PER_LOOKUP,
        false => SPARSE_LOOKUPS + ways_taken(bits) * (bits * bits) as f64 / 60_000.0,
    }
}

const NO_LEAF: Child = Child { fork: NONE, leaf: NONE, value: 0.0 };

/// A piece, as a tree of its own.
#[derive(Debug)]
pub(super) struct Piece {
    /// A fork for each player above the piece, and then the piece's forks. The leaves of other pieces are zero.
    pub tree: FlatTree,
    /// For each of those forks, the bit of a way that is set if it goes right.
    pub bit_of_fork: Vec<u8>,
    pub bits: usize,
    /// Edges of the whole tree, each with the bit that is set for the rows which do not take it.
    pub edges: Vec<(u32, u8)>,
}

impl Piece {
    pub fn is_sparse(&self) -> bool {
        self.bits > DENSE_BITS
    }
}

/// The pieces of a tree, and the leaves that are too deep for any.
pub(super) struct Cut {
    pub pieces: Vec<Piece>,
    pub rest: Option<FlatTree>,
}

/// A piece that may still grow toward the root.
#[derive(Clone, Default)]
struct Growing<'t> {
    /// The root comes last.
    forks: Vec<u32>,
    splits: Vec<&'t Split>,
    bits: usize,
}

struct Cutter<'t> {
    tree: &'t FlatTree,
    /// By fork: the edge that leads to it, and the number of players above it.
    parent_edges: Vec<u32>,
    above: Vec<usize>,
}

pub(super) fn cut(tree: &FlatTree) -> Cut {
    if let Some(piece) = whole(tree) {
        return Cut { pieces: vec![piece], rest: None };
    }
    let forks = tree.forks.len();
    let mut cutter = Cutter { tree, parent_edges: vec![NONE; forks], above: vec![0; forks] };
    for (index, fork) in tree.forks.iter().enumerate() {
        for (side, child) in fork.children.iter().enumerate().filter(|(_, child)| !child.is_leaf()) {
            cutter.parent_edges[child.fork as usize] = (2 * index + side) as u32;
            cutter.above[child.fork as usize] = cutter.above[index].max(fork.position as usize + 1);
        }
    }
    let mut pieces = Vec::new();
    let mut growing: Vec<Option<Growing<'_>>> = vec![None; forks];
    let mut leads_to_rest = vec![false; forks];
    for (index, fork) in tree.forks.iter().enumerate().rev() {
        leads_to_rest[index] = cutter.is_too_deep(index as u32)
            || fork.children.iter().any(|child| leads_to_rest.get(child.fork as usize) == Some(&true));
        let mut below: Vec<_> =
            fork.children.iter().filter_map(|child| growing.get_mut(child.fork as usize)?.take()).collect();
        below.sort_by_key(|part| part.bits);
        // The largest is given up first.
        while growing[index].is_none() {
            growing[index] = cutter.joined(index, &below);
            match below.pop() {
                Some(part) if growing[index].is_none() => pieces.push(cutter.piece(part.forks)),
                _ => break,
            }
        }
    }
    pieces.extend(growing.swap_remove(0).map(|part| cutter.piece(part.forks)));
    let rest = Vec::from_iter((0..forks as u32).filter(|&fork| leads_to_rest[fork as usize]));
    let rest = (!rest.is_empty()).then(|| cutter.pruned(Vec::new(), &rest, |fork| cutter.is_too_deep(fork)));
    Cut { pieces, rest }
}

/// The whole tree, if it repeats a few splits many times, as CatBoost's do.
fn whole(tree: &FlatTree) -> Option<Piece> {
    let most_bits = DENSE_BITS.min(tree.forks.len().ilog2() as usize + 1);
    let mut edges = Vec::new();
    let mut bit_of_fork = Vec::with_capacity(tree.forks.len());
    for (index, fork) in tree.forks.iter().enumerate() {
        let bit =
            edges.iter().position(|&(edge, _)| tree.fork_of(edge).split == fork.split).unwrap_or(edges.len());
        if bit == edges.len() {
            (bit < most_bits).then(|| edges.push((2 * index as u32, bit as u8)))?;
        }
        bit_of_fork.push(bit as u8);
    }
    Some(Piece { tree: tree.clone(), bit_of_fork, bits: edges.len(), edges })
}

impl<'t> Cutter<'t> {
    fn is_too_deep(&self, fork: u32) -> bool {
        self.above[fork as usize] >= MOST_BITS
    }

    fn has_leaf(&self, fork: u32) -> bool {
        self.tree.forks[fork as usize].children.iter().any(|child| child.is_leaf() && child.value != 0.0)
    }

    /// One piece of the fork at `index` and the pieces `below` it, if there is need for one and that is worth its entries.
    fn joined(&self, index: usize, below: &[Growing<'t>]) -> Option<Growing<'t>> {
        let has_leaf = self.has_leaf(index as u32);
        if self.is_too_deep(index as u32) || (below.is_empty() && !has_leaf) {
            return None;
        }
        let mut splits = vec![&self.tree.forks[index].split];
        for split in below.iter().flat_map(|part| &part.splits) {
            if !splits.contains(split) {
                splits.push(split);
            }
        }
        let bits = self.above[index] + splits.len();
        let alone = if has_leaf { cost(self.above[index] + 1) } else { 0.0 };
        let apart = alone + below.iter().map(|part| cost(part.bits)).sum::<f64>();
        // A lone piece grows on trial, since it may meet another further up.
        let is_on_trial = !has_leaf && below.len() == 1 && bits <= DENSE_BITS;
        (bits <= MOST_BITS && (is_on_trial || cost(bits) <= apart)).then(|| {
            let forks = below.iter().flat_map(|part| &part.forks).copied().chain([index as u32]).collect();
            Growing { forks, splits, bits }
        })
    }

    fn piece(&self, mut members: Vec<u32>) -> Piece {
        let tree = self.tree;
        members.sort_unstable();
        // A piece may have grown upward for a join that never came.
        let is_idle = |fork: u32| {
            let is_member = |child: &&Child| members.binary_search(&child.fork).is_ok();
            !self.has_leaf(fork) && tree.forks[fork as usize].children.iter().filter(is_member).count() == 1
        };
        let members = &members[members.iter().take_while(|&&fork| is_idle(fork)).count()..];
        let above = self.above[members[0] as usize];

        let mut edges = Vec::new();
        let mut chain = vec![None; above];
        let mut edge = self.parent_edges[members[0] as usize];
        while edge != NONE {
            let fork = tree.fork_of(edge);
            edges.push((edge, fork.position as u8));
            // A player's latest edge holds the product of all its shares.
            chain[fork.position as usize].get_or_insert_with(|| Fork {
                earlier: NONE,
                share: fork.prior * fork.share_of(edge as usize % 2),
                prior: 1.0,
                children: [Child { fork: fork.position + 1, ..NO_LEAF }, NO_LEAF],
                ..fork.clone()
            });
            edge = self.parent_edges[edge as usize / 2];
        }
        let mut bit_of_fork = Vec::from_iter(0..above as u8);
        let mut splits: Vec<&Split> = Vec::new();
        for &member in members {
            let split = &tree.forks[member as usize].split;
            let rank = splits.iter().position(|&listed| listed == split).unwrap_or_else(|| {
                edges.push((2 * member, (above + splits.len()) as u8));
                splits.push(split);
                splits.len() - 1
            });
            bit_of_fork.push((above + rank) as u8);
        }
        let tree = self.pruned(chain.into_iter().flatten().collect(), members, |_| true);
        Piece { tree, bit_of_fork, bits: above + splits.len(), edges }
    }

    /// The tree of `chain`, which stands for the path above, and then of the forks `members`, which must be ascending.
    fn pruned(&self, chain: Vec<Fork>, members: &[u32], keeps_leaves: impl Fn(u32) -> bool) -> FlatTree {
        let above = chain.len();
        let renumbered = |fork: u32| members.binary_search(&fork).ok().map(|rank| (above + rank) as u32);
        let mut forks = chain;
        forks.extend(members.iter().map(|&member| {
            let fork = &self.tree.forks[member as usize];
            let children = fork.children.map(|child| match renumbered(child.fork) {
                Some(fork) => Child { fork, ..child },
                None if child.is_leaf() && keeps_leaves(member) => child,
                None => NO_LEAF,
            });
            let earlier = match fork.earlier {
                NONE => NONE,
                edge => renumbered(edge / 2).map_or(2 * fork.position, |earlier| 2 * earlier + edge % 2),
            };
            Fork { earlier, children, ..fork.clone() }
        }));
        let distinct = forks.iter().map(|fork| fork.position as usize + 1).max().unwrap_or(0);
        FlatTree { forks, distinct, output: self.tree.output, source: self.tree.source }
    }
}
