//! From statistics to a selection.

/// With loose knockoffs, a player that is likelier than this to be idle is selected only to make up the least number.
const MOST_IDLE: f64 = 0.65;

/// What one draw of knockoffs says of each player.
pub(crate) struct Draw {
    pub statistics: Vec<f64>,
    /// The chance that neither the player nor its knockoff matters, if the statistic gives one.
    pub idle_chances: Vec<f64>,
    /// From 0 to 1: by how much more its knockoff differs from it than a valid one could. Empty if none does.
    pub looseness: Vec<f64>,
}

impl Draw {
    /// The statistics. If the knockoffs are loose, the smallest are set to zero, until at most a share `fdr` of the others is
    /// expected to be idle and yet to win. That does not look at signs, so valid knockoffs stay valid.
    pub fn trusted(&self, fdr: f64) -> Vec<f64> {
        let mut statistics = self.statistics.clone();
        let mut order = Vec::from_iter((0..self.looseness.len()).filter(|&at| statistics[at] != 0.0));
        order.sort_by(|&a, &b| statistics[b].abs().total_cmp(&statistics[a].abs()));
        let mut idle_winners = 0.0;
        let mut kept = 0;
        for (count, &at) in (1..).zip(&order) {
            // An idle player beats a valid knockoff half of the time, and a very loose one always.
            idle_winners += self.idle_chances[at] * 0.5 * (1.0 + self.looseness[at]);
            let is_needed = count as f64 <= (1.0 / fdr).ceil();
            if idle_winners <= fdr * count as f64 && (is_needed || self.idle_chances[at] <= MOST_IDLE) {
                kept = count;
            }
        }
        order[kept..].iter().for_each(|&at| statistics[at] = 0.0);
        statistics
    }
}

/// Knockoff+: the least size at which the estimated share of false discoveries is at most `fdr`; else infinity.
pub fn threshold(statistics: &[f64], fdr: f64) -> f64 {
    let mut sorted: Vec<f64> = statistics.iter().copied().filter(|&statistic| statistic != 0.0).collect();
    sorted.sort_by(|a, b| b.abs().total_cmp(&a.abs()));
    let mut above = 0.0;
    let mut below = 0.0;
    let mut least = f64::INFINITY;
    for tied in sorted.chunk_by(|a, b| a.abs() == b.abs()) {
        let negatives = tied.iter().filter(|&&statistic| statistic < 0.0).count();
        (above, below) = (above + (tied.len() - negatives) as f64, below + negatives as f64);
        if 1.0 + below <= fdr * above * (1.0 + 1e-12) {
            least = tied[0].abs();
        }
    }
    least
}

/// Where a draw is cut for its e-values: at the knockoff+ threshold for `inner`, or where no knockoff wins any more, if that
/// is lower. Both depend only on the signs above the cut, so the e-values are valid; and the second keeps the few strong
/// features that would never make up the `1 / inner` that the first needs.
fn cut_of_draw(statistics: &[f64], inner: f64) -> f64 {
    let best_knockoff = statistics.iter().fold(0.0, |size, &statistic| f64::max(size, -statistic));
    statistics
        .iter()
        .copied()
        .filter(|&statistic| statistic > best_knockoff)
        .fold(threshold(statistics, inner), f64::min)
}

/// Each feature's e-value, averaged over `draws` that are each filtered at `inner`.
pub fn e_values(draws: &[Vec<f64>], inner: f64) -> Vec<f64> {
    let mut means = vec![0.0; draws.first().map_or(0, Vec::len)];
    for statistics in draws {
        let cut = cut_of_draw(statistics, inner);
        let winning_knockoffs = statistics.iter().filter(|&&statistic| statistic <= -cut).count();
        let worth = statistics.len() as f64 / (1 + winning_knockoffs) as f64 / draws.len() as f64;
        means
            .iter_mut()
            .zip(statistics)
            .for_each(|(mean, &statistic)| *mean += worth * f64::from(statistic >= cut));
    }
    means
}

/// The least e-value that the e-BH procedure selects at `fdr`; else infinity.
pub fn e_threshold(e_values: &[f64], fdr: f64) -> f64 {
    let mut sorted = e_values.to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    (1..=sorted.len())
        .rfind(|&rank| sorted[rank - 1] * fdr * rank as f64 >= sorted.len() as f64 * (1.0 - 1e-12))
        .map_or(f64::INFINITY, |rank| sorted[rank - 1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_knockoffs_are_trusted_only_as_far_as_idle_winners_are_rare() {
        let trusted = |looseness: &[f64]| {
            let statistics = vec![-9.0, 8.0, 7.0, 6.0, 5.0, -4.0, 3.0, 2.0];
            let idle_chances = vec![0.0, 0.0, 0.0, 0.4, 0.5, 0.6, 0.6, 0.7];
            let draw = Draw { statistics, idle_chances, looseness: looseness.to_vec() };
            draw.trusted(0.2).iter().filter(|&&statistic| statistic != 0.0).count()
        };
        assert_eq!([trusted(&[]), trusted(&[0.0; 8]), trusted(&[1.0; 8])], [8, 7, 5]);
    }

    /// That is all that the e-BH procedure needs of them.
    #[test]
    fn under_every_sign_of_the_nulls_their_e_values_add_up_to_at_most_the_features_on_average() {
        let true_ones = [2.5, 4.5, 6.5, 7.5, 20.0, 21.0];
        for inner in [0.05, 0.2, 0.5] {
            let of_signs = |signs: u32| {
                let nulls =
                    (0..10).map(|at| f64::from(at + 1) * if signs >> at & 1 == 1 { 1.0 } else { -1.0 });
                e_values(&[nulls.chain(true_ones).collect()], inner)[..10].iter().sum::<f64>()
            };
            let mean = (0..1024).map(of_signs).sum::<f64>() / 1024.0;
            assert!((14.0..=16.0).contains(&mean), "{inner}: {mean}");
        }
    }
}
