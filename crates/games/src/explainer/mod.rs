mod prepared;

use std::sync::Arc;

use apportion_core::{Explanation, Interactions, Result, Run, memory, refuse};
use apportion_numeric::distributions::ln_binomial;
use ndarray::{Array2, Array3, Array4, ArrayView2, Axis, aview1, s};

use self::prepared::{Effort, Prepared, Remover, batch_rows, predict};
use crate::batch_check::BatchCheck;
use crate::control::{Derivatives, Known, WithSums, correct};
use crate::estimate::refined;
use crate::removal::{ImputedGame, RegressedGame};
use crate::sampler::Sample;
use crate::{
    Coalitions, EncodedBackground, Estimate, EstimateOptions, Estimator, Game, Model, ModelOptions, Place,
    PlacedRows, Rule, estimate,
};

/// Rows are explained in groups whose worths are at most this many numbers.
const GROUP_WORTHS: usize = 1 << 23;

/// Explains any model. All rows of a call share one sample of coalitions.
pub struct ModelExplainer {
    model: Arc<dyn Model>,
    prepared: Arc<Prepared>,
}

impl ModelExplainer {
    /// Fits the removal rule.
    ///
    /// # Errors
    /// The options do not suit the background, or the model fails.
    pub fn new(
        model: Arc<dyn Model>,
        background: EncodedBackground,
        options: ModelOptions,
        run: &Run,
    ) -> Result<Self> {
        Ok(Self { prepared: Prepared::new(&model, background, options, run)?.into(), model })
    }

    /// The same explainer, without fitting it again, for the same model behind another door. A model that takes rows by
    /// position needs one for each table that it explains.
    #[must_use]
    pub fn calling(&self, model: Arc<dyn Model>) -> Self {
        Self { model, prepared: self.prepared.clone() }
    }

    /// The removal rule in use.
    pub fn removal(&self) -> Rule {
        self.prepared.options.removal
    }

    /// Each output's mean over the background.
    pub fn expected_value(&self) -> &[f64] {
        &self.prepared.base
    }

    /// MSE_v: the mean squared gap between a row's output and its coalitions' worths, over at most `coalitions`.
    /// On rows that are not in the background, the lowest marks the best estimate of the conditional game.
    ///
    /// # Errors
    /// The rows do not fit, or the model fails.
    pub fn mse_v(&self, rows: ArrayView2<'_, f64>, coalitions: usize, run: &Run) -> Result<f64> {
        self.mse_v_of(self.placed(rows.view())?, coalitions, run)
    }

    fn mse_v_of(&self, rows: PlacedRows<'_>, coalitions: usize, run: &Run) -> Result<f64> {
        let players = self.prepared.options.players.count();
        let alike =
            |size| (ln_binomial(players as u64, size as u64) - players as f64 * std::f64::consts::LN_2).exp();
        let sample: Coalitions = Sample::new(players, alike, (coalitions, 0), false, run).coalitions;
        if sample.count() == 2 || rows.count() == 0 {
            return Ok(0.0);
        }
        let worths =
            self.with_game(rows, None, &BatchCheck::default(), run, |game| game.evaluate(&sample, run))?;
        Ok((&worths.slice(s![2.., ..]) - &worths.row(1)).pow2().mean().unwrap_or(0.0))
    }

    /// The explained rows stand after the background's.
    fn placed<'a>(&self, cells: ArrayView2<'a, f64>) -> Result<PlacedRows<'a>> {
        let (background_rows, width) = self.prepared.background.rows.dim();
        if cells.ncols() != width {
            refuse!(Input, "the background has {width} columns but the rows have {}", cells.ncols());
        }
        Ok(PlacedRows { cells, place: Place::From(background_rows) })
    }

    /// With `derivatives`, each row's series are followed by those of its expansion.
    fn with_game<R>(
        &self,
        rows: PlacedRows<'_>,
        derivatives: Option<&[Derivatives]>,
        batch_check: &BatchCheck,
        run: &Run,
        play: impl FnOnce(&mut dyn Game) -> Result<R>,
    ) -> Result<R> {
        let Prepared { background, options, remover, base, .. } = &*self.prepared;
        let outputs = base.len();
        let predictions = predict(&*self.model, rows, options, &run.stage(0.0, 0.0))?;
        if predictions.ncols() != outputs {
            refuse!(
                Input,
                "the model gave {} outputs for these rows, but {outputs} for the background",
                predictions.ncols()
            );
        }
        let per_row = outputs << usize::from(derivatives.is_some());
        let mut ends = Array2::zeros((2, rows.count() * per_row));
        for ((row, output), &prediction) in predictions.indexed_iter() {
            ends[(0, row * per_row + output)] = base[output];
            ends[(1, row * per_row + output)] = prediction;
        }
        for (row, derivatives) in derivatives.into_iter().flatten().enumerate() {
            let mean = aview1(&background.weights)
                .dot(&derivatives.expansion(rows.cells.row(row), background.rows.view()));
            ends.slice_mut(s![0, row * per_row + outputs..(row + 1) * per_row]).assign(&mean);
        }
        let expand = |row: usize, filled: ArrayView2<'_, f64>| {
            derivatives.map(|all| all[row].expansion(rows.cells.row(row), filled)).unwrap_or_default()
        };
        let players = &options.players;
        match remover {
            Remover::Regressed(regressions) => {
                play(&mut RegressedGame { regressions, background, players, rows: rows.cells.view(), ends })
            }
            Remover::Imputed(imputer) => play(&mut ImputedGame {
                model: &*self.model,
                background,
                imputer,
                players,
                rows,
                drawn: (0, vec![0.0; ends.ncols()]),
                ends,
                outputs,
                companion: derivatives.map(|_| &expand as _),
                batch_rows: batch_rows(options),
                batch_check,
                rng: run.rng("fill", 0),
            }),
        }
    }

    fn estimate_group(
        &self,
        rows: PlacedRows<'_>,
        given: Option<&[Derivatives]>,
        options: &EstimateOptions,
        batch_check: &BatchCheck,
        run: &Run,
    ) -> Result<Estimate> {
        let Prepared { background, base, known, options: ModelOptions { players, .. }, .. } = &*self.prepared;
        let Some(known) = known else {
            return self.with_game(rows, None, batch_check, run, |game| estimate(game, options, run));
        };
        let second = matches!(known, Known::Marginal(..));
        let derive = |row: usize| {
            let mut derivatives = given.map_or_else(
                || Derivatives::measured(&*self.model, background, rows.slice(row..row + 1), second, run),
                |given| Ok(given[row].clone()),
            )?;
            derivatives.check(base.len(), background.width())?;
            derivatives.hessian.take_if(|_| !second);
            Ok(derivatives)
        };
        let derivatives = (0..rows.count()).map(derive).collect::<Result<Vec<_>>>()?;
        let exact: Vec<_> = derivatives
            .iter()
            .zip(rows.cells.rows())
            .map(|(derivatives, row)| known.values(derivatives, row, players))
            .collect();
        self.with_game(rows, Some(&derivatives), batch_check, run, |game| {
            refined(&mut WithSums(game, base.len()), options, &|estimate| correct(estimate, &exact), run)
        })
    }

    /// Each player's credit for each row. `names` are the columns'; `derivatives` are for ControlSHAP, which
    /// otherwise measures them. With `pairs`, the interactions are filled in too.
    ///
    /// # Errors
    /// The rows do not fit, the budget is too small, or the model fails.
    pub fn explain(
        &self,
        rows: ArrayView2<'_, f64>,
        names: &[String],
        derivatives: Option<&[Derivatives]>,
        pairs: bool,
        run: &Run,
    ) -> Result<Interactions> {
        let prepared = &*self.prepared;
        let rows = self.placed(rows.view())?;
        let count = rows.count();
        if names.len() != prepared.background.width()
            || derivatives.is_some_and(|given| given.len() != count)
            || (pairs && prepared.known.is_some())
        {
            refuse!(
                Input,
                "there must be a name per column and derivatives per row; ControlSHAP gives no interactions"
            );
        }
        let options = EstimateOptions { pairs, ..prepared.options.estimate.clone() };
        let players = prepared.options.players.count();
        let outputs = prepared.base.len();
        let sides = if pairs { players } else { 0 };
        memory::ensure_fits(
            &[count, players, sides + 2, outputs],
            8,
            "the values",
            "explain fewer rows at a time",
        )?;
        let mut values = Array3::zeros((count, players, outputs));
        let mut stderr = values.clone();
        let mut matrices = Array4::zeros((count, sides, sides, outputs));
        let mut predictions = Array2::zeros((count, outputs));
        let budget = options.budget_for(players);
        let mut effort =
            Effort { estimator: options.resolve(players, budget), evaluations: 0, converged: true };
        let batch_check = BatchCheck::default();
        // With a tolerance each row stops by itself, so that its values never depend on its neighbours.
        let group = (GROUP_WORTHS / budget.min(1 << players.min(40)).max(1) / outputs)
            .clamp(1, if options.tolerance.is_some() { 1 } else { usize::MAX });
        for first in (0..count).step_by(group) {
            let span = first..count.min(first + group);
            let stage = run.stage(first as f64 / count as f64, span.end as f64 / count as f64);
            let given = derivatives.map(|given| &given[span.clone()]);
            let estimate =
                self.estimate_group(rows.slice(span.clone()), given, &options, &batch_check, &stage)?;
            for (series, (row, output)) in
                span.flat_map(|row| (0..outputs).map(move |output| (row, output))).enumerate()
            {
                values.slice_mut(s![row, .., output]).assign(&estimate.values.column(series));
                stderr.slice_mut(s![row, .., output]).assign(&estimate.stderr.column(series));
                predictions[(row, output)] = estimate.ends[(1, series)];
                if let Some(cells) = estimate.pairs.as_ref().map(|pairs| pairs.slice(s![.., .., series])) {
                    let mut matrix = matrices.slice_mut(s![row, .., .., output]);
                    matrix.assign(&cells);
                    matrix.diag_mut().assign(&(&estimate.values.column(series) - &cells.sum_axis(Axis(1))));
                }
            }
            if first == 0 || estimate.estimator != Estimator::Exact {
                effort.estimator = estimate.estimator;
            }
            effort.evaluations = effort.evaluations.max(estimate.evaluations);
            effort.converged &= estimate.converged;
        }
        let mut method = prepared.describe(effort, pairs);
        let stderr = (!method.exact).then_some(stderr);
        if let Some(note) = batch_check.note() {
            method.exact = false;
            method.notes.push(note);
        }
        let explanation = Explanation {
            values: values.into(),
            stderr,
            base_values: Array2::from_shape_fn(predictions.dim(), |(_, output)| prepared.base[output]),
            predictions,
            feature_names: prepared.options.players.names(names),
            output_names: (outputs > 1).then(|| (0..outputs).map(|output| output.to_string()).collect()),
            method,
        };
        Ok(Interactions { values: matrices.into(), explanation })
    }
}
