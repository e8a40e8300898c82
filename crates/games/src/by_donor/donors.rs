//! The background's rows, and a fair choice among them when there are too many to visit.

use apportion_core::Random;
use ndarray::{Array2, Axis, aview1};
use rand::RngExt;

/// Donors that are left to chance get at least one in so many of the picks.
const LEAST_BY_CHANCE: f64 = 8.0;

pub(crate) struct Donors {
    /// Donors by outputs.
    pub outputs: Array2<f64>,
    pub weights: Vec<f64>,
    /// Each donor with its claim to be picked, in the order of their first output. The claims add up to one.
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

impl Pick {
    pub fn is_certain(self) -> bool {
        self.chance >= 1.0
    }
}

impl Donors {
    /// The weights are positive, and add up to one.
    pub fn new(outputs: Array2<f64>, weights: &[f64]) -> Self {
        let gaps = (&outputs - &aview1(weights).dot(&outputs)).abs().sum_axis(Axis(1));
        let usual_gap = gaps.dot(&aview1(weights)).max(f64::MIN_POSITIVE);
        // A donor with an extreme output has extreme values, which a sample must not miss.
        let claims = Vec::from_iter(
            weights.iter().zip(gaps).map(|(weight, gap)| weight * (gap / usual_gap).min(1e100).hypot(3.0)),
        );
        let total: f64 = claims.iter().sum();
        let mut ranked = Vec::from_iter(claims.iter().map(|claim| claim / total).enumerate());
        ranked.sort_by(|a, b| outputs[(a.0, 0)].total_cmp(&outputs[(b.0, 0)]));
        Self { ranked, outputs, weights: weights.to_vec() }
    }

    pub fn count(&self) -> usize {
        self.ranked.len()
    }

    /// About `most` of them, in the order of their output; all if they fit. Otherwise a donor with a claim to several picks
    /// gets those, and the others are met at even steps of their chances, so that every level of the output has its share.
    pub(super) fn pick(&self, most: usize, rng: &mut Random) -> Vec<Pick> {
        let certain = |donor: usize, copies: usize| {
            std::iter::repeat_n(
                Pick { donor, weight: self.weights[donor] / copies as f64, chance: 1.0 },
                copies,
            )
        };
        if most >= self.count() {
            return self.ranked.iter().flat_map(|&(donor, _)| certain(donor, 1)).collect();
        }
        let most = most as f64;
        let light: f64 = self.ranked.iter().map(|&(_, claim)| claim).filter(|claim| claim * most < 1.0).sum();
        let boost = (1.0 / (LEAST_BY_CHANCE * light)).max(1.0);
        let mut due: f64 = rng.random();
        let mut picks = Vec::new();
        for &(donor, claim) in &self.ranked {
            let chance = claim * most * boost;
            if chance >= 1.0 {
                picks.extend(certain(donor, ((claim * most) as usize).max(1)));
                continue;
            }
            due += chance;
            if due >= 1.0 {
                due -= 1.0;
                picks.push(Pick { donor, weight: self.weights[donor] / chance, chance });
            }
        }
        picks
    }
}
