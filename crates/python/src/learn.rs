//! Learners, shrinkage and companion rules.

use apportion::learn::{Bagging, Bins, Booster, Dataset, Growth, Target, Task, companions, shrink};
use apportion::ndarray::Array2;
use apportion::select::{Readable, readable};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::OrRaise;
use crate::forest::Forest;
use crate::record::PyRecord;
use crate::run::PyRun;
use crate::table::{PyColumn, PyTable};
use crate::values::label;

/// Rows, their targets, and the task.
#[derive(FromPyObject)]
pub(crate) struct PyTraining<'py>(PyTable<'py>, PyColumn<'py>, String);

impl PyTraining<'_> {
    pub fn read(&self) -> PyResult<(Dataset, Target)> {
        let data = Dataset::new(&self.0.table()?).or_raise()?;
        let target = Target::new(&self.1.column()?, data.rows(), self.2.parse().or_raise()?).or_raise()?;
        Ok((data, target))
    }

    /// The same as selection takes them, with notes on the columns that changed.
    pub fn read_for_selection(&self) -> PyResult<(Dataset, Target, Vec<String>)> {
        let table = self.0.table()?;
        let Readable { table, notes } = readable(&table).or_raise()?;
        let data = Dataset::new(&table).or_raise()?;
        let target = Target::new(&self.1.column()?, data.rows(), self.2.parse().or_raise()?).or_raise()?;
        Ok((data, target, notes))
    }
}

/// See `train` in `trees/_train.py`. What is `None` keeps the learner's default.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Settings {
    kind: String,
    trees: usize,
    max_depth: Option<usize>,
    max_leaves: Option<usize>,
    min_rows: Option<usize>,
    rate: f64,
    l1: f64,
    l2: f64,
    dropout: f64,
    holdout: f64,
}

#[pyfunction]
pub(crate) fn train<'py>(
    py: Python<'py>,
    training: PyTraining<'py>,
    settings: Settings,
    run: PyRun,
) -> PyResult<(Forest, Option<Bound<'py, PyArray2<f64>>>)> {
    let (data, target) = training.read()?;
    let Settings { trees, rate, l1, l2, dropout, holdout, .. } = settings;
    let adjusted = |growth: Growth| Growth {
        max_depth: settings.max_depth.unwrap_or(growth.max_depth),
        max_leaves: settings.max_leaves.unwrap_or(growth.max_leaves),
        min_rows: settings.min_rows.unwrap_or(growth.min_rows),
        ..growth
    };
    let (forest, out_of_bag): (_, Option<Array2<f64>>) = run.detached(py, |run| {
        let bins = Bins::new(&data);
        if settings.kind == "boosting" {
            let booster = Booster {
                rounds: trees,
                rate,
                dropout,
                growth: Growth { l1, l2, ..adjusted(Booster::default().growth) },
                ..Booster::default()
            };
            let [kept, held] = target.split(holdout, &mut run.rng("train", 0));
            let fitted = run.alone(trees as u64, |meter| {
                booster.fit(&bins, &target, [&kept, &held], run.rng("train", 1), meter, 1)
            })?;
            return Ok((fitted.forest(&bins, &target)?, None));
        }
        let bagging = if settings.kind == "forest" {
            Bagging::forest(trees, data.width(), &target)
        } else {
            Bagging::single(Growth::default())
        };
        let fitted = Bagging { growth: adjusted(bagging.growth), ..bagging }.fit(
            &bins,
            &Vec::from_iter(0..data.width()),
            &target,
            run,
        )?;
        Ok((fitted.forest, bagging.bootstrap.then_some(fitted.out_of_bag)))
    })?;
    Ok((forest.into(), out_of_bag.map(|array| array.into_pyarray(py))))
}

#[pyfunction]
pub(crate) fn shrink_forest(
    py: Python<'_>,
    forest: &Forest,
    strength: f64,
    scheme: &str,
    rows: Option<PyTable<'_>>,
) -> PyResult<Forest> {
    let table = rows.as_ref().map(PyTable::table).transpose()?;
    let scheme = scheme.parse().or_raise()?;
    let shrunk = py.detach(|| match &table {
        Some(table) => shrink::shrink(&forest.0.counted_from(table)?, strength, scheme),
        None => shrink::shrink(&forest.0, strength, scheme),
    });
    shrunk.map(Forest::from).or_raise()
}

#[pyfunction]
pub(crate) fn shrinkage_losses(
    py: Python<'_>,
    forest: &Forest,
    rows: (PyTable<'_>, PyColumn<'_>),
    strengths: Vec<f64>,
    how: &str,
    run: PyRun,
) -> PyResult<Vec<f64>> {
    let table = rows.0.table()?;
    let truth = rows.1.column()?;
    run.detached(py, |run| {
        let shortcut = |&strength: &f64| shrink::shortcut_errors(&forest.0, &table, &truth, strength, run);
        match how {
            "loo" => strengths.iter().map(|strength| Ok(shortcut(strength)?.0)).collect(),
            "gcv" => strengths.iter().map(|strength| Ok(shortcut(strength)?.1)).collect(),
            scheme => shrink::losses(&forest.0, &table, &truth, &strengths, scheme.parse()?, run),
        }
    })
}

type Indices<'py> = Bound<'py, PyArray1<i64>>;

#[pyfunction]
pub(crate) fn stump_features<'py>(
    py: Python<'py>,
    forest: &Forest,
    rows: PyTable<'py>,
) -> PyResult<(Bound<'py, PyArray1<f64>>, Indices<'py>, Indices<'py>, usize)> {
    let table = rows.table()?;
    let stumps = py.detach(|| shrink::stumps(&forest.0, &table)).or_raise()?;
    Ok((
        stumps.values.into_pyarray(py),
        stumps.columns.into_pyarray(py),
        stumps.starts.into_pyarray(py),
        stumps.width,
    ))
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Companions(companions::Companions);

/// A node's depth, condition, class, rows and purity, and whether it is a leaf.
type PyNode = (usize, String, usize, usize, f64, bool);

#[pymethods]
impl Companions {
    #[new]
    fn new(
        py: Python<'_>,
        record: PyRecord<'_>,
        rows: PyTable<'_>,
        classes: PyColumn<'_>,
        run: PyRun,
    ) -> PyResult<Self> {
        let record = record.record()?;
        let data = Dataset::new(&rows.table()?).or_raise()?;
        let target = Target::new(&classes.column()?, data.rows(), Task::Classification).or_raise()?;
        run.detached(py, |run| companions::Companions::fit(&record.explanation, &data, &target, run))
            .map(Self)
    }

    #[staticmethod]
    fn from_bytes(content: &[u8]) -> PyResult<Self> {
        companions::Companions::from_bytes(content).map(Self).or_raise()
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    fn classes<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.0.classes().iter().map(|class| label(py, class.clone())).collect()
    }

    fn rules(
        &self,
        py: Python<'_>,
        forest: &Forest,
        record: PyRecord<'_>,
        rows: PyTable<'_>,
    ) -> PyResult<Crossing<companions::Rules>> {
        let record = record.record()?;
        let table = rows.table()?;
        py.detach(|| self.0.state(&forest.0, &record.explanation, &table)).map(Crossing).or_raise()
    }

    /// The position of the class that each row's tree gives.
    fn predict(&self, py: Python<'_>, record: PyRecord<'_>, rows: PyTable<'_>) -> PyResult<Vec<usize>> {
        let record = record.record()?;
        let table = rows.table()?;
        let rules = py.detach(|| self.0.rules(&record.explanation, &table)).or_raise()?;
        Ok(rules.into_iter().map(|rule| rule.class).collect())
    }

    fn clusters(&self) -> Vec<impl for<'py> IntoPyObject<'py> + use<>> {
        let describe = |(index, cluster): (usize, &companions::Cluster)| {
            let mut nodes: Vec<PyNode> = Vec::new();
            self.0.each_node(index, &mut |depth, condition, node| {
                nodes.push((depth, condition.into(), node.class, node.rows, node.purity, node.fork.is_none()))
            });
            (cluster.features.clone(), cluster.profile.clone(), cluster.spread.clone(), nodes)
        };
        self.0.clusters().iter().enumerate().map(describe).collect()
    }

    fn text(&self) -> String {
        self.0.to_string()
    }
}
