//! The links of `_models/spark/stages.py`, as the engine's.

use apportion::forest::{Derived, Schema, Step};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub(crate) enum PyColumns {
    Named(Vec<String>),
    Counted(usize),
}

impl PyColumns {
    pub fn schema(self) -> Schema {
        match self {
            Self::Named(names) => Schema { width: names.len(), names: Some(names), ..Schema::default() },
            Self::Counted(width) => Schema::numeric(width),
        }
    }
}

#[derive(FromPyObject)]
pub(crate) enum PyLink {
    Column(usize),
    After {
        source: usize,
        kind: String,
        numbers: Vec<Option<f64>>,
        pieces: Vec<(f64, f64, f64)>,
        objection: String,
    },
}

impl PyLink {
    pub fn derived(self) -> PyResult<Derived> {
        let (source, kind, numbers, pieces, objection) = match self {
            Self::Column(column) => return Ok(Derived::Column(column)),
            Self::After { source, kind, numbers, pieces, objection } => {
                (source, kind, numbers, pieces, objection)
            }
        };
        let step = match (kind.as_str(), &numbers[..]) {
            ("same", []) => Step::Same,
            ("add", &[Some(term)]) => Step::Add(term),
            ("times", &[Some(factor)]) => Step::Times(factor),
            ("present", []) => Step::Present,
            ("fill", &[Some(marker), Some(value)]) => Step::Fill { marker, value, may_truncate: true },
            ("pieces", &[other, missing]) => Step::Pieces { pieces, other, missing },
            _ => return Err(PyValueError::new_err(format!("unknown step {kind}"))),
        };
        Ok(Derived::After(source, step, objection))
    }
}
