//! Means of sampled marginal contributions.

use apportion_core::{Random, Result, Run, Semivalue};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use rand::seq::index;

use super::{Plan, means_and_errors, require, size_chances};
use crate::{Coalitions, Estimator};

/// Each player's mean gain, over orders that `random_order` draws. An order's reverse must be as likely as itself.
pub(crate) fn by_orders<'a>(
    players: usize,
    random_order: impl Fn(&mut Random) -> Vec<usize>,
    budget: usize,
    run: &Run,
) -> Result<Plan<'a>> {
    require(budget, 2 * players.max(2), Estimator::Permutation, players)?;
    let affordable = (budget - 2) / (players - 1);
    // An order and its reverse are one draw, and an error needs two draws.
    let per_draw = if affordable >= 4 { 2 } else { 1 };
    let mut rng = run.rng("permutations", 0);
    let mut order = Vec::new();
    let mut orders = Vec::new();
    let mut coalitions = Coalitions::ends(players);
    for at in 0..affordable / per_draw * per_draw {
        if at % per_draw == 0 {
            order = random_order(&mut rng)
        } else {
            order.reverse()
        }
        (1..players).for_each(|size| coalitions.push(order[..size].iter().copied()));
        orders.push(order.clone());
    }
    Ok(Plan::per_series(coalitions, budget, move |_, worths, _| {
        let mut gains = vec![vec![0.0; orders.len() / per_draw]; players];
        for (at, (order, inner)) in orders.iter().zip(worths[2..].chunks(players - 1)).enumerate() {
            let levels = [&worths[..1], inner, &worths[1..2]].concat();
            order.iter().zip(levels.windows(2)).for_each(|(&player, step)| {
                gains[player][at / per_draw] += (step[1] - step[0]) / per_draw as f64
            });
        }
        Ok(means_and_errors(&gains))
    }))
}

pub(super) fn monte_carlo<'a>(
    players: usize,
    budget: usize,
    value: &Semivalue,
    run: &Run,
) -> Result<Plan<'a>> {
    require(budget, 4 * players + 2, Estimator::MonteCarlo, players)?;
    let sizes = WeightedIndex::new(size_chances(value, players)).expect("the chances sum to one");
    let mut rng = run.rng("marginals", 0);
    let mut coalitions = Coalitions::ends(players);
    for player in (0..(budget - 2) / (2 * players)).flat_map(|_| 0..players) {
        let size = rng.sample(&sizes);
        let others: Vec<usize> = index::sample(&mut rng, players - 1, size)
            .into_iter()
            .map(|other| other + usize::from(other >= player))
            .collect();
        coalitions.push(others.iter().copied());
        coalitions.push(others.into_iter().chain([player]));
    }
    Ok(Plan::per_series(coalitions, budget, move |_, worths, _| {
        let gains = |player| {
            worths[2..]
                .chunks(2)
                .skip(player)
                .step_by(players)
                .map(|pair| pair[1] - pair[0])
                .collect::<Vec<_>>()
        };
        Ok(means_and_errors(&Vec::from_iter((0..players).map(gains))))
    }))
}
