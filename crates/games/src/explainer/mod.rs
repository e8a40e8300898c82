mod call;
mod effort;
mod prepared;
mod route;

use std::sync::Arc;

use apportion_core::{Interactions, Result, Run, memory, refuse};
use apportion_numeric::distributions::ln_binomial;
use ndarray::{ArrayView2, s};

use self::call::{Call, Entrant};
use self::prepared::Prepared;
use crate::control::Derivatives;
use crate::sampler::Sample;
use crate::{Coalitions, EncodedBackground, Model, ModelOptions, Place, PlacedRows, Rule};

/// Explains any model. A row's values do not depend on the rows that are explained with it.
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
        let roster = Arc::<[usize]>::from_iter(0..players);
        let group = Vec::from_iter((0..rows.count()).map(|row| Entrant { row, roster: roster.clone() }));
        let call = Call::new(&*self.model, &self.prepared, rows, false, run)?;
        let worths = call.with_game(&group, None, run, |game| game.evaluate(&sample, run))?;
        Ok((&worths.slice(s![2.., ..]) - &worths.row(1)).pow2().mean().unwrap_or(0.0))
    }

    /// The explained rows stand after the background's.
    fn placed<'a>(&self, cells: ArrayView2<'a, f64>) -> Result<PlacedRows<'a>> {
        let width = self.prepared.background.rows.ncols();
        if cells.ncols() != width {
            refuse!(Input, "the background has {width} columns but the rows have {}", cells.ncols());
        }
        Ok(PlacedRows { cells, place: Place::From(self.prepared.given_rows) })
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
        let players = prepared.options.players.count();
        let shape = [count, players, if pairs { players + 2 } else { 2 }, prepared.base.len()];
        memory::ensure_fits(&shape, 8, "the values", "explain fewer rows at a time")?;
        Call::new(&*self.model, prepared, rows, pairs, run)?.explain(names, derivatives, run)
    }
}
