//! Finding a model's features, and the columns to carry along, in a file's header.

use std::collections::HashMap;

use apportion_core::spelling::{composed, relaxed};
use apportion_core::{Column, Result, Table, listing, quoted, refuse};
use apportion_forest::Schema;

use crate::{LoadedTable, Originals, TableOptions};

/// A file's columns.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    pub names: Option<&'a [String]>,
    pub width: usize,
    /// Those that the file says are a data frame's index.
    pub index: &'a [String],
}

impl<'a> Header<'a> {
    pub fn of(names: Option<&'a [String]>, width: usize) -> Self {
        Self { names, width, index: &[] }
    }
}

/// The positions, in a file, of the columns to read.
pub(crate) struct ColumnChoice {
    pub features: Vec<usize>,
    pub carried: Vec<usize>,
    /// Whether the features were found by their names.
    pub is_by_name: bool,
    /// What to call the features; `None` if the file has no header.
    pub names: Option<Vec<String>>,
    carried_names: Vec<String>,
}

impl ColumnChoice {
    pub fn new(
        header: Header<'_>,
        schema: &Schema,
        options: &TableOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let numbered: Vec<String> = (1..=header.width).map(|position| position.to_string()).collect();
        let columns = header.names.unwrap_or(&numbered);
        let mut find =
            |wanted: &[String], purpose| locate(wanted, columns, options.exact_names, purpose, notes);
        let carried = find(&options.carry, "which an option names")?;
        let carried_names = options.carry.clone();
        let usual = Some(&options.usual_names).filter(|names| !names.is_empty());
        let by_name = match schema.names.as_ref().or(usual).filter(|_| header.names.is_some()) {
            Some(names) if schema.names.is_some() || options.is_for_called_model => {
                Some((names, find(names, "which the model needs")?))
            }
            Some(names) => find(names, "").ok().map(|features| (names, features)),
            None => None,
        };
        let codes = (0..schema.width).find(|&feature| schema.takes_own_codes(feature));
        notes.extend(codes.map(|_| {
            "the model does not record its categories, so plain numbers are read as their codes".into()
        }));
        if let Some((names, features)) = by_name {
            // LightGBM saved underscores in place of the user's spaces.
            let shown = |(name, &column): (&String, &usize)| {
                if schema.names.is_some() && columns[column].replace(' ', "_") == *name {
                    columns[column].clone()
                } else {
                    name.clone()
                }
            };
            let names = Some(names.iter().zip(&features).map(shown).collect());
            return Ok(Self { features, carried, is_by_name: true, names, carried_names });
        }
        let features =
            by_position(Header { names: Some(columns), ..header }, &carried, schema, options, notes)?;
        if schema.width > 0 && features.len() != schema.width {
            let side = if header.names.is_some() {
                "the model has no feature names"
            } else {
                "the file has no header"
            };
            refuse!(
                Input,
                "the model has {} features but the file has {} columns, and {side}, so they match by position; \
                 leave out other columns with --ignore COLUMN",
                schema.width,
                features.len()
            );
        }
        let names: Option<Vec<String>> =
            header.names.map(|_| features.iter().map(|&column| columns[column].trim().to_owned()).collect());
        if let Some(names) = names.as_ref().filter(|_| schema.width > 0) {
            apportion_forest::check_same_order(names, &options.usual_names)?;
            notes.push("the model has no feature names, so columns are matched by position".into());
        }
        Ok(Self { features, carried, is_by_name: false, names, carried_names })
    }

    /// `columns` holds the features, then the carried columns.
    pub fn finish(&self, mut columns: Vec<Column<'static>>, notes: Vec<String>) -> Result<LoadedTable> {
        let carried =
            self.carried_names.iter().cloned().zip(columns.split_off(self.features.len())).collect();
        let table = Table::columns(columns)?;
        if table.rows() == 0 {
            refuse!(Input, "the table has no rows");
        }
        let table = match self.names.clone() {
            Some(names) => table.named(names)?,
            None => table,
        };
        let untyped = Originals::default;
        Ok(LoadedTable {
            table,
            carried,
            typed_keys: untyped(),
            typed_features: untyped(),
            notes,
            done: 0.0,
            is_last: false,
        })
    }
}

/// The columns that are not carried, ignored or a row index.
fn by_position(
    header: Header<'_>,
    carried: &[usize],
    schema: &Schema,
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let columns = header.names.unwrap_or_default();
    let is_called = |column: &str, name: &str| relaxed(column) == relaxed(name);
    let is_absent =
        |name: &&String| schema.width == 0 && !columns.iter().any(|column| is_called(column, name));
    if let Some(name) = options.ignore.iter().find(is_absent) {
        refuse!(
            Input,
            "the table lacks the column {}, which --ignore names; it has {}",
            quoted(name),
            listing(columns)
        );
    }
    let is_ignored = |at: usize| options.ignore.iter().any(|name| is_called(&columns[at], name));
    let mut features: Vec<usize> =
        (0..header.width).filter(|at| !carried.contains(at) && !is_ignored(*at)).collect();
    let is_unnamed =
        |name: &str| matches!(name.trim(), "" | "Unnamed: 0" | "__index_level_0__" | "__null_dask_index__");
    if let Some(index) = features.iter().position(|&column| is_unnamed(&columns[column])) {
        notes.push(format!(
            "column {} has no name, so it is left out as a row index",
            features.remove(index) + 1
        ));
    }
    // A model that has as many features as there are columns was trained on the index too.
    let width = if schema.width > 0 { schema.width } else { options.texts.len() };
    let index: Vec<_> =
        features.iter().map(|&column| &columns[column]).filter(|name| header.index.contains(name)).collect();
    if !index.is_empty() && features.len() != width {
        notes.push(format!("the frame's index is left out: {}", listing(&index)));
        features.retain(|&column| !header.index.contains(&columns[column]));
    }
    Ok(features)
}

fn locate(
    wanted: &[String],
    columns: &[String],
    exact: bool,
    purpose: &str,
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let index = |key: fn(&str) -> String| {
        let mut index: HashMap<String, Vec<usize>> = HashMap::new();
        columns
            .iter()
            .enumerate()
            .for_each(|(position, name)| index.entry(key(name)).or_default().push(position));
        index
    };
    let plain = |name: &str| composed(name).replace(' ', "_");
    let strict = index(str::to_owned);
    let loose = index(relaxed);
    let underscored = index(plain);
    let mut positions = Vec::new();
    let mut missing = Vec::new();
    let mut guessed = Vec::new();
    for name in wanted {
        let sure = strict.get(name).or_else(|| underscored.get(&plain(name)));
        match sure.or_else(|| loose.get(&relaxed(name)).filter(|_| !exact)).map(Vec::as_slice) {
            // A column that is exactly some other wanted name is not a misspelling of this one.
            Some(&[column]) if columns[column] != *name && wanted.contains(&columns[column]) => {
                missing.push(name)
            }
            Some(&[column]) => {
                positions.push(column);
                guessed.extend(sure.is_none().then_some(&columns[column]));
            }
            Some([first, second, ..]) => {
                refuse!(
                    Input,
                    "columns {} and {} are both named {}; keep one",
                    first + 1,
                    second + 1,
                    quoted(name)
                )
            }
            _ => missing.push(name),
        }
    }
    if !missing.is_empty() {
        let noun = if missing.len() == 1 { "column" } else { "columns" };
        refuse!(
            Input,
            "the table lacks the {noun} {}, {purpose}; it has {}",
            listing(&missing),
            listing(columns)
        );
    }
    if !guessed.is_empty() {
        notes.push(format!("matched {} despite case or spacing (--exact-names)", listing(&guessed)));
    }
    Ok(positions)
}
