"""Texts in colour."""

import sys
from typing import Any

import numpy as np

from ... import plot
from ..._results.words import TextExplanation
from ...plot._texts import Html
from .._explanation import Explanation
from .._native import as_explanation, to_native

#: Of more outputs, only a text's highest are shown.
_MOST_OUTPUTS = 10


def text(
    shap_values: Any,
    num_starting_labels: int = 0,
    grouping_threshold: float = 0.01,
    separator: str = "",
    xmin: float | None = None,
    xmax: float | None = None,
    cmax: float | None = None,
    display: bool = True,
) -> Html | None:
    """Each text with its tokens in colour, once for each output. A notebook shows it; otherwise the HTML is returned."""
    e = as_explanation(shap_values)
    page = Html(
        "".join(
            plot.text(_as_text(part, separator))
            for row in (e if "row" in e._roles else [e])
            for part in _outputs(row)
        )
    )
    notebook = sys.modules.get("IPython.display")
    if not (display and notebook):
        return page
    notebook.display(notebook.HTML(page))
    return None


def _outputs(row: Explanation) -> list[Explanation]:
    if "output" not in row._roles:
        return [row]
    totals = row.values.sum(axis=0) + (0 if row.base_values is None else row.base_values)
    return [row[:, output] for output in np.sort(np.argsort(-totals)[:_MOST_OUTPUTS])]


def _as_text(row: Explanation, separator: str) -> TextExplanation:
    tokens = [str(token) for token in (row.feature_names if row.data is None else row.data)]
    bare = row._copy()
    bare.data = None
    e = to_native(bare)._as(TextExplanation)
    e.text = separator.join(tokens)
    starts = np.cumsum([0, *(len(token) + len(separator) for token in tokens[:-1])])
    e.spans = np.c_[starts, starts + [len(token.rstrip()) for token in tokens]]
    return e
