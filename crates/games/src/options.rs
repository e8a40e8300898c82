//! What a [`ModelExplainer`](crate::ModelExplainer) is given, besides its model.

use std::sync::Arc;

use apportion_core::{Players, Result, refuse};
use ndarray::{Array2, ArrayView2, Axis};

use crate::{Embedded, EstimateOptions, Place, PlacedRows, Regressor, Rule};

/// The background, as the model reads it.
#[derive(Clone, Debug)]
pub struct EncodedBackground {
    pub(crate) rows: Array2<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) categorical: Vec<bool>,
    /// Each row's position in the model's own table.
    positions: Vec<usize>,
}

/// The earlier name of [`EncodedBackground`].
pub type Reference = EncodedBackground;

impl EncodedBackground {
    /// `categorical` says which columns hold codes.
    ///
    /// # Errors
    /// There are no rows, or the weights are no distribution.
    pub fn new(rows: ArrayView2<'_, f64>, weights: Option<&[f64]>, categorical: Vec<bool>) -> Result<Self> {
        let weights =
            apportion_core::row_shares(rows.nrows(), weights).map_err(|error| error.within("background"))?;
        if categorical.len() != rows.ncols() || rows.ncols() == 0 {
            refuse!(Input, "the background needs at least one column, and a kind for each");
        }
        Ok(Self {
            rows: rows.as_standard_layout().into_owned(),
            weights,
            categorical,
            positions: (0..rows.nrows()).collect(),
        })
    }

    /// A background of which only the size is known, for a model that takes rows by position. It serves interventional
    /// removal alone, and the explained rows then have no columns either.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn by_position((rows, columns): (usize, usize), weights: Option<&[f64]>) -> Result<Self> {
        let one_column = Self::new(Array2::zeros((rows, 1)).view(), weights, vec![false])?;
        if columns == 0 {
            refuse!(Input, "the background needs at least one column");
        }
        Ok(Self { rows: Array2::zeros((rows, 0)), categorical: vec![false; columns], ..one_column })
    }

    pub(crate) fn width(&self) -> usize {
        self.categorical.len()
    }

    pub(crate) fn placed(&self) -> PlacedRows<'_> {
        PlacedRows { cells: self.rows.view(), place: Place::At(&self.positions) }
    }

    /// The same without the rows that count for nothing.
    pub(crate) fn weighted(self) -> Self {
        let kept = Vec::from_iter((0..self.weights.len()).filter(|&row| self.weights[row] > 0.0));
        if kept.len() == self.weights.len() {
            return self;
        }
        Self {
            rows: self.rows.select(Axis(0), &kept),
            weights: kept.iter().map(|&row| self.weights[row]).collect(),
            positions: kept.iter().map(|&row| self.positions[row]).collect(),
            ..self
        }
    }

    /// Some of its rows, counting alike.
    pub(crate) fn select(&self, rows: &[usize]) -> Result<Self> {
        let part = Self::new(self.rows.select(Axis(0), rows).view(), None, self.categorical.clone())?;
        Ok(Self { positions: rows.iter().map(|&row| self.positions[row]).collect(), ..part })
    }
}

/// What a [`ModelExplainer`](crate::ModelExplainer) computes.
#[derive(Clone)]
pub struct ModelOptions {
    /// What stands in for a feature that is left out.
    pub removal: Rule,
    /// The value, the estimator, and the budget of coalitions per row and background row.
    pub estimate: EstimateOptions,
    /// Who gets credit.
    pub players: Players,
    /// Filled rows per coalition. By default every background row, 64 normal draws, or the nearest twentieth.
    pub draws: Option<usize>,
    /// For the regression rules.
    pub regressor: Arc<dyn Regressor>,
    /// Whether ControlSHAP reduces the variance.
    pub control: bool,
    /// The most rows in one call of the model; by default what suits the model.
    pub batch_rows: Option<usize>,
}

impl ModelOptions {
    /// Interventional Shapley values, by the best estimator.
    pub fn new(players: Players) -> Self {
        Self {
            removal: Rule::Interventional,
            estimate: EstimateOptions::default(),
            players,
            draws: None,
            regressor: Arc::new(Embedded::Auto),
            control: false,
            batch_rows: None,
        }
    }
}
