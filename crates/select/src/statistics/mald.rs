//! Mean squared local derivatives. For a category, the range of the output over its levels stands for the slope.

use apportion_core::{Result, Run, mean_and_spread};
use apportion_forest::Link;
use apportion_learn::{Bagging, Bins, Dataset, Design, Target};
use apportion_numeric::{Adam, Network};
use ndarray::{Array2, Axis, Zip};
use rand::seq::SliceRandom;

/// The mean over rows of the squared range of `outputs`, summed over the model's outputs.
fn squared_range(mut outputs: impl Iterator<Item = Result<Array2<f64>>>) -> Result<f64> {
    let Some(mut low) = outputs.next().transpose()? else { return Ok(0.0) };
    let mut high = low.clone();
    for output in outputs {
        Zip::from(&mut low)
            .and(&mut high)
            .and(&output?)
            .for_each(|low, high, output| (*low, *high) = (low.min(*output), high.max(*output)));
    }
    Ok((high - &low).pow2().sum() / low.nrows() as f64)
}

pub(super) fn of_forest(data: &Dataset, target: &Target, run: &Run) -> Result<Vec<f64>> {
    let width = data.width();
    let forest = Bagging::forest(100, width, target)
        .fit(&Bins::new(data), &Vec::from_iter(0..width), target, &run.stage(0.0, 0.4))?
        .forest;
    let rows = Array2::from_shape_fn((data.rows(), width), |(row, at)| data.column(at)[row]);
    let step = (data.rows() as f64).powf(-0.2);
    let plain = forest.predict_encoded(rows.view(), &run.stage(0.4, 0.4))?;
    run.stage(0.4, 1.0).map(0..width, 3000 * data.rows() as u64, |at, meter| {
        let mut moved = rows.clone();
        let run = &run.inside(meter, 0);
        let mut predict = |change: &dyn Fn(f64) -> f64| {
            moved.column_mut(at).mapv_inplace(change);
            forest.predict_encoded(moved.view(), run)
        };
        // A pair shares one step.
        let spread = mean_and_spread(
            &[data.column(at % (width / 2)), data.column(at % (width / 2) + width / 2)].concat(),
        )
        .1;
        match data.levels(at) {
            0 => {
                Ok(((predict(&|cell| cell + step * spread)? - &plain) / step).pow2().sum()
                    / data.rows() as f64)
            }
            levels => squared_range((0..levels).map(|level| predict(&|_| level as f64))),
        }
    })
}

pub(super) fn of_network(data: &Dataset, target: &Target, run: &Run) -> Result<Vec<f64>> {
    let design = Design::new(data);
    let rng = &mut run.rng("mald", 0);
    let outputs = target.levels().max(1);
    let inputs = design.encode(data);
    let features = design.features();
    let (mean, spread) = mean_and_spread(&target.values);
    let mut network = Network::new(&[features.len(), 32, 32, outputs], &[], rng);
    let mut adam = Adam::new(&network);
    let mut order = Vec::from_iter(0..data.rows());
    run.alone(3000, |meter| {
        (0..3000).try_for_each(|_| {
            let batch = &*order.partial_shuffle(rng, 128).0;
            let tape = network.forward(inputs.select(Axis(0), batch).view());
            let mut slopes = if outputs > 1 {
                Link::Softmax(1.0).responses(tape.output().view())
            } else {
                tape.output().clone()
            };
            for (at, truth) in batch.iter().map(|&row| target.values[row]).enumerate() {
                if outputs > 1 {
                    slopes[(at, truth as usize)] -= 1.0
                } else {
                    slopes[(at, 0)] -= (truth - mean) / spread
                }
                slopes.row_mut(at).mapv_inplace(|slope| slope * data.weight(batch[at]));
            }
            network.backward(&tape, &slopes, Some(&mut adam.slopes));
            adam.step(&mut network, 0.003, 1.0);
            // A slight lasso keeps the many idle inputs from fitting the noise.
            network
                .parameters()
                .for_each(|weight| *weight = (weight.abs() - 1.5e-4).max(0.0).copysign(*weight));
            meter.advance(1)
        })
    })?;
    let tape = network.forward(inputs.view());
    let mut sizes = vec![0.0; data.width()];
    for output in 0..outputs {
        let slopes = network.backward(
            &tape,
            &Array2::from_shape_fn(tape.output().dim(), |at| f64::from(at.1 == output)),
            None,
        );
        features
            .iter()
            .zip(slopes.columns())
            .for_each(|(&feature, slopes)| sizes[feature] += slopes.dot(&slopes) / data.rows() as f64);
    }
    for feature in (0..data.width()).filter(|&feature| data.levels(feature) > 0) {
        let at_level = |level: usize| {
            let mut moved = inputs.clone();
            (0..features.len())
                .filter(|&at| features[at] == feature)
                .for_each(|at| moved.column_mut(at).fill(design.code(at, level as f64)));
            run.checkpoint().map(|()| network.forward(moved.view()).output().clone())
        };
        sizes[feature] = squared_range((0..data.levels(feature)).map(at_level))?;
    }
    Ok(sizes)
}
