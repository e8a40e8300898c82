//! Bayesian optimisation of a booster's three penalties, each from 0 to 20.

use apportion_core::{Result, Run, first_largest, mean_and_spread};
use apportion_learn::{Bins, Booster, Growth, Target};
use apportion_numeric::distributions::normal_cdf;
use apportion_numeric::{Cholesky, product};
use ndarray::{Array2, ArrayView2, Axis};
use rand::RngExt;

/// The least summed held-out loss, and its round. All folds step together, and stop after five rounds without gain.
pub(super) fn cross_validate(
    booster: &Booster,
    bins: &Bins,
    target: &Target,
    folds: usize,
    run: &Run,
) -> Result<(f64, usize)> {
    let folds = target.folds(folds, &mut run.rng("tuning", 0));
    let mut fits = folds
        .iter()
        .enumerate()
        .map(|(at, [kept, held])| booster.start(bins, target, [kept, held], run.rng("tuning", 2 + at)))
        .collect::<Result<Vec<_>>>()?;
    let mut best = (f64::INFINITY, 0);
    for round in 1..=booster.rounds {
        let loss: f64 = run
            .stage(0.0, 0.0)
            .map(fits.iter_mut(), booster.round_cost(bins, bins.rows()), |fit, meter| {
                fit.step(meter).map(|()| fit.held_out_loss())
            })?
            .iter()
            .sum();
        if loss < best.0 {
            best = (loss, round);
        } else if round >= best.1 + 5 {
            break;
        }
    }
    Ok(best)
}

/// Ten random trials, then twenty by expected improvement under a Gaussian process.
pub(super) fn tuned(booster: &Booster, bins: &Bins, target: &Target, run: &Run) -> Result<Booster> {
    let rng = &mut run.rng("tuning", 1);
    let mut tried = Array2::zeros((0, 3));
    let mut merits = Vec::new();
    let mut boosters = Vec::new();
    let kernel = |a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>| {
        Array2::from_shape_fn((a.nrows(), b.nrows()), |(i, j)| {
            (-4.0 * (&a.row(i) - &b.row(j)).pow2().sum()).exp()
        })
    };
    for trial in 0..30 {
        let candidates = Array2::from_shape_simple_fn((500, 3), || rng.random::<f64>());
        let mut choice = 0;
        if trial >= 10 {
            let (mean, spread) = mean_and_spread(&merits);
            let seen = (ndarray::arr1(&merits) - mean) / spread.max(1e-300);
            let factors = Cholesky::tolerant(kernel(tried.view(), tried.view()), 0.02)?;
            let cross = kernel(candidates.view(), tried.view());
            let expected = product(cross.view(), factors.solve(seen.view().insert_axis(Axis(1))).view());
            let top = seen[first_largest(&merits)];
            let improvement = |(expected, known): (&f64, f64)| {
                let lead = expected - top;
                let doubt = (1.0 - known).max(1e-12).sqrt();
                lead * normal_cdf(lead / doubt)
                    + doubt * (-0.5 * (lead / doubt).powi(2)).exp() / std::f64::consts::TAU.sqrt()
            };
            choice = first_largest(
                &expected
                    .iter()
                    .zip(factors.inverse_forms(cross.view()))
                    .map(improvement)
                    .collect::<Vec<_>>(),
            );
        }
        let [min_gain, l2, l1] = [0, 1, 2].map(|at| 20.0 * candidates[(choice, at)]);
        let own =
            Booster { growth: Growth { min_gain, l2, l1, ..booster.growth.clone() }, ..booster.clone() };
        let (loss, rounds) =
            cross_validate(&own, bins, target, 10, &run.stage(f64::from(trial) / 30.0, 1.0))?;
        tried.push_row(candidates.row(choice)).expect("three penalties");
        merits.push(-loss);
        boosters.push(Booster { rounds, ..own });
    }
    Ok(boosters.swap_remove(first_largest(&merits)))
}
