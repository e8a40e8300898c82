//! Trees that people can read, and the learners that other methods stand on.

mod bagging;
mod binned_tree;
mod bins;
mod boosting;
pub mod companions;
mod data;
mod design;
mod grow;
mod histogram;
pub mod search;
pub mod shrink;
pub mod skinny;
mod target;

pub use bagging::{Bagged, Bagging};
pub use bins::Bins;
pub use boosting::{Boosted, Booster, Boosting};
pub use data::Dataset;
pub use design::Design;
pub use grow::Growth;
pub use target::{Target, Task};
