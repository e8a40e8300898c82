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
    /// Their exponentials.
    chances: Vec<f64>,
}

impl Rescaling {
    pub fn new(forest: &Forest, output: Output, sample: &Sample) -> Result<Self> {
        let link = forest.outputs().link;
        let raw_outputs = sample.predictions.ncols();
        let is_loss = output == Output::LogLoss;
        match link {
            Link::Logistic(_) if is_loss && raw_outputs > 1 => {
                refuse!(
                    Input,
                    "each output of this model answers yes or no by itself, so it has no single log loss"
                )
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
        let mut rescaling = Self { link, is_loss, raw_outputs, background: Vec::new(), chances: Vec::new() };
        rescaling.background = rescaling.score(sample.predictions.as_slice().expect("freshly made"));
        rescaling.chances = exponentials(&rescaling.background);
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
        let targets = if matches!(self.link, Link::Logistic(_)) { 2 * raw..2 * raw + 2 } else { 0..width };
        let mut means = vec![0.0; targets.len()];
        for (row, explained) in scores.chunks(width).enumerate() {
            let class = task.classes.get(row).copied();
            let chances = exponentials(explained);
            let members = self.background.chunks_exact(width).zip(self.chances.chunks_exact(width));
            for ((background, background_chances), weight) in members.zip(&sample.weights) {
                let mut secant = |moved: usize, class: usize| {
                    for (mean, at) in means.iter_mut().zip(targets.clone()) {
                        *mean = logarithmic_mean(
                            [chances[at], background_chances[at]],
                            explained[at] - background[at],
                        );
                    }
                    self.softmax_secant(&means, moved, class)
                };
                weights.push(
                    weight
                        * match self.link {
                            Link::Logistic(slope) => slope * secant(1, class.unwrap_or(1)),
                            Link::Softmax(slope) => slope * secant(raw, class.unwrap_or(output)),
                            _ if class == Some(raw) => loss_secant(explained[raw], background[raw]),
                            _ => 0.0,
                        },
                );
            }
            task.meter.advance(0)?;
        }
        Ok(weights)
    }

    /// How the probability or the loss of `class` moves with the margin of `moved`, given each class's logarithmic mean.
    fn softmax_secant(&self, means: &[f64], moved: usize, class: usize) -> f64 {
        let of_log = f64::from(moved == class) - means[moved] / means.iter().sum::<f64>();
        if self.is_loss { -of_log } else { means[class] * of_log }
    }
}

fn exponentials(scores: &[f64]) -> Vec<f64> {
    scores.iter().map(|score| score.exp()).collect()
}

/// Of two `chances` whose logarithms are `gap` apart.
#[inline]
fn logarithmic_mean(chances: [f64; 2], gap: f64) -> f64 {
    if gap.abs() > 0.25 {
        return (chances[0] - chances[1]) / gap;
    }
    // That difference would lose digits. The arithmetic mean is too large by the factor `h / tanh h`, for half the gap `h`, and
    // this continued fraction of it is exact to rounding.
    let square = 0.25 * gap * gap;
    let numerator = 10395.0 + square * (1260.0 + square * 21.0);
    let denominator = 10395.0 + square * (4725.0 + square * (210.0 + square));
    0.5 * (chances[0] + chances[1]) * numerator / denominator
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithmic_mean_keeps_its_digits_at_every_gap() {
        for gap in [0.0, 1e-300, 1e-9, 0.1, 0.2499, 0.2501, 3.0, 700.0_f64] {
            let chances = [0.3, 0.3 * (-gap).exp()];
            let expected = 0.3 * if gap > 0.0 { -(-gap).exp_m1() / gap } else { 1.0 };
            assert!((logarithmic_mean(chances, gap) / expected - 1.0).abs() < 2e-15, "{gap}");
            assert_eq!(logarithmic_mean([chances[1], chances[0]], -gap), logarithmic_mean(chances, gap));
        }
    }
}
