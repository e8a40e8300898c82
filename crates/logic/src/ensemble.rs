//! A forest over cells, with its library's arithmetic.

use apportion_core::{Result, first_largest, refuse};
use apportion_forest::{Arithmetic, Decision, Forest, Link, Node, Tree};

use crate::space::Space;

pub(crate) const LEAF: u32 = u32::MAX;

/// The nodes of all trees share one list. A fork's yes-child follows it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fork {
    /// [`LEAF`] for a leaf.
    pub question: u32,
    /// The no-child; for a leaf, its number.
    pub other: u32,
}

/// A classifier has a score per class, so one margin becomes the second of two.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ensemble {
    pub forks: Vec<Fork>,
    pub roots: Vec<u32>,
    /// Per tree, a bit for each feature that it reads, modulo 64.
    pub reads: Vec<u64>,
    /// Leaves by scores.
    pub values: Vec<f64>,
    pub base: Vec<f64>,
    pub arithmetic: Arithmetic,
    /// Whether each tree casts one whole vote.
    pub is_voting: bool,
    /// A lead of more than this survives any rounding.
    pub margin: f64,
    /// Per score, what it was divided by and what was then added, so that the largest wins under the model's thresholds.
    pub weighing: Vec<(f64, f64)>,
    decision: Decision,
}

impl Ensemble {
    /// The questions and sides that lead from the fork `at` toward the one at `place`.
    pub fn turns(&self, mut at: u32, place: u32) -> impl Iterator<Item = (u32, usize)> {
        std::iter::from_fn(move || {
            let Fork { question, other } = self.forks[at as usize];
            let side = usize::from(place >= other);
            (question != LEAF).then(|| {
                at = [at + 1, other][side];
                (question, side)
            })
        })
    }

    pub fn new(forest: &Forest, space: &mut Space, vote: bool) -> Result<Self> {
        let outputs = forest.outputs();
        if vote && outputs.link != Link::Probability {
            refuse!(
                Input,
                "hard voting is for forests of classifiers, but this model's output is its {}",
                outputs.link.unit()
            );
        }
        let shift =
            outputs.class_labels().map_or(0, |classes| classes.len().saturating_sub(outputs.base.len()));
        let arithmetic = forest.arithmetic();
        let weighing = weighing(forest, shift + outputs.base.len(), vote)?;
        let base = std::iter::repeat_n(0.0, shift).chain(outputs.base.iter().copied());
        let base: Vec<f64> =
            base.zip(&weighing).map(|(base, (divisor, offset))| base / divisor + offset).collect();
        let mut forks = Vec::new();
        let mut roots = Vec::new();
        let mut values = Vec::new();
        let mut score_bound = base.iter().fold(0.0, |bound: f64, base| bound.max(base.abs()));
        for tree in forest.trees() {
            let root = forks.len() as u32;
            let first_value = values.len();
            roots.push(root);
            for (at, node) in tree.nodes().iter().enumerate() {
                forks.push(match node {
                    Node::Split { split, right } => {
                        Fork { question: space.question(split), other: root + right }
                    }
                    Node::Leaf(leaf) => {
                        let start = values.len();
                        values.resize(start + base.len(), 0.0);
                        let scores = &mut values[start + shift + tree.outputs().start..];
                        if vote {
                            scores[first_largest(tree.values(*leaf))] = 1.0;
                        } else {
                            leaf_scores(tree, (at, *leaf), arithmetic, forest.trees().len() as f64, scores);
                        }
                        values[start..]
                            .iter_mut()
                            .zip(&weighing)
                            .for_each(|(value, (divisor, _))| *value /= divisor);
                        Fork { question: LEAF, other: (start / base.len()) as u32 }
                    }
                });
            }
            score_bound += values[first_value..].iter().fold(0.0, |bound: f64, value| bound.max(value.abs()));
        }
        let margin = if vote { 0.0 } else { arithmetic.rounding(forest.trees().len(), score_bound) };
        let reads = forest
            .trees()
            .iter()
            .map(|tree| tree.signals().fold(0, |bits, feature| bits | 1 << (feature % 64)))
            .collect();
        // Whole votes add up exactly, and the output is their share.
        let arithmetic = if vote { Arithmetic::Mean } else { arithmetic };
        Ok(Self {
            forks,
            roots,
            reads,
            values,
            base,
            arithmetic,
            is_voting: vote,
            margin,
            weighing,
            decision: if vote { Decision::FirstLargest } else { forest.decision() },
        })
    }

    #[inline]
    pub fn leaf(&self, leaf: u32) -> &[f64] {
        &self.values[leaf as usize * self.base.len()..][..self.base.len()]
    }

    /// Adds a leaf as the library does.
    pub fn add(&self, scores: &mut [f64], leaf: u32) {
        let round =
            |sum: f64| if self.arithmetic == Arithmetic::Single { f64::from(sum as f32) } else { sum };
        scores
            .iter_mut()
            .zip(self.leaf(leaf))
            .for_each(|(score, value)| *score = round(round(*score) + value));
    }

    pub fn scores(&self, leaves: impl Iterator<Item = u32>) -> Vec<f64> {
        let mut scores = self.base.clone();
        leaves.for_each(|leaf| self.add(&mut scores, leaf));
        scores
    }

    pub fn winner(&self, scores: &[f64]) -> usize {
        if self.arithmetic == Arithmetic::Mean {
            return self
                .decision
                .choose(&Vec::from_iter(scores.iter().map(|score| score / self.roots.len() as f64)));
        }
        self.decision.choose(scores)
    }

    /// The nodes that a point passes from `at` on; the last is its leaf.
    #[inline]
    pub fn walk(&self, space: &Space, point: &[usize], at: u32) -> impl Iterator<Item = Fork> {
        let next = move |&at: &u32| {
            let Fork { question, other } = self.forks[at as usize];
            (question != LEAF).then(|| [at + 1, other][space.answer(question, point)])
        };
        std::iter::successors(Some(at), next).map(|at| self.forks[at as usize])
    }

    #[inline]
    pub fn leaf_at(&self, space: &Space, point: &[usize], at: u32) -> u32 {
        self.walk(space, point, at).last().map_or(0, |leaf| leaf.other)
    }

    pub fn leaves_at(&self, space: &Space, point: &[usize]) -> impl Iterator<Item = u32> {
        self.roots.iter().map(move |&root| self.leaf_at(space, point, root))
    }

    pub fn classify(&self, space: &Space, point: &[usize]) -> usize {
        self.winner(&self.scores(self.leaves_at(space, point)))
    }

    /// The first node from `at` on that the box does not decide, or the leaf that it reaches.
    #[inline]
    pub fn descend(&self, space: &Space, region: &[u64], mut at: u32) -> u32 {
        while let Fork { question, other } = self.forks[at as usize]
            && question != LEAF
        {
            at = match space.sides(question, region) {
                [true, true] => break,
                [true, false] => at + 1,
                _ => other,
            };
        }
        at
    }

    /// Calls `visit` with each leaf below `at` whose every test the box can pass.
    pub fn each_leaf(&self, space: &Space, region: &[u64], mut at: u32, visit: &mut impl FnMut(u32)) {
        loop {
            at = self.descend(space, region, at);
            let Fork { question, other } = self.forks[at as usize];
            if question == LEAF {
                return visit(other);
            }
            self.each_leaf(space, region, at + 1, visit);
            at = other;
        }
    }
}

/// See [`Ensemble::weighing`]. Hard votes know no thresholds.
fn weighing(forest: &Forest, scores: usize, vote: bool) -> Result<Vec<(f64, f64)>> {
    let thresholds = forest.thresholds();
    if vote || thresholds.is_empty() {
        return Ok(vec![(1.0, 0.0); scores]);
    }
    let weigh = |&threshold: &f64| match forest.outputs().link {
        _ if threshold == 0.0 => {
            refuse!(Input, "a class has the threshold 0; give each class a positive one")
        }
        Link::Probability => Ok((threshold, 0.0)),
        Link::Logistic(slope) if scores > forest.outputs().base.len() => {
            Ok((1.0, (thresholds[0] / threshold).ln() / slope))
        }
        Link::Softmax(slope) => Ok((1.0, (thresholds[0] / threshold).ln() / slope)),
        link => {
            refuse!(Input, "thresholds on a model's {} cannot be reasoned about; remove them", link.unit())
        }
    };
    thresholds.iter().map(weigh).collect()
}

fn leaf_scores(
    tree: &Tree,
    (node, leaf): (usize, u32),
    arithmetic: Arithmetic,
    trees: f64,
    scores: &mut [f64],
) {
    for (score, &value) in scores.iter_mut().zip(tree.values(leaf)) {
        // The reader divided each probability by the number of trees. Where it was a ratio of counts, that is undone exactly.
        let ratio = (value * trees * tree.covers()[node]).round() / tree.covers()[node];
        *score = if arithmetic != Arithmetic::Mean {
            value
        } else if (ratio - value * trees).abs() < 1e-14 {
            ratio
        } else {
            value * trees
        };
    }
}
