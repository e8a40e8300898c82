use std::sync::Arc;

use apportion_core::{Result, Run, refuse};
use apportion_forest::{Forest, Link};
use ndarray::{Array2, ArrayView2, s};

use crate::{CellKeys, Mixture};

/// Anything that predicts. Rows come as numbers, with categories as codes and NaN for missing.
pub trait Model: Send + Sync {
    /// Rows by outputs. It is called only from the thread that asked for the explanation.
    ///
    /// # Errors
    /// Whatever stops the model.
    fn predict(&self, rows: ArrayView2<'_, f64>, run: &Run) -> Result<Array2<f64>>;

    /// The same for rows that are told by position. A model that holds the user's own table takes its cells from there.
    ///
    /// # Errors
    /// Whatever stops the model.
    fn predict_mixed(&self, mixture: &Mixture<'_>, run: &Run) -> Result<Array2<f64>> {
        self.predict(mixture.fill().view(), run)
    }

    /// Whether a row's outputs are sure not to depend on the other rows of a call. If not, that is tried on a few rows.
    fn is_rowwise(&self) -> bool {
        false
    }

    /// For a model that takes rows by position: which cells of its table are the same.
    fn keys(&self) -> Option<&CellKeys> {
        None
    }

    /// Roughly the nanoseconds that one row takes, if its size tells. It is never measured, so that one seed gives one answer.
    fn row_cost(&self) -> Option<f64> {
        None
    }

    /// How many rows of `width` columns suit one call. By default they are few enough for a small network to stay in the
    /// cache, and at most 32 MB.
    fn batch_rows(&self, width: usize) -> usize {
        ((1 << 22) / width).min(1 << 12)
    }
}

impl dyn Model + '_ {
    /// [`predict`](Model::predict), with its answer checked. `outputs` is how many there must be, if known.
    ///
    /// # Errors
    /// The model fails, or gives the wrong shape or a number that is not finite.
    pub fn checked(
        &self,
        rows: ArrayView2<'_, f64>,
        outputs: Option<usize>,
        run: &Run,
    ) -> Result<Array2<f64>> {
        check(self.predict(rows, run)?, rows.nrows(), outputs)
    }

    /// [`predict_mixed`](Model::predict_mixed), with its answer checked likewise.
    ///
    /// # Errors
    /// As for `checked`.
    pub fn checked_mixed(
        &self,
        mixture: &Mixture<'_>,
        outputs: Option<usize>,
        run: &Run,
    ) -> Result<Array2<f64>> {
        check(self.predict_mixed(mixture, run)?, mixture.mixes.len(), outputs)
    }
}

fn check(predictions: Array2<f64>, rows: usize, outputs: Option<usize>) -> Result<Array2<f64>> {
    if predictions.nrows() != rows
        || predictions.ncols() == 0
        || outputs.is_some_and(|outputs| outputs != predictions.ncols())
    {
        refuse!(
            Input,
            "the model gave shape {:?} for {rows} rows; it must give one output, or a fixed number, per row",
            predictions.dim()
        );
    }
    if let Some(bad) = predictions.iter().find(|output| !output.is_finite()) {
        refuse!(
            Input,
            "the model gave {bad}; outputs must be finite, not NaN or infinite, on mixes of real rows too"
        );
    }
    Ok(predictions)
}

/// A forest on rows from [`Forest::encode`].
#[derive(Clone, Debug)]
pub struct ForestModel {
    forest: Arc<Forest>,
    probability: bool,
}

impl ForestModel {
    /// The raw output, or with `probability` a classifier's probabilities; of one margin, the positive class's.
    ///
    /// # Errors
    /// Probabilities are asked of a model that has none.
    pub fn new(forest: Arc<Forest>, probability: bool) -> Result<Self> {
        if probability
            && !matches!(forest.outputs().link, Link::Logistic(_) | Link::Softmax(_) | Link::Probability)
        {
            refuse!(
                Input,
                "output \"probability\" needs a classifier, but this model's output is its {}",
                forest.outputs().link.unit()
            );
        }
        Ok(Self { forest, probability })
    }

    /// What the output is, in words.
    pub fn unit(&self) -> &'static str {
        if self.probability { "probability" } else { self.forest.outputs().link.unit() }
    }
}

impl Model for ForestModel {
    fn is_rowwise(&self) -> bool {
        true
    }

    fn row_cost(&self) -> Option<f64> {
        Some(self.forest.trees().iter().map(|tree| 1.0 + tree.depth() as f64).sum())
    }

    fn batch_rows(&self, width: usize) -> usize {
        ((1 << 22) / width).min(1 << 16)
    }

    fn predict(&self, rows: ArrayView2<'_, f64>, run: &Run) -> Result<Array2<f64>> {
        let raw = self.forest.predict_encoded(rows, run)?;
        if !self.probability {
            return Ok(raw);
        }
        let chances = self.forest.outputs().link.responses(raw.view());
        Ok(chances.slice(s![.., chances.ncols() - raw.ncols()..]).to_owned())
    }
}
