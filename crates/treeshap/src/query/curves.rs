use apportion_core::{Result, Run, Table, refuse};
use ndarray::{Array3, ArrayView3};

use super::extension::Extension;
use crate::TreeExplainer;
use crate::path::LANES;

/// The output as features become known in the order of some scores. Entry `k` of the middle axis, from zero to
/// the number of players, has `k` known.
#[derive(Clone, Debug, PartialEq)]
pub struct Curves {
    /// With the highest-scored known; a good order keeps it high.
    pub insertion: Array3<f64>,
    /// With only the lowest-scored known; a good order keeps it low.
    pub deletion: Array3<f64>,
}

impl TreeExplainer {
    /// Insertion and deletion curves for `scores`, given as rows by players by outputs.
    /// Of equal scores, the earlier player ranks higher.
    ///
    /// # Errors
    /// The scores have the wrong shape or hold NaN, or the table does not fit the model.
    pub fn curves(&self, table: &Table<'_>, scores: ArrayView3<'_, f64>, run: &Run) -> Result<Curves> {
        let players = self.players.count();
        let shape = (table.rows(), self.players.count(), self.outputs());
        if scores.dim() != shape {
            refuse!(
                Input,
                "the scores must be rows by features by outputs, {shape:?}, got {:?}",
                scores.dim()
            );
        }
        if scores.iter().any(|score| score.is_nan()) {
            refuse!(Input, "the scores hold NaN, which has no rank");
        }
        let answers =
            self.each_game(table, "a curve", self.used_players.count(), run, |game, row, output| {
                let mut order: Vec<usize> = (0..players).collect();
                order.sort_by(|&a, &b| {
                    (scores[(row, b, output)] + 0.0).total_cmp(&(scores[(row, a, output)] + 0.0))
                });
                let insertion = self.curve(game, &order)?;
                order.reverse();
                Ok([insertion, self.curve(game, &order)?])
            })?;
        let [insertion, deletion] =
            [0, 1].map(|kind| answers.lists(players + 1, |curves, known| curves[kind][known]));
        Ok(Curves { insertion, deletion })
    }

    fn curve(&self, game: &Extension<'_>, order: &[usize]) -> Result<Vec<f64>> {
        // Only players that some tree reads can move the output.
        let used_players: Vec<usize> =
            order.iter().filter_map(|&player| self.used_players.of_player(player)).collect();
        let mut known = game.uniform(0.0);
        let mut levels = vec![game.at(&[known.clone()])?[0].value];
        for chunk in used_players.chunks(LANES) {
            let add = |&used_player: &usize| {
                known[used_player] = 1.0;
                known.clone()
            };
            levels.extend(
                game.at(&chunk.iter().map(add).collect::<Vec<_>>())?
                    .iter()
                    .map(|evaluation| evaluation.value),
            );
        }
        let mut level = 0;
        let after = order.iter().map(|&player| {
            level += usize::from(self.used_players.of_player(player).is_some());
            levels[level]
        });
        Ok([levels[0]].into_iter().chain(after).collect())
    }
}
