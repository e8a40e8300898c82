//! The subcommands. Each holds its own arguments, and imports no other.

pub(crate) mod compile;
pub(crate) mod explain;
pub(crate) mod graph;
pub(crate) mod private;
pub(crate) mod proofs;
pub(crate) mod report;
pub(crate) mod rules;
pub(crate) mod select;
pub(crate) mod shrink;
pub(crate) mod test;
