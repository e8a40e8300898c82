//! Whether a row's donors share one sample of coalitions or each get their own, and how large. The choice goes by the row
//! and the model's size alone, so it depends neither on a clock nor on the other rows.

use crate::by_donor::{Job, LEAST_DRAWS, SPARE_EVERY, Setting};
use crate::differences::Contrast;
use crate::estimators::MOST_WITHOUT_TREES;
use crate::{EstimateOptions, Estimator};

/// The model rows that a default estimate takes, unless the row is very wide or the background very small.
const USUAL_ROWS: usize = 32_000;
/// It falls with the share of the players in which a donor differs, but to no less than this share.
const LEAST_SHARE: f64 = 0.25;
/// Exact values of a narrow row may take so many.
const MOST_EXACT_ROWS: usize = 1 << 19;
/// If they are asked for, so many are listed donor by donor.
const MOST_ASKED_ROWS: usize = 1 << 24;
/// The nanoseconds that a row is taken to cost a model of which nothing is known.
const UNKNOWN_COST: f64 = 5000.0;
/// A model that is known to be cheap gets at least so many nanoseconds.
const LEAST_TIME: f64 = 2e7;
/// A sparse row against one baseline takes the adaptive estimator only up to so many players.
const MOST_ADAPTIVE: usize = 100;
/// So many donors gain little from samples of their own, and a model that may be costly is better served by the adaptive one.
const FEW_DONORS: usize = 8;
/// With a budget of fewer draws than this in all, the donors share a sample.
const FEWEST_DRAWS: usize = 32;

pub(super) enum Route {
    /// Every donor gets every coalition of these players.
    Shared {
        players: Vec<usize>,
        budget: Option<usize>,
    },
    ByDonor(Job),
}

/// The route of a row whose worths are means over the whole background, and whose values are of single players.
pub(super) fn choose(setting: &Setting<'_>, row: usize, contrast: Contrast) -> Route {
    let options = setting.options;
    let players = contrast.players.len();
    let donors = setting.donors.count();
    let usual_budget = EstimateOptions::default().budget_for(players);
    let draw_cost = setting.walk.mean_cost(&contrast);
    let usual_rows = usual_rows(setting, players, draw_cost, usual_budget);
    let factor = options.tolerance_factor();
    let asked = options.budget.map(|budget| budget.saturating_sub(2).saturating_mul(donors));
    let is_narrow = players <= usual_budget.ilog2() as usize;
    let most_exact = match options.estimator {
        Estimator::Auto => asked.unwrap_or(factor * if is_narrow { MOST_EXACT_ROWS } else { usual_rows }),
        Estimator::Exact => asked.unwrap_or(usize::MAX),
        _ => return Route::Shared { players: contrast.players, budget: options.budget },
    };
    let listed = setting.listed(row, &contrast, most_exact.min(MOST_ASKED_ROWS));
    let shared = |contrast: Contrast, budget| Route::Shared { players: contrast.players, budget };
    let has_ties = contrast.counts.iter().any(|&count| count < players);
    if listed < usize::MAX && (options.tolerance.is_none() || options.estimator == Estimator::Exact) {
        let job = |contrast| Route::ByDonor(Job { row, contrast, allowance: listed, listed });
        return if has_ties { job(contrast) } else { shared(contrast, Some(listed / donors + 2)) };
    }
    let coalitions = options.budget.unwrap_or((usual_rows / donors).min(usual_budget));
    let is_too_small = asked.is_some_and(|asked| asked < FEWEST_DRAWS.min(2 * donors) * draw_cost);
    let lists_all = options.budget.is_some_and(|budget| players < 64 && budget >> players > 0)
        && options.tolerance.is_none();
    if options.estimator == Estimator::Exact || is_too_small || lists_all {
        return shared(contrast, options.budget);
    }
    if adaptive_wins(setting, &contrast, coalitions) {
        return shared(contrast, options.budget.or(Some(factor * coalitions)));
    }
    Route::ByDonor(Job { row, contrast, allowance: asked.unwrap_or(factor * usual_rows), listed })
}

fn row_cost(setting: &Setting<'_>) -> f64 {
    setting.model.row_cost().unwrap_or(UNKNOWN_COST).max(1.0)
}

/// The model rows of a default estimate. A small background keeps them to `usual_budget` for each donor.
fn usual_rows(setting: &Setting<'_>, players: usize, draw_cost: usize, usual_budget: usize) -> usize {
    let donors = setting.donors.count();
    // Where donors share many cells with the row, as many draws take fewer model rows.
    let differing = (draw_cost as f64 / setting.walk.cost(players).max(1) as f64).clamp(LEAST_SHARE, 1.0);
    let rows = ((USUAL_ROWS as f64 * differing) as usize).max(LEAST_DRAWS * draw_cost);
    // Leaving donors out costs so much accuracy that visiting all is worth twice the time.
    let visiting_all = (donors + donors.div_ceil(SPARE_EVERY)) * draw_cost;
    let rows = if visiting_all <= 2 * rows { rows.max(visiting_all) } else { rows };
    rows.min((usual_budget * donors).max((LEAST_TIME / row_cost(setting)) as usize))
}

/// Whether the adaptive estimator, on `coalitions` that all donors share, has the smaller product of time and squared error.
fn adaptive_wins(setting: &Setting<'_>, contrast: &Contrast, coalitions: usize) -> bool {
    let options = setting.options;
    let donors = setting.donors.count() as f64;
    let count = contrast.players.len();
    if options.unions.is_some() || options.resolve(count, coalitions) == Estimator::KernelBanzhaf {
        return false;
    }
    let is_sparse = 4 * count < setting.differences.players.count();
    if donors == 1.0 && (count <= MOST_ADAPTIVE || !is_sparse || options.budget.is_some()) {
        return true;
    }
    let players = count as f64;
    let coalitions = coalitions as f64;
    // Against one donor, it has about this many times less error than random orders, the more as it can fit every triple.
    // Samples of their own cut the error by the number of donors instead, and more where a donor differs in few players.
    let triples = (players * (players - 1.0) * (players - 2.0) / 6.0).max(1.0);
    let lead = 3.0 + 80.0 * (coalitions / triples).powi(2);
    let differing = contrast.counts.iter().sum::<usize>() as f64 / contrast.counts.len() as f64;
    let outputs = distinct_outputs(setting);
    let may_be_costly = setting.model.row_cost().is_none() || options.budget.is_some();
    let is_plain =
        outputs == 1 && count <= MOST_ADAPTIVE && 2.0 * differing >= players && coalitions >= 10.0 * players;
    if setting.donors.count() <= FEW_DONORS && may_be_costly && is_plain {
        return true;
    }
    let trees = if count > MOST_WITHOUT_TREES { 1000.0 * coalitions * players } else { 0.0 };
    let solving = (3e6 + 10.0 * coalitions * coalitions + trees) * outputs as f64;
    coalitions >= 10.0 * players
        && lead
            > donors
                * (players / differing).powi(2)
                * (1.0 + solving / (coalitions * donors * row_cost(setting)))
}

/// Two probabilities that add up to one are solved as one.
fn distinct_outputs(setting: &Setting<'_>) -> usize {
    let outputs = &setting.donors.outputs;
    if outputs.ncols() == 2 && (outputs.row(0).sum() - 1.0).abs() < 1e-15 { 1 } else { outputs.ncols() }
}
