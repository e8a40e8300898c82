"""A model's output as a weighted sum of parts, each of which has a closed form. Values are linear in the model, so the
whole's are the same sum of the parts'."""

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.run import Run
from .._tables.readers import as_table
from .._tables.table import Array, Table
from .outputs import Prediction, Slopes, names_for
from .pipeline import Preparation


class KernelMachine(NamedTuple):
    """See `KernelMachine` in the games crate."""

    centres: Array
    scales: Array
    is_squared: bool
    weights: Array


class Part(NamedTuple):
    """One model with a closed form, inside the explained one."""

    inner: _core.Forest | Slopes | KernelMachine
    #: From the user's columns to its features.
    steps: list[Any]
    #: Its outputs by the whole's.
    weights: Array

    @classmethod
    def whole(cls, inner: _core.Forest | Slopes | KernelMachine, steps: list[Any]) -> "Part":
        """A part whose outputs are the whole's."""
        if isinstance(inner, _core.Forest):
            return cls(inner, steps, np.eye(len(inner.base_scores)))
        return cls(
            inner,
            steps,
            np.eye(inner.slopes.shape[1] if isinstance(inner, Slopes) else inner.weights.shape[1]),
        )

    @property
    def width(self) -> int:
        """The number of its features."""
        if isinstance(self.inner, _core.Forest):
            return self.inner.n_features
        return len(self.inner.slopes if isinstance(self.inner, Slopes) else self.inner.scales)

    def features(self, table: Table, name: str = "X") -> Table:
        """The user's rows as the part reads them."""
        if not self.steps:
            return table
        steps = Preparation(self.steps)
        return as_table(steps.transform(steps.read(table, name)), name=name)._replace(names=None)

    def predict(self, table: Table) -> tuple[Array, float]:
        """Its outputs for a few rows, and how far the library's rounding may take its own from them."""
        features = self.features(table)
        if isinstance(self.inner, _core.Forest):
            return self.inner.predict(features, Run(1, progress=False)), self.inner.rounding()
        cells = features.to_array(list(range(features.width)), features.rows).astype(np.float64)
        if isinstance(self.inner, Slopes):
            weights, intercepts, _ = self.inner
        else:
            centres, scales, is_squared, weights = self.inner
            rows = cells.toarray() if hasattr(cells, "toarray") else cells
            cells = np.exp([-(np.abs(row - centres) ** (1 + is_squared)) @ scales for row in rows])
            intercepts = np.zeros(1)
        # With rows in single precision, scikit-learn works in that too.
        return cells @ weights + intercepts, 1e-5 * float(
            (abs(cells) @ np.abs(weights) + np.abs(intercepts)).max(initial=0)
        )


class Combination(NamedTuple):
    """The sum of the `parts`, plus `intercepts`."""

    parts: list[Part]
    #: One per output.
    intercepts: Array
    #: Whether there is one plain number per row.
    is_flat: bool
    #: The model's own way to the same output.
    prediction: Prediction

    @property
    def is_trees(self) -> bool:
        """Whether every part is a forest."""
        return all(isinstance(part.inner, _core.Forest) for part in self.parts)

    def output_names(self) -> list[str] | None:
        """None if it `is_flat`."""
        return None if self.is_flat else names_for(len(self.intercepts), self.prediction.names)

    def times(self, weights: Array) -> "Combination":
        """The same with other outputs. `weights` has a line for each of its own."""
        parts = [part._replace(weights=part.weights @ weights) for part in self.parts]
        return self._replace(parts=parts, intercepts=self.intercepts @ weights)

    def after(self, steps: list[Any]) -> "Combination":
        """The same, for rows that first go through `steps`."""
        parts = [part._replace(steps=steps + part.steps) for part in self.parts]
        return self._replace(parts=parts, prediction=self.prediction.after(steps))

    def predict(self, table: Table) -> tuple[Array, float]:
        """As for a part."""
        answers = [(*part.predict(table), part.weights) for part in self.parts]
        outputs = self.intercepts + sum(outputs @ weights for outputs, _, weights in answers)
        rounding = sum(
            rounding * np.abs(weights).sum(axis=0).max(initial=0) for _, rounding, weights in answers
        )
        return outputs, float(rounding)

    def summary(self) -> str:
        """How its values are computed, for a result's notes."""
        if len(self.parts) == 1 and isinstance(self.parts[0].inner, Slopes):
            return "by the linear closed form"
        if all(isinstance(part.inner, KernelMachine) for part in self.parts):
            return "by the closed form of a product kernel"
        return (
            "by the kernels for trees"
            if len(self.parts) == 1
            else f"as a weighted sum of {len(self.parts)} models' exact values"
        )
