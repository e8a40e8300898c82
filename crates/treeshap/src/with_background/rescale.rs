//! Probabilities and log losses, by rescaling raw values.
//!
//! Between a row and one background row, the change in a probability is written exactly as a linear function
//! of the changes in the raw outputs. That pair's raw values go through the same function, so they add up.
//! With `L` the logarithmic means of the two rows' class probabilities, its matrix is `diag(L) - L L' / sum(L)`:
//! the Jacobian of the softmax when the rows coincide, and the secant of the sigmoid for two classes.

use std::ops::Range;

use apportion_core::{Result, refuse};
use apportion_forest::{Block, Forest, Link};

use crate::Output;
use crate::background::Sample;
use crate::sweep::Task;

/// A forest's probability can be exactly zero; its loss is capped as if it were this.
const LEAST_PROBABILITY: f64 = 1e-15;

#[derive(Debug)]
pub(super) struct Rescaling {
    link: Link,
    is_loss: bool,
    raw_outputs: usize,
    /// The scores of the background rows.
    background: Vec<f64>,
}

impl Rescaling {
    pub fn new(forest: &Forest, output: Output, sample: &Sample) -> Result<Self> {
        let link = forest.outputs().link;
        let raw_outputs = sample.predictions.ncols();
        let is_loss = output == Output::LogLoss;
        match link {
            Link::Logistic(_) if is_loss && raw_outputs > 1 => {
                refuse!(Input, "this model has several yes-or-no targets, so it has no single log loss")
            }
            Link::Probability if forest.outputs().classes.is_none() => {
                refuse!(Input, "this model has several targets, so it has no single log loss")
            }
            Link::Logistic(_) | Link::Softmax(_) | Link::Probability => {}
            _ => refuse!(
                Input,
                "output \"{output}\" needs a classifier that gives probabilities, but this model's output is its {}; use \"raw\"",
                link.unit()
            ),
        }
        let mut rescaling = Self { link, is_loss, raw_outputs, background: Vec::new() };
        rescaling.background = rescaling.score(sample.predictions.as_slice().expect("freshly made"));
        Ok(rescaling)
    }

    /// Per row: a forest's probabilities, or else log-probabilities, two per output if each is its own target.
    fn score(&self, raw: &[f64]) -> Vec<f64> {
        let normalised = |margins: Vec<f64>| {
            let top = margins.iter().copied().fold(f64::MIN, f64::max);
            let total = margins.iter().map(|margin| (margin - top).exp()).sum::<f64>().ln();
            margins.into_iter().map(move |margin| margin - top - total)
        };
        match self.link {
            Link::Logistic(slope) => {
                raw.iter().flat_map(|margin| normalised(vec![0.0, slope * margin])).collect()
            }
            Link::Softmax(slope) => raw
                .chunks(self.raw_outputs)
                .flat_map(|row| normalised(row.iter().map(|margin| slope * margin).collect()))
                .collect(),
            _ => raw.to_vec(),
        }
    }

    fn scores_per_row(&self) -> usize {
        if matches!(self.link, Link::Logistic(_)) { 2 * self.raw_outputs } else { self.raw_outputs }
    }

    pub fn scores(&self, task: &Task<'_>, block: &Block) -> Result<Vec<f64>> {
        let mut raw = vec![0.0; block.rows() * self.raw_outputs];
        task.explainer.forest.predict_block(block, &mut raw, task.meter, 0)?;
        Ok(self.score(&raw))
    }

    /// The background's mean probability per output, or mean loss per class.
    pub fn expected(&self, sample: &Sample) -> Vec<f64> {
        let width = self.scores_per_row();
        let mean = |at: usize, of: fn(f64) -> f64| sample.mean(|row| of(self.background[row * width + at]));
        match (self.link, self.is_loss) {
            (Link::Probability, _) => {
                (0..width).map(|class| mean(class, |p| -p.max(LEAST_PROBABILITY).ln())).collect()
            }
            (_, true) => (0..width).map(|class| mean(class, |log| -log)).collect(),
            (Link::Logistic(_), false) => (1..width).step_by(2).map(|yes| mean(yes, f64::exp)).collect(),
            (_, false) => (0..width).map(|class| mean(class, f64::exp)).collect(),
        }
    }

    /// The explained outputs that the raw output `raw` has a part in.
    pub fn moved_by(&self, raw: usize) -> Range<usize> {
        match self.link {
            _ if self.is_loss => 0..1,
            Link::Logistic(_) => raw..raw + 1,
            _ => 0..self.raw_outputs,
        }
    }

    /// Rows by background rows: the latter's weight, times how much `output` moves per unit of `raw`.
    pub fn weights(
        &self,
        sample: &Sample,
        scores: &[f64],
        task: &Task<'_>,
        raw: usize,
        output: usize,
    ) -> Result<Vec<f64>> {
        let width = self.scores_per_row();
        let mut weights = Vec::with_capacity(scores.len() / width * sample.rows());
        for (row, explained) in scores.chunks(width).enumerate() {
            let class = task.classes.get(row).copied();
            let factor = |background: &[f64]| match self.link {
                Link::Logistic(slope) => {
                    slope
                        * self.softmax_secant(
                            &explained[2 * raw..][..2],
                            &background[2 * raw..][..2],
                            1,
                            class.unwrap_or(1),
                        )
                }
                Link::Softmax(slope) => {
                    slope * self.softmax_secant(explained, background, raw, class.unwrap_or(output))
                }
                _ if class == Some(raw) => loss_secant(explained[raw], background[raw]),
                _ => 0.0,
            };
            weights.extend(
                self.background
                    .chunks(width)
                    .zip(&sample.weights)
                    .map(|(background, weight)| weight * factor(background)),
            );
            task.meter.advance(0)?;
        }
        Ok(weights)
    }

    /// How the probability or the loss of `class` moves with the margin of `moved`.
    fn softmax_secant(&self, explained: &[f64], background: &[f64], moved: usize, class: usize) -> f64 {
        let mean = |at: usize| {
            let gap = (explained[at] - background[at]).abs();
            explained[at].max(background[at]).exp() * if gap > 0.0 { -(-gap).exp_m1() / gap } else { 1.0 }
        };
        let of_log = f64::from(moved == class) - mean(moved) / (0..explained.len()).map(mean).sum::<f64>();
        if self.is_loss { -of_log } else { mean(class) * of_log }
    }
}

fn loss_secant(explained: f64, background: f64) -> f64 {
    let capped = explained.max(LEAST_PROBABILITY);
    let base = background.max(LEAST_PROBABILITY);
    match capped / base {
        _ if explained == background => {
            if explained > LEAST_PROBABILITY {
                -explained.recip()
            } else {
                0.0
            }
        }
        0.5..2.0 => -((capped - base) / base).ln_1p() / (explained - background),
        ratio => -ratio.ln() / (explained - background),
    }
}
