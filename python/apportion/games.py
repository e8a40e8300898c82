"""Values of any cooperative game."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from . import _core
from ._base.run import Progress, Run, count
from ._base.semivalues import Value, spelled
from ._tables.table import Array

__all__ = ["Estimate", "estimate"]

#: For PolySHAP: an order, ``{"terms": count}``, or a list of sets of players.
Frontier: TypeAlias = int | dict[str, int] | Iterable[Iterable[int]] | None


@dataclass(frozen=True, eq=False)
class Estimate:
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

    values: Array
    stderr: Array
    base_value: Any
    interactions: Array | None
    evaluations: int
    estimator: str
    converged: bool

    @property
    def exact(self) -> bool:
        """Whether every coalition was evaluated."""
        return self.estimator == "exact"


def estimate(
    game: Callable[[Array], Any],
    players: int,
    *,
    budget: int | None = 1000,
    estimator: str = "auto",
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
        (values, stderr, ends), pairs, *rest = _core.estimate(worths, count(players, "players"), options, run)
    if pairs is not None:
        pairs[range(players), range(players)] = values - pairs.sum(axis=1)
    last = 0 if worths.is_flat else slice(None)
    return Estimate(
        values[:, last], stderr[:, last], ends[0, last], None if pairs is None else pairs[..., last], *rest
    )


def estimate_options(
    estimator: str, value: Value, budget: int | None, tolerance: float | None, frontier: Frontier
) -> dict[str, Any]:
    """The options as the engine takes them."""
    is_listed = not (frontier is None or isinstance(frontier, int | dict))
    listed: Any = frontier
    return {
        "estimator": estimator,
        "value": spelled(value),
        "budget": None if budget is None else count(budget, "budget"),
        "tolerance": tolerance,
        "order": count(frontier, "frontier") if isinstance(frontier, int) else None,
        "terms": count(frontier["terms"], "terms", least=0) if isinstance(frontier, dict) else None,
        "sets": [list(members) for members in listed] if is_listed else None,
        "pairs": False,
    }


class Matrices:
    """Makes a function answer with a matrix of doubles, a line per line of its input."""

    def __init__(self, function: Callable[[Any], Any], name: str) -> None:
        self.function, self.name, self.is_flat = function, name, True

    def __call__(self, lines: Any) -> Array:
        answer = self.function(lines)
        try:
            found = np.asarray(
                answer.detach().cpu() if hasattr(answer, "detach") else answer, dtype=np.float64
            )
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"the {self.name} must return numbers, such as probabilities, not labels"
            ) from error
        if found.ndim not in (1, 2) or len(found) != len(lines):
            raise ValueError(
                f"the {self.name} gave shape {found.shape} for {len(lines)} inputs; it must give one number, "
                "or one line of numbers, for each"
            )
        self.is_flat = found.ndim == 1
        return found[:, np.newaxis] if self.is_flat else found
