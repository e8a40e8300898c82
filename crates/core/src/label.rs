use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// A category or a class, as the user wrote it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Label {
    /// Text.
    Text(String),
    /// A whole number.
    Integer(i64),
    /// Any other number.
    Real(f64),
    /// True or false.
    Flag(bool),
}

impl Label {
    /// The label of a number: whole numbers are integers, whatever their type was.
    pub fn number(value: f64) -> Self {
        let whole = value.fract() == 0.0 && value.abs() < i64::MAX as f64;
        if whole { Self::Integer(value as i64) } else { Self::Real(value) }
    }

    /// The number that this label is or spells.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(*value as f64),
            Self::Real(value) => Some(*value),
            Self::Flag(flag) => Some(f64::from(*flag)),
            Self::Text(text) => match text.trim() {
                word if word.eq_ignore_ascii_case("true") => Some(1.0),
                word if word.eq_ignore_ascii_case("false") => Some(0.0),
                word => word.parse().ok(),
            },
        }
    }
}

impl From<usize> for Label {
    fn from(count: usize) -> Self {
        Self::Integer(count as i64)
    }
}

impl From<&str> for Label {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl fmt::Display for Label {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => out.write_str(text),
            Self::Integer(value) => write!(out, "{value}"),
            Self::Real(value) => write!(out, "{value}"),
            Self::Flag(flag) => out.write_str(if *flag { "True" } else { "False" }),
        }
    }
}

/// Finds a label's position in a list: by spelling first, then by value, so that `7` finds `"7.0"`.
///
/// Two different texts never match, even if they spell one number: `"07"` and `"7"` may be two postcodes.
/// A number in single precision matches the text that it is printed as, so `0.1_f32` and `"0.1"` find each other.
#[derive(Debug)]
pub struct LabelIndex {
    by_spelling: HashMap<String, usize>,
    /// The position, and whether the label there is text.
    by_value: HashMap<u64, (usize, bool)>,
    /// For numbers that are singles, by the value of their text.
    by_single: HashMap<u64, usize>,
    has_numbers: bool,
}

impl LabelIndex {
    /// Indexes `labels`; of two equal ones the first counts.
    pub fn new(labels: &[Label]) -> Self {
        let has_numbers = labels.iter().filter_map(Label::as_number).any(f64::is_finite);
        let mut index = Self {
            by_spelling: HashMap::new(),
            by_value: HashMap::new(),
            by_single: HashMap::new(),
            has_numbers,
        };
        for (position, label) in labels.iter().enumerate().rev() {
            index.by_spelling.insert(label.to_string(), position);
            if let Some(key) = value_key(label) {
                index.by_value.insert(key, (position, matches!(label, Label::Text(_))));
            }
            index.by_single.extend(single_key(label).map(|key| (key, position)));
        }
        index
    }

    /// The position of `label`, if it is listed.
    pub fn find(&self, label: &Label) -> Option<usize> {
        let by_value = || {
            let &(position, is_text) = self.by_value.get(&value_key(label)?)?;
            (!is_text || !matches!(label, Label::Text(_))).then_some(position)
        };
        let as_single = || match label {
            Label::Text(_) => self.by_single.get(&value_key(label)?).copied(),
            _ => self
                .by_value
                .get(&single_key(label)?)
                .and_then(|&(position, is_text)| is_text.then_some(position)),
        };
        self.by_spelling.get(&label.to_string()).copied().or_else(by_value).or_else(as_single)
    }

    /// Whether any listed label is, or spells, a number.
    pub fn has_numbers(&self) -> bool {
        self.has_numbers
    }
}

fn value_key(label: &Label) -> Option<u64> {
    // Past 2^53 neighbouring integers share a float, so only their spelling tells them apart.
    const EXACT: f64 = (1u64 << 53) as f64;
    // Adding zero turns -0.0 into 0.0.
    label.as_number().filter(|value| value.abs() < EXACT).map(|value| (value + 0.0).to_bits())
}

fn single_key(label: &Label) -> Option<u64> {
    let number = label.as_number().filter(|_| !matches!(label, Label::Text(_)))?;
    let single = Some(number as f32).filter(|&single| f64::from(single) == number)?;
    value_key(&Label::Text(single.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_match_their_spellings_but_texts_only_themselves() {
        let text = |text: &str| Label::Text(text.into());
        let index = LabelIndex::new(&[text("07"), Label::Integer(3), Label::Flag(true)]);
        assert_eq!(index.find(&text("3.0")), Some(1));
        assert_eq!(index.find(&text("TRUE")), Some(2));
        assert_eq!(index.find(&Label::Integer(7)), Some(0));
        assert_eq!(index.find(&text("7")), None);
    }

    #[test]
    fn singles_match_their_texts_but_not_doubles() {
        let single = Label::Real(f64::from(0.1_f32));
        assert_eq!(LabelIndex::new(&["0.1".into()]).find(&single), Some(0));
        assert_eq!(LabelIndex::new(std::slice::from_ref(&single)).find(&"0.1".into()), Some(0));
        assert_eq!(LabelIndex::new(&[Label::Real(0.1)]).find(&single), None);
    }
}
