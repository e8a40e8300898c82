//! How this crate's results lie in a [`ResultTable`](crate::ResultTable). Other crates lay out their own.

mod explanation;
mod interactions;
mod listing;
mod selection;
mod summary;
mod top;

pub use self::explanation::Displayed;
pub use self::interactions::{PairedRecord, StrongestPairs};
pub use self::listing::Listing;
pub use self::selection::TestedSelection;
pub use self::top::Top;
