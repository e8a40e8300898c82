"""One output of an explanation, as plain arrays for drawing."""

from typing import Any

import numpy as np

from .._base.run import count
from .._results.explanation import Explanation
from .._results.method import Method
from .._results.summary import Summary
from .._tables.table import Array, Column, Labels

Output = int | str | None

_SINGULARS = {
    "class probabilities": "probability",
    "label probabilities": "probability",
    "class margins": "margin",
}


def pick_output(names: list[str] | None, method: Method, output: Output) -> int:
    """The position of the output to draw. A name is tried before a position only if it is text."""
    total = len(names or [None])
    if output is None:
        # Two labels of a multi-label classifier are not the two sides of one answer.
        are_classes = method.unit != "label probabilities" and (
            "class" in method.unit or "probab" in method.unit
        )
        if total == 1 or (total == 2 and are_classes):
            return total - 1
        raise ValueError(f"there are {total} outputs; choose one with output=, among {(names or [])[:8]}")
    if isinstance(output, str) and output in (names or []):
        return (names or []).index(output)
    if isinstance(output, int | np.integer) and -total <= output < total:
        return int(output) % total
    raise ValueError(f"output={output!r} is neither a position nor one of the names {(names or [])[:8]}")


def unit(names: list[str] | None, method: Method, output: int) -> str:
    """What is explained, such as "log-odds" or "probability of setosa"."""
    singular = _SINGULARS.get(method.unit, method.unit)
    return f"{singular} of {names[output]}" if names else singular


class View:
    """`values` and `stderr` are rows by features; `base` and `predictions` have one entry per row."""

    def __init__(self, explanation: Any, output: Output) -> None:
        #: Importance, and the number of rows, may be of more rows than the values are.
        self._whole = explanation
        explanation = explanation.sample if isinstance(explanation, Summary) else explanation
        if not isinstance(explanation, Explanation):
            raise TypeError(f"expected an Explanation, as ap.explain gives, got {type(explanation).__name__}")
        if not explanation._values.size:
            raise ValueError("this explanation has no rows or no features to draw")
        at = pick_output(explanation.output_names, explanation.method, output)
        self.values: Array = explanation._values[:, :, at]
        self.stderr = None if explanation._stderr is None else explanation._stderr[:, :, at]
        self.base, self.predictions = explanation._base_values[:, at], explanation._predictions[:, at]
        self.names, self.additive = explanation.feature_names, explanation.method.additive
        self.unit = unit(explanation.output_names, explanation.method, at)
        self._explanation, self._output = explanation, at

    def importance(self) -> Array:
        """The mean absolute value of each feature."""
        return np.reshape(self._whole.importance(), (len(self.names), -1))[:, self._output]

    def column(self, feature: int, rows: Array) -> Column | None:
        """The feature's data at `rows`; None for a group."""
        column = self._explanation._column(feature)
        if isinstance(column, Labels):
            return column._replace(codes=column.codes[rows])
        return None if column is None else np.where(np.isfinite(column[rows]), column[rows], np.nan)

    def sample(self, most: int) -> tuple[Array, str]:
        """At most `most` rows in a scattered order, and a remark if some are left out."""
        total = len(self.values)
        rows = np.random.default_rng(0).choice(total, min(total, count(most, "max_rows")), replace=False)
        return rows, f"a random {len(rows):,} of {self.rows:,} rows" if len(rows) < self.rows else ""

    @property
    def rows(self) -> int:
        """How many rows the importance covers."""
        return self._whole.rows if isinstance(self._whole, Summary) else len(self.values)


def strongest(scores: Array, most: int | None) -> tuple[Array, Array]:
    """The positions to show, strongest first, and the rest. One line is never spent to sum one feature."""
    order = np.argsort(-np.abs(scores), kind="stable")
    shown = len(order) if most is None or len(order) <= count(most, "max_features") + 1 else most
    return order[:shown], order[shown:]
