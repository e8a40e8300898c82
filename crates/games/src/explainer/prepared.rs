//! The part of an explainer that is fitted to the background, and so serves every call.

use std::sync::Arc;

use apportion_core::{Method, Result, Run, first_largest, refuse};
use ndarray::{Array2, Axis, aview1};
use rand::seq::SliceRandom;

use super::ModelExplainer;
use super::effort::Effort;
use crate::by_donor::Donors;
use crate::control::{EXACT_MAPS, Known};
use crate::removal::{Imputer, Normal, Regressions};
use crate::{EncodedBackground, Estimator, Mix, Mixture, Model, ModelOptions, PlacedRows, Rule};

pub(super) enum Remover {
    Imputed(Imputer),
    Regressed(Regressions),
}

pub(super) struct Prepared {
    pub background: EncodedBackground,
    pub options: ModelOptions,
    pub remover: Remover,
    pub known: Option<Known>,
    pub base: Vec<f64>,
    pub donors: Donors,
    /// How many rows the background had, with those of no weight.
    pub given_rows: usize,
}

fn check(background: &EncodedBackground, options: &ModelOptions) -> Result<()> {
    if options.players.columns() != background.width() || options.draws.is_some_and(|draws| draws < 2) {
        refuse!(
            Input,
            "the players must own the background's {} columns, and draws must be at least 2",
            background.width()
        );
    }
    options.estimate.check(options.players.count())?;
    let is_learnt = options.removal != Rule::Interventional;
    if (is_learnt || options.control) && background.rows.ncols() == 0 {
        refuse!(
            Input,
            "conditional rules and ControlSHAP compute on the background's cells, but only its size was given"
        );
    }
    if is_learnt
        && (background.rows.nrows() < 5
            || background.weights.iter().any(|&weight| weight != background.weights[0]))
    {
        refuse!(
            Input,
            "removal \"{}\" learns from the background, so it needs at least five rows, without weights",
            options.removal
        );
    }
    Ok(())
}

impl Remover {
    /// `outputs` are the background's.
    fn new(
        background: &EncodedBackground,
        outputs: Array2<f64>,
        options: &ModelOptions,
        run: &Run,
    ) -> Result<Self> {
        Ok(match options.removal {
            Rule::Interventional => Self::Imputed(options.draws.map_or(Imputer::Whole, Imputer::Drawn)),
            Rule::Gaussian | Rule::Copula if background.categorical.contains(&true) => refuse!(
                Input,
                "removal \"{}\" needs numeric columns, but there are categories; use \"empirical\" or \"separate\"",
                options.removal
            ),
            Rule::Gaussian | Rule::Copula => {
                let normal = Normal::new(background.rows.view(), options.removal == Rule::Copula)?;
                Self::Imputed(Imputer::Normal(Box::new(normal), options.draws.unwrap_or(64)))
            }
            Rule::Empirical => {
                let count = options.draws.unwrap_or((background.rows.nrows() / 20).clamp(3, 100));
                Self::Imputed(Imputer::nearest(count, background))
            }
            rule => Self::Regressed(Regressions::new(
                rule,
                options.regressor.clone(),
                (background, outputs),
                &options.players,
                run,
            )?),
        })
    }
}

impl Prepared {
    pub fn new(
        model: &Arc<dyn Model>,
        background: EncodedBackground,
        mut options: ModelOptions,
        run: &Run,
    ) -> Result<Self> {
        check(&background, &options)?;
        let given_rows = background.rows.nrows();
        let background = background.weighted();
        if options.removal == Rule::Conditional {
            options.removal = best_rule(model, &background, &options, run)?;
        }
        let outputs = predict(&**model, background.placed(), &options, run)?;
        let base = aview1(&background.weights).dot(&outputs).to_vec();
        let donors = Donors::new(outputs.clone(), &background.weights);
        let remover = Remover::new(&background, outputs, &options, run)?;
        let is_linear = !matches!(options.estimate.estimator, Estimator::Adaptive | Estimator::OddShap)
            && options.estimate.value.is_efficient()
            && options.estimate.unions.is_none();
        let known = match (&remover, options.removal) {
            _ if !options.control => None,
            (_, Rule::Interventional) if is_linear && background.rows.iter().all(|cell| cell.is_finite()) => {
                Some(Known::marginal(&background))
            }
            (Remover::Imputed(Imputer::Normal(normal, _)), Rule::Gaussian) if is_linear => {
                Some(Known::gaussian(normal, &options.players, run)?)
            }
            _ => refuse!(
                Input,
                "ControlSHAP needs Shapley values, no missing cells, removal \"interventional\" or \"gaussian\", and an estimator that chooses no terms"
            ),
        };
        if options.control && options.estimate.estimator == Estimator::Auto {
            options.estimate.estimator = Estimator::LeverageShap;
        }
        Ok(Self { background, options, remover, known, base, donors, given_rows })
    }

    pub fn describe(&self, effort: &Effort, pairs: bool) -> Method {
        let options = &self.options;
        let is_fitted = options.removal != Rule::Interventional;
        let notes = [
            (pairs && !effort.is_listed(), "pairs are the Faith-Shapley index of order two".into()),
            (
                !is_fitted && options.draws.is_some(),
                format!("each coalition draws {} background rows", options.draws.unwrap_or(0)),
            ),
            (is_fitted, "the errors do not cover how well the removal rule fits the data".into()),
            (options.control, effort.control_note()),
            (
                matches!(self.known, Some(Known::Gaussian(..))) && options.players.count() > EXACT_MAPS,
                "its maps are sampled, which adds a small bias".into(),
            ),
        ];
        let notes = notes.into_iter().filter_map(|(applies, note)| applies.then_some(note));
        Method {
            value: options.estimate.value_name(),
            removal: options.removal.to_string(),
            output: "raw".into(),
            unit: "model's output".into(),
            exact: effort.is_listed() && matches!(self.remover, Remover::Imputed(Imputer::Whole)),
            additive: options.estimate.value.is_efficient() && effort.adds_up(),
            background_rows: Some(self.given_rows),
            notes: effort.estimator_notes().chain(notes).chain(effort.tolerance_note()).collect(),
        }
    }
}

/// The conditional rule that best predicts some held-out background rows.
fn best_rule(
    model: &Arc<dyn Model>,
    background: &EncodedBackground,
    options: &ModelOptions,
    run: &Run,
) -> Result<Rule> {
    let mut order: Vec<usize> = (0..background.rows.nrows()).collect();
    order.shuffle(&mut run.rng("best rule", 0));
    let (held, kept) = order.split_at((order.len() / 5).min(order.len() - 5).min(100));
    if held.is_empty() {
        refuse!(Input, "the background is too small to compare removal rules on; name one");
    }
    let held = background.select(held)?;
    let is_numeric =
        !background.categorical.contains(&true) && background.rows.iter().all(|cell| cell.is_finite());
    let rules =
        &[Rule::Separate, Rule::Empirical, Rule::Gaussian, Rule::Copula][..if is_numeric { 4 } else { 2 }];
    let merit = |&removal: &Rule| {
        let options = ModelOptions { removal, control: false, ..options.clone() };
        let explainer = ModelExplainer::new(model.clone(), background.select(kept)?, options, run)?;
        explainer.mse_v_of(held.placed(), 62, run).map(|error| -error)
    };
    Ok(rules[first_largest(&rules.iter().map(merit).collect::<Result<Vec<_>>>()?)])
}

pub(super) fn batch_rows(model: &dyn Model, options: &ModelOptions) -> usize {
    options.batch_rows.unwrap_or_else(|| model.batch_rows(options.players.columns())).max(1)
}

/// The model's outputs for rows as they are.
pub(super) fn predict(
    model: &dyn Model,
    rows: PlacedRows<'_>,
    options: &ModelOptions,
    run: &Run,
) -> Result<Array2<f64>> {
    let mixes = Vec::from_iter((0..rows.count()).map(|row| Mix { row: 0, donor: row, coalition: 0 }));
    let mut all: Option<Array2<f64>> = None;
    for mixes in mixes.chunks(batch_rows(model, options)) {
        let mixture = Mixture { rows, donors: rows, known: &[&[]], mixes };
        let outputs = model.checked_mixed(&mixture, all.as_ref().map(Array2::ncols), run)?;
        all.get_or_insert_with(|| Array2::zeros((0, outputs.ncols())))
            .append(Axis(0), outputs.view())
            .expect("equal outputs");
    }
    Ok(all.unwrap_or_default())
}
