//! Knockoffs and significance tests.

use apportion::Result;
use apportion::forest::Link;
use apportion::games::{Mix, Mixture, Place, PlacedRows};
use apportion::learn::Dataset;
use apportion::ndarray::Array2;
use apportion::select::significance::{self, Score, TestOptions};
use apportion::select::{self, GeneratorOptions, KnockoffOptions, StatisticOptions};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::{OrRaise, calling};
use crate::learn::PyTraining;
use crate::models::PyModel;
use crate::players::PyPlayers;
use crate::run::PyRun;
use crate::table::PyTable;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// See `_generator_options` in `select/_knockoffs.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyGeneratorOptions<'py> {
    kind: String,
    spacing: String,
    known: Option<(Vec<f64>, PyReadonlyArray2<'py, f64>)>,
    groups: Option<PyPlayers>,
    components: usize,
    entropy: f64,
    epochs: usize,
}

impl PyGeneratorOptions<'_> {
    fn parse(self) -> PyResult<GeneratorOptions> {
        let Self { components, entropy, epochs, .. } = self;
        let known = self.known.map(|(means, covariance)| (means, covariance.as_array().to_owned()));
        let groups = self.groups.map(PyPlayers::parse).transpose()?;
        Ok(GeneratorOptions {
            kind: self.kind.parse().or_raise()?,
            spacing: self.spacing.parse().or_raise()?,
            known,
            groups,
            components,
            entropy,
            epochs,
        })
    }
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Generator(select::Generator);

#[pymethods]
impl Generator {
    #[new]
    fn new(py: Python<'_>, rows: PyTable<'_>, options: PyGeneratorOptions<'_>, run: PyRun) -> PyResult<Self> {
        let table = rows.table()?;
        let options = options.parse()?;
        run.detached(py, |run| select::Generator::fit(&Dataset::new(&table)?, &options, run)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(content: &[u8]) -> PyResult<Self> {
        select::Generator::from_bytes(content).map(Self).or_raise()
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.0.to_bytes(),)))
    }

    fn sample<'py>(&self, py: Python<'py>, rows: PyTable<'py>, run: PyRun) -> PyResult<Matrix<'py>> {
        let table = rows.table()?;
        let drawn =
            run.detached(py, |run| self.0.sample(&Dataset::new(&table)?, &mut run.rng("knockoffs", 0), run))?;
        Ok(crate::games::matrix(&drawn).into_pyarray(py))
    }
}

/// Knockoffs whose categories are codes, with the kinds of `data`'s columns.
fn coded_like(data: &Dataset, cells: &PyReadonlyArray2<'_, f64>) -> PyResult<Dataset> {
    let cells = cells.as_array();
    let fits = |((_, at), cell): ((usize, usize), &f64)| {
        cell.is_finite() && (data.levels(at) == 0 || (0.0..=data.levels(at) as f64).contains(cell))
    };
    if cells.dim() != (data.rows(), data.width()) || !cells.indexed_iter().all(fits) {
        return Err(pyo3::exceptions::PyValueError::new_err(
            "knockoffs must be a finite matrix of the data's shape, with categories as the codes of their sorted labels",
        ));
    }
    Ok(Dataset::from_columns(
        (0..data.width())
            .map(|at| (cells.column(at).to_vec(), data.levels(at) + usize::from(data.levels(at) > 0))),
    ))
}

/// See `knockoffs` in `select/_knockoffs.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyKnockoffOptions<'py> {
    fdr: f64,
    generator: PyGeneratorOptions<'py>,
    fitted: Option<PyRef<'py, Generator>>,
    given: Vec<PyReadonlyArray2<'py, f64>>,
    statistic: String,
    dropout: f64,
    tune: bool,
    draws: usize,
    aggregate: String,
    covariates: Vec<usize>,
    screen: Option<usize>,
    weights: Option<Vec<f64>>,
}

#[pyfunction]
pub(crate) fn knockoffs(
    py: Python<'_>,
    training: PyTraining<'_>,
    options: PyKnockoffOptions<'_>,
    run: PyRun,
) -> PyResult<Crossing<apportion::Selection>> {
    // Knockoffs that were made beforehand are of the columns as they are.
    let (data, target, notes) = if options.given.is_empty() && options.fitted.is_none() {
        training.read_for_selection()?
    } else {
        training.read().map(|(data, target)| (data, target, Vec::new()))?
    };
    let data = match &options.weights {
        Some(weights) => data.with_weights(weights).or_raise()?,
        None => data,
    };
    let PyKnockoffOptions { fdr, dropout, tune, draws, covariates, screen, .. } = &options;
    let statistic =
        StatisticOptions { kind: options.statistic.parse().or_raise()?, dropout: *dropout, tune: *tune };
    let given = options.given.iter().map(|cells| coded_like(&data, cells)).collect::<PyResult<Vec<_>>>()?;
    let fdr = *fdr;
    let draws = *draws;
    let covariates = covariates.clone();
    let screen = *screen;
    let fitted = options.fitted.as_ref().map(|fitted| fitted.0.clone());
    let options = KnockoffOptions {
        fdr,
        statistic,
        draws,
        covariates,
        screen,
        fitted,
        aggregate: options.aggregate.parse().or_raise()?,
        generator: options.generator.parse()?,
    };
    let selection = run.detached(py, |run| select::knockoffs(&data, &target, &given, &options, run))?;
    Ok(Crossing(selection.with_first_notes(notes)))
}

#[pyfunction]
pub(crate) fn diagnose(
    py: Python<'_>,
    rows: PyTable<'_>,
    copies: PyReadonlyArray2<'_, f64>,
    run: PyRun,
) -> PyResult<(f64, bool, f64, f64)> {
    let data = Dataset::new(&rows.table()?).or_raise()?;
    let copies = coded_like(&data, &copies)?;
    run.detached(py, |run| select::diagnose(&data, &copies, run))
        .map(|quality| (quality.swap_auc, quality.is_told_apart, quality.maac, quality.kmmd_p_value))
}

#[pyfunction]
pub(crate) fn knockoff_threshold(statistics: Vec<f64>, fdr: f64) -> f64 {
    select::filter::threshold(&statistics, fdr)
}

#[pyfunction]
pub(crate) fn spacing(
    py: Python<'_>,
    correlation: PyReadonlyArray2<'_, f64>,
    method: &str,
    run: PyRun,
) -> PyResult<Vec<f64>> {
    let correlation = correlation.as_array().to_owned();
    run.detached(py, |run| run.alone(1, |meter| select::spacing(&correlation, method.parse()?, meter)))
}

#[pyfunction]
pub(crate) fn masks<'py>(
    rows: PyReadonlyArray2<'py, f64>,
    training: PyReadonlyArray2<'py, f64>,
    categorical: Vec<bool>,
    method: &str,
    quantile: f64,
) -> PyResult<Matrix<'py>> {
    Ok(significance::masks(
        rows.as_array(),
        training.as_array(),
        &categorical,
        method.parse().or_raise()?,
        quantile,
    )
    .or_raise()?
    .into_pyarray(rows.py()))
}

#[derive(FromPyObject)]
pub(crate) enum PyScore {
    /// Its name, the truths, its quantile, and whether a callback's outputs are "probabilities", "margins" or "numbers".
    Named(String, Vec<f64>, f64, String),
    Function(Py<PyAny>),
}

/// The observed rows and their masks each come with their first position in the model's own table, unless they are invented.
/// Beside the effects comes a warning, if the model has no skill.
#[pyfunction]
pub(crate) fn feature_effects<'py>(
    model: PyModel<'py>,
    rows: [(PyReadonlyArray2<'py, f64>, Option<usize>); 2],
    players: PyPlayers,
    score: PyScore,
    add_in: bool,
    run: PyRun,
) -> PyResult<(Matrix<'py>, Option<String>)> {
    let native = if let PyModel::Native(forest, _) = &model {
        Some(significance::scoring_link(forest.0.outputs()))
    } else {
        None
    };
    let py = rows[0].0.py();
    let placed = rows.each_ref().map(|(cells, first)| PlacedRows {
        cells: cells.as_array(),
        place: first.map_or(Place::Invented, Place::From),
    });
    let players = players.parse()?;
    let model = model.model(players.columns())?;
    let scorer = |outputs: &Array2<f64>| -> Result<Vec<f64>> {
        match &score {
            PyScore::Named(name, truths, quantile, meaning) => name.parse::<Score>()?.of(
                outputs,
                truths,
                native.unwrap_or(match meaning.as_str() {
                    "probabilities" => Link::Probability,
                    "margins" => significance::link_of_margins(outputs.ncols()),
                    _ => Link::Identity,
                }),
                *quantile,
            ),
            PyScore::Function(function) => calling(|py| {
                Ok(function
                    .bind(py)
                    .call1((outputs.to_pyarray(py),))?
                    .extract::<PyReadonlyArray1<'_, f64>>()?
                    .as_array()
                    .to_vec())
            }),
        }
    };
    let (effects, warning) = run.detached(py, |run| {
        let effects = significance::placed_effects(&*model, placed, &players, &scorer, add_in, run)?;
        let run = &run.stage(1.0, 1.0);
        let [rows, _] = placed;
        let mixes = Vec::from_iter((0..rows.cells.nrows()).map(|row| Mix { row, donor: row, coalition: 0 }));
        let observed =
            model.checked_mixed(&Mixture { rows, donors: rows, known: &[&[]], mixes: &mixes }, None, run)?;
        Ok((effects, significance::lack_of_skill(&observed, &scorer, run)?))
    })?;
    Ok((effects.into_pyarray(py), warning))
}

#[pyfunction]
pub(crate) fn shared_rows(
    rows: PyReadonlyArray2<'_, f64>,
    reference: PyReadonlyArray2<'_, f64>,
) -> Option<String> {
    significance::shared_rows(rows.as_array(), reference.as_array())
}

/// See `significance` in `select/_significance.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PyTestOptions {
    alpha: f64,
    margin: f64,
    drop_ties: bool,
    randomised: bool,
    correction: String,
    units: Option<Vec<i64>>,
    warnings: Vec<String>,
}

#[pyfunction]
pub(crate) fn sign_tests(
    py: Python<'_>,
    effects: PyReadonlyArray2<'_, f64>,
    names: Vec<String>,
    options: PyTestOptions,
    run: PyRun,
) -> PyResult<Crossing<apportion::Selection>> {
    let PyTestOptions { alpha, margin, drop_ties, randomised, correction, units, warnings } = options;
    let effects = effects.as_array().to_owned();
    let options = TestOptions {
        alpha,
        margin,
        drop_ties,
        randomised,
        correction: correction.parse().or_raise()?,
        units,
    };
    let selection = run.detached(py, |run| significance::test(&effects, names, &options, run))?;
    Ok(Crossing(apportion::Selection { warnings, ..selection }))
}

#[pyfunction]
pub(crate) fn sign_test_power(rows: usize, chance: f64, alpha: f64) -> f64 {
    significance::power(rows, chance, alpha)
}

#[pyfunction]
pub(crate) fn sign_test_size(py: Python<'_>, chance: f64, power: f64, alpha: f64) -> Option<usize> {
    py.detach(|| significance::sample_size(chance, power, alpha))
}
