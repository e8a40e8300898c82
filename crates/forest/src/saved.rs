//! Apportion's own model format.

use apportion_core::{Result, saved};
use serde::{Deserialize, Serialize};

use crate::read::onnx::labels::Labelling;
use crate::read::{lightgbm, xgboost};
use crate::{
    Arithmetic, ClassRule, Counter, Cut, Decision, Forest, Guard, LinearLeaf, Link, Node, Outputs, Schema,
    Source, SourceNode, Split, Tree,
};

pub(crate) const FORMAT: saved::Format = saved::Format { name: "forest", version: 4 };

#[derive(Serialize, Deserialize)]
struct SavedForest {
    earlier: Version3,
    cut: Option<Cut>,
}

#[derive(Serialize, Deserialize)]
struct Version3 {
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
        let earlier =
            Version3 { earlier, thresholds: self.thresholds().to_vec(), guards: self.guards().to_vec() };
        FORMAT.write(&SavedForest { earlier, cut: self.class_rule().cut })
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
fn from_version_2(mut earlier: Version2) -> Version3 {
    let Parts { origin, outputs, .. } = &mut earlier.parts;
    if matches!(outputs.link, Link::Logistic(_)) && outputs.base.len() > 1 {
        let is_one_target =
            ["multiclassova", "OneVsAll", "TreeEnsembleClassifier"].iter().any(|word| origin.contains(word));
        let classes =
            outputs.classes.take().unwrap_or_else(|| (0..outputs.base.len()).map(Into::into).collect());
        outputs.classes = is_one_target.then_some(classes);
    }
    Version3 { earlier, thresholds: Vec::new(), guards: Vec::new() }
}

/// Up to version 3, two classes always met at even odds. The origin names the objective that says where they truly do.
fn from_version_3(mut saved: Version3) -> SavedForest {
    let Version2 { parts: Parts { origin, outputs, trees, .. }, arithmetic, decision, .. } =
        &mut saved.earlier;
    let objective = origin.split(", ").nth(1).unwrap_or("");
    let is_shrunk = origin.contains("shrunk");
    let rule = if origin.starts_with("XGBoost") {
        xgboost::class_rule(objective, outputs)
    } else if origin.starts_with("LightGBM") {
        lightgbm::class_rule(objective, outputs)
    } else if origin.starts_with("ONNX") && !is_shrunk {
        *arithmetic = Arithmetic::SingleThenBase;
        let weights = trees.iter().flat_map(|tree| &tree.nodes).filter_map(|(node, _)| match node {
            SavedNode::Leaf(values, _) => values.last().copied(),
            SavedNode::Split(..) => None,
        });
        let has_two_classes = outputs.classes.as_ref().is_some_and(|classes| classes.len() == 2);
        if has_two_classes { Labelling::of_one_score(weights) } else { Labelling::Largest }.rule(1.0)
    } else {
        ClassRule { decision: *decision, ..ClassRule::default() }
    };
    if !is_shrunk {
        *decision = rule.decision;
    }
    SavedForest { earlier: saved, cut: rule.cut }
}

pub(crate) fn read(bytes: &[u8]) -> Result<Forest> {
    let migrate = |version, data: &[u8]| {
        Ok(from_version_3(match version {
            1 => from_version_2(from_version_1(FORMAT.decode(data)?)),
            2 => from_version_2(FORMAT.decode(data)?),
            _ => FORMAT.decode(data)?,
        }))
    };
    let SavedForest { earlier, cut } = FORMAT.read_with(bytes, migrate)?;
    let Version3 { earlier, thresholds, guards } = earlier;
    let Version2 { parts, arithmetic, decision, has_numbered_columns } = earlier;
    let trees = parts.trees.into_iter().map(SavedTree::restore).collect::<Result<_>>()?;
    Forest::with_counters(parts.origin, parts.schema, parts.outputs, trees, parts.counters)?
        .with_numbered_columns(has_numbered_columns)
        .deciding(arithmetic, ClassRule { decision, thresholds, cut })?
        .with_guards(guards)
}
