//! Tables and results as files.

mod batches;
mod bytes;
mod column_choice;
mod columnar;
mod csv_out;
mod folder;
mod format;
mod graphs;
mod json;
mod loaded;
mod output;
mod parquet;
mod saved;
mod sheet;
mod source;
mod text;

pub use batches::{Batches, batch_rows};
pub use columnar::Originals;
pub use format::{Format, SheetWriter};
pub use graphs::{StoredGraph, read_graphs};
pub use loaded::{LoadedTable, TableOptions};
pub use output::{check_writable, write_whole};
pub use saved::{load_record, load_result, load_table, parse_record, parse_saved};
pub use sheet::Sheet;
pub use source::{check_source, parse_table, read_table};
