//! A small dense network: tanh layers, and a linear path from the input to the output.

use apportion_core::Random;
use ndarray::{Array2, ArrayView2, Axis, Zip};
use serde::{Deserialize, Serialize};

use crate::distributions::normals;
use crate::product;

/// A network's parameters, or anything of their shape.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    /// Each layer's weights and its row of biases, then the weights of the linear path.
    parts: Vec<Array2<f64>>,
}

/// What a forward pass keeps for the backward one: each layer's input, and the output.
pub struct Tape(Vec<Array2<f64>>);

impl Tape {
    /// Rows by outputs.
    pub fn output(&self) -> &Array2<f64> {
        &self.0[self.0.len() - 1]
    }
}

impl Network {
    /// `sizes` are those of the input, the hidden layers and the output. It starts out giving `start` for any input.
    pub fn new(sizes: &[usize], start: &[f64], rng: &mut Random) -> Self {
        let mut parts: Vec<_> = sizes
            .windows(2)
            .flat_map(|pair| {
                [
                    normals((pair[0], pair[1]), rng) * (0.7 / (pair[0].max(1) as f64).sqrt()),
                    Array2::zeros((1, pair[1])),
                ]
            })
            .collect();
        let last = parts.len() - 2;
        parts[last].fill(0.0);
        parts[last + 1].iter_mut().zip(start).for_each(|(bias, start)| *bias = *start);
        parts.push(Array2::zeros((sizes[0], sizes[sizes.len() - 1])));
        Self { parts }
    }

    /// Zeros of the same shape.
    #[must_use]
    pub fn zeros(&self) -> Self {
        Self { parts: self.parts.iter().map(|part| Array2::zeros(part.dim())).collect() }
    }

    /// Whether its layers fit each other and take `inputs` to `outputs`, which a saved one may not.
    pub fn maps(&self, inputs: usize, outputs: usize) -> bool {
        let Some((linear, layers)) = self.parts.split_last() else { return false };
        let reached = layers.chunks(2).try_fold(inputs, |width, layer| match layer {
            [weights, biases] if weights.nrows() == width && biases.dim() == (1, weights.ncols()) => {
                Some(weights.ncols())
            }
            _ => None,
        });
        !layers.is_empty() && reached == Some(outputs) && linear.dim() == (inputs, outputs)
    }

    /// Every parameter.
    pub fn parameters(&mut self) -> impl Iterator<Item = &mut f64> {
        self.parts.iter_mut().flatten()
    }

    /// Runs the network on rows.
    pub fn forward(&self, input: ArrayView2<'_, f64>) -> Tape {
        let mut tape = vec![input.to_owned()];
        let layers = self.parts.len() / 2;
        for (at, layer) in self.parts.chunks_exact(2).enumerate() {
            let sums = product(tape[at].view(), layer[0].view()) + &layer[1];
            tape.push(if at + 1 < layers {
                sums.mapv_into(|sum| 1.0 - 2.0 / (1.0 + (2.0 * sum).exp()))
            } else {
                sums + product(input, self.parts[2 * layers].view())
            });
        }
        Tape(tape)
    }

    /// Given a loss's slopes by the output, returns those by the input, and adds those by the parameters to `sums`.
    pub fn backward(&self, tape: &Tape, slopes: &Array2<f64>, mut sums: Option<&mut Self>) -> Array2<f64> {
        let layers = self.parts.len() / 2;
        let mut inner = slopes.clone();
        for at in (0..layers).rev() {
            if let Some(sums) = &mut sums {
                sums.parts[2 * at] += &product(tape.0[at].t(), inner.view());
                sums.parts[2 * at + 1] += &inner.sum_axis(Axis(0));
            }
            inner = product(inner.view(), self.parts[2 * at].t());
            if at > 0 {
                inner.zip_mut_with(&tape.0[at], |slope, activity| *slope *= 1.0 - activity * activity);
            }
        }
        if let Some(sums) = sums {
            sums.parts[2 * layers] += &product(tape.0[0].t(), slopes.view());
        }
        inner + product(slopes.view(), self.parts[2 * layers].t())
    }
}

/// Takes a slope into one parameter's running moments, and gives Adam's direction.
#[inline]
pub fn adam_step(mean: &mut f64, square: &mut f64, slope: f64) -> f64 {
    (*mean, *square) = (0.9 * *mean + 0.1 * slope, 0.999 * *square + 0.001 * slope * slope);
    *mean / (square.sqrt() + 1e-9)
}

/// Adam, with the slopes gathered since its last step.
pub struct Adam {
    /// Add to it with [`Network::backward`].
    pub slopes: Network,
    moments: [Network; 2],
    steps: i32,
}

impl Adam {
    /// For `network`.
    pub fn new(network: &Network) -> Self {
        Self { slopes: network.zeros(), moments: [network.zeros(), network.zeros()], steps: 0 }
    }

    /// Steps downhill, and lets the weights, but not the biases, fall by the share `rate * decay`.
    pub fn step(&mut self, network: &mut Network, rate: f64, decay: f64) {
        self.steps += 1;
        let pace = rate * (1.0 - 0.999_f64.powi(self.steps)).sqrt() / (1.0 - 0.9_f64.powi(self.steps));
        let [means, squares] = &mut self.moments;
        for (at, part) in network.parts.iter_mut().enumerate() {
            let kept = if at % 2 == 0 { 1.0 - rate * decay } else { 1.0 };
            Zip::from(part)
                .and(&mut self.slopes.parts[at])
                .and(&mut means.parts[at])
                .and(&mut squares.parts[at])
                .for_each(|weight, slope, mean, square| {
                    (*weight, *slope) = (kept * *weight - pace * adam_step(mean, square, *slope), 0.0);
                });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_match_finite_differences() {
        let rng = &mut apportion_core::Run::default().rng("test", 0);
        let mut network = Network::new(&[3, 4, 4, 2], &[], rng);
        let input = normals((5, 3), rng);
        let slopes = normals((5, 2), rng);
        network.parameters().for_each(|weight| *weight += 0.3 * crate::distributions::normal(rng));
        let (loss, mut sums) = (
            |network: &Network, input: &Array2<f64>| (network.forward(input.view()).output() * &slopes).sum(),
            network.zeros(),
        );
        let by_input = network.backward(&network.forward(input.view()), &slopes, Some(&mut sums));
        for (at, slope) in sums.parameters().map(|slope| *slope).chain(by_input).enumerate() {
            let moved = |step: f64| {
                let mut network = network.clone();
                let mut input = input.clone();
                *network.parameters().chain(&mut input).nth(at).unwrap() += step;
                loss(&network, &input)
            };
            assert!(((moved(1e-6) - moved(-1e-6)) / 2e-6 - slope).abs() < 1e-7);
        }
    }
}
