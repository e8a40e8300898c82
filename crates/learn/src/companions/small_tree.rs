//! One cluster's tree, and its rules in words.

use apportion_core::{Meter, Random, Result, first_largest};
use apportion_forest::{Encoding, Schema, Split, Test};
use serde::{Deserialize, Serialize};

use crate::bagging::target_cells;
use crate::binned_tree::BinnedTree;
use crate::grow::Grower;
use crate::histogram::{Cells, FIRST_GRADIENT};
use crate::{Bins, Dataset, Growth, Target};

const DEPTHS: [usize; 6] = [2, 3, 4, 5, 10, 100];

/// A tree whose every fork changes the class somewhere below it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SmallTree {
    /// The class of most of its rows.
    pub class: usize,
    /// How many rows reached it.
    pub rows: usize,
    /// The share of them in that class.
    pub purity: f64,
    /// The question, and the trees for yes and no.
    pub fork: Option<(Split, Box<[SmallTree; 2]>)>,
}

impl SmallTree {
    /// Chooses the depth by five-fold accuracy; of equals, the smallest.
    pub(super) fn fit(
        data: &Dataset,
        target: &Target,
        features: &[usize],
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<Self> {
        let bins = Bins::new(data);
        let growth = Growth::default();
        let numbers = target_cells(target, &vec![1.0; data.rows()], 0.0);
        let mut grower = Grower::new(&bins, &growth);
        let cells = Cells { numbers: &numbers, stride: FIRST_GRADIENT + target.levels() };
        let mut right = [0.0; DEPTHS.len()];
        for [mut kept, held] in target.folds(5, rng) {
            let tree = grower.grow(&mut kept, cells, &mut features.to_vec(), rng, meter)?;
            for (right, depth) in right.iter_mut().zip(DEPTHS) {
                let is_right = |&&row: &&u32| {
                    first_largest(tree.values(tree.reach(&bins, row, depth))) as f64
                        == target.values[row as usize]
                };
                *right += held.iter().filter(is_right).count() as f64;
            }
        }
        let tree = grower.grow(
            &mut (0..data.rows() as u32).collect::<Vec<_>>(),
            cells,
            &mut features.to_vec(),
            rng,
            meter,
        )?;
        Ok(Self::cut(&tree, &bins, 0, DEPTHS[first_largest(&right)]))
    }

    fn cut(tree: &BinnedTree, bins: &Bins, node: usize, depth: usize) -> Self {
        let shares = tree.values(node);
        let class = first_largest(tree.values(node));
        let fork = tree.nodes[node].fork.filter(|_| depth > 0).map(|(cut, left)| {
            (
                bins.split(cut.feature, cut.left),
                Box::new([left, left + 1].map(|child| Self::cut(tree, bins, child, depth - 1))),
            )
        });
        let fork =
            fork.filter(|(_, sides)| sides.iter().any(|side| side.fork.is_some() || side.class != class));
        Self { class, rows: tree.nodes[node].rows.len(), purity: shares[class], fork }
    }

    /// The leaf that a row reaches, and each question on the way with its answer.
    pub(super) fn follow(&self, cell: impl Fn(usize) -> f64) -> (&Self, Vec<(&Split, bool)>) {
        let mut node = self;
        let mut path = Vec::new();
        while let Some((split, sides)) = &node.fork {
            let left = split.goes_left(cell(split.signal as usize));
            path.push((split, left));
            node = &sides[usize::from(!left)];
        }
        (node, path)
    }

    pub(super) fn reads_within(&self, width: usize, classes: usize) -> bool {
        self.class < classes
            && self.fork.iter().all(|(split, sides)| {
                (split.signal as usize) < width && sides.iter().all(|side| side.reads_within(width, classes))
            })
    }
}

/// One side of a split, in the user's names. `has_gaps` says whether missing values are worth a mention.
pub(super) fn condition(schema: &Schema, name: &str, split: &Split, left: bool, has_gaps: bool) -> String {
    let or_missing = if has_gaps && split.missing_left == left { " or missing" } else { "" };
    match (&split.test, schema.encoding(split.signal as usize)) {
        (Test::Codes(set), Encoding::Categories { labels, .. }) => {
            let listed = |inside: bool| {
                (0..)
                    .zip(labels)
                    .filter(|(code, _)| set.contains(*code) == inside)
                    .map(|(_, label)| label.to_string())
                    .collect::<Vec<_>>()
            };
            match (listed(left), listed(!left)) {
                (taken, _) if taken.is_empty() => format!("{name} is missing"),
                (_, others) if others.is_empty() => format!("{name} is not missing"),
                (taken, _) if taken.len() == 1 => format!("{name} is {}{or_missing}", taken[0]),
                (taken, others) if taken.len() <= others.len() => {
                    format!("{name} is one of {{{}}}{or_missing}", taken.join(", "))
                }
                (_, others) if others.len() == 1 => format!("{name} is not {}{or_missing}", others[0]),
                (_, others) => format!("{name} is none of {{{}}}{or_missing}", others.join(", ")),
            }
        }
        (Test::AtMost(threshold), _) if threshold.is_finite() => {
            let threshold: f64 = format!("{threshold:.11e}").parse().unwrap_or(*threshold);
            format!("{name} {} {threshold}{or_missing}", if left { "<=" } else { ">" })
        }
        _ => format!("{name} is {}missing", if left { "not " } else { "" }),
    }
}
