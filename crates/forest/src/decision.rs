//! How a model's library adds its trees up, and how it then picks a class.

use apportion_core::{Result, first_largest, named_choice, refuse};
use serde::{Deserialize, Serialize};

use crate::{Forest, Link, Outputs};

named_choice! {
    /// How the trees' values are added.
    #[derive(Serialize, Deserialize)]
    Arithmetic as "arithmetic" {
        /// In double precision.
        #[default]
        Double = "double",
        /// In single precision, starting from the base, as XGBoost does.
        Single = "single",
        /// As scikit-learn's forests do: probabilities are summed, then divided by their number.
        Mean = "mean",
        /// In single precision, with the base added last, as ONNX Runtime does.
        SingleThenBase = "single_then_base",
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
        /// The first of the largest probabilities, which can be equal where the scores are not, as in LightGBM.
        LargestProbability = "largest_probability",
        /// The same with a softmax in single precision, as in XGBoost.
        LargestSingleProbability = "largest_single_probability",
        /// The programs that run the model differ. The largest score stands in, but nothing is proved about it.
        Disputed = "disputed",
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
            (Self::LargestSingleProbability, _) => {
                let top = scores[first_largest(scores)] as f32;
                let powers = Vec::from_iter(scores.iter().map(|&score| (score as f32 - top).exp()));
                let total = powers.iter().copied().map(f64::from).sum::<f64>() as f32;
                first_largest(&Vec::from_iter(powers.iter().map(|power| f64::from(power / total))))
            }
            _ => first_largest(scores),
        }
    }
}

/// Of two classes, one wins exactly when its own score reaches a number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cut {
    /// The position of that class.
    pub class: usize,
    /// Its score is its raw output. Where there is one margin, the first class's is minus that.
    pub at_least: f64,
}

impl Cut {
    /// The cut at the least score that `passes`, a test that stays true as the score rises. That folds a library's
    /// link and its rounding into one comparison.
    pub fn where_first(class: usize, passes: impl Fn(f64) -> bool) -> Self {
        // Doubles of one sign sort as their bits do.
        let number = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
        let mut high = f64::MAX.to_bits() as i64;
        let mut low = -high;
        while low < high {
            let middle = ((i128::from(low) + i128::from(high)) >> 1) as i64;
            if passes(number(middle)) { high = middle } else { low = middle + 1 }
        }
        Self { class, at_least: number(low) }
    }

    /// The second class wins above `score`.
    pub(crate) fn above(score: f64) -> Self {
        Self { class: 1, at_least: score.next_up() }
    }

    /// The score that is tested, from the raw output.
    pub fn score(self, raw: &[f64]) -> f64 {
        match raw {
            [margin] if self.class == 0 => -margin,
            [margin] => *margin,
            scores => scores[self.class],
        }
    }
}

/// All that leads from a classifier's raw output to its class. A cut overrules thresholds, and either overrules the decision.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClassRule {
    /// How the largest score is picked.
    pub decision: Decision,
    /// See [`Forest::with_thresholds`].
    pub thresholds: Vec<f64>,
    /// For two classes: where one gives way to the other.
    pub cut: Option<Cut>,
}

impl ClassRule {
    /// The position of the class, for the raw output of a model with this `link`.
    pub fn choose(&self, link: Link, raw: &[f64]) -> usize {
        if let Some(cut) = self.cut {
            return if cut.score(raw) >= cut.at_least { cut.class } else { 1 - cut.class };
        }
        if self.thresholds.is_empty() && self.decision != Decision::LargestProbability {
            return match raw {
                [margin] if link != Link::Probability => self.decision.choose(&[0.0, *margin]),
                scores => self.decision.choose(scores),
            };
        }
        let mut chances = Vec::new();
        link.probabilities(raw, &mut chances);
        // A class of no probability is never chosen, though its threshold be zero.
        for (chance, threshold) in
            chances.iter_mut().zip(&self.thresholds).filter(|(chance, _)| **chance > 0.0)
        {
            *chance /= threshold;
        }
        first_largest(&chances)
    }
}

impl Arithmetic {
    /// Whether sums are rounded to single precision.
    pub fn is_single(self) -> bool {
        matches!(self, Self::Single | Self::SingleThenBase)
    }

    /// The most by which a sum of so many `trees` can be off, if no partial sum is larger than `score_bound`.
    pub fn rounding(self, trees: usize, score_bound: f64) -> f64 {
        let steps = trees as f64 + 2.0;
        match self {
            Self::Single | Self::SingleThenBase => steps * score_bound * f64::from(f32::EPSILON) + 1e-6,
            Self::Double | Self::Mean => 64.0 * steps * score_bound * f64::EPSILON,
        }
    }
}

impl Forest {
    /// The position of the class that a classifier chooses, given its raw output.
    pub fn class_of(&self, raw: &[f64]) -> usize {
        self.class_rule().choose(self.outputs().link, raw)
    }

    /// The same classifier of two classes, giving `class` exactly when its raw score is at least `threshold`.
    ///
    /// # Errors
    /// It does not have two classes.
    pub fn with_score_threshold(self, class: usize, threshold: f64) -> Result<Self> {
        self.check_threshold(class, threshold)?;
        self.with_cut(Some(Cut { class, at_least: threshold.clamp(f64::MIN, f64::MAX) }))
    }

    /// The same classifier of two classes, giving `class` exactly when its probability, rounded as the library rounds it,
    /// is at least `threshold`.
    ///
    /// # Errors
    /// It does not have two classes, or its library reports something else than the link's probabilities.
    pub fn with_probability_threshold(self, class: usize, threshold: f64) -> Result<Self> {
        self.check_threshold(class, threshold)?;
        let is_single = self.arithmetic().is_single();
        let is_cut_at_even_odds = self.class_rule().cut.is_none_or(|cut| cut.at_least.abs() < 1e-6);
        match self.outputs().link {
            Link::Probability => self.with_score_threshold(class, threshold),
            Link::Logistic(slope) if self.outputs().base.len() == 1 && is_cut_at_even_odds => {
                let probability = |score: f64| {
                    let margin = slope * if class == 1 { score } else { -score };
                    if is_single {
                        let second = 1.0 / (1.0 + (-margin as f32).exp());
                        f64::from([1.0 - second, second][class])
                    } else {
                        let second = 1.0 / (1.0 + (-margin).exp());
                        [1.0 - second, second][class]
                    }
                };
                self.with_cut(Some(Cut::where_first(class, |score| probability(score) >= threshold)))
            }
            Link::Softmax(_) if threshold > 0.0 && threshold < 1.0 => {
                let mut thresholds = vec![1.0 - threshold; 2];
                thresholds[class] = threshold;
                self.with_cut(None)?.with_thresholds(thresholds)
            }
            _ => refuse!(
                Input,
                "the threshold {threshold} is on probabilities that this model's objective does not give in the usual way; \
                 train it with a logistic objective"
            ),
        }
    }

    fn check_threshold(&self, class: usize, threshold: f64) -> Result<()> {
        let classes = self.outputs().class_labels()?.len();
        if classes != 2 || class > 1 || threshold.is_nan() {
            refuse!(
                Input,
                "a threshold must be a number, for one of two classes; got {threshold}, and there are {classes}"
            );
        }
        Ok(())
    }

    /// When one of two classes wins, in words, unless that is simply when its score is the larger.
    pub fn describe_cut(&self) -> Option<String> {
        let classes = self.outputs().class_labels().ok()?;
        let even = if self.outputs().link == Link::Probability { 0.5 } else { 0.0 };
        let cut = self.class_rule().cut.filter(|cut| (cut.at_least - even).abs() > 1e-6)?;
        let is_negated = cut.class == 0 && self.outputs().base.len() == 1;
        let (side, bound) = if is_negated { ("below", -cut.at_least) } else { ("above", cut.at_least) };
        let unit =
            if self.outputs().link == Link::Probability { "probability" } else { self.outputs().link.unit() };
        Some(format!("the class is {} {side} a {unit} of {:?}", classes.get(cut.class)?, bound as f32))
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
        assert_eq!(classes(Decision::LargestSingleProbability), [0, 0, 0, 1]);
    }

    #[test]
    fn a_cut_lies_at_the_very_first_score_that_passes() {
        for edge in [-1e300, -0.3, -1e-310, 0.0, 1e-310, 0.5, 7e12] {
            assert_eq!(Cut::where_first(1, |score| score >= edge).at_least, edge);
            assert_eq!(Cut::where_first(1, |score| score > edge), Cut::above(edge));
        }
        assert_eq!(
            [true, false].map(|always| Cut::where_first(1, |_| always).at_least),
            [f64::MIN, f64::MAX]
        );
    }
}
