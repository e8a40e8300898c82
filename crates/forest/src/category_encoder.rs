//! From labels to the numbers that splits test.

use apportion_core::{Column, Label, LabelIndex, listing};

use crate::Forest;
use crate::city_hash::category_hash;

/// In a list of categories, this text stands for an empty cell: scikit-learn takes `None` as a category of its own.
pub const NULL_CATEGORY: &str = "<None>";

/// In a listed category, a letter that the model's file has lost.
pub(crate) const LOST_LETTER: char = char::REPLACEMENT_CHARACTER;

/// Whether `list` is what XGBoost 3.1 to 3.3 keep of a column's categories. Where their cuts fall between letters, the reader
/// cannot see that they are wrong.
pub(crate) fn is_remnant_of(list: &[Label], column: &[Label]) -> bool {
    let is_accented = |label: &Label| matches!(label, Label::Text(text) if !text.is_ascii());
    if list.len() != column.len() || list == column || !column.iter().any(is_accented) {
        return false;
    }
    let [remnants, texts] = [list, column].map(|labels| Vec::from_iter(labels.iter().map(Label::to_string)));
    let length = |text: &String| if has_lost_letters(list) { text.chars().count() } else { text.len() };
    remnants.iter().map(length).eq(texts.iter().map(|text| text.chars().count()))
        && texts.concat().starts_with(remnants.concat().trim_end_matches(LOST_LETTER))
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
        /// Whether the texts `True` and `False` stand for booleans, as in a CSV file or the name of a folder.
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
        let is_flag = |label: &Label| matches!(label, Label::Text(text) if matches!(text.as_str(), "True" | "False" | "true" | "false"));
        let has_flags = column.and_then(Column::labels).is_some_and(|labels| labels.iter().any(is_flag));
        let spells_flags = has_flags && {
            let tests = |texts: &[&str]| {
                let hashes = Vec::from_iter(texts.iter().map(|text| hash(text)));
                let mut splits = forest.equalities().filter(|split| split.signal as usize == feature);
                splits.any(|split| hashes.iter().any(|&hash| split.goes_left(hash)))
            };
            tests(&["0", "1"]) && !tests(&["False", "True", "false", "true"])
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
                    "True" | "true" if is_flag => "1",
                    "False" | "false" if is_flag => "0",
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
