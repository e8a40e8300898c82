//! Proofs and decision graphs.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use apportion::logic::{self, CompileOptions, Constraint, Limits, ProverOptions};
use apportion::ndarray::Array2;
use apportion::report;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::OrRaise;
use crate::forest::Forest;
use crate::run::PyRun;
use crate::table::{PyLabel, PyTable, labels};
use crate::values::label;

/// Seconds and nodes.
#[derive(FromPyObject)]
pub(crate) struct PyLimits(f64, usize);

fn duration(seconds: f64) -> PyResult<Duration> {
    if seconds.is_nan() || seconds < 0.0 {
        return Err(PyValueError::new_err("time_limit must be a number of seconds, not below zero"));
    }
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

impl PyLimits {
    fn read(&self) -> PyResult<Limits> {
        Ok(Limits { time: duration(self.0)?, nodes: self.1 })
    }
}

/// The route, whether trees vote, whether missing values are covered, and the limits.
#[derive(FromPyObject)]
pub(crate) struct PyProverOptions(String, bool, bool, PyLimits);

impl PyProverOptions {
    fn read(&self) -> PyResult<ProverOptions> {
        Ok(ProverOptions {
            route: self.0.parse().or_raise()?,
            vote: self.1,
            missing: self.2,
            limits: self.3.read()?,
        })
    }
}

/// A feature with a range, or else with its values.
type PyConstraint = (usize, Option<(f64, f64)>, Vec<Option<PyLabel>>);

fn constraints(given: Vec<PyConstraint>) -> Vec<(usize, Constraint)> {
    let among = |values: Vec<Option<PyLabel>>| {
        Constraint::Among(values.into_iter().map(|value| value.map(|value| value.0)).collect())
    };
    given
        .into_iter()
        .map(|(feature, range, values)| {
            (feature, range.map_or_else(|| among(values), |(low, high)| Constraint::Between(low, high)))
        })
        .collect()
}

type PyVerdict = PyResult<Crossing<logic::StatedVerdict>>;

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Prover(Arc<logic::Prover>);

impl Prover {
    fn encoded(&self, rows: &PyTable<'_>) -> PyResult<Array2<f64>> {
        self.0.encode(&rows.table()?).or_raise()
    }
}

#[pymethods]
impl Prover {
    #[new]
    fn new(py: Python<'_>, forest: &Forest, options: PyProverOptions, run: PyRun) -> PyResult<Self> {
        let options = options.read()?;
        run.detached(py, |run| logic::Prover::new(forest.0.clone(), options, run))
            .map(|prover| Self(Arc::new(prover)))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, content: &[u8]) -> PyResult<Self> {
        py.detach(|| logic::Prover::from_bytes(content)).map(|prover| Self(Arc::new(prover))).or_raise()
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn forest(&self) -> Forest {
        Forest(self.0.shared_forest())
    }

    /// The same prover with so many seconds for each question.
    fn with_time(&self, seconds: f64) -> PyResult<Self> {
        Ok(Self(Arc::new(self.0.with_time(duration(seconds)?))))
    }

    #[getter]
    fn route(&self) -> String {
        self.0.route().to_string()
    }

    #[getter]
    fn coverage(&self) -> &'static str {
        self.0.coverage()
    }

    fn reasons(
        &self,
        py: Python<'_>,
        rows: PyTable<'_>,
        kind: &str,
        seconds: Option<f64>,
        run: PyRun,
    ) -> PyResult<Crossing<logic::Reasons>> {
        let rows = self.encoded(&rows)?;
        let time = seconds.map(duration).transpose()?;
        run.detached(py, |run| {
            let reasons = self.0.reasons_within(rows.view(), kind.parse()?, time, run)?;
            Ok(Crossing(logic::Reasons {
                reasons: reasons.iter().map(|reason| self.0.state(reason)).collect::<Result<_, _>>()?,
            }))
        })
    }

    fn verify(
        &self,
        py: Python<'_>,
        given: Vec<PyConstraint>,
        classes: Vec<PyLabel>,
        run: PyRun,
    ) -> PyVerdict {
        let classes = logic::class_positions(self.0.forest(), &labels(classes)).or_raise()?;
        let verdict = run.detached(py, |run| self.0.verify(&constraints(given), &classes, run))?;
        Ok(Crossing(verdict.stated(self.0.forest(), None)))
    }

    fn robust(&self, py: Python<'_>, rows: PyTable<'_>, radii: Vec<f64>, run: PyRun) -> PyVerdict {
        let row = Vec::from_iter(self.encoded(&rows)?);
        Ok(Crossing(run.detached(py, |run| self.0.robust(&row, &radii, run))?.stated(self.0.forest(), None)))
    }

    fn nearest(&self, py: Python<'_>, rows: PyTable<'_>, scales: Vec<f64>, run: PyRun) -> PyVerdict {
        let row = Vec::from_iter(self.encoded(&rows)?);
        let (distance, verdict) = run.detached(py, |run| self.0.nearest(&row, &scales, run))?;
        Ok(Crossing(verdict.stated(self.0.forest(), Some(distance))))
    }

    fn bounds(
        &self,
        py: Python<'_>,
        given: Vec<PyConstraint>,
        output: usize,
        run: PyRun,
    ) -> PyResult<Crossing<logic::StatedBounds>> {
        Ok(Crossing(
            run.detached(py, |run| self.0.bounds(&constraints(given), output, run))?.stated(self.0.forest()),
        ))
    }
}

#[pyfunction]
pub(crate) fn equivalent(
    py: Python<'_>,
    first: &Forest,
    second: &Forest,
    options: PyProverOptions,
    run: PyRun,
) -> PyVerdict {
    let options = options.read()?;
    Ok(Crossing(
        run.detached(py, |run| logic::equivalent([&first.0, &second.0], options, run))?
            .stated(&first.0, None),
    ))
}

/// See `compile` in `logic/_graph.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyCompileOptions {
    family: String,
    stopping: String,
    order: String,
    simplify: bool,
    vote: bool,
    missing: bool,
    limits: PyLimits,
}

#[pyfunction]
pub(crate) fn compile_graph(
    py: Python<'_>,
    forest: &Forest,
    given: PyCompileOptions,
    rows: Option<PyTable<'_>>,
    run: PyRun,
) -> PyResult<Option<DecisionGraph>> {
    let options = CompileOptions {
        family: given.family.parse().or_raise()?,
        stopping: given.stopping.parse().or_raise()?,
        order: given.order.parse().or_raise()?,
        simplify: given.simplify,
        vote: given.vote,
        missing: given.missing,
        limits: given.limits.read()?,
    };
    let table = rows.as_ref().map(PyTable::table).transpose()?;
    Ok(run
        .detached(py, |run| logic::compile(forest.0.clone(), options, table.as_ref(), run))?
        .map(DecisionGraph))
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct DecisionGraph(logic::Graph);

#[pymethods]
impl DecisionGraph {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, content: &[u8]) -> PyResult<Self> {
        py.detach(|| logic::Graph::from_bytes(content)).map(Self).or_raise()
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn forest(&self) -> Forest {
        Forest(self.0.shared_forest())
    }

    /// The decisions, the depth, and the disagreement if it is lossy.
    fn figures(&self) -> (usize, usize, Option<(f64, f64)>) {
        (self.0.size(), self.0.depth(), self.0.disagreement())
    }

    fn classes<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.0.classes().iter().map(|class| label(py, class.clone())).collect()
    }

    fn predict(&self, py: Python<'_>, rows: PyTable<'_>) -> PyResult<Vec<usize>> {
        let table = rows.table()?;
        py.detach(|| self.0.predict(&table)).or_raise()
    }

    fn class_graph(&self, label: PyLabel) -> PyResult<Self> {
        logic::class_positions(self.0.forest(), &[label.0])
            .and_then(|positions| self.0.class_graph(positions[0]))
            .map(Self)
            .or_raise()
    }

    fn prover(&self, py: Python<'_>, run: PyRun) -> PyResult<Prover> {
        run.detached(py, |run| self.0.prover(run)).map(|prover| Prover(Arc::new(prover)))
    }

    fn export(
        &self,
        py: Python<'_>,
        format: &str,
        rows: Option<PyTable<'_>>,
        path: Option<PathBuf>,
        run: PyRun,
    ) -> PyResult<String> {
        let table = rows.as_ref().map(PyTable::table).transpose()?;
        run.detached(py, |run| {
            let text = report::graph_as(&self.0, format, table.as_ref(), run)?;
            path.map(|path| apportion::io::write_whole(&path, |out| out.write_all(text.as_bytes())))
                .transpose()?;
            Ok(text)
        })
    }

    fn text(&self) -> String {
        self.0.to_string()
    }
}
