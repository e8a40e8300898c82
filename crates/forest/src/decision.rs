//! How a model's library adds its trees up, and how it then picks a class. Only ties and near ties depend on either.

use apportion_core::{first_largest, named_choice};
use serde::{Deserialize, Serialize};

use crate::{Forest, Link, Outputs};

named_choice! {
    /// How the trees' values are added.
    #[derive(Serialize, Deserialize)]
    Arithmetic as "arithmetic" {
        /// In double precision.
        #[default]
        Double = "double",
        /// In single precision, as XGBoost and ONNX do.
        Single = "single",
        /// As scikit-learn's forests do: probabilities are summed, then divided by their number.
        Mean = "mean",
    }
}

named_choice! {
    /// How the scores give a class.
    #[derive(Serialize, Deserialize)]
    Decision as "decision" {
        /// The first of the largest, so one margin must be above zero to give the second class.
        #[default]
        FirstLargest = "first_largest",
        /// A margin of exactly zero gives the second class, as in scikit-learn's gradient boosting.
        MarginAtLeastZero = "margin_at_least_zero",
        /// The probability, in single precision, must be above one half, as in XGBoost.
        SingleProbabilityAboveHalf = "single_probability_above_half",
        /// The second of two probabilities, in single precision, must be above one half, as in ONNX.
        SingleShareAboveHalf = "single_share_above_half",
    }
}

impl Decision {
    /// The rule of a library that works in single precision.
    pub(crate) fn in_single_precision(outputs: &Outputs) -> Self {
        if outputs.base.len() == 1 && outputs.link == Link::Logistic(1.0) {
            Self::SingleProbabilityAboveHalf
        } else if outputs.base.len() == 2 && outputs.link == Link::Probability {
            Self::SingleShareAboveHalf
        } else {
            Self::FirstLargest
        }
    }

    /// The position of the class, from a score per class. One margin is the second of two, after a zero.
    pub fn choose(self, scores: &[f64]) -> usize {
        match (self, scores) {
            (Self::MarginAtLeastZero, [_, margin]) => usize::from(*margin >= 0.0),
            (Self::SingleProbabilityAboveHalf, [_, margin]) => {
                usize::from(1.0 / (1.0 + (-*margin as f32).exp()) > 0.5)
            }
            (Self::SingleShareAboveHalf, [_, share]) => usize::from(*share as f32 > 0.5),
            _ => first_largest(scores),
        }
    }
}

impl Arithmetic {
    /// The most by which a sum of so many `trees` can be off, if no partial sum is larger than `score_bound`.
    pub fn rounding(self, trees: usize, score_bound: f64) -> f64 {
        let steps = trees as f64 + 2.0;
        match self {
            Self::Single => steps * score_bound * f64::from(f32::EPSILON) + 1e-6,
            Self::Double | Self::Mean => 64.0 * steps * score_bound * f64::EPSILON,
        }
    }
}

impl Forest {
    /// The position of the class that a classifier chooses, given its raw output.
    pub fn class_of(&self, raw: &[f64]) -> usize {
        if !self.thresholds().is_empty() {
            let mut chances = Vec::new();
            self.outputs().link.probabilities(raw, &mut chances);
            // A class of no probability is never chosen, though its threshold be zero.
            let multiple =
                |(chance, threshold): (&f64, &f64)| if *chance > 0.0 { chance / threshold } else { 0.0 };
            return first_largest(&Vec::from_iter(chances.iter().zip(self.thresholds()).map(multiple)));
        }
        match raw {
            [margin] if self.outputs().link != Link::Probability => self.decision().choose(&[0.0, *margin]),
            scores => self.decision().choose(scores),
        }
    }

    /// The most by which its library's raw output can differ from the true sum of the leaves' constant values.
    pub fn rounding(&self) -> f64 {
        let largest = |values: &mut dyn Iterator<Item = &f64>| {
            values.fold(0.0, |size: f64, value| size.max(value.abs()))
        };
        let per_tree = self
            .trees()
            .iter()
            .map(|tree| largest(&mut (0..tree.leaves() as u32).flat_map(|leaf| tree.values(leaf))));
        let score_bound = largest(&mut self.outputs().base.iter()) + per_tree.sum::<f64>();
        self.arithmetic().rounding(self.trees().len(), score_bound)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rules_differ_only_around_a_margin_of_zero() {
        let classes =
            |decision: Decision| [-1.0, 0.0, 1e-9, 1e-3].map(|margin| decision.choose(&[0.0, margin]));
        assert_eq!(classes(Decision::FirstLargest), [0, 0, 1, 1]);
        assert_eq!(classes(Decision::MarginAtLeastZero), [0, 1, 1, 1]);
        assert_eq!(classes(Decision::SingleProbabilityAboveHalf), [0, 0, 0, 1]);
    }
}
