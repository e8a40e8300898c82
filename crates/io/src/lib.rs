//! Tables and results as files.

mod batches;
mod bytes;
mod column_choice;
mod csv_out;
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
pub use format::{Format, SheetWriter};
pub use graphs::{StoredGraph, read_graphs};
pub use loaded::{LoadedTable, TableOptions};
pub use output::write_whole;
pub use saved::{load_record, load_result, load_table, parse_record};
pub use sheet::Sheet;
pub use source::{parse_table, read_table};
