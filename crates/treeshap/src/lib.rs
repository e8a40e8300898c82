//! Exact attributions for a [`Forest`](apportion_forest::Forest).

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
mod simd;
mod sweep;
mod values;
mod with_background;

pub use background::Background;
pub use explainer::TreeExplainer;
pub use options::{Output, Precision, Removal, Rows, TreeOptions};
pub use pairs::PairStrength;
pub use query::{BestGroups, Curves, Gradient, GroupSearch, Optimizer, RankOptions, Ranking};
pub use simd::SimdLevel;
