"""The options that games and models share."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

from .._base.options import check_keywords
from .._base.run import count
from .._base.semivalues import ModelValue, is_owen, spelled
from .._tables.table import Array

#: For PolySHAP: an order, ``{"terms": count}``, or a list of sets of players.
Frontier: TypeAlias = int | dict[str, int] | Iterable[Iterable[int]] | None


class Game(NamedTuple):
    """A game, as the engine calls it."""

    #: Takes flags, as coalitions by players, and gives a matrix of doubles with a line for each coalition.
    worths: Callable[[Array], Array]
    players: int
    #: The most coalitions in one call.
    batch: int | None = None


def estimate_options(
    estimator: str,
    value: ModelValue,
    budget: int | None,
    tolerance: float | None,
    frontier: Frontier,
    unions: list[int],
) -> dict[str, Any]:
    """The options as the engine takes them. `unions` are the groups of the columns, which only Owen values heed."""
    check_keywords(frontier if isinstance(frontier, dict) else (), ["terms"], "frontier")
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
        "unions": unions if is_owen(value) else None,
    }
