"""Models of other libraries that are built of scikit-learn's trees: NGBoost, pyod and scikit-survival."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.optional import is_instance
from .._tables.table import Array, plain
from .arrays import Ensemble, decision_tree
from .outputs import logarithm, path_length

#: By NGBoost's distribution: the link to its mean, and the weights of its first parameters in the score before that link.
_MEANS: dict[str, tuple[str, list[int]]] = {
    **dict.fromkeys(
        ["Normal", "NormalFixedVar", "Laplace", "T", "TFixedDf", "TFixedDfFixedVar"], ("identity", [1])
    ),
    **dict.fromkeys(["Poisson", "Exponential"], ("log", [1])),
    "Gamma": ("log", [1, -1]),
}


class Borrowed(NamedTuple):
    """The trees, and the library's own way to their sum."""

    trees: Ensemble
    margin: Callable[[Any], Any]


def borrowed_trees(model: Any) -> Borrowed | None:
    """None for any other model. A subclass is another model, since it may predict in any way."""
    library = type(model).__module__.partition(".")[0]
    kind = type(model).__name__
    if library == "ngboost" and getattr(model, "base_models", None):
        borrowed = _natural_gradient(model)
    elif (library, kind) == ("pyod", "IForest") and hasattr(model, "detector_"):
        from .scikit import read_estimator

        borrowed = Borrowed(
            read_estimator(model.detector_), partial(_on_array, partial(path_length, model.detector_))
        )
    elif (library, kind) == ("sksurv", "GradientBoostingSurvivalAnalysis") and hasattr(model, "estimators_"):
        borrowed = _survival(model)
    else:
        return None
    if borrowed:
        borrowed.trees.origin = f"{library}, {kind}"
    return borrowed


def _on_array(function: Callable[[Any], Any], rows: Any) -> Any:
    return function(rows if hasattr(rows, "tocsr") else np.asarray(rows, np.float64))


def _natural_gradient(model: Any) -> Borrowed | None:
    distribution = model.Dist.__name__ if model.Dist.__module__.startswith("ngboost.") else None
    start = np.ravel(model.init_params)
    parameters = len(start)
    if distribution == "Categorical":
        # The first class's score is zero.
        link = "logistic" if parameters == 1 else "softmax"
        weights = np.eye(1) if parameters == 1 else np.eye(parameters, parameters + 1, 1)
    elif distribution in _MEANS:
        link, firsts = _MEANS[distribution]
        weights = np.pad(np.array(firsts, float), (0, parameters - len(firsts)))[:, np.newaxis]
    else:
        return None
    trees = []
    for members, scale, columns in zip(model.base_models, model.scalings, model.col_idxs, strict=True):
        for member, row in zip(members, weights, strict=True):
            if not is_instance(member, "sklearn.tree", "DecisionTreeRegressor"):
                return None
            for output in np.flatnonzero(row).tolist():
                values = -model.learning_rate * scale * row[output] * member.tree_.value
                trees.append(decision_tree(member.tree_, values, output=output, columns=np.asarray(columns)))
    ensemble = Ensemble(trees, (start @ weights).tolist(), link, width=model.n_features)
    if distribution == "Categorical":
        ensemble.classes = plain(getattr(model, "classes_", np.arange(parameters + 1)))
        ensemble.output_names = None if parameters == 1 else [str(label) for label in ensemble.classes]
    return Borrowed(ensemble, partial(_on_array, partial(_weighted_parameters, model, weights)))


def _weighted_parameters(model: Any, weights: Array, rows: Any) -> Array:
    scores: Array = model.pred_param(rows) @ weights
    return scores[:, 0] if weights.shape[1] == 1 else scores


def _survival(model: Any) -> Borrowed:
    from .scikit import initial_score

    # Dropout has given each round a scale of its own.
    scales = model.learning_rate * getattr(model, "_scale", np.ones(len(model.estimators_)))
    trees = [
        decision_tree(member.tree_, member.tree_.value * scale)
        for (member,), scale in zip(model.estimators_, scales, strict=False)
    ]
    is_risk = model.loss == "coxph"
    ensemble = Ensemble(
        trees,
        initial_score(model),
        "identity" if is_risk else "log",
        refuses_missing=True,
        width=model.n_features_in_,
        feature_names=plain(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None,
    )
    return Borrowed(ensemble, model.predict if is_risk else partial(logarithm, model.predict))
