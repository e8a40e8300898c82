use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::Dataset;

/// Rarer categories are all coded as zeros.
const MOST_CATEGORIES: usize = 50;

/// Turns a dataset into plain numbers without gaps: numeric features are standardised, with the mean and a flag
/// for a missing value, and categories are one-hot. A constant feature gets no column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    columns: Vec<(usize, Coding)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Coding {
    Scaled {
        mean: f64,
        spread: f64,
    },
    /// Centred and scaled by how often it is set. NaN stands for the flag of missing values.
    Flag {
        code: f64,
        share: f64,
    },
}

impl Design {
    /// Learns the coding from `data`.
    pub fn new(data: &Dataset) -> Self {
        let mut columns = Vec::new();
        for feature in 0..data.width() {
            let cells = data.column(feature);
            let rows = data.rows() as f64;
            let known: Vec<f64> = cells.iter().copied().filter(|cell| !cell.is_nan()).collect();
            let mut counts: Vec<(f64, f64)> =
                (0..data.levels(feature)).map(|code| (code as f64, 0.0)).collect();
            if counts.is_empty() && known.iter().any(|&cell| cell != known[0]) {
                let (mean, spread) = apportion_core::mean_and_spread(&known);
                columns.push((feature, Coding::Scaled { mean, spread }));
            }
            known
                .iter()
                .filter(|_| data.levels(feature) > 0)
                .for_each(|&code| counts[code as usize].1 += 1.0);
            counts.sort_by(|a, b| b.1.total_cmp(&a.1));
            counts.truncate(MOST_CATEGORIES);
            counts.push((f64::NAN, rows - known.len() as f64));
            let varying = counts.into_iter().filter(|&(_, count)| count > 0.0 && count < rows);
            columns
                .extend(varying.map(|(code, count)| (feature, Coding::Flag { code, share: count / rows })));
        }
        Self { columns }
    }

    /// The feature behind each column, ascending.
    pub fn features(&self) -> Vec<usize> {
        self.columns.iter().map(|column| column.0).collect()
    }

    /// Only the columns at `kept`.
    #[must_use]
    pub fn select(&self, kept: &[usize]) -> Self {
        Self { columns: kept.iter().map(|&at| self.columns[at]).collect() }
    }

    /// Rows by columns.
    pub fn encode(&self, data: &Dataset) -> Array2<f64> {
        Array2::from_shape_fn((data.rows(), self.columns.len()), |(row, at)| {
            self.code(at, data.column(self.columns[at].0)[row])
        })
    }

    /// What the column `at` holds for a cell of its feature.
    pub fn code(&self, at: usize, cell: f64) -> f64 {
        match self.columns[at].1 {
            Coding::Scaled { .. } if cell.is_nan() => 0.0,
            Coding::Scaled { mean, spread } => (cell - mean) / spread,
            // Rare flags are not blown up to full scale.
            Coding::Flag { code, share } => {
                (f64::from(cell == code || (cell.is_nan() && code.is_nan())) - share)
                    / (share * (1.0 - share)).sqrt().max(0.3)
            }
        }
    }
}
