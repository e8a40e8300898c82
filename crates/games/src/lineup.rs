//! Players in unions. For Owen values a union's members join one after another, in any order; if each player is a union
//! of its own, that gives Shapley values.

use apportion_core::{Random, Semivalue};
use rand::seq::SliceRandom;

use crate::coalitions::members;

/// The unions, each a list of players.
#[derive(Clone, Debug)]
pub(crate) struct Lineup(Vec<Vec<usize>>);

/// The weights with which a [`Lineup`]'s listed coalitions give values, for up to some number of players.
pub(crate) struct ListWeights {
    /// By the number of other unions, then by how many of them are present.
    between: Vec<Vec<f64>>,
    /// The same for the other members of a union.
    within: Vec<Vec<f64>>,
}

impl ListWeights {
    pub fn new(value: &Semivalue, players: usize) -> Self {
        Self { between: value.presence_table(players), within: Semivalue::Shapley.presence_table(players) }
    }
}

impl Lineup {
    /// Each player alone.
    pub fn singles(players: usize) -> Self {
        Self((0..players).map(|player| vec![player]).collect())
    }

    /// Players with the same label are a union.
    pub fn labelled(labels: impl IntoIterator<Item = usize>) -> Self {
        let mut players: Vec<(usize, usize)> = labels.into_iter().zip(0..).collect();
        players.sort_unstable();
        let unions = players.chunk_by(|a, b| a.0 == b.0);
        Self(unions.map(|union| union.iter().map(|&(_, player)| player).collect()).collect())
    }

    pub fn unions(&self) -> &[Vec<usize>] {
        &self.0
    }

    pub fn players(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// An order in which each union stands together.
    pub fn random_order(&self, rng: &mut Random) -> Vec<usize> {
        let mut unions = Vec::from_iter(&self.0);
        unions.shuffle(rng);
        let mut order = Vec::with_capacity(unions.len());
        for union in unions {
            let start = order.len();
            order.extend(union);
            order[start..].shuffle(rng);
        }
        order
    }

    /// How many coalitions exact values need, or `usize::MAX` if that is past all use.
    pub fn listed(&self) -> usize {
        let power = |exponent: usize| 2_f64.powi(exponent.min(64) as i32);
        let splits: f64 = self.0.iter().map(|union| power(union.len()) - 2.0).sum();
        (power(self.0.len()) * (1.0 + splits / 2.0)) as usize
    }

    /// Visits those coalitions: every set of whole unions at the position that its bits spell, and then for each union, each
    /// set of the others with each proper part of it.
    pub fn each_listed(&self, mut visit: impl FnMut(&[usize])) {
        let mut present = Vec::new();
        let mut visit_set = |set: usize, part: &mut dyn Iterator<Item = usize>| {
            present.clear();
            set_bits(set).for_each(|union| present.extend(&self.0[union]));
            present.extend(part);
            visit(&present);
        };
        (0..1 << self.0.len()).for_each(|set| visit_set(set, &mut std::iter::empty()));
        for (at, union) in self.0.iter().enumerate().filter(|(_, union)| union.len() > 1) {
            for set in self.sets_without(at) {
                (1..(1 << union.len()) - 1)
                    .for_each(|part| visit_set(set, &mut set_bits(part).map(|member| union[member])));
            }
        }
    }

    fn sets_without(&self, union: usize) -> impl Iterator<Item = usize> + use<> {
        (0..1_usize << (self.0.len() - 1)).map(move |others| others + (others >> union << union))
    }

    /// Each player's exact value, from the `worth` of the coalition at each position of the list.
    pub fn values(&self, weights: &ListWeights, worth: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut values = vec![0.0; self.players()];
        let mut next = 1 << self.0.len();
        for (at, union) in self.0.iter().enumerate() {
            let between = &weights.between[self.0.len() - 1];
            if let [player] = union[..] {
                let gain =
                    |set: usize| between[set.count_ones() as usize] * (worth(set | 1 << at) - worth(set));
                values[player] = self.sets_without(at).map(gain).sum();
                continue;
            }
            let within = &weights.within[union.len() - 1];
            let whole = (1_usize << union.len()) - 1;
            for set in self.sets_without(at) {
                let with_part = |part: usize| match part {
                    0 => worth(set),
                    _ if part == whole => worth(set | 1 << at),
                    _ => worth(next + part - 1),
                };
                for part in 0..whole {
                    let weight = between[set.count_ones() as usize] * within[part.count_ones() as usize];
                    for member in set_bits(whole & !part) {
                        values[union[member]] += weight * (with_part(part | 1 << member) - with_part(part));
                    }
                }
                next += whole - 1;
            }
        }
        values
    }
}

fn set_bits(set: usize) -> impl Iterator<Item = usize> {
    members(set as u128)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dividend_is_shared_among_unions_and_then_among_their_members() {
        let lineup = Lineup::labelled([7, 2, 7, 5, 2, 7]);
        let mut worths = Vec::new();
        lineup.each_listed(|members| {
            worths.push(f64::from([0, 2, 3, 4].iter().all(|player| members.contains(player))))
        });
        assert_eq!(worths.len(), lineup.listed());
        let values = lineup.values(&ListWeights::new(&Semivalue::Shapley, 6), |at| worths[at]);
        let expected = [1.0 / 6.0, 0.0, 1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 0.0];
        assert!(values.iter().zip(expected).all(|(value, expected)| (value - expected).abs() < 1e-15));
    }
}
