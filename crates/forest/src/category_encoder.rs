//! From labels to the numbers that splits test.

use apportion_core::{Column, Label, LabelIndex, listing};

use crate::Forest;
use crate::city_hash::category_hash;

/// In a list of categories, this text stands for an empty cell: scikit-learn takes `None` as a category of its own.
pub const NULL_CATEGORY: &str = "<None>";

/// In a listed category, a letter that the model's file has lost.
pub(crate) const LOST_LETTER: char = char::REPLACEMENT_CHARACTER;

/// Whether a list with lost letters is a column's own, as far as can be told.
pub(crate) fn is_remnant_of(list: &[Label], column: &[Label]) -> bool {
    let fits = |(remnant, label): (&Label, &Label)| {
        let [remnant, label] = [remnant, label].map(|label| Vec::from_iter(label.to_string().chars()));
        remnant.len() == label.len()
            && remnant.iter().zip(&label).all(|(kept, letter)| *kept == LOST_LETTER || kept == letter)
    };
    has_lost_letters(list) && list.len() == column.len() && list.iter().zip(column).all(fits)
}

fn has_lost_letters(list: &[Label]) -> bool {
    matches!(list.last(), Some(Label::Text(text)) if text.ends_with(LOST_LETTER))
}

/// Turns one feature's labels into the numbers that its splits test.
pub(crate) struct CategoryEncoder<'a> {
    pub rule: Rule<'a>,
    /// For a column of labels, each one's number, or `None` if it is refused.
    pub by_code: Vec<Option<f64>>,
}

pub(crate) enum Rule<'a> {
    /// The label must be a number, which stays as it is.
    Numeric,
    /// The column's own code counts.
    OwnCode,
    Listed {
        labels: &'a [Label],
        index: LabelIndex,
        unseen_is_missing: bool,
        /// The position of [`NULL_CATEGORY`].
        null: Option<usize>,
    },
    Hashed {
        /// Whether the texts `True` and `False` stand for booleans, as in a CSV file of them.
        spells_flags: bool,
    },
}

fn hash(text: &str) -> f64 {
    category_hash(text.as_bytes()).into()
}

impl<'a> Rule<'a> {
    pub fn listed(labels: &'a [Label], unseen_is_missing: bool) -> Self {
        let index = LabelIndex::new(labels);
        Self::Listed {
            null: index.find(&Label::Text(NULL_CATEGORY.into())),
            labels,
            index,
            unseen_is_missing,
        }
    }

    /// CatBoost turns booleans into 1 and 0, and with only two of them, tests for equality.
    pub fn hashed(forest: &Forest, feature: usize, column: Option<&Column<'_>>) -> Self {
        let is_flag = |label: &Label| matches!(label, Label::Text(text) if text == "True" || text == "False");
        let has_flags = column.and_then(Column::labels).is_some_and(|labels| labels.iter().any(is_flag));
        let spells_flags = has_flags && {
            let tests = |texts: [&str; 2]| {
                let hashes = texts.map(hash);
                let mut splits = forest.equalities().filter(|split| split.signal as usize == feature);
                splits.any(|split| hashes.iter().any(|&hash| split.goes_left(hash)))
            };
            tests(["0", "1"]) && !tests(["False", "True"])
        };
        Self::Hashed { spells_flags }
    }

    pub fn encode(&self, label: Option<&Label>) -> Option<f64> {
        match (self, label) {
            (Self::Hashed { .. }, None | Some(Label::Real(_))) => None,
            (Self::Hashed { spells_flags }, Some(label)) => {
                let text = label.to_string();
                let is_flag = *spells_flags || matches!(label, Label::Flag(_));
                Some(hash(match text.as_str() {
                    "True" if is_flag => "1",
                    "False" if is_flag => "0",
                    text => text,
                }))
            }
            (Self::Listed { null: Some(code), .. }, None) => Some(*code as f64),
            (_, None) => Some(f64::NAN),
            (Self::Numeric | Self::OwnCode, Some(label)) => label.as_number(),
            (Self::Listed { index, unseen_is_missing, .. }, Some(label)) => {
                index.find(label).map(|code| code as f64).or(unseen_is_missing.then_some(f64::NAN))
            }
        }
    }

    pub fn objection(&self) -> String {
        match self {
            Self::Numeric | Self::OwnCode => {
                "the model expects a number and knows no category names for this \
                column; encode it as in training"
                    .into()
            }
            Self::Listed { labels, .. } if has_lost_letters(labels) => format!(
                "the model knows {}: XGBoost 3.1 to 3.3 lose the last letters of categories that are not all ASCII. Pass a \
                 frame whose column has the categories of training, in their order",
                listing(labels)
            ),
            Self::Listed { labels, .. } => format!(
                "the model never saw this category, and its library refuses such rows; it knows {}. Make \
                 unseen categories missing values",
                listing(labels)
            ),
            Self::Hashed { .. } => {
                "CatBoost takes only text and whole numbers as categories; write it as in training".into()
            }
        }
    }
}
