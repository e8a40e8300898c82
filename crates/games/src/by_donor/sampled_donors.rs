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

    /// The stratum of each of the `drawn` duels, and the weight in each stratum of the donors that were left to chance.
    fn strata(&self, setting: &Setting<'_>, drawn: &[&Duel], certain: &[&Duel]) -> (Vec<usize>, Vec<f64>) {
        let stretch = |duel: &Duel| {
            setting.differences.donor_key(duel.pick.donor, self.column).map_or(0, |key| self.of(key))
        };
        let mut by_chance = self.shares.clone();
        certain.iter().for_each(|duel| by_chance[stretch(duel)] -= duel.pick.weight);
        let mut left: f64 = by_chance.iter().sum();
        let least = left * LEAST_DONORS / drawn.len() as f64;
        let mut shares = vec![0.0];
        let join = |share: f64| {
            if shares[shares.len() - 1] >= least && left >= least {
                shares.push(0.0);
            }
            left -= share;
            *shares.last_mut().expect("there is a first") += share;
            shares.len() - 1
        };
        let of_stretch = Vec::from_iter(by_chance.into_iter().map(join));
        (drawn.iter().map(|duel| of_stretch[stretch(duel)]).collect(), shares)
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
    let (drawn, certain): (Vec<&Duel>, Vec<&Duel>) = duels.iter().partition(|duel| !duel.pick.is_certain());
    let whole =
        || (vec![0; drawn.len()], vec![1.0 - certain.iter().map(|duel| duel.pick.weight).sum::<f64>()]);
    let mut gains = vec![Vec::new(); players.len()];
    let by_chance = duels.iter().zip(places.iter().zip(means)).filter(|(duel, _)| !duel.pick.is_certain());
    for (duel, (_, (places, means))) in by_chance.enumerate() {
        places.iter().zip(means.chunks(outputs)).for_each(|(&place, means)| gains[place].push((duel, means)));
    }
    let mut residuals = vec![0.0; drawn.len()];
    for (place, gains) in gains.iter().enumerate().filter(|(_, gains)| !gains.is_empty()) {
        let (strata, shares) = strata
            .0
            .get(players[place])
            .map_or_else(whole, |stretches| stretches.strata(setting, &drawn, &certain));
        let mut weights = vec![0.0; shares.len()];
        drawn.iter().zip(&strata).for_each(|(duel, &stratum)| weights[stratum] += duel.pick.weight);
        for output in 0..outputs {
            let mut sums = vec![0.0; shares.len()];
            gains
                .iter()
                .for_each(|&(duel, gains)| sums[strata[duel]] += drawn[duel].pick.weight * gains[output]);
            let plain: f64 = sums.iter().sum();
            let mean = plain / weights.iter().sum::<f64>();
            let levels = Vec::from_iter(
                sums.iter()
                    .zip(&weights)
                    .map(|(sum, &weight)| if weight > 0.0 { sum / weight } else { mean }),
            );
            tally.values[(place, output)] += aview1(&shares).dot(&aview1(&levels)) - plain;
            residuals.iter_mut().zip(&strata).for_each(|(residual, &stratum)| *residual = -levels[stratum]);
            gains.iter().for_each(|&(duel, gains)| residuals[duel] += gains[output]);
            tally.variances[(place, output)].merge(variance_of_choice(&drawn, &residuals, shares.len()), 1.0);
        }
    }
    tally.is_sampled.fill(true);
    tally.has_drawn_donors = true;
    tally.freedom += drawn.len() as f64;
    if setting.walk == Walk::Orders {
        close_gap(tally, setting, duels[0].row);
    }
}

/// The donors were drawn at even steps of their output, so only the gaps between neighbours are left to chance.
fn variance_of_choice(drawn: &[&Duel], residuals: &[f64], strata: usize) -> Variance {
    let count = drawn.len() as f64;
    let scale = 0.5 * count / (count - strata as f64).max(1.0);
    let part = |(duels, residuals): (&[&Duel], &[f64])| {
        let [first, second] = [duels[0].pick, duels[1].pick];
        let unsure = 1.0 - f64::midpoint(first.chance, second.chance);
        scale * unsure * (second.weight * residuals[1] - first.weight * residuals[0]).powi(2)
    };
    let variance: Variance = drawn.windows(2).zip(residuals.windows(2)).map(part).collect();
    // Real columns have long tails, so the donors that were passed over may well hold a more extreme one than those seen.
    variance.with_another_extreme()
}

/// The values must add up to the row's output less the whole background's. The least sure of them take up the gap.
fn close_gap(tally: &mut Tally, setting: &Setting<'_>, row: usize) {
    let totals =
        &setting.predictions.row(row) - &aview1(&setting.donors.weights).dot(&setting.donors.outputs);
    for ((mut values, mut variances), total) in
        tally.values.columns_mut().into_iter().zip(tally.variances.columns_mut()).zip(totals)
    {
        let doubts = variances.mapv(|variance| variance.sum() + f64::MIN_POSITIVE);
        let gap = total - values.sum();
        values.scaled_add(gap, &(&doubts / doubts.sum()));
        // A gap that chance does not explain is the work of donors that were missed, and may belong to any player.
        let unexplained = gap * gap - 16.0 * doubts.sum();
        variances
            .iter_mut()
            .filter(|_| unexplained > 0.0)
            .for_each(|variance| variance.add(0.25 * unexplained));
    }
}
