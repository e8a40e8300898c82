//! An ensemble of full soft trees. Nodes are numbered as in a heap, so node `i` has children `2i + 1` and `2i + 2`.

use apportion_core::Random;
use apportion_forest::Link;
use ndarray::{Array1, Array2, ArrayView2, Axis};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::Activation;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SoftTrees {
    /// Inputs by splits.
    pub planes: Array2<f64>,
    pub biases: Array1<f64>,
    /// Leaves by outputs.
    pub leaves: Array2<f64>,
    depth: usize,
    smooth_step: bool,
}

impl SoftTrees {
    pub fn new(
        inputs: usize,
        outputs: usize,
        (trees, depth): (usize, usize),
        activation: Activation,
        rng: &mut Random,
    ) -> Self {
        let mut uniform = |shape: (usize, usize)| {
            let reach = (6.0 / (shape.0 + shape.1) as f64).sqrt();
            Array2::from_shape_simple_fn(shape, || rng.random_range(-reach..reach))
        };
        let splits = trees * ((1 << depth) - 1);
        let planes = uniform((inputs, splits));
        let leaves = uniform((trees << depth, outputs));
        Self {
            planes,
            biases: Array1::zeros(splits),
            leaves,
            depth,
            smooth_step: activation == Activation::SmoothStep,
        }
    }

    pub fn is_sound(&self) -> bool {
        let trees = self.leaves.nrows() >> self.depth.min(20);
        (1..=10).contains(&self.depth)
            && trees > 0
            && self.leaves.nrows() == trees << self.depth
            && [self.planes.ncols(), self.biases.len()] == [self.leaves.nrows() - trees; 2]
    }

    /// The share that each row sends left at each split, and the share that reaches each leaf.
    fn route(&self, inputs: ArrayView2<'_, f64>) -> (Array2<f64>, Array2<f64>) {
        let mut shares = (inputs.dot(&self.planes) + &self.biases).as_standard_layout().into_owned();
        match self.smooth_step {
            true => {
                shares.mapv_inplace(|t| 0.5 + 0.25 * t.clamp(-1.0, 1.0) * (3.0 - t.clamp(-1.0, 1.0).powi(2)))
            }
            false => shares.mapv_inplace(|t| 1.0 / (1.0 + (-t).exp())),
        }
        let mut reach = Array2::zeros((inputs.nrows(), self.leaves.nrows()));
        let splits = (1 << self.depth) - 1;
        let mut heap = vec![1.0; 2 * splits + 1];
        for (shares, reach) in flat(&shares).chunks(splits).zip(flat_mut(&mut reach).chunks_mut(splits + 1)) {
            descend(shares, &mut heap);
            reach.copy_from_slice(&heap[splits..]);
        }
        (shares, reach)
    }

    pub fn predict(&self, inputs: ArrayView2<'_, f64>) -> Array2<f64> {
        self.route(inputs).1.dot(&self.leaves).as_standard_layout().into_owned()
    }

    /// The gradient of the mean loss: squared error, or cross-entropy if there are several outputs.
    pub fn gradient(&self, inputs: ArrayView2<'_, f64>, truths: &[f64]) -> Self {
        let (mut shares, reach) = self.route(inputs);
        let splits = (1 << self.depth) - 1;
        let mut slopes = reach.dot(&self.leaves).as_standard_layout().into_owned();
        let mut chances = Vec::new();
        for (slopes, &truth) in flat_mut(&mut slopes).chunks_mut(self.leaves.ncols()).zip(truths) {
            if let [only] = slopes {
                *only = 2.0 * (*only - truth);
            } else {
                Link::Softmax(1.0).probabilities(slopes, &mut chances);
                chances[truth as usize] -= 1.0;
                slopes.copy_from_slice(&chances);
            }
        }
        slopes /= truths.len() as f64;
        let worth = slopes.dot(&self.leaves.t()).as_standard_layout().into_owned();
        let mut heap = vec![1.0; 2 * splits + 1];
        let mut values = vec![0.0; 2 * splits + 1];
        for (shares, worth) in flat_mut(&mut shares).chunks_mut(splits).zip(flat(&worth).chunks(splits + 1)) {
            descend(shares, &mut heap);
            values[splits..].copy_from_slice(worth);
            for (node, share) in shares.iter_mut().enumerate().rev() {
                let gap = values[2 * node + 1] - values[2 * node + 2];
                values[node] = values[2 * node + 2] + *share * gap;
                // The smooth step's argument is recovered from its value.
                let slope = if self.smooth_step {
                    0.75 * (1.0 - (2.0 * ((2.0 * *share - 1.0).asin() / 3.0).sin()).powi(2))
                } else {
                    *share * (1.0 - *share)
                };
                *share = heap[node] * slope * gap;
            }
        }
        Self {
            planes: inputs.t().dot(&shares),
            biases: shares.sum_axis(Axis(0)),
            leaves: reach.t().dot(&slopes),
            ..*self
        }
    }
}

fn descend(shares: &[f64], heap: &mut [f64]) {
    for (node, share) in shares.iter().enumerate() {
        (heap[2 * node + 1], heap[2 * node + 2]) = (heap[node] * share, heap[node] * (1.0 - share));
    }
}

fn flat(array: &Array2<f64>) -> &[f64] {
    array.as_slice().expect("in standard layout")
}

fn flat_mut(array: &mut Array2<f64>) -> &mut [f64] {
    array.as_slice_mut().expect("in standard layout")
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;

    use super::*;

    #[test]
    fn gradients_match_finite_differences() {
        let rng = &mut Run::default().rng("test", 0);
        let inputs = Array2::from_shape_simple_fn((5, 3), || rng.random_range(-2.0..2.0));
        let truths = [0.0, 2.0, 1.0, 1.0, 0.0];
        for (activation, outputs) in
            [Activation::Logistic, Activation::SmoothStep].into_iter().flat_map(|kind| [(kind, 1), (kind, 3)])
        {
            let model = SoftTrees::new(3, outputs, (2, 3), activation, rng);
            let link = if outputs == 1 { Link::Identity } else { Link::Softmax(1.0) };
            assert!(
                model
                    .route(inputs.view())
                    .1
                    .rows()
                    .into_iter()
                    .all(|reach| (reach.sum() - 2.0).abs() < 1e-12)
            );
            let gradient = model.gradient(inputs.view(), &truths);
            for (at, slope) in
                gradient.planes.iter().chain(&gradient.biases).chain(&gradient.leaves).enumerate()
            {
                let loss = |step: f64| {
                    let mut moved = model.clone();
                    *moved
                        .planes
                        .iter_mut()
                        .chain(&mut moved.biases)
                        .chain(&mut moved.leaves)
                        .nth(at)
                        .unwrap() += step;
                    flat(&moved.predict(inputs.view()))
                        .chunks(outputs)
                        .zip(truths)
                        .map(|(raw, truth)| link.loss(raw, truth) / 5.0)
                        .sum::<f64>()
                };
                assert!(((loss(1e-6) - loss(-1e-6)) / 2e-6 - slope).abs() < 1e-7);
            }
        }
    }
}
