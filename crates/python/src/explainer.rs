use apportion::{Background, GroupSearch, Players, RankOptions, Rows, Semivalue, TreeOptions};
use numpy::{IntoPyArray, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::errors::OrRaise;
use crate::forest::Forest;
use crate::players::PyPlayers;
use crate::run::PyRun;
use crate::table::{PyColumn, PyTable};
use crate::values::{PyExplanation, PyMethod, floats};

type Matrix<'py> = Bound<'py, PyArray2<f64>>;
type Cube<'py, T = f64> = Bound<'py, PyArray3<T>>;

/// A semivalue's name and parameters.
#[derive(FromPyObject)]
pub(crate) struct PyValue(String, Vec<f64>);

impl PyValue {
    pub fn semivalue(self) -> PyResult<Semivalue> {
        Semivalue::named(&self.0, self.1).or_raise()
    }
}

/// See `Options` in `_explainers/tree.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct PyOptions {
    removal: String,
    value: PyValue,
    /// The players' names, and each of the forest's features' player.
    players: Option<PyPlayers>,
    output: String,
    dtype: String,
    bins: usize,
}

impl PyOptions {
    fn parse(self) -> PyResult<TreeOptions> {
        Ok(TreeOptions {
            removal: self.removal.parse().or_raise()?,
            value: self.value.semivalue()?,
            players: self.players.map(PyPlayers::parse).transpose()?,
            output: self.output.parse().or_raise()?,
            precision: self.dtype.parse().or_raise()?,
            bins: self.bins,
            simd: None,
        })
    }
}

/// The players' names, and each column's player.
#[pyfunction]
pub(crate) fn group_columns(
    names: Vec<String>,
    groups: Vec<(String, Vec<usize>)>,
) -> PyResult<(Vec<String>, Vec<usize>)> {
    let players = Players::grouped(&names, &groups).or_raise()?;
    Ok((players.names(&names), (0..names.len()).map(|column| players.of(column)).collect()))
}

/// A table, and its labels if there are any.
#[derive(FromPyObject)]
struct PyRows<'py>(PyTable<'py>, Option<PyColumn<'py>>);

impl PyRows<'_> {
    fn detached<T: Send>(
        &self,
        py: Python<'_>,
        run: PyRun,
        work: impl FnOnce(Rows<'_>, &apportion::Run) -> apportion::Result<T> + Send,
    ) -> PyResult<T> {
        let table = self.0.table()?;
        let labels = self.1.as_ref().map(PyColumn::column).transpose()?;
        run.detached(py, |run| work(Rows { table: &table, labels: labels.as_ref() }, run))
    }
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct TreeExplainer(apportion::TreeExplainer);

#[pymethods]
impl TreeExplainer {
    #[new]
    fn new(
        py: Python<'_>,
        forest: &Forest,
        background: Option<PyTable<'_>>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        options: PyOptions,
        run: PyRun,
    ) -> PyResult<Self> {
        let table = background.as_ref().map(PyTable::table).transpose()?;
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        let background = table.as_ref().map(|table| Background { table, weights });
        let options = options.parse()?;
        run.detached(py, |run| {
            apportion::TreeExplainer::with_background(forest.0.clone(), background, options, run)
        })
        .map(Self)
    }

    #[getter]
    fn expected_value(&self) -> Vec<f64> {
        self.0.expected_value().to_vec()
    }

    #[getter]
    fn method(&self) -> PyMethod {
        self.0.method().clone().into()
    }

    fn player_names(&self, rows: PyTable<'_>) -> PyResult<Vec<String>> {
        self.0.player_names(&rows.table()?).or_raise()
    }

    #[getter]
    fn output_names(&self) -> Option<Vec<String>> {
        self.0.output_names()
    }

    /// The values, the base values and the predictions.
    fn attribute<'py>(
        &self,
        py: Python<'py>,
        rows: PyRows<'py>,
        run: PyRun,
    ) -> PyResult<(Bound<'py, PyAny>, Matrix<'py>, Matrix<'py>)> {
        let numbers = rows.detached(py, run, |rows, run| self.0.attribute(rows, run))?;
        Ok((
            floats(py, numbers.values),
            numbers.base_values.into_pyarray(py),
            numbers.predictions.into_pyarray(py),
        ))
    }

    fn interactions<'py>(
        &self,
        py: Python<'py>,
        rows: PyRows<'py>,
        run: PyRun,
    ) -> PyResult<(Bound<'py, PyAny>, PyExplanation<'py>)> {
        let pairs = rows.detached(py, run, |rows, run| self.0.interactions(rows, run))?;
        Ok((floats(py, pairs.values), PyExplanation::new(py, pairs.explanation)))
    }

    fn strongest_pairs(
        &self,
        py: Python<'_>,
        rows: PyRows<'_>,
        run: PyRun,
    ) -> PyResult<Vec<(String, String, f64)>> {
        let pairs = rows.detached(py, run, |rows, run| self.0.strongest_pairs(rows, run))?;
        Ok(pairs.into_iter().map(|pair| (pair.names.0, pair.names.1, pair.strength)).collect())
    }

    fn gradient<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        known: PyReadonlyArray2<'py, f64>,
        run: PyRun,
    ) -> PyResult<(Matrix<'py>, Cube<'py>)> {
        let table = rows.table()?;
        let known = known.as_array();
        let gradient = run.detached(py, |run| self.0.gradient(&table, known, run))?;
        Ok((gradient.values.into_pyarray(py), gradient.gradients.into_pyarray(py)))
    }

    fn rank<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        options: (String, usize, Option<f64>),
        run: PyRun,
    ) -> PyResult<(Cube<'py>, Matrix<'py>)> {
        let table = rows.table()?;
        let (optimizer, steps, rate) = options;
        let options = RankOptions { optimizer: optimizer.parse().or_raise()?, steps, rate };
        let ranking = run.detached(py, |run| self.0.rank(&table, options, run))?;
        Ok((ranking.scores.into_pyarray(py), ranking.objective.into_pyarray(py)))
    }

    fn curves<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        scores: PyReadonlyArray3<'py, f64>,
        run: PyRun,
    ) -> PyResult<(Cube<'py>, Cube<'py>)> {
        let table = rows.table()?;
        let scores = scores.as_array();
        let curves = run.detached(py, |run| self.0.curves(&table, scores, run))?;
        Ok((curves.insertion.into_pyarray(py), curves.deletion.into_pyarray(py)))
    }

    fn group_value<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        group: Vec<usize>,
        run: PyRun,
    ) -> PyResult<Matrix<'py>> {
        let table = rows.table()?;
        Ok(run.detached(py, |run| self.0.group_value(&table, &group, run))?.into_pyarray(py))
    }

    fn best_group<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        search: (usize, usize, bool),
        run: PyRun,
    ) -> PyResult<(Cube<'py, isize>, Matrix<'py>)> {
        let table = rows.table()?;
        let (size, beam, lowest) = search;
        let best =
            run.detached(py, |run| self.0.best_group(&table, GroupSearch { size, beam, lowest }, run))?;
        Ok((best.players.mapv(usize::cast_signed).into_pyarray(py), best.values.into_pyarray(py)))
    }
}
