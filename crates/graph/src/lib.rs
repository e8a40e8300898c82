//! Explanations of graph models. A [`GraphNetwork`] is a message-passing network that runs here, and
//! [`Relevance`] needs one. [`shapley`] and [`explain_pipeline`] take any [`GraphModel`].

mod game;
mod graph;
mod layouts;
mod network;
mod orderings;
mod pipeline;
mod relevance;
mod sampling;
mod shapley;
mod surrogate;

pub use game::{Cast, GraphGame, GraphModel, Removal, Target};
pub use graph::Graph;
pub use layouts::NamedShapley;
pub use network::{GraphNetwork, Layer, Part, Spread};
pub use orderings::{Ordering, OrderingKind};
pub use pipeline::{Bandit, Found, Pipeline, SearchOptions, explain_pipeline};
pub use relevance::{Flows, Relevance, Rule};
pub use sampling::Sampling;
pub use shapley::{GraphShapley, ShapleyOptions, SurrogateKind, shapley};
