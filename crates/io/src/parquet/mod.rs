//! Parquet files, as tables to explain and as saved results.

mod cells;
mod partitions;
mod read;
mod write;

use std::panic::{AssertUnwindSafe, catch_unwind};

use apportion_core::result_table::{Header, damaged};
use apportion_core::{Result, ResultTable, memory};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

pub(crate) use self::read::{read_bytes, read_files};
pub(crate) use self::write::Writer;

/// The key of the header among the file's metadata.
const HEADER_KEY: &str = "apportion";

type Opened<T = Bytes> = ParquetRecordBatchReaderBuilder<T>;

pub(crate) fn read_saved(bytes: Bytes) -> Result<ResultTable<'static>> {
    let file = open(bytes)?;
    let entries = file.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let text = entries.filter(|entry| entry.key == HEADER_KEY).find_map(|entry| entry.value.as_deref());
    let header = Header::parse(text.and_then(|text| serde_json::from_str(text).ok()))?;
    let all: Vec<usize> = (0..file.schema().fields().len()).collect();
    let rows = usize::try_from(file.metadata().file_metadata().num_rows()).unwrap_or(0);
    memory::ensure_fits(&[rows, all.len()], 16, "this result", "read the file as a table, in parts")?;
    let names = read::names(&file);
    let pieces = read::pieces(file, &all, Vec::new(), usize::MAX)?.collect::<Result<Vec<_>>>()?;
    let columns = read::joined(&pieces, &names)?;
    ResultTable::of_file(header, names.into_iter().zip(columns).collect())
}

/// The library panics on some damaged files.
fn guarded<T, E: std::fmt::Display>(work: impl FnOnce() -> std::result::Result<T, E>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| damaged(&"its pages contradict each other"))?
        .map_err(|error| damaged(&error))
}

fn open(bytes: Bytes) -> Result<Opened> {
    guarded(|| Opened::try_new(bytes))
}
