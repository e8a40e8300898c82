//! `apportion explain` on a table of any length. One thread reads ahead and one writes behind.

use std::path::Path;
use std::sync::mpsc::sync_channel;

use apportion::io::{Format, LoadedTable, SheetWriter, write_whole};
use apportion::result_table::{Axes, Labelled};
use apportion::{Error, Explanation, Forest, Key, Players, Record, Result, Summary, Table, Top};

use crate::destination::{Destination, print};
use crate::terminal;

/// One batch with its values.
pub(crate) struct Explained {
    pub explanation: Explanation,
    pub batch: LoadedTable,
}

/// For each player, the table's column that holds its cells; `None` for a group.
pub(crate) struct DataColumns(Vec<Option<usize>>);

impl DataColumns {
    pub fn new(forest: &Forest, table: &Table<'_>, players: &Players) -> Result<Self> {
        let columns = forest.locate(table.names(), table.width())?;
        let column =
            |player| if let [feature] = players.members(player) { Some(columns[*feature]) } else { None };
        Ok(Self((0..players.count()).map(column).collect()))
    }
}

pub(crate) fn record<'a>(
    explanation: Explanation,
    table: &'a Table<'a>,
    keys: Vec<Key<'a>>,
    columns: &DataColumns,
) -> Result<Record<'a>> {
    Record::new(
        explanation,
        columns.0.iter().map(|column| column.map(|column| table.column(column))).collect(),
        keys,
    )
}

/// Sends each batch to `destination`, as its values, or with `top` as each row's strongest.
pub(crate) fn deliver(
    batches: impl Iterator<Item = Result<Explained>>,
    columns: &DataColumns,
    top: Option<usize>,
    destination: &Destination,
    source: &Path,
) -> Result<()> {
    let (sender, receiver) = sync_channel(0);
    std::thread::scope(|scope| {
        // A batch that fails is passed on too, so that the writer does not take it for the end.
        let writer = scope.spawn(move || write(&mut receiver.into_iter(), columns, top, destination, source));
        let _ = batches.into_iter().try_for_each(|batch| {
            let has_failed = batch.is_err();
            sender.send(batch).ok().filter(|()| !has_failed)
        });
        drop(sender);
        writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn write(
    batches: &mut dyn Iterator<Item = Result<Explained>>,
    columns: &DataColumns,
    top: Option<usize>,
    destination: &Destination,
    source: &Path,
) -> Result<()> {
    let mut stream = |format: Format, out: &mut (dyn std::io::Write + Send)| {
        let mut writer = SheetWriter::new(format, out);
        for explained in &mut *batches {
            let Explained { explanation, batch } = explained.map_err(std::io::Error::other)?;
            let record =
                record(explanation, &batch.table, batch.carried, columns).map_err(std::io::Error::other)?;
            writer.set_keys(batch.typed_keys);
            writer.push_record(&record, top, batch.is_last)?;
        }
        writer.finish()
    };
    let outcome = match destination {
        Destination::Table(path, format) => write_whole(path, |out| stream(*format, out)),
        Destination::Piped => print(|out| stream(Format::Csv, out)),
        Destination::Summary if top.is_some() => print(|out| stream(Format::Csv, out)),
        Destination::Report(..) if top.is_some() => {
            return top_page(batches, top.unwrap_or_default(), destination, source);
        }
        _ => return summarise(batches, columns, destination, source),
    };
    outcome.map_err(|error| match error {
        Error::Write { path, source } => {
            source.downcast().unwrap_or_else(|source| Error::Write { path, source })
        }
        other => other,
    })
}

/// A page is written at once, so the table was read as one batch.
fn top_page(
    batches: &mut dyn Iterator<Item = Result<Explained>>,
    count: usize,
    destination: &Destination,
    source: &Path,
) -> Result<()> {
    let Some(Explained { explanation, batch }) = batches.next().transpose()? else { return Ok(()) };
    destination.write(
        &Labelled { answer: Top::of(&explanation, count), axes: Axes::of(&explanation, batch.carried) },
        source,
    )
}

fn summarise(
    batches: &mut dyn Iterator<Item = Result<Explained>>,
    columns: &DataColumns,
    destination: &Destination,
    source: &Path,
) -> Result<()> {
    let mut whole = None::<Summary>;
    for explained in batches {
        let Explained { explanation, batch } = explained?;
        let record = record(explanation, &batch.table, batch.carried, columns)?;
        if batch.is_last && whole.is_none() {
            return destination.write_record(&record, batch.typed_keys, source);
        }
        let part = Summary::of(&record, whole.as_ref().map_or(0, Summary::rows));
        whole = Some(whole.map_or(Ok(part.clone()), |whole| whole.merged(part))?);
    }
    let Some(whole) = whole else { return Ok(()) };
    match destination {
        Destination::Report(..) => destination.write(&whole, source),
        _ => print(|out| terminal::explanation(&whole, out)),
    }
}
