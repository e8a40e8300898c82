//! The extension module `apportion._core`. It converts; it computes nothing.

#[cfg(target_os = "linux")]
mod allocator;
mod bridge;
mod choices;
mod closed_forms;
mod derived;
mod errors;
mod exits;
mod explainer;
mod forest;
mod games;
mod graph;
mod learn;
mod logic;
mod media;
mod models;
mod plan;
mod players;
mod private;
mod record;
mod run;
mod select;
mod streaming;
mod subsets;
mod table;
mod values;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
mod _core {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        explainer::TreeExplainer, explainer::group_columns, forest::Forest, forest::check_same_order,
    };

    #[pymodule_export]
    use crate::exits::{load_result, result_columns, result_html, save_result, selection_statement};
    #[pymodule_export]
    use crate::record::{html_bars, strongest, write_report};
    #[pymodule_export]
    use crate::{choices::choices, plan::plan, values::method_text};

    #[pymodule_export]
    use crate::closed_forms::{KernelExplainer, LinearExplainer};
    #[pymodule_export]
    use crate::games::{ModelExplainer, encode, estimate, estimate_nested, nested_coalitions, value_name};
    #[pymodule_export]
    use crate::graph::{GraphShapley, Network, Relevance, explain_pipeline, read_graphs, removal_changes};
    #[pymodule_export]
    use crate::learn::{Companions, shrink_forest, shrinkage_losses, stump_features, train};
    #[pymodule_export]
    use crate::logic::{DecisionGraph, Prover, compile_graph, equivalent};
    #[pymodule_export]
    use crate::media::{PathMeans, coloured_text, path_points, superpixels};
    #[pymodule_export]
    use crate::private::explain_privately;
    #[pymodule_export]
    use crate::select::{
        Generator, diagnose, feature_effects, knockoff_threshold, knockoffs, masks, shared_rows,
        sign_test_power, sign_test_size, sign_tests, spacing,
    };
    #[pymodule_export]
    use crate::streaming::{Batches, Summary, batch_rows};
    #[pymodule_export]
    use crate::subsets::{Skinny, SubsetSearch};

    #[pymodule_export]
    const BATCH_WARNING: &str = apportion::games::BATCH_WARNING;
    #[pymodule_export]
    const NULL_CATEGORY: &str = apportion::forest::NULL_CATEGORY;
    #[pymodule_export]
    const STRENGTHS: [f64; 9] = apportion::learn::shrink::STRENGTHS;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn run_command(py: Python<'_>, launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| apportion_cli::run(&launcher, arguments))
    }

    #[pyfunction]
    fn simd_levels() -> Vec<&'static str> {
        apportion::SimdLevel::available().into_iter().map(apportion::SimdLevel::name).collect()
    }
}
