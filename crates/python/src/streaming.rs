//! Files in batches, and summaries.

use std::path::PathBuf;
use std::sync::Mutex;

use apportion::forest::HashedCategories;
use apportion::io::{self, TableOptions};
use apportion::{Displayed, report};
use numpy::{IntoPyArray, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::forest::Forest;
use crate::record::{PyRecord, displayed_parts};
use crate::values::{column, label, typed_column};

#[pyfunction]
pub(crate) fn batch_rows(features: usize, outputs: usize) -> usize {
    io::batch_rows(features, outputs)
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Batches(Mutex<io::Batches>);

#[pymethods]
impl Batches {
    /// Without a forest, the columns are read for a called model.
    #[new]
    fn new(path: PathBuf, forest: Option<&Forest>, reading: PyReading, rows: usize) -> PyResult<Self> {
        let delimiter = match reading.delimiter.as_deref().map(str::as_bytes) {
            None => None,
            Some(&[mark]) if !b"\"\r\n".contains(&mark) => Some(mark),
            _ => {
                return Err(PyValueError::new_err(
                    "the delimiter must be one ASCII character, and no quote or line break",
                ));
            }
        };
        if reading.decimal.as_deref().is_some_and(|mark| !matches!(mark, "." | ",")) {
            return Err(PyValueError::new_err("the decimal mark must be \".\" or \",\""));
        }
        let options = TableOptions {
            encoding: reading.encoding,
            delimiter,
            decimal_comma: reading.decimal.map(|mark| mark == ","),
            header_line: reading.header_line,
            missing_words: reading.na,
            keep_empty_rows: reading.keep_empty_rows,
            exact_names: reading.exact_names,
            carry: reading.keys,
            carry_values: false,
            ignore: reading.ignore,
            text_features: (0..)
                .zip(&reading.words)
                .filter_map(|(feature, words)| words.as_ref().and(Some(feature)))
                .collect(),
            texts: reading.words.into_iter().map(|words| (None, words.unwrap_or_default())).collect(),
            usual_names: reading.names,
            is_for_called_model: forest.is_none(),
            hashed: forest.map(|forest| HashedCategories::of(&forest.0)).unwrap_or_default().into(),
        };
        let schema = forest.map(|forest| forest.0.schema().clone()).unwrap_or_default();
        Ok(Self(io::Batches::new(path, schema, options, rows).into()))
    }

    /// The next batch: its columns, their names, its keys, the guesses, and the share that is read. Beside the columns and the
    /// keys stands an Arrow stream of those that hold neither numbers nor text.
    fn take<'py>(&self, py: Python<'py>) -> PyResult<Option<impl IntoPyObject<'py> + use<'py>>> {
        let Some(batch) = py.detach(|| self.0.lock().ok()?.next()).transpose().or_raise()? else {
            return Ok(None);
        };
        let columns = (0..batch.table.width())
            .map(|at| typed_column(py, batch.table.column(at)))
            .collect::<PyResult<Vec<_>>>()?;
        let keys = batch.carried.into_iter().map(|key| column(py, key.1)).collect::<PyResult<Vec<_>>>()?;
        let columns = (columns, batch.typed_features.unusual_as_stream());
        let keys = (keys, batch.typed_keys.unusual_as_stream());
        Ok(Some((columns, batch.table.names().map(<[String]>::to_vec), keys, batch.notes, batch.done)))
    }
}

/// See `from_file` in `_explainers/sources.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct PyReading {
    encoding: Option<String>,
    delimiter: Option<String>,
    decimal: Option<String>,
    header_line: Option<u64>,
    na: Option<Vec<String>>,
    keep_empty_rows: bool,
    exact_names: bool,
    ignore: Vec<String>,
    keys: Vec<String>,
    names: Vec<String>,
    words: Vec<Option<Vec<String>>>,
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
        displayed_parts(py, Displayed::from(self.0.sample()))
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
