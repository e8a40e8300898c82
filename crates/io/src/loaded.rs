//! What every reader of tables is told, and what it gives.

use apportion_core::{Column, Result, Table};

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
}

/// A file's columns, in the order of a model's features.
#[derive(Debug)]
pub struct LoadedTable {
    /// The features.
    pub table: Table<'static>,
    /// The columns of [`TableOptions::carry`].
    pub carried: Vec<(String, Column<'static>)>,
    /// Each guess that was made, as a sentence that names the option to overrule it.
    pub notes: Vec<String>,
    /// About what share of the source has been read; zero if its size is unknown.
    pub done: f64,
    /// Whether no batch follows.
    pub is_last: bool,
}

/// Takes each batch.
pub(crate) type Sink<'a> = dyn FnMut(LoadedTable) -> Result<()> + 'a;
