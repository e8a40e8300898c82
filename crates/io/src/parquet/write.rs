use std::io::{self, Write};
use std::sync::Arc;

use apportion_core::result_table::{CellType, Field, Line, Role};
use apportion_core::{Error, Label, ResultTable, quoted};
use arrow_array::{ArrayRef, BooleanArray, Float32Array, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use super::HEADER_KEY;

/// Columns are gathered from rows in pieces of this many cells, which stay in the cache.
const BATCH_CELLS: usize = 1 << 17;
/// The writer holds one group of rows in memory.
const GROUP_CELLS: usize = 1 << 22;

type Named<'t> = (String, Role, &'t Field<'t>);

/// A file that takes tables of the same columns.
pub(crate) struct Writer<'a> {
    file: ArrowWriter<&'a mut (dyn Write + Send)>,
    cell_types: Vec<CellType>,
}

impl<'a> Writer<'a> {
    /// The columns get their types from `table`; unless it `is_whole`, types that later rows are likely to fit.
    pub fn new(table: &ResultTable<'_>, is_whole: bool, out: &'a mut (dyn Write + Send)) -> io::Result<Self> {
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
        let schema = batch(&columns, &cell_types, table.lines(0..0))?.schema();
        let file = ArrowWriter::try_new(out, schema, Some(properties.build())).map_err(unwrapped)?;
        Ok(Self { file, cell_types })
    }

    pub fn push(&mut self, table: &ResultTable<'_>) -> io::Result<()> {
        let columns = table.columns(true);
        for ((name, _, field), &cell_type) in columns.iter().zip(&self.cell_types) {
            let fits = |label: Label| {
                matches!(
                    (cell_type, label),
                    (CellType::Double, Label::Real(_))
                        | (CellType::Double | CellType::Integer, Label::Integer(_))
                        | (CellType::Flag, Label::Flag(_))
                )
            };
            let is_sure = cell_type == CellType::Text || cell_type == field.cell_type();
            if !is_sure && !(0..table.rows()).filter_map(|row| field.label((row, 0))).all(fits) {
                return Err(io::Error::other(Error::Input(format!(
                    "column {} changes its type among the rows; convert it to one type",
                    quoted(name)
                ))));
            }
        }
        let step = (BATCH_CELLS / columns.len().max(1) / table.outputs().max(1)).max(64);
        for first in (0..table.rows()).step_by(step) {
            let lines = table.lines(first..table.rows().min(first + step));
            self.file.write(&batch(&columns, &self.cell_types, lines)?).map_err(unwrapped)?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.file.close().map(drop).map_err(unwrapped)
    }
}

fn batch(
    columns: &[Named<'_>],
    cell_types: &[CellType],
    lines: impl Iterator<Item = Line> + Clone,
) -> io::Result<RecordBatch> {
    let arrays = columns
        .iter()
        .zip(cell_types)
        .map(|((name, _, field), &cell_type)| (name, array(field, cell_type, lines.clone()), true));
    RecordBatch::try_from_iter_with_nullable(arrays).map_err(io::Error::other)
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
