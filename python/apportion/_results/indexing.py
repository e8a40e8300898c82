"""Picking rows, features and outputs by position, name, slice, list or mask."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .._tables.table import Array
from .base import SHOWN


def dropped(array: Any, kept: tuple[bool, ...]) -> Array:
    """Without the axes that are not `kept`, each of which has one entry."""
    shown: Array = array if all(kept) else array[_first_entries(kept)]
    return shown


@cache
def _first_entries(kept: tuple[bool, ...]) -> tuple[slice | int, ...]:
    return tuple(slice(None) if keep else 0 for keep in kept)


def is_single(choice: Any) -> bool:
    """Whether it picks one entry, and so drops its axis."""
    return not isinstance(choice, slice) and np.ndim(choice) == 0


def picked_items(items: Sequence[Any], picked: slice | Array) -> list[Any]:
    """The items at some positions."""
    return list(items[picked]) if isinstance(picked, slice) else [items[at] for at in picked]


def per_axis(key: Any, axes: int) -> list[Any]:
    """A choice for each axis."""
    choices = list(key) if isinstance(key, tuple) else [key]
    gap = next((at for at, choice in enumerate(choices) if choice is Ellipsis), len(choices))
    before = choices[:gap]
    after = choices[gap + 1 :]
    if len(before) + len(after) > axes:
        raise IndexError(f"too many indices: this explanation has {axes} axes")
    return before + [slice(None)] * (axes - len(before) - len(after)) + after


def positions(choice: Any, size: int, names: Sequence[str] | None, axis: str) -> slice | Array:
    """The positions that `choice` picks along one axis."""
    if isinstance(choice, slice):
        return choice
    wanted = np.atleast_1d(choice)
    if wanted.dtype.kind == "O" and not any(isinstance(item, str) for item in wanted.flat):
        wanted = np.array(wanted.tolist())
    if wanted.dtype.kind in "UO":
        listed = [] if names is None else list(names)
        index = {name: at for at, name in enumerate(listed)}
        for name in wanted.tolist():
            if name not in index:
                hint = f"there are {listed[:SHOWN]}" if listed else f"for a feature, write e[:, {name!r}]"
                raise KeyError(f"no {axis} is named {name!r}; {hint}")
        return np.array([index[name] for name in wanted.tolist()], dtype=np.intp)
    if wanted.ndim != 1 or (wanted.dtype.kind not in "iub" and wanted.size):
        raise IndexError(f"select {axis}s by position, name, slice, list or mask, got {choice!r}")
    if wanted.dtype.kind == "b":
        if len(wanted) != size:
            raise IndexError(f"a mask of {len(wanted)} entries cannot select among {size} {axis}s")
        return np.flatnonzero(wanted)
    if wanted.size and not -size <= wanted.min() <= wanted.max() < size:
        raise IndexError(f"{axis} {choice} is out of range: there are {size}")
    return np.asarray(wanted, dtype=np.intp)
