"""Exact values of a `Combination`: each part's by its own closed form, and then their weighted sum."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.players import Players, default_names
from .._base.run import Run
from .._models.outputs import Slopes
from .._models.parts import Combination, KernelMachine, Part
from .._models.pipeline import Preparation
from .._results.method import Method
from .._tables.table import Array, Table
from .tree import Options


class Question(NamedTuple):
    """What is computed, for every part alike."""

    players: Players
    value: tuple[str, list[float]]
    weights: Array | None
    #: These two are only for trees.
    removal: str = "interventional"
    bins: int = 10


class Numbers(NamedTuple):
    """Each has the outputs as its last axis."""

    pairs: Array
    values: Array
    base_values: Array
    predictions: Array


class PartExplainer:
    """One part, against a background that is in its own features."""

    def __init__(self, part: Part, background: Table | None, question: Question, run: Run) -> None:
        names, owners = question.players
        players = (
            names,
            Preparation(part.steps).carry(question.players, part.width) if part.steps else owners,
        )
        inner = part.inner
        self._core: _core.TreeExplainer | _core.LinearExplainer | _core.KernelExplainer
        if isinstance(inner, _core.Forest):
            options = Options(
                removal=question.removal,
                value=question.value,
                players=players,
                output="raw",
                dtype="float64",
                bins=question.bins,
            )
            self._core = _core.TreeExplainer(inner, background, question.weights, options, run)
            return
        assert background is not None
        if isinstance(inner, Slopes):
            self._core = _core.LinearExplainer(
                inner.slopes, inner.intercepts, background, question.weights, players, question.value
            )
        else:
            self._core = _core.KernelExplainer(
                inner, background, question.weights, players, question.value, run
            )

    @property
    def expected_value(self) -> list[float]:
        return self._core.expected_value

    def explain(self, features: Table, pairs: bool, run: Run) -> tuple[Numbers, dict[str, Any]]:
        """The numbers, and the fields of their method. A kernel machine gives no pairs."""
        core = self._core
        names = default_names(None, features.width)
        if isinstance(core, _core.LinearExplainer):
            matrices, raw = core.explain(features, names, pairs, run)
        elif isinstance(core, _core.KernelExplainer):
            raw = core.explain(features, names, run)
            matrices = _no_pairs(raw["values"])
        elif pairs:
            matrices, raw = core.interactions((features, None), run)
        else:
            values, base_values, predictions = core.attribute((features, None), run)
            return Numbers(_no_pairs(values), values, base_values, predictions), core.method
        return Numbers(matrices, raw["values"], raw["base_values"], raw["predictions"]), raw["method"]


class ClosedForm:
    """Only trees can do without a background."""

    def __init__(
        self, combination: Combination, background: Table | None, question: Question, run: Run
    ) -> None:
        self._combination = combination
        self._explainers = [
            PartExplainer(part, background and part.features(background, "background"), question, stage)
            for part, stage in zip(combination.parts, run.stages(len(combination.parts)), strict=True)
        ]

    @property
    def has_pairs(self) -> bool:
        """Whether it gives interactions too."""
        return not any(isinstance(part.inner, KernelMachine) for part in self._combination.parts)

    @property
    def expected_value(self) -> list[float]:
        """Each output's mean."""
        parts = zip(self._explainers, self._combination.parts, strict=True)
        means = sum(explainer.expected_value @ part.weights for explainer, part in parts)
        return [float(mean) for mean in self._combination.intercepts + means]

    def explain(
        self, table: Table, names: Sequence[str], pairs: bool, run: Run
    ) -> tuple[Array, "_core.RawExplanation"]:
        """The pairs' values, and the explanation. `names` are the players'."""
        combination = self._combination
        whole = None
        methods = []
        for explainer, part, stage in zip(
            self._explainers, combination.parts, run.stages(len(combination.parts)), strict=True
        ):
            numbers, method = explainer.explain(part.features(table), pairs, stage)
            methods.append(method)
            if not np.array_equal(part.weights, np.eye(len(part.weights))):
                numbers = Numbers(*(_times(array, part.weights) for array in numbers))
            whole = (
                numbers
                if whole is None
                else Numbers(*(np.add(a, b, out=a) for a, b in zip(whole, numbers, strict=True)))
            )
        assert whole is not None
        notes = dict.fromkeys(
            [combination.summary(), *(note for method in methods for note in method["notes"])]
        )
        facts = {fact: all(method[fact] for method in methods) for fact in ("exact", "additive")}
        return whole.pairs, {
            "values": whole.values,
            "stderr": None,
            "base_values": whole.base_values + combination.intercepts,
            "predictions": whole.predictions + combination.intercepts,
            "feature_names": list(names),
            "output_names": combination.output_names(),
            "method": Method(**methods[0])
            ._with(**facts, unit=combination.prediction.unit, notes=list(notes))
            ._fields(),
        }


def _no_pairs(values: Array) -> Array:
    return np.empty((len(values), 0, 0, values.shape[2]))


def _times(array: Array, weights: Array) -> Array:
    # One product of two matrices is far quicker than one for each row.
    return (array.reshape(-1, len(weights)) @ weights).reshape(*array.shape[:-1], weights.shape[1])
