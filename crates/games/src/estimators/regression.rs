//! The estimators that differ only in which terms they fit to a paired sample.

use std::collections::BTreeSet;

use apportion_core::{Random, Result, Run, memory, refuse};
use apportion_numeric::distributions::ln_binomial;
use apportion_numeric::{Cholesky, product};
use ndarray::{Array2, Array3, ArrayView2, aview1};
use rand::seq::index;

use super::paired::{Pairs, Term};
use super::{Found, Plan, chosen, each_distinct_series, require};
use crate::{EstimateOptions, Estimator, Frontier};

pub(super) fn plan<'a>(
    estimator: Estimator,
    players: usize,
    budget: usize,
    options: &'a EstimateOptions,
    is_noisy: bool,
    run: &Run,
) -> Result<Plan<'a>> {
    let count = budget.saturating_sub(2) / 2;
    let is_shapley = options.value.is_efficient();
    let terms = if estimator == Estimator::PolyShap {
        frontier(&options.frontier, players, count, &mut run.rng("frontier", 0))?
    } else {
        Vec::new()
    };
    let columns = (players + terms.len()).max(usize::from(options.pairs) * players * (players - 1) / 2);
    require(budget, 2 * (columns + columns / 4 + 2) + 2, estimator, players)?;
    memory::ensure_fits(
        &[count + columns, columns],
        40,
        "the regression",
        "lower the budget, or group the players",
    )?;
    let pairs = Pairs::new(
        players,
        count,
        (is_shapley, !is_shapley || estimator == Estimator::KernelShap),
        is_noisy,
        run,
    );
    let chooses_terms = matches!(estimator, Estimator::OddShap | Estimator::Adaptive) && count >= 2 * players;
    let pairs = if estimator == Estimator::Adaptive && is_shapley && chooses_terms {
        pairs.with_trends()
    } else {
        pairs
    };
    let coalitions = pairs.coalitions.clone();
    let solve = move |worths: ArrayView2<'_, f64>, run: &Run| {
        let exposure = pairs.exposure(run)?;
        if chooses_terms {
            return each_distinct_series(worths, 20_000 * budget, run, |worths, run| {
                chosen::estimate(&pairs, &exposure, estimator, worths, run)
            });
        }
        let regression = pairs.regress(&terms, &pairs.weights, &[], run)?;
        let (coefficients, residuals) = regression.solve(pairs.targets(worths).view());
        let factors = regression.leave_one_out(run)?;
        let mut found = Found {
            values: Array2::zeros((players, worths.ncols())),
            stderr: Array2::zeros((players, worths.ncols())),
            pairs: None,
        };
        for series in 0..worths.ncols() {
            let squares: Vec<f64> = residuals
                .column(series)
                .iter()
                .zip(&factors)
                .map(|(residual, factor)| (residual * factor).powi(2))
                .collect();
            found.values.column_mut(series).assign(&aview1(
                &regression.values(coefficients.column(series), pairs.total(worths.column(series))),
            ));
            found.stderr.column_mut(series).assign(&aview1(&Pairs::errors(
                &exposure,
                &squares,
                (count - players - terms.len()) as f64,
            )));
        }
        found.pairs = options.pairs.then(|| even_pairs(&pairs, worths)).transpose()?;
        Ok(found)
    };
    Ok(Plan { coalitions, solve: Box::new(solve) })
}

/// The odd terms that a frontier spans, beyond the singles.
fn frontier(frontier: &Frontier, players: usize, pairs: usize, rng: &mut Random) -> Result<Vec<Term>> {
    let stock = |order: usize| ln_binomial(players as u64, order as u64).exp().round();
    let wanted = match frontier {
        Frontier::Affordable if stock(3) + players as f64 <= 0.75 * pairs as f64 => stock(3),
        Frontier::Affordable => (pairs / 8).saturating_sub(players).min(1000) as f64,
        Frontier::Order(order) => (3..=*order.min(&players)).step_by(2).map(stock).sum(),
        Frontier::Count(count) => *count as f64,
        Frontier::Sets(sets) => {
            if sets.iter().any(|set| set.len() > 16 || set.iter().any(|&player| player >= players)) {
                refuse!(
                    Input,
                    "a set of the frontier has over 16 players, or one that is out of range: there are {players}"
                );
            }
            let subsets = |set: &Vec<usize>| {
                let set = Vec::from_iter(set.iter().copied().collect::<BTreeSet<_>>());
                (0..1_usize << set.len()).map(move |bits| {
                    (0..set.len()).filter(|at| bits >> at & 1 == 1).map(|at| set[at]).collect::<Term>()
                })
            };
            return Ok(Vec::from_iter(
                sets.iter()
                    .flat_map(subsets)
                    .filter(|term| term.len() > 1 && term.len() % 2 == 1)
                    .collect::<BTreeSet<_>>(),
            ));
        }
    };
    if wanted > pairs as f64 {
        refuse!(
            Input,
            "the budget is too small for this frontier: its {wanted:.0} odd terms need about {:.0} evaluations; raise it, or lower the order",
            2.5 * (wanted + players as f64)
        );
    }
    let mut terms = BTreeSet::new();
    for order in (3..=players).step_by(2) {
        let goal = (terms.len() as f64 + stock(order)).min(wanted) as usize;
        while terms.len() < goal {
            terms.insert(Vec::from_iter(
                index::sample(rng, players, order).into_iter().collect::<BTreeSet<_>>(),
            ));
        }
    }
    Ok(Vec::from_iter(terms))
}

/// Half of each pair's Faith-Shapley index of order two, from the even part.
fn even_pairs(pairs: &Pairs, worths: ArrayView2<'_, f64>) -> Result<Array3<f64>> {
    let terms: Vec<[usize; 2]> = (0..pairs.players).flat_map(|a| (0..a).map(move |b| [b, a])).collect();
    let roots: Vec<f64> = pairs.weights.iter().map(|weight| weight.sqrt()).collect();
    let design = pairs.signs(terms.iter().map(|term| &term[..]), &vec![1.0; pairs.count()], &roots);
    let even = |first: usize, series| 0.5 * (worths[(first, series)] + worths[(first + 1, series)]);
    let targets = Array2::from_shape_fn((pairs.count(), worths.ncols()), |(pair, series)| {
        roots[pair] * (even(2 + 2 * pair, series) - even(0, series))
    });
    let coefficients = Cholesky::tolerant(product(design.view(), design.t()), 1e-13)?
        .solve(product(design.view(), targets.view()).view());
    Ok(Array3::from_shape_fn((pairs.players, pairs.players, worths.ncols()), |(a, b, series)| {
        if a == b { 0.0 } else { 2.0 * coefficients[(a.max(b) * (a.max(b) - 1) / 2 + a.min(b), series)] }
    }))
}
