//! Rows for a model, told by where their cells come from. A model that holds the user's own table can then take those
//! very cells, and nothing passes through a double.

use ndarray::{Array2, ArrayBase, Ix2, ViewRepr, s};

/// `ArrayView2`, spelled out so that it is covariant in its lifetime.
type Doubles<'a> = ArrayBase<ViewRepr<&'a f64>, Ix2, f64>;

/// Where some rows stand in the model's own table, which is the background followed by the explained rows.
#[derive(Clone, Copy, Debug)]
pub enum Place<'a> {
    /// One after another, from this position on.
    From(usize),
    /// At these positions.
    At(&'a [usize]),
    /// Nowhere: their cells were computed.
    Invented,
}

/// Rows as doubles, with their place. If the model takes rows by position alone, there may be no columns.
#[derive(Clone, Copy, Debug)]
pub struct PlacedRows<'a> {
    /// Rows by columns, with categories as codes and NaN for missing.
    pub cells: Doubles<'a>,
    /// Where they stand.
    pub place: Place<'a>,
}

impl<'a> PlacedRows<'a> {
    /// The position of `row` in the model's own table.
    pub fn position(&self, row: usize) -> Option<usize> {
        match self.place {
            Place::From(first) => Some(first + row),
            Place::At(positions) => Some(positions[row]),
            Place::Invented => None,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.cells.nrows()
    }

    pub(crate) fn slice(self, rows: std::ops::Range<usize>) -> Self {
        let place = match self.place {
            Place::From(first) => Place::From(first + rows.start),
            Place::At(positions) => Place::At(&positions[rows.clone()]),
            Place::Invented => Place::Invented,
        };
        Self { cells: self.cells.slice_move(s![rows, ..]), place }
    }
}

/// One row for the model: a coalition's columns from an explained row, and the others from a donor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mix {
    /// Among [`Mixture::rows`].
    pub row: usize,
    /// Among [`Mixture::donors`].
    pub donor: usize,
    /// Among [`Mixture::known`].
    pub coalition: usize,
}

/// The rows of one call of a model.
#[derive(Clone, Copy, Debug)]
pub struct Mixture<'a> {
    /// The explained rows.
    pub rows: PlacedRows<'a>,
    /// The rows that stand in for what is not known.
    pub donors: PlacedRows<'a>,
    /// Each coalition's columns.
    pub known: &'a [&'a [usize]],
    /// What the model is asked about.
    pub mixes: &'a [Mix],
}

impl Mixture<'_> {
    /// The mixed rows, as doubles.
    pub fn fill(&self) -> Array2<f64> {
        let width = self.donors.cells.ncols();
        let mut cells = Vec::with_capacity(self.mixes.len() * width);
        let donors = self.donors.cells.as_slice();
        for run in self.mixes.chunk_by(|a, b| a.row == b.row) {
            let row = self.rows.cells.row(run[0].row);
            let row = row.as_standard_layout();
            let row = row.as_slice().expect("in standard layout");
            for mix in run {
                let start = cells.len();
                match donors {
                    Some(donors) => cells.extend_from_slice(&donors[mix.donor * width..][..width]),
                    None => cells.extend(self.donors.cells.row(mix.donor)),
                }
                let filled = &mut cells[start..];
                self.known[mix.coalition].iter().for_each(|&column| filled[column] = row[column]);
            }
        }
        Array2::from_shape_vec((self.mixes.len(), width), cells).expect("whole rows")
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn known_columns_come_from_the_row_in_any_layout() {
        let rows = array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]];
        let donors = array![[-1.0, -2.0, -3.0], [-4.0, -5.0, -6.0]];
        let transposed = donors.t().as_standard_layout().into_owned();
        let mixes =
            [(1, 0, 0), (1, 1, 0), (0, 1, 1)].map(|(row, donor, coalition)| Mix { row, donor, coalition });
        for cells in [donors.view(), transposed.t()] {
            let mixture = Mixture {
                rows: PlacedRows { cells: rows.view(), place: Place::From(2) },
                donors: PlacedRows { cells, place: Place::From(0) },
                known: &[&[0, 2], &[]],
                mixes: &mixes,
            };
            assert_eq!(mixture.fill(), array![[4.0, -2.0, 6.0], [4.0, -5.0, 6.0], [-4.0, -5.0, -6.0]]);
            assert_eq!(mixture.rows.slice(1..2).position(0), Some(3));
        }
    }
}
