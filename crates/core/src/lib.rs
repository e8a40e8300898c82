//! The vocabulary that every part of Apportion shares: tables in, results out, and how work is run.

mod choice;
mod column;
mod error;
mod explanation;
mod file_kind;
mod label;
mod layouts;
pub mod memory;
mod players;
mod quadrature;
pub mod result_table;
mod run;
pub mod saved;
mod selection;
mod semivalue;
pub mod spelling;
mod statistics;
mod strongest;
mod summary;
mod table;

pub use column::Column;
pub use error::{Error, Result, listing, quoted};
pub use explanation::{Explanation, Floats, Interactions, Key, Method, Record};
pub use file_kind::ForeignFile;
pub use label::{Label, LabelIndex};
pub use layouts::{Displayed, Listing, PairedRecord, StrongestPairs, TestedSelection, Top};
pub use players::Players;
pub use quadrature::Quadrature;
pub use result_table::{ResultTable, Tabular};
pub use run::{Meter, Random, Run};
pub use selection::{Guarantee, Selection};
pub use semivalue::Semivalue;
pub use statistics::{first_largest, mean_and_spread, row_shares};
pub use strongest::Strongest;
pub use summary::Summary;
pub use table::{Cells, Numbers, Sparse, Table};
