"""Values of any cooperative game."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from . import _core
from ._base.options import Estimator
from ._base.players import Groups, default_names, grouped
from ._base.run import Progress, Run, count
from ._base.semivalues import ModelValue, is_owen
from ._explainers.estimators import Frontier, Game, estimate_options
from ._models.called import Matrices
from ._results.base import SHOWN, Result, counted
from ._results.rows import Keys
from ._tables.table import Array

__all__ = ["Estimate", "estimate"]


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """The players' values in a game, as `estimate` returns them.

    If the game gives several worths per coalition, every array has a last axis for them.

    Attributes
    ----------
    values : array of shape (players,)
        Each player's value, in the unit of the game's worths.
    stderr : array of shape (players,)
        The values' standard errors; 1.96 of them make a 95% interval. They are zero when `exact`.
    base_value : float
        The worth of the coalition without any player.
    interactions : array of shape (players, players) or None
        If they were asked for: half of each pair's joint effect in each of its two cells, and the rest of
        each value on the diagonal.
    evaluations : int
        How many coalitions were evaluated.
    estimator : str
        The estimator that ran.
    converged : bool
        Whether the tolerance, if any, was reached.

    Examples
    --------
    >>> import apportion as ap
    >>> result = ap.games.estimate(lambda known: known.all(axis=1), 2)
    >>> result.values.tolist(), result.exact
    ([0.5, 0.5], True)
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
    value: ModelValue = "shapley",
    groups: Groups | None = None,
    tolerance: float | None = None,
    frontier: Frontier = None,
    interactions: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Estimate:
    """Share out what a set of players achieves together, given a function that scores any subset of them.

    A subset of the players is called a coalition, and its score is its worth. If `budget` covers every
    coalition, the values are exact; otherwise they are estimated from a sample.

    Parameters
    ----------
    game : function
        It gets a bool array of shape (coalitions, players), true where a player takes part, and returns a
        worth for each coalition, or a row of several.
    players : int
        How many players there are.
    budget : int or None, default=1000
        The most coalitions to evaluate.
    estimator : str, default="auto"
        How to estimate, such as "adaptive", "leverageshap" or "permutation". "auto" chooses by the budget and
        the kind of value. docs/any-model.md compares them all.
    value : {"shapley", "banzhaf", "owen"}, Banzhaf, Beta or Probabilistic, default="shapley"
        How a player's effects are averaged over the coalitions that it may join. Only Shapley and Owen
        values add up to the worth of all players less that of none.
    groups : mapping, optional
        For "owen": ``{"name": [players]}``. A group's players join one after another, and each gets a value.
    tolerance : float, optional
        Stop sampling once every standard error is at most this.
    frontier : int, dict or list of sets, optional
        For "polyshap", the interactions to fit: all up to an order, ``{"terms": count}``, or those of the
        listed sets of players.
    interactions : bool, default=False
        Whether to give the effects of pairs too.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Estimate
        Its `values` and `stderr` have shape (players,) or (players, worths), in the unit of the worths.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.games.estimate(lambda known: known[:, :2].all(axis=1), 3).values.round(9).tolist()
    [0.5, 0.5, 0.0]
    """
    worths = Matrices(game, "game")
    players = count(players, "players")
    if groups is not None and not is_owen(value):
        raise ValueError(
            'groups go with value="owen"; for one value per group, make each group a player of the game'
        )
    unions = grouped(default_names(None, players), groups or {}).of_column if is_owen(value) else []
    options = estimate_options(estimator, value, budget, tolerance, frontier, unions) | {
        "pairs": interactions
    }
    with Run(threads, progress, seed) as run:
        parts = _core.estimate(Game(worths, players), options, run)
    return Estimate._from_parts(parts, {"flat": worths.is_flat})
