from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.options import Library
from .._base.players import default_names
from .._base.run import count
from .._tables.frames import free_name, to_frame
from .._tables.readers import as_narwhals, as_table
from .._tables.table import Array, Column, Table, take_cells
from . import given, indexing
from .base import SHOWN, Result
from .indexing import dropped
from .method import Method, given_method
from .review import review
from .rows import Keys, RowLabels, index_of, key_table, order_doubt, restored_column
from .top import Top

if TYPE_CHECKING:
    from .._core import RawExplanation
else:
    # Only the stub declares it, and tools that read annotations need the name.
    RawExplanation = dict

_AXES = ("row", "feature", "output")

Kind = TypeVar("Kind", bound="Explanation")


class Explanation(Result):
    """Each feature's credit for each prediction.

    Index it like its values: ``e[0]``, ``e[:100]``, ``e[:, "age"]``, ``e[..., "setosa"]``. A single position
    or name drops its axis. Lists on several axes select independently, as ``np.ix_`` does.

    The explainers return one. Make one yourself to plot, report or save values from anywhere else.

    Parameters
    ----------
    values : array of (features,), (rows, features) or (rows, features, outputs)
        The credit. A data frame also gives the features' names and the rows' index.
    base_values : number or array
        The output when no feature is known: one in all, one per row, one per output, or one for each of both.
    data : table, optional
        The explained rows, a column per feature.
    feature_names, output_names : sequence of str, optional
        By default those of `values` or `data`, or else numbered.
    stderr : array like `values`, optional
        The values' standard errors.
    predictions : array like `base_values`, optional
        The explained output, if the values do not add up to it.
    unit : str
        What the output is, such as "log-odds". Plots write it on their axes.
    display_data : table, optional
        See `display_data`.

    Attributes
    ----------
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What the values are, and their unit.

    Examples
    --------
    >>> e = Explanation([[2.0, -0.5]], 10, data=[[41, 3]], feature_names=["age", "visits"], unit="price")
    >>> e[0]
    Explanation of 1 row, 2 features
      given values of the price
      from 10 to 11.5:
        age     +2
        visits  -0.5
    """

    _kind = "explanation"

    feature_names: list[str]
    output_names: list[str] | None
    method: Method
    # All three axes are always stored; `_kept` says which of them the user sees.
    _values: Array
    _base_values: Array
    _predictions: Array
    _kept: tuple[bool, ...]
    _table: Table
    #: Each feature's column in `_table`; None for a group.
    _sources: Sequence[int | None]
    # Older pickles lack the rest.
    _stderr: Array | None = None
    #: The columns that identify the rows of a file.
    _keys: Table | None = None
    #: For each feature: what to show, if not its data.
    _display: list[Column | None] | None = None
    #: The two classes that a single output tells apart, if the model has them. A saved file does not.
    _sides: Sequence[Any] | None = None
    #: Whether a decision function is known to be log-odds. A saved file does not say.
    _is_log_odds: bool = False

    def __init__(
        self,
        values: Any,
        base_values: Any,
        data: Any = None,
        feature_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        *,
        stderr: Any = None,
        predictions: Any = None,
        unit: str = "model's output",
        display_data: Any = None,
    ) -> None:
        numbers = given.numbers(values, "values")
        if not 1 <= numbers.ndim <= 3 or 0 in numbers.shape[2:]:
            raise ValueError(
                f"values must have shape (features,), (rows, features) or (rows, features, outputs), got {numbers.shape}"
            )
        if output_names is not None and numbers.ndim < 3:
            raise ValueError(
                f"output_names go with values of shape (rows, features, outputs), got {numbers.shape}"
            )
        self._kept = (numbers.ndim > 1, True, numbers.ndim == 3)
        self._values = numbers if numbers.ndim == 3 else np.atleast_2d(numbers)[..., np.newaxis]
        rows, features, outputs = self._values.shape
        if stderr is not None:
            errors = given.numbers(stderr, "stderr").astype(np.float64)
            if errors.shape != numbers.shape:
                raise ValueError(f"stderr must have the values' shape, {numbers.shape}, got {errors.shape}")
            self._stderr = errors.reshape(self._values.shape)
        self._base_values = given.per_row_and_output(
            base_values, "base_values", (rows, outputs), has_outputs=self._kept[2]
        )
        sums = self._predictions = self._base_values + self._values.sum(axis=1, dtype=np.float64)
        if predictions is not None:
            self._predictions = given.per_row_and_output(
                predictions, "predictions", (rows, outputs), has_outputs=self._kept[2]
            )
        self.method = given_method(unit, additive=bool(np.allclose(sums, self._predictions, equal_nan=True)))
        is_labelled = not isinstance(values, np.ndarray | list) and (
            hasattr(values, "iloc") or as_narwhals(values) is not None
        )
        labelled = as_table(values, name="values") if is_labelled else Table([])
        table = Table([]) if data is None else given.cells(data, rows, features, "data")
        names = labelled.names or (table.names if table.width == features else None)
        self.feature_names = (
            default_names(names, features)
            if feature_names is None
            else given.names(feature_names, features, "feature_names")
        )
        outputs_named = range(outputs) if output_names is None else output_names
        self.output_names = given.names(outputs_named, outputs, "output_names") if self._kept[2] else None
        self._sources = (
            [None] * features if data is None else given.sources(table, self.feature_names, "data")
        )
        self._table = (
            table._replace(library=labelled.library, row_names=labelled.row_names)
            if labelled.library
            else table
        )
        self.display_data = display_data

    @classmethod
    def _of(cls, raw: RawExplanation, table: Table, sources: Sequence[int | None]) -> Self:
        """What the engine has computed for `table`."""
        numbers = (raw["values"], raw["base_values"], raw["predictions"])
        e = cls._from_numbers(
            numbers, (raw["feature_names"], raw["output_names"], Method(**raw["method"])), table, sources
        )
        e._stderr = raw["stderr"]
        return e

    @classmethod
    def _from_numbers(
        cls,
        numbers: tuple[Array, Array, Array],
        names: tuple[list[str], list[str] | None, Method],
        table: Table,
        sources: Sequence[int | None],
    ) -> Self:
        """From the values, base values and predictions, and from the features' and outputs' names and the method."""
        feature_names, output_names, method = names
        e = cls.__new__(cls)
        e._values, e._base_values, e._predictions = numbers
        e.feature_names = list(feature_names)
        e.output_names = output_names and list(output_names)
        e.method = method
        e._kept = (True, True, output_names is not None)
        e._table = table.bare()
        e._sources = sources
        return e

    @property
    def values(self) -> Array:
        """Shape (rows, features), or (rows, features, outputs) if the model's raw output is 2-D."""
        return dropped(self._values, self._kept)

    @property
    def base_values(self) -> Array:
        """The output when no feature is known: shape (rows,) or (rows, outputs)."""
        return dropped(self._base_values, self._kept[::2])

    @property
    def predictions(self) -> Array:
        """The output that is explained, shaped like `base_values`."""
        return dropped(self._predictions, self._kept[::2])

    @property
    def gap(self) -> Array:
        """What the base value and the values leave of the prediction, shaped like `base_values`. It is zero, up to rounding,
        if ``method.additive``."""
        sums = self._base_values + self._values.sum(axis=1, dtype=np.float64)
        return dropped(self._predictions - sums, self._kept[::2])

    @property
    def data(self) -> Any:
        """The explained rows, one column per feature; NaN for a group. It may share memory with the input."""
        return dropped(self._table.to_array(list(self._sources), len(self._values)), self._kept[:2])

    @property
    def display_data(self) -> Any:
        """The cells that plots and reports show in place of `data`, such as ages before scaling; None if there are none.

        Assign a table of the same rows. Columns are found by name, or else by position, and a feature that it lacks shows
        its data.
        """
        if self._display is None:
            return None
        table, sources = table_of([self._column(feature) for feature in range(len(self.feature_names))])
        return dropped(table.to_array(list(sources), len(self._values)), self._kept[:2])

    @display_data.setter
    def display_data(self, cells: Any) -> None:
        if cells is None:
            self._display = None
            return
        table = given.cells(cells, len(self._values), len(self.feature_names), "display_data")
        if doubt := order_doubt(cells, self._table.row_names, "display_data"):
            warnings.warn(doubt, stacklevel=2)
        positions = given.sources(
            table, self.feature_names, "display_data", (self._table.width, self._sources)
        )
        self._display = given.columns(table, positions)

    @property
    def exact(self) -> bool:
        """Whether the values are exact, up to rounding."""
        return self.method.exact

    @property
    def stderr(self) -> Array | None:
        """Standard errors, like `values`; None when nothing was sampled."""
        return None if self._stderr is None else dropped(self._stderr, self._kept)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return tuple(self.values.shape)

    def importance(self) -> Array:
        """Average each feature's absolute values over the rows.

        Returns
        -------
        array of shape (features,) or (features, outputs)
            The means, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10).importance().tolist()
        [1.5, 1.0]
        """
        total = np.zeros(self._values.shape[1:])
        for start in range(0, len(self._values), 4096):
            total += np.abs(self._values[start : start + 4096]).sum(axis=0, dtype=np.float64)
        return dropped(total / max(len(self._values), 1), self._kept[1:])

    def top(self, features: int) -> Top:
        """Keep each row's strongest features, which serve as its reason codes.

        Parameters
        ----------
        features : int
            How many to keep for each row. Those with the largest absolute values are kept.

        Returns
        -------
        Top
            Its `names` and `values` have shape (rows, features[, outputs]), strongest first.

        Examples
        --------
        >>> import apportion as ap
        >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
        >>> e.top(1).names.tolist()
        [['age'], ['visits']]
        """
        strongest = _core.strongest(self._without_data()._record([]), count(features, "features"))
        parts = (*strongest, self._base_values, self._predictions)
        positions, values, rest, base_values, predictions = (
            part if self._kept[2] else part[..., 0] for part in parts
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
            method=self.method,
        )

    @property
    def keys(self) -> dict[str, Array]:
        """The columns that identify the rows of a file."""
        return self._row_labels().key_cells()

    def to_frame(self, *, library: Library | None = None) -> Any:
        """Put the values in a data frame with a column per feature.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, optional
            The kind of frame; by default that of the explained table, or else the first that is installed.

        Returns
        -------
        data frame
            A line per row. With several outputs, each row takes one line per output, marked by ``row`` and
            ``output`` columns.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.Explanation([[2.0, -0.5]], 10, feature_names=["age", "visits"]).to_frame(library="pandas")
           age  visits
        0  2.0    -0.5
        """
        rows, _, outputs = self._values.shape
        columns = {name: self._values[:, at].reshape(-1) for at, name in enumerate(self.feature_names)}
        if len(columns) < len(self.feature_names):
            raise ValueError("a frame cannot hold two features of one name; rename them, or use .values")
        if self._kept[2]:
            marks = {"row": np.arange(rows).repeat(outputs), "output": np.tile(self.output_names or [], rows)}
            columns = {free_name(name, columns): mark for name, mark in marks.items()} | columns
        return self._framed(columns, library)

    def _framed(self, columns: dict[str, Array], library: str | None) -> Any:
        """Its columns are the values alone, without the keys."""
        labels = self._row_labels()
        outputs = self._values.shape[2]
        index = labels.row_names
        return to_frame(
            columns,
            library or labels.library,
            index if index is None or outputs == 1 else index.repeat(outputs),
        )

    def to_shap(self) -> Any:
        """Convert the explanation for shap's plots. It needs shap.

        Returns
        -------
        shap.Explanation
            The same values, base values, data and names, in the same shapes.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.Explanation([[2.0, -0.5]], 10).to_shap().values.tolist()
        [[2.0, -0.5]]
        """
        data = self.data
        return require("shap", "to_shap").Explanation(
            values=self.values,
            base_values=self.base_values,
            data=data.toarray() if hasattr(data, "toarray") else data,
            display_data=self.display_data,
            feature_names=list(self.feature_names) if self._kept[1] else self.feature_names[0],
            output_names=self.output_names if self._kept[2] else None,
        )

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Explanation",
        target: Any = None,
        classes: Sequence[Any] | None = None,
        cohorts: Any = None,
        pairs: Any = None,
    ) -> None:
        """Write an interactive report, as one HTML file that works offline.

        Parameters
        ----------
        path : path
            The file to write.
        title : str, default="Explanation"
            The page's heading.
        target : array of shape (rows,), optional
            Each row's true outcome, in the order of the rows. The page then says how good the model is, and lists the rows
            that it misses most.
        classes : sequence, optional
            The target's labels in the order of the model's classes, as in ``["good", "bad"]`` for a model that was trained on
            ``status == "bad"``. It is needed only if the model names its classes otherwise than the target does.
        cohorts : array of shape (rows,), data frame or dict of arrays, optional
            Labels that divide the rows into groups, which the page compares. It offers the features for that too.
        pairs : Pairs, optional
            What `TreeExplainer.strongest_pairs` gives. Without it, the page judges pairs from the values alone.

        Examples
        --------
        >>> import apportion as ap
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "report.html"
        >>> ap.Explanation([[2.0, -0.5]], 10).report(path, title="Prices")
        >>> "Prices" in path.read_text(encoding="utf-8")
        True
        """
        labels = self._row_labels()
        if classes is None and self._sides and list(self._sides) != [0, 1]:
            classes = self._sides
        shown = copy.copy(self)
        shown.method = self._shown_method()
        _core.write_report(
            shown._parts(labels.as_keys()),
            path,
            title,
            review(labels.row_names, target, classes, cohorts, pairs),
        )

    def _shown_method(self) -> Method:
        """With the unit that tells people the most."""
        return self.method._with(unit="log-odds") if self._is_log_odds else self.method

    def _as(self, kind: type[Kind]) -> Kind:
        """The same numbers, as a result of another class."""
        other = kind.__new__(kind)
        vars(other).update(vars(self))
        return other

    def _data_column(self, feature: int) -> Column | None:
        source = self._sources[feature]
        return None if source is None else self._table.column(source)

    def _column(self, feature: int) -> Column | None:
        """The feature's cells as people should see them."""
        shown = self._display[feature] if self._display else None
        return self._data_column(feature) if shown is None else shown

    def _shift(self, shifts: Array) -> None:
        """Move each row's base value, and its prediction with it."""
        self._base_values = self._base_values + shifts
        self._predictions = self._predictions + shifts

    def _without_data(self) -> Self:
        bare = copy.copy(self)
        bare._sources = [None] * len(self._sources)
        bare._display = None
        return bare

    def _row_labels(self) -> RowLabels:
        return RowLabels(self._keys, self._table.row_names, self._table.library)

    def _record(
        self, keys: Keys, *, as_shown: bool = False
    ) -> tuple[RawExplanation, list[Any], Keys, list[bool]]:
        raw: RawExplanation = {
            "values": self._values,
            "stderr": self._stderr,
            "base_values": self._base_values,
            "predictions": self._predictions,
            "feature_names": list(self.feature_names),
            "output_names": None if self.output_names is None else list(self.output_names),
            "method": self.method._fields(),
        }
        data = list(map(self._column if as_shown else self._data_column, range(len(self._sources))))
        return raw, data, keys, [not kept for kept in self._kept]

    def _parts(self, keys: Keys) -> Any:
        return self._record(keys), self._display or [], None

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        (raw, data, keys, is_dropped), display, _ = parts
        labels = RowLabels.restored(keys, frame_facts, len(raw["values"]))
        table, sources = table_of(list(map(_restored, data)))
        index = index_of(labels.keys) if labels.row_names is None else labels.row_names
        e = cls._of(raw, table._replace(library=labels.library, row_names=index), sources)
        e._keys = key_table(keys)
        e._kept = (
            not is_dropped[0],
            not is_dropped[1],
            raw["output_names"] is not None and not is_dropped[2],
        )
        e._display = list(map(_restored, display)) or None
        return e

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Self]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        visible = [axis for axis, kept in enumerate(self._kept) if kept]
        part = copy.copy(self)
        for axis, choice in zip(visible, indexing.per_axis(key, len(visible)), strict=True):
            part._narrow(axis, choice)
        return part

    def _narrow(self, axis: int, choice: Any) -> slice | Array:
        """Keep what `choice` picks along `axis`, and give its positions."""
        names = (None, self.feature_names, self.output_names)[axis]
        picked = indexing.positions(choice, self._values.shape[axis], names, _AXES[axis])
        if indexing.is_single(choice):
            self._kept = tuple(kept and other != axis for other, kept in enumerate(self._kept))
        self._values = self._values[(slice(None),) * axis + (picked,)]
        if self._stderr is not None:
            self._stderr = self._stderr[(slice(None),) * axis + (picked,)]
        if axis != 1:
            totals = (slice(None),) * (axis // 2) + (picked,)
            self._base_values = self._base_values[totals]
            self._predictions = self._predictions[totals]
        if axis == 0:
            self._table = self._table.take(picked)
            self._keys = self._keys and self._keys.take(picked)
            self._display = self._display and [
                None if cells is None else take_cells(cells, picked) for cells in self._display
            ]
        elif axis == 1:
            self.feature_names = indexing.picked_items(self.feature_names, picked)
            self._sources = indexing.picked_items(self._sources, picked)
            self._display = self._display and indexing.picked_items(self._display, picked)
        else:
            self.output_names = indexing.picked_items(self.output_names or [], picked)
        return picked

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
            np.reshape(Explanation.importance(self), (features, outputs)).sum(axis=1) / max(outputs, 1),
        )

    def __repr__(self) -> str:
        heading, meaning, scores = self._digest()
        lines = [heading, f"  {self.method}"]
        if self._values.size:
            strongest = np.argsort(-np.abs(scores), kind="stable")[:SHOWN]
            width = max(len(self.feature_names[at]) for at in strongest)
            sign = "+" * meaning.startswith("from")
            lines.append(f"  {meaning}:")
            lines += [f"    {self.feature_names[at]:<{width}}  {scores[at]:{sign}.4g}" for at in strongest]
            lines += [f"    and {len(scores) - SHOWN} more"] * (len(scores) > SHOWN)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        heading, meaning, scores = self._digest()
        entries = list(zip(self.feature_names, scores.tolist(), strict=True))
        return _core.html_bars(f"{heading}: {self.method}; {meaning}", entries, SHOWN)


def table_of(columns: Sequence[Column | None]) -> tuple[Table, list[int | None]]:
    """A table of the columns that are there, and each one's position in it."""
    present = [column for column in columns if column is not None]
    places = iter(range(len(present)))
    return Table(present), [None if column is None else next(places) for column in columns]


def _restored(column: Any) -> Column | None:
    return None if column is None else restored_column(column)
