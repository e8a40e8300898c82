//! Games whose worths are regressions of the model's output on the known features.

use std::sync::Arc;

use apportion_core::{Meter, Players, Result, Run, refuse};
use apportion_learn::Dataset;
use apportion_numeric::distributions::ln_binomial;
use ndarray::{Array2, ArrayView2};
use rand::RngExt;
use rand::seq::index;

use super::{Fitted, Regressor, Rule};
use crate::{Coalitions, EncodedBackground, Game};

/// How many rows with gaps a surrogate learns from.
const AUGMENTED_ROWS: usize = 50_000;

pub(crate) struct Regressions {
    rule: Rule,
    regressor: Arc<dyn Regressor>,
    /// The background's outputs.
    targets: Array2<f64>,
    /// Per categorical column, its values in the background, ascending.
    categories: Vec<Vec<f64>>,
    /// One list for all coalitions, or one per size from 1; in each, a model per output.
    surrogates: Vec<Vec<Box<dyn Fitted>>>,
}

impl Regressions {
    /// Whether another seed would give other worths.
    pub fn are_seeded(&self) -> bool {
        self.regressor.is_seeded() || !matches!(self.rule, Rule::Separate | Rule::SurrogateDirect)
    }

    pub fn new(
        rule: Rule,
        regressor: Arc<dyn Regressor>,
        (background, targets): (&EncodedBackground, Array2<f64>),
        players: &Players,
        run: &Run,
    ) -> Result<Self> {
        let distinct = |(column, &is_categorical): (usize, &bool)| {
            let mut values: Vec<f64> = background
                .rows
                .column(column)
                .iter()
                .copied()
                .filter(|cell| is_categorical && !cell.is_nan())
                .collect();
            values.sort_by(f64::total_cmp);
            values.dedup();
            values
        };
        let count = players.count();
        let rows = background.rows.nrows();
        let mut fitted = Self {
            rule,
            regressor,
            targets,
            categories: background.categorical.iter().enumerate().map(distinct).collect(),
            surrogates: Vec::new(),
        };
        let sizes: Vec<Option<usize>> = match rule {
            Rule::Separate => Vec::new(),
            Rule::SurrogatePerSize => (1..count).map(Some).collect(),
            _ => vec![None; usize::from(count > 1)],
        };
        let fit = |size: &Option<usize>, meter: &Meter<'_>| {
            let rng = &mut run.rng("surrogate", size.unwrap_or(0));
            let mut masks = Coalitions::new(count);
            let mut picks = Vec::new();
            let kinds = size.map_or(2_f64.powi(count.min(60) as i32) - 2.0, |size| {
                ln_binomial(count as u64, size as u64).exp().round()
            });
            for at in 0..if rule == Rule::SurrogateDirect {
                rows
            } else {
                (kinds * rows as f64).min(AUGMENTED_ROWS as f64) as usize
            } {
                // Sizes are drawn alike, since Shapley values weigh them alike.
                let size = if rule == Rule::SurrogateDirect {
                    count
                } else {
                    size.unwrap_or_else(|| rng.random_range(1..count))
                };
                masks.push(index::sample(rng, count, size));
                picks.push(at % rows);
            }
            let data =
                fitted.with_gaps(background.rows.view(), players, picks.len(), |at| (picks[at], &masks, at));
            let each = fitted.targets.columns().into_iter().map(|targets| {
                let fit = if rule == Rule::SurrogateDirect { Regressor::fit } else { Regressor::fit_masked };
                fit(
                    &*fitted.regressor,
                    &data,
                    &picks.iter().map(|&row| targets[row]).collect::<Vec<_>>(),
                    &run.inside(meter, 0),
                )
            });
            each.collect::<Result<Vec<_>>>()
        };
        fitted.surrogates = fitted.threaded(run).map(sizes.iter(), 1 << 28, fit)?;
        Ok(fitted)
    }

    fn threaded(&self, run: &Run) -> Run {
        if self.regressor.is_parallel() { run.clone() } else { run.clone().with_threads(1) }
    }

    fn coded(&self, column: usize, cell: f64) -> f64 {
        match &self.categories[column][..] {
            [] if cell.is_finite() => cell,
            known => {
                known.binary_search_by(|value| value.total_cmp(&cell)).map_or(f64::NAN, |code| code as f64)
            }
        }
    }

    /// `count` rows, each a row of `rows` seen through a coalition, with a flag per absent player.
    fn with_gaps<'c>(
        &self,
        rows: ArrayView2<'_, f64>,
        players: &Players,
        count: usize,
        pick: impl Fn(usize) -> (usize, &'c Coalitions, usize),
    ) -> Dataset {
        let (gap, is_known) =
            (if self.rule == Rule::SurrogateZeros { 0.0 } else { f64::NAN }, |at, player| {
                pick(at).1.has(pick(at).2, player)
            });
        let cells = |column| {
            (0..count)
                .map(|at| {
                    if is_known(at, players.of(column)) {
                        self.coded(column, rows[(pick(at).0, column)])
                    } else {
                        gap
                    }
                })
                .collect()
        };
        let flags = (0..players.count())
            .filter(|_| self.rule != Rule::SurrogateDirect)
            .map(|player| ((0..count).map(|at| f64::from(!is_known(at, player))).collect(), 0));
        Dataset::from_columns(
            (0..rows.ncols()).map(|column| (cells(column), self.categories[column].len())).chain(flags),
        )
    }

    fn known_columns(&self, rows: ArrayView2<'_, f64>, known: &[usize]) -> Dataset {
        Dataset::from_columns(known.iter().map(|&column| {
            (
                rows.column(column).iter().map(|&cell| self.coded(column, cell)).collect(),
                self.categories[column].len(),
            )
        }))
    }
}

/// Its series are the rows' outputs, row by row. The two ends are never regressed, so the values add up.
pub(crate) struct RegressedGame<'a> {
    pub regressions: &'a Regressions,
    pub background: &'a EncodedBackground,
    pub players: &'a Players,
    pub rows: ArrayView2<'a, f64>,
    pub ends: Array2<f64>,
}

impl Game for RegressedGame<'_> {
    fn players(&self) -> usize {
        self.players.count()
    }

    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>> {
        let Self { regressions, background, players, rows, ref ends } = *self;
        let outputs = regressions.targets.ncols();
        let is_separate = regressions.rule == Rule::Separate;
        let mut worths = Array2::from_shape_fn((coalitions.count(), ends.ncols()), |(at, series)| {
            ends[(usize::from(coalitions.size(at) > 0), series)]
        });
        let mut inner: Vec<usize> = (0..coalitions.count())
            .filter(|&at| (1..players.count()).contains(&coalitions.size(at)))
            .collect();
        inner.sort_by_key(|&at| coalitions.size(at));
        let per_task = if is_separate { 1 } else { (20_000 / rows.nrows()).max(1) };
        let tasks: Vec<&[usize]> = inner
            .chunk_by(|&a, &b| coalitions.size(a) == coalitions.size(b))
            .flat_map(|alike| alike.chunks(per_task))
            .collect();
        let predict = |task: &&[usize], meter: &Meter<'_>| -> Result<Vec<Vec<f64>>> {
            let run = &run.inside(meter, 0);
            if is_separate {
                let known: Vec<usize> =
                    (0..rows.ncols()).filter(|&column| coalitions.has(task[0], players.of(column))).collect();
                let [training, asked] =
                    [background.rows.view(), rows.view()].map(|rows| regressions.known_columns(rows, &known));
                return regressions
                    .targets
                    .columns()
                    .into_iter()
                    .map(|targets| {
                        regressions.regressor.fit(&training, &targets.to_vec(), run)?.predict(&asked, run)
                    })
                    .collect();
            }
            let asked = regressions.with_gaps(rows, players, task.len() * rows.nrows(), |at| {
                (at % rows.nrows(), coalitions, task[at / rows.nrows()])
            });
            regressions.surrogates[(coalitions.size(task[0]) - 1).min(regressions.surrogates.len() - 1)]
                .iter()
                .map(|model| model.predict(&asked, run))
                .collect()
        };
        for (task, per_output) in
            tasks.iter().zip(regressions.threaded(run).map(tasks.iter(), 1 << 22, predict)?)
        {
            for (output, predictions) in per_output.into_iter().enumerate() {
                if predictions.len() != task.len() * rows.nrows() {
                    refuse!(
                        Input,
                        "the regressor gave {} predictions for {} rows",
                        predictions.len(),
                        task.len() * rows.nrows()
                    );
                }
                predictions.into_iter().enumerate().for_each(|(at, worth)| {
                    worths[(task[at / rows.nrows()], at % rows.nrows() * outputs + output)] = worth
                });
            }
        }
        Ok(worths)
    }
}
