//! Finding a model's features, and the columns to carry along, in a file's header.

use std::collections::HashMap;

use apportion_core::{Column, Result, Table, listing, quoted, refuse};
use apportion_forest::Schema;

use crate::{LoadedTable, TableOptions};

/// A name without its case, its outer spaces, and the difference between spaces and underscores.
pub(crate) fn relaxed(name: &str) -> String {
    let words = name.split(|c: char| c.is_whitespace() || matches!(c, '_' | '\u{feff}' | '\u{200b}'));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}

/// The positions, in a file, of the columns to read.
pub(crate) struct ColumnChoice {
    pub features: Vec<usize>,
    pub carried: Vec<usize>,
    /// What to call the features; `None` if the file has no header.
    names: Option<Vec<String>>,
    carried_names: Vec<String>,
}

impl ColumnChoice {
    /// `header` is `None` if the file's `width` columns have no names.
    pub fn new(
        header: Option<&[String]>,
        width: usize,
        schema: &Schema,
        options: &TableOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let numbered: Vec<String> = (1..=width).map(|position| position.to_string()).collect();
        let columns = header.unwrap_or(&numbered);
        let mut find =
            |wanted: &[String], purpose| locate(wanted, columns, options.exact_names, purpose, notes);
        let carried = find(&options.carry, "which an option names")?;
        let is_ignored = |at: usize| options.ignore.iter().any(|name| relaxed(name) == relaxed(&columns[at]));
        let carried_names = options.carry.clone();
        if let (Some(names), Some(_)) = (&schema.names, header) {
            let features = find(names, "which the model needs")?;
            // LightGBM saved underscores in place of the user's spaces.
            let shown = |(name, &column): (&String, &usize)| {
                if columns[column].replace(' ', "_") == *name {
                    columns[column].clone()
                } else {
                    name.clone()
                }
            };
            let names = Some(names.iter().zip(&features).map(shown).collect());
            return Ok(Self { features, carried, names, carried_names });
        }
        let mut features: Vec<usize> =
            (0..width).filter(|at| !carried.contains(at) && !is_ignored(*at)).collect();
        if let Some(name) = options
            .ignore
            .iter()
            .find(|name| schema.width == 0 && !columns.iter().any(|column| relaxed(column) == relaxed(name)))
        {
            refuse!(
                Input,
                "the table lacks the column {}, which --ignore names; it has {}",
                quoted(name),
                listing(columns)
            );
        }
        let is_index = |name: &str| matches!(name.trim(), "" | "Unnamed: 0" | "__index_level_0__");
        if let Some(index) = features.iter().position(|&column| is_index(&columns[column])) {
            notes.push(format!(
                "column {} has no name, so it is left out as a row index",
                features.remove(index) + 1
            ));
        }
        if schema.width > 0 && features.len() != schema.width {
            let side =
                if header.is_some() { "the model has no feature names" } else { "the file has no header" };
            refuse!(
                Input,
                "the model has {} features but the file has {} columns, and {side}, so they match by position; \
                 leave out other columns with --ignore COLUMN",
                schema.width,
                features.len()
            );
        }
        if header.is_some() && schema.width > 0 {
            notes.push("the model has no feature names, so columns are matched by position".into());
        }
        let names =
            header.map(|_| features.iter().map(|&column| columns[column].trim().to_owned()).collect());
        Ok(Self { features, carried, names, carried_names })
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
        Ok(LoadedTable { table, carried, notes, done: 0.0, is_last: false })
    }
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
    let strict = index(str::to_owned);
    let loose = index(relaxed);
    let underscored = index(|name| name.replace(' ', "_"));
    let mut found = Vec::new();
    let mut missing = Vec::new();
    let mut guessed = Vec::new();
    for name in wanted {
        let sure = strict.get(name).or_else(|| underscored.get(name));
        match sure.or_else(|| loose.get(&relaxed(name)).filter(|_| !exact)).map(Vec::as_slice) {
            // A column that is exactly some other wanted name is not a misspelling of this one.
            Some(&[column]) if sure.is_none() && wanted.contains(&columns[column]) => missing.push(name),
            Some(&[column]) => {
                found.push(column);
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
    Ok(found)
}
