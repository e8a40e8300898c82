//! A forest as full binary trees of one depth, whose shape tells nothing.

use apportion_core::{Result, refuse};
use apportion_forest::{Encoding, Forest, Node, Split, Test, Tree};

use crate::outline::Outline;
use crate::ring::{Ring, Words, tabulate};
use crate::{Protocol, Settings, Terms};

/// The least public bound on values. Ordinary models are all below it, so it tells nothing of them.
const LEAST_EXPONENT: i32 = 11;

pub(crate) struct Padded<'a> {
    pub outline: Outline,
    pub forest: &'a Forest,
    /// Per tree: its source, if any, and for each place in breadth-first order the node there. Below a leaf, that leaf.
    trees: Vec<Option<(&'a Tree, Vec<usize>)>>,
}

impl<'a> Padded<'a> {
    pub fn new(forest: &'a Forest, terms: Terms, settings: &Settings) -> Result<Self> {
        terms.check(forest, settings)?;
        let schema = forest.schema();
        let all = forest.trees();
        let obstacle = [
            (all.iter().any(Tree::is_linear), "linear leaves"),
            (
                schema.encodings.iter().any(|(_, encoding)| *encoding == Encoding::Hashed),
                "CatBoost's hashed categories",
            ),
            (!forest.has_covers(), "models without covers, such as ONNX files"),
            (forest.splits().any(|split| matches!(split.test, Test::Within(_))), "splits on sets of numbers"),
        ];
        if let Some((_, what)) = obstacle.into_iter().find(|&(applies, _)| applies) {
            refuse!(Input, "private explanations do not support {what}");
        }
        let depth = terms.depth(forest, settings)?;
        let codes = terms.codes(forest)?;
        let mut trees = Vec::new();
        let mut channels = Vec::new();
        let mut bounds = Vec::from_iter(forest.outputs().base.iter().map(|base| base.abs()));
        for tree in all {
            let mut places = vec![0];
            for place in 0..(1 << depth) - 1 {
                let at = places[place];
                places.extend(if let Node::Split { right, .. } = tree.nodes()[at] {
                    [at + 1, right as usize]
                } else {
                    [at; 2]
                });
            }
            for (column, output) in tree.outputs().enumerate() {
                trees.extend(
                    (column == 0 || settings.protocol != Protocol::Fast)
                        .then(|| Some((tree, places.clone()))),
                );
                channels.push((trees.len() - 1, output));
                bounds[output] += 2.0
                    * (0..tree.leaves() as u32)
                        .map(|leaf| tree.values(leaf)[column].abs())
                        .fold(0.0, f64::max);
            }
        }
        if trees.is_empty() {
            (trees, channels) = (vec![None], vec![(0, 0)]);
        }
        let exponent = (LEAST_EXPONENT..1000)
            .step_by(4)
            .find(|&power| bounds.iter().all(|&bound| bound < 0.99 * 2_f64.powi(power)))
            .unwrap_or(1023);
        let outputs = apportion_forest::Outputs { base: vec![0.0; bounds.len()], ..forest.outputs().clone() };
        let outline = Outline {
            schema: schema.clone(),
            outputs,
            trees: trees.len(),
            depth,
            channels,
            codes,
            exponent,
            max_rows: terms.model.max_rows,
        };
        outline.check(settings)?;
        Ok(Self { outline, forest, trees })
    }

    /// The split at a place, unless it is padding.
    pub fn split(&self, tree: usize, place: usize) -> Option<&Split> {
        let (tree, places) = self.trees[tree].as_ref()?;
        if let Node::Split { split, .. } = &tree.nodes()[places[place]] { Some(split) } else { None }
    }

    pub fn feature(&self, tree: usize, place: usize) -> usize {
        self.split(tree, place).map_or(0, |split| split.signal as usize)
    }

    /// The covers of a place's children, as shares of the largest pair's in its tree. Padding sends all to the left.
    pub fn covers(&self, tree: usize) -> Vec<[f64; 2]> {
        let pair = |place: usize| {
            self.split(tree, place)
                .and(self.trees[tree].as_ref())
                .map(|(tree, places)| [1, 2].map(|side| tree.covers()[places[2 * place + side]]))
        };
        let largest = (0..self.outline.forks())
            .filter_map(pair)
            .map(|[left, right]| left + right)
            .fold(f64::MIN_POSITIVE, f64::max);
        (0..self.outline.forks())
            .map(|place| pair(place).map_or([1.0, 0.0], |covers| covers.map(|cover| cover / largest)))
            .collect()
    }

    /// What a channel's leaf adds, for leaves counted from the left.
    pub fn weight(&self, (tree, output): (usize, usize), leaf: usize) -> f64 {
        let Some((tree, places)) = &self.trees[tree] else { return 0.0 };
        let Node::Leaf(leaf) = tree.nodes()[places[self.outline.forks() + leaf]] else {
            unreachable!("no tree is deeper than the padding")
        };
        tree.values(leaf)[output - tree.outputs().start]
    }

    /// Nodes by features: one for the feature that a node tests.
    pub fn selectors<R: Ring>(&self) -> Words<R> {
        let trees = self.outline.trees;
        let width = self.outline.schema.width;
        tabulate(self.outline.nodes() * width, |at| {
            R::of((self.feature(at / width % trees, at / width / trees) == at % width).into())
        })
    }
}

/// `number` in units of `2^-places`.
pub(crate) fn fixed<R: Ring>(number: f64, places: i32) -> R {
    R::of((number * 2_f64.powi(places)).round() as i128)
}

/// The place at `level` above `place`, or itself.
pub(crate) fn ancestor(place: usize, level: usize) -> usize {
    ((place + 1) >> (level_of(place) - level)) - 1
}

pub(crate) fn level_of(place: usize) -> usize {
    (place + 1).ilog2() as usize
}
