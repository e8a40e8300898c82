"""Rows that are no flat lines of cells. The engine sees them flattened; models and users see their shape."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._base.optional import is_instance
from .._base.players import Players
from .table import Array

Axis: TypeAlias = int | Sequence[int] | None


class Shapes(NamedTuple):
    """The shape of one row of each input. Flattened, a row is the inputs' cells one after another."""

    sizes: list[tuple[int, ...]]
    #: If the inputs came as a dict, its keys.
    keys: list[str] | None = None
    #: Whether they came as a list.
    is_list: bool = False

    @classmethod
    def restored(cls, facts: Any, cells: int) -> Self:
        """From a file's header, for rows of so many `cells`."""
        try:
            sizes = [tuple(int(size) for size in shape) for shape in facts["sizes"]]
            keys = facts["keys"] and [str(key) for key, _ in zip(facts["keys"], sizes, strict=True)]
            if sizes and min(itertools.chain([0], *sizes)) == 0 and sum(map(math.prod, sizes)) == cells:
                return cls(sizes, keys, bool(facts["is_list"]))
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise ValueError("the file is damaged: the shape of its rows does not fit its values")

    @property
    def are_several(self) -> bool:
        """Whether the inputs came in a list or a dict, even if it held only one."""
        return self.is_list or self.keys is not None

    def split(self, flat: Any, axis: int) -> Any:
        """`flat`, whose `axis` runs over the cells, in the form of the inputs."""
        ends = np.cumsum([math.prod(shape) for shape in self.sizes])
        parts = [
            part.reshape((*part.shape[:axis], *shape, *part.shape[axis + 1 :]))
            for part, shape in zip(np.split(flat, ends[:-1], int(axis)), self.sizes, strict=True)
        ]
        return dict(zip(self.keys, parts, strict=True)) if self.keys else parts if self.is_list else parts[0]

    def cell_names(self) -> list[str]:
        """Such as ``x[3, 1]``. Several inputs are called by their keys, or x0, x1 and so on."""
        stems = self.keys or [f"x{at if self.is_list else ''}" for at in range(len(self.sizes))]
        return [
            name
            for stem, shape in zip(stems, self.sizes, strict=True)
            for name in _indexed(stem, [range(size) for size in shape])
        ]


def _indexed(stem: str, places: Sequence[Sequence[int | str]]) -> list[str]:
    texts = [list(map(str, along)) for along in places]
    return [f"{stem}[{', '.join(cell)}]" for cell in itertools.product(*texts)] if places else [stem]


def as_array(rows: Any) -> Any:
    """A tensor as it is, and anything else as an array."""
    return rows if is_instance(rows, "torch", "Tensor") else np.asarray(rows)


def row_shape(rows: Any) -> tuple[int, ...] | None:
    """The shape of one of the `rows`, if it has several axes."""
    shape = getattr(rows, "shape", None)
    if shape is None and isinstance(rows, list | tuple) and rows and not isinstance(rows[0], Mapping):
        # In a table that is a list of rows, a cell may be a list itself, so only whole blocks of numbers count.
        try:
            block = np.asarray(rows)
        except (TypeError, ValueError):
            return None
        shape = block.shape if block.dtype.kind in "biuf" else None
    return tuple(shape[1:]) if shape is not None and len(shape) > 2 else None


def flattened(rows: Any, shape: tuple[int, ...], name: str) -> Any:
    """Rows of this `shape` as a table. One row may come without the axis of rows."""
    cells = as_array(rows)
    if tuple(cells.shape) != shape and tuple(cells.shape[1:]) != shape:
        raise ValueError(
            f"each row of {name} must have shape {shape}, as the background's do, but it has {tuple(cells.shape)}"
        )
    return cells.reshape(-1, math.prod(shape))


def players_along(shape: tuple[int, ...], axis: Axis) -> tuple[Players, tuple[int, ...]]:
    """A player for each position along `axis`, or by default for each cell; and the shape that the players make.

    Axes are counted as in a table of such rows, whose axis 0 is that of the rows.
    """
    given: Any = (
        range(1, len(shape) + 1) if axis is None else [axis] if isinstance(axis, numbers.Integral) else axis
    )
    allowed = [*range(1, len(shape) + 1), *range(-len(shape), 0)]
    if not isinstance(given, Sequence) or not given or any(each not in allowed for each in given):
        raise ValueError(
            f"axis must be one or several of the axes 1 to {len(shape)} of rows of shape {('rows', *shape)}, got {axis!r}"
        )
    kept = {allowed.index(each) % len(shape) for each in given}
    sizes = [size if at in kept else 1 for at, size in enumerate(shape)]
    names = _indexed("x", [range(size) if at in kept else ":" for at, size in enumerate(shape)])
    of_cell: Array = np.broadcast_to(np.arange(len(names)).reshape(sizes), shape)
    return Players(names, of_cell.ravel().tolist()), tuple(shape[at] for at in sorted(kept))


class Reshaping:
    """Makes a function of rows of some `shape` take them flattened."""

    def __init__(self, function: Any, shape: tuple[int, ...]) -> None:
        self.function = function
        self.shape = shape

    def __call__(self, table: Any) -> Any:
        return self.function(table.reshape(len(table), *self.shape))
