//! Explanations from Python and back, with the cells of their rows.

use std::path::PathBuf;

use apportion::io::write_whole;
use apportion::ndarray::{Dimension, Ix3};
use apportion::{Column, Displayed, Explanation, Floats, Key, Passage, Record, report};
use numpy::{IntoPyArray, PyReadonlyArray, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::table::{PyColumn, PyLabel};
use crate::values::{PyExplanation, PyMethod, column};

pub(crate) enum PyFloats<'py, D: Dimension> {
    F64(PyReadonlyArray<'py, f64, D>),
    F32(PyReadonlyArray<'py, f32, D>),
}

impl<'py, D: Dimension> FromPyObject<'_, 'py> for PyFloats<'py, D> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(Self::F64).or_else(|_| object.extract().map(Self::F32))
    }
}

impl<D: Dimension> PyFloats<'_, D> {
    pub fn floats(&self) -> Floats<D> {
        match self {
            Self::F64(values) => values.as_array().to_owned().into(),
            Self::F32(values) => values.as_array().to_owned().into(),
        }
    }
}

/// See `RawExplanation` in `_core.pyi`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Raw<'py> {
    values: PyFloats<'py, Ix3>,
    stderr: Option<PyReadonlyArray3<'py, f64>>,
    base_values: PyReadonlyArray2<'py, f64>,
    predictions: PyReadonlyArray2<'py, f64>,
    feature_names: Vec<String>,
    output_names: Option<Vec<String>>,
    method: PyMethod,
}

/// The explanation, each feature's column, the keys, and the dropped axes.
#[derive(FromPyObject)]
pub(crate) struct PyRecord<'py>(
    Raw<'py>,
    Vec<Option<PyColumn<'py>>>,
    Vec<(String, PyColumn<'py>)>,
    [bool; 3],
);

impl PyRecord<'_> {
    pub fn record(&self) -> PyResult<Record<'_>> {
        let Self(raw, data, keys, dropped) = self;
        let explanation = Explanation {
            values: raw.values.floats(),
            stderr: raw.stderr.as_ref().map(|stderr| stderr.as_array().to_owned()),
            base_values: raw.base_values.as_array().to_owned(),
            predictions: raw.predictions.as_array().to_owned(),
            feature_names: raw.feature_names.clone(),
            output_names: raw.output_names.clone(),
            method: raw.method.clone().into(),
        };
        let keys = borrowed_keys(keys)?;
        Ok(Record { dropped: *dropped, ..Record::new(explanation, borrowed(data)?, keys).or_raise()? })
    }
}

fn borrowed_keys<'a>(keys: &'a [(String, PyColumn<'_>)]) -> PyResult<Vec<Key<'a>>> {
    keys.iter().map(|(name, key)| Ok((name.clone(), key.column()?))).collect()
}

fn borrowed<'a>(columns: &'a [Option<PyColumn<'_>>]) -> PyResult<Vec<Option<Column<'a>>>> {
    columns.iter().map(|column| column.as_ref().map(PyColumn::column).transpose()).collect()
}

/// A record, the cells to show in place of its data, and any text with its features' spans.
#[derive(FromPyObject)]
pub(crate) struct PyDisplayed<'py>(
    PyRecord<'py>,
    Vec<Option<PyColumn<'py>>>,
    Option<(String, Vec<[usize; 2]>)>,
);

impl PyDisplayed<'_> {
    pub fn displayed(&self) -> PyResult<Displayed<'_>> {
        let passage = self.2.clone().map(|(text, spans)| Passage { text, spans });
        Displayed::new(self.0.record()?, borrowed(&self.1)?, passage).or_raise()
    }
}

/// The way back from [`PyDisplayed`].
pub(crate) fn displayed_parts<'py>(
    py: Python<'py>,
    displayed: Displayed<'static>,
) -> PyResult<Bound<'py, PyAny>> {
    let Displayed { record: Record { explanation, data, keys, dropped }, display, passage } = displayed;
    let passage = passage.map(|Passage { text, spans }| (text, spans));
    let converted = |columns: Vec<Option<Column<'_>>>| {
        columns
            .into_iter()
            .map(|cells| cells.map(|cells| column(py, cells)).transpose())
            .collect::<PyResult<Vec<_>>>()
    };
    let keys =
        keys.into_iter().map(|(name, key)| Ok((name, column(py, key)?))).collect::<PyResult<Vec<_>>>()?;
    ((PyExplanation::new(py, explanation), converted(data)?, keys, dropped), converted(display)?, passage)
        .into_bound_py_any(py)
}

/// The target, its classes, the cohorts' columns, and the pairs.
#[derive(FromPyObject)]
pub(crate) struct PyReview<'py>(
    Option<PyColumn<'py>>,
    Option<Vec<PyLabel>>,
    Vec<(String, PyColumn<'py>)>,
    Option<Vec<report::Pair>>,
);

#[pyfunction]
pub(crate) fn write_report(
    py: Python<'_>,
    displayed: PyDisplayed<'_>,
    path: PathBuf,
    title: &str,
    review: PyReview<'_>,
) -> PyResult<()> {
    let displayed = displayed.displayed()?;
    let PyReview(target, classes, cohorts, pairs) = &review;
    let review = report::Review {
        target: target.as_ref().map(PyColumn::column).transpose()?,
        classes: classes.as_ref().map(|classes| classes.iter().map(|class| class.0.clone()).collect()),
        cohorts: borrowed_keys(cohorts)?,
        pairs: pairs.clone(),
    };
    py.detach(|| {
        let page = report::displayed_page(displayed, &review, title)?;
        write_whole(&path, |out| out.write_all(page.as_bytes()))
    })
    .or_raise()
}

#[pyfunction]
pub(crate) fn html_bars(caption: &str, entries: Vec<(String, f64)>, shown: usize) -> String {
    report::bars(caption, entries, shown)
}

/// Each row's strongest features, their values, and the sum of the others.
#[pyfunction]
pub(crate) fn strongest<'py>(
    py: Python<'py>,
    record: PyRecord<'_>,
    count: usize,
) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
    let explanation = record.record()?.explanation;
    let strongest = py.detach(|| explanation.strongest(count));
    Ok((
        strongest.features.into_pyarray(py),
        strongest.values.into_pyarray(py),
        strongest.rest.into_pyarray(py),
    ))
}
