//! A second start, for the steps and skew of real tables, which a weighted sum of whole columns follows badly. It takes the
//! few features that look best, cuts each number into ramps, and drops features by what their loss would cost.

use apportion_core::{Meter, Random, Result, Run};
use apportion_numeric::adam_step;
use rand::seq::index;

use super::Activation;
use super::descent::{Fit, Rows};
use super::soft::SoftTrees;
use crate::{Bins, Booster, Dataset, Design, Target};

/// With fewer rows, ramps would be fitted to noise.
pub(super) const FEWEST_ROWS: usize = 150;
/// The most features that get ramps, and about the most ramps in all.
const MOST_FEATURES: usize = 48;
const MOST_RAMPS: usize = 400;
const SHAPE: (usize, usize) = (16, 3);
const RATE: f64 = 0.02;
const BATCH: usize = 64;
/// The held-out loss is looked at after every so many steps.
const STEPS_PER_LOOK: usize = 25;

/// The design of `favoured` and of the features that gain most in boosted trees; `None` if the first are too many.
pub(super) fn design(
    data: &Dataset,
    target: &Target,
    parts: [&[u32]; 2],
    favoured: &[usize],
    budget: usize,
    run: &Run,
) -> Result<Option<Design>> {
    if favoured.len() > MOST_FEATURES {
        return Ok(None);
    }
    let booster = Booster { rounds: 60, patience: 20, feature_share: 0.8, ..Booster::default() };
    let bins = Bins::new(data);
    let boosted =
        run.alone(1, |meter| booster.fit(&bins, target, parts, run.rng("skinny ramps", 0), meter, 0))?;
    let mut gains = vec![0.0; data.width()];
    boosted.splits().for_each(|(feature, gain, _)| gains[feature] += gain);
    let mut features = Vec::from_iter((0..data.width()).filter(|&feature| gains[feature] > 0.0));
    features.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
    features.truncate(budget.saturating_add(4).min(MOST_FEATURES / 2));
    features.extend(favoured);
    features.sort_unstable();
    features.dedup();
    let pieces = (data.rows().isqrt() / 2).min(MOST_RAMPS / features.len().max(1)).clamp(4, 24);
    Ok(Some(Design::ramped(data, &features, pieces)))
}

/// Models within the budget, each with its held-out losses.
pub(super) fn candidates(
    features: Vec<usize>,
    outputs: usize,
    [training, held]: [&Rows; 2],
    budget: usize,
    rng: &mut Random,
    meter: &Meter<'_>,
) -> Result<Vec<(Fit, Vec<f64>)>> {
    let trees = SoftTrees::new(features.len(), outputs, SHAPE, Activation::Logistic, rng);
    let mut fit = Fit { trees, columns: (0..features.len()).collect(), features, steps: 0 };
    let mut candidates = Vec::new();
    let mut least = f64::INFINITY;
    let mut strikes = 0;
    loop {
        let count = fit.norms().len();
        fit = trained(fit, [training, held], if count <= budget { 4 } else { 2 }, rng, meter)?;
        if count <= budget {
            let losses = fit.losses(held);
            let loss = losses.iter().sum::<f64>();
            least = least.min(loss);
            strikes = if loss > 1.05 * least { strikes + 1 } else { 0 };
            candidates.push((fit.clone(), losses));
        }
        if count <= 1 || strikes == 2 {
            return Ok(candidates);
        }
        // The held-out rows are fair to wide features, and the training rows steady their verdict.
        let worth = |(feature, _): (usize, f64)| {
            meter.advance(0)?;
            Ok((
                feature,
                0.75 * fit.rise_without(feature, held).0 + 0.25 * fit.rise_without(feature, training).0,
            ))
        };
        let worths = fit.norms().into_iter().map(worth).collect::<Result<_>>()?;
        let fewer = if count <= 12 { count - 1 } else { count * 3 / 4 };
        fit.keep_best(worths, if count > budget { fewer.max(budget) } else { fewer });
    }
}

/// Small steps on all rows, once the features are chosen.
pub(super) fn settle(fit: &mut Fit, rows: &Rows, rng: &mut Random, meter: &Meter<'_>) -> Result<()> {
    let rows = rows.narrowed(&fit.columns);
    let mut descent = Adam::new(&fit.trees);
    // Two passes over the rows at each rate.
    let steps = (2 * rows.truths.len() / BATCH).min(10 * STEPS_PER_LOOK);
    [0.3, 0.1, 0.03]
        .into_iter()
        .try_for_each(|slower| descent.steps(&mut fit.trees, &rows, RATE * slower, steps, rng, meter))
}

/// The fit at its least held-out loss. Each time that has not fallen for `patience` looks, the steps get smaller.
fn trained(
    mut best: Fit,
    [training, held]: [&Rows; 2],
    patience: usize,
    rng: &mut Random,
    meter: &Meter<'_>,
) -> Result<Fit> {
    let rows = training.narrowed(&best.columns);
    let steps = STEPS_PER_LOOK.min(rows.truths.len().div_ceil(BATCH));
    let mut least = best.mean_loss(held);
    for rate in [RATE, 0.25 * RATE] {
        let mut fit = best.clone();
        let mut descent = Adam::new(&fit.trees);
        let mut idle_looks = 0;
        for _ in 0..12 * patience {
            descent.steps(&mut fit.trees, &rows, rate, steps, rng, meter)?;
            let loss = fit.mean_loss(held);
            idle_looks = if loss < 0.997 * least { 0 } else { idle_looks + 1 };
            if loss < least {
                least = loss;
                best = fit.clone();
            }
            if idle_looks > patience {
                break;
            }
        }
    }
    Ok(best)
}

/// Ramps differ too much in their spread for plain steps of one size.
struct Adam {
    /// The running mean and mean square of each parameter's slope.
    moments: Vec<(f64, f64)>,
    steps: i32,
}

impl Adam {
    fn new(trees: &SoftTrees) -> Self {
        Self {
            moments: vec![(0.0, 0.0); trees.planes.len() + trees.biases.len() + trees.leaves.len()],
            steps: 0,
        }
    }

    fn steps(
        &mut self,
        trees: &mut SoftTrees,
        rows: &Rows,
        rate: f64,
        count: usize,
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<()> {
        let all = rows.truths.len();
        for _ in 0..count {
            let batch = rows
                .take(&Vec::from_iter(index::sample(rng, all, BATCH.min(all)).iter().map(|row| row as u32)));
            let gradient = trees.gradient(batch.inputs.view(), &batch.truths);
            self.steps += 1;
            // The first steps of Adam are of full size whatever the slope, which would undo a trained fit.
            let warmth = (f64::from(self.steps) / 10.0).min(1.0);
            let pace =
                warmth * rate * (1.0 - 0.999_f64.powi(self.steps)).sqrt() / (1.0 - 0.9_f64.powi(self.steps));
            trees.planes *= 1.0 - rate * 100.0 / all as f64;
            let parameters = trees.planes.iter_mut().chain(&mut trees.biases).chain(&mut trees.leaves);
            let slopes = gradient.planes.iter().chain(&gradient.biases).chain(&gradient.leaves);
            for ((parameter, &slope), (mean, square)) in parameters.zip(slopes).zip(&mut self.moments) {
                *parameter -= pace * adam_step(mean, square, slope);
            }
            meter.advance(0)?;
        }
        Ok(())
    }
}
