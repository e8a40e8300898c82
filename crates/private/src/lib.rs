//! Path-dependent Shapley values on secret shares. A model owner and data owners split their inputs among two or
//! more compute parties, whom a dealer supplies with correlated randomness. The data owners alone see the result.
//!
//! Every party must follow the protocol, and the dealer must collude with nobody. The code is unaudited.

mod compute;
mod config;
mod cost;
mod engine;
mod fast;
mod frames;
#[doc(hidden)]
pub mod fuzzing;
mod gates;
mod link;
mod meeting;
mod network;
mod outline;
mod owners;
mod padded;
mod paper;
mod plan;
mod ring;
mod steps;
mod terms;
#[cfg(test)]
mod tests;
mod tls;

pub use config::{Party, Protocol, Settings, Split, init};
pub use cost::{Cost, estimate};
pub use network::Traffic;
pub use owners::Outcome;
pub use terms::{ModelTerms, Terms};
