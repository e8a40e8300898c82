//! Which of the three parts is pruned next.

use apportion_core::{Random, Result, first_largest, named_choice};
use apportion_numeric::{Cholesky, product};
use ndarray::{Array2, Axis, aview1};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::Triple;

/// Each part is tried at random this often, and then one turn in ten stays random.
const TRIALS: usize = 5;
/// The latest turns from which a part's reward is predicted.
const MEMORY: usize = 200;

named_choice! {
    /// How the part is chosen.
    Bandit as "bandit" {
        /// At random.
        #[default]
        Random = "random",
        /// By the score that a regression on the present triple predicts.
        Learned = "learned",
        /// The same, per unit of cost, where a turn costs more the smaller its part is.
        Budget = "budget",
        /// By the mean score so far.
        ContextFree = "context_free",
        /// As `learned`, with fidelity as the reward.
        Fidelity = "fidelity",
    }
}

/// Per part: the triples from which it was played, and the rewards.
#[derive(Default)]
pub(super) struct History([Vec<(Vec<f64>, f64)>; 3]);

fn context(triple: &Triple) -> Vec<f64> {
    triple.iter().flatten().map(|&flag| f64::from(flag)).collect()
}

impl History {
    pub fn record(&mut self, part: usize, before: &Triple, reward: f64) {
        self.0[part].push((context(before), reward));
    }

    pub fn choose(&self, bandit: Bandit, open: &[usize], triple: &Triple, rng: &mut Random) -> Result<usize> {
        if bandit == Bandit::Random
            || open.iter().any(|&part| self.0[part].len() < TRIALS)
            || rng.random_bool(0.1)
        {
            return Ok(*open.choose(rng).expect("a part is open"));
        }
        let least = self.0.iter().flatten().map(|turn| turn.1).fold(f64::INFINITY, f64::min);
        let promise = |&part: &usize| {
            let turns = &self.0[part][self.0[part].len().saturating_sub(MEMORY)..];
            let mean = turns.iter().map(|turn| turn.1).sum::<f64>() / turns.len() as f64;
            if bandit == Bandit::ContextFree {
                return Ok(mean);
            }
            // Ridge regression in its dual form, since there are fewer turns than items.
            let seen = Array2::from_shape_fn((turns.len(), turns[0].0.len()), |(turn, at)| turns[turn].0[at]);
            let centre = seen.sum_axis(Axis(0)) / turns.len() as f64;
            let seen = seen - &centre;
            let gaps = Array2::from_shape_fn((turns.len(), 1), |(turn, _)| turns[turn].1 - mean);
            let solved =
                Cholesky::tolerant(product(seen.view(), seen.t()) + Array2::<f64>::eye(turns.len()), 0.0)?
                    .solve(gaps.view());
            let predicted = mean + seen.dot(&(&aview1(&context(triple)) - &centre)).dot(&solved.column(0));
            Ok(if bandit == Bandit::Budget {
                (predicted - least) * triple[part].len() as f64
            } else {
                predicted
            })
        };
        Ok(open[first_largest(&open.iter().map(promise).collect::<Result<Vec<_>>>()?)])
    }
}
