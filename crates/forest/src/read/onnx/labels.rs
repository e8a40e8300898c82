//! The label that ONNX Runtime gives, which is not always the class of the largest score.

use apportion_core::Result;

use super::proto::Operator;
use super::trees::Outline;
use crate::{ClassRule, Cut, Decision};

pub(crate) enum Labelling {
    Largest,
    /// Of two classes, the second wins if its score is above this.
    SecondAbove(f64),
    /// The runtime's label follows no rule of the scores that were read.
    Disputed,
}

impl Labelling {
    /// For one score that stands for two classes. If no weight is negative, the runtime takes it for a probability,
    /// even before a sigmoid.
    pub fn of_one_score(mut weights: impl Iterator<Item = f64>) -> Self {
        Self::SecondAbove(if weights.any(|weight| weight < 0.0) { 0.0 } else { 0.5 })
    }

    pub(super) fn of(ensemble: &Operator, outlines: &[Outline]) -> Result<Self> {
        let classes =
            ensemble.integers("classlabels_int64s").len() + ensemble.texts("classlabels_strings").len();
        let base = ensemble.numbers("base_values")?;
        let votes = || outlines.iter().flat_map(Outline::votes);
        let only_voted =
            votes().next().map(|vote| vote.0).filter(|&first| votes().all(|vote| vote.0 == first));
        let is_scored = |class: i64| outlines.iter().any(|outline| outline.always_votes_for(class));
        Ok(match (classes, only_voted) {
            // The runtime adds the base to the first score, and reads the second.
            (2, Some(1)) if base.iter().any(|&base| base != 0.0) => Self::Disputed,
            (2, Some(_)) => Self::of_one_score(votes().map(|vote| vote.1)),
            // It looks at the second score alone, which suits converters that write a margin and its negative.
            (2, None) if base.is_empty() && is_scored(1) => Self::SecondAbove(0.0),
            (2, None) => Self::Disputed,
            // A class without any vote cannot win there, though its score of zero be the largest.
            _ if base.is_empty()
                && votes().any(|vote| vote.1 < 0.0)
                && !(0..classes as i64).all(is_scored) =>
            {
                Self::Disputed
            }
            _ => Self::Largest,
        })
    }

    /// The label comes before the steps that multiply the scores by `scale`.
    pub fn rule(self, scale: f64) -> ClassRule {
        let plain = ClassRule::default();
        match self {
            Self::Largest if scale > 0.0 => plain,
            Self::SecondAbove(score) if scale > 0.0 => {
                ClassRule { cut: Some(Cut::above(score * scale)), ..plain }
            }
            _ => ClassRule { decision: Decision::Disputed, ..plain },
        }
    }
}
