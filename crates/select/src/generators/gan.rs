//! Adversarial knockoffs: a critic, told half of the swaps, guesses the others, and the generator foils it.

use apportion_core::{Meter, Random, Result};
use apportion_numeric::distributions::normals;
use apportion_numeric::{Adam, Network, Tape, product};
use ndarray::{Array2, Axis, concatenate, s};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::whitening::{Whitening, swapped};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Gan {
    whitening: Whitening,
    network: Network,
}

impl Gan {
    pub fn fit(rows: &Array2<f64>, steps: usize, rng: &mut Random, meter: &Meter<'_>) -> Result<Self> {
        let width = rows.ncols();
        let hidden = (2 * rows.ncols()).clamp(32, 256);
        let mut model = Self {
            whitening: Whitening::new(rows, meter)?,
            network: Network::new(&[2 * width, hidden, width], &[], rng),
        };
        let mut critic = Network::new(&[3 * width, hidden, hidden, width], &[], rng);
        let mut maker = Adam::new(&model.network);
        let mut judge = Adam::new(&critic);
        for _ in 0..steps {
            let batch = rows
                .select(Axis(0), &(0..128).map(|_| rng.random_range(0..rows.nrows())).collect::<Vec<_>>());
            let (coordinates, tape) = model.generate(&batch, rng);
            let [swaps, told] = [(); 2]
                .map(|()| Array2::from_shape_simple_fn(batch.dim(), || f64::from(rng.random::<bool>())));
            let shown = swapped(&product(coordinates.view(), model.whitening.colour.view()), &swaps);
            let verdict = critic.forward(concatenate![Axis(1), shown, (&swaps - 0.5) * &told].view());
            let slopes =
                (verdict.output().mapv(|margin| 1.0 / (1.0 + (-margin).exp())) - &swaps) * (1.0 - &told);
            let by_shown =
                critic.backward(&verdict, &slopes, Some(&mut judge.slopes)).slice_move(s![.., ..2 * width]);
            model.network.backward(
                &tape,
                &-product(
                    swapped(&by_shown, &swaps).view(),
                    model.whitening.colour.slice(s![width.., ..]).t(),
                ),
                Some(&mut maker.slopes),
            );
            judge.step(&mut critic, 2e-3, 0.1);
            maker.step(&mut model.network, 2e-4, 1.0);
            meter.advance(0)?;
        }
        Ok(model)
    }

    pub fn has_width(&self, width: usize) -> bool {
        self.whitening.has_width(width) && self.network.maps(2 * width, width)
    }

    fn generate(&self, rows: &Array2<f64>, rng: &mut Random) -> (Array2<f64>, Tape) {
        let mut coordinates = self.whitening.of_rows(rows);
        coordinates.slice_mut(s![.., rows.ncols()..]).assign(&normals(rows.dim(), rng));
        let tape = self.network.forward(coordinates.view());
        coordinates.slice_mut(s![.., rows.ncols()..]).scaled_add(1.0, tape.output());
        (coordinates, tape)
    }

    pub fn sample(&self, rows: &Array2<f64>, rng: &mut Random) -> Array2<f64> {
        self.whitening.knockoffs(&self.generate(rows, rng).0)
    }
}
