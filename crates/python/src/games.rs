//! Estimates for games and models.

use std::sync::Arc;

use apportion::games::{
    self, Coalitions, Derivatives, Embedded, EncodedBackground, Estimate, EstimateOptions, Fitted, Frontier,
    Game, Hierarchy, ModelOptions, Regressor,
};
use apportion::learn::Dataset;
use apportion::ndarray::{Array2, Axis};
use apportion::{Interactions, Result, Run, refuse};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::{OrRaise, calling};
use crate::explainer::PyValue;
use crate::forest::Forest;
use crate::models::{Callback, PyModel, callback};
use crate::players::PyPlayers;
use crate::run::PyRun;
use crate::table::PyTable;
use crate::values::{PyExplanation, floats};

pub(crate) fn matrix(data: &Dataset) -> Array2<f64> {
    Array2::from_shape_fn((data.rows(), data.width()), |(row, column)| data.column(column)[row])
}

/// The function takes rows and targets, and returns a function that predicts.
impl Regressor for Callback {
    fn fit(&self, data: &Dataset, targets: &[f64], _: &Run) -> Result<Box<dyn Fitted>> {
        Ok(Box::new(Self(calling(|py| {
            self.0.call1(py, (matrix(data).into_pyarray(py), targets.to_pyarray(py)))
        })?)))
    }
}

impl Fitted for Callback {
    fn predict(&self, data: &Dataset, _: &Run) -> Result<Vec<f64>> {
        Ok(self.call(matrix(data).view())?.into_iter().collect())
    }
}

/// See `Game` in `_explainers/estimators.py`.
#[derive(FromPyObject)]
pub(crate) struct CallbackGame {
    #[pyo3(from_py_with = callback)]
    worths: Callback,
    players: usize,
    batch: Option<usize>,
}

impl Game for CallbackGame {
    fn players(&self) -> usize {
        self.players
    }

    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>> {
        let count = coalitions.count();
        let batch = self.batch.unwrap_or(count).max(1);
        let mut all: Option<Array2<f64>> = None;
        run.alone(count as u64, |meter| {
            for first in (0..count).step_by(batch) {
                let size = batch.min(count - first);
                let known = Array2::from_shape_fn((size, self.players), |(at, player)| {
                    coalitions.has(first + at, player)
                });
                let worths = self.worths.call(known.view())?;
                let earlier = all.get_or_insert_with(|| Array2::zeros((0, worths.ncols())));
                if earlier.append(Axis(0), worths.view()).is_err() {
                    refuse!(
                        Input,
                        "the model gave {} outputs, and then {}; it must always give as many",
                        earlier.ncols(),
                        worths.ncols()
                    );
                }
                meter.advance(size as u64)?;
            }
            Ok(())
        })?;
        Ok(all.unwrap_or_default())
    }
}

/// See `estimate_options` in `_explainers/estimators.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyEstimateOptions {
    estimator: String,
    value: PyValue,
    budget: Option<usize>,
    tolerance: Option<f64>,
    order: Option<usize>,
    terms: Option<usize>,
    sets: Option<Vec<Vec<usize>>>,
    pairs: bool,
    unions: Option<Vec<usize>>,
}

impl PyEstimateOptions {
    fn parse(self) -> PyResult<EstimateOptions> {
        let Self { budget, tolerance, pairs, .. } = self;
        let frontier = self
            .sets
            .map(Frontier::Sets)
            .or(self.terms.map(Frontier::Count))
            .or(self.order.map(Frontier::Order))
            .unwrap_or_default();
        Ok(EstimateOptions {
            estimator: self.estimator.parse().or_raise()?,
            value: self.value.semivalue()?,
            budget,
            tolerance,
            frontier,
            pairs,
            unions: self.unions,
        })
    }
}

#[pyfunction]
pub(crate) fn estimate(
    py: Python<'_>,
    mut game: CallbackGame,
    options: PyEstimateOptions,
    run: PyRun,
) -> PyResult<Crossing<Estimate>> {
    let options = options.parse()?;
    run.detached(py, |run| games::estimate(&mut game, &options, run)).map(Crossing)
}

#[pyfunction]
pub(crate) fn value_name(value: PyValue) -> PyResult<String> {
    Ok(value.semivalue()?.to_string())
}

#[pyfunction]
pub(crate) fn nested_coalitions(players: usize, unions: Vec<Vec<usize>>) -> PyResult<f64> {
    Ok(Hierarchy::new(players, unions).or_raise()?.listed())
}

/// Owen values on nested `unions`.
#[pyfunction]
pub(crate) fn estimate_nested(
    py: Python<'_>,
    mut game: CallbackGame,
    unions: Vec<Vec<usize>>,
    budget: usize,
    run: PyRun,
) -> PyResult<Crossing<Estimate>> {
    let hierarchy = Hierarchy::new(game.players, unions).or_raise()?;
    run.detached(py, |run| hierarchy.estimate(&mut game, budget, run)).map(Crossing)
}

/// See `ModelExplainer` in `_explainers/model.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyModelOptions<'py> {
    weights: Option<PyReadonlyArray1<'py, f64>>,
    categorical: Vec<bool>,
    removal: String,
    estimate: PyEstimateOptions,
    players: PyPlayers,
    draws: Option<usize>,
    regressor: Bound<'py, PyAny>,
    control: bool,
    batch_rows: Option<usize>,
}

type PyDerivatives<'py> = (PyReadonlyArray2<'py, f64>, Option<PyReadonlyArray3<'py, f64>>);

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct ModelExplainer {
    explainer: games::ModelExplainer,
    width: usize,
}

/// The values of pairs, and of single features.
pub(crate) type Answer<'py> = (Bound<'py, PyAny>, PyExplanation<'py>);

pub(crate) fn answer(py: Python<'_>, interactions: Interactions) -> Answer<'_> {
    (floats(py, interactions.values), PyExplanation::new(py, interactions.explanation))
}

#[pymethods]
impl ModelExplainer {
    /// A background without columns stands for one that the model takes by position.
    #[new]
    fn new(
        py: Python<'_>,
        model: PyModel<'_>,
        background: PyReadonlyArray2<'_, f64>,
        options: PyModelOptions<'_>,
        run: PyRun,
    ) -> PyResult<Self> {
        let PyModelOptions { weights, categorical, draws, control, batch_rows, .. } = options;
        let width = categorical.len();
        let cells = background.as_array();
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        let background = match cells.ncols() {
            0 => EncodedBackground::by_position((cells.nrows(), width), weights),
            _ => EncodedBackground::new(cells, weights, categorical),
        };
        let background = background.or_raise()?;
        let regressor: Arc<dyn Regressor> = match options.regressor.extract::<String>() {
            Ok(name) => Arc::new(name.parse::<Embedded>().or_raise()?),
            Err(_) => Arc::new(Callback(options.regressor.unbind())),
        };
        let players = options.players.parse()?;
        let model = model.model(width)?;
        let options = ModelOptions {
            removal: options.removal.parse().or_raise()?,
            estimate: options.estimate.parse()?,
            players,
            draws,
            regressor,
            control,
            batch_rows,
        };
        run.detached(py, |run| games::ModelExplainer::new(model, background, options, run))
            .map(|explainer| Self { explainer, width })
    }

    #[getter]
    fn removal(&self) -> String {
        self.explainer.removal().to_string()
    }

    #[getter]
    fn expected_value(&self) -> Vec<f64> {
        self.explainer.expected_value().to_vec()
    }

    /// `model` is the door to the model for these rows.
    fn mse_v(
        &self,
        model: PyModel<'_>,
        rows: PyReadonlyArray2<'_, f64>,
        coalitions: usize,
        run: PyRun,
    ) -> PyResult<f64> {
        let explainer = self.explainer.calling(model.model(self.width)?);
        let cells = rows.as_array();
        run.detached(rows.py(), |run| explainer.mse_v(cells, coalitions, run))
    }

    fn explain<'py>(
        &self,
        model: PyModel<'py>,
        rows: PyReadonlyArray2<'py, f64>,
        names: Vec<String>,
        derivatives: Option<Vec<PyDerivatives<'py>>>,
        pairs: bool,
        run: PyRun,
    ) -> PyResult<Answer<'py>> {
        let owned = |(gradient, hessian): PyDerivatives<'py>| Derivatives {
            gradient: gradient.as_array().to_owned(),
            hessian: hessian.map(|hessian| hessian.as_array().to_owned()),
        };
        let explainer = self.explainer.calling(model.model(self.width)?);
        let cells = rows.as_array();
        let derivatives = derivatives.map(|all| all.into_iter().map(owned).collect::<Vec<_>>());
        let interactions = run.detached(rows.py(), |run| {
            explainer.explain(cells, &names, derivatives.as_deref(), pairs, run)
        })?;
        Ok(answer(rows.py(), interactions))
    }
}

/// The table in the numbers that the forest tests, and which of its columns hold codes.
#[pyfunction]
pub(crate) fn encode<'py>(
    py: Python<'py>,
    forest: &Forest,
    rows: PyTable<'py>,
) -> PyResult<(Bound<'py, PyArray2<f64>>, Vec<bool>)> {
    Ok((forest.0.encode(&rows.table()?).or_raise()?.into_pyarray(py), forest.0.schema().categorical()))
}
