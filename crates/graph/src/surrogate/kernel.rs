//! Gaussian process regression with a kernel shaped like the graph.
//!
//! Message passing makes a sum of functions, each of one node's surroundings. So two coalitions are alike by a sum
//! over *windows*, each a product that shrinks for every player on which they differ, and most for the central ones.
//! The fit is a sum of rank-one tensors, and its settings are chosen by the marginal likelihood.

use apportion_core::{Result, Run, memory};
use apportion_games::Coalitions;
use apportion_numeric::{Cholesky, product};
use ndarray::{Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::{Gate, LANES, Lanes, add_product, add_scaled, one, sides};
use crate::graph::Neighbours;

const HOPS: usize = 4;
const MOST_IN_WINDOW: usize = 32;
/// How strongly a window's centre interacts, and how that falls per hop.
const PROFILES: [(f64, f64); 5] = [(0.5, 0.3), (0.5, 0.6), (0.25, 0.6), (0.12, 0.8), (0.25, 0.3)];

/// Players, each with the factor for a difference there.
type Window = Vec<(usize, f64)>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Kernel {
    windows: Vec<(f64, Window)>,
    coalitions: Coalitions,
    coefficients: Vec<f64>,
}

impl Kernel {
    /// The fit, and each worth's error when it is left out.
    pub fn fit(
        neighbours: &Neighbours,
        coalitions: &Coalitions,
        worths: &[f64],
        run: &Run,
    ) -> Result<(Self, Vec<f64>)> {
        let players = coalitions.players();
        let count = coalitions.count();
        memory::ensure_fits(&[count, count], 8 * 16, "the kernel", "use surrogate \"tensor\"")?;
        let factor = |strength: f64| (1.0 - strength) / (1.0 + strength);
        let around = |centre| {
            neighbours.reach(&[centre], HOPS, &mut vec![true; players]).into_iter().take(MOST_IN_WINDOW)
        };
        let local = |(strength, fall): (f64, f64)| {
            Vec::from_iter((0..players).map(|centre| {
                around(centre)
                    .map(|(player, hops)| (player, factor(strength * fall.powi(hops as i32))))
                    .collect()
            }))
        };
        let global = |strength: f64| {
            vec![(0..players).map(|player| (player, factor((strength / players as f64).min(0.5)))).collect()]
        };
        let mut families: Vec<Vec<Window>> = vec![
            vec![Vec::new()],
            (0..players).map(|player| vec![(player, 0.0)]).collect(),
            global(0.5),
            global(2.5),
        ];
        families.extend(PROFILES.map(local));
        let signs =
            Array2::from_shape_fn(
                (count, players),
                |(at, player)| if coalitions.has(at, player) { 1.0 } else { -1.0 },
            );
        let mut grams = run.stage(0.0, 0.5).map(
            families.iter(),
            (10 * count * count * players) as u64,
            |windows, meter| {
                let mut sum = Array2::zeros((count, count));
                for window in windows {
                    let window_signs =
                        signs.select(Axis(1), &Vec::from_iter(window.iter().map(|member| member.0)));
                    let logs = Vec::from_iter(window.iter().map(|member| 0.5 * member.1.max(1e-30).ln()));
                    let total: f64 = logs.iter().sum();
                    sum.zip_mut_with(
                        &product((&window_signs * &aview1(&logs)).view(), window_signs.t()),
                        |sum: &mut f64, agreed| *sum += (total - agreed).exp(),
                    );
                    meter.advance(0)?;
                }
                Ok(sum / windows.len() as f64)
            },
        )?;
        grams.push(Array2::eye(count));
        let weights = likeliest(&grams, worths, &run.stage(0.5, 1.0))?;
        let inverse = combined(&grams, &weights)?.inverse();
        let coefficients = inverse.dot(&aview1(worths)).to_vec();
        let errors = coefficients
            .iter()
            .zip(inverse.diag())
            .map(|(coefficient, precision)| coefficient / precision)
            .collect();
        let weighted = |(windows, weight): (Vec<Window>, f64)| {
            let each = weight / windows.len() as f64;
            windows.into_iter().map(move |window| (each, window))
        };
        let windows =
            families.into_iter().zip(weights).filter(|family| family.1 > 0.0).flat_map(weighted).collect();
        Ok((Self { windows, coalitions: coalitions.clone(), coefficients }, errors))
    }

    pub fn size(&self) -> usize {
        self.coefficients.len() * self.windows.iter().map(|window| window.1.len()).sum::<usize>()
    }

    pub fn is_sound(&self, players: usize) -> bool {
        self.coalitions.players() == players
            && self.coefficients.len() <= self.coalitions.count()
            && self.windows.iter().flat_map(|(_, window)| window).all(|&(player, _)| player < players)
    }

    pub fn sweep<const SERIES: bool>(&self, gates: &[Gate]) -> (Lanes, Vec<Lanes>) {
        let mut value = [0.0; LANES];
        let mut slopes = vec![[0.0; LANES]; gates.len()];
        let mut before = Vec::new();
        let differentiated = gates.iter().filter(|gate| gate.is_none()).count();
        for (weight, window) in &self.windows {
            if window.iter().filter(|member| gates[member.0].is_none()).count() < differentiated {
                continue;
            }
            let likeness = |&(player, factor): &(usize, f64)| {
                let [absent, present] = sides::<SERIES>(&gates[player]);
                [add_scaled(absent, factor, &present), add_scaled(present, factor, &absent)]
            };
            let terms: Vec<[Lanes; 2]> = window.iter().map(likeness).collect();
            for (at, coefficient) in self.coefficients.iter().enumerate() {
                let mut running = add_scaled([0.0; LANES], weight * coefficient, &one::<SERIES>());
                before.clear();
                for (member, term) in window.iter().zip(&terms) {
                    before.push(running);
                    running = add_product::<SERIES>(
                        [0.0; LANES],
                        &running,
                        &term[usize::from(self.coalitions.has(at, member.0))],
                    );
                }
                (value, running) = (add_scaled(value, 1.0, &running), one::<SERIES>());
                for ((&(player, factor), term), before) in window.iter().zip(&terms).zip(&before).rev() {
                    let has = self.coalitions.has(at, player);
                    let others = add_product::<SERIES>([0.0; LANES], before, &running);
                    slopes[player] =
                        add_scaled(slopes[player], if has { 1.0 - factor } else { factor - 1.0 }, &others);
                    running = add_product::<SERIES>([0.0; LANES], &running, &term[usize::from(has)]);
                }
            }
        }
        (value, slopes)
    }
}

fn combined(grams: &[Array2<f64>], weights: &[f64]) -> Result<Cholesky> {
    let mut sum = Array2::zeros(grams[0].dim());
    grams.iter().zip(weights).for_each(|(gram, &weight)| sum.scaled_add(weight, gram));
    Cholesky::tolerant(sum, 1e-9)
}

/// The weight of each matrix, by a fixed-point iteration on the marginal likelihood.
fn likeliest(grams: &[Array2<f64>], worths: &[f64], run: &Run) -> Result<Vec<f64>> {
    const ROUNDS: u64 = 25;
    let mut weights = vec![0.1; grams.len()];
    run.alone(ROUNDS << 30, |meter| {
        for _ in 0..ROUNDS {
            let inverse = combined(grams, &weights)?.inverse();
            let solved = inverse.dot(&aview1(worths));
            for (weight, gram) in weights.iter_mut().zip(grams) {
                let expected: f64 = gram.iter().zip(&inverse).map(|(a, b)| a * b).sum();
                *weight =
                    (*weight * (solved.dot(&gram.dot(&solved)) / expected).clamp(0.05, 5.0)).clamp(1e-9, 1e6);
            }
            meter.advance(1 << 30)?;
        }
        Ok(())
    })?;
    // Idle families would only slow each sweep.
    let largest = weights[1..].iter().copied().fold(0.0, f64::max);
    Ok(weights
        .iter()
        .enumerate()
        .map(
            |(at, &weight)| {
                if at < 2 || at + 1 == grams.len() || weight > 1e-5 * largest { weight } else { 0.0 }
            },
        )
        .collect())
}
