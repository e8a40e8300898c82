//! Models that are Python callables or forests, as the engine calls them.

use std::sync::Arc;

use apportion::games::{CellKeys, ForestModel, Mixture, Model, Place};
use apportion::ndarray::{Array2, ArrayView2, ShapeBuilder};
use apportion::{Result, Run};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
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
    #[pyo3(from_py_with = cell_keys)]
    keys: Option<CellKeys>,
    is_sparse: bool,
    row_cost: Option<f64>,
}

/// A matrix, or the parts of compressed rows.
#[derive(FromPyObject)]
enum PyKeys<'py> {
    Dense(PyReadonlyArray2<'py, f64>),
    Sparse(PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, usize>, PyReadonlyArray1<'py, usize>),
}

fn cell_keys(keys: &Bound<'_, PyAny>) -> PyResult<Option<CellKeys>> {
    let convert = |keys| match keys {
        PyKeys::Dense(keys) => Ok(CellKeys::dense(keys.as_array().as_standard_layout().into_owned())),
        PyKeys::Sparse(keys, columns, starts) => CellKeys::sparse(
            starts.as_array().to_vec(),
            columns.as_array().iter().copied(),
            keys.as_array().iter().copied(),
        )
        .or_raise(),
    };
    keys.extract::<Option<PyKeys<'_>>>()?.map(convert).transpose()
}

pub(crate) fn callback(function: &Bound<'_, PyAny>) -> PyResult<Callback> {
    Ok(Callback(function.clone().unbind()))
}

/// Coalitions by columns, with each column's flags side by side.
fn masks<'py>(py: Python<'py>, known: &[&[usize]], width: usize) -> Bound<'py, PyAny> {
    let mut masks = vec![false; known.len() * width];
    for (coalition, columns) in known.iter().enumerate() {
        columns.iter().for_each(|&column| masks[column * known.len() + coalition] = true);
    }
    Array2::from_shape_vec((known.len(), width).f(), masks).expect("sized above").into_pyarray(py).into_any()
}

/// The same as the columns and the starts of compressed rows, which do not grow with the width.
fn lists<'py>(py: Python<'py>, known: &[&[usize]]) -> PyResult<Bound<'py, PyAny>> {
    let ends = known.iter().scan(0, |end, columns| {
        *end += columns.len().cast_signed();
        Some(*end)
    });
    let columns = PyArray1::from_iter(
        py,
        known.iter().flat_map(|columns| columns.iter().map(|column| column.cast_signed())),
    );
    Ok((columns, PyArray1::from_iter(py, std::iter::once(0).chain(ends))).into_pyobject(py)?.into_any())
}

impl CalledModel {
    /// The fields of `Mixture` in `_tables/mixing.py`.
    fn positions<'py>(
        &self,
        py: Python<'py>,
        mixture: &Mixture<'_>,
    ) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
        let Mixture { rows, donors, known, mixes } = mixture;
        let position = |position: Option<usize>| position.map_or(-1, usize::cast_signed);
        Ok((
            PyArray1::from_iter(py, mixes.iter().map(|mix| position(rows.position(mix.row)))),
            PyArray1::from_iter(py, mixes.iter().map(|mix| position(donors.position(mix.donor)))),
            PyArray1::from_iter(py, mixes.iter().map(|mix| mix.coalition.cast_signed())),
            if self.door.is_sparse { lists(py, known)? } else { masks(py, known, self.width) },
            matches!(donors.place, Place::Invented).then(|| mixture.fill().into_pyarray(py)),
        ))
    }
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
            return calling(|py| doubles(&function.bind(py).call1((self.positions(py, mixture)?,))?));
        }
        let filled = mixture.fill();
        calling(|py| doubles(&function.bind(py).call1((filled.into_pyarray(py),))?))
    }

    fn is_rowwise(&self) -> bool {
        self.door.is_rowwise
    }

    fn keys(&self) -> Option<&CellKeys> {
        self.door.keys.as_ref()
    }

    fn row_cost(&self) -> Option<f64> {
        self.door.row_cost
    }

    /// A frame costs a pipeline milliseconds, however short it is. Sparse rows are small, but the model may fill them in.
    fn batch_rows(&self, width: usize) -> usize {
        let within_32_mb = (1 << 22) / width;
        match self.door {
            Door { is_sparse: true, .. } => within_32_mb.clamp(1 << 10, 1 << 15),
            Door { by_position: true, .. } => within_32_mb.min(1 << 15),
            _ => within_32_mb.min(1 << 12),
        }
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
