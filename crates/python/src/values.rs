//! The engine's values as Python's.

use apportion::ndarray::Dimension;
use apportion::{Column, Explanation, Floats, Label, Method, Numbers};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

pub(crate) fn floats<D: Dimension>(py: Python<'_>, floats: Floats<D>) -> Bound<'_, PyAny> {
    match floats {
        Floats::F64(array) => array.into_pyarray(py).into_any(),
        Floats::F32(array) => array.into_pyarray(py).into_any(),
    }
}

/// The arguments of Python's `Method`.
#[derive(Clone, FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyMethod {
    text: String,
    value: String,
    removal: String,
    output: String,
    unit: String,
    exact: bool,
    additive: bool,
    background_rows: Option<usize>,
    notes: Vec<String>,
}

impl From<Method> for PyMethod {
    fn from(method: Method) -> Self {
        let text = method.to_string();
        let Method { value, removal, output, unit, exact, additive, background_rows, notes } = method;
        Self { text, value, removal, output, unit, exact, additive, background_rows, notes }
    }
}

impl From<PyMethod> for Method {
    fn from(method: PyMethod) -> Self {
        let PyMethod { value, removal, output, unit, exact, additive, background_rows, notes, .. } = method;
        Self { value, removal, output, unit, exact, additive, background_rows, notes }
    }
}

pub(crate) fn label(py: Python<'_>, label: Label) -> PyResult<Bound<'_, PyAny>> {
    match label {
        Label::Text(text) => text.into_bound_py_any(py),
        Label::Integer(number) => number.into_bound_py_any(py),
        Label::Real(number) => number.into_bound_py_any(py),
        Label::Flag(flag) => flag.into_bound_py_any(py),
    }
}

/// An array, or a pair of codes and labels.
pub(crate) fn column<'py>(py: Python<'py>, column: Column<'_>) -> PyResult<Bound<'py, PyAny>> {
    match column {
        Column::Numbers(Numbers::I64(items)) => items.into_owned().into_pyarray(py).into_bound_py_any(py),
        Column::Numbers(numbers) => {
            PyArray1::from_iter(py, (0..numbers.shape()[0]).map(|row| numbers.get(row))).into_bound_py_any(py)
        }
        Column::Labels { codes, labels, .. } => {
            let labels = labels.into_iter().map(|value| label(py, value)).collect::<PyResult<Vec<_>>>()?;
            (codes.into_owned().into_pyarray(py), labels).into_bound_py_any(py)
        }
    }
}

/// The same, but numbers keep their type, and labels say whether the user chose their codes.
pub(crate) fn typed_column<'py>(py: Python<'py>, cells: Column<'_>) -> PyResult<Bound<'py, PyAny>> {
    macro_rules! as_stored {
        ($($variant:ident),+) => {
            match cells {
                $(Column::Numbers(Numbers::$variant(items)) => items.into_owned().into_pyarray(py).into_bound_py_any(py),)+
                Column::Labels { coded, .. } => column(py, cells)?.add((coded,)),
            }
        };
    }
    as_stored!(F64, F32, I64, I32, I16, I8, U64, U32, U16, U8)
}

/// An explanation as a dictionary; see `RawExplanation` in `_core.pyi`.
#[derive(IntoPyObject)]
pub(crate) struct PyExplanation<'py> {
    values: Bound<'py, PyAny>,
    stderr: Option<Bound<'py, PyArray3<f64>>>,
    base_values: Bound<'py, PyArray2<f64>>,
    predictions: Bound<'py, PyArray2<f64>>,
    feature_names: Vec<String>,
    output_names: Option<Vec<String>>,
    method: PyMethod,
}

impl<'py> PyExplanation<'py> {
    pub fn new(py: Python<'py>, explanation: Explanation) -> Self {
        Self {
            values: floats(py, explanation.values),
            stderr: explanation.stderr.map(|stderr| stderr.into_pyarray(py)),
            base_values: explanation.base_values.into_pyarray(py),
            predictions: explanation.predictions.into_pyarray(py),
            feature_names: explanation.feature_names,
            output_names: explanation.output_names,
            method: explanation.method.into(),
        }
    }
}

/// The sentence for a method's parts.
#[pyfunction]
pub(crate) fn method_text(method: PyMethod) -> String {
    Method::from(method).to_string()
}
