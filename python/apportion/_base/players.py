"""Turning the user's names for columns and groups into positions."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _core

Groups: TypeAlias = Mapping[str, Iterable[str | int]]

_SHOWN = 8


class Players(NamedTuple):
    """Who gets credit: each player's name, and each column's player."""

    names: list[str]
    of_column: list[int]

    def sources(self) -> list[int | None]:
        """Each player's column; None if it has several."""
        found: dict[int, int | None] = {}
        for column, player in enumerate(self.of_column):
            found[player] = None if player in found else column
        return [found.get(player) for player in range(len(self.names))]


def default_names(names: list[str] | None, width: int) -> list[str]:
    """`names`, or x0, x1 and so on."""
    return names or [f"x{column}" for column in range(width)]


def grouped(names: list[str], groups: Groups) -> Players:
    """`groups` play as one each, and the other columns alone."""
    if not isinstance(groups, Mapping):
        raise TypeError(
            f'groups must map names to columns, as in {{"place": ["lat", "lon"]}}, got {groups!r}'
        )
    members = [
        (str(title), positions(columns, names, f"the group {title!r}")) for title, columns in groups.items()
    ]
    return Players(*_core.group_columns(names, members))


def positions(wanted: Any, names: Sequence[str], owner: str) -> list[int]:
    """The positions of features given by name, position or mask. `owner` is who asks, for messages."""
    items = [wanted] if isinstance(wanted, str | numbers.Integral) else list(wanted)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise ValueError(
                f"{owner} is a mask of {len(items)} entries, but there are {len(names)} features"
            )
        return [at for at, chosen in enumerate(items) if chosen]
    index = {name: at for at, name in enumerate(names)}
    return [_position(item, index, len(names), owner) for item in items]


def _position(item: Any, index: dict[str, int], count: int, owner: str) -> int:
    if isinstance(item, numbers.Integral):
        if not 0 <= int(item) < count:
            raise ValueError(f"{owner} names column {item}, which is out of range: there are {count}")
        return int(item)
    if not isinstance(item, str):
        raise TypeError(f"{owner} must list names or positions, got {item!r}")
    # LightGBM saves a space in a name as an underscore.
    found = index.get(item, index.get(item.replace(" ", "_")))
    if found is None:
        known = ", ".join(map(repr, list(index)[:_SHOWN])) + " and more" * (count > _SHOWN)
        raise ValueError(f"{owner} names the unknown column {item!r}; use a position, or one of {known}")
    return found
