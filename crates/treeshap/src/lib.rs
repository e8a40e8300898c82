//! Exact attributions for a [`Forest`](apportion_forest::Forest).

// The kernels' own tests share their cases with those of the public interface.
#[cfg(test)]
extern crate self as apportion_treeshap;

mod background;
mod chances;
mod columns;
mod credits;
mod explainer;
mod flat;
mod options;
mod pairs;
mod path;
mod query;
mod route;
mod runs;
mod simd;
mod sweep;
mod values;
mod with_background;

pub use apportion_forest::SimdLevel;
pub use background::Background;
pub use explainer::TreeExplainer;
pub use options::{Output, Precision, Removal, Rows, TreeOptions};
pub use pairs::PairStrength;
pub use query::{BestGroups, Curves, Gradient, GroupSearch, Optimizer, RankOptions, Ranking};
pub use values::Attributions;
