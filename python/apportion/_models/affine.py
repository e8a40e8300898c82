"""scikit-learn's steps that only scale, shift and add up columns. They fold into the weights on either side of them."""

from typing import Any

import numpy as np

from .._tables.table import Array
from .outputs import Slopes


def _kind(step: Any) -> str | None:
    # A subclass may transform in any way.
    return type(step).__name__ if type(step).__module__.startswith("sklearn.") else None


def scaling(step: Any) -> tuple[Array | float, Array | float] | None:
    """The factors and the shifts with which a step gives ``row * factors + shifts``; None if it does more."""
    kind = _kind(step)
    if kind == "Pipeline":
        whole: tuple[Array | float, Array | float] = (1.0, 0.0)
        for _, inner in step.steps:
            if (scaled := scaling(inner)) is None:
                return None
            whole = (whole[0] * scaled[0], whole[1] * scaled[0] + scaled[1])
        return whole
    if getattr(step, "clip", False):
        return None
    if kind in ("StandardScaler", "RobustScaler", "MaxAbsScaler"):
        factors = 1.0 if step.scale_ is None else 1 / step.scale_.astype(np.float64)
        centres = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
        return factors, 0.0 if centres is None else -centres * factors
    if kind == "MinMaxScaler":
        return step.scale_, step.min_
    return (
        (1.0, 0.0)
        if kind == "FunctionTransformer" and step.func is None and step.inverse_func is None
        else None
    )


def before(step: Any, linear: Slopes) -> Slopes | None:
    """`linear` as a function of the step's input; None if that is not linear."""
    slopes, intercepts, is_flat = linear
    if (scaled := scaling(step)) is not None:
        factors, shifts = (np.broadcast_to(numbers, len(slopes)) for numbers in scaled)
        return Slopes(slopes * factors[:, np.newaxis], intercepts + shifts @ slopes, is_flat)
    if not _is_projection(step):
        return None
    if getattr(step, "whiten", False):
        slopes = slopes / np.sqrt(step.explained_variance_).clip(np.finfo(np.float64).eps)[:, np.newaxis]
    slopes = step.components_.T @ slopes
    return Slopes(slopes, intercepts - getattr(step, "mean_", np.zeros(len(slopes))) @ slopes, is_flat)


def _is_projection(step: Any) -> bool:
    return _kind(step) in ("PCA", "IncrementalPCA", "TruncatedSVD")


def without_projections(steps: list[Any], linear: Slopes) -> tuple[list[Any], Slopes]:
    """Folds the last steps into `linear`, if that rids it of a projection such as PCA, which mixes the columns."""
    kept = steps, linear
    for at in reversed(range(len(steps))):
        if (folded := before(steps[at], linear)) is None:
            break
        linear = folded
        if _is_projection(steps[at]):
            kept = steps[:at], linear
    return kept
