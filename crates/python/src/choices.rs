//! The names that each option accepts, so that Python's `Literal` types can be tested against them.

use std::collections::HashMap;

use apportion::{games, graph, learn, logic, select};
use pyo3::prelude::*;

/// By the name of the alias in `_base/options.py`.
#[pyfunction]
pub(crate) fn choices() -> HashMap<&'static str, &'static [&'static str]> {
    HashMap::from([
        ("Activation", learn::skinny::Activation::NAMES),
        ("Aggregate", select::Aggregate::NAMES),
        ("Bandit", graph::Bandit::NAMES),
        ("Correction", select::significance::Correction::NAMES),
        ("Criterion", learn::search::Criterion::NAMES),
        ("Estimator", games::Estimator::NAMES),
        ("Family", logic::Family::NAMES),
        ("GeneratorKind", select::GeneratorKind::NAMES),
        ("GraphRemoval", graph::Removal::NAMES),
        ("Guarantee", apportion::Guarantee::NAMES),
        ("Mask", select::significance::Mask::NAMES),
        ("ModelRemoval", games::Rule::NAMES),
        ("Optimizer", apportion::Optimizer::NAMES),
        ("OrderingKind", graph::OrderingKind::NAMES),
        ("Output", apportion::Output::NAMES),
        ("Precision", apportion::Precision::NAMES),
        ("ReasonKind", logic::ReasonKind::NAMES),
        ("RegressorKind", games::Embedded::NAMES),
        ("Route", logic::Route::NAMES),
        ("Sampling", graph::Sampling::NAMES),
        ("Scheme", learn::shrink::Scheme::NAMES),
        ("Score", select::significance::Score::NAMES),
        ("SearchMethod", learn::search::Strategy::NAMES),
        ("Spacing", select::Spacing::NAMES),
        ("Statistic", select::Statistic::NAMES),
        ("Status", logic::Status::NAMES),
        ("Stopping", logic::Stopping::NAMES),
        ("Surrogate", graph::SurrogateKind::NAMES),
        ("Task", learn::Task::NAMES),
        ("TreeOrder", logic::Order::NAMES),
        ("TreeRemoval", apportion::Removal::NAMES),
    ])
}
