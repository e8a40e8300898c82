//! A deterministic C4.5-style tree. A feature's score never depends on which others are present, and ties go to
//! the earlier feature, so removing features that a tree does not use leaves it unchanged.

use std::sync::Arc;

use apportion_core::{Meter, Result};

use super::Features;
use super::scoring::{Scorer, Training};
use crate::{Dataset, Target};

/// A row, and the share of it that reached a node.
pub(super) type Member = (u32, f64);

#[derive(Debug, PartialEq)]
pub(super) struct Node {
    /// The weight of each class.
    pub weights: Vec<f64>,
    pub fork: Option<Fork>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Fork {
    pub question: Question,
    /// Each with its share of the rows whose value is known.
    pub branches: Vec<(Arc<Node>, f64)>,
    /// The features that this subtree splits on.
    pub used: Features,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Question {
    pub feature: usize,
    /// `None` for a branch per category.
    pub threshold: Option<f64>,
}

impl Question {
    /// `None` for a missing value.
    fn branch(self, value: f64) -> Option<usize> {
        (!value.is_nan())
            .then(|| self.threshold.map_or(value as usize, |threshold| usize::from(value > threshold)))
    }
}

impl Node {
    pub fn used(&self) -> Features {
        self.fork.as_ref().map_or_else(Features::default, |fork| fork.used.clone())
    }

    pub fn uses(&self, feature: usize) -> bool {
        self.fork.as_ref().is_some_and(|fork| fork.used.has(feature))
    }

    /// Adds to `votes` the class shares that a row gets, and to `touched` the features that it is asked about.
    fn vote(
        &self,
        data: &Dataset,
        row: usize,
        share: f64,
        votes: &mut [f64],
        touched: &mut impl FnMut(usize),
    ) {
        if let Some(Fork { question, branches, .. }) = &self.fork {
            touched(question.feature);
            match question.branch(data.column(question.feature)[row]).map(|branch| &branches[branch]) {
                Some((child, 1e-300..)) => return child.vote(data, row, share, votes, touched),
                // No training row had this category, so this node answers.
                Some(_) => {}
                None => {
                    let reached = branches.iter().filter(|branch| branch.1 > 0.0);
                    return reached
                        .for_each(|(child, part)| child.vote(data, row, share * part, votes, touched));
                }
            }
        }
        let scale = share / self.weights.iter().sum::<f64>();
        votes.iter_mut().zip(&self.weights).for_each(|(vote, weight)| *vote += scale * weight);
    }

    /// Calls `wrong` with the features touched by each row that is misclassified.
    pub fn each_mistake(&self, data: &Dataset, target: &Target, mut wrong: impl FnMut(&[usize])) {
        let mut votes = vec![0.0; self.weights.len()];
        let mut touched = Vec::new();
        for (row, &truth) in target.values.iter().enumerate() {
            votes.fill(0.0);
            touched.clear();
            self.vote(data, row, 1.0, &mut votes, &mut |feature| touched.push(feature));
            if apportion_core::first_largest(&votes) as f64 != truth {
                wrong(&touched);
            }
        }
    }

    pub fn mistakes(&self, data: &Dataset, target: &Target) -> usize {
        let mut count = 0;
        self.each_mistake(data, target, |_| count += 1);
        count
    }

    /// C4.5's error-based pruning at a confidence of 25%, with the estimated number of errors.
    pub fn pruned(self: &Arc<Self>) -> (Arc<Self>, f64) {
        let total: f64 = self.weights.iter().sum();
        let as_leaf =
            pessimistic(total - self.weights.iter().fold(0.0, |most: f64, &weight| most.max(weight)), total);
        let Some(fork) = &self.fork else { return (self.clone(), as_leaf) };
        let (children, errors): (Vec<_>, Vec<f64>) =
            fork.branches.iter().map(|branch| branch.0.pruned()).unzip();
        let as_tree = errors.iter().sum::<f64>();
        let fork = (as_leaf > as_tree + 0.1).then(|| {
            Fork::new(
                fork.question,
                children.into_iter().zip(fork.branches.iter().map(|branch| branch.1)).collect(),
            )
        });
        let errors = if fork.is_some() { as_tree } else { as_leaf };
        (Arc::new(Self { weights: self.weights.clone(), fork }), errors)
    }
}

/// The upper confidence limit of the number of errors.
fn pessimistic(errors: f64, total: f64) -> f64 {
    const Z: f64 = 0.6745;
    if errors < 1e-6 {
        return total * (1.0 - 0.25_f64.powf(1.0 / total));
    }
    let seen = (errors + 0.5).min(total);
    total * (seen + Z * Z / 2.0 + Z * (seen * (1.0 - seen / total) + Z * Z / 4.0).sqrt()) / (total + Z * Z)
}

impl Fork {
    fn new(question: Question, branches: Vec<(Arc<Node>, f64)>) -> Self {
        let mut used = Features::default().with(question.feature);
        branches.iter().filter_map(|branch| branch.0.fork.as_ref()).for_each(|fork| used.extend(&fork.used));
        Self { question, branches, used }
    }
}

/// Grows trees on some of the features.
pub(super) struct Builder<'a> {
    training: &'a Training,
    scorer: Scorer<'a>,
    features: Vec<usize>,
    meter: &'a Meter<'a>,
}

impl<'a> Builder<'a> {
    pub fn new(training: &'a Training, features: &Features, meter: &'a Meter<'a>) -> Self {
        Self { training, scorer: Scorer::new(training), features: features.iter().collect(), meter }
    }

    fn everyone(&self) -> Vec<Member> {
        (0..self.training.data.rows() as u32).map(|row| (row, 1.0)).collect()
    }

    pub fn build(&mut self) -> Result<Arc<Node>> {
        self.grow(&self.everyone(), &self.features.clone(), 0)
    }

    /// The same tree as [`build`](Self::build) gives, from one that was grown with `dropped` as well.
    pub fn rebuild(&mut self, tree: &Arc<Node>, dropped: usize) -> Result<Arc<Node>> {
        if tree.uses(dropped) { self.regrow(tree, &self.everyone(), dropped, 0) } else { Ok(tree.clone()) }
    }

    fn regrow(
        &mut self,
        node: &Arc<Node>,
        members: &[Member],
        dropped: usize,
        depth: usize,
    ) -> Result<Arc<Node>> {
        let fork = node.fork.as_ref().expect("it uses the dropped feature");
        if fork.question.feature == dropped {
            return self.grow(members, &self.features.clone(), depth);
        }
        let parts = self.divide(members, fork.question).into_iter().zip(&fork.branches);
        let branches = parts.map(|((members, share), (child, _))| {
            Ok((
                if child.uses(dropped) {
                    self.regrow(child, &members, dropped, depth + 1)?
                } else {
                    child.clone()
                },
                share,
            ))
        });
        let fork = Some(Fork::new(fork.question, branches.collect::<Result<_>>()?));
        Ok(Arc::new(Node { weights: node.weights.clone(), fork }))
    }

    fn grow(&mut self, members: &[Member], features: &[usize], depth: usize) -> Result<Arc<Node>> {
        let mut weights = vec![0.0; self.training.target.levels()];
        members
            .iter()
            .for_each(|&(row, share)| weights[self.training.classes[row as usize] as usize] += share);
        if members.len() * features.len() > 1 << 14 {
            self.meter.advance(0)?;
        }
        let mut varying = Vec::new();
        let question = (depth < self.training.options.max_depth)
            .then(|| self.scorer.best(members, &weights, features, &mut varying))
            .flatten();
        let Some(question) = question else { return Ok(Arc::new(Node { weights, fork: None })) };
        let branches = self
            .divide(members, question)
            .into_iter()
            .map(|(members, share)| Ok((self.grow(&members, &varying, depth + 1)?, share)));
        let fork = Some(Fork::new(question, branches.collect::<Result<_>>()?));
        Ok(Arc::new(Node { weights, fork }))
    }

    /// A row with a missing value goes down every branch, in proportion.
    fn divide(&self, members: &[Member], question: Question) -> Vec<(Vec<Member>, f64)> {
        let data = &self.training.data;
        let mut parts = vec![(Vec::new(), 0.0); data.levels(question.feature).max(2)];
        let mut unknown = Vec::new();
        for &(row, share) in members {
            match question.branch(data.column(question.feature)[row as usize]) {
                Some(branch) => {
                    parts[branch].0.push((row, share));
                    parts[branch].1 += share;
                }
                None => unknown.push((row, share)),
            }
        }
        let known: f64 = parts.iter().map(|part| part.1).sum();
        for (members, part) in parts.iter_mut().filter(|part| part.1 > 0.0) {
            *part /= known;
            members.extend(unknown.iter().map(|&(row, share)| (row, share * *part)));
        }
        parts
    }
}
