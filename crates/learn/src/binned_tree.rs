use std::ops::Range;

use apportion_core::Result;
use apportion_forest::{Source, SourceNode, Tree};

use crate::histogram::{Cut, FIRST_GRADIENT};
use crate::{Bins, Growth};

/// A node of a growing tree.
#[derive(Clone, Debug)]
pub(crate) struct BinnedNode {
    /// Its part of the rows that the tree was grown on.
    pub rows: Range<usize>,
    pub depth: usize,
    /// The sum of its rows' cells.
    pub total: Vec<f64>,
    /// The cut and the left child; the right child follows that.
    pub fork: Option<(Cut, usize)>,
}

/// A grown tree, which still asks about bins.
#[derive(Clone, Debug)]
pub(crate) struct BinnedTree {
    pub nodes: Vec<BinnedNode>,
    values: Vec<f64>,
    width: usize,
}

impl BinnedTree {
    pub fn new(nodes: Vec<BinnedNode>, growth: &Growth) -> Self {
        let value = |negative_gradient: f64, weight: f64| {
            (negative_gradient.abs() - growth.l1).max(0.0).copysign(negative_gradient)
                / (weight + growth.l2).max(1e-300)
        };
        let values = nodes
            .iter()
            .flat_map(|node| {
                node.total[FIRST_GRADIENT..]
                    .iter()
                    .map(|&negative_gradient| value(negative_gradient, node.total[1]))
            })
            .collect();
        Self { width: nodes[0].total.len() - FIRST_GRADIENT, nodes, values }
    }

    #[inline]
    pub fn values(&self, node: usize) -> &[f64] {
        &self.values[node * self.width..][..self.width]
    }

    /// Where `row` ends if it goes at most `depth` splits down.
    #[inline]
    pub fn reach(&self, bins: &Bins, row: u32, depth: usize) -> usize {
        let mut at = 0;
        while let Some((cut, left)) = self.nodes[at].fork.as_ref().filter(|_| self.nodes[at].depth < depth) {
            at = left + usize::from(!cut.left.has(bins.features[cut.feature].bin_of_row[row as usize]));
        }
        at
    }

    /// A tree that adds `scale` times the values to the outputs from `first_output` on.
    pub fn to_tree(&self, bins: &Bins, first_output: usize, scale: f64) -> Result<Tree> {
        Tree::build(
            Source { nodes: self.nodes.len(), root: 0, first_output, width: self.width },
            |id, values| {
                Ok(match self.nodes[id].fork {
                    Some((cut, left)) => (
                        SourceNode::Split(bins.split(cut.feature, cut.left), left as i64, left as i64 + 1),
                        f64::NAN,
                    ),
                    None => {
                        values.extend(self.values(id).iter().map(|value| value * scale));
                        (SourceNode::Leaf, self.nodes[id].total[1].max(0.0))
                    }
                })
            },
        )
    }
}
