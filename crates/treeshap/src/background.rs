use apportion_core::{Result, Run, Table, memory, row_shares};
use apportion_forest::{Block, Forest};
use ndarray::Array2;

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
    pub fn read(forest: &Forest, background: Background<'_>, every_feature: bool, run: &Run) -> Result<Self> {
        let Background { table, weights } = background;
        let weights = row_shares(table.rows(), weights)?;
        let signals = if every_feature { forest.schema().width } else { forest.layout().signals().len() };
        memory::ensure_fits(&[table.rows(), signals], 8, "its encoded copy", "pass a sample of its rows")?;
        let binding = if every_feature { forest.bind_all(table)? } else { forest.bind(table)? };
        let block = binding.read(0..table.rows())?;
        let predictions = forest.predict_bound(&binding, run)?;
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
