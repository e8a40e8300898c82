//! Apportion's own model format.

use apportion_core::{Result, saved};
use serde::{Deserialize, Serialize};

use crate::{
    Arithmetic, Counter, Decision, Forest, Guard, LinearLeaf, Link, Node, Outputs, Schema, Source,
    SourceNode, Split, Tree,
};

pub(crate) const FORMAT: saved::Format = saved::Format { name: "forest", version: 3 };

#[derive(Serialize, Deserialize)]
struct SavedForest {
    earlier: Version2,
    thresholds: Vec<f64>,
    guards: Vec<Guard>,
}

#[derive(Serialize, Deserialize)]
struct Version2 {
    parts: Parts,
    arithmetic: Arithmetic,
    decision: Decision,
    has_numbered_columns: bool,
}

/// All that version 1 held.
#[derive(Serialize, Deserialize)]
struct Parts {
    origin: String,
    schema: Schema,
    outputs: Outputs,
    trees: Vec<SavedTree>,
    counters: Vec<Counter>,
}

#[derive(Serialize, Deserialize)]
struct SavedTree {
    first_output: usize,
    width: usize,
    /// In pre-order, each with its cover.
    nodes: Vec<(SavedNode, f64)>,
}

#[derive(Serialize, Deserialize)]
enum SavedNode {
    Split(Split, u32),
    Leaf(Vec<f64>, Option<LinearLeaf>),
}

impl SavedTree {
    fn of(tree: &Tree) -> Self {
        let nodes = tree.nodes().iter().map(|node| match node {
            Node::Split { split, right } => SavedNode::Split(split.clone(), *right),
            Node::Leaf(leaf) => SavedNode::Leaf(tree.values(*leaf).to_vec(), tree.linear(*leaf).cloned()),
        });
        let nodes = nodes.zip(tree.covers().iter().copied()).collect();
        Self { first_output: tree.outputs().start, width: tree.outputs().len(), nodes }
    }

    fn restore(self) -> Result<Tree> {
        let source =
            Source { nodes: self.nodes.len(), root: 0, first_output: self.first_output, width: self.width };
        Tree::build(source, |id, values| {
            let (node, cover) = &self.nodes[id];
            let node = match node {
                SavedNode::Split(split, right) => {
                    SourceNode::Split(split.clone(), id as i64 + 1, i64::from(*right))
                }
                SavedNode::Leaf(leaf_values, linear) => {
                    values.extend(leaf_values);
                    linear.clone().map_or(SourceNode::Leaf, SourceNode::Linear)
                }
            };
            Ok((node, *cover))
        })
    }
}

impl Forest {
    /// The forest in Apportion's own versioned format, which [`Forest::from_bytes`] reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let parts = Parts {
            origin: self.origin().to_owned(),
            schema: self.schema().clone(),
            outputs: self.outputs().clone(),
            trees: self.trees().iter().map(SavedTree::of).collect(),
            counters: self.counters().to_vec(),
        };
        let earlier = Version2 {
            parts,
            arithmetic: self.arithmetic(),
            decision: self.decision(),
            has_numbered_columns: self.has_numbered_columns,
        };
        FORMAT.write(&SavedForest {
            earlier,
            thresholds: self.thresholds().to_vec(),
            guards: self.guards().to_vec(),
        })
    }
}

/// Version 1 did not say how a forest adds and decides, but its origin tells.
fn from_version_1(parts: Parts) -> Version2 {
    let origin = parts.origin.as_str();
    let (arithmetic, decision) = if origin.contains("shrunk") {
        (Arithmetic::Double, Decision::FirstLargest)
    } else if origin.starts_with("XGBoost") || origin.starts_with("ONNX") {
        (Arithmetic::Single, Decision::in_single_precision(&parts.outputs))
    } else if origin.starts_with("scikit-learn") && parts.outputs.link == Link::Probability {
        (Arithmetic::Mean, Decision::FirstLargest)
    } else if origin.ends_with(" GradientBoostingClassifier") && parts.outputs.base.len() == 1 {
        (Arithmetic::Double, Decision::MarginAtLeastZero)
    } else {
        (Arithmetic::Double, Decision::FirstLargest)
    };
    Version2 { parts, arithmetic, decision, has_numbered_columns: false }
}

/// Up to version 2, only the origin told several yes-or-no targets from one class against all others.
fn from_version_2(mut earlier: Version2) -> SavedForest {
    let Parts { origin, outputs, .. } = &mut earlier.parts;
    if matches!(outputs.link, Link::Logistic(_)) && outputs.base.len() > 1 {
        let is_one_target =
            ["multiclassova", "OneVsAll", "TreeEnsembleClassifier"].iter().any(|word| origin.contains(word));
        let classes =
            outputs.classes.take().unwrap_or_else(|| (0..outputs.base.len()).map(Into::into).collect());
        outputs.classes = is_one_target.then_some(classes);
    }
    SavedForest { earlier, thresholds: Vec::new(), guards: Vec::new() }
}

pub(crate) fn read(bytes: &[u8]) -> Result<Forest> {
    let migrate = |version, data: &[u8]| {
        let earlier =
            if version == 1 { from_version_1(FORMAT.decode(data)?) } else { FORMAT.decode(data)? };
        Ok(from_version_2(earlier))
    };
    let SavedForest { earlier, thresholds, guards } = FORMAT.read_with(bytes, migrate)?;
    let Version2 { parts, arithmetic, decision, has_numbered_columns } = earlier;
    let trees = parts.trees.into_iter().map(SavedTree::restore).collect::<Result<_>>()?;
    let forest = Forest::with_counters(parts.origin, parts.schema, parts.outputs, trees, parts.counters)?;
    let forest = forest.with_rules(arithmetic, decision).with_numbered_columns(has_numbered_columns);
    forest.with_thresholds(thresholds)?.with_guards(guards)
}
