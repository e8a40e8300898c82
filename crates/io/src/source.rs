//! Telling what kind of table a file holds, and handing it to that kind's reader.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use apportion_core::{Error, ForeignFile, Result, refuse};
use apportion_forest::Schema;
use bytes::Bytes;

use crate::bytes::{opened, place, read_all, start_of, unpacked};
use crate::columnar::{self, Opened, Part, partitions};
use crate::folder::{JoinedText, files_in};
use crate::loaded::{LoadedTable, Sink, TableOptions};
use crate::{parquet, text};

/// What a table's first bytes say it is.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Parquet,
    Feather,
    ArrowStream,
    Text,
}

impl Kind {
    fn of(start: &[u8]) -> Result<Self> {
        let cure = "save the table as CSV, Parquet, Feather or JSON Lines";
        Ok(match start {
            [b'P', b'A', b'R', b'1', next, ..] if !next.is_ascii_graphic() => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Self::Feather,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::ArrowStream,
            _ => match ForeignFile::of(start) {
                None => Self::Text,
                Some(ForeignFile { name, is_packed: true }) => {
                    refuse!(
                        Input,
                        "this is {name}; unpack it first. One layer of gzip or Zstandard needs no unpacking"
                    )
                }
                Some(ForeignFile { name, .. }) => refuse!(Input, "this is {name}; {cure}"),
            },
        })
    }

    /// The kind of a file that is not compressed as a whole, if its reader can seek in it.
    fn of_file(path: &Path) -> Option<Self> {
        let start = path.is_file().then(|| File::open(path).and_then(|mut file| start_of(&mut file)))?;
        Self::of(&start.ok()?).ok().filter(|&kind| kind != Self::Text)
    }
}

/// Reads the columns that `schema` needs from a file, a folder of files, or standard input if `path` is `-`.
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

/// Checks, without knowing the model, that `path` holds a table of a kind that is read. Says whether it can be read more than
/// once, which standard input and pipes cannot; those are left untouched.
///
/// # Errors
/// It cannot be opened, is empty, or is something else.
pub fn check_source(path: &Path) -> Result<bool> {
    if path == Path::new("-") {
        return Ok(false);
    }
    let metadata = path.metadata().map_err(Error::reading(path))?;
    let check = || {
        let is_empty = if metadata.is_dir() {
            files_in(path)?.is_empty()
        } else {
            let (start, _) = unpacked(opened(path)?)?;
            Kind::of(&start)?;
            start.is_empty()
        };
        if is_empty {
            refuse!(Input, "it is empty, so there are no rows");
        }
        Ok(true)
    };
    if metadata.is_dir() || metadata.is_file() {
        check().map_err(|error| error.within(place(path)))
    } else {
        Ok(false)
    }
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
    let outcome = if path == Path::new("-") || !(path.is_dir() || Kind::of_file(path).is_some()) {
        opened(path)
            .and_then(|source| read_stream(&mut Counted(source, &taken), schema, options, most_rows, sink))
    } else if path.is_dir() {
        read_folder(path, schema, options, most_rows, sink)
    } else {
        columnar::read(Part::only(open_typed(path)), schema, options, most_rows, sink)
    };
    outcome.map_err(|error| error.within(&place))
}

fn open_typed<'a>(path: &Path) -> Result<Opened<'a>> {
    let file = File::open(path).map_err(Error::reading(path))?;
    match Kind::of_file(path) {
        Some(Kind::Parquet) => parquet::open(file),
        Some(Kind::Feather) => columnar::open_feather(io::BufReader::new(file)),
        Some(Kind::ArrowStream) => columnar::open_arrow_stream(io::BufReader::new(file)),
        _ => refuse!(
            Input,
            "this is no Parquet or Feather file, as others in the folder are; move it, or start its name with _"
        ),
    }
}

fn read_folder(
    folder: &Path,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let files = files_in(folder)?;
    if !files.is_empty() && files.iter().all(|file| Kind::of_file(file).is_none()) {
        let mut text = JoinedText::new(&files, options.header_line != Some(0));
        let outcome = read_stream(&mut text, schema, options, most_rows, sink);
        return text.failure.map_or(outcome.map_err(|error| error.within("in its files, taken as one")), Err);
    }
    let places: Vec<&Path> = files.iter().map(|file| file.strip_prefix(folder).unwrap_or(file)).collect();
    let parts = files.iter().zip(&places).zip(partitions(&places)).map(|((file, place), partitions)| Part {
        place: Some(place.display().to_string()),
        file: open_typed(file),
        partitions,
    });
    columnar::read(parts, schema, options, most_rows, sink)
}

fn read_stream(
    source: &mut dyn Read,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let (start, mut source) = unpacked(source)?;
    let file = match Kind::of(&start)? {
        Kind::Text => return text::parse(&mut source, schema, options, most_rows, sink),
        Kind::Parquet => parquet::open(Bytes::from(read_all(source)?)),
        Kind::Feather => columnar::open_feather(io::Cursor::new(read_all(source)?)),
        Kind::ArrowStream => columnar::open_arrow_stream(source),
    };
    columnar::read(Part::only(file), schema, options, most_rows, sink)
}

/// A source that counts the bytes taken from it.
struct Counted<'a>(Box<dyn Read>, &'a Cell<u64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.set(self.1.get() + count as u64))
    }
}
