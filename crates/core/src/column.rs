use std::borrow::Cow;
use std::collections::HashMap;

use ndarray::{Array1, Ix1};

use crate::{Label, Numbers};

/// One column of a data frame or a file.
#[derive(Clone, Debug)]
pub enum Column<'a> {
    /// Numbers; NaN is missing.
    Numbers(Numbers<'a, Ix1>),
    /// Text or categories.
    Labels {
        /// Each row's position in `labels`; a negative one is missing.
        codes: Cow<'a, [i32]>,
        /// The distinct values.
        labels: Vec<Label>,
        /// Whether the user chose the codes, as in a pandas category. Models saved without their
        /// category names can be given only such columns.
        coded: bool,
    },
}

impl Column<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.shape()[0],
            Self::Labels { codes, .. } => codes.len(),
        }
    }

    /// The same cells, borrowed.
    pub fn view(&self) -> Column<'_> {
        match self {
            Self::Numbers(numbers) => Column::Numbers(numbers.view()),
            Self::Labels { codes, labels, coded } => {
                Column::Labels { codes: codes[..].into(), labels: labels.clone(), coded: *coded }
            }
        }
    }

    /// The same cells, owned.
    pub fn into_owned(self) -> Column<'static> {
        match self {
            Self::Numbers(numbers) => Column::Numbers(numbers.into_owned()),
            Self::Labels { codes, labels, coded } => {
                Column::Labels { codes: codes.into_owned().into(), labels, coded }
            }
        }
    }

    /// The value in `row`, or `None` if it is missing.
    pub fn label(&self, row: usize) -> Option<Label> {
        match self {
            Self::Numbers(numbers) => numbers.label(row),
            Self::Labels { codes, labels, .. } => labels.get(usize::try_from(codes[row]).ok()?).cloned(),
        }
    }

    /// The number in `row`; for a column of labels, its code. NaN if it is missing.
    pub fn number(&self, row: usize) -> f64 {
        match self {
            Self::Numbers(numbers) => numbers.get(row),
            Self::Labels { codes, .. } if codes[row] < 0 => f64::NAN,
            Self::Labels { codes, .. } => f64::from(codes[row]),
        }
    }

    /// The distinct values of a column of labels.
    pub fn labels(&self) -> Option<&[Label]> {
        if let Self::Labels { labels, .. } = self { Some(labels) } else { None }
    }
}

impl From<Vec<f64>> for Column<'_> {
    fn from(numbers: Vec<f64>) -> Self {
        Self::Numbers(Array1::from(numbers).into())
    }
}

/// Labels are coded in the order in which they first appear.
impl FromIterator<Option<Label>> for Column<'_> {
    fn from_iter<I: IntoIterator<Item = Option<Label>>>(cells: I) -> Self {
        let mut labels = Vec::new();
        let mut known = HashMap::new();
        let mut code = |label: Label| {
            *known.entry((std::mem::discriminant(&label), label.to_string())).or_insert_with(|| {
                labels.push(label);
                labels.len() as i32 - 1
            })
        };
        let codes: Vec<i32> = cells.into_iter().map(|cell| cell.map_or(-1, &mut code)).collect();
        Self::Labels { codes: codes.into(), labels, coded: false }
    }
}
