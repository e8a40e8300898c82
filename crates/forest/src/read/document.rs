//! What JSON and UBJSON both parse into, with accessors whose errors name the field.

use apportion_core::{Error, Result, refuse};

use super::whole;

/// The deepest nesting that is read.
pub(super) const MAX_NESTING: usize = 127;

#[derive(Debug)]
pub(crate) enum Document {
    /// Booleans are 0 and 1, and null is NaN.
    Number(f64),
    /// An integer that a double would round.
    Wide(i128),
    Text(String),
    /// A list of numbers only, which most of a model is.
    Numbers(Vec<f64>),
    List(Vec<Document>),
    Map(Vec<(String, Document)>),
}

impl Document {
    pub fn integer(value: i128) -> Self {
        if value.unsigned_abs() > 1 << 53 { Self::Wide(value) } else { Self::Number(value as f64) }
    }

    /// Appends to a list, keeping it packed for as long as it holds only numbers.
    pub fn push(&mut self, next: Self) {
        match (&mut *self, next) {
            (Self::Numbers(numbers), Self::Number(number)) => numbers.push(number),
            (Self::Numbers(numbers), other) => {
                *self = Self::List(numbers.iter().copied().map(Self::Number).chain([other]).collect());
            }
            (Self::List(list), other) => list.push(other),
            _ => unreachable!("only lists are appended to"),
        }
    }

    pub fn entries(&self) -> &[(String, Self)] {
        if let Self::Map(entries) = self { entries } else { &[] }
    }

    pub fn find(&self, key: &str) -> Option<&Self> {
        self.entries().iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn get(&self, key: &str) -> Result<&Self> {
        self.find(key).ok_or_else(|| Error::Model(format!("the field {key} is missing; the file is damaged")))
    }

    pub fn text(&self, key: &str) -> Result<&str> {
        match self.get(key)? {
            Self::Text(text) => Ok(text),
            _ => refuse!(Model, "the field {key} is not text"),
        }
    }

    /// XGBoost writes its parameters as text, so that is accepted too.
    pub fn number(&self, key: &str) -> Result<f64> {
        match self.get(key)? {
            Self::Number(number) => Some(*number),
            Self::Wide(integer) => Some(*integer as f64),
            Self::Text(text) => text.parse().ok(),
            _ => None,
        }
        .ok_or_else(|| Error::Model(format!("the field {key} is not a number")))
    }

    pub fn count(&self, key: &str) -> Result<usize> {
        whole(self.number(key)?, key)
    }

    pub fn count_or(&self, key: &str, default: usize) -> Result<usize> {
        self.find(key).map_or(Ok(default), |_| self.count(key))
    }

    /// An absent field counts as an empty list.
    pub fn numbers(&self, key: &str) -> Result<&[f64]> {
        match self.find(key) {
            None => Ok(&[]),
            Some(Self::Numbers(numbers)) => Ok(numbers),
            Some(_) => refuse!(Model, "the field {key} is not a list of numbers"),
        }
    }

    /// Every digit of a list of integers. An absent field counts as an empty list.
    pub fn integers(&self, key: &str) -> Result<Vec<i128>> {
        let Some(Self::List(list)) = self.find(key) else {
            return Ok(self.numbers(key)?.iter().map(|&number| number as i128).collect());
        };
        let integer = |entry: &Self| match entry {
            Self::Wide(integer) => Ok(*integer),
            Self::Number(number) => Ok(*number as i128),
            _ => refuse!(Model, "the field {key} is not a list of numbers"),
        };
        list.iter().map(integer).collect()
    }

    /// An absent or null field counts as an empty list.
    pub fn list(&self, key: &str) -> Result<&[Self]> {
        match self.find(key) {
            Some(Self::List(list)) => Ok(list),
            Some(Self::Numbers(numbers)) if numbers.is_empty() => Ok(&[]),
            Some(Self::Number(null)) if null.is_nan() => Ok(&[]),
            None => Ok(&[]),
            Some(_) => refuse!(Model, "the field {key} is not a list of the expected kind"),
        }
    }

    pub fn texts(&self, key: &str) -> Result<Vec<String>> {
        let text = |entry: &Self| match entry {
            Self::Text(text) => Ok(text.clone()),
            _ => refuse!(Model, "the field {key} is not a list of texts"),
        };
        self.list(key)?.iter().map(text).collect()
    }
}
