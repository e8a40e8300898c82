use apportion_core::{Result, Run, Table, memory, row_shares};
use apportion_forest::{Block, Forest, Node, Tree, WORD_ROWS};
use ndarray::Array2;

use crate::SimdLevel;
use crate::route::left_bits;
use crate::simd::dispatch;

/// The most leaves of a tree that is predicted a word of rows at a time.
const SMALL_TREE: usize = 64;

/// The rows that stand in for features that are left out. All of them are used.
#[derive(Clone, Copy, Debug)]
pub struct Background<'a> {
    /// The rows.
    pub table: &'a Table<'a>,
    /// What each row counts; by default all the same.
    pub weights: Option<&'a [f64]>,
}

impl<'a> From<&'a Table<'a>> for Background<'a> {
    fn from(table: &'a Table<'a>) -> Self {
        Self { table, weights: None }
    }
}

/// A background as the kernels read it.
#[derive(Debug)]
pub(crate) struct Sample {
    pub block: Block,
    /// They sum to one.
    pub weights: Vec<f64>,
    /// Rows by raw outputs.
    pub predictions: Array2<f64>,
}

impl Sample {
    /// With `every_feature`, features that no tree reads are kept too.
    pub fn read(
        forest: &Forest,
        background: Background<'_>,
        every_feature: bool,
        simd: SimdLevel,
        run: &Run,
    ) -> Result<Self> {
        let Background { table, weights } = background;
        let weights = row_shares(table.rows(), weights)?;
        let signals = if every_feature { forest.schema().width } else { forest.layout().signals().len() };
        memory::ensure_fits(&[table.rows(), signals], 8, "its encoded copy", "pass a sample of its rows")?;
        let binding = if every_feature { forest.bind_all(table)? } else { forest.bind(table)? };
        let block = binding.read(0..table.rows())?;
        let is_small = |tree: &Tree| tree.leaves() <= SMALL_TREE && !tree.is_linear();
        let predictions = if forest.trees().iter().all(is_small) {
            predict_by_words(forest, &block, simd, run)?
        } else {
            forest.predict_bound(&binding, run)?
        };
        Ok(Self { block, weights, predictions })
    }

    pub fn rows(&self) -> usize {
        self.weights.len()
    }

    /// The weighted mean of a quantity given per row.
    pub fn mean(&self, quantity: impl Fn(usize) -> f64) -> f64 {
        self.weights.iter().enumerate().map(|(row, weight)| weight * quantity(row)).sum()
    }
}

/// Sends a word of rows down each tree at once. In a small tree that is cheaper than a walk per row.
fn predict_by_words(forest: &Forest, block: &Block, simd: SimdLevel, run: &Run) -> Result<Array2<f64>> {
    let base = &forest.outputs().base;
    let trees = forest.trees();
    memory::ensure_fits(&[block.rows(), base.len()], 8, "its predictions", "pass a sample of its rows")?;
    let mut predictions = base.repeat(block.rows());
    let words = predictions.chunks_mut(WORD_ROWS * base.len()).enumerate();
    run.map(words, 300 * trees.len() as u64, |(word, out), _| {
        let rows = out.len() / base.len();
        let mut reached = [0; 2 * SMALL_TREE];
        reached[0] = u64::MAX >> (WORD_ROWS - rows);
        dispatch!(simd, simd => for tree in trees {
            for (at, node) in tree.nodes().iter().enumerate() {
                match node {
                    Node::Split { split, right } => {
                        let left = left_bits(simd, split, &block.column(split.signal)[word * WORD_ROWS..][..rows]);
                        (reached[at + 1], reached[*right as usize]) = (reached[at] & left, reached[at] & !left);
                    }
                    Node::Leaf(leaf) => for (output, value) in tree.outputs().zip(tree.values(*leaf)) {
                        let mut here = reached[at];
                        while here != 0 {
                            out[here.trailing_zeros() as usize * base.len() + output] += value;
                            here &= here - 1;
                        }
                    },
                }
            }
        });
        Ok(())
    })?;
    Ok(Array2::from_shape_vec((block.rows(), base.len()), predictions).expect("sized above"))
}
