//! JSON Lines: one object per line, whose keys are the columns.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use apportion_core::{Column, Error, Label, Result, memory, quoted, refuse};
use apportion_forest::Schema;
use ndarray::Array1;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{MOST_ROW_BYTES, Pieces};
use crate::column_choice::{ColumnChoice, Header};
use crate::loaded::Sink;
use crate::{LoadedTable, TableOptions};

/// One line's keys in their order, each with its value as it is written.
struct Object<'a>(Vec<(Key<'a>, &'a RawValue)>);

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Entries;

        impl<'de> Visitor<'de> for Entries {
            type Value = Object<'de>;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<std::result::Result<_, _>>()
                    .map(Object)
            }
        }
        deserializer.deserialize_map(Entries)
    }
}

/// Whether `text` starts as JSON does, and so is no CSV file.
pub(super) fn is_json(text: &str) -> bool {
    let mut marks = text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    matches!((marks.next(), marks.next()), (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[')))
}

/// Calls `take` with a line's object. Python writes `NaN` and `Infinity`, which JSON forbids.
fn with_object<T>(line: &str, take: impl FnOnce(Object<'_>) -> Result<T>) -> Result<T> {
    if let Ok(object) = serde_json::from_str(line) {
        return take(object);
    }
    let legal = apportion_forest::read::with_legal_numbers(line.as_bytes(), b"1e999");
    serde_json::from_slice(&legal).map_or_else(
        |error| {
            refuse!(
                Input,
                "this is not one whole JSON object ({error}); save a table as JSON Lines, in pandas with \
                 to_json(orient=\"records\", lines=True)"
            )
        },
        take,
    )
}

/// Each line that holds anything, with its number from zero.
fn filled(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (0..).zip(text.split('\n')).filter(|(_, line)| !line.trim().is_empty())
}

/// The length of the whole lines at the start of the text, after reading on until there is one.
fn whole_lines(pieces: &mut Pieces<'_>, notes: &mut Vec<String>) -> Result<usize> {
    loop {
        match pieces.text.rfind('\n') {
            _ if pieces.is_last => return Ok(pieces.text.len()),
            Some(end) => return Ok(end + 1),
            None if pieces.text.len() > MOST_ROW_BYTES => {
                refuse!(
                    Limit,
                    "line {} of this JSON file has over {MOST_ROW_BYTES} bytes; save it as JSON Lines",
                    pieces.line
                )
            }
            None => pieces.advance(notes)?,
        }
    }
}

/// Spark leaves out the keys of nulls, so the columns are those of the fullest line, and then any others.
fn columns_of(text: &str) -> Result<Vec<String>> {
    let mut fullest = Vec::new();
    let mut first_seen = HashMap::<String, usize>::new();
    for (number, line) in filled(text) {
        let note = |Object(entries): Object<'_>| {
            if first_seen.is_empty()
                && !entries.is_empty()
                && entries.iter().all(|entry| entry.1.get().starts_with(['{', '[']))
            {
                refuse!(
                    Input,
                    "this JSON object holds no row; save a table as JSON Lines, with an object for each row"
                );
            }
            if entries.len() > fullest.len() {
                fullest = entries.iter().map(|(key, _)| key.0.to_string()).collect();
            }
            for (Key(key), _) in entries {
                if !first_seen.contains_key(&*key) {
                    first_seen.insert(key.into(), first_seen.len());
                }
            }
            Ok(())
        };
        with_object(line, note).map_err(|error| error.within(format!("line {}", number + 1)))?;
    }
    fullest.retain(|name| first_seen.remove(name).is_some());
    let mut others = Vec::from_iter(first_seen);
    others.sort_by_key(|other| other.1);
    Ok(fullest.into_iter().chain(others.into_iter().map(|other| other.0)).collect())
}

/// `is_key` if no digit may go.
fn cell(written: &str, is_key: bool) -> Result<Option<Label>> {
    Ok(Some(match written.as_bytes() {
        b"null" => return Ok(None),
        b"true" | b"false" => Label::Flag(written == "true"),
        [b'"', ..] => {
            Label::Text(serde_json::from_str(written).map_err(|error| Error::Input(error.to_string()))?)
        }
        [b'{' | b'[', ..] if !is_key => {
            refuse!(Input, "{} is a list or an object, where one value is needed", quoted(written))
        }
        _ => match (written.parse(), written.parse::<f64>()) {
            (Ok(integer), _) => Label::Integer(integer),
            (_, Ok(number))
                if written.contains(['.', 'e', 'E'])
                    && (!is_key || number.to_string() == written.trim_end_matches(".0")) =>
            {
                Label::Real(number)
            }
            _ => Label::Text(written.into()),
        },
    }))
}

fn column(cells: Vec<Option<Label>>, is_key: bool) -> Column<'static> {
    let whole =
        |cell: &Option<Label>| if let Some(Label::Integer(number)) = cell { Some(*number) } else { None };
    if let Some(integers) = cells.iter().map(whole).collect::<Option<Array1<i64>>>() {
        return Column::Numbers(integers.into());
    }
    let number = |cell: &Option<Label>| match cell {
        None => Some(f64::NAN),
        Some(Label::Real(number)) => Some(*number),
        Some(Label::Integer(number)) if number.unsigned_abs() >> 53 == 0 => Some(*number as f64),
        _ => None,
    };
    let numbers = cells.iter().map(number).collect::<Option<Vec<f64>>>().filter(|_| !is_key);
    numbers.map_or_else(|| cells.into_iter().collect(), Column::from)
}

pub(super) fn parse(
    mut pieces: Pieces<'_>,
    mut notes: Vec<String>,
    (schema, options): (&Schema, &TableOptions),
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let mut end = whole_lines(&mut pieces, &mut notes)?;
    let names = columns_of(&pieces.text[..end])?;
    let choice = ColumnChoice::new(Header::of(Some(&names), names.len()), schema, options, &mut notes)?;
    let mut places: HashMap<&str, Vec<usize>> =
        names.iter().map(|name| (name.as_str(), Vec::new())).collect();
    for (at, &position) in choice.features.iter().chain(&choice.carried).enumerate() {
        places.entry(&names[position]).or_default().push(at);
    }
    let is_key = |at: usize| at >= choice.features.len() && !options.carries_values(schema);
    let fresh = || vec![Vec::new(); choice.features.len() + choice.carried.len()];
    let batch = |cells: Vec<Vec<Option<Label>>>, notes| {
        choice.finish(
            cells.into_iter().enumerate().map(|(at, cells)| column(cells, is_key(at))).collect(),
            notes,
        )
    };
    let mut cells = fresh();
    let mut rows = 0;
    loop {
        for (number, line) in filled(&pieces.text[..end]) {
            if rows == most_rows {
                sink(batch(std::mem::replace(&mut cells, fresh()), std::mem::take(&mut notes))?)?;
                rows = 0;
            }
            if rows.is_multiple_of(1 << 10) {
                memory::ensure_fits(
                    &[rows + (1 << 10), cells.len()],
                    64,
                    "this table",
                    "split it into several files",
                )?;
            }
            cells.iter_mut().for_each(|column| column.push(None));
            let fill = |Object(entries): Object<'_>| {
                for (Key(key), value) in entries {
                    if !choice.is_by_name && !places.contains_key(&*key) {
                        refuse!(
                            Input,
                            "the key {} is in none of the first lines; write it there too, as null",
                            quoted(&key)
                        );
                    }
                    for &at in places.get(&*key).into_iter().flatten() {
                        let place = |error: Error| error.within(format!("column {}", quoted(&key)));
                        cells[at][rows] = cell(value.get(), is_key(at)).map_err(place)?;
                    }
                }
                Ok(())
            };
            with_object(line, fill)
                .map_err(|error| error.within(format!("line {}", pieces.line + number)))?;
            rows += 1;
        }
        if pieces.is_last {
            return sink(LoadedTable { is_last: true, ..batch(cells, notes)? });
        }
        pieces.line += pieces.text[..end].matches('\n').count() as u64;
        pieces.text.drain(..end);
        end = whole_lines(&mut pieces, &mut notes)?;
    }
}
