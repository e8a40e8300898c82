//! Owen values on nested unions, which are Winter's values: the mean gain over the orders in which every union, at every
//! depth, stands together.

use apportion_core::{Random, Result, Run, Semivalue, memory, refuse};
use ndarray::Array2;
use rand::seq::SliceRandom;

use crate::coalitions::members;
use crate::estimators::{Found, Plan, by_orders};
use crate::game::Ledger;
use crate::{Coalitions, Estimate, Estimator, Game};

/// No more coalitions are listed, which also bounds how deep the listing goes.
const MOST_LISTED: usize = 1 << 24;

/// Players in unions, and unions in larger ones.
#[derive(Clone, Debug)]
pub struct Hierarchy {
    players: usize,
    /// Each union's parts. Players come first in their numbering, and then the unions.
    unions: Vec<Vec<usize>>,
}

impl Hierarchy {
    /// `unions` are numbered on from the players, as in SciPy's linkage matrices. The last holds all the rest.
    ///
    /// # Errors
    /// Some player or union is not a part of exactly one later union.
    pub fn new(players: usize, unions: Vec<Vec<usize>>) -> Result<Self> {
        let mut parts = unions.concat();
        parts.sort_unstable();
        let is_ordered = unions
            .iter()
            .enumerate()
            .all(|(at, union)| union.len() > 1 && union.iter().all(|&part| part < players + at));
        if players == 0 || !is_ordered || !parts.into_iter().eq(0..players + unions.len() - 1) {
            refuse!(
                Input,
                "a hierarchy must join its {players} players in unions of two or more, each player and union exactly once"
            );
        }
        Ok(Self { players, unions })
    }

    fn root(&self) -> usize {
        self.players + self.unions.len() - 1
    }

    fn parts(&self, node: usize) -> Option<&[usize]> {
        node.checked_sub(self.players).map(|union| &self.unions[union][..])
    }

    /// The players under `node`, after `arrange` has had the parts of each union.
    fn players_under(&self, node: usize, mut arrange: impl FnMut(&mut [usize])) -> Vec<usize> {
        let mut players = Vec::new();
        let mut pending = vec![node];
        while let Some(node) = pending.pop() {
            let Some(parts) = self.parts(node) else {
                players.push(node);
                continue;
            };
            let start = pending.len();
            pending.extend(parts);
            arrange(&mut pending[start..]);
        }
        players
    }

    fn random_order(&self, rng: &mut Random) -> Vec<usize> {
        self.players_under(self.root(), |parts| parts.shuffle(rng))
    }

    /// How many coalitions exact values need: each union, split in every way, after each set that can come before it.
    pub fn listed(&self) -> f64 {
        let mut contexts = vec![1.0; self.root() + 1];
        let mut listed = 2.0;
        for (at, union) in self.unions.iter().enumerate().rev() {
            let subsets = (union.len() as f64).exp2();
            let before = contexts[self.players + at];
            listed += before * (subsets - 2.0);
            union.iter().for_each(|&part| contexts[part] = before * subsets / 2.0);
        }
        listed
    }

    /// Visits each player under `node` with each set that can come before it, and the chance of that set.
    fn each_arrival(
        &self,
        node: usize,
        before: &mut Vec<usize>,
        chance: f64,
        visit: &mut impl FnMut(usize, &[usize], f64),
    ) {
        let Some(parts) = self.parts(node) else { return visit(node, before, chance) };
        let chances = Semivalue::Shapley.presence_table(parts.len() - 1).pop().expect("a line for so many");
        let players = Vec::from_iter(parts.iter().map(|&part| self.players_under(part, |_| ())));
        let outside = before.len();
        for (at, &part) in parts.iter().enumerate() {
            for others in (0..1_u128 << parts.len()).filter(|others| others >> at & 1 == 0) {
                members(others).for_each(|other| before.extend(&players[other]));
                self.each_arrival(part, before, chance * chances[others.count_ones() as usize], visit);
                before.truncate(outside);
            }
        }
    }

    fn exact_plan(&self) -> Plan<'static> {
        let players = self.players;
        let mut coalitions = Coalitions::new(players);
        let mut arrivals = Vec::new();
        self.each_arrival(self.root(), &mut Vec::new(), 1.0, &mut |player, before, chance| {
            coalitions.push(before.iter().copied());
            coalitions.push(before.iter().copied().chain([player]));
            arrivals.push((player, chance));
        });
        Plan {
            coalitions,
            solve: Box::new(move |worths, _| {
                let mut values = Array2::zeros((players, worths.ncols()));
                for (at, (player, chance)) in arrivals.into_iter().enumerate() {
                    values
                        .row_mut(player)
                        .scaled_add(chance, &(&worths.row(2 * at + 1) - &worths.row(2 * at)));
                }
                Ok(Found { stderr: Array2::zeros(values.dim()), values, pairs: None })
            }),
        }
    }

    /// The values of `game`: exact if `budget` covers the coalitions that they need, and else from random orders.
    ///
    /// # Errors
    /// The game has other players, the budget is too small, or the game fails.
    pub fn estimate(&self, game: &mut dyn Game, budget: usize, run: &Run) -> Result<Estimate> {
        if game.players() != self.players {
            refuse!(Input, "the hierarchy has {} players, but the game has {}", self.players, game.players());
        }
        let is_listed = self.listed() <= budget.min(MOST_LISTED) as f64;
        let size = if is_listed { self.listed() as usize * self.players.min(24) } else { budget };
        memory::ensure_fits(&[size, 8 + self.players / 16], 8, "the coalitions", "lower the budget")?;
        let Plan { coalitions, solve } = match is_listed {
            true => self.exact_plan(),
            false => by_orders(self.players, |rng| self.random_order(rng), budget, run)?,
        };
        let mut ledger = Ledger::new(game);
        let mut worths_of = |coalitions: &Coalitions, run: &Run| {
            ledger.worths(coalitions, budget, run).map(|worths| worths.expect("the plan keeps to the budget"))
        };
        let worths = worths_of(&coalitions, &run.stage(0.0, 0.95))?;
        let ends = worths_of(&Coalitions::ends(self.players), run)?;
        let Found { values, stderr, pairs } = solve(worths.view(), &run.stage(0.95, 1.0))?;
        let estimator = if is_listed { Estimator::Exact } else { Estimator::Permutation };
        Ok(Estimate { values, stderr, ends, pairs, evaluations: ledger.spent(), estimator, converged: true })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Worth one if it holds all of some players.
    struct Unanimity(usize, Vec<usize>);

    impl Game for Unanimity {
        fn players(&self) -> usize {
            self.0
        }

        fn evaluate(&mut self, coalitions: &Coalitions, _: &Run) -> Result<Array2<f64>> {
            let worth = |(at, _)| f64::from(self.1.iter().all(|&player| coalitions.has(at, player)));
            Ok(Array2::from_shape_fn((coalitions.count(), 1), worth))
        }
    }

    fn nested() -> Hierarchy {
        Hierarchy::new(7, vec![vec![0, 1], vec![7, 2, 3], vec![5, 6], vec![8, 4, 9]]).unwrap()
    }

    #[test]
    fn a_dividend_is_shared_equally_at_each_depth_among_the_parts_that_take_part() {
        let mut game = Unanimity(7, vec![0, 1, 2, 4, 6]);
        let expected = [1.0 / 12.0, 1.0 / 12.0, 1.0 / 6.0, 0.0, 1.0 / 3.0, 0.0, 1.0 / 3.0];
        let listed = nested().listed() as usize;
        let exact = nested().estimate(&mut game, listed, &Run::default()).unwrap();
        assert_eq!((exact.estimator, exact.evaluations), (Estimator::Exact, listed));
        assert!(exact.values.iter().zip(expected).all(|(value, expected)| (value - expected).abs() < 1e-15));

        let mut mean = Array2::<f64>::zeros((7, 1));
        for seed in 0..400 {
            let sampled = nested().estimate(&mut game, listed - 1, &Run::default().with_seed(seed)).unwrap();
            assert_eq!(sampled.estimator, Estimator::Permutation);
            mean.scaled_add(1.0 / 400.0, &sampled.values);
        }
        // Shapley values, which are all 0.2, lie far outside this.
        assert!(mean.iter().zip(expected).all(|(value, expected)| (value - expected).abs() < 0.025));
    }

    #[test]
    fn a_long_chain_is_sampled_without_recursion() {
        let players = 1500;
        let unions =
            (1..players).map(|player| vec![if player == 1 { 0 } else { players + player - 2 }, player]);
        let chain = Hierarchy::new(players, unions.collect()).unwrap();
        let estimate =
            chain.estimate(&mut Unanimity(players, vec![3]), 2 * players, &Run::default()).unwrap();
        assert_eq!(estimate.values[(3, 0)], 1.0);
    }

    #[test]
    fn a_player_that_is_joined_twice_or_never_is_refused() {
        assert!(Hierarchy::new(3, vec![vec![0, 1], vec![3, 1]]).is_err());
        assert!(Hierarchy::new(3, vec![vec![0, 1]]).is_err());
        assert!(Hierarchy::new(3, vec![vec![0, 4], vec![1, 2]]).is_err());
        assert!(Hierarchy::new(1, Vec::new()).is_ok());
    }
}
