//! Telling what kind of table a file holds, and handing it to that kind's reader.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use apportion_core::{Result, refuse};
use apportion_forest::Schema;

use crate::bytes::{opened, place, read_all, start_of, unpacked};
use crate::loaded::{LoadedTable, Sink, TableOptions};
use crate::{parquet, text};

/// Reads the columns that `schema` needs from a file, a folder of Parquet files, or standard input if `path` is `-`.
/// A schema of no features takes every column that is not carried or ignored, as numbers or as categories.
///
/// # Errors
/// The file cannot be read, is ambiguous, or does not fit the schema.
pub fn read_table(path: &Path, schema: &Schema, options: &TableOptions) -> Result<LoadedTable> {
    whole(|sink| read_path(path, schema, options, usize::MAX, sink))
}

/// The same from the content of a file, whose kind is told from that content.
///
/// # Errors
/// The content is ambiguous, or does not fit the schema.
pub fn parse_table(bytes: Vec<u8>, schema: &Schema, options: &TableOptions) -> Result<LoadedTable> {
    whole(|sink| read_stream(&mut &bytes[..], schema, options, usize::MAX, sink))
}

fn whole(read: impl FnOnce(&mut Sink<'_>) -> Result<()>) -> Result<LoadedTable> {
    let mut batches = Vec::new();
    read(&mut |batch| {
        batches.push(batch);
        Ok(())
    })?;
    Ok(batches.pop().expect("a table without rows is refused"))
}

pub(crate) fn read_path(
    path: &Path,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let place = place(path);
    let size = path.metadata().map_or(0, |metadata| metadata.len());
    let taken = Cell::new(0);
    let sink = &mut |mut batch: LoadedTable| {
        batch.notes.iter_mut().for_each(|note| *note = format!("{place}: {note}"));
        batch.done = batch.done.max(if size > 0 { taken.get() as f64 / size as f64 } else { 0.0 }).min(1.0);
        sink(batch)
    };
    let is_parquet =
        || File::open(path).and_then(|mut file| start_of(&mut file)).is_ok_and(|start| start == b"PAR1");
    let outcome = if path != Path::new("-") && (path.is_dir() || (path.is_file() && is_parquet())) {
        parquet::read_files(path, schema, options, most_rows, sink)
    } else {
        opened(path)
            .and_then(|source| read_stream(&mut Counted(source, &taken), schema, options, most_rows, sink))
    };
    outcome.map_err(|error| error.within(&place))
}

fn read_stream(
    source: &mut dyn Read,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let (start, mut source) = unpacked(source)?;
    match start[..] {
        [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => {
            refuse!(Input, "this is a workbook or an archive; save the sheet as CSV, or unpack it")
        }
        [b'P', b'A', b'R', b'1'] => {
            parquet::read_bytes(read_all(source)?.into(), schema, options, most_rows, sink)
        }
        _ => text::parse(&mut source, schema, options, most_rows, sink),
    }
}

/// A source that counts the bytes taken from it.
struct Counted<'a>(Box<dyn Read>, &'a Cell<u64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.set(self.1.get() + count as u64))
    }
}
