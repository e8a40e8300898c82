//! Finding a text file's delimiter and header.

use std::collections::HashSet;

use apportion_core::{Result, quoted, refuse};
use apportion_forest::Schema;

use super::records::{Record, Records};
use crate::TableOptions;
use apportion_core::spelling::{number, relaxed};

/// Of two that fit equally well the later wins, as commas also stand in numbers and text.
const DELIMITERS: [u8; 4] = *b",|;\t";
/// The header must be among this many first rows.
const SAMPLE_ROWS: usize = 100;

pub(super) struct Dialect {
    pub delimiter: u8,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// The byte at which the data starts.
    pub start: usize,
}

/// The top of a file, split by one delimiter.
struct Reading {
    delimiter: u8,
    /// The header, or the first row of data if there is none.
    top: Record,
    /// Better is greater: the model's names found, whether rows are wide enough, how many are equally wide.
    merit: (usize, bool, usize),
    /// Whether `top` is the first row that is not blank.
    is_first: bool,
}

impl Dialect {
    pub fn detect(
        text: &str,
        schema: &Schema,
        options: &TableOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let text = super::trimmed(text);
        // Excel lets a first line name the delimiter.
        let (declared, start) = match text.as_bytes() {
            [b's', b'e', b'p', b'=', mark, b'\r' | b'\n', ..] => (Some(*mark), 5),
            _ => (None, 0),
        };
        let names: HashSet<String> = schema
            .names
            .iter()
            .flatten()
            .chain(&options.usual_names)
            .chain(options.carry.iter().filter(|_| schema.width == 0))
            .map(|name| relaxed(name))
            .collect();
        let candidates =
            options.delimiter.or(declared).map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        let read = |&delimiter: &u8| {
            Reading::of(
                Records::new(text, start, delimiter),
                delimiter,
                &names,
                schema.width.max(1 + usize::from(schema.width == 0)),
                options,
            )
        };
        let splits = |reading: &Reading| reading.top.len() > 1 || reading.delimiter == candidates[0];
        let Some(best) =
            candidates.iter().filter_map(read).filter(splits).max_by_key(|reading| reading.merit)
        else {
            match options.header_line {
                Some(line @ 1..) => {
                    refuse!(Input, "line {line} does not start a row, so it cannot be the header")
                }
                _ if text.contains('"') => {
                    refuse!(Input, "no rows were found; look for a quote that is never closed")
                }
                _ => refuse!(Input, "the file is empty"),
            }
        };
        let Reading { delimiter, top, merit, is_first } = best;
        if delimiter != b',' && options.delimiter.is_none() {
            notes.push(format!("fields are separated by {:?} (--delimiter)", char::from(delimiter)));
        }
        let has_header =
            options.header_line.map_or_else(|| schema.names.is_some() || !is_data(&top), |line| line > 0);
        if options.header_line.is_none() {
            if merit.0 == 0 && has_header && is_data(&top) {
                refuse!(
                    Input,
                    "line {} holds data, not column names; if the columns are in the model's order, pass --header-line 0",
                    top.line
                );
            } else if !has_header {
                notes.push(format!("line {} holds numbers, so there is no header (--header-line)", top.line));
            } else if !is_first {
                notes.push(format!(
                    "the header is line {}, and the lines above are skipped (--header-line)",
                    top.line
                ));
            }
        }
        let width = if has_header { top.filled_len() } else { top.len() };
        let header = has_header.then(|| top.fields().take(width).map(String::from).collect());
        Ok(Self { delimiter, header, width, start: if has_header { top.span.1 } else { top.span.0 } })
    }

    pub fn check_width(&self, record: &Record) -> Result<()> {
        if record.len() < self.width || record.filled_len() > self.width {
            refuse!(
                Input,
                "line {}, column {}: the row has {} fields, but the table has {} columns; look for a stray \
                 delimiter or quote, or a file cut short",
                record.line,
                record.len().min(self.width) + 1,
                record.len(),
                self.width
            );
        }
        Ok(())
    }

    /// A column, for a message.
    pub fn name(&self, column: usize) -> String {
        match &self.header {
            Some(header) => format!("column {} ({})", column + 1, quoted(&header[column])),
            None => format!("column {}", column + 1),
        }
    }

    /// A cell, for a message.
    pub fn place(&self, line: u64, column: usize) -> String {
        format!("line {line}, {}", self.name(column))
    }
}

impl Reading {
    fn of(
        mut records: Records<'_>,
        delimiter: u8,
        names: &HashSet<String>,
        needed: usize,
        options: &TableOptions,
    ) -> Option<Self> {
        let given = options.header_line.unwrap_or(0);
        let mut sample = Vec::new();
        let mut record = Record::default();
        while sample.len() < SAMPLE_ROWS && records.read(&mut record).unwrap_or(false) {
            if !record.is_blank() && record.line >= given {
                sample.push(record.clone());
            }
        }
        let alike = |width: usize| sample.iter().filter(|row| row.len() == width).count();
        let usual = sample.iter().map(Record::len).max_by_key(|&width| (alike(width), width))?;
        let named = |row: &Record| row.fields().filter(|field| names.contains(&relaxed(field))).count();
        let (by_name, name_matches) =
            sample.iter().map(named).enumerate().rev().max_by_key(|&(_, name_matches)| name_matches)?;
        // A title fills few cells, even where a spreadsheet padded it to full width.
        let is_title = |row: &Record| {
            let filled = row.fields().filter(|field| !field.trim().is_empty()).count();
            !is_data(row)
                && (row.len() < usual.min(needed) || 2 * filled < usual || (filled == 1 && needed > 1))
        };
        let top = match options.header_line {
            Some(_) => 0,
            None if name_matches > 0 => by_name,
            None => sample.iter().position(|row| !is_title(row)).unwrap_or(0),
        };
        if given > 0 && sample[0].line != given {
            return None;
        }
        let merit = (name_matches, sample[top].len() >= needed, alike(sample[top].len()));
        Some(Self { delimiter, top: sample.swap_remove(top), merit, is_first: top == 0 })
    }
}

/// Whether most of a row is numbers, other than the 0, 1, 2 that pandas calls unnamed columns.
fn is_data(row: &Record) -> bool {
    let filled: Vec<&str> = row.fields().map(str::trim).filter(|field| !field.is_empty()).collect();
    let is_number =
        |field: &&&str| number::parse(field, false).or_else(|| number::parse(field, true)).is_some();
    let counting =
        filled.iter().enumerate().take_while(|(position, field)| **field == position.to_string()).count();
    let is_pandas = counting > 0 && !filled[counting..].iter().any(|field| is_number(&field));
    !is_pandas && 2 * filled.iter().filter(is_number).count() > filled.len()
}
