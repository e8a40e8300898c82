use std::fmt;

use ndarray::{Array, Array2, Array3, Dimension, Ix3, Ix4, NdIndex};
use serde::{Deserialize, Serialize};

use crate::{Column, Result, refuse};

/// An array in the precision that the user asked for.
#[derive(Clone, Debug, PartialEq)]
pub enum Floats<D: Dimension> {
    /// Double precision, the default.
    F64(Array<f64, D>),
    /// Single precision.
    F32(Array<f32, D>),
}

impl<D: Dimension> Floats<D> {
    /// The length along each axis.
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::F64(array) => array.shape(),
            Self::F32(array) => array.shape(),
        }
    }

    /// One item, in double precision.
    pub fn get(&self, index: impl NdIndex<D>) -> f64 {
        match self {
            Self::F64(array) => array[index],
            Self::F32(array) => f64::from(array[index]),
        }
    }

    /// The whole array, in double precision.
    pub fn into_f64(self) -> Array<f64, D> {
        match self {
            Self::F64(array) => array,
            Self::F32(array) => array.mapv(f64::from),
        }
    }
}

impl<D: Dimension> From<Array<f64, D>> for Floats<D> {
    fn from(array: Array<f64, D>) -> Self {
        Self::F64(array)
    }
}

impl<D: Dimension> From<Array<f32, D>> for Floats<D> {
    fn from(array: Array<f32, D>) -> Self {
        Self::F32(array)
    }
}

/// What was computed, in enough detail to tell a reader what the numbers mean.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Method {
    /// The semivalue, such as `Shapley` or `Beta(4, 1)`.
    pub value: String,
    /// How a feature is left out, such as `path_dependent` or `interventional`.
    pub removal: String,
    /// The explained output: `raw`, `margin`, `probability` or `log_loss`.
    pub output: String,
    /// What that output is for this model, such as `log-odds`.
    pub unit: String,
    /// Whether the numbers are the named value of the named game, up to rounding.
    pub exact: bool,
    /// Whether the base value and a row's values add up to its prediction.
    pub additive: bool,
    /// How many background rows were used, if any.
    pub background_rows: Option<usize>,
    /// Anything else that a reader must know.
    pub notes: Vec<String>,
}

impl Method {
    /// The `value` and the `removal` of numbers that were computed elsewhere.
    pub const UNKNOWN: &'static str = "unknown";
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.removal == Self::UNKNOWN {
            write!(out, "given values of the {}", self.unit)?;
        } else {
            let quality = if self.exact { "exact" } else { "approximate" };
            let removal = self.removal.replace('_', "-");
            write!(out, "{quality} {removal} {} values of the {}", self.value, self.unit)?;
        }
        if let Some(rows) = self.background_rows {
            write!(out, ", against {rows} background row{}", if rows == 1 { "" } else { "s" })?;
        }
        self.notes.iter().try_for_each(|note| write!(out, "; {note}"))
    }
}

/// Each feature's credit for each prediction.
#[derive(Clone, Debug, PartialEq)]
pub struct Explanation {
    /// Rows by features by outputs.
    pub values: Floats<Ix3>,
    /// The standard error of each value, if they were estimated by sampling.
    pub stderr: Option<Array3<f64>>,
    /// Rows by outputs: the output when no feature is known.
    pub base_values: Array2<f64>,
    /// Rows by outputs: the output that is explained.
    pub predictions: Array2<f64>,
    /// The name of each feature, or group of features.
    pub feature_names: Vec<String>,
    /// The name of each output; `None` if the model gives one plain number per row.
    pub output_names: Option<Vec<String>>,
    /// What the values are.
    pub method: Method,
}

impl Explanation {
    /// The number of explained rows.
    pub fn rows(&self) -> usize {
        self.values.shape()[0]
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.values.shape()[2]
    }

    /// Features by outputs: the mean absolute value over the rows.
    pub fn importance(&self) -> Array2<f64> {
        let mut totals = Array2::zeros((self.feature_names.len(), self.outputs()));
        for row in 0..self.rows() {
            for ((feature, output), total) in totals.indexed_iter_mut() {
                *total += self.values.get((row, feature, output)).abs();
            }
        }
        totals / self.rows().max(1) as f64
    }
}

/// A named column that identifies rows, carried from the input to the output.
pub type Key<'a> = (String, Column<'a>);

/// An explanation with the rows that it explains: all that is saved, or drawn.
#[derive(Clone, Debug)]
pub struct Record<'a> {
    /// The values.
    pub explanation: Explanation,
    /// Each feature's column; `None` for a group.
    pub data: Vec<Option<Column<'a>>>,
    /// The columns that identify the rows.
    pub keys: Vec<Key<'a>>,
    /// For rows, features and outputs: whether a single one was picked, so that the user sees no such axis.
    pub dropped: [bool; 3],
}

impl<'a> Record<'a> {
    /// Puts a record together.
    ///
    /// # Errors
    /// The parts differ in their numbers of rows, features or outputs.
    pub fn new(explanation: Explanation, data: Vec<Option<Column<'a>>>, keys: Vec<Key<'a>>) -> Result<Self> {
        let Explanation { values, stderr, base_values, predictions, feature_names, output_names, .. } =
            &explanation;
        let rows = explanation.rows();
        let outputs = output_names.as_ref().map_or(1, Vec::len);
        let agree = values.shape() == [rows, feature_names.len(), outputs]
            && stderr.iter().all(|stderr| stderr.shape() == values.shape())
            && [base_values, predictions].iter().all(|totals| totals.dim() == (rows, outputs))
            && data.len() == feature_names.len()
            && data.iter().flatten().chain(keys.iter().map(|key| &key.1)).all(|column| column.rows() == rows);
        if !agree || outputs == 0 {
            refuse!(
                Input,
                "the explanation's names, values and data do not agree in size, or it has no output"
            );
        }
        Ok(Self { explanation, data, keys, dropped: [false; 3] })
    }
}

/// An [`Explanation`] divided further, among pairs of features.
#[derive(Clone, Debug, PartialEq)]
pub struct Interactions {
    /// Rows by features by features by outputs. A pair's effect is halved between its two cells, and the
    /// diagonal holds the rest, so that summing over either feature axis gives the explanation's values.
    pub values: Floats<Ix4>,
    /// The values per feature, with the names and the method.
    pub explanation: Explanation,
}
