//! What every reader of tables is told, and what it gives.

use std::sync::Arc;

use apportion_core::{Column, Result, Table};
use apportion_forest::{HashedCategories, Schema};

use crate::Originals;

/// How to read a table. Whatever is left open is guessed, and each guess is reported.
#[derive(Clone, Debug, Default)]
pub struct TableOptions {
    /// The text encoding, such as `utf-8` or `windows-1252`.
    pub encoding: Option<String>,
    /// The character between fields.
    pub delimiter: Option<u8>,
    /// Whether the decimal mark is a comma.
    pub decimal_comma: Option<bool>,
    /// The line that holds the column names, from 1; zero if none does.
    pub header_line: Option<u64>,
    /// The words for a missing value, in place of the usual ones. An empty field always is.
    pub missing_words: Option<Vec<String>>,
    /// Whether a row of empty fields is a row of missing values, and not padding.
    pub keep_empty_rows: bool,
    /// Whether column and category names must match in case and spacing.
    pub exact_names: bool,
    /// Columns to return beside the features, as they are written.
    pub carry: Vec<String>,
    /// Whether they are targets or weights, to be read as numbers or categories are.
    pub carry_values: bool,
    /// Columns to leave out if they are there, for a model whose features match by position.
    pub ignore: Vec<String>,
    /// For a schema of no features: the columns that hold text, however it looks, each with the words that the model
    /// knows there. A column goes by its name or else by its position among the features.
    pub texts: Vec<(Option<String>, Vec<String>)>,
    /// The same for columns of which no word is known, by their positions among the features.
    pub text_features: Vec<usize>,
    /// For a schema without names: what its features are called elsewhere, such as in a background. A file that has
    /// these columns is matched by name.
    pub usual_names: Vec<String>,
    /// For a schema of no features: whether the columns go to a model as a data frame would hold them. They then keep
    /// their types and their padding, a file with a header must have the `usual_names`, and carried columns are keys.
    pub is_for_called_model: bool,
    /// What a model that hashes its categories is known to have been trained on.
    pub hashed: Arc<HashedCategories>,
}

impl TableOptions {
    /// Whether the carried columns are computed with, and are no keys.
    pub(crate) fn carries_values(&self, schema: &Schema) -> bool {
        self.carry_values || (schema.width == 0 && !self.is_for_called_model)
    }
}

/// A file's columns, in the order of a model's features.
#[derive(Debug)]
pub struct LoadedTable {
    /// The features.
    pub table: Table<'static>,
    /// The columns of [`TableOptions::carry`].
    pub carried: Vec<(String, Column<'static>)>,
    /// Those of the carried columns that are keys, as a Parquet or Arrow file had them.
    pub typed_keys: Originals,
    /// For a called model: the features that hold no numbers, in the same way.
    pub typed_features: Originals,
    /// Each guess that was made, as a sentence that names the option to overrule it.
    pub notes: Vec<String>,
    /// About what share of the source has been read; zero if its size is unknown.
    pub done: f64,
    /// Whether no batch follows.
    pub is_last: bool,
}

/// Takes each batch.
pub(crate) type Sink<'a> = dyn FnMut(LoadedTable) -> Result<()> + 'a;
