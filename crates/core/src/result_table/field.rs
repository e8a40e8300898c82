use std::sync::Arc;

use ndarray::Ix2;

use crate::{Column, Label, Numbers};

/// A row and an output. With several outputs, each row takes one line per output.
pub type Line = (usize, usize);

/// The cells of one column.
#[derive(Clone, Debug)]
pub enum Field<'a> {
    /// One cell per row, repeated on each of its lines.
    PerRow(Column<'a>),
    /// Rows by outputs.
    PerLine(Numbers<'a, Ix2>),
    /// Names, and rows by outputs of positions among them.
    Names(Arc<[String]>, Numbers<'a, Ix2>),
    /// The name of each line's output.
    Output(Vec<String>),
}

/// What a column is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The user's own, to identify the rows.
    Key,
    /// The number of a line's row, or the name of its output.
    Mark,
    /// One per feature, or rank. Where two columns want one name, these have the first claim.
    Value,
    /// Any other part of the result.
    Total,
    /// Needed only to load the result whole. CSV files and frames leave it out. These come last.
    Detail,
}

/// The type of a column in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellType {
    /// Floats of 64 bits.
    Double,
    /// Floats of 32 bits.
    Single,
    /// Signed integers of 64 bits.
    Integer,
    /// True or false.
    Flag,
    /// Text.
    Text,
}

impl Field<'_> {
    /// The narrowest type that holds every cell.
    pub fn cell_type(&self) -> CellType {
        match self {
            Self::PerRow(Column::Labels { labels, .. }) => {
                let all = |is: fn(&Label) -> bool| labels.iter().all(is);
                if all(|label| matches!(label, Label::Flag(_))) {
                    CellType::Flag
                } else if all(|label| matches!(label, Label::Integer(_))) {
                    CellType::Integer
                } else if all(|label| matches!(label, Label::Integer(_) | Label::Real(_))) {
                    CellType::Double
                } else {
                    CellType::Text
                }
            }
            Self::PerRow(Column::Numbers(numbers)) if numbers.is_integer() => {
                let is_huge = |row| matches!(numbers.label(row), Some(Label::Text(_)));
                if (0..numbers.shape()[0]).any(is_huge) { CellType::Text } else { CellType::Integer }
            }
            Self::Names(..) | Self::Output(_) => CellType::Text,
            Self::PerLine(Numbers::F32(_)) => CellType::Single,
            _ => CellType::Double,
        }
    }

    /// A cell as a number; NaN if it is missing, or spells none.
    pub fn number(&self, line: Line) -> f64 {
        match self {
            Self::PerLine(numbers) => numbers.get_at(line),
            Self::PerRow(Column::Numbers(numbers)) => numbers.get(line.0),
            _ => self.label(line).and_then(|label| label.as_number()).unwrap_or(f64::NAN),
        }
    }

    /// A cell of any type; `None` if it is missing.
    pub fn label(&self, line: Line) -> Option<Label> {
        match self {
            Self::PerRow(column) => column.label(line.0),
            Self::PerLine(numbers) => Some(Label::Real(numbers.get_at(line))),
            Self::Names(names, positions) => {
                names.get(positions.get_at(line) as usize).cloned().map(Label::Text)
            }
            Self::Output(names) => Some(Label::Text(names[line.1].clone())),
        }
    }

    pub(super) fn fits(&self, rows: usize, outputs: usize) -> bool {
        match self {
            Self::PerRow(column) => column.rows() == rows,
            Self::PerLine(numbers) | Self::Names(_, numbers) => numbers.shape() == [rows, outputs],
            Self::Output(names) => names.len() == outputs,
        }
    }
}
