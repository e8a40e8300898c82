//! The exact randomised sign test.

use apportion_numeric::distributions::ln_binomial;

/// The logarithms of `P(B >= k)` for `k` from 0 to `rows + 1`, where `B` counts successes of this `chance`.
pub(super) fn log_tails(rows: usize, chance: f64) -> Vec<f64> {
    let mut tails = vec![f64::NEG_INFINITY; rows + 2];
    for count in (0..=rows).rev() {
        let own = ln_binomial(rows as u64, count as u64)
            + count as f64 * chance.ln()
            + (rows - count) as f64 * (-chance).ln_1p();
        tails[count] = own.max(tails[count + 1]) + (-(own - tails[count + 1]).abs()).exp().ln_1p();
    }
    // Dividing by the total takes out the rounding that all terms share.
    tails.iter().map(|tail| (tail - tails[0]).min(0.0)).collect()
}

/// With more positive signs than this count the test rejects, and with exactly as many it does so by this chance.
pub(super) fn critical(tails: &[f64], alpha: f64) -> (usize, f64) {
    let count = tails.partition_point(|&tail| tail > alpha.ln()) - 1;
    (count, (alpha - tails[count + 1].exp()) / (tails[count].exp() - tails[count + 1].exp()))
}

/// The chance that the test at level `alpha` rejects, if each of `rows` signs is positive with this `chance`.
pub fn power(rows: usize, chance: f64, alpha: f64) -> f64 {
    let (count, luck) = critical(&log_tails(rows, 0.5), alpha);
    let tails = log_tails(rows, chance.clamp(1e-300, 1.0 - 1e-16));
    luck * tails[count].exp() + (1.0 - luck) * tails[count + 1].exp()
}

/// The fewest rows that give the `wanted` power; `None` if ten million do not.
pub fn sample_size(chance: f64, wanted: f64, alpha: f64) -> Option<usize> {
    let mut enough =
        (0..24).map(|doublings| 1 << doublings).find(|&rows| power(rows, chance, alpha) >= wanted)?;
    let mut short = enough / 2;
    while enough - short > 1 {
        let middle = short.midpoint(enough);
        *(if power(middle, chance, alpha) >= wanted { &mut enough } else { &mut short }) = middle;
    }
    Some(enough)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_is_alpha_and_the_papers_constants_hold() {
        assert!((1..200).all(|rows| (power(rows, 0.5, 0.05) - 0.05).abs() < 1e-12));
        for (rows, count, luck) in
            [(500_000, 250_822, 0.012_386), (7500, 3851, 0.766_348), (4029, 2088, 0.169_732)]
        {
            let found = critical(&log_tails(rows, 0.5), 0.01);
            assert!(found.0 == count && (found.1 - luck).abs() < 2e-6, "{found:?}");
        }
    }
}
