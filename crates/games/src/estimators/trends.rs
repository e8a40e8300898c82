//! Columns that follow how a game changes with the size of a coalition. Each is a game whose Shapley values are all zero,
//! so they only take up what would otherwise be noise, or be mistaken for interactions.

use ndarray::Array2;

use crate::Coalitions;

const MOST_KNOTS: usize = 8;
/// With more players, a slope for each would cost more time than it saves error.
const MOST_SLOPES: usize = 128;

#[derive(Default)]
pub(super) struct Trends {
    /// Columns by pairs.
    pub columns: Array2<f64>,
    /// The ridge on each.
    pub penalties: Vec<f64>,
}

impl Trends {
    /// For a paired sample, whose first coalitions are the smaller halves and have these `leans`.
    pub fn new(coalitions: &Coalitions, leans: &[f64]) -> Self {
        let players = coalitions.players();
        let mut cells = Vec::new();
        let mut penalties = Vec::new();
        // A broken line in the size's log-odds, so that the knots lie closest at the ends, where most of the weight is.
        let knots = MOST_KNOTS.min((players - 1) / 2).min(leans.len() / 20);
        let place =
            |lean: f64| ((1.0 - lean) / (1.0 + lean)).ln() / (players as f64 - 1.0).ln() * knots as f64;
        for knot in 1..=knots {
            cells.extend(leans.iter().map(|&lean| (1.0 - (place(lean) - knot as f64).abs()).max(0.0)));
            penalties.push(0.3);
        }
        // Each player's effect may bend with the size, by a curve whose mean over the sizes is zero.
        let mean_square = (players as f64 - 2.0) / (3.0 * players as f64);
        for player in (0..players).filter(|_| players <= MOST_SLOPES) {
            let sign = |pair: usize| 2.0 * f64::from(coalitions.has(2 + 2 * pair, player)) - 1.0;
            cells.extend(
                leans
                    .iter()
                    .enumerate()
                    .map(|(pair, lean)| (lean * lean - mean_square) * (sign(pair) - lean)),
            );
            penalties.push(0.1 * players as f64);
        }
        Self {
            columns: Array2::from_shape_vec((penalties.len(), leans.len()), cells).expect("a cell per pair"),
            penalties,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::paired::Pairs;
    use apportion_core::Run;

    #[test]
    fn trends_leave_the_values_of_a_whole_sample_alone() {
        let run = Run::default();
        let plain = Pairs::new(9, 255, (true, false), false, &run);
        let worths =
            ndarray::Array2::from_shape_fn((512, 1), |(at, _)| (plain.coalitions.bits(at)[0] as f64).sin());
        let values = |pairs: &Pairs| {
            let regression = pairs.regress(&[], &pairs.weights, &[], &run).unwrap();
            regression.values(
                regression.solve(pairs.targets(worths.view()).view()).0.column(0),
                pairs.total(worths.column(0)),
            )
        };
        let exact = values(&plain);
        assert!(
            values(&plain.with_trends()).iter().zip(exact).all(|(value, exact)| (value - exact).abs() < 1e-8)
        );
    }
}
