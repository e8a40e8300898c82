//! The trees inside the old and the new ONNX operators.

use std::collections::BTreeMap;

use apportion_core::{Error, Result, memory, quoted, refuse};
use rustc_hash::{FxHashMap, FxHashSet};

use super::proto::Operator;
use crate::read::{item, items, whole};
use crate::{Source, SourceNode, Split, Test, Tree};

/// The new operator numbers the comparisons in this order.
const MODES: [&str; 7] =
    ["BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT", "BRANCH_EQ", "BRANCH_NEQ", "BRANCH_MEMBER"];

enum Entry {
    Split(Split, i64, i64),
    /// Output and weight.
    Leaf(Vec<(i64, f64)>),
    /// A test that has become part of an earlier one.
    Joined,
}

/// One tree, with its nodes numbered from zero.
#[derive(Default)]
pub(super) struct Outline {
    entries: Vec<Entry>,
    root: i64,
}

impl Outline {
    pub fn votes(&self) -> impl Iterator<Item = &(i64, f64)> {
        self.entries.iter().flat_map(|entry| if let Entry::Leaf(votes) = entry { &votes[..] } else { &[] })
    }

    /// Whether every leaf has a vote for `output`.
    pub fn always_votes_for(&self, output: i64) -> bool {
        self.entries.iter().all(|entry| match entry {
            Entry::Leaf(votes) => votes.iter().any(|vote| vote.0 == output),
            _ => true,
        })
    }

    /// Replaces each leaf's votes by their sum, times each of `factors` for the outputs in turn.
    pub fn spread_votes(&mut self, factors: &[f64]) {
        for entry in &mut self.entries {
            if let Entry::Leaf(votes) = entry {
                let sum: f64 = votes.iter().map(|vote| vote.1).sum();
                *votes = (0..).zip(factors).map(|(output, factor)| (output, sum * factor)).collect();
            }
        }
    }

    /// The old operator has no test for a set, so converters chain tests for each member, which share their true branch.
    fn join_equalities(&mut self) {
        for first in 0..self.entries.len() {
            let Entry::Split(Split { signal, test: Test::Within(intervals), missing_left }, member, other) =
                &self.entries[first]
            else {
                continue;
            };
            let mut joined = (intervals.to_vec(), *missing_left, *other);
            let question = (*signal, *member);
            // A joined test is struck out, so that each is visited once, even in a cycle.
            while joined.2 as usize != first
                && let Some(Entry::Split(
                    Split { signal, test: Test::Within(intervals), missing_left },
                    member,
                    other,
                )) = self.entries.get(joined.2 as usize)
                && (*signal, *member) == question
            {
                joined.0.extend(intervals.iter());
                joined.1 |= *missing_left;
                let next = std::mem::replace(&mut joined.2, *other);
                self.entries[next as usize] = Entry::Joined;
            }
            let (mut intervals, missing_left, other) = joined;
            intervals.sort_by(|a, b| a.0.total_cmp(&b.0));
            intervals.dedup();
            let split = Split { signal: question.0, test: Test::Within(intervals.into()), missing_left };
            self.entries[first] = Entry::Split(split, question.1, other);
        }
    }

    pub fn to_tree(&self, outputs: usize, scale: f64) -> Result<Tree> {
        let targets = || self.votes().map(|vote| vote.0);
        let first = targets().min().unwrap_or(0);
        let last = targets().max().unwrap_or(0);
        if first < 0 || last >= outputs as i64 {
            refuse!(Model, "a leaf adds to an output out of range: there are {outputs}");
        }
        let width = (last - first) as usize + 1;
        memory::ensure_fits(&[self.entries.len(), width], 8, "one tree", "check that the file is sound")?;
        let source =
            Source { nodes: self.entries.len(), root: self.root, first_output: first as usize, width };
        // ONNX keeps no covers.
        Tree::build(source, |id, values| match &self.entries[id] {
            Entry::Split(split, left, right) => Ok((SourceNode::Split(split.clone(), *left, *right), 0.0)),
            Entry::Joined => {
                refuse!(Model, "node {id} is reached twice, so the tree has a cycle or a shared node")
            }
            Entry::Leaf(votes) => {
                let start = values.len();
                values.resize(start + width, 0.0);
                votes.iter().for_each(|&(output, weight)| {
                    values[start + (output - first) as usize] += weight * scale
                });
                Ok((SourceNode::Leaf, 0.0))
            }
        })
    }
}

pub(super) fn outlines(ensemble: &Operator, single: bool) -> Result<Vec<Outline>> {
    let comparisons = Comparisons {
        features: ensemble.integers("nodes_featureids"),
        missing_is_true: ensemble.integers("nodes_missing_value_tracks_true"),
        single,
    };
    if ensemble.kind == "TreeEnsemble" {
        new_outlines(ensemble, &comparisons)
    } else {
        old_outlines(ensemble, &comparisons)
    }
}

struct Comparisons<'a> {
    features: &'a [i64],
    missing_is_true: &'a [i64],
    single: bool,
}

impl Comparisons<'_> {
    /// `values` holds the threshold, or the members of a set; `children` the true and the false branch.
    fn entry(&self, node: usize, mode: &str, values: &[f64], children: [i64; 2]) -> Result<Entry> {
        let threshold = || item(values, 0, "the thresholds");
        let at_most =
            |threshold| if self.single { Test::single_at_most(threshold) } else { Test::AtMost(threshold) };
        let below = |threshold: f64| match threshold {
            f64::NEG_INFINITY => Test::one_of([], false),
            _ => at_most(threshold.next_down()),
        };
        let (test, true_is_left) = match mode {
            "BRANCH_LEQ" | "BRANCH_GT" => (at_most(threshold()?), mode == "BRANCH_LEQ"),
            "BRANCH_LT" | "BRANCH_GTE" => (below(threshold()?), mode == "BRANCH_LT"),
            "BRANCH_EQ" | "BRANCH_NEQ" | "BRANCH_MEMBER" => {
                (Test::one_of(values.iter().copied(), self.single), mode != "BRANCH_NEQ")
            }
            _ => refuse!(Model, "the ONNX comparison {} is not known", quoted(mode)),
        };
        let missing_is_true =
            mode == "BRANCH_NEQ" || self.missing_is_true.get(node).is_some_and(|&flag| flag != 0);
        let signal = whole(item(self.features, node, "nodes_featureids")? as f64, "a feature index")? as u32;
        let split = Split { signal, test, missing_left: missing_is_true == true_is_left };
        Ok(Entry::Split(split, children[usize::from(!true_is_left)], children[usize::from(true_is_left)]))
    }
}

fn old_outlines(ensemble: &Operator, comparisons: &Comparisons<'_>) -> Result<Vec<Outline>> {
    let trees = ensemble.integers("nodes_treeids");
    let ids = ensemble.integers("nodes_nodeids");
    let modes = ensemble.texts("nodes_modes");
    let thresholds = ensemble.numbers("nodes_values")?;
    let branches = [ensemble.integers("nodes_truenodeids"), ensemble.integers("nodes_falsenodeids")];
    let mut members = BTreeMap::<i64, Vec<usize>>::new();
    let mut positions = FxHashMap::default();
    for (node, &tree) in trees.iter().enumerate() {
        let nodes = members.entry(tree).or_default();
        positions.insert((tree, item(ids, node, "nodes_nodeids")?), nodes.len() as i64);
        nodes.push(node);
    }
    let position = |tree, id| {
        positions
            .get(&(tree, id))
            .copied()
            .ok_or_else(|| Error::Model(format!("node {id} of tree {tree} is out of range")))
    };
    let mut outlines = BTreeMap::<i64, Outline>::new();
    for (&tree, nodes) in &members {
        let mut entries = Vec::new();
        let mut is_child = FxHashSet::default();
        for &node in nodes {
            let mode = &items(modes, node, 1, "nodes_modes")?[0];
            if mode == "LEAF" {
                entries.push(Entry::Leaf(Vec::new()));
                continue;
            }
            let child = |side: usize| position(tree, item(branches[side], node, "the list of children")?);
            let children = [child(0)?, child(1)?];
            is_child.extend(children);
            entries.push(comparisons.entry(
                node,
                mode,
                items(&thresholds, node, 1, "nodes_values")?,
                children,
            )?);
        }
        outlines.insert(
            tree,
            Outline {
                root: (0..entries.len() as i64).find(|node| !is_child.contains(node)).unwrap_or(0),
                entries,
            },
        );
    }
    let prefix = if ensemble.kind == "TreeEnsembleClassifier" { "class" } else { "target" };
    let list = |name| ensemble.integers(&format!("{prefix}_{name}"));
    let voters = list("treeids");
    let nodes = list("nodeids");
    let targets = list("ids");
    let weights = ensemble.numbers(&format!("{prefix}_weights"))?;
    for (vote, &tree) in voters.iter().enumerate() {
        let node = position(tree, item(nodes, vote, "the list of leaves")?)?;
        // Like ONNX Runtime, ignore weights on inner nodes, which old converters wrote.
        if let Some(Entry::Leaf(votes)) =
            outlines.get_mut(&tree).map(|outline| &mut outline.entries[node as usize])
        {
            votes.push((
                item(targets, vote, "the list of outputs")?,
                item(&weights, vote, "the list of weights")?,
            ));
        }
    }
    outlines.values_mut().for_each(Outline::join_equalities);
    Ok(outlines.into_values().collect())
}

fn new_outlines(ensemble: &Operator, comparisons: &Comparisons<'_>) -> Result<Vec<Outline>> {
    let modes = ensemble.numbers("nodes_modes")?;
    let thresholds = ensemble.numbers("nodes_splits")?;
    let targets = ensemble.integers("leaf_targetids");
    let weights = ensemble.numbers("leaf_weights")?;
    let branches = [("nodes_truenodeids", "nodes_trueleafs"), ("nodes_falsenodeids", "nodes_falseleafs")];
    let branches = branches.map(|(ids, is_leaf)| (ensemble.integers(ids), ensemble.integers(is_leaf)));
    let members = ensemble.numbers("membership_values")?;
    let mut sets = members.split(|member| member.is_nan());
    let mut unread = Vec::new();
    for (node, &mode) in modes.iter().enumerate() {
        let mode = item(&MODES, whole(mode, "a comparison")?, "the list of known comparisons")?;
        let values = if mode == "BRANCH_MEMBER" {
            sets.next().unwrap_or(&[])
        } else {
            items(&thresholds, node, 1, "nodes_splits")?
        };
        unread.push(Some((mode, values)));
    }
    let outline = |&root: &i64| {
        let mut queue = vec![(root as usize, false)];
        let mut entries = Vec::new();
        while let Some(&(id, is_leaf)) = queue.get(entries.len()) {
            if is_leaf {
                entries.push(Entry::Leaf(vec![(
                    item(targets, id, "leaf_targetids")?,
                    item(&weights, id, "leaf_weights")?,
                )]));
                continue;
            }
            let Some((mode, values)) = unread.get_mut(id).and_then(Option::take) else {
                refuse!(
                    Model,
                    "node {id} is out of range or reached twice, so the trees have a cycle or a shared node"
                );
            };
            for (ids, is_leaf) in branches {
                queue.push((
                    item(ids, id, "the list of children")? as usize,
                    item(is_leaf, id, "the list of leaf flags")? != 0,
                ));
            }
            entries.push(comparisons.entry(
                id,
                mode,
                values,
                [queue.len() as i64 - 2, queue.len() as i64 - 1],
            )?);
        }
        Ok(Outline { entries, root: 0 })
    };
    ensemble.integers("tree_roots").iter().map(outline).collect()
}
