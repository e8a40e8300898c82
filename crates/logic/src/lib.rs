//! Proofs about tree ensembles. Each feature is cut into the cells that no split tells apart, so every question is
//! about finitely many boxes of cells, and is answered on a compiled graph or by branch and bound on the trees.

mod bounds;
mod budget;
mod compile;
mod constraint;
mod ensemble;
mod equivalence;
mod export;
mod graph;
mod lossy;
mod nearest;
mod one_rival;
mod ordered;
mod prover;
mod reason;
mod saved;
mod search;
mod space;
mod stated;
mod verdict;
mod weighing;
mod words;

pub use bounds::Bounds;
pub use budget::Limits;
pub use compile::{CompileOptions, Family, Order, Stopping, compile};
pub use constraint::Constraint;
pub use equivalence::equivalent;
pub use export::Language;
pub use graph::Graph;
pub use prover::{Prover, ProverOptions, Route, class_positions};
pub use reason::{Fact, Reason, ReasonKind};
pub use stated::{Reasons, StatedBounds, StatedReason, StatedVerdict};
pub use verdict::{Status, Verdict};
