//! What explanations of texts, images and gradients need of the engine, besides its estimators.

use apportion::games::{self, PathPoints, PathValues};
use apportion::report;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::record::PyDisplayed;
use crate::run::PyRun;

type Matrix<'py, T> = Bound<'py, PyArray2<T>>;
type Points<'py> = (Bound<'py, PyArray1<usize>>, Bound<'py, PyArray1<f64>>, usize);

#[pyfunction]
pub(crate) fn coloured_text(displayed: PyDisplayed<'_>, output: usize) -> PyResult<String> {
    let displayed = displayed.displayed()?;
    let explanation = &displayed.record.explanation;
    let passage = displayed.passage.as_ref().filter(|_| output < explanation.outputs());
    let passage = passage.ok_or_else(|| PyValueError::new_err("there is no text, or no such output"))?;
    Ok(report::coloured_text(passage, explanation, output))
}

#[pyfunction]
pub(crate) fn superpixels<'py>(
    image: PyReadonlyArray3<'py, f64>,
    count: usize,
    run: PyRun,
) -> PyResult<Matrix<'py, usize>> {
    let py = image.py();
    let levels = image.as_array();
    Ok(run.detached(py, |run| games::superpixels(levels, count, run))?.into_pyarray(py))
}

/// Each point's background row, how far along its path it lies, and the strata per path.
#[pyfunction]
pub(crate) fn path_points(
    py: Python<'_>,
    outputs: Vec<f64>,
    budget: usize,
    run: PyRun,
) -> PyResult<Points<'_>> {
    let PathPoints { donors, shares, strata_per_path } =
        run.detached(py, |run| PathPoints::new(&outputs, budget, run))?;
    Ok((donors.into_pyarray(py), shares.into_pyarray(py), strata_per_path))
}

#[pyclass(module = "apportion._core")]
pub(crate) struct PathMeans(games::PathMeans);

#[pymethods]
impl PathMeans {
    #[new]
    fn new(cells: usize, outputs: usize, strata_per_path: usize) -> Self {
        Self(games::PathMeans::new(cells, outputs, strata_per_path))
    }

    fn add(&mut self, draws: PyReadonlyArray3<'_, f64>) -> PyResult<()> {
        let numbers = draws.as_array();
        draws.py().detach(|| self.0.add(numbers)).or_raise()
    }

    /// The values, their standard errors, and those of each output's total.
    fn values<'py>(&self, py: Python<'py>) -> (Matrix<'py, f64>, Matrix<'py, f64>, Vec<f64>) {
        let PathValues { values, stderr, total_stderr } = py.detach(|| self.0.values());
        (values.into_pyarray(py), stderr.into_pyarray(py), total_stderr)
    }
}
