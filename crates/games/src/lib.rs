//! Values of any game. A removal rule turns a model and its rows into a [`Game`], and an [`Estimator`] turns a game
//! into values with standard errors.

mod batch_check;
mod by_donor;
mod coalitions;
mod control;
mod differences;
mod estimate;
mod estimators;
mod explainer;
mod game;
mod hierarchy;
mod kernel;
mod layout;
mod linear;
mod lineup;
mod mixture;
mod model;
mod numbers;
mod options;
mod paths;
mod removal;
mod sampler;
mod superpixels;
mod variance;

pub use batch_check::BATCH_WARNING;
pub use coalitions::Coalitions;
pub use control::Derivatives;
pub use differences::CellKeys;
pub use estimate::{Estimate, EstimateOptions, Estimator, Frontier, estimate};
pub use explainer::ModelExplainer;
pub use game::Game;
pub use hierarchy::Hierarchy;
pub use kernel::{KernelExplainer, KernelMachine};
pub use linear::{LinearExplainer, LinearModel};
pub use mixture::{Mix, Mixture, Place, PlacedRows};
pub use model::{ForestModel, Model};
pub use options::{EncodedBackground, ModelOptions, Reference};
pub use paths::{PathMeans, PathPoints, PathValues};
pub use removal::{Embedded, Fitted, Regressor, Rule};
pub use sampler::sample_by_size;
pub use superpixels::superpixels;
