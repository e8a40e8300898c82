//! From statistics to a selection.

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
