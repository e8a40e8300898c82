//! The value of a set of players that acts as one, while all others act alone.
//!
//! It is the average, over the others' common chance `t`, of the output with the whole set known minus the
//! output with none of it known. The gradients at those same points give the value of every set with one more
//! player, so the search scores all extensions at the price of one.

use std::collections::HashSet;

use apportion_core::{Quadrature, Result, Run, Table, refuse};
use ndarray::{Array2, Array3};

use super::extension::Extension;
use crate::TreeExplainer;

/// What [`TreeExplainer::best_group`] looks for.
#[derive(Clone, Copy, Debug)]
pub struct GroupSearch {
    /// How many players the group has.
    pub size: usize,
    /// How many groups are kept at each size. Only a beam that keeps all of them is sure to find the best.
    pub beam: usize,
    /// Whether the best group is the one with the lowest value, and not the highest.
    pub lowest: bool,
}

impl GroupSearch {
    /// The highest-valued group of `size`, with a beam of ten.
    pub fn of_size(size: usize) -> Self {
        Self { size, beam: 10, lowest: false }
    }
}

/// The best group found for each row and output.
#[derive(Clone, Debug, PartialEq)]
pub struct BestGroups {
    /// Rows by the group's size by outputs: its players, ascending.
    pub players: Array3<usize>,
    /// Rows by outputs: its value.
    pub values: Array2<f64>,
}

impl TreeExplainer {
    /// The value of `group` for each row and output.
    ///
    /// # Errors
    /// A player is out of range, or the table does not fit the model.
    pub fn group_value(&self, table: &Table<'_>, group: &[usize], run: &Run) -> Result<Array2<f64>> {
        if let Some(player) = group.iter().find(|&&player| player >= self.players.count()) {
            refuse!(Input, "feature {player} is out of range: there are {}", self.players.count());
        }
        let value =
            |game: &mut Extension<'_>, _, _| Ok(self.appraise(game, &self.group_rule(game)?, group)?.0);
        Ok(self
            .each_game(table, "a group's value", self.flat.distinct(), run, value)?
            .scalars(|&value| value))
    }

    /// Searches for the group with the best value. Of equal groups, the one with earlier players wins.
    ///
    /// # Errors
    /// The size or the beam is out of range, or the table does not fit the model.
    pub fn best_group(&self, table: &Table<'_>, search: GroupSearch, run: &Run) -> Result<BestGroups> {
        if !(1..=self.players.count()).contains(&search.size) {
            refuse!(
                Input,
                "size must be from 1 to the number of features, {}; got {}",
                self.players.count(),
                search.size
            );
        }
        if search.beam == 0 {
            refuse!(Input, "beam must be at least 1");
        }
        let points = search.size.saturating_mul(search.beam).saturating_mul(self.flat.distinct());
        let answers =
            self.each_game(table, "the group search", points, run, |game, _, _| self.search(game, search))?;
        Ok(BestGroups {
            players: answers.lists(search.size, |answer, at| answer.0[at]),
            values: answers.scalars(|answer| answer.1),
        })
    }

    fn group_rule(&self, game: &Extension<'_>) -> Result<Quadrature> {
        match self.value.quadrature(game.degree() + 1) {
            None => {
                refuse!(
                    Input,
                    "free weights fit one number of players, which a group changes; use Shapley, Banzhaf or Beta values"
                )
            }
            Some(rule) => Ok(rule),
        }
    }

    /// The group's value, and what each used player would add to it by joining.
    fn appraise(&self, game: &Extension<'_>, rule: &Quadrature, group: &[usize]) -> Result<(f64, Vec<f64>)> {
        let point = |others: f64, members: f64| {
            let mut point = game.uniform(others);
            group
                .iter()
                .filter_map(|&player| self.used_players.of_player(player))
                .for_each(|used_player| point[used_player] = members);
            point
        };
        let points: Vec<_> = rule.points.iter().flat_map(|&t| [point(t, 1.0), point(t, 0.0)]).collect();
        let mut value = 0.0;
        let mut gains = game.uniform(0.0);
        for ((ends, t), weight) in game.at(&points)?.chunks(2).zip(&rule.points).zip(&rule.weights) {
            value += weight * (ends[0].value - ends[1].value);
            for ((gain, with), without) in gains.iter_mut().zip(&ends[0].gradient).zip(&ends[1].gradient) {
                *gain += weight * ((1.0 - t) * with + t * without);
            }
        }
        Ok((value, gains))
    }

    fn search(&self, game: &Extension<'_>, search: GroupSearch) -> Result<(Vec<usize>, f64)> {
        let rule = self.group_rule(game)?;
        let sign = if search.lowest { -1.0 } else { 1.0 };
        let mut beam = vec![Vec::new()];
        for _ in 0..search.size {
            let mut candidates = Vec::new();
            for (parent, group) in beam.iter().enumerate() {
                let (value, gains) = self.appraise(game, &rule, group)?;
                let outsiders =
                    (0..self.players.count()).filter(|player| group.binary_search(player).is_err());
                let gain = |player| {
                    self.used_players.of_player(player).map_or(0.0, |used_player| gains[used_player])
                };
                candidates
                    .extend(outsiders.map(|player| (sign * (value + gain(player)) + 0.0, parent, player)));
            }
            candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
            let extended = candidates.into_iter().map(|(_, parent, player)| {
                let mut group = beam[parent].clone();
                group.insert(group.partition_point(|&member| member < player), player);
                group
            });
            let mut seen = HashSet::new();
            beam = extended.filter(|group| seen.insert(group.clone())).take(search.beam).collect();
        }
        let best = beam.swap_remove(0);
        self.appraise(game, &rule, &best).map(|(value, _)| (best, value))
    }
}
