//! TreeGrad-Ranker: scores whose order raises the output fastest when features are added from the top, and
//! keeps it lowest when they are added from the bottom.

use apportion_core::{Result, Run, Table, refuse};
use fearless_simd::Simd;
use ndarray::{Array2, Array3};

use super::Optimizer;
use super::extension::{Evaluator, Extension};
use crate::TreeExplainer;
use crate::path::LANES;
use crate::simd::dispatch;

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
/// The rows of a task. Its last row climbs alone, which wastes half of the lanes.
const ROWS_TOGETHER: usize = 16;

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
        let together = table.rows().div_ceil(run.threads()).clamp(1, ROWS_TOGETHER);
        let answers = self.each_run_of_rows(
            table,
            "ranking",
            options.steps,
            together,
            run,
            |blocks, _, output, meter| {
                let games = blocks.iter().map(|block| Extension::without_offset(self, block, output, meter));
                dispatch!(self.simd, simd => climb_all(simd, games, options))
            },
        )?;
        Ok(Ranking {
            scores: answers.per_player(self, |answer| &answer.0),
            objective: answers.scalars(|answer| answer.1),
        })
    }
}

/// Each game's scores and objective. A step needs a point and its complement, so two games climb side by side in one vector.
#[inline(always)]
fn climb_all<'a, S: Simd>(
    simd: S,
    games: impl ExactSizeIterator<Item = Result<Extension<'a>>>,
    options: RankOptions,
) -> Result<Vec<(Vec<f64>, f64)>> {
    let mut answers = vec![(Vec::new(), 0.0); games.len()];
    let mut waiting = games.enumerate();
    let mut climbers: Vec<Climber<'a>> = Vec::new();
    let mut evaluator = None;
    let mut lanes = Vec::new();
    loop {
        while climbers.iter().all(|climber| climber.game.can_share()) && climbers.len() < 2 {
            let Some((row, game)) = waiting.next() else { break };
            climbers.push(Climber::new(row, game?));
        }
        let (Some(lower), Some(upper)) = (climbers.first(), climbers.last()) else { return Ok(answers) };
        lanes.clear();
        lanes.extend(lower.known.iter().zip(&upper.known).map(|(&a, &b)| [a, 1.0 - a, b, 1.0 - b]));
        if evaluator.is_none() {
            evaluator = Some(Evaluator::new(simd, &lower.game));
        }
        let values = evaluator.as_mut().expect("made above").evaluate([&lower.game, &upper.game], &mut lanes);
        lower.game.meter.advance(0)?;
        for half in (0..climbers.len()).rev() {
            if climbers[half].climb(&lanes, 2 * half, options)? {
                let Climber { row, scores, .. } = climbers.remove(half);
                answers[row] = (scores, 0.5 * (values[2 * half] - values[2 * half + 1]));
            }
        }
    }
}

/// One game's climb.
struct Climber<'a> {
    row: usize,
    game: Extension<'a>,
    steps_done: usize,
    known: Vec<f64>,
    scores: Vec<f64>,
    gradient: Vec<f64>,
    /// The largest slope at the start.
    scale: f64,
    /// Adam's means of the slopes and of their squares, and how much of the zeros that they started from is left in each.
    moments: [Vec<f64>; 2],
    decays: [f64; 2],
}

impl<'a> Climber<'a> {
    fn new(row: usize, game: Extension<'a>) -> Self {
        let zeros = game.uniform(0.0);
        Self {
            row,
            steps_done: 0,
            known: game.uniform(0.5),
            scores: zeros.clone(),
            gradient: zeros.clone(),
            scale: 0.0,
            moments: [zeros.clone(), zeros],
            decays: [1.0; 2],
            game,
        }
    }

    /// Steps along the slopes in `lane` and the next, until it has moved. Returns whether it has taken its last step.
    #[inline(always)]
    fn climb(&mut self, slopes: &[[f64; LANES]], lane: usize, options: RankOptions) -> Result<bool> {
        for (mean, slopes) in self.gradient.iter_mut().zip(slopes) {
            *mean = 0.5 * (slopes[lane] + slopes[lane + 1]);
        }
        if self.steps_done == 0 {
            self.scale =
                self.gradient.iter().fold(f64::MIN_POSITIVE, |largest, slope| slope.abs().max(largest));
        }
        // The climb soon rests in a corner of the cube, where the gradient need not be found again.
        loop {
            let has_moved = self.step(options);
            if has_moved || self.steps_done == options.steps {
                return Ok(self.steps_done == options.steps);
            }
            if self.steps_done.is_multiple_of(1024) {
                self.game.meter.advance(0)?;
            }
        }
    }

    /// Returns whether the point has moved.
    #[inline(always)]
    fn step(&mut self, options: RankOptions) -> bool {
        let Self {
            ref mut known,
            ref mut scores,
            ref gradient,
            scale,
            moments: [ref mut means, ref mut squares],
            ..
        } = *self;
        self.steps_done += 1;
        self.decays = [self.decays[0] * 0.9, self.decays[1] * 0.999];
        let [mean_weight, square_weight] = self.decays.map(|decay| 1.0 - decay);
        scores.iter_mut().zip(gradient).for_each(|(score, slope)| *score += slope / options.steps as f64);
        let mut has_moved = false;
        let mut shift = |chance: &mut f64, change: f64| {
            let next = (*chance + change).clamp(0.0, 1.0);
            has_moved |= std::mem::replace(chance, next) != next;
        };
        match options.optimizer {
            Optimizer::Ascent => {
                for (chance, slope) in known.iter_mut().zip(gradient) {
                    shift(chance, options.rate.map_or(ASCENT_RATE * (slope / scale), |rate| rate * slope));
                }
            }
            Optimizer::Adam => {
                let rate = options.rate.unwrap_or(ADAM_RATE);
                for ((chance, slope), (mean, square)) in
                    known.iter_mut().zip(gradient).zip(means.iter_mut().zip(squares))
                {
                    *mean = 0.9 * *mean + 0.1 * (slope / scale);
                    *square = 0.999 * *square + 0.001 * (slope / scale).powi(2);
                    shift(chance, rate * *mean / mean_weight / (*square / square_weight + 1e-8).sqrt());
                }
            }
        }
        has_moved
    }
}
