//! The background's rows, and a fair choice among them when there are too many to visit.

use apportion_core::Random;
use ndarray::Array2;
use rand::RngExt;

pub(crate) struct Donors {
    /// Donors by outputs.
    pub outputs: Array2<f64>,
    pub weights: Vec<f64>,
    /// Those with weight, in the order of their first output, each with the weight up to and with it.
    ranked: Vec<(usize, f64)>,
}

/// A donor in a sample.
#[derive(Clone, Copy)]
pub(super) struct Pick {
    pub donor: usize,
    /// What it counts in the estimate.
    pub weight: f64,
    /// The chance that it was to be picked.
    pub chance: f64,
}

impl Donors {
    pub fn new(outputs: Array2<f64>, weights: &[f64]) -> Self {
        let mut order = Vec::from_iter((0..weights.len()).filter(|&donor| weights[donor] > 0.0));
        order.sort_by(|&a, &b| outputs[(a, 0)].total_cmp(&outputs[(b, 0)]));
        let ranked = order.into_iter().scan(0.0, |sum, donor| {
            *sum += weights[donor];
            Some((donor, *sum))
        });
        Self { ranked: ranked.collect(), outputs, weights: weights.to_vec() }
    }

    /// How many have weight.
    pub fn count(&self) -> usize {
        self.ranked.len()
    }

    /// At most `most` of them: all if they fit, and else at even steps of weight, so that every level of the output has its
    /// share. A heavy one may then come several times. They come in the order of their output.
    pub(super) fn pick(&self, most: usize, rng: &mut Random) -> Vec<Pick> {
        if most >= self.count() {
            return self
                .ranked
                .iter()
                .map(|&(donor, _)| Pick { donor, weight: self.weights[donor], chance: 1.0 })
                .collect();
        }
        let start: f64 = rng.random();
        let pick = |step: usize| {
            let point = (start + step as f64) / most as f64;
            let donor =
                self.ranked[self.ranked.partition_point(|&(_, sum)| sum <= point).min(self.count() - 1)].0;
            Pick { donor, weight: 1.0 / most as f64, chance: (self.weights[donor] * most as f64).min(1.0) }
        };
        (0..most).map(pick).collect()
    }
}
