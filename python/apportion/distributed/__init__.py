"""Explanations of Spark and Dask frames. The explainer is sent, and prepared, once per worker."""

from collections.abc import Iterable
from typing import Any

from .._base.optional import is_instance
from .._results.summary import Summary
from . import _dask, _spark

__all__ = ["explain", "summarize"]


def explain(explainer: Any, frame: Any, *, keys: Iterable[str] | None = None, top: int | None = None) -> Any:
    """Explain every row of a Spark or Dask frame, on the workers that hold it.

    Parameters
    ----------
    explainer : TreeExplainer or ModelExplainer
        It is sent to each worker, and prepared there once.
    frame : Spark or Dask data frame
        The rows to explain. A model without feature names also takes them as one of Spark's vector columns.
    keys : iterable of str, optional
        The columns to carry into the result; by default all that are not features. A Dask frame's index can
        be named too, and is the result's index in any case.
    top : int, optional
        Give only so many of each row's strongest features, laid out as by `Top.to_frame`.

    Returns
    -------
    Spark or Dask data frame
        A lazy frame of the same kind, with the keys, a column of values per feature, ``base_value`` and
        ``prediction``, in the unit of the explained output. Estimated values add a ``NAME__stderr`` column
        per feature. With several outputs, a row takes one line for each, marked in ``output``. A column whose
        name is taken gains an underscore.

    Examples
    --------
    >>> import apportion as ap
    >>> import dask.dataframe as dd
    >>> frame = dd.read_csv("examples/breast_cancer.csv")
    >>> explainer = ap.TreeExplainer("examples/breast_cancer.json")
    >>> values = ap.distributed.explain(explainer, frame, top=1).compute()
    >>> values.columns.tolist()
    ['malignant', 'feature_1', 'value_1', 'rest', 'base_value', 'prediction']
    """
    return _engine(frame).explain(explainer, frame, keys, top)


def summarize(explainer: Any, frame: Any, *, keys: Iterable[str] = ()) -> Summary:
    """Summarise the values of every row of a Spark or Dask frame, without collecting the rows.

    Parameters
    ----------
    explainer : TreeExplainer or ModelExplainer
        It is sent to each worker, and prepared there once.
    frame : Spark or Dask data frame
        The rows to explain.
    keys : iterable of str, optional
        Columns that identify the rows. With them, the summary's sample is the same for any partitioning.
        By default a Dask frame's index, if it has a name.

    Returns
    -------
    Summary
        The importance and dependence of all rows, and a sample of them. It is computed at once.

    Examples
    --------
    >>> import apportion as ap
    >>> import dask.dataframe as dd
    >>> frame = dd.read_csv("examples/breast_cancer.csv")
    >>> ap.distributed.summarize(ap.TreeExplainer("examples/breast_cancer.json"), frame).rows
    569
    """
    summary: Summary | None = _engine(frame).summarize(explainer, frame, keys)
    if summary is None:
        raise ValueError("there are no rows to summarize")
    return summary


def _engine(frame: Any) -> Any:
    if is_instance(frame, "pyspark.sql", "DataFrame"):
        return _spark
    if is_instance(frame, "dask.dataframe", "DataFrame"):
        return _dask
    raise TypeError(
        f"frame must be a Spark or Dask data frame, got {type(frame).__name__}; call the explainer on any other table"
    )
