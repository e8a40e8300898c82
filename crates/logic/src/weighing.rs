//! Any rule for picking a class as a contest between scores, one per class, that the largest wins.

use apportion_core::{Result, refuse};
use apportion_forest::{Forest, Link};

/// How one class's score follows from the raw outputs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Weighing {
    /// The output that it grows with, if any, and how fast.
    slope: Option<(usize, f64)>,
    pub offset: f64,
}

impl Weighing {
    fn constant(offset: f64) -> Self {
        Self { slope: None, offset }
    }

    fn scaled(output: usize, factor: f64) -> Self {
        Self { slope: Some((output, factor)), offset: 0.0 }
    }

    /// A score for each output, which is that output.
    pub fn plain(outputs: usize) -> Vec<Self> {
        (0..outputs).map(|output| Self::scaled(output, 1.0)).collect()
    }

    /// What `raw` adds to the score.
    pub fn gain(self, raw: &[f64]) -> f64 {
        self.slope.map_or(0.0, |(output, factor)| factor * raw[output])
    }

    /// A score for each class, or for each output of a model that has no classes. The outputs are taken `unit` times,
    /// and never reach `bound`.
    pub fn of_classes(forest: &Forest, unit: f64, bound: f64) -> Result<Vec<Self>> {
        let outputs = forest.outputs().base.len();
        let Ok(classes) = forest.outputs().class_labels().map(|labels| labels.len()) else {
            return Ok(Self::plain(outputs));
        };
        let mut weighings = match (classes, outputs) {
            (2, 1) => vec![Self::constant(0.0), Self::scaled(0, 1.0)],
            _ if classes == outputs => Self::plain(outputs),
            _ => {
                refuse!(Input, "proofs need a score per class, but there are {outputs} for {classes} classes")
            }
        };
        if let Some(cut) = forest.class_rule().cut {
            // A cut that no score reaches would only widen the margin for rounding.
            weighings.fill(Self::constant((cut.at_least * unit).clamp(-bound, bound)));
            weighings[cut.class] =
                if outputs == 1 { Self::scaled(0, cut.score(&[1.0])) } else { Self::scaled(cut.class, 1.0) };
            return Ok(weighings);
        }
        let thresholds = forest.thresholds();
        for (class, &threshold) in thresholds.iter().enumerate() {
            match (forest.outputs().link, outputs) {
                _ if threshold == 0.0 => {
                    refuse!(Input, "a class has the threshold 0; give each class a positive one")
                }
                (Link::Probability, _) => weighings[class] = Self::scaled(class, threshold.recip()),
                (Link::Logistic(slope), 1) | (Link::Softmax(slope), _) => {
                    weighings[class].offset = (thresholds[0] / threshold).ln() / slope
                }
                (link, _) => {
                    refuse!(
                        Input,
                        "thresholds on a model's {} cannot be reasoned about; remove them",
                        link.unit()
                    )
                }
            }
        }
        Ok(weighings)
    }
}
