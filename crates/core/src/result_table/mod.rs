//! The one way out. Every result is a flat table under a header, and that is all that files, frames and pages know.

mod axes;
mod field;
mod header;
mod json;
mod reader;
mod table;

pub use serde_json::Value;

pub use self::axes::{Axes, Labelled, PerRow};
pub use self::field::{CellType, Field, Line, Role};
pub use self::header::{Header, damaged};
pub use self::json::{AsJson, Bytes};
pub use self::reader::Reader;
pub use self::table::{Migration, ResultTable, Tabular};
