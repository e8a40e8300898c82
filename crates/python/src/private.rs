//! The data owner's part in a private run.

use std::path::PathBuf;

use apportion::Table;
use apportion::private::Party;
use pyo3::prelude::*;

use crate::run::PyRun;
use crate::table::PyTable;
use crate::values::PyExplanation;

/// The explanation, and the table's column behind each of its features.
#[pyfunction]
pub(crate) fn explain_privately<'py>(
    py: Python<'py>,
    folder: PathBuf,
    name: &str,
    rows: PyTable<'py>,
    columns: Vec<String>,
    run: PyRun,
) -> PyResult<(PyExplanation<'py>, Vec<usize>)> {
    let (table, mut sources): (Table<'_>, _) = (rows.table()?, Vec::new());
    let outcome = run.detached(py, |run| {
        let read = |schema: &apportion::forest::Schema| {
            sources = schema.locate(table.names(), table.width())?;
            Ok(table)
        };
        Party::open(&folder, name)?.explain(&columns, read, run)
    })?;
    Ok((PyExplanation::new(py, outcome.explanation), sources))
}
