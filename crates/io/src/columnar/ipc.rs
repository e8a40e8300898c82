//! Arrow's own files, also called Feather, and its streams.

use std::io::{Read, Seek};

use apportion_core::{Error, Result};
use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};

use arrow_schema::ArrowError;

use super::{Opened, RecordBatches, Start, each_guarded, guarded};

pub(crate) fn open_file<'a>(mut file: impl Read + Seek + 'a) -> Result<Opened<'a>> {
    let schema = guarded(|| FileReader::try_new(&mut file, None))?.schema();
    let start: Start<'a> =
        Box::new(|columns, _| guarded(|| FileReader::try_new(file, Some(columns.to_vec()))).map(with_causes));
    Ok(Opened { schema, rows: 0, keeps_codes: true, start })
}

pub(crate) fn open_stream<'a>(stream: impl Read + 'a) -> Result<Opened<'a>> {
    let reader = guarded(|| StreamReader::try_new(stream, None))?;
    let schema = reader.schema();
    let start: Start<'a> = Box::new(|columns, _| {
        let columns = columns.to_vec();
        Ok(with_causes(reader.map(move |batch| batch?.project(&columns))))
    });
    Ok(Opened { schema, rows: 0, keeps_codes: true, start })
}

/// Older versions of polars misalign one field for a column of text, which makes a sound table look damaged.
fn with_causes<'a>(
    batches: impl Iterator<Item = std::result::Result<RecordBatch, ArrowError>> + 'a,
) -> RecordBatches<'a> {
    let explained = |error: Error| match error.to_string() {
        message if message.contains("Unaligned") && message.contains("variadicBufferCounts") => Error::Input(
            "an older polars has written this file's text against Arrow's rules; write it again with \
             compat_level=polars.CompatLevel.oldest(), or as Parquet"
                .into(),
        ),
        _ => error,
    };
    Box::new(each_guarded(batches).map(move |batch| batch.map_err(explained)))
}
