//! Parquet files as one table, in batches.

use std::fs::File;
use std::path::{Path, PathBuf};

use apportion_core::{Column, Error, Result, memory, quoted, refuse};
use apportion_forest::Schema;
use arrow_array::{ArrayRef, RecordBatch};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::file::reader::ChunkReader;

use super::partitions::{Partition, partitions};
use super::{Opened, cells, guarded};
use crate::column_choice::ColumnChoice;
use crate::loaded::Sink;
use crate::{LoadedTable, TableOptions};

const MOST_NESTING: usize = 32;

/// The wanted columns of some rows.
type Piece = Vec<ArrayRef>;

pub(super) fn names<T: ChunkReader>(file: &Opened<T>) -> Vec<String> {
    file.schema().fields().iter().map(|field| field.name().clone()).collect()
}

/// Positions past the file's own columns stand for its `partitions`.
pub(super) fn pieces<T: ChunkReader + 'static>(
    file: Opened<T>,
    wanted: &[usize],
    partitions: Vec<Partition>,
    most_rows: usize,
) -> Result<impl Iterator<Item = Result<Piece>> + use<T>> {
    let stored = file.schema().fields().len();
    let wanted = wanted.to_vec();
    let mut distinct: Vec<usize> = wanted.iter().copied().filter(|&position| position < stored).collect();
    distinct.sort_unstable();
    distinct.dedup();
    let mask = ProjectionMask::roots(file.parquet_schema(), distinct.iter().copied());
    let mut reader = guarded(|| file.with_projection(mask).with_batch_size(most_rows.min(1 << 16)).build())?;
    let piece = move |batch: RecordBatch| {
        let column = |position: &usize| match distinct.binary_search(position) {
            Ok(at) => batch.column(at).clone(),
            Err(_) => partitions[position - stored].column(batch.num_rows()),
        };
        wanted.iter().map(column).collect()
    };
    Ok(std::iter::from_fn(move || guarded(|| reader.next().transpose()).transpose())
        .map(move |batch| batch.map(&piece)))
}

pub(super) fn joined(pieces: &[Piece], names: &[String]) -> Result<Vec<Column<'static>>> {
    let column = |(at, name): (usize, &String)| {
        let parts: Vec<_> = pieces.iter().map(|piece| piece[at].as_ref()).collect();
        cells::column(&parts).map_err(|error| error.within(format!("column {}", quoted(name))))
    };
    names.iter().enumerate().map(column).collect()
}

/// The Parquet files below `folder`, by name. Spark and Dask start the names of their other files with `_` or `.`.
fn files_in(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if depth > MOST_NESTING {
        refuse!(Limit, "its folders are nested more than {MOST_NESTING} deep, or a link leads in a circle");
    }
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let name = |path: &PathBuf| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    // So that part 2 comes before part 10.
    let natural = |path: &PathBuf| {
        Vec::from_iter(
            name(path)
                .as_bytes()
                .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit())
                .map(|run| (if run[0].is_ascii_digit() { b'0' } else { run[0] }, run.len(), run.to_vec())),
        )
    };
    let mut paths = entries.map_err(Error::reading(folder))?;
    paths.sort_by_cached_key(natural);
    for path in paths.into_iter().filter(|path| !name(path).starts_with(['_', '.'])) {
        if path.is_dir() { files_in(&path, depth + 1, files)? } else { files.push(path) }
    }
    Ok(())
}

pub(crate) fn read_files(
    path: &Path,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let mut files = Vec::new();
    if path.is_dir() {
        files_in(path, 0, &mut files)?
    } else {
        files.push(path.to_owned())
    }
    let places: Vec<&Path> = files.iter().map(|file| file.strip_prefix(path).unwrap_or(file)).collect();
    let sources =
        files.iter().zip(&places).zip(partitions(&places)).map(|((file, place), partitions)| Source {
            place: Some(place.display().to_string()).filter(|name| !name.is_empty()),
            content: File::open(file).map_err(Error::reading(file)),
            partitions,
        });
    read(sources, schema, options, most_rows, sink)
}

pub(crate) fn read_bytes(
    bytes: Bytes,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    read(
        [Source { place: None, content: Ok(bytes), partitions: Vec::new() }].into_iter(),
        schema,
        options,
        most_rows,
        sink,
    )
}

struct Source<T> {
    /// What messages call it.
    place: Option<String>,
    content: Result<T>,
    partitions: Vec<Partition>,
}

/// Each source's columns are found by name, so their order may differ.
fn read<T: ChunkReader + 'static>(
    sources: impl ExactSizeIterator<Item = Source<T>>,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let count = sources.len();
    let mut first = None::<(ColumnChoice, Vec<String>)>;
    let mut waiting = Vec::new();
    let mut rows = 0;
    let mut notes = Vec::new();
    for (at, Source { place, content, mut partitions }) in sources.enumerate() {
        let located = |error: Error| if let Some(place) = &place { error.within(place) } else { error };
        let file = content.and_then(|content| guarded(|| Opened::try_new(content))).map_err(located)?;
        let mut file_columns = names(&file);
        let total = file.metadata().file_metadata().num_rows().max(1) as f64;
        let mut taken = 0;
        // A model without names takes the file's columns by position, and a folder's name has none.
        let is_by_position = schema.names.is_none() && schema.width > 0;
        partitions.retain(|part| {
            !file_columns.contains(&part.name) && (!is_by_position || options.carry.contains(&part.name))
        });
        file_columns.extend(partitions.iter().map(|part| part.name.clone()));
        let choice = ColumnChoice::new(Some(&file_columns), file_columns.len(), schema, options, &mut notes)
            .map_err(located)?;
        let wanted: Vec<usize> = choice.features.iter().chain(&choice.carried).copied().collect();
        let wanted_names: Vec<String> =
            wanted.iter().map(|&position| file_columns[position].clone()).collect();
        let (choice, names) = first.get_or_insert((choice, wanted_names.clone()));
        if schema.names.is_none() && *names != wanted_names {
            return Err(located(Error::Input(
                "its columns differ from the first file's, and the model has no names to find them by".into(),
            )));
        }
        for piece in pieces(file, &wanted, partitions, most_rows).map_err(located)? {
            let piece = piece.map_err(located)?;
            let length = piece.first().map_or(0, |column| column.len());
            if rows > 0 && rows + length > most_rows {
                let batch = choice
                    .finish(joined(&std::mem::take(&mut waiting), names)?, std::mem::take(&mut notes))?;
                sink(LoadedTable { done: (at as f64 + taken as f64 / total) / count as f64, ..batch })?;
                rows = 0;
            }
            (rows, taken) = (rows + length, taken + length);
            memory::ensure_fits(&[rows, wanted.len()], 24, "this table", "split it into several files")?;
            waiting.push(piece);
        }
    }
    let Some((choice, names)) = first else { refuse!(Input, "the folder holds no Parquet file") };
    sink(LoadedTable { done: 1.0, is_last: true, ..choice.finish(joined(&waiting, &names)?, notes)? })
}
