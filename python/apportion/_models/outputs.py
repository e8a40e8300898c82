"""Which of a model's methods gives the output that is asked for, and what that output is called."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.options import Output
from .._base.run import Run
from .._tables.readers import as_table
from .._tables.table import Array, plain
from .boosters import BoosterMargin, library_of
from .pipeline import transformed
from .torch import CalledModule
from .wrappers import Unwrapped, is_forest


class Prediction(NamedTuple):
    """A function of the user's table. `names` are its outputs', and count only if there are as many of those."""

    function: Callable[[Any], Any]
    unit: str
    names: list[str] | None = None
    #: Whether a decision function is known to be that.
    is_log_odds: bool = False

    def after(self, steps: list[Any]) -> "Prediction":
        """The same, for rows that first go through `steps`."""
        return self._replace(function=partial(_after_steps, steps, self.function)) if steps else self


def names_for(outputs: int, names: list[str] | None) -> list[str]:
    """The `names` if there is one for each output, and else the outputs' positions."""
    return names if names and len(names) == outputs else [str(output) for output in range(outputs)]


class Slopes(NamedTuple):
    """A linear model's: columns by outputs, and one intercept per output."""

    slopes: Array
    intercepts: Array
    #: Whether it gives one plain number per row.
    is_flat: bool


def classes_of(model: Any) -> list[Any] | None:
    """A classifier's classes, if it has one target."""
    if is_forest(model):
        return cast("list[Any] | None", model._classes())
    classes = getattr(model, "classes_", None)
    return None if classes is None or any(np.ndim(label) for label in classes) else plain(classes)


def is_linear(model: Any) -> bool:
    """Whether its `decision_function`, or else its `predict`, is `coef_` times the row, plus `intercept_`."""
    kinds = ("LinearModel", "LinearClassifierMixin")
    return _has_slopes(model) and any(
        is_instance(model, "sklearn.linear_model._base", kind) for kind in kinds
    )


def is_generalised_linear(model: Any) -> bool:
    """Whether it puts a link after such a sum, as `PoissonRegressor` does."""
    return _has_slopes(model) and is_instance(
        model, "sklearn.linear_model._glm.glm", "_GeneralizedLinearRegressor"
    )


def is_averaged_trees(model: Any) -> bool:
    """Whether it is one of scikit-learn's classifiers whose trees hold probabilities, so that it has no link."""
    kinds = (("sklearn.tree", "DecisionTreeClassifier"), ("sklearn.ensemble._forest", "ForestClassifier"))
    return any(is_instance(model, *kind) for kind in kinds)


def _has_slopes(model: Any) -> bool:
    return type(model).__module__.startswith("sklearn.") and hasattr(model, "coef_")


def slopes_of(model: Any) -> Slopes:
    """Those of a linear or a generalised linear model."""
    coefficients = model.coef_.toarray() if hasattr(model.coef_, "toarray") else np.asarray(model.coef_)
    slopes = np.array(np.atleast_2d(coefficients).T, np.float64)
    intercepts = np.broadcast_to(np.ravel(model.intercept_), slopes.shape[1]).astype(np.float64)
    is_classifier = hasattr(model, "decision_function")
    return Slopes(
        slopes,
        intercepts,
        slopes.shape[1] == 1 if is_classifier else coefficients.ndim == 1 or hasattr(model.coef_, "toarray"),
    )


def prediction(parts: Unwrapped, output: Output, missing: float | None) -> Prediction:
    """What is called for `output`. This is the one table of what "raw" means for a model that is called."""
    model = parts.layers[0]
    if output == "margin":
        return margin(parts, missing)
    if output == "probability":
        return probabilities(parts)
    if is_forest(model):
        return Prediction(model.predict, model._core.unit, model.output_names)
    is_bare_booster = library_of(parts.final) is not None and not parts.steps
    if is_linear(model) or (is_bare_booster and not parts.replaced_scores()):
        return margin(parts, missing)
    return probabilities(parts) if hasattr(model, "predict_proba") else _plain_output(parts)


def margin(parts: Unwrapped, missing: float | None) -> Prediction:
    """The score before the link. A model that has no link gives its output as it is."""
    model = parts.layers[0]
    final = parts.final
    names = _names(classes_of(final))
    if replaced := parts.replaced_scores():
        # The library's own margin would be another model's.
        if "decision_function" in replaced or "predict" in replaced:
            return _plain_output(parts)
        raise ValueError(
            f"{replaced['predict_proba']} overrides predict_proba, so the margin behind it is not known; use "
            'output="probability", or pass a function that gives the margin'
        )
    if is_forest(final):
        return sum_of_trees(parts.steps, final._core)
    if library_of(final):
        return Prediction(partial(_after_steps, parts.steps, BoosterMargin(final, missing)), "margin", names)
    if (inner := _hidden_margin(final)) is not None:
        return inner.after(parts.steps)
    if hasattr(model, "predict_proba") and not hasattr(model, "decision_function"):
        if is_averaged_trees(final):
            return probabilities(parts)
        raise ValueError(
            f'{type(final).__name__} has no decision_function, so its margin is not to be had; use output="probability", or '
            "pass a function that gives the margin"
        )
    return _plain_output(parts)


def sum_of_trees(steps: list[Any], trees: _core.Forest) -> Prediction:
    """The raw output of trees that have been read, after `steps`."""
    return Prediction(
        partial(_after_steps, steps, partial(_raw_output, trees)), trees.unit, trees.output_names
    )


def _raw_output(trees: _core.Forest, rows: Any) -> Array:
    raw = trees.predict(as_table(rows)._replace(names=None), Run(progress=False))
    return raw if trees.output_names else raw[:, 0]


def _after_steps(steps: list[Any], function: Callable[[Any], Any], rows: Any) -> Any:
    return function(transformed(steps, rows))


def _hidden_margin(model: Any) -> Prediction | None:
    """scikit-learn gives these margins by no method of their own."""
    if is_instance(model, "sklearn.ensemble", "IsolationForest"):
        return Prediction(partial(path_length, model), "mean path length")
    link = getattr(getattr(model, "_base_loss", None) or getattr(model, "_loss", None), "link", None)
    if type(model).__module__.startswith("sklearn.") and type(link).__name__ == "LogLink":
        return Prediction(partial(logarithm, model.predict), "log of the prediction")
    return None


def logarithm(predict: Callable[[Any], Any], rows: Any) -> Array:
    return np.asarray(np.log(predict(rows)))


def path_length(model: Any, rows: Any) -> Array:
    drawn = model.max_samples_
    typical = 2 * (np.log(drawn - 1) + np.euler_gamma - 1 + 1 / drawn) if drawn > 2 else drawn - 1
    return np.asarray(-np.log2(-model.score_samples(rows)) * typical)


def probabilities(parts: Unwrapped) -> Prediction:
    """Each class's probability; with several targets, each target's classes side by side."""
    model = parts.layers[0]
    if not hasattr(model, "predict_proba"):
        raise ValueError(
            'output="probability" needs a model with predict_proba; or pass a function that gives it'
        )
    if is_forest(model):
        return Prediction(
            model.predict_proba, "class probabilities", _names(classes_of(model)) or model.output_names
        )
    classes = classes_of(model)
    if classes is not None or not hasattr(model, "classes_"):
        is_multilabel = getattr(parts.final, "multilabel_", False) or (
            getattr(parts.final, "out_activation_", "") == "logistic" and parts.final.n_outputs_ > 1
        )
        return Prediction(
            model.predict_proba,
            "label probabilities" if is_multilabel else "class probabilities",
            _names(classes),
        )
    if is_instance(parts.final, "sklearn.multioutput", "ClassifierChain"):
        return Prediction(model.predict_proba, "label probabilities")
    names = [f"{target}:{label}" for target, labels in enumerate(model.classes_) for label in plain(labels)]
    return Prediction(partial(_side_by_side, model.predict_proba), "class probabilities", names)


def _side_by_side(predict: Callable[[Any], Any], rows: Any) -> Any:
    """A classifier of several targets gives a list, with each target's probabilities."""
    answer = predict(rows)
    return np.hstack(answer) if isinstance(answer, list) else answer


def _plain_output(parts: Unwrapped) -> Prediction:
    model = parts.layers[0]
    if is_instance(model, "torch.nn", "Module"):
        return Prediction(CalledModule(model), "model's output")
    classes = classes_of(model)
    if hasattr(model, "decision_function"):
        is_pairwise = (
            getattr(parts.final, "decision_function_shape", None) == "ovo" and len(classes or ()) > 2
        )
        pairs = (
            [
                f"{first} against {second}"
                for at, first in enumerate(classes or ())
                for second in (classes or [])[at + 1 :]
            ]
            if is_pairwise
            else None
        )
        is_logistic = is_instance(parts.final, "sklearn.linear_model", "LogisticRegression")
        return Prediction(
            model.decision_function,
            "decision function",
            pairs or _names(classes),
            is_log_odds=is_logistic and len(classes or ()) == 2,
        )
    if hasattr(model, "predict"):
        return _labels_or_numbers(model, parts.final, classes)
    if not callable(model):
        raise TypeError(f"{type(model).__name__} is no model: pass a function, or an object with predict")
    return Prediction(model, "model's output")


def _labels_or_numbers(model: Any, final: Any, classes: list[Any] | None) -> Prediction:
    """Labels cannot be averaged, so each class gets an output that is 1 where it is predicted."""
    centres = getattr(final, "cluster_centers_", getattr(final, "subcluster_labels_", None))
    if classes is None and centres is not None:
        classes = list(range(len(centres))) if np.ndim(centres) == 2 else np.unique(centres).tolist()
    if classes is not None:
        return Prediction(
            partial(_indicators, model.predict, classes), "share of the predicted class", _names(classes)
        )
    if not hasattr(model, "classes_"):
        return Prediction(model.predict, "prediction")
    targets = [plain(labels) for labels in model.classes_]
    if all(labels == [0, 1] for labels in targets):
        return Prediction(model.predict, "prediction")
    names = [f"{target}:{label}" for target, labels in enumerate(targets) for label in labels]
    return Prediction(
        partial(_target_indicators, model.predict, targets), "share of the predicted class", names
    )


def _indicators(predict: Callable[[Any], Any], classes: list[Any], rows: Any) -> Array:
    """Of two classes, the second's alone."""
    labels = np.asarray(predict(rows))
    if not np.isin(labels, classes).all() or labels.ndim != 1:
        # Despite its classes it predicts something else, such as a score, or a flag for each label.
        return labels
    flags: Array = labels[:, np.newaxis] == np.array(classes)
    return flags[:, 1] if len(classes) == 2 else flags


def _target_indicators(predict: Callable[[Any], Any], targets: list[list[Any]], rows: Any) -> Array:
    labels = np.asarray(predict(rows))
    return np.hstack([labels[:, [target]] == np.array(classes) for target, classes in enumerate(targets)])


def _names(classes: list[Any] | None) -> list[str] | None:
    return None if classes is None else [str(label) for label in classes]
