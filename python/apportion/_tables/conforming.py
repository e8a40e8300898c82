"""Giving cells from a file or a cluster the types that they had when the model was trained.

On those routes a gap has no kind, a flag may have become text, and a category's type is lost. A model's own steps tell None from
NaN, and True from "True", so each would silently be a category that was never seen.
"""

import sys
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .joining import cast_if_unchanged
from .table import objects


class Trained(NamedTuple):
    """What a model is known to have been given in one column."""

    #: Some or all of its categories.
    labels: tuple[Any, ...] = ()
    #: The kinds of gap: None, NaN or pandas' NA.
    gaps: tuple[Any, ...] = ()
    #: The type of the `labels`, if they are the column's own cells, and not what an earlier step made of them.
    label_dtype: Any = None
    #: The column's type in a pandas background.
    dtype: Any = None

    def joined(self, other: "Trained") -> "Trained":
        """What both know. Where they differ, this one counts."""
        return Trained(
            self.labels + other.labels,
            self.gaps or other.gaps,
            other.label_dtype if self.label_dtype is None else self.label_dtype,
            other.dtype if self.dtype is None else self.dtype,
        )

    def words(self) -> list[str]:
        """The texts that stand for its categories in a file, if those are not all numbers."""
        are_objects = self.label_dtype is not None and self.label_dtype.kind == "O"
        return [str(label) for label in self.labels if isinstance(label, str) or are_objects]


def as_trained(frame: Any, trained: Mapping[int, Trained], *, keeps_objects: bool = False) -> Any:
    """A pandas frame with its columns, by position, as in training. With `keeps_objects`, a column of objects stays."""
    columns = {}
    for at, (name, series) in enumerate(frame.items()):
        is_kept = series.dtype.name == "category" or (keeps_objects and series.dtype == np.dtype(object))
        columns[at] = series if is_kept else _conformed(series, trained.get(at, Trained()), name)
    conformed = sys.modules["pandas"].DataFrame(columns, copy=False)
    conformed.columns = frame.columns
    return conformed


def _conformed(series: Any, trained: Trained, name: Any) -> Any:
    label_kind = "" if trained.label_dtype is None else trained.label_dtype.kind
    is_text = series.dtype.kind in "OU"
    gap = trained.gaps[0] if trained.gaps else np.nan
    is_nan = isinstance(gap, float)
    if len(trained.gaps) > 1 and series.hasnans:
        warnings.warn(
            f"column {name!r}: the model knows two kinds of missing value, and these gaps are read as {gap}",
            stacklevel=2,
        )
    if is_text or label_kind in ("O", "U") or not is_nan:
        series = _as_objects(series, trained.labels if label_kind else (), gap)
    if label_kind == "f" and series.dtype.kind == "f":
        # Text has the digits of a category in single precision, but not its value.
        return series.astype(trained.label_dtype) if _are_singles(series, trained) else series
    if label_kind in ("b", "i", "u"):
        series = cast_if_unchanged(series, trained.label_dtype)
    dtype = trained.dtype
    if dtype is None or not is_nan or dtype == np.dtype(object) or dtype.name == "category":
        return series
    if dtype.kind in "mM" and is_text:
        try:
            return series.astype(dtype)
        except (TypeError, ValueError):
            raise ValueError(
                f"column {name!r} must hold times, as the background's does; write them as 2024-03-01"
            ) from None
    return series if dtype.kind == "f" and isinstance(dtype, np.dtype) else cast_if_unchanged(series, dtype)


def _are_singles(series: Any, trained: Trained) -> bool:
    return bool(trained.label_dtype == np.float32 and series.dtype == np.float64)


def _as_objects(series: Any, labels: tuple[Any, ...], gap: Any) -> Any:
    pandas = sys.modules["pandas"]
    try:
        codes, distinct = pandas.factorize(series)
    except (TypeError, NotImplementedError):
        # Lists, which are no categories.
        return series
    by_value = {label: label for label in labels}
    by_spelling = {str(label): label for label in labels}
    has_text = any(isinstance(label, str) for label in labels)

    def known(cell: Any) -> Any:
        spelling = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
        if cell in by_value or not labels:
            return by_value.get(cell, cell)
        if has_text or not isinstance(cell, str):
            return by_spelling.get(str(cell), by_spelling.get(spelling, spelling if has_text else cell))
        # Encoders refuse text among numbers.
        try:
            return by_spelling[cell] if cell in by_spelling else by_value.get(float(cell), float(cell))
        except ValueError:
            return cell

    return pandas.Series(objects([*map(known, distinct.tolist()), gap])[codes], series.index, dtype=object)
