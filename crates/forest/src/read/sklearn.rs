//! scikit-learn's trees. They have no file format, so the Python package hands over their arrays.

use apportion_core::{Result, refuse};

use super::{item, items, whole};
use crate::{Source, SourceNode, Split, Test, Tree};

/// One tree, as parallel arrays over its nodes.
#[derive(Clone, Copy, Debug)]
pub struct NodeArrays<'a> {
    /// The left child; negative at a leaf.
    pub left: &'a [i64],
    /// The right child.
    pub right: &'a [i64],
    /// The feature, numbered as in the user's table.
    pub feature: &'a [i64],
    /// The threshold of a numeric split.
    pub threshold: &'a [f64],
    /// Not zero if NaN goes left.
    pub missing_left: &'a [u8],
    /// Empty if all splits are numeric. Else 0 for those, 1 for a set of categories, 2 for a hash of them.
    pub kind: &'a [u8],
    /// Equally many words per node: the categories that go left, or first the seed of the hash.
    pub sets: &'a [u32],
    /// The weight of the training rows.
    pub cover: &'a [f64],
    /// `width` values per node, scaled already.
    pub values: &'a [f64],
    /// How many consecutive outputs the tree adds to.
    pub width: usize,
    /// The first of them.
    pub first_output: usize,
    /// Whether rows are rounded to single precision before they are compared.
    pub single: bool,
}

impl NodeArrays<'_> {
    /// The tree. `categories` gives the number of categories of a feature.
    ///
    /// # Errors
    /// The arrays do not describe a tree.
    pub fn to_tree(&self, categories: impl Fn(usize) -> usize) -> Result<Tree> {
        let source =
            Source { nodes: self.left.len(), root: 0, first_output: self.first_output, width: self.width };
        Tree::build(source, |id, values| {
            let cover = item(self.cover, id, "cover")?;
            if self.left[id] < 0 {
                values.extend(items(self.values, id * self.width, self.width, "values")?);
                return Ok((SourceNode::Leaf, cover));
            }
            let feature = whole(item(self.feature, id, "feature")? as f64, "a feature index")?;
            let threshold = item(self.threshold, id, "threshold")?;
            let words = (self.sets.len() / self.left.len()).max(1);
            let set = || items(self.sets, id * words, words, "the category sets");
            let test = match self.kind.get(id) {
                None | Some(0) if self.single => Test::single_at_most(threshold),
                None | Some(0) => Test::AtMost(threshold),
                Some(1) => Test::code_bits(set()?),
                Some(2) => {
                    let seed = set()?[0];
                    Test::codes(
                        (0..categories(feature) as u32).filter(|code| low_bias_hash(seed ^ code) & 1 == 1),
                    )
                }
                Some(kind) => {
                    refuse!(Model, "scikit-learn's split kind {kind} is not known; upgrade apportion")
                }
            };
            let missing_left = item(self.missing_left, id, "missing_go_to_left")? != 0;
            let split = Split { signal: feature as u32, test, missing_left };
            Ok((SourceNode::Split(split, self.left[id], item(self.right, id, "right")?), cover))
        })
    }
}

/// The `lowbias32` integer hash, by which extra trees split categories.
fn low_bias_hash(value: u32) -> u32 {
    let mixed = [(16, 0x7feb_352d), (15, 0x846c_a68b)]
        .into_iter()
        .fold(value, |value, (shift, factor): (u32, u32)| (value ^ value >> shift).wrapping_mul(factor));
    mixed ^ mixed >> 16
}
