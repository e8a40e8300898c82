//! Each estimator first lists its coalitions, blind to their worths, and then solves. So one list serves every
//! explained row, and a model is called in large batches.

mod adaptive;
mod candidates;
mod chosen;
mod exact;
mod fourier;
mod marginals;
mod paired;
mod regression;
mod reuse;
mod signs;
mod svarm;
mod trends;

use apportion_core::{Result, Run, Semivalue, refuse};
use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis, aview1};

pub(crate) use self::adaptive::MOST_WITHOUT_TREES;
pub(crate) use self::exact::noise_gain;
pub(crate) use self::marginals::by_orders;
use crate::variance::{Variance, standard_errors};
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

/// The same, where a series that mirrors the one before it, as the second of two classes does, costs nothing.
fn each_distinct_series(
    worths: ArrayView2<'_, f64>,
    cost: usize,
    run: &Run,
    solve: impl Fn(&[f64], &Run) -> Result<Series> + Sync,
) -> Result<Found> {
    let mut distinct: Vec<usize> = Vec::new();
    let mut sources = Vec::new();
    let mut signs = Vec::new();
    for series in 0..worths.ncols() {
        let is_mirror = distinct
            .last()
            .is_some_and(|&last| last + 1 == series && mirror(worths.column(last), worths.column(series)));
        distinct.extend((!is_mirror).then_some(series));
        sources.push(distinct.len() - 1);
        signs.push(if is_mirror { -1.0 } else { 1.0 });
    }
    let Found { values, stderr, pairs } =
        each_series(worths.select(Axis(1), &distinct).view(), cost, run, solve)?;
    Ok(Found {
        values: values.select(Axis(1), &sources) * aview1(&signs),
        stderr: stderr.select(Axis(1), &sources),
        pairs,
    })
}

/// Whether two series add up to one, up to rounding, and vary by far more than that.
fn mirror(first: ArrayView1<'_, f64>, second: ArrayView1<'_, f64>) -> bool {
    first.iter().zip(second).all(|(first, second)| (first + second - 1.0).abs() < 1e-15)
        && first.iter().any(|worth| (worth - first[0]).abs() > 1e-4)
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
        Exact | Auto => Ok(exact::plan(options.lineup(players), value, options.pairs)),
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
        Permutation => {
            let lineup = options.lineup(players);
            by_orders(players, |rng| lineup.random_order(rng), budget, run)
        }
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

/// The mean of independent draws, and its variance.
fn mean_and_variance(draws: &[f64]) -> (f64, Variance) {
    let mean = draws.iter().sum::<f64>() / draws.len() as f64;
    (mean, Variance::of_mean(draws, mean))
}

/// The means of each player's equally many draws, with their standard errors.
fn means_and_errors(draws: &[Vec<f64>]) -> Series {
    let (means, variances): (Vec<f64>, Vec<Variance>) =
        draws.iter().map(|draws| mean_and_variance(draws)).unzip();
    (means, standard_errors(&variances, draws[0].len() as f64 - 1.0))
}
