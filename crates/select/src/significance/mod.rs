//! AICO: does knowing a feature improve a model's score on most held-out rows?

mod doubts;
mod masks;
mod sign_test;

use std::collections::BTreeMap;

use apportion_core::{Guarantee, Players, Result, Run, Selection, named_choice, refuse};
use apportion_forest::{Link, Outputs};
use apportion_games::{Mix, Mixture, Model, Place, PlacedRows};
use ndarray::{Array2, ArrayView2, Axis};
use rand::RngExt;

pub use self::doubts::{lack_of_skill, shared_rows};
pub use self::masks::{Mask, masks};
use self::sign_test::{critical, log_tails};
pub use self::sign_test::{power, sample_size};

named_choice! {
    /// The loss whose fall is a feature's effect.
    Score as "score" {
        /// The log loss for a classifier, else the squared error.
        #[default]
        Auto = "auto",
        /// The squared error.
        Squared = "squared",
        /// The absolute error.
        Absolute = "absolute",
        /// The pinball loss of a quantile.
        Pinball = "pinball",
        /// Minus the logarithm of the true class's probability.
        LogLoss = "log_loss",
    }
}

named_choice! {
    /// How testing many features is allowed for.
    Correction as "correction" {
        /// Not at all: alpha holds for each feature.
        #[default]
        None = "none",
        /// Alpha bounds the chance of any false selection.
        Bonferroni = "bonferroni",
        /// The same, with more power.
        Holm = "holm",
        /// Benjamini and Hochberg's false discovery rate, which has no proof for dependent tests.
        Bh = "bh",
        /// Benjamini and Yekutieli's, which has.
        By = "by",
    }
}

/// Takes a model's outputs, and gives a score per row, or per unit of several rows. Higher is better.
pub type Scorer<'a> = dyn Fn(&Array2<f64>) -> Result<Vec<f64>> + 'a;

/// How margins that have no probability behind them are scored: as if they were log-odds, so that a larger margin for the
/// true class is better.
pub fn link_of_margins(outputs: usize) -> Link {
    if outputs == 1 { Link::Logistic(1.0) } else { Link::Softmax(1.0) }
}

/// The link through which a forest's raw outputs are scored.
pub fn scoring_link(outputs: &Outputs) -> Link {
    if outputs.link == Link::Score && outputs.classes.is_some() {
        link_of_margins(outputs.base.len())
    } else {
        outputs.link
    }
}

impl Score {
    /// The scores against `truths` of outputs whose meaning is `link`. One probability is the positive class's.
    ///
    /// # Errors
    /// The score does not suit the outputs.
    pub fn of(self, outputs: &Array2<f64>, truths: &[f64], link: Link, quantile: f64) -> Result<Vec<f64>> {
        let is_classifier = matches!(link, Link::Logistic(_) | Link::Softmax(_) | Link::Probability);
        let score = if self != Self::Auto {
            self
        } else if is_classifier {
            Self::LogLoss
        } else {
            Self::Squared
        };
        let classes = outputs.ncols().max(2) as f64;
        let is_class = |&truth: &f64| truth.fract() == 0.0 && (0.0..classes).contains(&truth);
        if truths.len() != outputs.nrows() {
            refuse!(
                Input,
                "there are {} rows but {} targets; give one per row",
                outputs.nrows(),
                truths.len()
            );
        }
        if let Some(row) = truths.iter().position(|truth| !truth.is_finite()) {
            refuse!(
                Input,
                "the target is missing or infinite in row {row} (counting from 0); drop such rows"
            );
        }
        if (outputs.ncols() > 2 && score != Self::LogLoss)
            || (score == Self::LogLoss && !truths.iter().all(is_class))
        {
            refuse!(
                Input,
                "score \"{score}\" does not suit {} outputs and these targets; several classes need the log loss, and it needs classes as targets",
                outputs.ncols()
            );
        }
        let responses = link.responses(outputs.view());
        let loss = |(row, &truth): (usize, &f64)| {
            let error = truth - responses[(row, responses.ncols() - 1)];
            match (score, link) {
                (Self::LogLoss, Link::Logistic(_) | Link::Softmax(_)) => {
                    link.loss(&outputs.row(row).to_vec(), truth)
                }
                (Self::LogLoss, _) if outputs.ncols() == 1 => -(-error.abs().min(1.0 - 1e-16)).ln_1p(),
                (Self::LogLoss, _) => -outputs[(row, truth as usize)].max(1e-300).ln(),
                (Self::Absolute, _) => error.abs(),
                (Self::Pinball, _) => (quantile * error).max((quantile - 1.0) * error),
                _ => error * error,
            }
        };
        Ok(truths.iter().enumerate().map(|row| -loss(row)).collect())
    }
}

/// What is tested.
#[derive(Clone, Debug)]
pub struct TestOptions {
    /// The level.
    pub alpha: f64,
    /// The median effect that must be exceeded.
    pub margin: f64,
    /// Whether rows with no effect are left out, so that the claim is about the others.
    pub drop_ties: bool,
    /// Whether the boundary case is decided by a seeded draw, which makes the size exactly `alpha`.
    pub randomised: bool,
    /// How testing many features is allowed for.
    pub correction: Correction,
    /// Each row's unit, in a panel. A unit's effect is the mean of its rows'.
    pub units: Option<Vec<i64>>,
}

impl Default for TestOptions {
    fn default() -> Self {
        Self {
            alpha: 0.05,
            margin: 0.0,
            drop_ties: false,
            randomised: true,
            correction: Correction::None,
            units: None,
        }
    }
}

/// Rows, or units, by players: the rise in score from unmasking each. NaN where all its cells are missing.
/// With `add_in`, the other features stay masked; else they are as observed.
///
/// # Errors
/// The shapes differ, or the model or the score fails.
pub fn effects(
    model: &dyn Model,
    [rows, masks]: [ArrayView2<'_, f64>; 2],
    players: &Players,
    scorer: &Scorer<'_>,
    add_in: bool,
    run: &Run,
) -> Result<Array2<f64>> {
    let placed = |cells| PlacedRows { cells, place: Place::Invented };
    placed_effects(model, [placed(rows.view()), placed(masks.view())], players, scorer, add_in, run)
}

/// [`effects`] for a model that takes rows by position.
///
/// # Errors
/// As for [`effects`].
pub fn placed_effects(
    model: &dyn Model,
    [placed_rows, masks]: [PlacedRows<'_>; 2],
    players: &Players,
    scorer: &Scorer<'_>,
    add_in: bool,
    run: &Run,
) -> Result<Array2<f64>> {
    let rows = placed_rows.cells;
    if rows.dim() != masks.cells.dim() || rows.ncols() != players.columns() || rows.nrows() == 0 {
        refuse!(Input, "there must be at least one row, and a mask for each of its cells");
    }
    let mixes = Vec::from_iter((0..rows.nrows()).map(|row| Mix { row, donor: row, coalition: 0 }));
    // Without a player, every column is observed, or with `add_in` masked. With one, its columns are the other way.
    let score = |player: Option<usize>, done: f64| {
        let is_observed = |&column: &usize| (Some(players.of(column)) == player) == add_in;
        let known = Vec::from_iter((0..rows.ncols()).filter(is_observed));
        let mixture = Mixture { rows: placed_rows, donors: masks, known: &[&known], mixes: &mixes };
        run.stage(done, done).checkpoint()?;
        scorer(&model.checked_mixed(&mixture, None, &run.stage(done, done))?)
    };
    let sign = if add_in { 1.0 } else { -1.0 };
    let plain = score(None, 0.0)?;
    let mut effects = Array2::zeros((plain.len(), players.count()));
    for (player, mut player_effects) in effects.axis_iter_mut(Axis(1)).enumerate() {
        let members = players.members(player);
        let changed = score(Some(player), player as f64 / players.count() as f64)?;
        if changed.len() != plain.len() {
            refuse!(Input, "the score must give equally many numbers each time");
        }
        let is_missing = |row: usize| {
            plain.len() == rows.nrows() && members.iter().all(|&column| rows[(row, column)].is_nan())
        };
        player_effects.iter_mut().enumerate().for_each(|(row, effect)| {
            *effect = if is_missing(row) { f64::NAN } else { sign * (changed[row] - plain[row]) + 0.0 }
        });
    }
    Ok(effects)
}

const COLUMNS: [&str; 11] = [
    "p_values",
    "log_p_values",
    "p_lower",
    "p_upper",
    "effects",
    "mean_effects",
    "interval_low",
    "interval_high",
    "lower_bounds",
    "ties",
    "counts",
];

/// Tests each column of `effects` for a median above the margin.
///
/// # Errors
/// An option is out of range.
pub fn test(
    effects: &Array2<f64>,
    names: Vec<String>,
    options: &TestOptions,
    run: &Run,
) -> Result<Selection> {
    let TestOptions { alpha, margin, correction, .. } = *options;
    let is_valid = alpha > 0.0 && alpha < 1.0 && margin.is_finite();
    if !is_valid || options.units.as_ref().is_some_and(|units| units.len() != effects.nrows()) {
        refuse!(
            Input,
            "alpha must lie between 0 and 1, the margin must be finite, and units must have one entry per row"
        );
    }
    let one = |player: usize, _: &apportion_core::Meter<'_>| {
        let known =
            effects.column(player).into_iter().copied().enumerate().filter(|effect| !effect.1.is_nan());
        let mut unit_effects: Vec<f64> = match &options.units {
            None => known.map(|effect| effect.1).collect(),
            Some(units) => {
                let mut by_unit = BTreeMap::<i64, Vec<f64>>::new();
                known.for_each(|(row, effect)| by_unit.entry(units[row]).or_default().push(effect));
                by_unit.values().map(|effects| apportion_core::mean_and_spread(effects).0).collect()
            }
        };
        let ties = unit_effects.iter().filter(|&&effect| effect == margin).count();
        let mean = apportion_core::mean_and_spread(&unit_effects).0;
        unit_effects.retain(|&effect| !options.drop_ties || effect != margin);
        unit_effects.sort_by(f64::total_cmp);
        // One draw serves the decision, the p-value and the bound, so they agree.
        let count = unit_effects.len();
        let luck = if options.randomised && !unit_effects.is_empty() {
            run.rng("sign test", player).random()
        } else {
            1.0
        };
        let tails = log_tails(count, 0.5);
        let above = unit_effects.iter().filter(|&&effect| effect > margin).count();
        let log_p = tails[above] + (luck + (1.0 - luck) * (tails[above + 1] - tails[above]).exp()).ln();
        let ranked = |rank: usize| {
            if rank == 0 {
                f64::NEG_INFINITY
            } else {
                unit_effects.get(rank - 1).copied().unwrap_or(f64::INFINITY)
            }
        };
        let (border, chance) = critical(&tails, alpha);
        let outer = critical(&tails, alpha / 2.0).0;
        let median =
            if count == 0 { 0.0 } else { unit_effects[(count - 1) / 2].midpoint(unit_effects[count / 2]) };
        let bound = ranked(count - border + usize::from(luck <= chance));
        Ok([
            log_p.exp(),
            log_p,
            tails[above + 1].exp(),
            tails[above].exp(),
            median,
            mean,
            ranked(count - outer),
            ranked(outer + 1),
            bound,
            ties as f64,
            count as f64,
        ])
    };
    let per_player = run.map(0..effects.ncols(), 150 * effects.nrows() as u64, one)?;
    let column = |at: usize| per_player.iter().map(|figures| figures[at]).collect::<Vec<f64>>();
    let (guarantee, claim) = match correction {
        Correction::None => (
            Guarantee::Exact,
            format!(
                "a feature that helps on at most half of the rows is selected with chance at most {alpha}"
            ),
        ),
        Correction::Bonferroni | Correction::Holm => {
            (Guarantee::Exact, format!("the chance of any false selection is at most {alpha}"))
        }
        Correction::By => (Guarantee::Exact, format!("the false discovery rate is at most {alpha}")),
        Correction::Bh => (
            Guarantee::Approximate,
            format!("the false discovery rate of {alpha} has no proof for dependent tests"),
        ),
    };
    let reason = format!(
        "{claim}, if the rows are independent and were not used in training; the claim is about this model and mask, not the data"
    );
    let rows = if options.units.is_some() { "units" } else { "rows" };
    let counted = if options.drop_ties { format!("{rows} that it changes") } else { rows.into() };
    let by = if margin == 0.0 { String::new() } else { format!(" by more than {margin}") };
    let null = format!(
        "the null hypothesis for each feature is that masking it worsens the model's score{by} on at most half of the {counted}"
    );
    let mut selection = Selection::new(
        "a sign test of each feature's effect on the score",
        names,
        rejected(&column(0), alpha, correction),
        column(4),
        (guarantee, reason),
    );
    selection.columns = COLUMNS.iter().enumerate().map(|(at, name)| ((*name).into(), column(at))).collect();
    let named = |is: &dyn Fn(usize) -> bool| {
        (0..per_player.len())
            .filter(|&at| is(at))
            .map(|at| selection.feature_names[at].clone())
            .collect::<Vec<_>>()
    };
    let tied = named(&|at| {
        !options.drop_ties
            && 2.0 * per_player[at][9] >= per_player[at][10]
            && per_player[at][9] < per_player[at][10]
    });
    let harmful = named(&|at| selection.selected.contains(&at) && per_player[at][5] < 0.0);
    selection.notes.push(null);
    selection.notes.extend((!tied.is_empty()).then(|| {
        format!(
            "these change at most half of the rows, so they are found only if ties are dropped: {}",
            apportion_core::listing(&tied)
        )
    }));
    selection.notes.extend((!harmful.is_empty()).then(|| {
        format!("these help on most rows, but hurt on average: {}", apportion_core::listing(&harmful))
    }));
    Ok(selection)
}

fn rejected(p_values: &[f64], alpha: f64, correction: Correction) -> Vec<usize> {
    let mut order = Vec::from_iter(0..p_values.len());
    let all = p_values.len() as f64;
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let harmonic: f64 = (1..=order.len()).map(|rank| 1.0 / rank as f64).sum();
    let passes = |&rank: &usize| {
        let share = match correction {
            Correction::None => 1.0,
            Correction::Bonferroni => 1.0 / all,
            Correction::Holm => 1.0 / (all - rank as f64),
            Correction::Bh => (rank + 1) as f64 / all,
            Correction::By => (rank + 1) as f64 / all / harmonic,
        };
        p_values[order[rank]] <= alpha * share
    };
    let count = if correction == Correction::Holm {
        (0..order.len()).take_while(passes).count()
    } else {
        (0..order.len()).rfind(passes).map_or(0, |rank| rank + 1)
    };
    order.truncate(count);
    order.sort_unstable();
    order
}
