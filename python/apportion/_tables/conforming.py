"""Giving cells from a file or a cluster the types that they had when the model was trained.

On those routes a gap has no kind, a flag may have become text, and a category's type is lost. A model's own steps tell None from
NaN, and True from "True", so each would silently be a category that was never seen.
"""

import datetime
import decimal
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .joining import cast_if_unchanged
from .table import Labels, Table, objects

_FLAGS = {"true": True, "false": False}


class Trained(NamedTuple):
    """What a model is known to have been given in one column."""

    #: Some or all of its categories.
    labels: tuple[Any, ...] = ()
    #: The kinds of gap: None, NaN or pandas' NA.
    gaps: tuple[Any, ...] = ()
    #: The type of the `labels`, if they are the column's own cells, and not what an earlier step made of them.
    label_dtype: Any = None
    #: The column's type, if a background shows it.
    dtype: Any = None
    #: What the model makes of it, where no labels tell.
    kind: Literal["number", "text"] | None = None

    def joined(self, other: "Trained") -> "Trained":
        """What both know. Where they differ, this one counts."""
        return Trained(
            self.labels + other.labels,
            self.gaps or other.gaps,
            other.label_dtype if self.label_dtype is None else self.label_dtype,
            other.dtype if self.dtype is None else self.dtype,
            self.kind or other.kind,
        )

    def words(self) -> list[str] | None:
        """The texts that stand for its categories in a file; None if the column need not be read as text."""
        are_objects = self.label_dtype is not None and self.label_dtype.kind == "O"
        words = [str(label) for label in self.labels if isinstance(label, str) or are_objects]
        return words if words or self.kind == "text" else None


def shown_by(background: Table) -> dict[int, Trained]:
    """By position, what a background shows of its columns. An array of doubles shows nothing."""
    source: Any = background.native and background.native.picked()
    if not isinstance(background.cells, list):
        is_single = getattr(source, "dtype", None) == np.dtype(np.float32)
        return dict.fromkeys(range(background.width), Trained(dtype=source.dtype)) if is_single else {}
    is_pandas = background.library == "pandas" and source is not None
    shown = {}
    for at, column in enumerate(background.cells):
        if not isinstance(column, Labels):
            shown[at] = Trained(
                dtype=source.dtypes.iloc[at]
                if is_pandas
                else column.dtype
                if column.dtype.kind == "f"
                else None
            )
            continue
        dtype = source.dtypes.iloc[at] if is_pandas else None
        has_objects = (dtype if is_pandas else getattr(source, "dtype", None)) == np.dtype(object)
        first_gap = np.flatnonzero(column.codes < 0)[:1] if has_objects else ()
        gaps = tuple(getattr(source, "iloc", source)[row, at] for row in first_gap)
        labels = tuple(label for label in column.labels if type(label) in _CONVERSIONS)
        # A frame's category of numbers is read as numbers, and joins the background's by value.
        are_plain = (
            dtype is not None
            and dtype.name == "category"
            and not any(isinstance(label, str) for label in labels)
        )
        shown[at] = (
            Trained(dtype=dtype) if are_plain or not labels else Trained(labels, (), np.dtype(object), dtype)
        )
        shown[at] = shown[at]._replace(gaps=gaps)
    return shown


def as_trained(frame: Any, trained: Mapping[int, Trained], *, keeps_objects: bool = False) -> Any:
    """A pandas frame with its columns, by position, as in training.

    With `keeps_objects`, a column of objects stays as it is, unless the model knows just one kind of gap.
    """
    columns = {}
    for at, (name, series) in enumerate(frame.items()):
        known = trained.get(at, Trained())
        if series.dtype.name == "category":
            categories = series.cat.categories.tolist()
            is_kept = list(map(_respelling(known), categories)) == categories
        else:
            is_kept = keeps_objects and series.dtype == np.dtype(object) and len(known.gaps) != 1
        columns[at] = series if is_kept else _conformed(series, known, name)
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
        series = _as_objects(series, _respelling(trained), gap)
    dtype = (
        trained.label_dtype if label_kind in ("b", "i", "u", "f") and trained.dtype is None else trained.dtype
    )
    if dtype is None or not is_nan or dtype == np.dtype(object) or dtype.name == "category":
        return series
    if dtype.kind in "mM" and is_text:
        try:
            return series.astype(dtype)
        except (TypeError, ValueError):
            raise ValueError(
                f"column {name!r} must hold times, as it did in training; write them as 2024-03-01"
            ) from None
    if dtype == np.float32 and series.dtype == np.float64:
        return series.astype(dtype) if _spell_singles(series.to_numpy()) else series
    return cast_if_unchanged(series, dtype)


def _spell_singles(numbers: Any) -> bool:
    """Whether they are what numbers in single precision become in text: their shortest digits, or ten decimals."""
    with np.errstate(over="ignore", invalid="ignore"):
        distinct = np.unique(numbers[np.isfinite(numbers)])
        singles = distinct.astype(np.float32)
        doubtful = np.abs(singles - distinct) > 1e-10
        return bool((singles[doubtful].astype(str).astype(np.float64) == distinct[doubtful]).all())


def _number(cell: Any) -> float:
    return float(_FLAGS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell)


def _whole(cell: Any) -> int | float:
    try:
        return int(cell) if isinstance(cell, str) or cell == int(cell) else float(cell)
    except ValueError:
        return _whole(_number(cell))


#: By the type of a column's labels, how a cell of another type becomes one.
_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    str: lambda cell: str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell),
    bool: lambda cell: {0.0: False, 1.0: True}[_number(cell)],
    int: _whole,
    float: _number,
    decimal.Decimal: lambda cell: decimal.Decimal(str(cell)),
    datetime.date: lambda cell: datetime.date.fromisoformat(str(cell)[:10]),
    datetime.datetime: lambda cell: datetime.datetime.fromisoformat(str(cell)),
    datetime.time: lambda cell: datetime.time.fromisoformat(str(cell)),
}


def _respelling(trained: Trained) -> Callable[[Any], Any]:
    """Gives the label that a cell stands for. One that is not known still takes the labels' type, as encoders demand."""
    labels = () if trained.label_dtype is None else trained.labels
    is_number = trained.kind == "number" or (trained.dtype is not None and trained.dtype.kind in "fiub")
    kinds = set(map(type, labels)) or ({float} if is_number else set())
    kind = str if str in kinds else float if float in kinds else next(iter(kinds), object)
    by_value = {label: label for label in labels}
    by_spelling = {str(label): label for label in labels}
    # Dask and folders' names turn the code "01" into the number 1.
    by_number: dict[float, list[Any]] = {}
    for label in dict.fromkeys(labels) if kind is str else ():
        if (number := _attempt(_number, label)) is not label:
            by_number.setdefault(number, []).append(label)

    def respelled(cell: Any) -> Any:
        if cell in by_value or str(cell) in by_spelling:
            return by_value[cell] if cell in by_value else by_spelling[str(cell)]
        if not isinstance(cell, str) and len(alike := by_number.get(cell, ())) == 1:
            return next(iter(alike))
        converted = (
            _attempt(_CONVERSIONS[kind], cell) if kind in _CONVERSIONS and type(cell) is not kind else cell
        )
        return by_value.get(converted, converted)

    return respelled


def _attempt(convert: Callable[[Any], Any], cell: Any) -> Any:
    try:
        return convert(cell)
    except (ArithmeticError, KeyError, TypeError, ValueError):
        return cell


def _as_objects(series: Any, respelled: Callable[[Any], Any], gap: Any) -> Any:
    pandas = sys.modules["pandas"]
    try:
        codes, distinct = pandas.factorize(series)
    except (TypeError, NotImplementedError):
        # Lists, which are no categories.
        return series
    return pandas.Series(
        objects([*map(respelled, distinct.tolist()), gap])[codes], series.index, dtype=object
    )
