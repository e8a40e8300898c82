"""Values of any cooperative game."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from . import _core
from ._base.options import Estimator
from ._base.run import Progress, Run, count
from ._base.semivalues import Value
from ._explainers.estimators import Frontier, estimate_options
from ._models.called import Matrices
from ._results.base import SHOWN, Result, counted
from ._results.rows import Keys
from ._tables.table import Array

__all__ = ["Estimate", "estimate"]


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """A game's values. If it gives several worths per coalition, every array has a last axis for them.

    Attributes
    ----------
    values, stderr : array of (players,)
        1.96 standard errors make a 95% interval. They are zero when `exact`.
    base_value : float
        The worth of no player.
    interactions : array of (players, players) or None
        Half of each pair's index, with the rest of each value on the diagonal.
    evaluations : int
        How many coalitions were evaluated.
    estimator : str
        The estimator that ran.
    converged : bool
        Whether the tolerance, if any, was reached.
    """

    _kind = "estimate"

    values: Array
    stderr: Array
    base_value: Any
    interactions: Array | None
    evaluations: int
    estimator: str
    converged: bool
    #: The worth of all players.
    _whole: Any = field(default=np.nan, kw_only=True)

    @property
    def exact(self) -> bool:
        """Whether every coalition was evaluated."""
        return self.estimator == "exact"

    def _frame_facts(self) -> dict[str, Any]:
        return {"flat": np.ndim(self.values) == 1}

    def _parts(self, keys: Keys) -> Any:
        players = len(self.values)
        values = np.asarray(self.values, np.float64).reshape(players, -1)
        pairs = (
            None
            if self.interactions is None
            else np.array(self.interactions, np.float64).reshape(players, players, -1)
        )
        if pairs is not None:
            pairs[range(players), range(players)] = 0
        ends = [np.broadcast_to(end, values.shape[1]) for end in (self.base_value, self._whole)]
        arrays = {
            "values": values,
            "stderr": np.asarray(self.stderr, np.float64).reshape(values.shape),
            "pairs": pairs,
        }
        return arrays | {
            "ends": np.array(ends, np.float64),
            "evaluations": self.evaluations,
            "estimator": self.estimator,
            "converged": self.converged,
        }

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        values = parts["values"]
        pairs = parts["pairs"]
        if pairs is not None:
            pairs[range(len(values)), range(len(values))] = values - pairs.sum(axis=1)
        last = 0 if frame_facts.get("flat", values.shape[1] == 1) else slice(None)
        arrays = (
            values[:, last],
            parts["stderr"][:, last],
            parts["ends"][0, last],
            None if pairs is None else pairs[..., last],
        )
        return cls(
            *arrays,
            parts["evaluations"],
            parts["estimator"],
            parts["converged"],
            _whole=parts["ends"][1, last],
        )

    def _caption(self) -> str:
        how = "exact" if self.exact else f"by {self.estimator}"
        doubt = "" if self.converged else "; the tolerance was not reached"
        return f"Estimate for {counted(player=len(self.values))}: {how}, from {counted(evaluation=self.evaluations)}{doubt}"

    def __repr__(self) -> str:
        if np.ndim(self.values) != 1:
            return self._caption()
        shown = ", ".join(f"{value:.4g}" for value in self.values[:SHOWN])
        return f"{self._caption()}\n  values: {shown}{', ...' * (len(self.values) > SHOWN)}"


def estimate(
    game: Callable[[Array], Any],
    players: int,
    *,
    budget: int | None = 1000,
    estimator: Estimator = "auto",
    value: Value = "shapley",
    tolerance: float | None = None,
    frontier: Frontier = None,
    interactions: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Estimate:
    """The values of `game`, which maps a bool array of (coalitions, players) to a worth per coalition.

    At most `budget` coalitions are evaluated; with `tolerance`, sampling stops once every standard error is that
    small. docs/any-model.md lists the estimators.

    Examples
    --------
    >>> estimate(lambda known: known[:, :2].all(axis=1), 3).values.round(9).tolist()
    [0.5, 0.5, 0.0]
    """
    worths = Matrices(game, "game")
    options = estimate_options(estimator, value, budget, tolerance, frontier) | {"pairs": interactions}
    with Run(threads, progress, seed) as run:
        parts = _core.estimate(worths, count(players, "players"), options, run)
    return Estimate._from_parts(parts, {"flat": worths.is_flat})
