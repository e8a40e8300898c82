use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

/// What a forest's raw output means, and how its library turns it into a prediction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Link {
    /// It is the prediction.
    Identity,
    /// It already holds class probabilities.
    Probability,
    /// Each output, times this factor, is the log-odds of its own yes-or-no target.
    Logistic(f64),
    /// The outputs, times this factor, are log-probabilities of the classes, up to a constant.
    Softmax(f64),
    /// It is the logarithm of the prediction.
    Log,
    /// It is a mean path length: shorter is more anomalous.
    PathLength,
    /// It is a score with no probability behind it.
    Score,
}

impl Link {
    /// Fills `chances` with each class's probability; one margin gives two. Other outputs are copied.
    pub fn probabilities(self, raw: &[f64], chances: &mut Vec<f64>) {
        chances.clear();
        match (self, raw) {
            (Self::Logistic(slope), [margin]) => {
                chances.extend([1.0, -1.0].map(|sign| 1.0 / (1.0 + (sign * slope * margin).exp())))
            }
            (Self::Logistic(slope), _) => {
                chances.extend(raw.iter().map(|margin| 1.0 / (1.0 + (-slope * margin).exp())))
            }
            (Self::Softmax(slope), _) => {
                let top = raw.iter().copied().fold(f64::MIN, f64::max);
                chances.extend(raw.iter().map(|margin| (slope * (margin - top)).exp()));
                let total: f64 = chances.iter().sum();
                chances.iter_mut().for_each(|chance| *chance /= total);
            }
            _ => chances.extend(raw),
        }
    }

    /// What the library predicts from each row's raw output: probabilities, or numbers.
    pub fn responses(self, raw: ArrayView2<'_, f64>) -> Array2<f64> {
        if self == Self::Log {
            return raw.exp();
        }
        let width = if matches!(self, Self::Logistic(_)) && raw.ncols() == 1 { 2 } else { raw.ncols() };
        let mut responses = Vec::with_capacity(raw.nrows() * width);
        let mut own = Vec::new();
        let mut chances = Vec::new();
        for row in raw.rows() {
            own.clear();
            own.extend(row);
            self.probabilities(&own, &mut chances);
            responses.extend(&chances);
        }
        Array2::from_shape_vec((raw.nrows(), width), responses).expect("a line per row")
    }

    /// One row's loss: the log loss for margins, the Brier score for probabilities, and else the squared error.
    /// `truth` is a number, or a class's position.
    pub fn loss(self, raw: &[f64], truth: f64) -> f64 {
        match self {
            Self::Logistic(slope) => {
                // Several margins are each one class's against all others.
                let loss = |(class, margin): (usize, &f64)| {
                    let yes = if raw.len() == 1 { truth } else { f64::from(class as f64 == truth) };
                    let against = slope * margin * (1.0 - 2.0 * yes);
                    against.max(0.0) + (-against.abs()).exp().ln_1p()
                };
                raw.iter().enumerate().map(loss).sum()
            }
            Self::Softmax(slope) => {
                let top = apportion_core::first_largest(raw);
                let rest: f64 = (0..raw.len())
                    .filter(|&class| class != top)
                    .map(|class| (slope * (raw[class] - raw[top])).exp())
                    .sum();
                slope * (raw[top] - raw[truth as usize]) + rest.ln_1p()
            }
            Self::Probability => raw
                .iter()
                .enumerate()
                .map(|(class, chance)| (chance - f64::from(class as f64 == truth)).powi(2))
                .sum(),
            Self::Log => (raw[0].exp() - truth).powi(2),
            _ => (raw[0] - truth).powi(2),
        }
    }

    /// The raw output in words.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Identity => "prediction",
            Self::Probability => "class probabilities",
            Self::Logistic(1.0) => "log-odds",
            Self::Logistic(_) => "scaled log-odds",
            Self::Softmax(_) => "class margins",
            Self::Log => "log of the prediction",
            Self::PathLength => "mean path length",
            Self::Score => "raw score",
        }
    }
}
