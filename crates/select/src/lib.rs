//! Which features truly matter: knockoffs for claims about the data, and significance tests for claims about a model.

mod cleaning;
mod dependence;
mod diagnostics;
pub mod filter;
mod generators;
mod guarantee;
mod knockoffs;
mod readable;
mod scores;
pub mod significance;
mod statistics;
mod terms;
mod tested;

pub use diagnostics::{Diagnostics, diagnose};
pub use generators::{Generator, GeneratorKind, GeneratorOptions, Spacing, spacing};
pub use knockoffs::{Aggregate, KnockoffOptions, MOST_TESTED, knockoffs};
pub use readable::{MOST_CATEGORIES, MOST_COLUMNS, Readable, readable};
pub use statistics::{Statistic, StatisticOptions, statistics};
