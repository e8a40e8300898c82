//! Borrowing the arrays of a Python `Table` (see `_tables/table.py`).

use apportion::ndarray::{Dimension, Ix1, Ix2};
use apportion::{Column, Label, Numbers, Table};
use numpy::{PyArray, PyArrayMethods, PyReadonlyArray, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyList, PyString, PyTuple};

use crate::errors::OrRaise;

macro_rules! any_array {
    ($($variant:ident($item:ty)),+) => {
        pub(crate) enum AnyArray<'py, D: Dimension> {
            $($variant(PyReadonlyArray<'py, $item, D>),)+
        }

        impl<D: Dimension> AnyArray<'_, D> {
            fn numbers(&self) -> Numbers<'_, D> {
                match self {
                    $(Self::$variant(array) => array.as_array().into(),)+
                }
            }
        }

        impl<'py, D: Dimension> FromPyObject<'_, 'py> for AnyArray<'py, D> {
            type Error = PyErr;

            fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
                $(if let Ok(array) = object.cast::<PyArray<$item, D>>() {
                    return Ok(Self::$variant(array.try_readonly()?));
                })+
                Err(PyTypeError::new_err("expected an array of numbers"))
            }
        }
    };
}

any_array!(F64(f64), F32(f32), I64(i64), I32(i32), I16(i16), I8(i8), U64(u64), U32(u32), U16(u16), U8(u8));

/// A `str`, `bool`, `int` or `float`; anything else by its text.
#[derive(Clone)]
pub(crate) struct PyLabel(pub Label);

impl<'py> FromPyObject<'_, 'py> for PyLabel {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(if object.is_instance_of::<PyBool>() {
            Label::Flag(object.extract()?)
        } else if object.is_instance_of::<PyFloat>() {
            Label::number(object.extract()?)
        } else if let Some(integer) =
            (!object.is_instance_of::<PyString>()).then(|| object.extract().ok()).flatten()
        {
            Label::Integer(integer)
        } else {
            Label::Text(object.str()?.to_string_lossy().into_owned())
        }))
    }
}

pub(crate) fn labels(labels: Vec<PyLabel>) -> Vec<Label> {
    labels.into_iter().map(|label| label.0).collect()
}

pub(crate) enum PyColumn<'py> {
    Numbers(AnyArray<'py, Ix1>),
    Labels(PyReadonlyArray1<'py, i32>, Vec<PyLabel>, bool),
}

// Trying each variant in turn would raise an exception for each that fails, which a single row's call would feel.
impl<'py> FromPyObject<'_, 'py> for PyColumn<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if !object.is_instance_of::<PyTuple>() {
            return object.extract().map(Self::Numbers);
        }
        let (codes, labels, coded) = object.extract()?;
        Ok(Self::Labels(codes, labels, coded))
    }
}

impl PyColumn<'_> {
    pub fn column(&self) -> PyResult<Column<'_>> {
        Ok(match self {
            Self::Numbers(array) => Column::Numbers(array.numbers()),
            Self::Labels(codes, names, coded) => Column::Labels {
                codes: codes.as_slice()?.into(),
                labels: labels(names.clone()),
                coded: *coded,
            },
        })
    }
}

enum PyCells<'py> {
    Matrix(AnyArray<'py, Ix2>),
    Sparse(AnyArray<'py, Ix1>, AnyArray<'py, Ix1>, AnyArray<'py, Ix1>, usize),
    Columns(Vec<PyColumn<'py>>),
}

impl<'py> FromPyObject<'_, 'py> for PyCells<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyList>() {
            object.extract().map(Self::Columns)
        } else if object.is_instance_of::<PyTuple>() {
            let (starts, columns, values, width) = object.extract()?;
            Ok(Self::Sparse(starts, columns, values, width))
        } else {
            object.extract().map(Self::Matrix)
        }
    }
}

#[derive(FromPyObject)]
pub(crate) struct PyTable<'py> {
    cells: PyCells<'py>,
    names: Option<Vec<String>>,
}

impl PyTable<'_> {
    pub fn table(&self) -> PyResult<Table<'_>> {
        let table = match &self.cells {
            PyCells::Matrix(matrix) => Table::matrix(matrix.numbers()),
            PyCells::Sparse(starts, columns, values, width) => {
                Table::sparse(starts.numbers(), columns.numbers(), values.numbers(), *width).or_raise()?
            }
            PyCells::Columns(columns) => {
                Table::columns(columns.iter().map(PyColumn::column).collect::<PyResult<_>>()?).or_raise()?
            }
        };
        match &self.names {
            Some(names) => table.named(names.clone()).or_raise(),
            None => Ok(table),
        }
    }
}
