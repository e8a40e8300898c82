//! One forest that is a weighted sum of others, as a vote or a stack of them is.

use apportion_core::{Result, refuse};
use ndarray::{ArrayView2, aview1, s};

use crate::{Arithmetic, Decision, Forest, Node, Outputs, Schema, Source, SourceNode, Tree};

impl Forest {
    /// Each of the `members` comes with a matrix from its outputs to the sum's. The base of `outputs` is added to theirs.
    ///
    /// # Errors
    /// A matrix has the wrong shape, or the members do not read a table alike.
    pub fn weighted_sum(
        origin: &str,
        members: &[(&Self, ArrayView2<'_, f64>)],
        mut outputs: Outputs,
    ) -> Result<Self> {
        let Some((first, _)) = members.first() else { refuse!(Model, "a sum needs at least one forest") };
        let reading =
            |forest: &Self| Schema { names: None, refuses_missing: false, ..forest.schema().clone() };
        let mut schema = first.schema().clone();
        let mut arithmetic = Arithmetic::Double;
        let mut trees = Vec::new();
        for (member, matrix) in members {
            if matrix.dim() != (member.outputs().base.len(), outputs.base.len()) {
                refuse!(Model, "a forest's weights must lead from each of its outputs to each of the sum's");
            }
            let is_plain = member.counters().is_empty()
                && member.guards().is_empty()
                && !member.trees().iter().any(Tree::is_linear);
            if !is_plain || reading(member) != reading(first) {
                refuse!(
                    Model,
                    "its models read a table by different rules, or have category combinations or linear leaves"
                );
            }
            schema.refuses_missing |= member.schema().refuses_missing;
            if member.arithmetic().is_single() {
                arithmetic = Arithmetic::Single;
            }
            let base = aview1(&member.outputs().base).dot(matrix);
            outputs.base.iter_mut().zip(base).for_each(|(sum, base)| *sum += base);
            for tree in member.trees() {
                trees.extend(weighted(tree, matrix.slice(s![tree.outputs(), ..]))?);
            }
        }
        Ok(Self::new(origin, schema, outputs, trees)?.with_rules(arithmetic, Decision::FirstLargest))
    }
}

/// `tree` with its values times `matrix`, unless that is zero.
fn weighted(tree: &Tree, matrix: ArrayView2<'_, f64>) -> Result<Option<Tree>> {
    let is_used = |output: &usize| matrix.column(*output).iter().any(|&weight| weight != 0.0);
    let Some((first, last)) = (0..matrix.ncols()).find(is_used).zip((0..matrix.ncols()).rfind(is_used))
    else {
        return Ok(None);
    };
    let source = Source { nodes: tree.nodes().len(), root: 0, first_output: first, width: last + 1 - first };
    let visit = |at: usize, values: &mut Vec<f64>| {
        let node = match &tree.nodes()[at] {
            Node::Leaf(leaf) => {
                values.extend(
                    (first..=last).map(|output| aview1(tree.values(*leaf)).dot(&matrix.column(output))),
                );
                SourceNode::Leaf
            }
            Node::Split { split, right } => {
                SourceNode::Split(split.clone(), at as i64 + 1, i64::from(*right))
            }
        };
        Ok((node, tree.covers()[at]))
    };
    Tree::build(source, visit).map(Some)
}
