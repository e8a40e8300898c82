//! Each estimator first lists its coalitions, blind to their worths, and then solves. So one list serves every
//! explained row, and a model is called in large batches.

mod adaptive;
mod exact;
mod fourier;
mod marginals;
mod paired;
mod regression;
mod reuse;
mod svarm;

use apportion_core::{Result, Run, Semivalue, refuse};
use ndarray::{Array2, Array3, ArrayView2};

pub(crate) use self::exact::noise_gain;
use crate::{Coalitions, EstimateOptions, Estimator};

/// Values and standard errors, as players by series.
pub(crate) struct Found {
    pub values: Array2<f64>,
    pub stderr: Array2<f64>,
    pub pairs: Option<Array3<f64>>,
}

/// One series' values and standard errors.
type Series = (Vec<f64>, Vec<f64>);

/// Takes the worths, as coalitions by series.
type Solve<'a> = Box<dyn FnOnce(ArrayView2<'_, f64>, &Run) -> Result<Found> + 'a>;

pub(crate) struct Plan<'a> {
    pub coalitions: Coalitions,
    pub solve: Solve<'a>,
}

impl<'a> Plan<'a> {
    /// For an estimator that solves each series apart, in about `cost` nanoseconds.
    fn per_series(
        coalitions: Coalitions,
        cost: usize,
        solve: impl Fn(&Coalitions, &[f64], &Run) -> Result<Series> + Sync + 'a,
    ) -> Self {
        let own = coalitions.clone();
        Self {
            coalitions,
            solve: Box::new(move |worths, run| {
                each_series(worths, cost, run, |worths, run| solve(&own, worths, run))
            }),
        }
    }
}

/// Every series gets the same seed, so a row's values do not depend on which rows are explained with it.
fn each_series(
    worths: ArrayView2<'_, f64>,
    cost: usize,
    run: &Run,
    solve: impl Fn(&[f64], &Run) -> Result<Series> + Sync,
) -> Result<Found> {
    let solved = run.map(0..worths.ncols(), cost as u64, |series, meter| {
        solve(&worths.column(series).to_vec(), &run.inside(meter, 0))
    })?;
    let shape = (solved[0].0.len(), solved.len());
    let values = Array2::from_shape_fn(shape, |(player, series)| solved[series].0[player]);
    let stderr = Array2::from_shape_fn(shape, |(player, series)| solved[series].1[player]);
    Ok(Found { values, stderr, pairs: None })
}

fn require(budget: usize, least: usize, estimator: Estimator, players: usize) -> Result<()> {
    if budget < least {
        let least = least.min(1_usize.unbounded_shl(players as u32).wrapping_sub(1).saturating_add(1));
        refuse!(
            Input,
            "a budget of {budget} is too small: {estimator} needs at least {least} evaluations for {players} players; raise it, or group the players"
        );
    }
    Ok(())
}

pub(crate) fn plan<'a>(
    estimator: Estimator,
    players: usize,
    budget: usize,
    options: &'a EstimateOptions,
    is_noisy: bool,
    run: &Run,
) -> Result<Plan<'a>> {
    use Estimator::*;
    let value = &options.value;
    let is_shapley = options.value.is_efficient();
    let is_banzhaf = options.value == Semivalue::Banzhaf(0.5);
    if options.pairs && !(estimator == Exact || (estimator == PolyShap && is_shapley)) {
        refuse!(Input, "interactions need enumeration, or Shapley values by estimator \"polyshap\"");
    }
    match estimator {
        Exact | Auto => Ok(exact::plan(players, value, options.pairs)),
        MonteCarlo => marginals::monte_carlo(players, budget, value, run),
        Msr | KernelBanzhaf if estimator == Msr || !is_banzhaf => {
            reuse::plan(estimator, players, budget, value, is_noisy, run)
        }
        Adaptive | OddShap | PolyShap | KernelBanzhaf if is_shapley || is_banzhaf => {
            regression::plan(estimator, players, budget, options, is_noisy, run)
        }
        _ if !is_shapley => refuse!(
            Input,
            "{estimator} cannot estimate {value} values; use \"auto\", \"kernel_banzhaf\", \"msr\" or \"monte_carlo\""
        ),
        LeverageShap | KernelShap => regression::plan(estimator, players, budget, options, is_noisy, run),
        Permutation => marginals::permutations(players, budget, run),
        Svarm => svarm::plain(players, budget, run),
        _ => svarm::stratified(estimator, players, budget, is_noisy, run),
    }
}

/// The chance that a player joins a coalition of each size, from 0 to `players - 1`.
fn size_chances(value: &Semivalue, players: usize) -> Vec<f64> {
    use apportion_numeric::distributions::{ln_binomial, ln_gamma};
    let ln_beta = |a: f64, b: f64| ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b);
    let chance = |size: usize| {
        let present = size as f64;
        let absent = (players - 1 - size) as f64;
        let each = match *value {
            Semivalue::Shapley => return 1.0 / players as f64,
            Semivalue::Banzhaf(p) => present * p.ln() + absent * (-p).ln_1p(),
            Semivalue::Beta(a, b) => ln_beta(b + present, a + absent) - ln_beta(a, b),
            Semivalue::Probabilistic(ref weights) => weights[size].ln(),
        };
        (each + ln_binomial(players as u64 - 1, size as u64)).exp()
    };
    (0..players).map(chance).collect()
}

/// The mean of independent draws, and its standard error.
fn mean_and_error(draws: &[f64]) -> (f64, f64) {
    let (mean, spread) = apportion_core::mean_and_spread(draws);
    let freedom = draws.len().max(2) as f64 - 1.0;
    (mean, spread / freedom.sqrt() * apportion_numeric::distributions::widening(freedom))
}
