//! SVARM: a value is a mean worth with the player, less a mean worth without it.

use apportion_core::{Result, Run, mean_and_spread};
use apportion_numeric::distributions::{ln_binomial, widening};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use rand::seq::{SliceRandom, index};

use super::{Plan, mean_and_variance, require};
use crate::sampler::Sample;
use crate::variance::{Variance, standard_errors};
use crate::{Coalitions, Estimator};

pub(super) fn plain<'a>(players: usize, budget: usize, run: &Run) -> Result<Plan<'a>> {
    require(budget, 2 * players + 6, Estimator::Svarm, players)?;
    let mut rng = run.rng("svarm", 0);
    let mut coalitions = Coalitions::ends(players);
    let sizes = WeightedIndex::new((1..=players).map(|size| 1.0 / size as f64)).expect("positive weights");
    // Draws alternate. The first kind counts for its members, and the second for the others. The warm-up's
    // count for one player each.
    for at in 0..budget - 2 {
        let own = if at < 2 * players {
            let size = rng.random_range(0..players);
            index::sample(&mut rng, players - 1, size)
                .into_iter()
                .map(|other| other + usize::from(other >= at / 2))
                .chain([at / 2])
                .collect()
        } else {
            let size = 1 + rng.sample(&sizes);
            index::sample(&mut rng, players, size).into_vec()
        };
        let mut both = Coalitions::new(players);
        both.push(own);
        both.push_complement();
        coalitions.push_bits(both.bits(at % 2));
    }
    Ok(Plan::per_series(coalitions, budget * players, move |coalitions, worths, _| {
        let side = |player: usize, sign: usize| {
            let later = (2 + 2 * players + sign..worths.len())
                .step_by(2)
                .filter(|&at| coalitions.has(at, player) == (sign == 0));
            let draws: Vec<f64> = later.chain([2 + 2 * player + sign]).map(|at| worths[at]).collect();
            if draws.len() > 1 {
                mean_and_variance(&draws)
            } else {
                (draws[0], Variance::from_iter([mean_and_spread(worths).1.powi(2)]))
            }
        };
        let value = |player: usize| {
            let (with, mut variance) = side(player, 0);
            let (without, more) = side(player, 1);
            variance.merge(more, 1.0);
            (with - without, variance)
        };
        let (values, variances): (Vec<f64>, Vec<Variance>) = (0..players).map(value).unzip();
        Ok((values, standard_errors(&variances, worths.len() as f64)))
    }))
}

pub(super) fn stratified<'a>(
    estimator: Estimator,
    players: usize,
    budget: usize,
    is_noisy: bool,
    run: &Run,
) -> Result<Plan<'a>> {
    let is_uniform =
        matches!(estimator, Estimator::StratifiedSvarmUniform | Estimator::StratifiedSvarmPlusUniform);
    let is_plus = matches!(estimator, Estimator::StratifiedSvarmPlus | Estimator::StratifiedSvarmPlusUniform);
    let smaller = move |size: usize| size.min(players - size);
    let appeal = |size: usize| if is_uniform { 1.0 } else { 1.0 / smaller(size) as f64 };
    let warm_up: usize = (1..players).map(|size| players.div_ceil(smaller(size))).sum();
    require(budget, if is_plus { 4 * players } else { 2 + warm_up }, estimator, players)?;
    let coalitions = match is_plus {
        true => {
            Sample::new(
                players,
                |size| if smaller(size) == 1 { 1e60 } else { appeal(size) },
                (budget - 2, 2),
                false,
                run,
            )
            .coalitions
        }
        false => warmed_up(players, budget, appeal, run),
    };
    Ok(Plan::per_series(coalitions, 2 * budget * players, move |coalitions, worths, _| {
        let mut by_size = vec![Vec::new(); players + 1];
        (0..worths.len()).for_each(|at| by_size[coalitions.size(at)].push(at));
        let mut values = vec![worths[1] - worths[0]; players];
        let mut variances = vec![0.0; players];
        for (size, draws) in by_size.iter().enumerate().take(players).skip(1) {
            let count = draws.len() as f64;
            let (mean, spread) = mean_and_spread(&draws.iter().map(|&at| worths[at]).collect::<Vec<_>>());
            let unseen = if is_noisy || !(is_plus || smaller(size) == 1) {
                1.0
            } else {
                1.0 - count / ln_binomial(players as u64, size as u64).exp()
            };
            let mut sums = vec![(0.0, 0.0); players];
            for &at in draws {
                for (player, sum) in sums.iter_mut().enumerate() {
                    let inside = f64::from(coalitions.has(at, player));
                    *sum = (sum.0 + inside, sum.1 + inside * (worths[at] - mean));
                }
            }
            // An empty stratum takes the mean of its size, so both signs always cover the same sizes.
            for (player, (with, sum)) in sums.into_iter().enumerate() {
                let scale = 1.0 / with.max(1.0) + 1.0 / (count - with).max(1.0);
                values[player] += sum * scale;
                variances[player] +=
                    unseen.max(0.0) * scale * spread * spread * count / (count - 1.0).max(1.0);
            }
        }
        let width = widening((worths.len() - players) as f64 / 2.0);
        Ok(values
            .into_iter()
            .zip(variances)
            .map(|(value, variance)| (value / players as f64, width * variance.sqrt() / players as f64))
            .unzip())
    }))
}

/// A random order cut into blocks fills every stratum of a size; random draws follow.
fn warmed_up(players: usize, budget: usize, appeal: impl Fn(usize) -> f64, run: &Run) -> Coalitions {
    let mut rng = run.rng("svarm", 1);
    let mut coalitions = Coalitions::ends(players);
    let mut order = Vec::from_iter(0..players);
    for size in 1..players {
        let block = size.min(players - size);
        order.shuffle(&mut rng);
        for start in (0..players).step_by(block).map(|start| start.min(players - block)) {
            coalitions.push(
                (0..players)
                    .filter(|at| (start..start + block).contains(at) == (block == size))
                    .map(|at| order[at]),
            );
        }
    }
    if let Ok(sizes) = WeightedIndex::new((2..players - 1).map(appeal)) {
        for _ in coalitions.count()..budget {
            let size = 2 + rng.sample(&sizes);
            coalitions.push(index::sample(&mut rng, players, size));
        }
    }
    coalitions
}
