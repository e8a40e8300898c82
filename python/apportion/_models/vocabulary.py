"""What a scikit-learn model's encoders and imputers have seen in each column."""

import sys
from typing import Any

import numpy as np

from .._tables.conforming import Trained
from .._tables.table import plain


def vocabulary(step: Any, columns: list[int], is_direct: bool = True) -> dict[int, Trained]:
    """By position. `columns` are those that reach `step`; `is_direct` if no step has changed their cells."""
    if hasattr(step, "categories_") and len(step.categories_) == len(columns):
        encoded = zip(columns, step.categories_, strict=True)
        return {column: _of_categories(labels, is_direct) for column, labels in encoded if len(labels)}
    marker = getattr(step, "missing_values", np.nan)
    if marker is None or _is_pandas_gap(marker):
        return dict.fromkeys(columns, Trained(gaps=(marker,)))
    if hasattr(step, "best_estimator_"):
        return vocabulary(step.best_estimator_, columns, is_direct)
    if type(step).__name__ == "FrozenEstimator":
        return vocabulary(step.estimator, columns, is_direct)
    seen: list[dict[int, Trained]] = []
    for title, part, _ in getattr(step, "transformers_", ()):
        seen.append(
            vocabulary(part, [columns[at] for at in step._transformer_to_input_indices[title]], is_direct)
        )
    seen += [vocabulary(part, columns, is_direct) for _, part in getattr(step, "transformer_list", ())]
    for part in step if isinstance(step, list) else [part for _, part in getattr(step, "steps", ())]:
        if getattr(part, "n_features_in_", len(columns)) != len(columns):
            break
        seen.append(vocabulary(part, columns, is_direct))
        if any(hasattr(part, name) for name in ("transformers_", "transformer_list", "categories_")):
            # Later steps see other columns.
            break
        is_direct = is_direct and (isinstance(part, str | None) or type(part).__name__ == "SimpleImputer")
    merged: dict[int, Trained] = {}
    for part in seen:
        merged |= {column: merged.get(column, Trained()).joined(trained) for column, trained in part.items()}
    return merged


def _is_pandas_gap(cell: Any) -> bool:
    return "pandas" in sys.modules and cell is sys.modules["pandas"].NA


def _of_categories(categories: Any, is_direct: bool) -> Trained:
    cells = plain(categories)
    is_gap = [cell is None or _is_pandas_gap(cell) or cell != cell for cell in cells]
    labels = tuple(cell for cell, gap in zip(cells, is_gap, strict=True) if not gap)
    gaps = tuple(cell for cell, gap in zip(cells, is_gap, strict=True) if gap)
    return Trained(labels, gaps, getattr(categories, "dtype", None) if is_direct else None)
