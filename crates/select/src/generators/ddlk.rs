//! Deep direct likelihood knockoffs: a mixture network per coordinate of a row and its knockoff. The row's are fitted
//! by likelihood. The knockoff's then minimise the divergence between the joint law and its worst swap.

use apportion_core::{Meter, Random, Result};
use apportion_numeric::{Adam, Network, Tape, product};
use ndarray::{Array1, Array2, Axis, s};
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::mixture::{Mixture, PARTS, START};
use super::whitening::{Whitening, swapped};

const BATCH: usize = 64;
const PATIENCE: usize = 6;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Ddlk {
    whitening: Whitening,
    factors: Vec<Network>,
    /// On held-out rows, under random swaps. Zero is perfect.
    pub divergence: f64,
}

/// Adds `scale` times the factor's log density's slopes to `slopes` and to `sums`, and returns that log density.
/// If the coordinate was drawn, its slope so far flows into the network too.
fn backpropagate(
    network: &Network,
    tape: &Tape,
    (coordinates, at): (&Array2<f64>, usize),
    (scale, is_draw): (f64, bool),
    slopes: &mut Array2<f64>,
    sums: Option<&mut Network>,
) -> f64 {
    let mut by_output = Array2::zeros((coordinates.nrows(), 3 * PARTS));
    let mut total = 0.0;
    for (row, output) in tape.output().outer_iter().enumerate() {
        let point = Mixture::new(output).at(coordinates[(row, at)], is_draw);
        total += point.log_density;
        slopes[(row, at)] += scale * point.by_point;
        let through = if is_draw { slopes[(row, at)] } else { 0.0 };
        (0..3 * PARTS).for_each(|part| {
            by_output[(row, part)] = scale * point.by_output[part] + through * point.moves[part]
        });
    }
    let mut earlier = slopes.slice_mut(s![.., ..at]);
    earlier += &network.backward(tape, &by_output, sums);
    total
}

impl Ddlk {
    pub fn fit(
        rows: &Array2<f64>,
        entropy: f64,
        epochs: usize,
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<Self> {
        let whitening = Whitening::new(rows, meter)?;
        let width = rows.ncols();
        let mut order = Vec::from_iter(0..rows.nrows());
        let factors =
            (0..2 * width).map(|inputs| Network::new(&[inputs, 50, 50, 3 * PARTS], &START, rng)).collect();
        order.shuffle(rng);
        let coordinates = whitening.of_rows(rows);
        let held = order.split_off(rows.nrows() * 85 / 100);
        let mut model = Self { whitening, factors, divergence: 0.0 };
        let held = coordinates.select(Axis(0), &held);
        for at in 0..width {
            model.fit_factor(at, &coordinates, &mut order, &held, rng, meter)?;
            meter.advance(1)?;
        }
        let mut adams: Vec<Adam> = model.factors[width..].iter().map(Adam::new).collect();
        let mut logits = Array1::<f64>::zeros(width);
        let trials = held
            .select(Axis(0), &(0..held.nrows().max(1000)).map(|at| at % held.nrows()).collect::<Vec<_>>());
        let fixed = rng.clone();
        let judge = |model: &Self| {
            let rng = &mut fixed.clone();
            model
                .step(
                    trials.clone(),
                    &Array2::from_shape_simple_fn((trials.nrows(), width), || {
                        f64::from(rng.random::<bool>())
                    }),
                    0.0,
                    None,
                    rng,
                )
                .0
        };
        let mut best = Self { divergence: judge(&model), ..model.clone() };
        let mut strikes = 0;
        for _ in 0..epochs {
            order.shuffle(rng);
            for batch in order.chunks(BATCH) {
                let chances = logits.mapv(|logit| 1.0 / (1.0 + (-logit).exp()));
                let swaps = Array2::from_shape_fn((batch.len(), width), |(_, at)| {
                    f64::from(rng.random_bool(chances[at]))
                });
                let by_swap =
                    model.step(coordinates.select(Axis(0), batch), &swaps, entropy, Some(&mut adams), rng).1;
                adams
                    .iter_mut()
                    .zip(&mut model.factors[width..])
                    .for_each(|(adam, factor)| adam.step(factor, 3e-4, 1.0));
                // Straight through the draw: the adversary swaps more often where that raises the divergence.
                logits.zip_mut_with(&(by_swap * &chances * (1.0 - &chances)), |logit, slope| {
                    *logit = (*logit + 0.01 * slope.clamp(-1.0, 1.0)).clamp(-2.0, 2.0)
                });
                meter.advance(0)?;
            }
            let divergence = judge(&model);
            strikes += 1;
            if divergence < best.divergence {
                (best, strikes) = (Self { divergence, ..model.clone() }, 0);
            } else if strikes == PATIENCE {
                break;
            }
            meter.advance(1)?;
        }
        Ok(best)
    }

    pub fn has_width(&self, width: usize) -> bool {
        self.whitening.has_width(width)
            && self.factors.len() == 2 * width
            && self.factors.iter().enumerate().all(|(inputs, factor)| factor.maps(inputs, 3 * PARTS))
    }

    fn fit_factor(
        &mut self,
        at: usize,
        coordinates: &Array2<f64>,
        order: &mut [usize],
        held: &Array2<f64>,
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<()> {
        let mut network = self.factors[at].clone();
        let mut adam = Adam::new(&self.factors[at]);
        let likelihood = |network: &Network, rows: &Array2<f64>, sums| {
            backpropagate(
                network,
                &network.forward(rows.slice(s![.., ..at])),
                (rows, at),
                (-1.0, false),
                &mut Array2::zeros(rows.dim()),
                sums,
            )
        };
        let mut best = likelihood(&network, held, None);
        let mut strikes = 0;
        for _ in 0..50 {
            order.shuffle(rng);
            for rows in order.chunks(BATCH).take(200).map(|batch| coordinates.select(Axis(0), batch)) {
                backpropagate(
                    &network,
                    &network.forward(rows.slice(s![.., ..at])),
                    (&rows, at),
                    (-1.0, false),
                    &mut Array2::zeros(rows.dim()),
                    Some(&mut adam.slopes),
                );
                adam.step(&mut network, 0.01 / (1.0 + at as f64).sqrt(), 1.0);
                meter.advance(0)?;
            }
            let held_likelihood = likelihood(&network, held, None);
            strikes += 1;
            if held_likelihood > best {
                (self.factors[at], best, strikes) = (network.clone(), held_likelihood, 0);
            } else if strikes == PATIENCE {
                break;
            }
        }
        Ok(())
    }

    /// Draws the knockoff's coordinates, and returns each of their networks' tapes.
    fn complete(&self, coordinates: &mut Array2<f64>, keep: bool, rng: &mut Random) -> Vec<Tape> {
        let draw = |at: usize| {
            let tape = self.factors[at].forward(coordinates.slice(s![.., ..at]));
            coordinates
                .column_mut(at)
                .iter_mut()
                .zip(tape.output().outer_iter())
                .for_each(|(cell, output)| *cell = Mixture::new(output).draw(rng));
            keep.then_some(tape)
        };
        (self.whitening.width()..self.factors.len()).filter_map(draw).collect()
    }

    /// The mean loss of a batch, and its slope by each feature's swap. Its slopes by the networks go to `adams`.
    fn step(
        &self,
        mut coordinates: Array2<f64>,
        swaps: &Array2<f64>,
        entropy: f64,
        mut adams: Option<&mut Vec<Adam>>,
        rng: &mut Random,
    ) -> (f64, Array1<f64>) {
        let width = self.whitening.width();
        let Whitening { colour, whiten } = &self.whitening;
        let tapes = self.complete(&mut coordinates, true, rng);
        let both = product(coordinates.view(), colour.view());
        let other = product(swapped(&both, swaps).view(), whiten.view());
        let mut slopes = Array2::zeros(both.dim());
        let mut loss = 0.0;
        for (at, factor) in self.factors.iter().enumerate() {
            let sums = adams.as_mut().filter(|_| at >= width).map(|adams| &mut adams[at - width].slopes);
            loss -= backpropagate(
                factor,
                &factor.forward(other.slice(s![.., ..at])),
                (&other, at),
                (-1.0, false),
                &mut slopes,
                sums,
            );
        }
        let by_swapped = product(slopes.view(), whiten.t());
        let gap = |both: &Array2<f64>| &both.slice(s![.., ..width]) - &both.slice(s![.., width..]);
        let by_swap = -(gap(&both) * gap(&by_swapped)).sum_axis(Axis(0));
        let mut slopes = product(swapped(&by_swapped, swaps).view(), colour.t());
        for (at, tape) in (width..2 * width).zip(&tapes).rev() {
            let sums = adams.as_mut().map(|adams| &mut adams[at - width].slopes);
            loss += (1.0 + entropy)
                * backpropagate(
                    &self.factors[at],
                    tape,
                    (&coordinates, at),
                    (1.0 + entropy, true),
                    &mut slopes,
                    sums,
                );
        }
        // The row's own density does not depend on what is trained.
        for (at, factor) in self.factors[..width].iter().enumerate().filter(|_| adams.is_none()) {
            loss += backpropagate(
                factor,
                &factor.forward(coordinates.slice(s![.., ..at])),
                (&coordinates, at),
                (1.0, false),
                &mut slopes,
                None,
            );
        }
        (loss / both.nrows() as f64, by_swap / both.nrows() as f64)
    }

    pub fn sample(&self, rows: &Array2<f64>, rng: &mut Random) -> Array2<f64> {
        let mut coordinates = self.whitening.of_rows(rows);
        self.complete(&mut coordinates, false, rng);
        self.whitening.knockoffs(&coordinates)
    }
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;
    use apportion_numeric::distributions::normals;

    use super::*;

    /// Moving all of a factor's means moves each draw as much, so here a finite difference keeps the quantiles fixed.
    #[test]
    fn the_loss_vanishes_without_swaps_and_its_slopes_flow_through_the_draws() {
        let run = Run::default();
        let skewed = normals((40, 3), &mut Run::default().rng("test", 0)).pow2();
        let rows = (&skewed - &skewed.mean_axis(Axis(0)).unwrap()) / &skewed.std_axis(Axis(0), 0.0);
        let mut model =
            run.alone(1, |meter| Ddlk::fit(&rows, 0.1, 0, &mut run.rng("test", 1), meter)).unwrap();
        // Later factors may only shift with a draw, or their own quantiles would move. The linear path comes last.
        for (inputs, factor) in model.factors.iter_mut().enumerate().skip(4) {
            let first = factor.parameters().count() - inputs * 3 * PARTS;
            for (at, weight) in factor.parameters().skip(first).enumerate() {
                *weight = if at / PARTS % 3 == 1 { 0.3 } else { 0.0 };
            }
        }
        model.factors[..4]
            .iter_mut()
            .flat_map(Network::parameters)
            .zip(normals((99_999, 1), &mut run.rng("test", 3)))
            .for_each(|(weight, noise)| *weight += 0.03 * noise);
        let coordinates = model.whitening.of_rows(&rows);
        let swaps = Array2::from_shape_fn((40, 3), |(row, at)| f64::from((row + at) % 2 == 0));
        assert!(
            model.step(coordinates.clone(), &(&swaps * 0.0), 0.0, None, &mut run.rng("test", 2)).0.abs()
                < 1e-9
        );
        let mut adams = model.factors[3..].iter().map(Adam::new).collect();
        model.step(coordinates.clone(), &swaps, 0.1, Some(&mut adams), &mut run.rng("test", 2));
        let first = model.factors[3].parameters().count() - 4 * 3 * PARTS + PARTS;
        let loss = |step: f64| {
            let mut moved = model.clone();
            moved.factors[3].parameters().skip(first).take(PARTS).for_each(|bias| *bias += step);
            40.0 * moved.step(coordinates.clone(), &swaps, 0.1, None, &mut run.rng("test", 2)).0
        };
        let numeric = (loss(1e-6) - loss(-1e-6)) / 2e-6;
        let analytic: f64 = adams[0].slopes.parameters().skip(first).take(PARTS).map(|slope| *slope).sum();
        assert!((numeric - analytic).abs() < 1e-5, "{numeric} against {analytic}");
    }
}
