//! A real table in the form in which the default generators serve a named statistic: numbers as normal scores, gaps as flags, and no column that the
//! others determine. Nothing is lost on the way, so a feature matters here exactly if it does in the table.

use std::collections::BTreeMap;

use apportion_core::{Players, Result, listing};
use apportion_learn::Dataset;

use crate::cleaning::{filled, normal_scores};
use crate::dependence::Dependence;

/// With fewer gaps than this, or fewer known cells, a flag could show nothing.
pub(crate) const FEWEST_FLAGGED: usize = 5;
/// A column with more than this share of its rows in one tie is left as it is.
const MOST_TIED: f64 = 0.1;

/// The columns that get knockoffs, and who they belong to.
pub(crate) struct Scored {
    /// What the generator fits.
    pub data: Dataset,
    /// For a column of `data` that is compared on its own scale: its cells, ascending.
    scales: Vec<Option<Vec<f64>>>,
    /// Owns the columns of `data`. A player that owns none of the table's columns is only adjusted for.
    pub players: Players,
    /// The player of each of the table's columns.
    pub player_of: Vec<usize>,
}

impl Scored {
    /// The table as it is.
    pub fn plain(data: Dataset, groups: Option<&Players>) -> Self {
        let players = groups.cloned().unwrap_or_else(|| Players::singles(data.width()));
        Self {
            player_of: (0..data.width()).map(|column| players.of(column)).collect(),
            scales: Vec::new(),
            data,
            players,
        }
    }

    /// `table` has its numbers' gaps, and no constant column.
    pub fn new(table: &Dataset, names: &[&String], notes: &mut Vec<String>) -> Result<Self> {
        let dependence = Dependence::among_numbers(table)?;
        let player_of = dependence.player_of(names, notes);
        let has_categories = (0..table.width()).any(|at| table.levels(at) > 0);
        let whole = filled(table);
        let mut columns = Vec::new();
        let mut owners = Vec::new();
        let mut scales = Vec::new();
        let mut by_gaps = BTreeMap::<Vec<bool>, Vec<usize>>::new();
        for at in (0..table.width()).filter(|&at| !dependence.is_spare[at]) {
            let cells = table.column(at);
            if table.levels(at) > 0 {
                columns.push((whole.column(at).to_vec(), whole.levels(at)));
                owners.push(player_of[at]);
                continue;
            }
            let mut known = Vec::from_iter(cells.iter().copied().filter(|cell| !cell.is_nan()));
            known.sort_by(f64::total_cmp);
            let gaps = cells.len() - known.len();
            let largest_tie = known.chunk_by(|a, b| a == b).map(<[f64]>::len).max().unwrap_or(0);
            let is_flat = largest_tie == known.len();
            if is_flat || gaps.min(known.len()) >= FEWEST_FLAGGED {
                let flags = cells.iter().map(|cell| cell.is_nan() != cells[0].is_nan()).collect();
                by_gaps.entry(flags).or_default().push(at);
            }
            if is_flat {
                continue;
            }
            // Ranks cannot make a column with a large tie normal, and matching them would weaken its knockoff's correlations.
            let is_tied = largest_tie as f64 > MOST_TIED * cells.len() as f64;
            scales.resize(columns.len(), None);
            scales.push((gaps == 0 && !is_tied).then_some(known));
            columns.push((if gaps == 0 && is_tied { cells.to_vec() } else { normal_scores(cells) }, 0));
            owners.push(player_of[at]);
        }
        let mut players = player_of.iter().max().map_or(0, |last| last + 1);
        for (flags, sharing) in by_gaps {
            columns.push((flags.into_iter().map(f64::from).collect(), if has_categories { 2 } else { 0 }));
            if let [alone] = sharing[..] {
                owners.push(player_of[alone]);
                continue;
            }
            // Each of them tells where the others' gaps are, so none adds anything by its gaps.
            owners.push(players);
            players += 1;
            let sharing = Vec::from_iter(sharing.iter().map(|&at| names[at]));
            notes.push(format!(
                "these columns have their gaps in the same rows, so only their known cells are tested: {}",
                listing(&sharing)
            ));
        }
        let titles = (0..players).map(|player| Some(player.to_string())).collect();
        Ok(Self {
            data: Dataset::from_columns(columns),
            scales,
            players: Players::owning(titles, owners)?,
            player_of,
        })
    }

    /// `data`, or knockoffs of it, with the cells that the table has at the same ranks. A signal that is linear in those cells
    /// then stays so, and needs no neighbouring columns to bend it.
    pub fn restored(&self, scores: &Dataset) -> Dataset {
        let column = |at: usize| {
            let mut cells = scores.column(at).to_vec();
            if let Some(Some(scale)) = self.scales.get(at) {
                let mut order = Vec::from_iter(0..cells.len());
                order.sort_by(|&a, &b| cells[a].total_cmp(&cells[b]));
                order.into_iter().zip(scale).for_each(|(row, &cell)| cells[row] = cell);
            }
            (cells, scores.levels(at))
        };
        Dataset::from_columns((0..scores.width()).map(column))
    }
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;
    use apportion_numeric::distributions::normals;

    use super::*;

    #[test]
    fn two_totals_make_two_groups_and_shared_gaps_a_player_of_their_own() {
        let free = normals((9, 60), &mut Run::default().rng("cells", 0));
        let mut columns = Vec::from_iter(free.outer_iter().map(|cells| cells.to_vec()));
        columns.push((&free.row(0) + &free.row(2) * 3.0).to_vec());
        columns.push((&free.row(1) - &free.row(3) + free.row(4)).to_vec());
        for (column, every) in [(6, 4), (7, 4), (8, 5)] {
            columns[column].iter_mut().step_by(every).for_each(|cell| *cell = f64::NAN);
        }
        let table = Dataset::from_columns(columns.into_iter().map(|cells| (cells, 0)));
        let names = table.schema().feature_names();
        let scored = Scored::new(&table, &Vec::from_iter(&names), &mut Vec::new()).unwrap();
        assert_eq!(scored.player_of, [0, 1, 0, 1, 1, 2, 3, 4, 5, 0, 1]);
        let sizes =
            Vec::from_iter((0..scored.players.count()).map(|player| scored.players.members(player).len()));
        assert_eq!(sizes, [2, 3, 1, 1, 1, 2, 1]);
    }
}
