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


def few_cohorts(members: dict[str, Array], most: int) -> dict[str, Array]:
    """Of more than `most`, numbers and dates are cut into quarters, and the rarer categories are joined."""
    if len(members) <= most:
        return members
    known = {name: rows for name, rows in members.items() if name != "missing"}
    gaps = {name: rows for name, rows in members.items() if name == "missing"}
    if not all(re.fullmatch(r"-?(inf|[\d.]+(e[-+]?\d+)?)|\d{4}-\d\d-\d\d.*", name) for name in known):
        rare = sorted(known, key=lambda name: -len(known[name]))[most - len(gaps) - 1 :]
        joined = np.sort(np.concatenate([known.pop(name) for name in rare]))
        return known | {free_name(f"{len(rare)} rarer", known): joined} | gaps
    names = np.array(list(known))
    sizes = np.array(list(map(len, known.values())))
    quarters = (4 * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(int)
    ranges = (names[quarters == quarter].tolist() for quarter in np.unique(quarters))
    return {
        " to ".join(dict.fromkeys([inside[0], inside[-1]])): np.sort(
            np.concatenate([known[name] for name in inside])
        )
        for inside in ranges
    } | gaps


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
