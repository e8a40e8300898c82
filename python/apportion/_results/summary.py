from __future__ import annotations

import os
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.options import Library
from .._base.players import positions
from .._tables.frames import to_frame
from .._tables.table import Array
from .base import SHOWN, Result
from .explanation import Explanation
from .method import Method
from .rows import Keys


class Summary(Result):
    """The importance and dependence of any number of rows, with a random sample of them.

    Get one from an explainer's `summarize`. Plots take it in place of an `Explanation`. ``a + b`` is the summary of
    both parts. Its frame has a line per feature and output, with the importance.

    Attributes
    ----------
    rows : int
        How many rows it covers.
    sample : Explanation
        The values of up to 5,000 of them, drawn at random; fewer of a wide table.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> summary = explainer.summarize(X[:2]) + explainer.summarize(X[2:])
    >>> summary.rows, summary.importance().round(9).tolist()
    (4, [3.0, 2.0])
    """

    _kind = "summary"

    def __init__(self, core: _core.Summary) -> None:
        self._core = core
        self.rows, self._means = core.figures()

    @classmethod
    def of(cls, e: Explanation, *, first_row: int = 0) -> Summary:
        """Summarise values that are computed already, as one part of a larger whole.

        Parameters
        ----------
        e : Explanation
            The part's values.
        first_row : int, default=0
            The number of the part's first row in the whole. Rows are drawn into the sample by their index or
            keys, or without those by their numbers, so give each part numbers of its own.

        Returns
        -------
        Summary
            The part's summary, which ``+`` joins with others.

        Examples
        --------
        >>> import apportion as ap
        >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
        >>> (ap.Summary.of(e) + ap.Summary.of(e, first_row=2)).rows
        4
        """
        # Even an index that counts from zero is kept, since the next part's will not.
        return cls(
            _core.Summary(e._record(e._row_labels().as_keys(any_index=True), as_shown=True), first_row)
        )

    @cached_property
    def sample(self) -> Explanation:
        """Up to 5,000 rows; fewer of a wide table."""
        return Explanation._from_parts(self._core.sample(), {})

    @property
    def feature_names(self) -> list[str]:
        """The features' names."""
        return self.sample.feature_names

    @property
    def method(self) -> Method:
        """What the values are, and their unit."""
        return self.sample.method

    def importance(self) -> Array:
        """Average each feature's absolute values over all rows, and not only those of the sample.

        Returns
        -------
        array of shape (features,) or (features, outputs)
            The means, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
        >>> ap.Summary.of(e).importance().tolist()
        [1.5, 1.0]
        """
        return np.array(self._means[:-2] if self.sample.output_names else self._means[:-2, 0])

    def dependence(self, feature: str | int, *, library: Library | None = None) -> Any:
        """Tabulate how a feature's mean credit changes with the feature itself, over all rows.

        Parameters
        ----------
        feature : str or int
            The feature's name or position.
        library : {"pandas", "polars", "pyarrow"}, optional
            The kind of frame; by default the first that is installed.

        Returns
        -------
        data frame
            A line for each of up to 64 bins or 1,000 categories, and one for missing cells. ``cell`` is the
            bin's mean or the category, ``rows`` its number of rows, and ``value`` their mean credit, with a
            column per output if there are several.

        Examples
        --------
        >>> import apportion as ap
        >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
        >>> ap.Summary.of(e).dependence("age", library="pandas")
           cell  rows  value
        0  25.0     1   -1.0
        1  41.0     1    2.0
        """
        bins = self._core.dependence(positions(feature, self.feature_names, "feature")[0])
        cells = [line[0] for line in bins]
        names = [f"value_{name}" for name in self.sample.output_names or ()]
        columns = {"cell": np.array(cells, object if any(isinstance(cell, str) for cell in cells) else float)}
        columns["rows"] = np.array([line[1] for line in bins])
        means = {name: np.array([line[2][at] for line in bins]) for at, name in enumerate(names or ["value"])}
        return to_frame(columns | means, library)

    def report(self, path: str | os.PathLike[str], *, title: str = "Explanation") -> None:
        """Write an interactive report, as one HTML file that works offline.

        Parameters
        ----------
        path : path
            The file to write.
        title : str, default="Explanation"
            The page's heading.

        Examples
        --------
        >>> import apportion as ap
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "report.html"
        >>> ap.Summary.of(ap.Explanation([[2.0, -0.5]], 10)).report(path, title="Prices")
        >>> "Prices" in path.read_text(encoding="utf-8")
        True
        """
        self._core.report(path, title)

    def _parts(self, keys: Keys) -> Any:
        return self._core

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        return cls(parts)

    def _repr_html_(self) -> str:
        sizes = self._means[:-2].mean(axis=1).tolist()
        return _core.html_bars(
            f"{self!r}; mean |value|", list(zip(self.feature_names, sizes, strict=True)), SHOWN
        )

    def __add__(self, other: Summary) -> Summary:
        return Summary(self._core.merged(other._core)) if isinstance(other, Summary) else NotImplemented

    def __getstate__(self) -> bytes:
        # The engine's format has a version of its own.
        return self._core.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        Summary.__init__(self, _core.Summary.from_bytes(state))

    def __repr__(self) -> str:
        return f"Summary({self.rows:,} rows, {len(self.feature_names)} features: {self.sample.method})"
