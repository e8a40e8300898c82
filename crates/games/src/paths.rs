//! Expected gradients: the mean, over the straight paths from each background row to the explained one, of the gradient
//! times the distance. Whoever has the model computes the gradients; this draws the points and sums them up.
//!
//! The paths are laid end to end, and cut into equal strata. Two points in each stratum show its variance. A
//! rectifier's gradient jumps, and both may miss that, so the steps between neighbouring strata of one path count too.

use apportion_core::{Result, Run, memory, refuse};
use ndarray::{Array2, ArrayView3, Axis};
use rand::RngExt;

use crate::variance::{Variance, standard_errors};

/// The variance of the mean of two independent draws, as a share of their squared difference.
const PAIR_VARIANCE: f64 = 1.0 / 4.0;
/// The same for a jump at a random place in a stratum, as a share of its square.
const JUMP_VARIANCE: f64 = 1.0 / 12.0;

/// Points on the paths, in order along them. Those at `2k` and `2k + 1` are of one stratum.
#[derive(Clone, Debug)]
pub struct PathPoints {
    /// The background row at which each point's path starts.
    pub donors: Vec<usize>,
    /// How far along its path each lies, from 0 to 1.
    pub shares: Vec<f64>,
    /// How many strata each path has; one if they span several paths.
    pub strata_per_path: usize,
}

impl PathPoints {
    /// At most `budget` points, for background rows with these `outputs`. A stratum that spans several rows gets like ones.
    ///
    /// # Errors
    /// There is no row, or the budget is below four.
    pub fn new(outputs: &[f64], budget: usize, run: &Run) -> Result<Self> {
        let rows = outputs.len();
        if rows == 0 || budget < 4 {
            refuse!(Input, "expected gradients need a background row, and a budget of at least 4");
        }
        memory::ensure_fits(&[budget, 2], 8, "the points", "lower the budget")?;
        let mut order = Vec::from_iter(0..rows);
        order.sort_by(|&a, &b| outputs[a].total_cmp(&outputs[b]));
        // A stratum that ends where a path does is spared the differences between rows.
        let strata = if budget / 2 >= rows { budget / 2 / rows * rows } else { budget / 2 };
        let mut rng = run.rng("path points", 0);
        let mut places = Vec::from_iter((0..2 * strata).map(|at| (at / 2) as f64 + rng.random::<f64>()));
        places.sort_by(f64::total_cmp);
        let point = |in_strata: f64| {
            let place = in_strata * rows as f64 / strata as f64;
            (order[(place as usize).min(rows - 1)], place.fract())
        };
        let (donors, shares) = places.into_iter().map(point).unzip();
        Ok(Self { donors, shares, strata_per_path: (strata / rows).max(1) })
    }
}

/// The running mean of one row's draws, for each cell and output.
#[derive(Clone, Debug)]
pub struct PathMeans {
    sums: Array2<f64>,
    /// Of the sums. The last line is that of the total over the cells.
    variances: Array2<Variance>,
    latest: Array2<f64>,
    strata: usize,
    strata_per_path: usize,
}

/// Cells by outputs, and for the total one error per output.
#[derive(Clone, Debug)]
pub struct PathValues {
    /// The means.
    pub values: Array2<f64>,
    /// Their standard errors.
    pub stderr: Array2<f64>,
    /// That of their sum over the cells.
    pub total_stderr: Vec<f64>,
}

impl PathMeans {
    /// Before any draw. `strata_per_path` is that of the [`PathPoints`].
    pub fn new(cells: usize, outputs: usize, strata_per_path: usize) -> Self {
        Self {
            sums: Array2::zeros((cells, outputs)),
            variances: Array2::default((cells + 1, outputs)),
            latest: Array2::zeros((cells, outputs)),
            strata: 0,
            strata_per_path: strata_per_path.max(1),
        }
    }

    /// Takes the draws of the next strata, as points by cells by outputs.
    ///
    /// # Errors
    /// The shape is another, or a draw is not finite.
    pub fn add(&mut self, draws: ArrayView3<'_, f64>) -> Result<()> {
        let (points, cells, outputs) = draws.dim();
        if points % 2 == 1 || (cells, outputs) != self.sums.dim() {
            refuse!(Input, "the draws must come in twos, each with {:?} cells and outputs", self.sums.dim());
        }
        if draws.iter().any(|draw| !draw.is_finite()) {
            refuse!(
                Input,
                "the model's gradient is NaN or infinite between a row and the background; look for missing cells, and for \
                 roots or logarithms of zero"
            );
        }
        for stratum in draws.axis_chunks_iter(Axis(0), 2) {
            let first = stratum.index_axis(Axis(0), 0);
            let second = stratum.index_axis(Axis(0), 1);
            self.sums.scaled_add(0.5, &(&first + &second));
            let place = self.strata % self.strata_per_path;
            if place > 0 {
                self.add_variance(&(&first - &self.latest), JUMP_VARIANCE);
            }
            // At a path's ends a jump may lie beyond the outer draw, unseen.
            let is_inner = place > 0 && place + 1 < self.strata_per_path;
            self.add_variance(&(&second - &first), if is_inner { JUMP_VARIANCE } else { PAIR_VARIANCE });
            self.latest.assign(&second);
            self.strata += 1;
        }
        Ok(())
    }

    fn add_variance(&mut self, steps: &Array2<f64>, share: f64) {
        let totals = steps.sum_axis(Axis(0));
        for (variance, step) in self.variances.iter_mut().zip(steps.iter().chain(&totals)) {
            variance.add(share * step * step);
        }
    }

    /// The estimate from the draws so far.
    pub fn values(&self) -> PathValues {
        let strata = self.strata.max(1) as f64;
        let cells = self.sums.nrows();
        let mut stderr = Array2::zeros(self.sums.dim());
        let mut total_stderr = Vec::new();
        for (variances, mut errors) in self.variances.columns().into_iter().zip(stderr.columns_mut()) {
            let variances = variances.to_vec();
            let of_sums = standard_errors(&variances[..cells], strata);
            errors.iter_mut().zip(of_sums).for_each(|(error, of_sum)| *error = of_sum / strata);
            total_stderr.push(standard_errors(&variances[cells..], strata)[0] / strata);
        }
        PathValues { values: &self.sums / strata, stderr, total_stderr }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    /// Along the path from row `r`, the one cell's draw is `(r + 1)` times the square of the share.
    fn estimate(rows: usize, budget: usize, seed: u64) -> PathValues {
        let outputs = Vec::from_iter((0..rows).map(|row| -(row as f64)));
        let points = PathPoints::new(&outputs, budget, &Run::default().with_seed(seed)).unwrap();
        assert!(points.donors.len() <= budget);
        let draw = |(at, _, _): (usize, _, _)| (points.donors[at] + 1) as f64 * points.shares[at].powi(2);
        let mut means = PathMeans::new(1, 1, points.strata_per_path);
        means.add(Array3::from_shape_fn((points.donors.len(), 1, 1), draw).view()).unwrap();
        means.values()
    }

    #[test]
    fn intervals_cover_the_integral_at_about_their_rate_for_small_and_large_backgrounds() {
        for rows in [1, 7, 500] {
            let truth = (rows + 1) as f64 / 6.0;
            let scores = Vec::from_iter((0..400).map(|seed| {
                let PathValues { values, stderr, .. } = estimate(rows, 200, seed);
                (values[(0, 0)] - truth).abs() / stderr[(0, 0)]
            }));
            let share_within =
                |limit: f64| scores.iter().filter(|&&score| score <= limit).count() as f64 / 400.0;
            assert!(share_within(1.96) > 0.92, "{rows} rows");
            // Errors that are merely huge would cover it too.
            assert!(share_within(0.674) < 0.7, "{rows} rows");
        }
    }
}
