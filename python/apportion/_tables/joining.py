"""Putting the cells of two tables into one column, so that no cell changes its value.

Where their types differ, the column takes one that holds both. With `narrow`, it keeps the first's type if that holds the
second's cells, or for floats can round them.
"""

import sys
from typing import Any

import numpy as np

from .table import Array, Column, Labels, decoded, objects

_EXACT_IN_DOUBLES = 2**53


def is_beyond_doubles(cells: Array) -> bool:
    """Whether a double would round one of these integers."""
    is_wide = cells.dtype.kind in "iu" and cells.dtype.itemsize == 8 and cells.size > 0
    return bool(is_wide and max(int(cells.max()), -int(cells.min())) > _EXACT_IN_DOUBLES)


def holds(dtype: np.dtype[Any], cells: Array) -> bool:
    """Whether a type of whole numbers, or of flags, holds every one of these numbers."""
    if not cells.size:
        return True
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    is_whole = cells.dtype.kind != "f" or bool((cells == np.round(cells)).all())
    return is_whole and low <= cells.min().item() and cells.max().item() <= high


def narrowed(cells: Array, dtype: np.dtype[Any]) -> Array:
    """Numbers in `dtype`. Fractions, gaps and large numbers are never cut to fit a type of whole numbers."""
    fits = dtype.kind == "f" or (dtype.kind in "iub" and holds(dtype, cells))
    return cells.astype(dtype, copy=False) if fits else cells


def joined_dtype(first: Array, second: Array, *, narrow: bool = False) -> np.dtype[Any]:
    """The NumPy type for both."""
    kinds = {first.dtype.kind, second.dtype.kind}
    if not kinds <= set("fiub"):
        return np.result_type(first, second) if len(kinds) == 1 else np.dtype(object)
    if narrow and narrowed(second, first.dtype).dtype == first.dtype:
        return first.dtype
    dtype = np.result_type(first, second)
    if dtype.kind != "f" or not (is_beyond_doubles(first) or is_beyond_doubles(second)):
        return dtype
    wide = (np.dtype(np.int64), np.dtype(np.uint64))
    return next((whole for whole in wide if holds(whole, first) and holds(whole, second)), np.dtype(object))


def join_arrays(first: Array, second: Array, *, narrow: bool = False) -> Array:
    """The rows of both."""
    if first.dtype.names:
        fields = [
            join_arrays(first[name], second[other], narrow=narrow)
            for name, other in zip(first.dtype.names, second.dtype.names or (), strict=True)
        ]
        return np.rec.fromarrays(fields, names=list(first.dtype.names)).view(np.ndarray)
    dtype = joined_dtype(first, second, narrow=narrow)
    return np.concatenate([first.astype(dtype, copy=False), second.astype(dtype, copy=False)])


def join_columns(columns: list[Column]) -> Column:
    """The rows of all, as the engine takes them."""
    arrays = [column for column in columns if not isinstance(column, Labels)]
    if len(arrays) == len(columns):
        joined = np.concatenate(arrays)
        if joined.dtype.kind != "f" or not any(map(is_beyond_doubles, arrays)):
            return joined
    positions: dict[Any, int] = {}
    parts = []
    for column in columns:
        codes, labels = (column.codes, column.labels) if isinstance(column, Labels) else _as_labels(column)
        recoded = [positions.setdefault(hashable(label), len(positions)) for label in labels]
        parts.append(np.array([*recoded, -1], np.int32)[codes])
    return Labels(np.concatenate(parts), list(positions))


def hashable(label: Any) -> Any:
    """The label, or the text of one that cannot be looked up, such as a list."""
    try:
        hash(label)
    except TypeError:
        return str(label)
    return label


def _as_labels(numbers: Array) -> tuple[Array, list[Any]]:
    labels, codes = np.unique(numbers, return_inverse=True)
    return np.where(numbers == numbers, codes, -1), labels[labels == labels].tolist()


def join_pandas(first: Any, second: Any, *, narrow: bool = False) -> Any:
    """The cells of two pandas series, as one. Categories that only the second has come last."""
    pandas = sys.modules["pandas"]
    dtype = first.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        labels = second.cat.categories if second.dtype.name == "category" else second.dropna().unique()
        unseen = pandas.Index(labels).difference(dtype.categories, sort=False)
        categories = dtype.categories.append(unseen) if len(unseen) else dtype.categories
        codes = np.concatenate([first.cat.codes, categories.get_indexer(second.astype(object))])
        return pandas.Series(pandas.Categorical.from_codes(codes, categories, dtype.ordered))
    if second.dtype.name == "category":
        second = second.astype(object).infer_objects()
    if (
        isinstance(dtype, np.dtype)
        and isinstance(second.dtype, np.dtype)
        and {dtype.kind, second.dtype.kind} <= set("fiub")
    ):
        joined = join_arrays(first.to_numpy(), second.to_numpy(), narrow=narrow)
        return pandas.Series(joined, dtype=joined.dtype)
    if second.dtype != dtype and dtype != np.dtype(object) and (narrow or second.isna().all()):
        second = cast_if_unchanged(second, dtype)
    joined = pandas.concat([first, second], ignore_index=True)
    integers = (part.dropna().to_numpy() for part in (first, second) if part.dtype.kind in "iu")
    if joined.dtype.kind == "f" and any(map(is_beyond_doubles, integers)):
        return pandas.concat([first.astype(object), second.astype(object)], ignore_index=True)
    return joined


def cast_if_unchanged(series: Any, dtype: Any) -> Any:
    """A pandas series in `dtype`, if every cell stays what it is."""
    is_present = series.notna().to_numpy()
    is_category = getattr(dtype, "name", "") == "category"
    if is_category and not series[is_present].isin(dtype.categories).all():
        return series
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            cast = series.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return series
    is_same = (cast.notna().to_numpy() == is_present).all() and cast[is_present].tolist() == series[
        is_present
    ].tolist()
    return cast if is_same else series


def pandas_series(column: Column, like: Any) -> Any:
    """Cells from a file or from another library, in the type of the series `like` where they have none of their own."""
    pandas = sys.modules["pandas"]
    if not isinstance(column, Labels):
        return pandas.Series(column)
    cells = decoded(column)
    if like.dtype == np.dtype(object):
        # A null has no kind, so it takes that of the gaps which the model has been shown.
        cells[column.codes < 0] = next(iter(like[like.isna()]), np.nan)
        return pandas.Series(cells, dtype=object)
    series = pandas.Series(cells, dtype=object)
    if like.dtype.kind in "mM":
        return series.astype(like.dtype)
    return cast_if_unchanged(series.infer_objects(), like.dtype)


def join_narwhals(first: Any, second: Any, *, narrow: bool = False) -> Any:
    """The cells of two narwhals series of one library, as one."""
    import narwhals.stable.v2 as nw

    def is_number(series: Any) -> bool:
        return bool(series.dtype.is_integer() or series.dtype.is_float() or series.dtype == nw.Boolean)

    def is_empty(series: Any) -> bool:
        return bool(series.null_count() == len(series))

    if first.dtype != second.dtype and is_number(first) and is_number(second):
        dtype = joined_dtype(first.drop_nulls().to_numpy(), second.drop_nulls().to_numpy(), narrow=narrow)
        if dtype.kind == "O":
            raise ValueError(
                f"column {first.name!r} holds fractions in one table and integers past 2**53 in the other, and no type of "
                "this library holds both; give it the same type in both"
            )
        first = first.cast(nw.new_series("", np.zeros(0, dtype), backend=first.implementation).dtype)
    elif first.dtype == nw.Enum and first.dtype != second.dtype:
        labels = second.cast(nw.String).drop_nulls().unique(maintain_order=True).to_list()
        first = first.cast(nw.String).cast(nw.Enum(list(dict.fromkeys([*first.dtype.categories, *labels]))))
        second = second.cast(nw.String)
    elif first.dtype != second.dtype and is_empty(first) and not is_empty(second):
        first = _cast_like(first, second)
    cast = _cast_like(second, first)
    is_changed = second.dtype != first.dtype and not is_number(second) and cast.to_list() != second.to_list()
    if is_changed:
        # The second's type may be the finer one, as with times and decimals.
        widened = _cast_like(first, second)
        if widened.to_list() != first.to_list():
            raise ValueError(
                f"column {first.name!r} is {first.dtype} in one table and {second.dtype} in the other; give it one type"
            )
        first = widened
        cast = second
    return nw.concat([first.to_frame(), cast.alias(first.name).to_frame()]).get_column(first.name)


def _cast_like(series: Any, like: Any) -> Any:
    import narwhals.stable.v2 as nw

    # Arrow has several types for each of narwhals', and joins only equal ones.
    if like.implementation.is_pyarrow():
        cells = series.to_native()
        target = like.to_native().type
        cells = (
            cells
            if cells.type == target
            else cells.cast(
                getattr(target, "value_type", target) if like.dtype == nw.Categorical else target, safe=False
            ).cast(target)
        )
        return nw.from_native(cells, series_only=True).alias(series.name)
    return series if series.dtype == like.dtype else series.cast(like.dtype)


def narwhals_series(column: Column, like: Any) -> Any:
    """Cells from a file or from another library, in the library of the series `like`."""
    import narwhals.stable.v2 as nw

    if isinstance(column, Labels):
        return nw.new_series(
            like.name, objects([*column.labels, None])[column.codes].tolist(), backend=like.implementation
        )
    series = nw.new_series(like.name, np.ascontiguousarray(column), backend=like.implementation)
    return series.fill_nan(None) if column.dtype.kind == "f" else series
