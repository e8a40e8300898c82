use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::Arc;

use apportion_core::result_table::{CellType, Field, Line, Role};
use apportion_core::{Error, Label, ResultTable, quoted};
use arrow_array::{ArrayRef, BooleanArray, Float32Array, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_array::{UInt32Array, new_null_array};
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use super::HEADER_KEY;
use crate::Originals;

/// Columns are gathered from rows in pieces of this many cells, which stay in the cache.
const BATCH_CELLS: usize = 1 << 17;
/// The writer holds one group of rows in memory.
const GROUP_CELLS: usize = 1 << 22;

type Original = (arrow_schema::Field, ArrayRef);
type Named<'t> = (String, Role, &'t Field<'t>);

/// A file that takes tables of the same columns.
pub(crate) struct Writer<'a> {
    file: ArrowWriter<&'a mut (dyn Write + Send)>,
    schema: SchemaRef,
    cell_types: Vec<CellType>,
    /// For each column, whether it is a key in the type of the file that it came from.
    is_original: Vec<bool>,
}

impl<'a> Writer<'a> {
    /// The columns get their types from `table`; unless it `is_whole`, types that later rows are likely to fit.
    /// A key that is among the `keys` keeps its type.
    pub fn new(
        table: &ResultTable<'_>,
        keys: &Originals,
        is_whole: bool,
        out: &'a mut (dyn Write + Send),
    ) -> io::Result<Self> {
        let columns = table.columns(true);
        let cell_type = |(_, role, field): &Named<'_>| match (role, field) {
            _ if is_whole => field.cell_type(),
            (Role::Detail, Field::PerRow(column)) if column.labels().is_some() => CellType::Text,
            (Role::Detail, Field::PerRow(_)) => CellType::Double,
            (_, Field::PerRow(column)) if column.labels().is_some_and(<[Label]>::is_empty) => CellType::Text,
            _ => field.cell_type(),
        };
        let cell_types: Vec<CellType> = columns.iter().map(cell_type).collect();
        // Attributions rarely repeat, so a dictionary of them is wasted time.
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_max_row_group_row_count(Some((GROUP_CELLS / columns.len().max(1)).max(1 << 10)))
            .set_key_value_metadata(Some(vec![KeyValue::new(HEADER_KEY.into(), table.header.to_string())]));
        for ((name, ..), _) in
            columns.iter().zip(&cell_types).filter(|(_, cell_type)| **cell_type == CellType::Text)
        {
            properties = properties.set_column_dictionary_enabled(name.as_str().into(), true);
        }
        let originals = originals(table, keys);
        let typed =
            |(((name, _, field), &cell_type), original): ((&Named<'_>, &CellType), &Option<&Original>)| {
                match original {
                    Some((original, _)) => original.clone().with_name(name),
                    None => arrow_schema::Field::new(
                        name,
                        array(field, cell_type, table.lines(0..0)).data_type().clone(),
                        true,
                    ),
                }
            };
        let fields: Vec<_> = columns.iter().zip(&cell_types).zip(&originals).map(typed).collect();
        let schema = Arc::new(arrow_schema::Schema::new(fields));
        let file = ArrowWriter::try_new(out, schema.clone(), Some(properties.build())).map_err(unwrapped)?;
        Ok(Self { file, schema, cell_types, is_original: originals.iter().map(Option::is_some).collect() })
    }

    pub fn push(&mut self, table: &ResultTable<'_>, keys: &Originals) -> io::Result<()> {
        let columns = table.columns(true);
        let originals = originals(table, keys);
        let mut sources = Vec::new();
        for (at, (name, _, field)) in columns.iter().enumerate() {
            let kind = self.schema.field(at).data_type();
            let cell_type = self.cell_types[at];
            let mut cells = (0..table.rows()).filter_map(|row| field.label((row, 0)));
            let fits = |label: Label| {
                matches!(
                    (cell_type, label),
                    (CellType::Double, Label::Real(_))
                        | (CellType::Double | CellType::Integer, Label::Integer(_))
                        | (CellType::Flag, Label::Flag(_))
                )
            };
            sources.push(match (self.is_original[at], originals[at]) {
                (true, Some((original, array))) if original.data_type() == kind => Some(array.clone()),
                (true, _) if cells.next().is_none() => Some(new_null_array(kind, table.rows())),
                (true, _)
                    if array(field, cell_type, table.lines(0..0)).data_type() == kind
                        && cell_type == field.cell_type() =>
                {
                    None
                }
                (false, _)
                    if cell_type == CellType::Text || cell_type == field.cell_type() || cells.all(fits) =>
                {
                    None
                }
                _ => {
                    let problem = format!(
                        "column {} changes its type among the rows; convert it to one type",
                        quoted(name)
                    );
                    return Err(io::Error::other(Error::Input(problem)));
                }
            });
        }
        let step = (BATCH_CELLS / columns.len().max(1) / table.outputs().max(1)).max(64);
        for first in (0..table.rows()).step_by(step) {
            let lines = table.lines(first..table.rows().min(first + step));
            let rows = UInt32Array::from_iter_values(lines.clone().map(|(row, _)| row as u32));
            let cells = |(at, source): (usize, &Option<ArrayRef>)| match source {
                Some(source) => arrow_select::take::take(source, &rows, None),
                None => Ok(array(columns[at].2, self.cell_types[at], lines.clone())),
            };
            let arrays = sources.iter().enumerate().map(cells).collect::<Result<_, _>>();
            let batch = arrays.and_then(|arrays| RecordBatch::try_new(self.schema.clone(), arrays));
            self.file.write(&batch.map_err(io::Error::other)?).map_err(unwrapped)?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.file.close().map(drop).map_err(unwrapped)
    }
}

/// For each of the table's columns, what it was in the file that it came from, if it is one of the `keys`.
fn originals<'k>(table: &ResultTable<'_>, keys: &'k Originals) -> Vec<Option<&'k Original>> {
    // Keys come first, so a later column of the same name is another.
    let mut names = HashSet::new();
    table
        .fields()
        .iter()
        .map(|(name, ..)| keys.find(name, table.rows()).filter(|_| names.insert(name)))
        .collect()
}

/// A closed pipe or a full disk must be seen as such.
fn unwrapped(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(inner) => inner.downcast().map_or_else(io::Error::other, |inner| *inner),
        other => io::Error::other(other),
    }
}

fn array(field: &Field<'_>, cell_type: CellType, lines: impl Iterator<Item = Line>) -> ArrayRef {
    match cell_type {
        CellType::Double if matches!(field, Field::PerRow(_)) => Arc::new(Float64Array::from_iter(
            lines.map(|line| Some(field.number(line)).filter(|number| !number.is_nan())),
        )),
        CellType::Double => {
            Arc::new(Float64Array::from(lines.map(|line| field.number(line)).collect::<Vec<_>>()))
        }
        CellType::Single => {
            Arc::new(Float32Array::from(lines.map(|line| field.number(line) as f32).collect::<Vec<_>>()))
        }
        CellType::Integer => Arc::new(Int64Array::from_iter(lines.map(|line| match field.label(line) {
            Some(Label::Integer(number)) => Some(number),
            _ => None,
        }))),
        CellType::Flag => Arc::new(BooleanArray::from_iter(
            lines.map(|line| field.label(line).map(|label| label == Label::Flag(true))),
        )),
        CellType::Text => Arc::new(StringArray::from_iter(
            lines.map(|line| field.label(line).map(|label| label.to_string())),
        )),
    }
}
