//! Files in batches, and summaries.

use std::path::PathBuf;
use std::sync::Mutex;

use apportion::io::{self, TableOptions};
use apportion::{Displayed, report};
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::forest::Forest;
use crate::record::{PyRecord, displayed_parts};
use crate::values::{column, label};

#[pyfunction]
pub(crate) fn batch_rows(features: usize, outputs: usize) -> usize {
    io::batch_rows(features, outputs)
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Batches(Mutex<io::Batches>);

#[pymethods]
impl Batches {
    /// Without a forest, every column that is no key is read.
    #[new]
    fn new(
        path: PathBuf,
        forest: Option<&Forest>,
        keys: Vec<String>,
        texts: Vec<(Option<String>, Vec<String>)>,
        rows: usize,
    ) -> Self {
        let schema = forest.map(|forest| forest.0.schema().clone()).unwrap_or_default();
        Self(
            io::Batches::new(
                path,
                schema,
                TableOptions { carry: keys, texts, ..TableOptions::default() },
                rows,
            )
            .into(),
        )
    }

    /// The next batch: its columns, their names, its keys, the guesses, and the share that is read.
    fn take<'py>(&self, py: Python<'py>) -> PyResult<Option<impl IntoPyObject<'py> + use<'py>>> {
        let Some(batch) = py.detach(|| self.0.lock().ok()?.next()).transpose().or_raise()? else {
            return Ok(None);
        };
        let columns = (0..batch.table.width())
            .map(|at| column(py, batch.table.column(at)))
            .collect::<PyResult<Vec<_>>>()?;
        let keys = batch.carried.into_iter().map(|key| column(py, key.1)).collect::<PyResult<Vec<_>>>()?;
        Ok(Some((columns, batch.table.names().map(<[String]>::to_vec), keys, batch.notes, batch.done)))
    }
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Summary(pub apportion::Summary);

#[pymethods]
impl Summary {
    #[new]
    fn new(py: Python<'_>, record: PyRecord<'_>, first_row: u64) -> PyResult<Self> {
        let record = record.record()?;
        Ok(Self(py.detach(|| apportion::Summary::of(&record, first_row))))
    }

    #[staticmethod]
    fn from_bytes(content: &[u8]) -> PyResult<Self> {
        apportion::Summary::from_bytes(content).map(Self).or_raise()
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    fn merged(&self, py: Python<'_>, other: &Self) -> PyResult<Self> {
        py.detach(|| self.0.clone().merged(other.0.clone())).map(Self).or_raise()
    }

    fn figures<'py>(&self, py: Python<'py>) -> (u64, Bound<'py, PyArray2<f64>>) {
        (self.0.rows(), self.0.means().into_pyarray(py))
    }

    fn sample<'py>(&self, py: Python<'py>) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
        displayed_parts(py, Displayed { record: self.0.sample(), display: Vec::new() })
    }

    fn dependence<'py>(
        &self,
        py: Python<'py>,
        feature: usize,
    ) -> PyResult<Vec<impl IntoPyObject<'py> + use<'py>>> {
        let line = |(cell, rows, means): (Option<_>, u64, Vec<f64>)| {
            Ok((cell.map(|cell| label(py, cell)).transpose()?, rows, means))
        };
        self.0.dependence(feature).into_iter().map(line).collect()
    }

    fn report(&self, py: Python<'_>, path: PathBuf, title: &str) -> PyResult<()> {
        py.detach(|| {
            io::write_whole(&path, |out| out.write_all(report::summary_page(&self.0, title).as_bytes()))
        })
        .or_raise()
    }
}
