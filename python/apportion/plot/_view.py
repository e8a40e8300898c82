"""One output of an explanation, as plain arrays for drawing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.players import positions
from .._base.run import count
from .._results.base import counted
from .._results.explanation import Explanation
from .._results.method import Method, are_classes, shown_output
from .._results.summary import Summary
from .._tables.table import Array, Column, Labels, decoded
from . import _labels as labels

Output = int | str | None
Order = Sequence[int | str] | None

_SINGULARS = {
    "class probabilities": "probability",
    "label probabilities": "probability",
    "class margins": "margin",
}


def pick_output(names: list[str] | None, method: Method, output: Output) -> int:
    """The position of the output to draw. A name is tried before a position only if it is text."""
    total = len(names or [None])
    if output is None:
        if total == 1 or (total == 2 and are_classes(method)):
            return total - 1
        raise ValueError(f"there are {total} outputs; choose one with output=, among {(names or [])[:8]}")
    if isinstance(output, str) and output in (names or []):
        return (names or []).index(output)
    if isinstance(output, int | np.integer) and -total <= output < total:
        return int(output) % total
    raise ValueError(f"output={output!r} is neither a position nor one of the names {(names or [])[:8]}")


def first_output(e: Explanation, output: Output) -> Output:
    """`output`, or by default the one that a reader of this one row looks for first."""
    return shown_output(e.method, e._predictions[0]) if output is None and len(e._predictions) else output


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
        method = explanation._shown_method()
        self.unit = unit(explanation.output_names, method, at)
        self.unit_of_all = unit(None, method, at)
        self.output = at
        self.output_name = (explanation.output_names or [""])[at]
        self._explanation = explanation

    def importance(self) -> Array:
        """The mean absolute value of each feature."""
        whole = self._whole if isinstance(self._whole, Summary) else self._explanation._as(Explanation)
        if isinstance(whole, Explanation) and whole._kept[2]:
            return np.reshape(whole[..., self.output].importance(), -1)
        return np.reshape(whole.importance(), (len(self.names), -1))[:, self.output]

    def column(self, feature: int, rows: Array, *, with_infinity: bool = False) -> Column | None:
        """The feature's data at `rows`; None for a group."""
        column = self._explanation._column(feature)
        if isinstance(column, Labels):
            return column._replace(codes=column.codes[rows])
        if column is None or with_infinity:
            return None if column is None else column[rows]
        return np.where(np.isfinite(column[rows]), column[rows], np.nan)

    def fact(self, feature: int, row: int) -> str:
        """A feature's name, with its cell in the row."""
        name = self.names[feature]
        column = self.column(feature, np.array([row]), with_infinity=True)
        if column is None:
            return name
        cell = decoded(column)[0]
        return f"{name} is missing" if cell is None or cell != cell else f"{name} = {labels.cell(cell)}"

    def positions(self, order: Order) -> Array | None:
        """Those of the features in `order`."""
        return None if order is None else np.array(positions(order, self.names, "order"), np.intp)

    def sample(self, most: int) -> tuple[Array, str]:
        """At most `most` rows in a scattered order, and a remark if some are left out."""
        total = len(self.values)
        rows = np.random.default_rng(0).choice(total, min(total, count(most, "max_rows")), replace=False)
        return rows, f"a random {len(rows):,} of {self.rows:,} rows" if len(rows) < self.rows else ""

    @property
    def rows(self) -> int:
        """How many rows the importance covers."""
        return self._whole.rows if isinstance(self._whole, Summary) else len(self.values)


def every_output(explanation: Any, output: Output) -> list[View]:
    """The output that is named, or the second of two classes, or else all."""
    names = getattr(explanation, "output_names", None) or ()
    if output is not None or len(names) < 2 or (len(names) == 2 and are_classes(explanation.method)):
        return [View(explanation, output)]
    return [View(explanation, at) for at in range(len(names))]


def strongest(scores: Array, most: int | None, order: Array | None = None) -> tuple[Array, Array]:
    """The positions to show, strongest first or in this `order`, and the rest. One line is never spent to sum one feature."""
    order = np.argsort(-np.abs(scores), kind="stable") if order is None else order
    if not len(order):
        raise ValueError("order must name at least one feature")
    shown = order if most is None or len(order) <= count(most, "max_features") + 1 else order[:most]
    return shown, np.setdiff1d(np.arange(len(scores)), shown)


def hidden(rest: Array) -> str:
    """The remark on the features that have no line."""
    return f"{counted(feature=len(rest))} not shown" if rest.size else ""
