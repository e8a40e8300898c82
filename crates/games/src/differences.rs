//! Where an explained row differs from a background row. Elsewhere no mix of the two can differ either, so only those
//! features are players of their game.

use apportion_core::{Players, Result, refuse};
use ndarray::Array2;

use crate::PlacedRows;

/// A number for each cell of a model's own table. Two cells of a column have the same bits only if the model cannot tell
/// them apart.
#[derive(Clone, Debug)]
pub struct CellKeys(Layout);

#[derive(Clone, Debug)]
enum Layout {
    Dense(Array2<f64>),
    Sparse { starts: Vec<usize>, entries: Vec<(usize, u64)> },
}

impl CellKeys {
    /// Rows by columns.
    pub fn dense(keys: Array2<f64>) -> Self {
        Self(Layout::Dense(keys))
    }

    /// Compressed rows. An absent cell differs from a stored zero, as it does to XGBoost.
    ///
    /// # Errors
    /// The parts do not fit each other, or a row's columns do not ascend.
    pub fn sparse(
        starts: Vec<usize>,
        columns: impl Iterator<Item = usize>,
        keys: impl Iterator<Item = f64>,
    ) -> Result<Self> {
        let entries = Vec::from_iter(columns.zip(keys.map(f64::to_bits)));
        let ascends = |span: &[usize]| {
            entries.get(span[0]..span[1]).is_some_and(|row| row.is_sorted_by(|a, b| a.0 < b.0))
        };
        if !starts.windows(2).all(ascends) {
            refuse!(Input, "the sparse rows must list each column once, in ascending order");
        }
        Ok(Self(Layout::Sparse { starts, entries }))
    }
}

/// Compares explained rows with donors, by `keys` if there are any, and else by their own cells.
#[derive(Clone, Copy)]
pub(crate) struct Differences<'a> {
    pub keys: Option<&'a CellKeys>,
    pub rows: PlacedRows<'a>,
    pub donors: PlacedRows<'a>,
    pub players: &'a Players,
}

/// How one explained row differs from the whole background.
pub(crate) struct Contrast {
    /// The players in which it differs from any donor, ascending.
    pub players: Vec<usize>,
    /// For each donor, in how many it differs from that.
    pub counts: Vec<usize>,
}

impl Differences<'_> {
    fn each_column(&self, row: usize, donor: usize, mut visit: impl FnMut(usize)) {
        let keyed = self.keys.zip(self.rows.position(row).zip(self.donors.position(donor)));
        let (ours, theirs) = match keyed {
            Some((CellKeys(Layout::Sparse { starts, entries }), (row, donor))) => {
                let [ours, theirs] = [row, donor].map(|at| &entries[starts[at]..starts[at + 1]]);
                return each_unequal_entry(ours, theirs, visit);
            }
            Some((CellKeys(Layout::Dense(keys)), (row, donor))) => (keys.row(row), keys.row(donor)),
            None if self.rows.cells.ncols() == 0 => return (0..self.players.columns()).for_each(visit),
            None => (self.rows.cells.row(row), self.donors.cells.row(donor)),
        };
        for (column, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
            if ours.to_bits() != theirs.to_bits() {
                visit(column);
            }
        }
    }

    /// The columns in which a row and a donor differ, each after its player, and in the players' order.
    pub fn between(&self, row: usize, donor: usize) -> Vec<(usize, usize)> {
        let mut columns = Vec::new();
        self.each_column(row, donor, |column| columns.push((self.players.of(column), column)));
        columns.sort_unstable();
        columns
    }

    pub fn contrast(&self, row: usize) -> Contrast {
        let mut last_donor = vec![usize::MAX; self.players.count()];
        let count = |donor: usize| {
            let mut count = 0;
            self.each_column(row, donor, |column| {
                count +=
                    usize::from(std::mem::replace(&mut last_donor[self.players.of(column)], donor) != donor);
            });
            count
        };
        let counts = (0..self.donors.count()).map(count).collect();
        Contrast {
            players: (0..last_donor.len()).filter(|&player| last_donor[player] != usize::MAX).collect(),
            counts,
        }
    }

    /// A donor's cell as a number that sorts like cells together. Sparse rows have none.
    pub fn donor_key(&self, donor: usize, column: usize) -> Option<f64> {
        match self.keys {
            Some(CellKeys(Layout::Dense(keys))) => Some(keys[(self.donors.position(donor)?, column)]),
            Some(_) => None,
            None => self.donors.cells.get((donor, column)).copied(),
        }
    }
}

fn each_unequal_entry(mut ours: &[(usize, u64)], mut theirs: &[(usize, u64)], mut visit: impl FnMut(usize)) {
    while let (Some(a), Some(b)) = (ours.first(), theirs.first()) {
        if a != b {
            visit(a.0.min(b.0));
        }
        ours = &ours[usize::from(a.0 <= b.0)..];
        theirs = &theirs[usize::from(b.0 <= a.0)..];
    }
    ours.iter().chain(theirs).for_each(|entry| visit(entry.0));
}
