"""Dividing rows by a label, in the order of what the labels are."""

import re
import sys
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .frames import free_name
from .readers import as_column, as_table
from .table import Array, Labels, objects


def cohort_rows(by: Any) -> dict[str, Array]:
    """Each cohort's rows. Numbers and dates go in their order, categories in theirs, and rows without a label come last."""
    column = by if isinstance(by, Labels) else cohort_column(by)
    if isinstance(column, Labels):
        codes = column.codes
        cohorts = column.labels
    else:
        known = np.unique(column[column == column])
        codes = np.where(column == column, np.searchsorted(known, column), -1)
        cohorts = known.tolist()
    order = np.unique(codes[codes >= 0]).tolist()
    if isinstance(column, Labels) and not column.coded:
        order.sort(key=lambda code: _sorting_key(cohorts[code]))
    members: dict[str, Array] = {}
    for code in [*order, *[-1] * bool((codes < 0).any())]:
        members[free_name("missing" if code < 0 else _name(cohorts[code]), members)] = np.flatnonzero(
            codes == code
        )
    return members


def cohort_column(by: Any, name: str = "the cohorts") -> Any:
    """One label or number per row. Flags stay flags, and categories keep their order."""
    series = sys.modules["pandas"].Series(by) if is_instance(by, "pandas", "Categorical") else by
    cells = np.asarray(series.toarray() if hasattr(series, "toarray") else series)
    if cells.dtype == bool:
        return Labels(cells.ravel().astype(np.int32), [False, True])
    # A series knows the order of its categories, which its plain cells do not.
    if hasattr(series, "to_frame"):
        return as_table(series.to_frame()).column(0)
    # NumPy would turn the numbers and gaps of a list into text if one label is.
    return as_column(
        objects(list(by)) if isinstance(by, list | tuple) and cells.dtype.kind == "U" else cells,
        name,
    )


def _name(label: Any) -> str:
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) < 1e15
    return re.sub(r"(?<=\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$", "", str(int(label) if is_whole else label))


def _sorting_key(label: Any) -> list[tuple[int, float, str]]:
    """Numbers go by size, also inside text, as in "week 2" and "week 10"."""
    if isinstance(label, int | float):
        return [(0, label, "")]
    parts = re.split(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?)", str(label))
    return [
        (0, float(part), "") if at % 2 else (1, 0, part.casefold()) for at, part in enumerate(parts) if part
    ]
