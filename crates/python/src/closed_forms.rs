//! Exact values of linear models and of kernel machines.

use apportion::games::{self, KernelMachine, LinearModel};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::explainer::PyValue;
use crate::games::{Answer, answer};
use crate::players::PyPlayers;
use crate::run::PyRun;
use crate::table::PyTable;
use crate::values::PyExplanation;

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct LinearExplainer(games::LinearExplainer);

#[pymethods]
impl LinearExplainer {
    #[new]
    fn new(
        slopes: PyReadonlyArray2<'_, f64>,
        intercepts: PyReadonlyArray1<'_, f64>,
        background: PyTable<'_>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        players: PyPlayers,
        value: PyValue,
    ) -> PyResult<Self> {
        let model = LinearModel {
            slopes: slopes.as_array().to_owned(),
            intercepts: intercepts.as_array().to_owned(),
        };
        let table = background.table()?;
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        let players = players.parse()?;
        let value = value.semivalue()?;
        slopes
            .py()
            .detach(|| games::LinearExplainer::new(model, (&table, weights), players, value))
            .map(Self)
            .or_raise()
    }

    #[getter]
    fn expected_value(&self) -> Vec<f64> {
        self.0.expected_value().to_vec()
    }

    fn explain<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        names: Vec<String>,
        pairs: bool,
        run: PyRun,
    ) -> PyResult<Answer<'py>> {
        let table = rows.table()?;
        Ok(answer(py, run.detached(py, |run| self.0.explain(&table, &names, pairs, run))?))
    }
}

/// See `KernelMachine` in `_models/parts.py`.
#[derive(FromPyObject)]
pub(crate) struct PyKernelMachine<'py> {
    centres: PyReadonlyArray2<'py, f64>,
    scales: PyReadonlyArray1<'py, f64>,
    is_squared: bool,
    weights: PyReadonlyArray2<'py, f64>,
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct KernelExplainer(games::KernelExplainer);

#[pymethods]
impl KernelExplainer {
    #[new]
    fn new(
        machine: PyKernelMachine<'_>,
        background: PyTable<'_>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        players: PyPlayers,
        value: PyValue,
        run: PyRun,
    ) -> PyResult<Self> {
        let py = machine.centres.py();
        let machine = KernelMachine {
            centres: machine.centres.as_array().as_standard_layout().into_owned(),
            scales: machine.scales.as_array().to_owned(),
            is_squared: machine.is_squared,
            weights: machine.weights.as_array().as_standard_layout().into_owned(),
        };
        let table = background.table()?;
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        let players = players.parse()?;
        let value = value.semivalue()?;
        run.detached(py, |run| games::KernelExplainer::new(machine, (&table, weights), players, value, run))
            .map(Self)
    }

    #[getter]
    fn expected_value(&self) -> Vec<f64> {
        self.0.expected_value().to_vec()
    }

    fn explain<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        names: Vec<String>,
        run: PyRun,
    ) -> PyResult<PyExplanation<'py>> {
        let table = rows.table()?;
        Ok(PyExplanation::new(py, run.detached(py, |run| self.0.explain(&table, &names, run))?))
    }
}
