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

/// Each feature's e-value, averaged over `draws` that are each filtered at `inner`.
pub fn e_values(draws: &[Vec<f64>], inner: f64) -> Vec<f64> {
    let mut means = vec![0.0; draws.first().map_or(0, Vec::len)];
    for statistics in draws {
        // Stopping once too few are left for any selection is as valid, and wastes no draw.
        let mut sizes: Vec<f64> =
            statistics.iter().map(|statistic| statistic.abs()).filter(|&size| size > 0.0).collect();
        sizes.sort_by(f64::total_cmp);
        let count = |test: &dyn Fn(f64) -> bool| {
            statistics.iter().filter(|&&statistic| test(statistic)).count() as f64
        };
        let hopeless = sizes.partition_point(|&size| count(&|statistic| statistic >= size) * inner >= 1.0);
        let cut = threshold(statistics, inner).min(sizes.get(hopeless).copied().unwrap_or(f64::INFINITY));
        let worth =
            statistics.len() as f64 / (1.0 + count(&|statistic| statistic <= -cut)) / draws.len() as f64;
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
