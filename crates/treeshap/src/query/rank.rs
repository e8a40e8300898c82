//! TreeGrad-Ranker: scores whose order raises the output fastest when features are added from the top, and
//! keeps it lowest when they are added from the bottom.

use apportion_core::{Result, Run, Table, refuse};
use ndarray::{Array2, Array3};

use super::Optimizer;
use super::extension::Extension;
use crate::TreeExplainer;

/// How the Ranker climbs.
#[derive(Clone, Copy, Debug)]
pub struct RankOptions {
    /// How it moves.
    pub optimizer: Optimizer,
    /// How many gradients it averages. One gives the Banzhaf value.
    pub steps: usize,
    /// The learning rate. The default suits any scale of output: for Adam it is a constant, and for plain ascent
    /// a constant over the row's largest Banzhaf value.
    pub rate: Option<f64>,
}

impl Default for RankOptions {
    fn default() -> Self {
        Self { optimizer: Optimizer::Adam, steps: 100, rate: None }
    }
}

/// Scores to be read by their order. They do not add up to anything.
#[derive(Clone, Debug, PartialEq)]
pub struct Ranking {
    /// Rows by players by outputs.
    pub scores: Array3<f64>,
    /// Rows by outputs: half the gap, at the last step, between the chosen features' output and the others'.
    pub objective: Array2<f64>,
}

const ADAM_RATE: f64 = 0.2;
const ASCENT_RATE: f64 = 2.0;

impl TreeExplainer {
    /// Ranks the players for each row and output.
    ///
    /// # Errors
    /// The options are out of range, or the table does not fit the model.
    pub fn rank(&self, table: &Table<'_>, options: RankOptions, run: &Run) -> Result<Ranking> {
        if options.steps == 0 {
            refuse!(Input, "steps must be at least 1");
        }
        if let Some(rate) = options.rate.filter(|rate| !(rate.is_finite() && *rate > 0.0)) {
            refuse!(Input, "the learning rate must be positive and finite, got {rate}");
        }
        let answers =
            self.each_game(table, "ranking", options.steps, run, |game, _, _| climb(game, options))?;
        Ok(Ranking {
            scores: answers.per_player(self, |answer| &answer.0),
            objective: answers.scalars(|answer| answer.1),
        })
    }
}

fn climb(game: &Extension<'_>, options: RankOptions) -> Result<(Vec<f64>, f64)> {
    let mut known = game.uniform(0.5);
    let mut scores = game.uniform(0.0);
    let mut moments = vec![(0.0, 0.0); known.len()];
    let mut scale = 0.0;
    let mut objective = 0.0;
    let mut decays = (1.0, 1.0);
    let mut gradient = Vec::new();
    let mut moved = true;
    for step in 0..options.steps {
        // The climb soon rests in a corner of the cube, where the gradient need not be found again.
        if moved {
            let ends = game.at(&[known.clone(), known.iter().map(|chance| 1.0 - chance).collect()])?;
            gradient = ends[0].gradient.iter().zip(&ends[1].gradient).map(|(a, b)| 0.5 * (a + b)).collect();
            objective = 0.5 * (ends[0].value - ends[1].value);
        }
        game.meter.advance(0)?;
        if step == 0 {
            scale = gradient.iter().fold(f64::MIN_POSITIVE, |largest, slope| slope.abs().max(largest));
        }
        (moved, decays) = (false, (decays.0 * 0.9, decays.1 * 0.999));
        for (((chance, score), (mean, square)), &slope) in
            known.iter_mut().zip(&mut scores).zip(&mut moments).zip(&gradient)
        {
            *score += slope / options.steps as f64;
            let change = match options.optimizer {
                Optimizer::Ascent => options.rate.map_or(ASCENT_RATE * (slope / scale), |rate| rate * slope),
                Optimizer::Adam => {
                    *mean = 0.9 * *mean + 0.1 * (slope / scale);
                    *square = 0.999 * *square + 0.001 * (slope / scale).powi(2);
                    options.rate.unwrap_or(ADAM_RATE) * *mean
                        / (1.0 - decays.0)
                        / (*square / (1.0 - decays.1) + 1e-8).sqrt()
                }
            };
            let next = (*chance + change).clamp(0.0, 1.0);
            moved |= std::mem::replace(chance, next) != next;
        }
    }
    Ok((scores, objective))
}
