"""The exits that every result has. The engine lays each kind out as one table, for frames, files and pages alike."""

import json
import os
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, Self, SupportsIndex, TypeVar, overload

import numpy as np

from .. import _core
from .._base.options import Library
from .._tables.frames import free_name, to_frame
from .._tables.table import Array
from .method import Method
from .rows import Keys, RowLabels, natural_cells, restored_column

#: How many items a `repr` lists.
SHOWN = 8
#: How many rows a notebook shows.
_NOTEBOOK_ROWS = 10
#: A state without a version is of version 1.
_STATE_VERSION = 2

Item = TypeVar("Item")


class Result:
    """What Apportion's calls return. Every result gives a frame, saves, loads with `load`, pickles, and shows in a notebook.

    Examples
    --------
    >>> import apportion as ap
    >>> isinstance(ap.games.estimate(lambda known: known.all(axis=1), 2), ap.Result)
    True
    """

    #: What a file's header calls it.
    _kind: ClassVar[str]

    def _parts(self, keys: Keys) -> Any:
        """The result as the engine takes it, with `keys` to identify its rows."""
        raise NotImplementedError

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        """The way back from `_parts` and `_frame_facts`."""
        raise NotImplementedError

    def _row_labels(self) -> RowLabels:
        return RowLabels()

    def _frame_facts(self) -> dict[str, Any]:
        """What a file must hold that only Python has use for."""
        return self._row_labels().facts()

    def _head(self) -> tuple[Self, int | None]:
        """As much as a notebook shows, and the number of all rows if that is fewer."""
        return self, None

    def _columns(self) -> dict[str, Array]:
        """The table without its keys."""
        columns = _core.result_columns(self._kind, self._parts([]))
        return {name: natural_cells(restored_column(column)) for name, column in columns}

    def to_frame(self, *, library: Library | None = None) -> Any:
        """The result as a data frame, with the columns that its CSV file has. A pandas frame keeps the explained rows' index.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, optional
            By default that of the explained table, or else the first that is installed.

        Returns
        -------
        data frame
            With several outputs, each row takes one line per output.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.games.estimate(lambda known: known.all(axis=1), 2).to_frame(library="pandas")
           player  value  stderr
        0       0    0.5     0.0
        1       1    0.5     0.0
        """
        return self._framed(self._columns(), library)

    def _framed(self, columns: dict[str, Array], library: str | None) -> Any:
        labels = self._row_labels()
        lines = len(next(iter(columns.values()), ()))

        def repeated(cells: Any) -> Any:
            return cells if len(cells) == lines else cells.repeat(lines // len(cells))

        keys = {free_name(name, columns): repeated(cells) for name, cells in labels.key_cells().items()}
        index = None if labels.row_names is None else repeated(labels.row_names)
        return to_frame(keys | columns, library or labels.library, index)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, which appears whole or not at all.

        Parameters
        ----------
        path : path
            Its extension gives the format. `load` restores ``.parquet`` and ``.json``. A ``.csv`` file holds the table
            alone, and an ``.html`` file is a page.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import apportion as ap
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "values.parquet"
        >>> ap.games.estimate(lambda known: known.all(axis=1), 2).save(path)
        >>> ap.load(path).values.tolist()
        [0.5, 0.5]
        """
        _core.save_result(
            self._kind, self._parts(self._row_labels().as_keys()), path, json.dumps(self._frame_facts())
        )

    def _caption(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        head, all_rows = self._head()
        return _core.result_html(
            self._kind, head._parts(head._row_labels().as_keys()), self._caption(), all_rows
        )

    def __getstate__(self) -> Any:
        return vars(self) | {"_version": _STATE_VERSION}

    def __setstate__(self, state: Any) -> None:
        """What an older state lacks, the class's defaults fill."""
        state = dict(state)
        if (version := state.pop("_version", 1)) > _STATE_VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}; upgrade apportion to load it"
            )
        vars(self).update(state)


def axes(
    feature_names: Iterable[str], output_names: Iterable[str] | None, method: Method | None, keys: Keys
) -> dict[str, Any]:
    """What the engine calls the axes of a result with a row per explained row."""
    return {
        "feature_names": list(feature_names),
        "output_names": None if output_names is None else list(output_names),
        "method": None if method is None else method._fields(),
        "keys": keys,
    }


def method_of(fields: dict[str, Any] | None) -> Method | None:
    """A method as the engine gives it."""
    return None if fields is None else Method(**fields)


def with_outputs(array: Any, output_names: list[str] | None, dtype: Any = np.float64) -> Array:
    """The array with a last axis of outputs, which the engine always has."""
    numbers: Array = np.asarray(array, dtype)
    return numbers if output_names is not None else numbers[..., np.newaxis]


def without_outputs(array: Array, output_names: list[str] | None) -> Array:
    """The way back from `with_outputs`."""
    return array if output_names is not None else array[..., 0]


def counted(**sizes: int | None) -> str:
    """Such as "3 rows, 1 feature"."""
    return ", ".join(
        f"{size:,} {noun}{'s' * (size != 1)}" for noun, size in sizes.items() if size is not None
    )


def head_rows(rows: int) -> slice:
    """The rows that a notebook shows."""
    return slice(min(rows, _NOTEBOOK_ROWS))


class ResultList(list[Item], Result, Generic[Item]):
    """A plain list of small results, which also has a result's exits."""

    #: The items in the order of the rows that `_rows` identifies. The list itself may be sorted or changed.
    _order: tuple[Item, ...] = ()
    _rows = RowLabels()
    _feature_names: tuple[str, ...] = ()
    #: Which values they come from, if any.
    method: Method | None = None

    @classmethod
    def _of(
        cls,
        items: Iterable[Item],
        rows: RowLabels,
        method: Method | None = None,
        feature_names: Iterable[str] = (),
    ) -> Self:
        result = cls(items)
        result._order = tuple(result)
        result._rows = rows
        result._feature_names = tuple(feature_names)
        result.method = method
        return result

    def _row_labels(self) -> RowLabels:
        if len(self) == len(self._order) and all(
            item is first for item, first in zip(self, self._order, strict=True)
        ):
            return self._rows
        positions = {id(item): row for row, item in enumerate(self._order)}
        if not all(id(item) in positions for item in self):
            return RowLabels(library=self._rows.library)
        return self._rows.take(np.array([positions[id(item)] for item in self], np.intp))

    def _axes(self, keys: Keys) -> dict[str, Any]:
        return axes(self._feature_names, None, self.method, keys)

    def _head(self) -> tuple[Self, int]:
        return self[head_rows(len(self))], len(self)

    def _caption(self) -> str:
        return f"{len(self):,} {self._kind}" + (f", from {self.method}" if self.method else "")

    @overload
    def __getitem__(self, position: SupportsIndex) -> Item: ...
    @overload
    def __getitem__(self, position: slice) -> Self: ...
    def __getitem__(self, position: Any) -> Any:
        items = super().__getitem__(position)
        if not isinstance(position, slice):
            return items
        part = type(self)(items)
        vars(part).update(vars(self))
        return part

    def __repr__(self) -> str:
        rest = f", and {len(self) - SHOWN:,} more" * (len(self) > SHOWN)
        return f"[{', '.join(map(repr, self[:SHOWN]))}{rest}]"
