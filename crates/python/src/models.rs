//! Models that are Python callables or forests, as the engine calls them.

use std::sync::Arc;

use apportion::games::{ForestModel, Mixture, Model, Place};
use apportion::ndarray::{Array2, ArrayView2};
use apportion::{Result, Run};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::errors::{OrRaise, calling};
use crate::forest::Forest;

/// A function that answers with a matrix of doubles.
pub(crate) struct Callback(pub Py<PyAny>);

fn doubles(answer: &Bound<'_, PyAny>) -> PyResult<Array2<f64>> {
    Ok(answer.extract::<PyReadonlyArray2<'_, f64>>()?.as_array().to_owned())
}

impl Callback {
    pub fn call<T: numpy::Element>(&self, input: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        calling(|py| doubles(&self.0.bind(py).call1((input.to_pyarray(py),))?))
    }
}

/// See `Door` in `_models/called.py`.
#[derive(FromPyObject)]
pub(crate) struct Door {
    #[pyo3(from_py_with = callback)]
    function: Callback,
    by_position: bool,
    is_rowwise: bool,
}

fn callback(function: &Bound<'_, PyAny>) -> PyResult<Callback> {
    Ok(Callback(function.clone().unbind()))
}

/// The fields of `Mixture` in `_tables/mixing.py`.
fn positions<'py>(py: Python<'py>, mixture: &Mixture<'_>, width: usize) -> impl IntoPyObject<'py> + use<'py> {
    let Mixture { rows, donors, known, mixes } = mixture;
    let position = |position: Option<usize>| position.map_or(-1, usize::cast_signed);
    let mut masks = Array2::from_elem((known.len(), width), false);
    for (mut mask, columns) in masks.outer_iter_mut().zip(*known) {
        columns.iter().for_each(|&column| mask[column] = true);
    }
    (
        PyArray1::from_iter(py, mixes.iter().map(|mix| position(rows.position(mix.row)))),
        PyArray1::from_iter(py, mixes.iter().map(|mix| position(donors.position(mix.donor)))),
        PyArray1::from_iter(py, mixes.iter().map(|mix| mix.coalition.cast_signed())),
        masks.into_pyarray(py),
        matches!(donors.place, Place::Invented).then(|| mixture.fill().into_pyarray(py)),
    )
}

struct CalledModel {
    door: Door,
    width: usize,
}

impl Model for CalledModel {
    fn predict(&self, rows: ArrayView2<'_, f64>, _: &Run) -> Result<Array2<f64>> {
        self.door.function.call(rows)
    }

    fn predict_mixed(&self, mixture: &Mixture<'_>, _: &Run) -> Result<Array2<f64>> {
        let function = &self.door.function.0;
        if self.door.by_position {
            return calling(|py| doubles(&function.bind(py).call1((positions(py, mixture, self.width),))?));
        }
        let filled = mixture.fill();
        calling(|py| doubles(&function.bind(py).call1((filled.into_pyarray(py),))?))
    }

    fn is_rowwise(&self) -> bool {
        self.door.is_rowwise
    }
}

#[derive(FromPyObject)]
pub(crate) enum PyModel<'py> {
    /// With whether its probabilities are wanted.
    Native(PyRef<'py, Forest>, bool),
    Called(Door),
}

impl PyModel<'_> {
    /// `width` is the number of columns, which a model that takes rows by position must be told.
    pub fn model(self, width: usize) -> PyResult<Arc<dyn Model>> {
        Ok(match self {
            Self::Native(forest, probability) => {
                Arc::new(ForestModel::new(forest.0.clone(), probability).or_raise()?)
            }
            Self::Called(door) => Arc::new(CalledModel { door, width }),
        })
    }
}
