"""scikit-learn's wrappers that move a classifier's decision threshold. They change its class, and none of its scores."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .boosters import library_of
from .pipeline import Preparation
from .resolve import ResolvedModel, resolve
from .wrappers import Unwrapped


def through_threshold(resolved: ResolvedModel, threads: int | None = None) -> ResolvedModel:
    """If the model is such a wrapper around trees, those trees deciding as it does. Any other model is left as it is."""
    wrapper = resolved.parts.final
    if not _is_wrapper(wrapper):
        return resolved
    parts = resolved.parts
    inner = resolved
    # Of several, only the outermost decides, since each reads scores.
    while _is_wrapper(parts.final):
        inner = resolve(_wrapped(parts.final), threads=threads)
        parts = Unwrapped(
            parts.steps + inner.parts.steps, inner.parts.final, parts.layers + inner.parts.layers
        )
    return replace(
        inner,
        parts=parts,
        trees=_deciding(inner.need_trees(), wrapper, parts.final),
        preparation=Preparation(parts.steps) if parts.steps else None,
    )


def _is_wrapper(model: Any) -> bool:
    return is_instance(model, "sklearn.model_selection._classification_threshold", "BaseThresholdClassifier")


def _wrapped(wrapper: Any) -> Any:
    if hasattr(wrapper, "estimator_"):
        return wrapper.estimator_
    if not hasattr(wrapper, "threshold"):
        raise ValueError(f"this {type(wrapper).__name__} is not fitted; call fit first")
    # A fixed threshold may be put around a fitted model without a fit of its own.
    return wrapper.estimator


def _deciding(trees: _core.Forest, wrapper: Any, final: Any) -> _core.Forest:
    scorer = _wrapped(wrapper)
    is_probability = wrapper.response_method == "predict_proba" or (
        wrapper.response_method == "auto" and hasattr(scorer, "predict_proba")
    )
    if not is_probability and not hasattr(scorer, "decision_function"):
        raise ValueError(
            f"this {type(wrapper).__name__} cannot predict, since its model has no decision_function; "
            'use response_method="predict_proba"'
        )
    if hasattr(wrapper, "best_threshold_"):
        threshold = wrapper.best_threshold_
        positive = wrapper._curve_scorer._get_pos_label()
    else:
        even = 0.5 if is_probability else 0.0
        threshold = even if isinstance(wrapper.threshold, str) else wrapper.threshold
        positive = wrapper.pos_label
    classes = list(scorer.classes_)
    if positive is not None and positive not in classes:
        raise ValueError(f"pos_label is {positive!r}, which is none of the model's classes, {classes}")
    if library_of(final) == "xgboost":
        # Its probabilities are in single precision, and NumPy decides whether the threshold is rounded to that.
        threshold = (np.zeros(1, np.float32) + threshold)[0]
    if not is_probability and library_of(final) == "lightgbm":
        threshold = threshold / _averaged_rounds(final.booster_)
    return trees.with_threshold(
        1 if positive is None else classes.index(positive), float(threshold), is_probability
    )


def _averaged_rounds(booster: Any) -> int:
    """In forest mode, LightGBM's score is the sum of its trees, and ours their mean."""
    is_averaged = booster.dump_model(num_iteration=1)["average_output"]
    return (booster.best_iteration or booster.current_iteration()) if is_averaged else 1
