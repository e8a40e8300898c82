use apportion::{Plan, Request, Route};
use pyo3::prelude::*;

use crate::errors::OrRaise;

/// See `Request` in `_explainers/plan.py`.
#[derive(FromPyObject)]
pub(crate) struct PyRequest {
    removal: String,
    output: String,
    has_background: bool,
    estimator: Option<String>,
    estimator_option: Option<String>,
    without_tree_kernels: bool,
}

/// The route's name, and the reason for it.
#[pyfunction]
pub(crate) fn plan(
    form: &str,
    why_not_exact: Option<&str>,
    request: PyRequest,
) -> PyResult<(&'static str, Option<String>)> {
    let request = Request {
        removal: Some(&request.removal),
        output: request.output.parse().or_raise()?,
        has_background: request.has_background,
        estimator: request.estimator.as_deref().map(str::parse).transpose().or_raise()?,
        estimator_option: request.estimator_option.as_deref(),
        without_tree_kernels: request.without_tree_kernels,
        why_not_exact,
    };
    let Plan { route, reason } = apportion::plan(form.parse().or_raise()?, &request).or_raise()?;
    let name = match route {
        Route::TreeKernel(_) => "tree_kernel",
        Route::Linear => "linear",
        Route::Sum => "sum",
        Route::Estimator(_) => "estimator",
    };
    Ok((name, reason))
}
