"""What each axis of an explanation's values stands for, and along which of them its other attributes lie.

Any attribute may be assigned, so both are told from the shapes.
"""

from typing import Any, TypeAlias

import numpy as np

from .._tables.table import Array, objects

#: One of `_ALL`. A "partner" is the second feature of a pair, and "inner" axes are the further ones of an image or a sequence.
Role: TypeAlias = str

_ALL: tuple[Role, ...] = ("row", "feature", "partner", "inner", "output")
#: The axes that each attribute may have.
ROLES_OF: dict[str, tuple[Role, ...]] = {
    "values": _ALL,
    "base_values": ("row", "output"),
    "data": ("row", "feature", "inner"),
    "display_data": ("row", "feature", "inner"),
    "instance_names": ("row",),
    "feature_names": ("row", "feature"),
    "output_names": ("row", "output"),
    "output_indexes": ("row", "output"),
    "lower_bounds": _ALL,
    "upper_bounds": _ALL,
    "error_std": _ALL,
    "main_effects": _ALL,
    "_omitted": ("row", "output"),
}


def is_ragged(items: Any) -> bool:
    """Whether it holds rows of different lengths, as texts have."""
    return (
        isinstance(items, np.ndarray)
        and items.dtype == object
        and items.ndim == 1
        and bool(len(items))
        and np.ndim(items[0]) > 0
    )


def as_cells(items: Any) -> Any:
    """A frame, a tensor or a list as an array. Rows of different lengths become an array of arrays."""
    if (
        items is None
        or hasattr(items, "tocsr")
        or isinstance(items, np.ndarray | np.generic | float | int | str)
    ):
        return items
    if hasattr(items, "detach"):
        return items.detach().cpu().numpy()
    if hasattr(items, "to_numpy") or not isinstance(items, list | tuple):
        return items.to_numpy() if hasattr(items, "to_numpy") else np.asarray(items)
    rows = [as_cells(item) for item in items] if items and not np.isscalar(items[0]) else items
    if len({np.shape(row) for row in rows}) > 1:
        return objects(list(rows))
    cells = np.asarray(rows)
    is_mixed = cells.dtype.kind == "U" and not all(
        isinstance(cell, str) for cell in np.asarray(items, object).flat
    )
    return np.asarray(items, object) if is_mixed else cells


def shape_of(items: Any) -> tuple[Any, ...]:
    """With None for an axis whose length differs between rows."""
    if items is None or isinstance(items, str):
        return ()
    cells = as_cells(items)
    if not is_ragged(cells):
        return tuple(getattr(cells, "shape", ()))
    return (
        len(cells),
        *(sizes[0] if len(set(sizes)) == 1 else None for sizes in zip(*map(np.shape, cells), strict=True)),
    )


def inferred_roles(e: Any) -> tuple[Role, ...]:
    """For an explanation that was put together by hand."""
    shape, data, base, features, outputs = map(
        shape_of, (e.values, e.data, e.base_values, e.feature_names, e.output_names)
    )
    if len(shape) < 2:
        is_column = isinstance(e.feature_names, str) or (not features and base == shape != (1,))
        return ("row" if is_column else "feature",)[: len(shape)]
    is_one_row = data == shape[:1] or (not data and features == shape[:1] != shape[1:2])
    if is_one_row and not isinstance(e.feature_names, str) and len(shape) == 2:
        return "feature", "partner" if shape[0] == shape[1] and shape[1:] not in (base, outputs) else "output"
    if isinstance(e.feature_names, str) and len(shape) == 2 and shape[1] > 1:
        return "row", "output"
    cell_axes = len(data) if len(data) > 2 and data == shape[: len(data)] else 2
    roles: list[Role] = ["row", "feature"]
    roles += ["inner"] * (len(shape) - 3 if not data and len(shape) > 4 else cell_axes - 2)
    rest = shape[len(roles) :]
    has_outputs = bool(outputs) or len(base) == 2 or (base == rest != shape[:1])
    if len(rest) > 1 or (
        rest == shape[1:2] and cell_axes == 2 and not has_outputs and _is_symmetric(e.values)
    ):
        roles += ["partner" if rest[0] == shape[1] else "inner"] * max(1, len(rest) - 1)
    return (*roles, "output")[: len(shape)]


def _is_symmetric(values: Any) -> bool:
    first = np.asarray(values[0])
    return first.shape == first.T.shape and bool(np.allclose(first, first.T, atol=1e-4 * np.abs(first).max()))


def axes_of(name: str, items: Any, roles: tuple[Role, ...], shape: tuple[Any, ...]) -> list[int]:
    """The axes of the values along which an attribute lies. One that is the same for every row may lack that axis."""
    sizes = shape_of(items)
    axes = [axis for axis, role in enumerate(roles) if role in ROLES_OF[name]]
    if name == "feature_names" and "feature" not in roles:
        axes = [axis for axis, role in enumerate(roles) if role == "partner"]
    if name == "output_names" and "output" not in roles:
        axes = []
    for candidate in (axes, axes[1:], axes[:-1]):
        if sizes == tuple(shape[axis] for axis in candidate):
            return candidate
    return []


def taken(items: Any, axis: int, picked: int | slice | Array) -> Any:
    """Some entries along one axis. Names stay lists, and a sparse matrix stays sparse while it has two axes."""
    if isinstance(items, list | tuple) and axis == 0:
        return items[picked] if isinstance(picked, int | slice) else [items[at] for at in picked]
    if isinstance(items, list | tuple):
        return [taken(row, axis - 1, picked) for row in items]
    cells = as_cells(items)
    if hasattr(cells, "tocsr"):
        part = cells.tocsr()[(slice(None),) * axis + ([picked] if isinstance(picked, int) else picked,)]
        return part.toarray().ravel() if isinstance(picked, int) else part
    return cells[(slice(None),) * axis + (picked,)]
