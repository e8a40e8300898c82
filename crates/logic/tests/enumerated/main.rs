//! Every kind of answer against the enumeration of all rows, on small random forests under every rule for a class.

mod cases;
mod graphs;
mod questions;
