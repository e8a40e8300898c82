use std::collections::HashMap;

use apportion_core::spelling::composed;
use apportion_core::{Label, Result, listing, quoted, refuse};
use serde::{Deserialize, Serialize};

/// The most features that a model may declare.
pub const MAX_FEATURES: usize = 1 << 24;

/// How a cell of the user's table becomes the number that splits test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Encoding {
    /// It is a number already.
    Number,
    /// It is a category code; the model does not know what the codes stand for.
    Codes,
    /// It is a category, coded by its position in a list.
    Categories {
        /// The categories seen in training.
        labels: Vec<Label>,
        /// Whether a plain matrix holds codes, and not the categories themselves.
        matrix_holds_codes: bool,
        /// Whether a category outside the list counts as missing; if not, it is refused.
        unseen_is_missing: bool,
    },
    /// It is a category, coded by CatBoost's hash of its text.
    Hashed,
}

/// The columns that a model expects, and its library's rules for reading them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// The number of features.
    pub width: usize,
    /// Their names, if the model kept them.
    pub names: Option<Vec<String>>,
    /// The features that are not plain numbers, ascending.
    pub encodings: Vec<(usize, Encoding)>,
    /// LightGBM's category lists, which do not say which features they belong to.
    pub unplaced_labels: Vec<Vec<Label>>,
    /// A number that stands for a missing value, compared in single precision.
    pub missing_marker: Option<f32>,
    /// Whether an entry absent from a sparse matrix is missing, and not zero.
    pub absent_is_missing: bool,
    /// Whether the library refuses missing values.
    pub refuses_missing: bool,
    /// Whether a matrix of integers is rounded to single precision.
    pub rounds_integers: bool,
    /// Whether a code between -1 and 0 is invalid, and not cut to zero.
    pub strict_codes: bool,
}

impl Schema {
    /// `width` unnamed numeric features.
    pub fn numeric(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    /// How `feature` is read.
    pub fn encoding(&self, feature: usize) -> &Encoding {
        let found = self.encodings.binary_search_by_key(&feature, |(feature, _)| *feature);
        found.map_or(&Encoding::Number, |position| &self.encodings[position].1)
    }

    /// For each feature, whether it is a category.
    pub fn categorical(&self) -> Vec<bool> {
        (0..self.width).map(|feature| *self.encoding(feature) != Encoding::Number).collect()
    }

    /// Whether `feature` takes the codes of a data frame's category column, which depend on that column's own list.
    pub fn takes_own_codes(&self, feature: usize) -> bool {
        // LightGBM without lists was trained on plain numbers.
        *self.encoding(feature) == Encoding::Codes && !self.rounds_integers
    }

    /// Whether the model has category lists whose features could not be told from its file.
    pub fn has_unplaced_labels(&self) -> bool {
        let is_listed = |(_, encoding): &(usize, Encoding)| matches!(encoding, Encoding::Categories { .. });
        !self.unplaced_labels.is_empty() && !self.encodings.iter().any(is_listed)
    }

    /// The model's names for its features, or `x0`, `x1` and so on.
    pub fn feature_names(&self) -> Vec<String> {
        self.names.clone().unwrap_or_else(|| (0..self.width).map(|feature| format!("x{feature}")).collect())
    }

    /// For each feature, its column in a table: by name if both sides have names, else by position.
    ///
    /// # Errors
    /// A column is missing or ambiguous, or the widths differ.
    pub fn locate(&self, columns: Option<&[String]>, width: usize) -> Result<Vec<usize>> {
        let (Some(names), Some(columns)) = (&self.names, columns) else {
            if width != self.width {
                let side = if self.names.is_some() { "table" } else { "model" };
                refuse!(
                    Input,
                    "the model has {} features but the table has {width} columns; the {side} has no column \
                     names, so pass exactly the training columns, in their order",
                    self.width
                );
            }
            return Ok((0..width).collect());
        };
        if names == columns {
            return Ok((0..width).collect());
        }
        // LightGBM saves a space in a name as an underscore.
        let plain = |name: &String| composed(name).replace(' ', "_");
        let exact = index(columns.iter().cloned());
        let respelled = index(columns.iter().map(plain));
        // A column that bears another feature's very name is not this one's.
        let is_free = |column: &Option<usize>| column.is_none_or(|column| !names.contains(&columns[column]));
        let mut positions = Vec::new();
        let mut missing = Vec::new();
        for name in names {
            match exact.get(name).or_else(|| respelled.get(&plain(name)).filter(|column| is_free(column))) {
                Some(Some(column)) => positions.push(*column),
                Some(None) => {
                    refuse!(Input, "the table has several columns named {}; keep one", quoted(name))
                }
                None => missing.push(name),
            }
        }
        if !missing.is_empty() {
            let noun = if missing.len() == 1 { "column" } else { "columns" };
            let missing = listing(&missing);
            let present = listing(columns);
            refuse!(Input, "the table lacks the {noun} {missing}, which the model needs; it has {present}");
        }
        Ok(positions)
    }

    /// Checks a schema that came from a file.
    ///
    /// # Errors
    /// Its parts do not agree.
    pub fn check(&self) -> Result<()> {
        if self.width == 0 || self.width > MAX_FEATURES {
            refuse!(
                Model,
                "the model declares {} features; it must have from 1 to {MAX_FEATURES}",
                self.width
            );
        }
        if let Some(names) = self.names.as_ref().filter(|names| names.len() != self.width) {
            refuse!(Model, "the model has {} features but {} feature names", self.width, names.len());
        }
        let ascending = self.encodings.windows(2).all(|pair| pair[0].0 < pair[1].0);
        if !ascending || self.encodings.last().is_some_and(|(feature, _)| *feature >= self.width) {
            refuse!(Model, "a categorical feature is listed twice or is out of range");
        }
        Ok(())
    }
}

/// Each name's position, or `None` if it stands twice.
fn index(names: impl Iterator<Item = String>) -> HashMap<String, Option<usize>> {
    let mut index = HashMap::new();
    for (position, name) in names.enumerate() {
        index.entry(name).and_modify(|found| *found = None).or_insert(Some(position));
    }
    index
}

/// Checks that a table which is matched by position does not have some of the `usual` names in other places.
///
/// # Errors
/// It has.
pub fn check_same_order(names: &[String], usual: &[String]) -> Result<()> {
    let places = index(usual.iter().cloned());
    let is_moved =
        |(at, name): &(usize, &String)| matches!(places.get(*name), Some(Some(place)) if place != at);
    if let Some((_, name)) = names.iter().enumerate().find(is_moved) {
        refuse!(
            Input,
            "the model has no feature names, and column {} stands in another place than in the background; give both \
             tables the same columns",
            quoted(name)
        );
    }
    Ok(())
}
