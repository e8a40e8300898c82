//! What the strongest players do together that no pair of shapes can follow, such as a map over latitude and longitude. Unless
//! it is adjusted for, it goes to the columns that resemble several of them at once.

use apportion_core::{Meter, Result, Run};
use apportion_learn::{Bins, Boosted, Booster, Dataset, Growth, Target};
use ndarray::{Array1, ArrayView1};

use super::basis::Columns;
use super::weighting::mean_product;
use crate::cleaning::select;

const FEWEST_ROWS: usize = 300;
/// Nothing is looked for in a smaller share of the target's variance.
const LEAST_LEFT: f64 = 1e-6;
/// Trees must take this share off the held-out error of what is left, or nothing is.
const LEAST_GAIN: f64 = 0.015;
/// The players that the trees keep have this share of their gain.
const KEPT_GAIN: f64 = 0.97;
const FOLDS: usize = 3;

pub(super) struct Remainder {
    /// Each row's prediction by trees that did not see it.
    pub fitted: Array1<f64>,
    /// The players that they use.
    pub players: Vec<usize>,
    /// The share of the residuals' variance that trees explain.
    pub share: f64,
}

/// Boosted trees' fit of `output` on the best of the `candidates`, if they find something in its `residuals`. Both are terms.
pub(super) fn remainder(
    columns: &Columns<'_>,
    candidates: &[usize],
    output: ArrayView1<'_, f64>,
    residuals: ArrayView1<'_, f64>,
    run: &Run,
) -> Result<Option<Remainder>> {
    let Columns { table, players, weighting, .. } = columns;
    if table.rows() < FEWEST_ROWS || candidates.len() < 2 || mean_product(residuals, residuals) < LEAST_LEFT {
        return Ok(None);
    }
    let members =
        |kept: &[usize]| Vec::from_iter(kept.iter().flat_map(|&player| players.members(player)).copied());
    let narrowed = |kept: &[usize]| select(table, members(kept)).weighted_like(table);
    let target_of = |term: ArrayView1<'_, f64>| Target::numbers((&term / &weighting.roots).to_vec());
    let left = target_of(residuals);
    let target = target_of(output);
    let folds = target.folds(FOLDS, &mut run.rng("remainder", 0));
    let parts = |fold: usize| [&folds[fold][0][..], &folds[fold][1][..]];
    let growth =
        Growth { max_leaves: (table.rows() / 200).clamp(6, 31), l2: 1.0, ..Booster::default().growth };
    let booster = Booster { rounds: 120, rate: 0.2, patience: 5, growth, ..Booster::default() };
    let fit = |bins: &Bins, target: &Target, fold: usize, meter: &Meter<'_>| {
        booster.fit(bins, target, parts(fold), run.rng("remainder", 1 + fold), meter, 0)
    };
    let held_out = |boosted: Boosted, bins: &Bins, data: &Dataset, fold: usize, run: &Run| {
        boosted.forest(bins, &target)?.predict(&data.take(parts(fold)[1]).table(), run)
    };

    let data = narrowed(candidates);
    let bins = Bins::new(&data);
    let explained = held_out(run.alone(1, |meter| fit(&bins, &left, 0, meter))?, &bins, &data, 0, run)?;
    let error = |share: f64| {
        let of_row = |(&row, part): (&u32, &f64)| {
            table.weight(row as usize) * (left.values[row as usize] - share * part).powi(2)
        };
        parts(0)[1].iter().zip(&explained).map(of_row).sum::<f64>()
    };
    let share = 1.0 - error(1.0) / error(0.0).max(1e-300);
    if share < LEAST_GAIN {
        return Ok(None);
    }

    // Trees prefer a column to its noisy likeness, so the likenesses are among the players of little gain.
    let mut gains = vec![0.0; players.count()];
    let owners = members(candidates);
    let boosted = run.alone(1, |meter| fit(&bins, &target, 0, meter))?;
    boosted.splits().for_each(|(column, gain, _)| gains[players.of(owners[column])] += gain);
    let mut kept = candidates.to_vec();
    kept.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
    let mut wanted = KEPT_GAIN * gains.iter().sum::<f64>();
    kept.retain(|&player| {
        let is_wanted = wanted > 0.0;
        wanted -= gains[player];
        is_wanted
    });
    if kept.is_empty() {
        return Ok(None);
    }
    let data = narrowed(&kept);
    let bins = Bins::new(&data);
    let predictions = run.map(0..FOLDS, 100 * booster.round_cost(&bins, table.rows()), |fold, meter| {
        held_out(fit(&bins, &target, fold, meter)?, &bins, &data, fold, &run.inside(meter, fold))
    })?;
    let mut fitted = Array1::zeros(table.rows());
    for (fold, predictions) in predictions.iter().enumerate() {
        parts(fold)[1]
            .iter()
            .zip(predictions)
            .for_each(|(&row, &prediction)| fitted[row as usize] = prediction);
    }
    Ok(Some(Remainder { fitted, players: kept, share }))
}
