//! Opening saved results.

use std::path::Path;

use apportion_core::{ForeignFile, Record, Result, ResultTable, Tabular, refuse};

use crate::bytes::{content, place};
use crate::{json, parquet};

/// Reads the table of any result that was saved as Parquet or JSON; `-` is standard input. Its header says which kind
/// it is, and [`ResultTable::restore`] makes that of it.
///
/// # Errors
/// The file cannot be read, or is no saved result.
pub fn load_table(path: &Path) -> Result<ResultTable<'static>> {
    content(path).and_then(parse_saved).map_err(|error| error.within(place(path)))
}

/// Reads a saved result of the kind `T`.
///
/// # Errors
/// The file cannot be read, holds something else, or comes from a newer version.
pub fn load_result<T: Tabular>(path: &Path) -> Result<T> {
    load_table(path)?.restore().map_err(|error| error.within(place(path)))
}

/// [`load_result`] for an explanation.
///
/// # Errors
/// As for [`load_result`].
pub fn load_record(path: &Path) -> Result<Record<'static>> {
    load_result(path)
}

/// [`load_record`] for the content of a file.
///
/// # Errors
/// It is no saved explanation, or comes from a newer version.
pub fn parse_record(bytes: Vec<u8>) -> Result<Record<'static>> {
    parse_saved(bytes)?.restore()
}

/// [`load_table`] for the content of a file.
///
/// # Errors
/// It is no saved result.
pub fn parse_saved(bytes: Vec<u8>) -> Result<ResultTable<'static>> {
    match bytes.trim_ascii_start() {
        [b'P', b'A', b'R', b'1', ..] => parquet::read_saved(bytes.into()),
        [b'{', ..] => json::read_saved(&bytes),
        _ => {
            let kind =
                ForeignFile::of(&bytes).map_or(String::new(), |file| format!("{}, and so ", file.name));
            refuse!(
                Input,
                "this is {kind}not a saved result; only those saved as .parquet or .json can be loaded"
            )
        }
    }
}
