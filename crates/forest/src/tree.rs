use apportion_core::{Result, refuse};

use crate::{Block, Split, Test};

/// The deepest tree that is read. Trees grown without bound on millions of rows stay far below it.
pub const MAX_DEPTH: usize = 4096;

/// A node. Nodes are stored in pre-order, so an inner node's left child follows it.
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    /// An inner node.
    Split {
        /// The question.
        split: Split,
        /// The position of the right child.
        right: u32,
    },
    /// A leaf, numbered from left to right.
    Leaf(u32),
}

/// A leaf whose value is a linear function of the row, unless one of its features is missing.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct LinearLeaf {
    /// The constant term.
    pub intercept: f64,
    /// Feature and coefficient.
    pub terms: Vec<(u32, f64)>,
}

/// What a reader finds at one node of its library's numbering.
pub enum SourceNode {
    /// An inner node with its left and right child.
    Split(Split, i64, i64),
    /// A leaf, whose values were appended to the list given to [`Tree::build`].
    Leaf,
    /// The same, with a linear model.
    Linear(LinearLeaf),
}

/// The outline of a tree in its library's numbering.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    /// Nodes are numbered below this. Those that cannot be reached from the root are ignored.
    pub nodes: usize,
    /// The number of the root.
    pub root: i64,
    /// The first output that the tree adds to.
    pub first_output: usize,
    /// How many consecutive outputs it adds to.
    pub width: usize,
}

impl Source {
    /// A tree that starts at node 0 and adds to one output.
    pub fn scalar(nodes: usize, output: usize) -> Self {
        Self { nodes, root: 0, first_output: output, width: 1 }
    }
}

/// A binary decision tree, known to be finite, free of cycles and within [`MAX_DEPTH`].
#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    nodes: Vec<Node>,
    covers: Vec<f64>,
    values: Vec<f64>,
    /// Empty unless some leaf is linear.
    linear: Vec<Option<LinearLeaf>>,
    first_output: usize,
    width: usize,
    depth: usize,
}

impl Tree {
    /// Builds a tree by asking `visit` for each reachable node and its cover: the weight of the training
    /// rows that reached it, or NaN for an inner node that is to have the sum of its children's.
    /// At a leaf, `visit` appends one value per output to its second argument.
    ///
    /// # Errors
    /// The nodes do not form a tree, it is too deep, or a number is not finite.
    pub fn build(
        source: Source,
        mut visit: impl FnMut(usize, &mut Vec<f64>) -> Result<(SourceNode, f64)>,
    ) -> Result<Self> {
        let Source { nodes: count, root, first_output, width } = source;
        if count > u32::MAX as usize / 4 {
            refuse!(Limit, "a tree has {count} nodes; the limit is a billion");
        }
        let nodes = Vec::with_capacity(count);
        let covers = Vec::with_capacity(count);
        let values = Vec::with_capacity(count.div_ceil(2));
        let mut tree = Self { nodes, covers, values, linear: vec![], first_output, width, depth: 0 };
        let mut seen = vec![false; count];
        // The right children that wait for their left sibling's subtree.
        let mut pending = Vec::with_capacity(16);
        let mut next = Some((root, 0, None));
        let mut leaves = 0;
        while let Some((id, depth, right_of)) = next.take().or_else(|| pending.pop()) {
            match usize::try_from(id).ok().and_then(|id| seen.get_mut(id)) {
                None => refuse!(Model, "node {id} is out of range: the tree has {count} nodes"),
                Some(true) => {
                    refuse!(Model, "node {id} is reached twice, so the tree has a cycle or a shared node")
                }
                Some(seen) => *seen = true,
            }
            if depth > MAX_DEPTH {
                refuse!(
                    Limit,
                    "a tree is deeper than the limit of {MAX_DEPTH} levels; train with a maximum depth"
                );
            }
            tree.depth = tree.depth.max(depth);
            let position = tree.nodes.len();
            if let Some(Node::Split { right, .. }) = right_of.map(|parent: usize| &mut tree.nodes[parent]) {
                *right = position as u32;
            }
            let (node, cover) = visit(id as usize, &mut tree.values)?;
            tree.covers.push(cover);
            if let SourceNode::Split(split, left, right) = node {
                if matches!(split.test, Test::AtMost(at) | Test::NonzeroAtMost(at) if at.is_nan()) {
                    refuse!(Model, "node {id} has NaN for a threshold");
                }
                tree.nodes.push(Node::Split { split, right: 0 });
                pending.push((right, depth + 1, Some(position)));
                next = Some((left, depth + 1, None));
                continue;
            }
            if let SourceNode::Linear(leaf) = node {
                tree.linear.resize(leaves, None);
                tree.linear.push(Some(leaf));
            }
            tree.nodes.push(Node::Leaf(leaves as u32));
            leaves += 1;
            if tree.values.len() != leaves * width {
                refuse!(Model, "leaf {id} does not hold {width} values");
            }
        }
        tree.sum_missing_covers();
        tree.check_numbers()?;
        Ok(tree)
    }

    fn sum_missing_covers(&mut self) {
        for (position, node) in self.nodes.iter().enumerate().rev() {
            if let Node::Split { right, .. } = node
                && self.covers[position].is_nan()
            {
                self.covers[position] = self.covers[position + 1] + self.covers[*right as usize];
            }
        }
    }

    fn check_numbers(&self) -> Result<()> {
        let linear = self.linear.iter().flatten();
        let coefficients =
            linear.flat_map(|leaf| leaf.terms.iter().map(|term| &term.1).chain([&leaf.intercept]));
        if let Some(bad) = self.values.iter().chain(coefficients).find(|value| !value.is_finite()) {
            refuse!(Model, "a leaf holds the value {bad}; training diverged, or the file is damaged");
        }
        if let Some(bad) = self.covers.iter().find(|cover| !(cover.is_finite() && **cover >= 0.0)) {
            refuse!(Model, "a node has the cover {bad}, but covers must be finite and not negative");
        }
        if self.width == 0 || (self.width > 1 && self.is_linear()) {
            refuse!(Model, "a tree cannot have {} values per leaf", self.width);
        }
        Ok(())
    }

    /// The nodes in pre-order; the first is the root.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The weight of the training rows that reached each node.
    pub fn covers(&self) -> &[f64] {
        &self.covers
    }

    /// The share of an inner node's cover that went left; one half if no row came.
    #[inline]
    pub fn left_share(&self, position: usize, right: usize) -> f64 {
        let left = self.covers[position + 1];
        let right = self.covers[right];
        if left + right > 0.0 { left / (left + right) } else { 0.5 }
    }

    /// What `leaf` adds to each of the tree's [`outputs`](Self::outputs).
    #[inline]
    pub fn values(&self, leaf: u32) -> &[f64] {
        &self.values[leaf as usize * self.width..][..self.width]
    }

    /// Each leaf's value, if every leaf is one constant.
    pub(crate) fn plain_values(&self) -> Option<&[f64]> {
        (self.width == 1 && !self.is_linear()).then_some(&self.values)
    }

    /// The linear model of `leaf`, if it has one.
    pub fn linear(&self, leaf: u32) -> Option<&LinearLeaf> {
        self.linear.get(leaf as usize)?.as_ref()
    }

    /// Whether any leaf is linear.
    pub fn is_linear(&self) -> bool {
        !self.linear.is_empty()
    }

    /// The outputs that the tree adds to.
    pub fn outputs(&self) -> std::ops::Range<usize> {
        self.first_output..self.first_output.saturating_add(self.width)
    }

    /// The number of leaves.
    pub fn leaves(&self) -> usize {
        self.nodes.len().div_ceil(2)
    }

    /// The number of splits on the longest path.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Every signal that a split or a linear leaf reads, with repeats.
    pub fn signals(&self) -> impl Iterator<Item = u32> {
        let in_splits = self.nodes.iter().filter_map(|node| match node {
            Node::Split { split, .. } => Some(split.signal),
            Node::Leaf(_) => None,
        });
        in_splits.chain(self.linear.iter().flatten().flat_map(|leaf| leaf.terms.iter().map(|term| term.0)))
    }

    /// The position and the number of the leaf that a row reaches, given the value of each signal.
    #[inline]
    pub fn reach(&self, signal: impl Fn(u32) -> f64) -> (usize, u32) {
        let mut position = 0;
        loop {
            match &self.nodes[position] {
                Node::Leaf(leaf) => return (position, *leaf),
                Node::Split { split, right } => {
                    position =
                        if split.goes_left(signal(split.signal)) { position + 1 } else { *right as usize };
                }
            }
        }
    }

    /// Calls `arrive` with each row of `block` and its leaf. All rows descend a level at a time, so the processor
    /// overlaps their steps. `moving` is working space.
    #[inline]
    pub fn reach_all(&self, block: &Block, moving: &mut Vec<(u32, u32)>, mut arrive: impl FnMut(usize, u32)) {
        moving.clear();
        moving.extend((0..block.rows() as u32).map(|row| (row, 0)));
        while !moving.is_empty() {
            let mut kept = 0;
            for at in 0..moving.len() {
                let (row, position) = moving[at];
                match &self.nodes[position as usize] {
                    Node::Leaf(leaf) => arrive(row as usize, *leaf),
                    Node::Split { split, right } => {
                        let left = split.goes_left(block.get(split.signal, row as usize));
                        moving[kept] = (row, std::hint::select_unpredictable(left, position + 1, *right));
                        kept += 1;
                    }
                }
            }
            moving.truncate(kept);
        }
    }

    /// Each inner node that a row passes, with the child that it takes and the other child.
    pub fn path(&self, signal: impl Fn(u32) -> f64) -> impl Iterator<Item = (usize, usize, usize)> {
        let step = move |at: usize| match &self.nodes[at] {
            Node::Split { split, right } if split.goes_left(signal(split.signal)) => {
                Some((at, at + 1, *right as usize))
            }
            Node::Split { right, .. } => Some((at, *right as usize, at + 1)),
            Node::Leaf(_) => None,
        };
        std::iter::successors(step(0), move |&(_, child, _)| step(child))
    }

    /// Nodes by outputs: the mean of the leaves below, by cover.
    pub fn node_means(&self) -> Vec<f64> {
        let mut means = vec![0.0; self.nodes.len() * self.width];
        for (at, node) in self.nodes.iter().enumerate().rev() {
            for output in 0..self.width {
                means[at * self.width + output] = match *node {
                    Node::Leaf(leaf) => self.values(leaf)[output],
                    Node::Split { right, .. } => {
                        let share = self.left_share(at, right as usize);
                        share * means[(at + 1) * self.width + output]
                            + (1.0 - share) * means[right as usize * self.width + output]
                    }
                };
            }
        }
        means
    }

    /// The same splits with other `values`, leaf by leaf.
    ///
    /// # Panics
    /// If there is not one value per leaf and output.
    #[must_use]
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), self.values.len());
        Self { values, linear: Vec::new(), ..self.clone() }
    }

    /// Replaces the covers: `at_leaves[position]` counts for leaves, and inner nodes get the sums.
    pub(crate) fn recount(&mut self, at_leaves: Vec<f64>) {
        self.covers = at_leaves;
        for (cover, node) in self.covers.iter_mut().zip(&self.nodes) {
            if matches!(node, Node::Split { .. }) {
                *cover = f64::NAN;
            }
        }
        self.sum_missing_covers();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn build(nodes: usize, children: impl Fn(i64) -> Option<(i64, i64)>) -> Result<Tree> {
        Tree::build(Source::scalar(nodes, 0), |id, values| {
            let Some((left, right)) = children(id as i64) else {
                values.push(1.0);
                return Ok((SourceNode::Leaf, 1.0));
            };
            let split = Split { signal: 0, test: Test::AtMost(0.0), missing_left: true };
            Ok((SourceNode::Split(split, left, right), f64::NAN))
        })
    }

    #[test]
    fn only_finite_trees_are_built() {
        let chain = |depth: i64| {
            build(2 * depth as usize + 1, |id| (id % 2 == 0 && id < 2 * depth).then_some((id + 1, id + 2)))
        };
        assert_eq!(chain(100).unwrap().covers()[0], 101.0);
        assert!(chain(MAX_DEPTH as i64 + 1).unwrap_err().to_string().contains("deeper"));
        assert!(build(3, |id| (id == 0).then_some((1, 0))).unwrap_err().to_string().contains("cycle"));
        assert!(build(3, |id| (id == 0).then_some((1, 3))).unwrap_err().to_string().contains("out of range"));
    }
}
