"""Explanations of Spark and Dask frames. The explainer is sent, and prepared, once per worker."""

from collections.abc import Iterable
from typing import Any

from .._base.optional import is_instance
from .._results.summary import Summary
from . import _dask, _spark

__all__ = ["explain", "summarize"]


def explain(explainer: Any, frame: Any, *, keys: Iterable[str] | None = None, top: int | None = None) -> Any:
    """A lazy frame of the same kind: the `keys`, a column per feature, ``base_value`` and ``prediction``.

    Parameters
    ----------
    explainer : TreeExplainer or ModelExplainer
    keys : columns, optional
        Those that are carried through. By default all that are no features.
    top : int, optional
        Give only so many of each row's strongest features, as `Top.to_frame` does.

    Estimated values add a ``NAME__stderr`` column per feature. With several outputs, a row takes one line for each,
    marked in ``output``. A column whose name is taken gains an underscore.
    """
    return _engine(frame).explain(explainer, frame, keys, top)


def summarize(explainer: Any, frame: Any, *, keys: Iterable[str] = ()) -> Summary:
    """Reduce a frame to its `Summary`, without collecting its rows. With `keys`, the sample is the same for any partitioning."""
    found: Summary | None = _engine(frame).summarize(explainer, frame, keys)
    if found is None:
        raise ValueError("there are no rows to summarize")
    return found


def _engine(frame: Any) -> Any:
    if is_instance(frame, "pyspark.sql", "DataFrame"):
        return _spark
    if is_instance(frame, "dask.dataframe", "DataFrame"):
        return _dask
    raise TypeError(
        f"frame must be a Spark or Dask data frame, got {type(frame).__name__}; call the explainer on any other table"
    )
