//! The ways out that every result shares. Python names a result's kind and hands over its parts.

use std::path::PathBuf;

use apportion::games::Estimate;
use apportion::graph::{Found, NamedShapley};
use apportion::io::{Format, load_table, write_whole};
use apportion::learn::companions::Rules;
use apportion::logic::{Reasons, StatedBounds, StatedReason, StatedVerdict};
use apportion::result_table::{Field, Header, Labelled, Value};
use apportion::{
    BestGroups, Curves, Displayed, Error, Gradient, Listing, PairedRecord, Ranking, ResultTable, Selection,
    StrongestPairs, Summary, Tabular, TestedSelection, Top, quoted, report,
};
use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::bridge::Bridge;
use crate::errors::OrRaise;
use crate::record::{PyDisplayed, PyFloats, displayed_parts};
use crate::values::{column, floats};

/// A notebook shows so many lines and columns.
const NOTEBOOK: (usize, usize) = (10, 20);

type Use<'u, R> = &'u (dyn Fn(ResultTable<'_>) -> apportion::Result<R> + Sync);

fn on_table<R: Send>(py: Python<'_>, result: &(impl Tabular + Sync), work: Use<'_, R>) -> PyResult<R> {
    py.detach(|| work(result.to_table()?)).or_raise()
}

fn unknown(kind: &str) -> Error {
    Error::Input(format!("a result of the kind {} is not known; upgrade apportion", quoted(kind)))
}

/// The kinds that are copied across. Explanations and interactions, which can be huge, borrow their rows' cells instead.
macro_rules! kinds {
    ($($type:ty),+) => {
        fn with_table<R: Send>(kind: &str, parts: &Bound<'_, PyAny>, work: Use<'_, R>) -> PyResult<R> {
            let py = parts.py();
            match kind {
                Displayed::KIND => on_table(py, &parts.extract::<PyDisplayed<'_>>()?.displayed()?, work),
                PairedRecord::KIND => {
                    let (values, singles): (PyFloats<'_, _>, PyDisplayed<'_>) = parts.extract()?;
                    on_table(py, &PairedRecord { values: values.floats(), singles: singles.displayed()? }, work)
                }
                $(<$type>::KIND => on_table(py, &<$type>::from_python(parts)?, work),)+
                _ => Err(unknown(kind)).or_raise(),
            }
        }

        fn parts<'py>(py: Python<'py>, table: ResultTable<'static>, place: &str) -> PyResult<Bound<'py, PyAny>> {
            fn restore<T: Tabular + Send>(py: Python<'_>, table: ResultTable<'static>, place: &str) -> PyResult<T> {
                py.detach(|| table.restore().map_err(|error| error.within(place))).or_raise()
            }
            match table.header.kind() {
                Displayed::KIND => displayed_parts(py, restore(py, table, place)?),
                PairedRecord::KIND => {
                    let PairedRecord { values, singles } = restore(py, table, place)?;
                    (floats(py, values), displayed_parts(py, singles)?).into_bound_py_any(py)
                }
                $(<$type>::KIND => restore::<$type>(py, table, place)?.into_python(py),)+
                kind => Err(unknown(kind).within(place)).or_raise(),
            }
        }
    };
}

kinds!(
    Labelled<'static, Top>,
    Labelled<'static, StrongestPairs>,
    Labelled<'static, Gradient>,
    Labelled<'static, Ranking>,
    Labelled<'static, Curves>,
    Labelled<'static, BestGroups>,
    Labelled<'static, Reasons>,
    Labelled<'static, Rules>,
    Summary,
    TestedSelection,
    Estimate,
    StatedReason,
    StatedVerdict,
    StatedBounds,
    NamedShapley,
    Found,
    Listing<'static>
);

/// `frame` is JSON about the user's data frame, which [`load_result`] gives back.
#[pyfunction]
pub(crate) fn save_result(kind: &str, parts: &Bound<'_, PyAny>, path: PathBuf, frame: &str) -> PyResult<()> {
    let is_page = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm"));
    let format = Format::of(&path);
    if format.is_none() && !is_page {
        let cure = "end its name in .parquet, .json, .csv or .html";
        return Err(PyValueError::new_err(format!("cannot tell the format of {}; {cure}", path.display())));
    }
    let frame: Value =
        frame.parse().map_err(|_| PyValueError::new_err("the facts about the frame are no JSON"))?;
    with_table(kind, parts, &|mut table| {
        let Some(format) = format else {
            let page = report::result_page(&table, "Explanation")?;
            return write_whole(&path, |out| out.write_all(page.as_bytes()));
        };
        table.header.set(Header::FRAME, &frame);
        write_whole(&path, |out| format.write_table(&table, out))
    })
}

/// The kind, the parts, and the JSON about the user's data frame.
#[pyfunction]
pub(crate) fn load_result(py: Python<'_>, path: PathBuf) -> PyResult<(String, Bound<'_, PyAny>, String)> {
    let table = py.detach(|| load_table(&path)).or_raise()?;
    let kind = table.header.kind().to_owned();
    let frame = table.header.get::<Value>(Header::FRAME).or_raise()?.to_string();
    Ok((kind, parts(py, table, &path.display().to_string())?, frame))
}

/// The columns of a frame, a cell per line: each an array, or a pair of codes and labels.
#[pyfunction]
pub(crate) fn result_columns<'py>(
    kind: &str,
    parts: &Bound<'py, PyAny>,
) -> PyResult<Vec<(String, Bound<'py, PyAny>)>> {
    let py = parts.py();
    let columns = with_table(kind, parts, &|table| {
        let flat = |(name, _, field): (String, _, &Field<'_>)| (name, table.flattened(field));
        Ok(Vec::from_iter(table.columns(false).into_iter().map(flat)))
    })?;
    let converted = |(name, cells)| match cells {
        apportion::Column::Numbers(apportion::Numbers::F32(singles)) => {
            Ok((name, PyArray1::from_iter(py, singles).into_any()))
        }
        cells => Ok((name, column(py, cells)?)),
    };
    columns.into_iter().map(converted).collect()
}

/// `parts` may hold only the first of `all_rows` rows.
#[pyfunction]
pub(crate) fn result_html(
    kind: &str,
    parts: &Bound<'_, PyAny>,
    caption: &str,
    all_rows: Option<usize>,
) -> PyResult<String> {
    with_table(kind, parts, &|table| {
        Ok(report::table_html(&table, caption, all_rows.unwrap_or(table.rows()), NOTEBOOK))
    })
}

/// What was done and what it is worth, a sentence each.
#[pyfunction]
pub(crate) fn selection_statement(selection: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    Ok(Selection::from_python(selection)?.statement())
}
