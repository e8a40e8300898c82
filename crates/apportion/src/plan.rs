//! The one place that chooses between exact and estimated values, for the command and for Python alike.

use apportion_core::{Error, Result, named_choice, quoted, refuse};
use apportion_games::{Estimator, Rule};
use apportion_treeshap::{Output, Removal};

named_choice! {
    /// What is known of a model's inside.
    Form as "form" {
        /// It is a sum of trees, each of whose features belongs to one player.
        #[default]
        Trees = "trees",
        /// It is linear in such features.
        Linear = "linear",
        /// It is a kernel machine, or a weighted sum of such, of linear models and of trees.
        Sum = "sum",
        /// Nothing: it can only be called.
        Called = "called",
    }
}

/// What the user has asked for, as far as it bears on the route.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    /// The name of a [`Removal`] or a [`Rule`]; `None` is `auto`.
    pub removal: Option<&'a str>,
    /// Which output is explained.
    pub output: Output,
    /// Whether there is a background.
    pub has_background: bool,
    /// The estimator, if one was named.
    pub estimator: Option<Estimator>,
    /// The name of another option that was given, and that only estimators take, such as `budget`.
    pub estimator_option: Option<&'a str>,
    /// Whether the tree kernels are ruled out, as they are for an explainer of any model.
    pub without_tree_kernels: bool,
    /// For [`Form::Called`]: why the model is of no other form, as a clause.
    pub why_not_exact: Option<&'a str>,
}

/// How values are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// By a [`TreeExplainer`](crate::TreeExplainer).
    TreeKernel(Removal),
    /// By a [`LinearExplainer`](crate::games::LinearExplainer).
    Linear,
    /// Part by part, each by its closed form. A kernel machine's is a [`KernelExplainer`](crate::games::KernelExplainer).
    Sum,
    /// By a [`ModelExplainer`](crate::games::ModelExplainer), which calls the model.
    Estimator(Rule),
}

/// A route, and why it is taken.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// The route.
    pub route: Route,
    /// For the result's notes. The tree kernels, which are the rule, need none, and a sum names its own parts.
    pub reason: Option<String>,
}

/// Chooses the route. Exact ones come first, unless the request asks for something that only an estimator gives.
///
/// ```
/// use apportion::{Form, Request, Route, plan};
///
/// let request = Request { has_background: true, estimator_option: Some("budget"), ..Request::default() };
/// let chosen = plan(Form::Trees, &request)?;
/// assert!(matches!(chosen.route, Route::Estimator(_)));
/// assert_eq!(chosen.reason.unwrap(), "by calling the model, since the option budget was given");
/// # Ok::<(), apportion::Error>(())
/// ```
///
/// # Errors
/// No route gives what is asked for.
pub fn plan(form: Form, request: &Request<'_>) -> Result<Plan> {
    let removal = request.removal.unwrap_or("auto");
    let tree_removal = removal.parse::<Removal>().ok();
    let rule =
        if tree_removal == Some(Removal::Auto) { Some(Rule::Interventional) } else { removal.parse().ok() };
    if tree_removal.is_none() && rule.is_none() {
        let names = [Removal::NAMES, &Rule::NAMES[1..]].concat().join(", ");
        refuse!(Input, "removal must be one of {names}; got {}", quoted(removal));
    }
    let is_named = request.estimator.is_some_and(|estimator| estimator != Estimator::Auto);
    let kind = if form == Form::Sum { "the model is not trees alone" } else { "the model is linear" };
    let cause = match (form, request.estimator_option) {
        (Form::Called, _) => request.why_not_exact.unwrap_or("nothing is known of its inside").into(),
        (Form::Linear, _) if rule == Some(Rule::Interventional) && !is_named => String::new(),
        (Form::Linear, _) if rule.is_none() => kind.into(),
        _ if tree_removal.is_none() => format!("removal \"{removal}\" has no exact form"),
        (Form::Trees | Form::Sum, Some(option)) => format!("the option {option} was given"),
        (Form::Sum, _) if rule.is_some() && !is_named => String::new(),
        (Form::Sum, _) if rule.is_none() => kind.into(),
        _ if is_named
            || request.without_tree_kernels
            || (request.estimator.is_some() && request.has_background) =>
        {
            "an estimator was asked for".into()
        }
        _ => return Ok(Plan { route: Route::TreeKernel(tree_removal.unwrap_or_default()), reason: None }),
    };
    let needs_trees = |what: String| {
        let but = if cause.is_empty() { kind } else { &cause };
        Error::Input(format!("{what} needs the exact kernels for trees, but {but}"))
    };
    let rule = rule.ok_or_else(|| needs_trees(format!("removal \"{removal}\"")))?;
    if request.output == Output::LogLoss {
        return Err(needs_trees("output \"log_loss\"".into()));
    }
    match (request.has_background, cause.is_empty()) {
        (false, true) => {
            let model = if form == Form::Sum { "this model" } else { "a linear model" };
            refuse!(Input, "{model}'s values need a background: pass some rows of the training data")
        }
        (true, true) if form == Form::Sum => Ok(Plan { route: Route::Sum, reason: None }),
        (false, false) => refuse!(
            Input,
            "estimated values need a background: pass some rows of the training data. The model must be called, since {cause}"
        ),
        (true, true) => Ok(Plan { route: Route::Linear, reason: Some("by the linear closed form".into()) }),
        (true, false) => Ok(Plan {
            route: Route::Estimator(rule),
            reason: Some(format!("by calling the model, since {cause}")),
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_routes_come_first() {
        let plain = Request { has_background: true, ..Request::default() };
        let budget = Request { estimator_option: Some("budget"), ..plain };
        let named = Request { estimator: Some(Estimator::Permutation), ..plain };
        let gaussian = Request { removal: Some("gaussian"), ..plain };
        let called = Route::Estimator(Rule::Interventional);
        let conditional = Route::Estimator(Rule::Gaussian);
        for (form, routes) in [
            (Form::Trees, [Route::TreeKernel(Removal::Auto), called, called, conditional]),
            (Form::Linear, [Route::Linear, Route::Linear, called, conditional]),
            (Form::Sum, [Route::Sum, called, called, conditional]),
            (Form::Called, [called, called, called, conditional]),
        ] {
            assert_eq!(
                [plain, budget, named, gaussian].map(|request| plan(form, &request).unwrap().route),
                routes
            );
        }
    }

    #[test]
    fn a_refusal_says_what_stands_in_the_way() {
        let plain =
            Request { has_background: true, why_not_exact: Some("it is a function"), ..Request::default() };
        for (form, request, words) in [
            (Form::Called, Request { has_background: false, ..plain }, "a background: pass some rows"),
            (
                Form::Linear,
                Request { has_background: false, ..plain },
                "a linear model's values need a background",
            ),
            (Form::Called, Request { removal: Some("leaf"), ..plain }, "trees, but it is a function"),
            (Form::Linear, Request { output: Output::LogLoss, ..plain }, "trees, but the model is linear"),
            (
                Form::Trees,
                Request { removal: Some("leaf"), estimator_option: Some("draws"), ..plain },
                "draws was given",
            ),
            (
                Form::Trees,
                Request { removal: Some("marginal"), ..plain },
                "leaf_normalized, discrete, conditional",
            ),
        ] {
            let message = plan(form, &request).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
