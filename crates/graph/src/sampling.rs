//! Coalitions that follow the graph. They add to the estimators' sampler, which knows only sizes.

use apportion_core::{Run, named_choice};
use apportion_games::{Coalitions, sample_by_size};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rustc_hash::FxHashSet;

use crate::graph::{Neighbours, marked};

named_choice! {
    /// Which coalitions are asked.
    Sampling as "sampling" {
        /// Every size alike, each with its complement.
        #[default]
        Uniform = "uniform",
        /// Half are connected sets, grown from a random player.
        Connected = "connected",
        /// A third are connected sets, and a sixth single players and linked pairs.
        Mixture = "mixture",
        /// Half come in fours, which differ in the two ends of an edge.
        EdgeFlips = "edge_flips",
        /// Half come in eights, which differ in a triangle, or a path of three.
        TriangleFlips = "triangle_flips",
    }
}

/// The two ends, then distinct coalitions up to the budget.
pub(crate) fn sample(neighbours: &Neighbours, sampling: Sampling, budget: usize, run: &Run) -> Coalitions {
    let players = neighbours.0.len();
    let rng = &mut run.rng("graph sample", 0);
    let mut found = Coalitions::new(players);
    let mut seen = FxHashSet::default();
    let mut add = |members: Vec<usize>| {
        if found.count() < budget && seen.insert(members.clone()) {
            found.push(members);
        }
    };
    [Vec::new(), (0..players).collect()].into_iter().for_each(&mut add);
    let mut planned = 0;
    let wanted = if sampling == Sampling::Uniform { 0 } else { budget / 2 };
    while planned < wanted {
        let mut is_in = vec![false; players];
        let mut chosen = Vec::new();
        let size = match sampling {
            Sampling::EdgeFlips => 2,
            Sampling::TriangleFlips => 3,
            Sampling::Mixture if planned % 3 == 0 => rng.random_range(1..=2),
            _ => rng.random_range(1..=players),
        };
        let mut rim = vec![rng.random_range(0..players)];
        // A player is on the rim once per chosen neighbour, which favours triangles.
        while let Some(&next) = rim.choose(rng).filter(|_| chosen.len() < size) {
            is_in[next] = true;
            chosen.push(next);
            rim.extend(&neighbours.0[next]);
            rim.retain(|&player| !is_in[player]);
        }
        if !matches!(sampling, Sampling::EdgeFlips | Sampling::TriangleFlips) {
            add(marked(&is_in));
            planned += 1;
            continue;
        }
        let share: f64 = rng.random();
        is_in.fill_with(|| rng.random_bool(share));
        for flips in 0..1 << chosen.len() {
            chosen.iter().enumerate().for_each(|(at, &player)| is_in[player] = flips >> at & 1 == 1);
            add(marked(&is_in));
            planned += 1;
        }
    }
    // A larger sample by size holds a smaller one, so these fill the budget without favouring any size.
    for count in [budget - wanted, budget - wanted / 2, budget] {
        let plain = sample_by_size(players, count.saturating_sub(2), run);
        let mut order = Vec::from_iter(0..plain.count());
        rand::seq::SliceRandom::shuffle(&mut order[..], rng);
        order.into_iter().for_each(|at| add((0..players).filter(|&player| plain.has(at, player)).collect()));
    }
    found
}
