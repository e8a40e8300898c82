//! The flags that several subcommands share.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use apportion::forest::{Encoding, HashedCategories, Schema};
use apportion::io::{Batches, LoadedTable, TableOptions, check_source, read_table};
use apportion::logic::Limits;
use apportion::{Column, Error, Forest, Players, ReadOptions, Result, Run, listing, quoted};
use clap::Args;

use crate::terminal::tell;

#[derive(Args)]
pub(crate) struct Model {
    /// A tree model: XGBoost (.json, .ubj), LightGBM (.txt), CatBoost (.cbm, .json) or ONNX
    pub model: PathBuf,
    /// The number that XGBoost was told means missing; its files do not record it
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    pub missing: Option<f64>,
}

impl Model {
    pub fn load(&self) -> Result<Forest> {
        self.load_alike(&self.model)
    }

    /// Another model, read with the same options.
    pub fn load_alike(&self, path: &Path) -> Result<Forest> {
        Forest::load_with(path, ReadOptions { missing: self.missing, stop_at_best: None })
    }
}

#[derive(Args)]
pub(crate) struct Threads {
    /// How many threads to use [default: every core]
    #[arg(long, value_name = "COUNT")]
    threads: Option<NonZeroUsize>,
}

impl Threads {
    /// A run with a progress bar, which goes when the run is dropped.
    pub fn run(&self) -> Run {
        crate::progress::watched_run(self.threads)
    }
}

#[derive(Args)]
pub(crate) struct Seeded {
    #[command(flatten)]
    threads: Threads,
    /// Seeds every random choice
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl Seeded {
    pub fn run(&self) -> Run {
        self.threads.run().with_seed(self.seed)
    }
}

pub(crate) fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("give a number of seconds")
}

#[derive(Args)]
#[command(next_help_heading = "Reading tables (guessed and reported unless given)")]
pub(crate) struct Reading {
    /// The text encoding, such as utf-8, utf-16le or windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The character between fields, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
    /// The line that holds the column names; 0 if none does
    #[arg(long, value_name = "LINE")]
    header_line: Option<u64>,
    /// A word that means missing, in place of NA, ?, null and the like; may be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    na: Option<Vec<String>>,
    /// Read a row of empty fields as missing values instead of skipping it
    #[arg(long)]
    keep_empty_rows: bool,
    /// Match column and category names only if they are spelled the very same way
    #[arg(long)]
    exact_names: bool,
    /// Leave out a column, for a model without feature names; may be repeated
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
}

/// The columns that are to be read.
pub(crate) struct Wanted<'a> {
    schema: &'a Schema,
    hashed: HashedCategories,
    usual_names: Vec<String>,
}

impl<'a> From<&'a Schema> for Wanted<'a> {
    fn from(schema: &'a Schema) -> Self {
        Self { schema, hashed: HashedCategories::default(), usual_names: Vec::new() }
    }
}

impl<'a> From<&'a Forest> for Wanted<'a> {
    fn from(forest: &'a Forest) -> Self {
        Self { hashed: HashedCategories::of(forest), ..forest.schema().into() }
    }
}

impl<'a> Wanted<'a> {
    /// If the forest has no names, a file that has the columns of `other` is matched by those.
    pub fn like(forest: &'a Forest, other: Option<&LoadedTable>) -> Self {
        let usual_names = other.and_then(|other| other.table.names()).unwrap_or_default().to_vec();
        Self { usual_names, ..forest.into() }
    }
}

impl Reading {
    /// Reads the features and the `carry` columns, and reports every guess.
    /// The `spare` columns need not be there, but are no features if they are.
    pub fn read<'a>(
        &self,
        path: &Path,
        wanted: impl Into<Wanted<'a>>,
        carry: Vec<String>,
        spare: &[String],
    ) -> Result<LoadedTable> {
        let (schema, options) = self.options(wanted.into(), carry, spare);
        read_table(path, schema, &options).inspect(tell_notes)
    }

    /// The same, where the carried columns hold targets or weights.
    pub fn read_labelled<'a>(
        &self,
        path: &Path,
        wanted: impl Into<Wanted<'a>>,
        carry: Vec<String>,
        spare: &[String],
    ) -> Result<LoadedTable> {
        let (schema, options) = self.options(wanted.into(), carry, spare);
        read_table(path, schema, &TableOptions { carry_values: true, ..options }).inspect(tell_notes)
    }

    /// Checks all that can be known of a table without its model: that it can be read, and has the `named` columns.
    pub fn check(&self, path: &Path, named: Vec<String>) -> Result<()> {
        if !check_source(path)? || named.is_empty() {
            return Ok(());
        }
        let any_cell =
            Encoding::Categories { labels: Vec::new(), matrix_holds_codes: false, unseen_is_missing: true };
        let encodings = (0..named.len()).map(|column| (column, any_cell.clone())).collect();
        let schema =
            Schema { width: named.len(), names: Some(named.clone()), encodings, ..Schema::default() };
        // As carried columns, those that are absent are blamed on the option that names them.
        let (schema, options) = self.options((&schema).into(), named, &[]);
        read_table(path, schema, &options).map(drop)
    }

    /// The same as `read`, in batches of `rows`.
    pub fn batches(
        &self,
        path: &Path,
        wanted: Wanted<'_>,
        carry: Vec<String>,
        rows: usize,
    ) -> impl Iterator<Item = Result<LoadedTable>> + use<> {
        let (schema, options) = self.options(wanted, carry, &[]);
        Batches::new(path.to_owned(), schema.clone(), options, rows).map(|batch| batch.inspect(tell_notes))
    }

    fn options<'a>(
        &self,
        wanted: Wanted<'a>,
        carry: Vec<String>,
        spare: &[String],
    ) -> (&'a Schema, TableOptions) {
        let options = TableOptions {
            encoding: self.encoding.clone(),
            delimiter: self.delimiter,
            decimal_comma: self.decimal.as_ref().map(|mark| mark == ","),
            header_line: self.header_line,
            missing_words: self.na.clone(),
            keep_empty_rows: self.keep_empty_rows,
            exact_names: self.exact_names,
            carry,
            ignore: self.ignore.iter().chain(spare).cloned().collect(),
            usual_names: wanted.usual_names,
            hashed: wanted.hashed.into(),
            ..TableOptions::default()
        };
        (wanted.schema, options)
    }
}

fn tell_notes(loaded: &LoadedTable) {
    loaded.notes.iter().for_each(|note| tell("note", note));
}

fn delimiter(text: &str) -> std::result::Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [b'"' | b'\n' | b'\r'] => Err("a quote or a line break cannot separate fields"),
        [mark] => Ok(*mark),
        _ => Err("give one ASCII character, or \"tab\""),
    }
}

#[derive(Args)]
pub(crate) struct Budget {
    /// Let a forest's trees vote, in place of averaging their probabilities
    #[arg(long)]
    pub vote: bool,
    /// How long all the proving may take [default: 30 for each row, or other question]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// The most nodes to keep, at about 50 bytes each
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().nodes)]
    max_nodes: usize,
}

impl Budget {
    pub fn limits(&self) -> Limits {
        Limits { time: self.time_limit.unwrap_or(Limits::default().time), nodes: self.max_nodes }
    }

    /// What is left of a time limit that was given, for work that began at `started`.
    pub fn time_left(&self, started: Instant) -> Option<Duration> {
        self.time_limit.map(|limit| limit.saturating_sub(started.elapsed()))
    }
}

/// The players that `--groups` makes of the columns `names`.
pub(crate) fn players(arguments: &[String], names: &[String]) -> Result<Players> {
    let mut groups = Vec::new();
    for argument in arguments {
        let listed = match argument.split_once('=').filter(|_| !Path::new(argument).is_file()) {
            Some((title, columns)) => {
                vec![(title.to_owned(), columns.split_terminator(',').map(String::from).collect())]
            }
            None => read_groups(Path::new(argument))?,
        };
        for (title, columns) in listed {
            let members = positions(&columns, names)
                .map_err(|error| error.within(format!("group {}", quoted(&title))))?;
            groups.push((title, members));
        }
    }
    Players::grouped(names, &groups)
}

/// The cells of a carried column, such as weights.
pub(crate) fn numbers(name: &str, column: &Column<'_>) -> Result<Vec<f64>> {
    let number = |row| {
        let problem = || Error::Input(format!("column {} holds no number in row {row}", quoted(name)));
        column.label(row).and_then(|label| label.as_number()).ok_or_else(problem)
    };
    (0..column.rows()).map(number).collect()
}

fn read_groups(path: &Path) -> Result<Vec<(String, Vec<String>)>> {
    let malformed = |error: &dyn std::fmt::Display| {
        let expected = r#"NAME=COLUMN,COLUMN or a JSON file like {"place": ["lat", "lon"]}"#;
        Error::Input(format!("--groups takes {expected}, but {}: {error}", path.display()))
    };
    let text = std::fs::read_to_string(path).map_err(|error| malformed(&error))?;
    let groups: BTreeMap<String, Vec<serde_json::Value>> =
        serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| malformed(&error))?;
    let spelled =
        |column: &serde_json::Value| column.as_str().map_or_else(|| column.to_string(), String::from);
    Ok(groups.into_iter().map(|(title, columns)| (title, columns.iter().map(spelled).collect())).collect())
}

/// Features given by name, or else by position from 0.
pub(crate) fn positions(wanted: &[String], names: &[String]) -> Result<Vec<usize>> {
    let position = |column: &String| {
        let named = [column.as_str(), column.trim()]
            .into_iter()
            .find_map(|column| names.iter().position(|name| name == column));
        let problem =
            || Error::Input(format!("there is no feature {}; there are {}", quoted(column), listing(names)));
        named.or_else(|| column.trim().parse().ok().filter(|&at| at < names.len())).ok_or_else(problem)
    };
    wanted.iter().map(position).collect()
}
