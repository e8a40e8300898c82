//! A mixture of normals, read from a network's output: logits, then means, then log spreads.

use apportion_core::Random;
use apportion_numeric::distributions::{normal, normal_cdf};
use ndarray::ArrayView1;
use rand::RngExt;

pub(super) const PARTS: usize = 5;
/// About a standard normal.
pub(super) const START: [f64; 3 * PARTS] =
    [-1.5, -0.375, 0.0, -0.375, -1.5, -1.5, -0.75, 0.0, 0.75, 1.5, -0.46, -0.46, -0.46, -0.46, -0.46];
const LEAST_SPREAD: f64 = 0.01;

pub(super) struct Mixture {
    shares: [f64; PARTS],
    means: [f64; PARTS],
    spreads: [f64; PARTS],
}

/// At one point: the log density, its slope by the point, and by the network's output the slopes of the log density
/// and of the point, were it a draw at a fixed quantile.
pub(super) struct Point {
    pub log_density: f64,
    pub by_point: f64,
    pub by_output: [f64; 3 * PARTS],
    pub moves: [f64; 3 * PARTS],
}

fn softmax(logs: [f64; PARTS]) -> ([f64; PARTS], f64) {
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let sizes = logs.map(|log| (log - top).exp());
    let total: f64 = sizes.iter().sum();
    (sizes.map(|size| size / total), top + total.ln())
}

impl Mixture {
    pub fn new(output: ArrayView1<'_, f64>) -> Self {
        let part = |first: usize| std::array::from_fn(|at| output[first + at]);
        Self {
            shares: softmax(part(0)).0,
            means: part(PARTS),
            spreads: part(2 * PARTS).map(|log: f64| LEAST_SPREAD + log.min(10.0).exp()),
        }
    }

    pub fn draw(&self, rng: &mut Random) -> f64 {
        let left = rng.random::<f64>();
        let part =
            (0..PARTS).find(|&part| self.shares[..=part].iter().sum::<f64>() > left).unwrap_or(PARTS - 1);
        self.means[part] + self.spreads[part] * normal(rng)
    }

    /// `is_draw` asks for [`Point::moves`] too.
    pub fn at(&self, point: f64, is_draw: bool) -> Point {
        let scores: [f64; PARTS] = std::array::from_fn(|at| (point - self.means[at]) / self.spreads[at]);
        let (blame, log_density) = softmax(std::array::from_fn(|at| {
            (self.shares[at] / self.spreads[at]).ln() - 0.5 * scores[at].powi(2) - 0.918_938_533_204_672_8
        }));
        let below = if is_draw { scores.map(normal_cdf) } else { [0.0; PARTS] };
        let all_below: f64 = below.iter().zip(self.shares).map(|(below, share)| below * share).sum();
        let mut slopes =
            Point { log_density, by_point: 0.0, by_output: [0.0; 3 * PARTS], moves: [0.0; 3 * PARTS] };
        for at in 0..PARTS {
            let by_mean = blame[at] * scores[at] / self.spreads[at];
            let growth = self.spreads[at] - LEAST_SPREAD;
            slopes.by_point -= by_mean;
            (slopes.by_output[at], slopes.by_output[PARTS + at]) = (blame[at] - self.shares[at], by_mean);
            slopes.by_output[2 * PARTS + at] = (by_mean * scores[at] - blame[at] / self.spreads[at]) * growth;
            // Between distant modes the density is nearly zero, and this would be huge.
            slopes.moves[at] = (self.shares[at] * (all_below - below[at]) / log_density.exp().max(1e-300))
                .clamp(-50.0, 50.0);
            (slopes.moves[PARTS + at], slopes.moves[2 * PARTS + at]) =
                (blame[at], blame[at] * scores[at] * growth);
        }
        slopes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_and_implicit_gradients_match_finite_differences() {
        let below = |mixture: &Mixture, point: f64| {
            (0..PARTS)
                .map(|at| mixture.shares[at] * normal_cdf((point - mixture.means[at]) / mixture.spreads[at]))
                .sum::<f64>()
        };
        let slopes = Mixture::new(ndarray::aview1(&START)).at(0.4, true);
        for at in 0..3 * PARTS {
            let [up, down] = [1e-4, -1e-4].map(|step| {
                Mixture::new(
                    ndarray::Array1::from_shape_fn(3 * PARTS, |index| {
                        START[index] + step * f64::from(index == at)
                    })
                    .view(),
                )
            });
            assert!(
                ((up.at(0.4, false).log_density - down.at(0.4, false).log_density) / 2e-4
                    - slopes.by_output[at])
                    .abs()
                    < 1e-6
            );
            assert!(
                ((below(&down, 0.4) - below(&up, 0.4)) / 2e-4 / slopes.log_density.exp() - slopes.moves[at])
                    .abs()
                    < 1e-5
            );
        }
    }
}
