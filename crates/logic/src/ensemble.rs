//! A forest over cells, with its library's arithmetic.

use apportion_core::{Result, first_largest, refuse};
use apportion_forest::{Arithmetic, ClassRule, Decision, Forest, Link, Node, Tree};

use crate::space::Space;
use crate::weighing::Weighing;

pub(crate) const LEAF: u32 = u32::MAX;
/// Scores that are closer than this can have equal probabilities, however small the scores are.
const LEAST_MARGIN: f64 = 1e-14;

/// The nodes of all trees share one list. A fork's yes-child follows it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fork {
    /// [`LEAF`] for a leaf.
    pub question: u32,
    /// The no-child; for a leaf, its number.
    pub other: u32,
}

/// Bounds are on *scores*, one per class, of which the largest wins. Where those are too close to tell, the raw outputs are
/// added up as the library adds them, into *sums*, and the library's own rule decides.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ensemble {
    pub forks: Vec<Fork>,
    pub roots: Vec<u32>,
    /// Per tree, a bit for each feature that it reads, modulo 64.
    pub reads: Vec<u64>,
    /// Leaves by scores.
    pub values: Vec<f64>,
    pub base: Vec<f64>,
    /// Whether each tree casts one whole vote.
    pub is_voting: bool,
    /// A lead of more than this survives any rounding.
    pub margin: f64,
    /// Leaves by raw outputs.
    addends: Vec<f64>,
    raw_base: Vec<f64>,
    weighings: Vec<Weighing>,
    arithmetic: Arithmetic,
    link: Link,
    rule: ClassRule,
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
        if let Some(cut) = forest.describe_cut().filter(|_| vote) {
            refuse!(
                Input,
                "for this model {cut}, which hard voting would ignore; ask without voting, or about the forest alone"
            );
        }
        if forest.decision() == Decision::Disputed && !vote {
            refuse!(
                Input,
                "the programs that run this model differ in the label that they give for its scores, so no proof would hold \
                 for all; prove things about the model that it was converted from"
            );
        }
        // Whole votes add up exactly, and the output is their share.
        let arithmetic = if vote { Arithmetic::Mean } else { forest.arithmetic() };
        let width = outputs.base.len();
        let trees = forest.trees().len() as f64;
        let mut forks = Vec::new();
        let mut roots = Vec::new();
        let mut addends = Vec::new();
        for tree in forest.trees() {
            let root = forks.len() as u32;
            roots.push(root);
            for (at, node) in tree.nodes().iter().enumerate() {
                forks.push(match node {
                    Node::Split { split, right } => Fork {
                        question: space.question(split, forest.schema().missing_marker),
                        other: root + right,
                    },
                    Node::Leaf(leaf) => {
                        let start = addends.len();
                        addends.resize(start + width, 0.0);
                        let leaf_addends = &mut addends[start + tree.outputs().start..];
                        if vote {
                            // ONNX keeps the first of two classes as what the second leaves of the base.
                            let shares = tree.values(*leaf).iter().zip(&outputs.base[tree.outputs()]);
                            let shares = Vec::from_iter(shares.map(|(value, base)| value + base / trees));
                            leaf_addends[first_largest(&shares)] = 1.0;
                        } else {
                            library_values(tree, (at, *leaf), arithmetic, trees, leaf_addends);
                        }
                        Fork { question: LEAF, other: (start / width) as u32 }
                    }
                });
            }
        }
        let reads = forest
            .trees()
            .iter()
            .map(|tree| tree.signals().fold(0, |bits, feature| bits | 1 << (feature % 64)))
            .collect();
        let raw = Self {
            forks,
            roots,
            reads,
            values: Vec::new(),
            base: Vec::new(),
            is_voting: vote,
            margin: 0.0,
            addends,
            raw_base: if vote { vec![0.0; width] } else { outputs.base.clone() },
            weighings: Vec::new(),
            arithmetic,
            link: outputs.link,
            rule: if vote { ClassRule::default() } else { forest.class_rule().clone() },
        };
        if vote {
            return Ok(raw.with_raw_scores());
        }
        let beyond_any_sum = 1.0 + 2.0 * raw.bound(&raw.raw_base, &raw.addends);
        let weighings = Weighing::of_classes(forest, raw.unit(), beyond_any_sum)?;
        Ok(raw.weighed(weighings))
    }

    /// The same trees, with the sums for scores.
    pub fn with_raw_scores(self) -> Self {
        let weighings = Weighing::plain(self.raw_base.len());
        self.weighed(weighings)
    }

    fn weighed(self, weighings: Vec<Weighing>) -> Self {
        let leaves = self.addends.chunks(self.raw_base.len());
        let values =
            Vec::from_iter(leaves.flat_map(|raw| weighings.iter().map(|weighing| weighing.gain(raw))));
        let base =
            Vec::from_iter(weighings.iter().map(|weighing| weighing.gain(&self.raw_base) + weighing.offset));
        let bound = self.bound(&base, &values).max(self.bound(&self.raw_base, &self.addends));
        let rounding = self.arithmetic.rounding(self.roots.len(), bound) + LEAST_MARGIN;
        Self { margin: if self.is_voting { 0.0 } else { rounding }, values, base, weighings, ..self }
    }

    /// What no partial sum of `base` and the leaves' `values` exceeds.
    fn bound(&self, base: &[f64], values: &[f64]) -> f64 {
        let largest = |numbers: &[f64]| numbers.iter().fold(0.0, |size: f64, number| size.max(number.abs()));
        let ends = self.roots.iter().skip(1).copied().chain([self.forks.len() as u32]);
        let of_tree = |(&root, end): (&u32, u32)| {
            let leaves = self.forks[root as usize..end as usize].iter().filter(|fork| fork.question == LEAF);
            leaves
                .map(|leaf| largest(&values[leaf.other as usize * base.len()..][..base.len()]))
                .fold(0.0, f64::max)
        };
        largest(base) + self.roots.iter().zip(ends).map(of_tree).sum::<f64>()
    }

    /// How many times its raw output a sum is.
    pub fn unit(&self) -> f64 {
        if self.arithmetic == Arithmetic::Mean { self.roots.len().max(1) as f64 } else { 1.0 }
    }

    /// What a leaf adds to the scores.
    #[inline]
    pub fn leaf(&self, leaf: u32) -> &[f64] {
        &self.values[leaf as usize * self.base.len()..][..self.base.len()]
    }

    /// What a leaf adds to the sums.
    #[inline]
    pub fn addends(&self, leaf: u32) -> &[f64] {
        &self.addends[leaf as usize * self.raw_base.len()..][..self.raw_base.len()]
    }

    pub fn add(&self, scores: &mut [f64], leaf: u32) {
        scores.iter_mut().zip(self.leaf(leaf)).for_each(|(score, value)| *score += value);
    }

    /// The sums before any tree.
    pub fn first_sums(&self) -> Vec<f64> {
        match self.arithmetic {
            Arithmetic::SingleThenBase => vec![0.0; self.raw_base.len()],
            _ => self.raw_base.clone(),
        }
    }

    /// Adds a leaf as the library does.
    pub fn add_to_sums(&self, sums: &mut [f64], leaf: u32) {
        self.add_rounded(sums, self.addends(leaf));
    }

    fn add_rounded(&self, sums: &mut [f64], addends: &[f64]) {
        let round = |sum: f64| if self.arithmetic.is_single() { f64::from(sum as f32) } else { sum };
        sums.iter_mut().zip(addends).for_each(|(sum, addend)| *sum = round(round(*sum) + addend));
    }

    fn with_base(&self, mut sums: Vec<f64>) -> Vec<f64> {
        if self.arithmetic == Arithmetic::SingleThenBase {
            self.add_rounded(&mut sums, &self.raw_base);
        }
        sums
    }

    pub fn scores_of_sums(&self, sums: &[f64]) -> Vec<f64> {
        let sums = self.with_base(sums.to_vec());
        self.weighings.iter().map(|weighing| weighing.gain(&sums) + weighing.offset).collect()
    }

    pub fn class_of_sums(&self, sums: Vec<f64>) -> usize {
        let mut raw = self.with_base(sums);
        raw.iter_mut().for_each(|sum| *sum /= self.unit());
        self.rule.choose(self.link, &raw)
    }

    /// The class, from each tree's leaf in the model's order.
    pub fn class_of_leaves(&self, leaves: impl Iterator<Item = u32>) -> usize {
        let mut sums = self.first_sums();
        leaves.for_each(|leaf| self.add_to_sums(&mut sums, leaf));
        self.class_of_sums(sums)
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
        self.class_of_leaves(self.leaves_at(space, point))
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

/// Writes a leaf's values as its library holds them.
fn library_values(
    tree: &Tree,
    (node, leaf): (usize, u32),
    arithmetic: Arithmetic,
    trees: f64,
    addends: &mut [f64],
) {
    for (addend, &value) in addends.iter_mut().zip(tree.values(leaf)) {
        // The reader divided each probability by the number of trees. Where it was a ratio of counts, that is undone exactly.
        let ratio = (value * trees * tree.covers()[node]).round() / tree.covers()[node];
        *addend = if arithmetic != Arithmetic::Mean {
            value
        } else if (ratio - value * trees).abs() < 1e-14 {
            ratio
        } else {
            value * trees
        };
    }
}
