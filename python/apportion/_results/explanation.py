from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.run import count
from .._tables.frames import free_name, to_frame
from .._tables.readers import as_column
from .._tables.table import Array, Column, Labels, Table, decoded
from .method import Method
from .top import Top

if TYPE_CHECKING:
    from .._core import RawExplanation
else:
    # Only the stub declares it, and tools that read annotations need the name.
    RawExplanation = dict

_AXES = ("row", "feature", "output")
_SHOWN = 8


class Explanation:
    """Each feature's credit for each prediction.

    Index it like its values: ``e[0]``, ``e[:100]``, ``e[:, "age"]``, ``e[..., "setosa"]``. A single position
    or name drops its axis. Lists on several axes select independently, as ``np.ix_`` does.

    Attributes
    ----------
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What the values are.
    """

    # Defaults for pickles that lack them.
    _stderr: Array | None = None
    #: The columns that identify the rows of a loaded explanation.
    _keys: Table | None = None

    def __init__(self, raw: RawExplanation, table: Table, sources: Sequence[int | None]) -> None:
        self.feature_names = raw["feature_names"]
        self.output_names = raw["output_names"]
        self.method = Method(**raw["method"])
        # All three axes are always stored; `_kept` says which of them the user sees.
        self._values = raw["values"]
        self._stderr = raw["stderr"]
        self._base_values = raw["base_values"]
        self._predictions = raw["predictions"]
        self._kept = (True, True, self.output_names is not None)
        self._table = table
        self._sources = sources

    @property
    def values(self) -> Array:
        """Shape (rows, features), or (rows, features, outputs) if the model's raw output is 2-D."""
        return _drop(self._values, self._kept)

    @property
    def base_values(self) -> Array:
        """The output when no feature is known: shape (rows,) or (rows, outputs)."""
        return _drop(self._base_values, self._kept[::2])

    @property
    def predictions(self) -> Array:
        """The output that is explained, shaped like `base_values`."""
        return _drop(self._predictions, self._kept[::2])

    @property
    def data(self) -> Any:
        """The explained rows, one column per feature; NaN for a group. It may share memory with the input."""
        return _drop(self._table.to_array(list(self._sources), len(self._values)), self._kept[:2])

    @property
    def exact(self) -> bool:
        """Whether the values are exact, up to rounding."""
        return self.method.exact

    @property
    def stderr(self) -> Array | None:
        """Standard errors, like `values`; None when nothing was sampled."""
        return None if self._stderr is None else _drop(self._stderr, self._kept)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return tuple(self.values.shape)

    def importance(self) -> Array:
        """The mean absolute value over the rows: shape (features,) or (features, outputs)."""
        total = np.zeros(self._values.shape[1:])
        for start in range(0, len(self._values), 4096):
            total += np.abs(self._values[start : start + 4096]).sum(axis=0, dtype=np.float64)
        return _drop(total / max(len(self._values), 1), self._kept[1:])

    def top(self, features: int) -> Top:
        """Each row's strongest features: its reason codes."""
        found = _core.strongest(self._record(), count(features, "features"))
        parts = (*found, self._base_values, self._predictions)
        positions, values, rest, base_values, predictions = (
            own if self._kept[2] else own[..., 0] for own in parts
        )
        return Top(
            self.feature_names,
            self.output_names,
            positions,
            values,
            rest,
            base_values,
            predictions,
            self.keys,
            self._table.row_names,
            self._table.library,
        )

    @property
    def keys(self) -> dict[str, Array]:
        """The columns that identify the rows of a file."""
        table = self._keys or Table([])
        return {name: decoded(table.column(at)) for at, name in enumerate(table.names or ())}

    def to_frame(self, *, library: str | None = None) -> Any:
        """The values as a data frame with a column per feature.

        With several outputs, each row takes one line per output, marked by ``row`` and ``output`` columns.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, optional
            By default that of the explained table.
        """
        rows, _, outputs = self._values.shape
        columns = {name: self._values[:, at].reshape(-1) for at, name in enumerate(self.feature_names)}
        if len(columns) < len(self.feature_names):
            raise ValueError("a frame cannot hold two features of one name; rename them, or use .values")
        row_names, library = self._table.row_names, library or self._table.library
        if self._kept[2]:
            marks = {"row": np.arange(rows).repeat(outputs), "output": np.tile(self.output_names or [], rows)}
            columns = {free_name(name, columns): mark for name, mark in marks.items()} | columns
            row_names = None if row_names is None else row_names.repeat(outputs)
        return to_frame(columns, library, row_names)

    def to_shap(self) -> Any:
        """The same values as a `shap.Explanation`, for shap's plots."""
        data = self.data
        return require("shap", "to_shap").Explanation(
            values=self.values,
            base_values=self.base_values,
            data=data.toarray() if hasattr(data, "toarray") else data,
            feature_names=list(self.feature_names) if self._kept[1] else self.feature_names[0],
            output_names=self.output_names if self._kept[2] else None,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.parquet`` or ``.json`` file that `load` restores, or a ``.csv`` file of the values alone."""
        _core.save(self._record(), path)

    def report(self, path: str | os.PathLike[str], *, title: str = "Explanation") -> None:
        """Write an interactive report, as one HTML file that works offline."""
        _core.write_report(self._record(), path, title)

    def _column(self, feature: int) -> Column | None:
        source = self._sources[feature]
        return None if source is None else self._table.column(source)

    def _record(
        self, *, any_index: bool = False
    ) -> tuple[RawExplanation, list[Any], list[tuple[str, Any]], list[bool]]:
        raw: RawExplanation = {
            "values": self._values,
            "stderr": self._stderr,
            "base_values": self._base_values,
            "predictions": self._predictions,
            "feature_names": self.feature_names,
            "output_names": self.output_names,
            "method": vars(self.method) | {"text": str(self.method)},
        }
        data = [self._column(feature) for feature in range(len(self.feature_names))]
        if self._keys:
            keys = [(name, self._keys.column(at)) for at, name in enumerate(self._keys.names or [])]
        else:
            index = self._table.row_names
            keys = [] if index is None or (_only_counts(index) and not any_index) else _index_keys(index)
        return raw, data, keys, [not kept for kept in self._kept]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Self]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        visible = [axis for axis, kept in enumerate(self._kept) if kept]
        part = copy.copy(self)
        for axis, choice in zip(visible, _per_axis(key, len(visible)), strict=True):
            part._narrow(axis, choice)
        return part

    def _narrow(self, axis: int, choice: Any) -> None:
        names = (None, self.feature_names, self.output_names)[axis]
        picked = _positions(choice, self._values.shape[axis], names, _AXES[axis])
        if not isinstance(choice, slice) and np.ndim(choice) == 0:
            self._kept = (
                self._kept[0] and axis != 0,
                self._kept[1] and axis != 1,
                self._kept[2] and axis != 2,
            )
        self._values = self._values[(slice(None),) * axis + (picked,)]
        if self._stderr is not None:
            self._stderr = self._stderr[(slice(None),) * axis + (picked,)]
        if axis != 1:
            totals = (slice(None),) * (axis // 2) + (picked,)
            self._base_values, self._predictions = self._base_values[totals], self._predictions[totals]
        if axis == 0:
            self._table, self._keys = self._table.take(picked), self._keys and self._keys.take(picked)
        elif axis == 1:
            self.feature_names, self._sources = (
                _pick(self.feature_names, picked),
                _pick(self._sources, picked),
            )
        else:
            self.output_names = _pick(self.output_names or [], picked)

    def _digest(self) -> tuple[str, str, Array]:
        """A heading, what the scores are, and a score per feature."""
        rows, features, outputs = self._values.shape
        sizes = [
            f"{size} {axis}{'s' * (size != 1)}" for size, axis in zip(self._values.shape, _AXES, strict=True)
        ]
        heading = f"Explanation of {', '.join(sizes[: 2 + self._kept[2]])}"
        if rows == outputs == 1:
            return (
                heading,
                f"from {self._base_values[0, 0]:.4g} to {self._predictions[0, 0]:.4g}",
                self._values[0, :, 0],
            )
        return (
            heading,
            "mean |value|",
            np.reshape(self.importance(), (features, outputs)).sum(axis=1) / max(outputs, 1),
        )

    def __repr__(self) -> str:
        heading, meaning, scores = self._digest()
        lines = [heading, f"  {self.method}"]
        if self._values.size:
            strongest = np.argsort(-np.abs(scores), kind="stable")[:_SHOWN]
            width, sign = (
                max(len(self.feature_names[at]) for at in strongest),
                "+" * meaning.startswith("from"),
            )
            lines.append(f"  {meaning}:")
            lines += [f"    {self.feature_names[at]:<{width}}  {scores[at]:{sign}.4g}" for at in strongest]
            lines += [f"    and {len(scores) - _SHOWN} more"] * (len(scores) > _SHOWN)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        heading, meaning, scores = self._digest()
        entries = list(zip(self.feature_names, scores.tolist(), strict=True))
        return _core.html_bars(f"{heading}: {self.method}; {meaning}", entries, _SHOWN)


def load(path: str | os.PathLike[str]) -> Explanation:
    """Read an explanation that `Explanation.save` or the command wrote as Parquet or JSON."""
    return restored(*_core.load(path))


def restored(
    raw: RawExplanation, data: list[Any], keys: list[tuple[str, Any]], dropped: list[bool]
) -> Explanation:
    """An explanation from the engine's record of it."""
    columns = [restored_column(column) for column in data if column is not None]
    places = iter(range(len(columns)))
    key_columns = [restored_column(column) for _, column in keys]
    table = Table(columns, row_names=decoded(key_columns[0]) if keys else None)
    explanation = Explanation(raw, table, [None if column is None else next(places) for column in data])
    explanation._keys = Table(key_columns, [name for name, _ in keys]) if keys else None
    explanation._kept = (not dropped[0], not dropped[1], raw["output_names"] is not None and not dropped[2])
    return explanation


def restored_column(column: Any) -> Column:
    return Labels(*column) if isinstance(column, tuple) else np.asarray(column)


def _only_counts(index: Any) -> bool:
    return bool(index.names == [None] and index.dtype.kind == "i" and (index == np.arange(len(index))).all())


def _index_keys(index: Any) -> list[tuple[str, Column]]:
    """The levels of a pandas index."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    plain = [level.astype(str) if level.dtype.kind in "mM" else level for level in levels]
    return [
        ("index" if level.name is None else str(level.name), as_column(level, "the index")) for level in plain
    ]


def _drop(array: Any, kept: tuple[bool, ...]) -> Array:
    shown: Array = array if all(kept) else array[tuple(slice(None) if keep else 0 for keep in kept)]
    return shown


def _pick(items: Sequence[Any], picked: slice | Array) -> list[Any]:
    return list(items[picked]) if isinstance(picked, slice) else [items[at] for at in picked]


def _per_axis(key: Any, axes: int) -> list[Any]:
    choices = list(key) if isinstance(key, tuple) else [key]
    gap = next((at for at, choice in enumerate(choices) if choice is Ellipsis), len(choices))
    before, after = choices[:gap], choices[gap + 1 :]
    if len(before) + len(after) > axes:
        raise IndexError(f"too many indices: this explanation has {axes} axes")
    return before + [slice(None)] * (axes - len(before) - len(after)) + after


def _positions(choice: Any, size: int, names: list[str] | None, axis: str) -> slice | Array:
    if isinstance(choice, slice):
        return choice
    wanted = np.atleast_1d(choice)
    if wanted.dtype.kind in "UO":
        index = {name: at for at, name in enumerate(names or [])}
        for name in wanted.tolist():
            if name not in index:
                hint = f"there are {names[:_SHOWN]}" if names else f"for a feature, write e[:, {name!r}]"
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
