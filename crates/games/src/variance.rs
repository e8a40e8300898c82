//! Standard errors that hold when few draws make up a variance, as they do in votes and for rare events.

use apportion_numeric::distributions::widening;

/// An event that no draw has shown may still have a chance of three per sample, which 1.96 errors of 1.5 reach.
const UNSEEN_EVENTS: f64 = 1.5;

/// The variance of one estimate, as a sum of what each draw adds to it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Variance {
    sum: f64,
    /// The sum of the parts' squares.
    squares: f64,
    largest: f64,
}

impl Variance {
    pub fn add(&mut self, part: f64) {
        self.sum += part;
        self.squares += part * part;
        self.largest = if part > self.largest { part } else { self.largest };
    }

    /// Adds the variance of an independent estimate that counts with `weight`.
    pub fn merge(&mut self, other: Self, weight: f64) {
        let square = weight * weight;
        self.sum += other.sum * square;
        self.squares += other.squares * square * square;
        self.largest = self.largest.max(other.largest * square);
    }

    /// That of the mean of independent `draws`.
    pub fn of_mean(draws: &[f64], mean: f64) -> Self {
        let count = draws.len().max(2) as f64;
        draws.iter().map(|draw| (draw - mean).powi(2) / (count * (count - 1.0))).collect()
    }

    /// The same, had there been one more draw, half as far out again as the furthest.
    pub fn with_another_extreme(mut self) -> Self {
        self.add(2.25 * self.largest);
        self
    }

    pub fn sum(self) -> f64 {
        self.sum
    }

    /// How many equal parts would make it as sure as it is; at least one.
    pub fn parts(self) -> f64 {
        let parts = self.sum * self.sum / self.squares;
        // With no parts, or ones whose squares leave the range of doubles, the cautious answer is one.
        if parts.is_finite() { parts.max(1.0) } else { 1.0 }
    }
}

impl FromIterator<f64> for Variance {
    fn from_iter<I: IntoIterator<Item = f64>>(parts: I) -> Self {
        let mut variance = Self::default();
        parts.into_iter().for_each(|part| variance.add(part));
        variance
    }
}

/// The standard errors of the players of one series, whose sample has `freedom` degrees of freedom.
///
/// Each is widened for how few draws its variance rests on. A player with only a few may also have missed the kind of
/// event that another was seen to have, so it is given room for the largest of those.
pub(crate) fn standard_errors(variances: &[Variance], freedom: f64) -> Vec<f64> {
    let largest = variances.iter().map(|variance| variance.largest).fold(0.0, f64::max).sqrt();
    let least_widening = widening(freedom);
    let error = |variance: &Variance| {
        let widened = variance.sum.sqrt() * widening((2.0 * variance.parts()).max(3.0)).max(least_widening);
        // Draws that differ only by rounding have shown no event.
        let events = if variance.sum.sqrt() > 1e-9 * largest { variance.parts() } else { 1.0 };
        widened.hypot(UNSEEN_EVENTS * largest / events.powi(3))
    };
    variances.iter().map(error).collect()
}

/// The least standard error of a sampled value, in a game whose worths reach `size`. Zero would call the value exact.
pub(crate) fn least_error(size: f64) -> f64 {
    (f64::EPSILON * size).max(f32::MIN_POSITIVE.into())
}

/// The same, if all worths of a sample that gave each player so many `draws` were `worth`. Nothing then tells how large an
/// event may be, unless the worth looks like a probability or a flag.
pub(crate) fn error_of_flat(worth: f64, draws: f64) -> f64 {
    if (0.0..=1.0).contains(&worth) { UNSEEN_EVENTS / draws.max(3.0) } else { least_error(worth.abs()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_like_draws_get_the_usual_error_and_a_player_without_events_gets_room_for_three() {
        let coin = Vec::from_iter((0..400).map(|draw| f64::from(draw % 2)));
        let usual = standard_errors(&[Variance::of_mean(&coin, 0.5)], 399.0)[0];
        assert!((usual / 0.025 - 1.0).abs() < 0.01);
        let once = Vec::from_iter((0..100).map(|draw| f64::from(draw == 0)));
        let errors = standard_errors(&[Variance::of_mean(&once, 0.01), Variance::default()], 99.0);
        assert!((1.96 * errors[1] - 0.03).abs() < 0.001);
    }
}
