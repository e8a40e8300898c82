//! Fitting a tensor network: from the best additive game, by Adam, keeping the best network on held-out coalitions.

use std::array::from_fn;

use apportion_core::{Result, Run};
use apportion_games::Coalitions;
use apportion_numeric::{Cholesky, adam_step, product};
use ndarray::{Array2, Axis, aview1};
use rand::seq::SliceRandom;

use super::{LANES, Shape, Tensor, corners};

const STEPS: usize = 3000;
const STEPS_PER_CHECK: usize = 100;
const BATCH: usize = 4 * LANES;

impl Tensor {
    /// The fit, up to a constant, and the coalitions that had no part in it, with their errors.
    pub fn fit(
        shape: &Shape,
        sizes: (usize, usize),
        coalitions: &Coalitions,
        worths: &[f64],
        run: &Run,
    ) -> Result<(Self, Vec<(usize, f64)>)> {
        let rng = &mut run.rng("tensor", 0);
        let mut order = Vec::from_iter(0..worths.len());
        order[2..].shuffle(rng);
        let (training, held) = order.split_at_mut(worths.len() - 2 * (worths.len() / 10).max(2));
        let (judging, testing) = held.split_at(held.len() / 2);
        let (effects, offset) = additive(coalitions, worths, training)?;
        let mut tensor = Self::new(shape, sizes, &effects, rng)?;
        let errors = |tensor: &Self, which: &[usize]| -> Vec<(usize, f64)> {
            let each = which.chunks(LANES).flat_map(|own| {
                own.iter().zip(tensor.contract::<false>(&corners(coalitions, own), |_| None).value)
            });
            each.map(|(&at, value)| (at, worths[at] - offset - value)).collect()
        };
        let loss = |tensor: &Self| errors(tensor, judging).iter().map(|error| error.1.powi(2)).sum::<f64>();
        let mut best = (loss(&tensor), tensor.parameters.clone());
        let mut moments = vec![[0.0; 2]; tensor.parameters.len()];
        run.alone((STEPS as u64) << 22, |meter| {
            for step in 1..=STEPS {
                let mut slopes = vec![0.0; moments.len()];
                for own in training.partial_shuffle(rng, BATCH).0.chunks(LANES) {
                    let gates = corners(coalitions, own);
                    let misses = |values: &super::Lanes| {
                        Some(from_fn(|lane| {
                            own.get(lane).map_or(0.0, |&at| values[lane] + offset - worths[at])
                        }))
                    };
                    tensor.add_gradient(&gates, &tensor.contract::<false>(&gates, misses), &mut slopes);
                }
                let rate =
                    0.008 * (1.0 - step as f64 / STEPS as f64) * (1.0 - 0.999_f64.powi(step as i32)).sqrt();
                for (((parameter, pace), [mean, square]), slope) in
                    tensor.parameters.iter_mut().zip(&tensor.paces).zip(&mut moments).zip(slopes)
                {
                    *parameter -= rate * pace * adam_step(mean, square, slope);
                }
                if let Some(loss) =
                    (step % STEPS_PER_CHECK == 0).then(|| loss(&tensor)).filter(|&loss| loss < best.0)
                {
                    best = (loss, tensor.parameters.clone());
                }
                meter.advance(1 << 22)?;
            }
            Ok(())
        })?;
        tensor.parameters = best.1;
        let errors = errors(&tensor, testing);
        Ok((tensor, errors))
    }
}

/// Ridge regression on the centred players: their effects, and the worth at the centre.
fn additive(coalitions: &Coalitions, worths: &[f64], which: &[usize]) -> Result<(Vec<f64>, f64)> {
    let players = coalitions.players();
    apportion_core::memory::ensure_fits(
        &[which.len() + players, players],
        16,
        "the additive fit",
        "lower the budget, or group the nodes",
    )?;
    let design = Array2::from_shape_fn((which.len(), players + 1), |(row, at)| {
        if at == players { 10.0 } else { f64::from(coalitions.has(which[row], at)) - 0.5 }
    });
    let moments = product(design.t(), aview1(worths).select(Axis(0), which).insert_axis(Axis(1)).view());
    let solved =
        Cholesky::tolerant(product(design.t(), design.view()) + Array2::<f64>::eye(players + 1) * 0.1, 0.0)?
            .solve(moments.view());
    Ok((solved.iter().take(players).copied().collect(), 10.0 * solved[(players, 0)]))
}
