//! Parquet files, as tables to explain and as saved results.

mod write;

use std::sync::Arc;

use apportion_core::result_table::Header;
use apportion_core::{Result, ResultTable, memory, quoted, refuse};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{Compression, Type};
use parquet::file::reader::ChunkReader;

pub(crate) use self::write::Writer;
use crate::columnar::{Opened, Purpose, Start, column, each_guarded, guarded};

/// The key of the header among the file's metadata.
const HEADER_KEY: &str = "apportion";

pub(crate) fn open<'a>(file: impl ChunkReader + 'static) -> Result<Opened<'a>> {
    let metadata = guarded(|| ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()))?;
    let chunks = metadata.metadata().row_groups().iter().flat_map(|group| group.columns());
    if chunks.into_iter().any(|chunk| chunk.compression() == Compression::LZO) {
        refuse!(Input, "this Parquet file is compressed with LZO; save it with Snappy or Zstandard");
    }
    let schema = metadata.schema().clone();
    let rows = usize::try_from(metadata.metadata().file_metadata().num_rows()).unwrap_or(0);
    let metadata = with_readable_types(metadata)?;
    let start: Start<'a> = Box::new(|columns, batch_rows| {
        let mask = ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied());
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
        guarded(|| builder.with_projection(mask).with_batch_size(batch_rows).build()).map(each_guarded)
    });
    Ok(Opened { schema, rows, keeps_codes: false, start })
}

/// The library's own choice of type fails for two kinds of column. It panics on a dictionary of flags, and reads the times
/// that Spark and Hive write as nanoseconds, which overflow outside the years 1677 to 2262.
fn with_readable_types(metadata: ArrowReaderMetadata) -> Result<ArrowReaderMetadata> {
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let has_stored_types = metadata
        .metadata()
        .file_metadata()
        .key_value_metadata()
        .into_iter()
        .flatten()
        .any(|entry| entry.key == "ARROW:schema");
    let readable = |(field, stored): (&Arc<Field>, &Arc<parquet::schema::types::Type>)| {
        let is_int96 = stored.is_primitive() && stored.get_physical_type() == Type::INT96;
        let kind = match field.data_type() {
            DataType::Dictionary(_, values) if !values.is_string() => (**values).clone(),
            // A category of text may outgrow small codes where batches meet.
            DataType::Dictionary(_, values) => {
                DataType::Dictionary(Box::new(DataType::Int32), values.clone())
            }
            DataType::Timestamp(_, zone) if is_int96 && !has_stored_types => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            kind => kind.clone(),
        };
        (**field).clone().with_data_type(kind)
    };
    let fields: Vec<Field> = metadata.schema().fields().iter().zip(stored).map(readable).collect();
    if metadata.schema().fields().iter().map(AsRef::as_ref).eq(&fields) {
        return Ok(metadata);
    }
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    guarded(|| ArrowReaderMetadata::try_new(metadata.metadata().clone(), options))
}

pub(crate) fn read_saved(bytes: Bytes) -> Result<ResultTable<'static>> {
    let Opened { schema, rows, start, .. } = open(bytes)?;
    let header =
        Header::parse(schema.metadata().get(HEADER_KEY).and_then(|text| serde_json::from_str(text).ok()))?;
    let fields = schema.fields();
    memory::ensure_fits(&[rows, fields.len()], 16, "this result", "read the file as a table, in parts")?;
    let batches = start(&Vec::from_iter(0..fields.len()), 1 << 16)?.collect::<Result<Vec<_>>>()?;
    let named = |(at, field): (usize, &Arc<Field>)| {
        let parts: Vec<_> = batches.iter().map(|batch| batch.column(at)).collect();
        // Only a key can be of a type that we do not write ourselves.
        let kind = field.data_type();
        let purpose = if kind.is_decimal() || kind.is_nested() { Purpose::Key } else { Purpose::Value };
        let cells = column(&parts, field, purpose)
            .map_err(|error| error.within(format!("column {}", quoted(field.name()))));
        Ok((field.name().clone(), cells?))
    };
    ResultTable::of_file(header, fields.iter().enumerate().map(named).collect::<Result<_>>()?)
}
