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
    /// Rises from 0 at `low` to 1 at `high`, less its mean.
    Ramp {
        low: f64,
        high: f64,
        mean: f64,
    },
    /// A flag that is only centred, so that a penalty holds rare ones back.
    PlainFlag {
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

    /// The coding of `features` alone, which ascend, with each number as up to `pieces` ramps between its quantiles.
    pub(crate) fn ramped(data: &Dataset, features: &[usize], pieces: usize) -> Self {
        let mut columns = Vec::new();
        for (feature, coding) in
            Self::new(data).columns.into_iter().filter(|column| features.contains(&column.0))
        {
            match coding {
                Coding::Flag { code, share } => columns.push((feature, Coding::PlainFlag { code, share })),
                _ => columns.extend(ramps(data.column(feature), pieces).map(|ramp| (feature, ramp))),
            }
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
        let is = |code: f64| f64::from(cell == code || (cell.is_nan() && code.is_nan()));
        match self.columns[at].1 {
            Coding::Scaled { .. } | Coding::Ramp { .. } if cell.is_nan() => 0.0,
            Coding::Ramp { low, high, mean } => rise(cell, low, high) - mean,
            Coding::PlainFlag { code, share } => is(code) - share,
            Coding::Scaled { mean, spread } => (cell - mean) / spread,
            // Rare flags are not blown up to full scale.
            Coding::Flag { code, share } => (is(code) - share) / (share * (1.0 - share)).sqrt().max(0.3),
        }
    }
}

fn rise(cell: f64, low: f64, high: f64) -> f64 {
    ((cell - low) / (high - low)).clamp(0.0, 1.0)
}

fn ramps(cells: &[f64], pieces: usize) -> impl Iterator<Item = Coding> {
    let mut known = Vec::from_iter(cells.iter().copied().filter(|cell| !cell.is_nan()));
    known.sort_unstable_by(f64::total_cmp);
    // A large tie must not use up the pieces.
    let fair = known.len().div_ceil(pieces);
    let thinned =
        Vec::from_iter(known.chunk_by(|a, b| a == b).flat_map(|tied| &tied[..tied.len().min(fair)]).copied());
    let mut knots = known.clone();
    knots.dedup();
    if knots.len() > pieces + 1 {
        knots = (0..=pieces).map(|piece| thinned[piece * (thinned.len() - 1) / pieces]).collect();
        knots.dedup();
    }
    (1..knots.len()).map(move |at| {
        let low = knots[at - 1];
        let high = knots[at];
        let mean = known.iter().map(|&cell| rise(cell, low, high)).sum::<f64>() / known.len() as f64;
        Coding::Ramp { low, high, mean }
    })
}
