"""Taking votes, bags, stacks and other wrappers apart, into the `Combination` that one of their methods computes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import _core
from .._base.run import Run
from . import affine, outputs
from .borrowed_trees import borrowed_trees
from .kernels import terms_of
from .outputs import Prediction, Slopes
from .parts import Combination, Part
from .pipeline import Preparation, Taking
from .resolve import ResolvedModel, resolve
from .wrappers import Unwrapped

#: "margin" is `decision_function` for a classifier that has it, and else whatever score comes before the link.
Method = Literal["predict", "predict_proba", "margin"]


def opened(resolved: ResolvedModel) -> ResolvedModel:
    """A model that is neither trees nor linear, with its `combination` if the output that is asked for has one."""
    model = resolved.parts.layers[0]
    has_probabilities = hasattr(model, "predict_proba")
    has_scores = hasattr(model, "decision_function")
    combination = None
    if resolved.output == "margin" or (resolved.output == "raw" and has_scores and not has_probabilities):
        combination = _combined(resolved, "margin")
        # A model that has no link gives its output as it is.
        if combination is None and has_probabilities and not has_scores:
            combination = _combined(resolved, "predict_proba")
    elif has_probabilities and resolved.output != "log_loss":
        combination = _combined(resolved, "predict_proba")
    elif resolved.output == "raw":
        combination = _combined(resolved, "predict")
    if combination and resolved.output != "margin":
        combination = combination._replace(prediction=resolved.prediction)
    return replace(resolved, combination=combination, is_opened=True)


def as_trees(resolved: ResolvedModel) -> ResolvedModel:
    """The model as one forest, if it is a sum of trees: of its default output if that is one, and else of its margin."""
    if resolved.trees is not None:
        return resolved
    combination = opened(replace(resolved, output="raw")).combination
    combination = combination or opened(replace(resolved, output="margin")).combination
    if combination is None or not combination.is_trees:
        return resolved
    name = type(resolved.parts.final).__name__
    steps = resolved.parts.steps
    try:
        if any(len(part.steps) > len(steps) for part in combination.parts):
            raise ValueError("its models get different features")
        trees = _merged(combination, name)
    except ValueError as error:
        refusal = TypeError(
            f"this {name} is not one forest, since {error}; explain gives its exact values all the same"
        )
        return replace(resolved, refusal=refusal)
    return replace(
        resolved,
        trees=trees,
        preparation=Preparation(steps) if steps else None,
        combination=combination,
        is_opened=True,
    )


def _merged(combination: Combination, name: str) -> _core.Forest:
    members = [
        (part.inner, part.weights) for part in combination.parts if isinstance(part.inner, _core.Forest)
    ]
    first, weights = members[0]
    unit = combination.prediction.unit
    if (
        len(members) == 1
        and first.unit == unit
        and not combination.intercepts.any()
        and np.array_equal(weights, np.eye(len(weights)))
    ):
        return first
    link = (
        "identity" if unit == "prediction" else "probability" if unit.endswith(" probabilities") else "score"
    )
    # Without classes there are no proofs, which would need the wrapper's own order of adding up.
    return _core.Forest.weighted_sum(
        name, members, combination.intercepts.tolist(), combination.output_names(), link
    )


def member(model: Any, method: Method) -> Combination | None:
    """What a model inside another computes by `method`."""
    try:
        return _combined(resolve(model, "margin"), method)
    except (TypeError, ValueError):
        return None


def _combined(resolved: ResolvedModel, method: Method) -> Combination | None:
    parts = resolved.parts
    if parts.replaced_scores() or (parts.steps and not hasattr(parts.steps[0], "n_features_in_")):
        return None
    final = parts.final
    if resolved.trees is not None:
        is_sum = resolved.trees.link in _LINKS[method]
        return _single(resolved.trees, _library_way(parts, method), parts.steps) if is_sum else None
    if resolved.slopes is not None:
        is_sum = method == "margin" or (
            method == "predict" and outputs.is_linear(final) and not hasattr(final, "classes_")
        )
        return resolved.linear(_library_way(parts, method)) if is_sum else None
    try:
        inner = _inside(final, method)
    except (AttributeError, TypeError, ValueError):
        # It is not fitted, and will say so itself once it is called; or its library has changed what it holds.
        return None
    return inner and inner.after(parts.steps)


#: The links under which a forest's raw output is what each method gives.
_LINKS: dict[Method, tuple[str, ...]] = {
    "predict": ("identity",),
    "predict_proba": ("probability",),
    "margin": ("identity", "logistic", "softmax", "log", "score", "path_length"),
}


def _library_way(parts: Unwrapped, method: Method) -> Prediction:
    return outputs.probabilities(parts) if method == "predict_proba" else outputs.margin(parts, None)


def _single(trees: _core.Forest, prediction: Prediction, steps: list[Any]) -> Combination:
    zeros = np.zeros(len(trees.base_scores))
    return Combination(
        [Part.whole(trees, steps)], zeros, trees.output_names is None, prediction._replace(unit=trees.unit)
    )


def _inside(model: Any, method: Method) -> Combination | None:
    if borrowed := borrowed_trees(model):
        trees = _core.Forest.from_sklearn(borrowed.trees, Run(progress=False))
        prediction = Prediction(borrowed.margin, trees.unit, trees.output_names)
        return _single(trees, prediction, []) if trees.link in _LINKS[method] else None
    if not type(model).__module__.startswith("sklearn."):
        return None
    if method == "margin" and not hasattr(model, "decision_function") and not hasattr(model, "classes_"):
        method = "predict"
    if terms := terms_of(model, "decision_function" if method == "margin" else method):
        inners, intercepts, is_flat = terms
        return Combination(
            [Part.whole(inner, []) for inner in inners], intercepts, is_flat, _method(model, method)
        )
    wrapper = _WRAPPERS.get(type(model).__name__)
    return wrapper(model, method) if wrapper else None


def _method(model: Any, method: Method) -> Prediction:
    return _library_way(Unwrapped([], model, [model]), method)


def _all(members: list[Combination | None]) -> list[Combination]:
    present = [member for member in members if member is not None]
    return present if len(present) == len(members) else []


def _sum(members: list[Combination], is_flat: bool, prediction: Prediction) -> Combination:
    parts = [part for member in members for part in member.parts]
    # A member without weight is kept only where there is nothing else to give the values their shape.
    parts = [part for part in parts if part.weights.any()] or parts[:1]
    return Combination(parts, np.sum([member.intercepts for member in members], axis=0), is_flat, prediction)


def _mean(members: list[Combination], weights: Any, prediction: Prediction) -> Combination | None:
    if len({len(member.intercepts) for member in members}) != 1:
        return None
    shares = np.ones(len(members)) if weights is None else np.array(weights, np.float64)
    same = np.eye(len(members[0].intercepts)) / shares.sum()
    return _sum(
        [member.times(same * share) for member, share in zip(members, shares, strict=True)],
        members[0].is_flat,
        prediction,
    )


def _side_by_side(members: list[Combination], prediction: Prediction) -> Combination:
    ends = np.cumsum([len(member.intercepts) for member in members])
    places = np.split(np.eye(ends[-1]), ends[:-1])
    return _sum(
        [member.times(place) for member, place in zip(members, places, strict=True)], False, prediction
    )


def _vote(model: Any, method: Method) -> Combination | None:
    if (
        method == "margin"
        or (method == "predict") == hasattr(model, "classes_")
        or getattr(model, "voting", "soft") != "soft"
    ):
        return None
    members = _all([member(inner, method) for inner in model.estimators_])
    return _mean(members, model._weights_not_none, _method(model, method))


def _bag(model: Any, method: Method) -> Combination | None:
    if (method == "predict") == hasattr(model, "classes_") or (
        method == "margin" and not hasattr(model, "decision_function")
    ):
        return None
    members = []
    for inner, columns in zip(model.estimators_, model.estimators_features_, strict=True):
        if (combination := member(inner, method)) is None:
            return None
        if method == "predict_proba":
            # A bag may lack some classes.
            combination = combination.times(np.eye(model.n_classes_)[inner.classes_.astype(int)])
        is_whole = np.array_equal(columns, np.arange(model.n_features_in_))
        members.append(combination.after([] if is_whole else [Taking(columns, model.n_features_in_)]))
    return _mean(members, None, _method(model, method))


def _per_output(model: Any, method: Method) -> Combination | None:
    if (method == "predict") == hasattr(model, "classes_"):
        return None
    if not (members := _all([member(inner, method) for inner in model.estimators_])):
        return None
    if method != "margin":
        return _side_by_side(members, _method(model, method))
    names = [
        f"{target}:{label}"
        for target, (labels, inner) in enumerate(zip(model.classes_, members, strict=True))
        for label in labels[len(labels) - len(inner.intercepts) :]
    ]
    functions = [member.prediction.function for member in members]
    return _side_by_side(members, Prediction(partial(_answers, np.column_stack, functions), "margin", names))


def _against_the_rest(model: Any, method: Method) -> Combination | None:
    if method != "margin" or not (members := _all([member(inner, method) for inner in model.estimators_])):
        return None
    functions = [member.prediction.function for member in members]
    names = [str(label) for label in model.classes_]
    prediction = Prediction(partial(_answers, np.column_stack, functions), "decision function", names)
    return members[0] if len(members) == 1 else _side_by_side(members, prediction)


def _answers(join: Callable[[Any], Any], functions: list[Callable[[Any], Any]], rows: Any) -> Any:
    return join([function(rows) for function in functions])


def _stack(model: Any, method: Method) -> Combination | None:
    final = member(model.final_estimator_, method)
    if final is None or len(final.parts) > 1 or not isinstance(linear := final.parts[0].inner, Slopes):
        return None
    for step in reversed(final.parts[0].steps):
        if (folded := affine.before(step, linear)) is None:
            return None
        linear = folded
    slopes = linear.slopes @ final.parts[0].weights
    members = []
    for inner, name in zip(
        model.estimators_, [name for name in model.stack_method_ if name != "drop"], strict=True
    ):
        if (combination := member(inner, "margin" if name == "decision_function" else name)) is None:
            return None
        # Of two classes, only the second's probability is stacked.
        stacked = np.eye(len(combination.intercepts))[
            :, int(name == "predict_proba" and len(model.classes_) == 2) :
        ]
        member_slopes, slopes = np.split(slopes, [stacked.shape[1]])
        if len(member_slopes) < stacked.shape[1]:
            return None
        members.append(combination.times(stacked @ member_slopes))
    if len(slopes) != (model.n_features_in_ if model.passthrough else 0):
        return None
    zeros = np.zeros(slopes.shape[1])
    passed = [Part.whole(Slopes(slopes, zeros, False), [])] if model.passthrough else []
    rest = Combination(
        passed,
        final.intercepts + linear.intercepts @ final.parts[0].weights,
        final.is_flat,
        _method(model, method),
    )
    return _sum([*members, rest], rest.is_flat, rest.prediction)


def _scaled_target(model: Any, method: Method) -> Combination | None:
    scaled = affine.scaling(model.transformer_)
    if method != "predict" or scaled is None or (inner := member(model.regressor_, method)) is None:
        return None
    factors, shifts = (np.broadcast_to(numbers, len(inner.intercepts)) for numbers in scaled)
    whole = inner._replace(intercepts=inner.intercepts - shifts).times(np.diag(1 / factors))
    return whole._replace(is_flat=model._training_dim == 1, prediction=_method(model, method))


def uncalibrated(model: Any) -> list[Combination]:
    """For each fold of a calibrated classifier, the scores that its calibrators get; or none."""
    scores = []
    for fold in model.calibrated_classifiers_:
        combination = member(fold.estimator, "margin") or member(fold.estimator, "predict_proba")
        if combination is None or not np.array_equal(fold.estimator.classes_, model.classes_):
            return []
        if len(model.classes_) == len(combination.intercepts) == 2:
            second = combination.prediction._replace(
                function=partial(_second, combination.prediction.function)
            )
            combination = combination.times(np.eye(2)[:, 1:])._replace(is_flat=True, prediction=second)
        scores.append(combination)
    return scores


def _second(function: Callable[[Any], Any], rows: Any) -> Any:
    return function(rows)[:, 1]


def _calibrated(model: Any, method: Method) -> Combination | None:
    if method != "margin" or not (folds := uncalibrated(model)):
        return None
    function = partial(_answers, partial(np.mean, axis=0), [fold.prediction.function for fold in folds])
    unit = f"{folds[0].prediction.unit} before calibration"
    return _mean(folds, None, Prediction(function, unit, [str(label) for label in model.classes_]))


_WRAPPERS: dict[str, Callable[[Any, Method], Combination | None]] = {
    "VotingRegressor": _vote,
    "VotingClassifier": _vote,
    "BaggingRegressor": _bag,
    "BaggingClassifier": _bag,
    "MultiOutputRegressor": _per_output,
    "MultiOutputClassifier": _per_output,
    "OneVsRestClassifier": _against_the_rest,
    "StackingRegressor": _stack,
    "StackingClassifier": _stack,
    "TransformedTargetRegressor": _scaled_target,
    "CalibratedClassifierCV": _calibrated,
}
