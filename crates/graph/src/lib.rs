//! Explanations of graph models. A [`GraphNetwork`] is a message-passing network that runs here, and
//! [`Relevance`] needs one. [`shapley`] and [`explain_pipeline`] take any [`GraphModel`].

mod game;
mod graph;
mod layouts;
mod model;
mod network;
mod orderings;
mod pipeline;
mod receptive_field;
mod relevance;
mod sampling;
mod shapley;
mod surrogate;
mod target;

pub use game::{Cast, GraphGame, Removal};
pub use graph::Graph;
pub use layouts::NamedShapley;
pub use model::GraphModel;
pub use network::{GraphNetwork, Layer, Part, Spread};
pub use orderings::{Ordering, OrderingKind};
pub use pipeline::{Bandit, Found, Pipeline, SearchOptions, explain_pipeline};
pub use relevance::{Flows, Relevance, Rule};
pub use sampling::Sampling;
pub use shapley::{GraphShapley, ShapleyOptions, SurrogateKind, shapley};
pub use target::Target;
