//! Methods that pick features for one model: subset search and skinny trees.

use std::time::Duration;

use apportion::learn::search::{Search, SearchOptions, TreeOptions};
use apportion::learn::skinny::{self, Penalty, Recipe};
use numpy::{IntoPyArray, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::OrRaise;
use crate::learn::PyTraining;
use crate::run::PyRun;
use crate::table::PyTable;

/// A tree's features, and its error.
type ScoredSubset = (Vec<usize>, f64);

/// See `search` in `select/_search.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PySearchOptions {
    criterion: String,
    min_rows: usize,
    max_depth: usize,
    min_gain: f64,
    holdout: f64,
    tolerance: f64,
    penalty: f64,
    max_trees: usize,
    time_limit: f64,
    /// If set, the rows from this one on are judged, and `holdout` is not used.
    first_judged: Option<u32>,
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct SubsetSearch(Search, Vec<String>);

#[pymethods]
impl SubsetSearch {
    #[new]
    fn new(py: Python<'_>, training: PyTraining<'_>, options: PySearchOptions, run: PyRun) -> PyResult<Self> {
        let (data, target, notes) = training.read_for_selection()?;
        let PySearchOptions {
            min_rows,
            max_depth,
            min_gain,
            holdout,
            tolerance,
            penalty,
            max_trees,
            first_judged,
            ..
        } = options;
        let tree =
            TreeOptions { criterion: options.criterion.parse().or_raise()?, min_rows, max_depth, min_gain };
        let time_limit = Duration::try_from_secs_f64(options.time_limit.max(0.0)).unwrap_or(Duration::MAX);
        let options = SearchOptions { tree, holdout, tolerance, penalty, max_trees, time_limit };
        let part = |rows: Vec<u32>| (data.take(&rows), target.take(&rows));
        let search = run.detached(py, |run| match first_judged.map(|first| first.min(data.rows() as u32)) {
            Some(first) => Search::with_rows(
                part((0..first).collect()),
                part((first..data.rows() as u32).collect()),
                options,
            ),
            None => Search::new(&data, &target, options, run),
        });
        search.map(|search| Self(search, notes))
    }

    fn select(&self, py: Python<'_>, method: &str, run: PyRun) -> PyResult<Crossing<apportion::Selection>> {
        let selection = run.detached(py, |run| self.0.select(method.parse()?, run))?;
        Ok(Crossing(selection.with_first_notes(self.1.clone())))
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        features: Vec<usize>,
        prune: bool,
        run: PyRun,
    ) -> PyResult<(f64, Vec<usize>)> {
        run.detached(py, |run| self.0.evaluate(&features, prune, run))
    }

    fn distinct_trees(&self, py: Python<'_>, run: PyRun) -> PyResult<(Vec<ScoredSubset>, bool)> {
        run.detached(py, |run| self.0.distinct_trees(run))
    }
}

/// See `Recipe` in `trees/_skinny.py`.
#[derive(FromPyObject)]
pub(crate) struct PyRecipe {
    trees: usize,
    depth: usize,
    rate: f64,
    ridge: f64,
    batch: usize,
    steps: usize,
    activation: String,
    penalty: String,
    strength: f64,
    pace: f64,
}

impl PyRecipe {
    fn parse(self) -> PyResult<Recipe> {
        let Self { trees, depth, rate, ridge, batch, steps, strength, pace, .. } = self;
        let penalty = match self.penalty.as_str() {
            "budget" => Penalty::Budget,
            "count" => Penalty::Count { strength, pace },
            "group_lasso" => Penalty::GroupLasso { strength },
            other => {
                return Err(PyValueError::new_err(format!(
                    "penalty must be budget, count or group_lasso; got {other:?}"
                )));
            }
        };
        Ok(Recipe {
            trees,
            depth,
            rate,
            ridge,
            batch,
            steps,
            activation: self.activation.parse().or_raise()?,
            penalty,
        })
    }
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Skinny(skinny::Skinny);

#[pymethods]
impl Skinny {
    #[new]
    fn new(
        py: Python<'_>,
        training: PyTraining<'_>,
        max_features: usize,
        recipes: Vec<PyRecipe>,
        run: PyRun,
    ) -> PyResult<Self> {
        let (data, target) = training.read()?;
        let recipes = recipes.into_iter().map(PyRecipe::parse).collect::<PyResult<Vec<_>>>()?;
        run.detached(py, |run| skinny::Skinny::fit(&data, &target, max_features, &recipes, run)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(content: &[u8]) -> PyResult<Self> {
        skinny::Skinny::from_bytes(content).map(Self).or_raise()
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.0.to_bytes(),)))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        run: PyRun,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let table = rows.table()?;
        Ok(run.detached(py, |run| self.0.predict(&table, run))?.into_pyarray(py))
    }

    fn selection(&self) -> Crossing<apportion::Selection> {
        Crossing(self.0.selection())
    }
}
