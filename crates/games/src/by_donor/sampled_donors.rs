//! When only some donors are drawn, most of the error comes of which. A player's value against a donor depends above all on
//! that donor's own cell, so the estimate is weighed anew to give each stretch of the column its true share.

use ndarray::aview1;

use super::duel::{Duel, Walk};
use super::{Setting, Tally};
use crate::variance::Variance;

const STRETCHES: usize = 32;
/// So many donors place the stretches' edges.
const SURVEYED: usize = 2048;
/// Neighbouring stretches are joined until they can expect so many of the drawn donors.
const LEAST_DONORS: f64 = 24.0;

/// For each player, the stretches of its first column. Sparse tables have none.
pub(super) struct Strata(Vec<Stretches>);

struct Stretches {
    column: usize,
    /// Ascending: the last key of each but the last.
    edges: Vec<f64>,
    /// The background's weight in each.
    shares: Vec<f64>,
}

impl Stretches {
    fn new(setting: &Setting<'_>, column: usize) -> Option<Self> {
        let weights = &setting.donors.weights;
        let key = |donor: usize| setting.differences.donor_key(donor, column);
        let mut keys: Vec<f64> =
            (0..weights.len()).step_by(weights.len().div_ceil(SURVEYED)).map(key).collect::<Option<_>>()?;
        keys.sort_unstable_by(f64::total_cmp);
        let mut edges = Vec::from_iter((1..STRETCHES).map(|edge| keys[edge * keys.len() / STRETCHES]));
        edges.dedup_by_key(|edge| edge.to_bits());
        let mut stretches = Self { column, shares: vec![0.0; edges.len() + 1], edges };
        for (donor, weight) in weights.iter().enumerate() {
            let stretch = stretches.of(key(donor)?);
            stretches.shares[stretch] += weight;
        }
        Some(stretches)
    }

    fn of(&self, key: f64) -> usize {
        self.edges.partition_point(|edge| edge.total_cmp(&key).is_lt())
    }

    /// The stratum of each of the `duels`, and each stratum's share of the background.
    fn strata(&self, setting: &Setting<'_>, duels: &[Duel]) -> (Vec<usize>, Vec<f64>) {
        let least = LEAST_DONORS / duels.len() as f64;
        let mut shares = vec![0.0];
        let mut left = 1.0;
        let mut join = |share: f64| {
            if shares[shares.len() - 1] >= least && left >= least {
                shares.push(0.0);
            }
            left -= share;
            *shares.last_mut().expect("there is a first") += share;
            shares.len() - 1
        };
        let of_stretch = Vec::from_iter(self.shares.iter().map(|&share| join(share)));
        let stratum = |duel: &Duel| {
            setting
                .differences
                .donor_key(duel.pick.donor, self.column)
                .map_or(0, |key| of_stretch[self.of(key)])
        };
        (duels.iter().map(stratum).collect(), shares)
    }
}

impl Strata {
    pub fn new(setting: &Setting<'_>) -> Self {
        let players = setting.differences.players;
        let stretches = |player: usize| Stretches::new(setting, *players.members(player).first()?);
        Self((0..players.count()).map(stretches).collect::<Option<_>>().unwrap_or_default())
    }
}

/// Corrects a tally of drawn donors, and adds the variance of their choice. For each duel, `places` says where its players
/// stand among `players`, and `means` are their gains.
pub(super) fn add_error_of_choice(
    tally: &mut Tally,
    setting: &Setting<'_>,
    (players, strata): (&[usize], &Strata),
    duels: &[Duel],
    (places, means): (&[Vec<usize>], &[Vec<f64>]),
) {
    let outputs = setting.predictions.ncols();
    let mut gains = vec![Vec::new(); players.len()];
    for (duel, (places, means)) in places.iter().zip(means).enumerate() {
        places.iter().zip(means.chunks(outputs)).for_each(|(&place, means)| gains[place].push((duel, means)));
    }
    let mut residuals = vec![0.0; duels.len()];
    for (place, gains) in gains.iter().enumerate().filter(|(_, gains)| !gains.is_empty()) {
        let stretches = strata.0.get(players[place]);
        let (strata, shares) = stretches
            .map_or_else(|| (vec![0; duels.len()], vec![1.0]), |stretches| stretches.strata(setting, duels));
        let mut drawn = vec![0.0; shares.len()];
        duels.iter().zip(&strata).for_each(|(duel, &stratum)| drawn[stratum] += duel.pick.weight);
        for output in 0..outputs {
            let mut levels = vec![0.0; shares.len()];
            for &(duel, gains) in gains {
                levels[strata[duel]] += duels[duel].pick.weight * gains[output] / drawn[strata[duel]];
            }
            let plain = tally.values[(place, output)];
            let level = |stratum: usize| if drawn[stratum] > 0.0 { levels[stratum] } else { plain };
            tally.values[(place, output)] =
                shares.iter().enumerate().map(|(stratum, share)| share * level(stratum)).sum();
            residuals.iter_mut().zip(&strata).for_each(|(residual, &stratum)| *residual = -levels[stratum]);
            gains.iter().for_each(|&(duel, gains)| residuals[duel] += gains[output]);
            tally.variances[(place, output)].merge(variance_of_choice(duels, &residuals, shares.len()), 1.0);
        }
    }
    tally.is_sampled.fill(true);
    tally.has_drawn_donors = true;
    tally.freedom += (duels.len() - 1) as f64;
    if setting.walk == Walk::Orders {
        close_gap(tally, setting, duels[0].row);
    }
}

/// The donors were drawn at even steps of their output, so only the gaps between neighbours are left to chance.
fn variance_of_choice(duels: &[Duel], residuals: &[f64], strata: usize) -> Variance {
    let count = duels.len() as f64;
    let scale = 0.5 * count / (count - strata as f64).max(1.0);
    let stake = |duel: &Duel| duel.pick.weight.powi(2) * (1.0 - duel.pick.chance);
    let part = |(duels, residuals): (&[Duel], &[f64])| {
        scale * f64::midpoint(stake(&duels[0]), stake(&duels[1])) * (residuals[1] - residuals[0]).powi(2)
    };
    duels.windows(2).zip(residuals.windows(2)).map(part).collect()
}

/// The values must add up to the row's output less the whole background's. The least sure of them take up the gap.
fn close_gap(tally: &mut Tally, setting: &Setting<'_>, row: usize) {
    let totals =
        &setting.predictions.row(row) - &aview1(&setting.donors.weights).dot(&setting.donors.outputs);
    for ((mut values, variances), total) in
        tally.values.columns_mut().into_iter().zip(tally.variances.columns()).zip(totals)
    {
        let doubts = variances.mapv(|variance| variance.sum() + f64::MIN_POSITIVE);
        let gap = total - values.sum();
        values.scaled_add(gap, &(&doubts / doubts.sum()));
    }
}
