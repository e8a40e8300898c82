"""What a report shows besides an explanation, as the engine takes it."""

from collections.abc import Mapping
from typing import Any

from .._tables.cohorts import cohort_column
from .._tables.table import Column, plain
from .rows import Keys, order_doubt


def review(
    index: Any, target: Any, classes: Any, cohorts: Any, pairs: Any
) -> tuple[Column | None, list[Any] | None, Keys, list[tuple[str, str, float]] | None]:
    """See `Explanation.report`. `index` is that of the explained rows."""
    if isinstance(target, str) or isinstance(cohorts, str):
        raise TypeError(
            'target and cohorts take a cell per row, not a name; pass the column, as in table["outcome"]'
        )
    if isinstance(classes, str):
        raise TypeError('classes takes a label for each class, as in ["good", "bad"]')
    if pairs is not None and not (
        isinstance(pairs, list) and all(hasattr(pair, "strength") for pair in pairs)
    ):
        raise TypeError(f"pairs must be what strongest_pairs gives, got {type(pairs).__name__}")
    columns = _by_name(cohorts)
    for name, cells in [("target", target), *columns.items()]:
        if doubt := order_doubt(cells, index, str(name)):
            raise ValueError(doubt)
    return (
        None if target is None else cohort_column(target, "target"),
        None if classes is None else plain(classes),
        [(str(name), cohort_column(cells)) for name, cells in columns.items()],
        # A pair's strength is the size of one of its two cells.
        None if pairs is None else [(first, second, 2 * strength) for first, second, strength in pairs],
    )


def _by_name(cohorts: Any) -> Mapping[Any, Any]:
    if cohorts is None or isinstance(cohorts, Mapping):
        return cohorts or {}
    if hasattr(cohorts, "columns"):
        return {name: cohorts[name] for name in getattr(cohorts, "column_names", cohorts.columns)}
    return {getattr(cohorts, "name", None) or "cohort": cohorts}
