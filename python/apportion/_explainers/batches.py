"""What both explainers do for tables whose values would not fit in memory."""

import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.options import check_keywords, keywords_of
from .._base.run import Progress, Run, count
from .._results.explanation import Explanation
from .._results.summary import Summary
from .._results.top import Top, stacked
from .sources import Inputs, from_file, from_tables


class Batched:
    """A `source` is a table; a file or a folder of files; or an iterable of tables."""

    __call__: Callable[..., Explanation]
    _inputs: Callable[[], Inputs]

    def batches(
        self,
        source: Any,
        *,
        rows: int | None = None,
        keys: Iterable[str] = (),
        reading: Mapping[str, Any] | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Iterator[Explanation]:
        """Explain a long table or file batch by batch, so that only one batch's values are in memory.

        Parameters
        ----------
        source : table, path or iterable of tables
            The rows to explain. A path names a CSV, Parquet, Feather or JSON Lines file, or a folder of them.
        rows : int, optional
            The most rows in a batch; by default it depends on the numbers of features and outputs.
        keys : iterable of str, optional
            For a file, the columns that identify its rows. They come back in each explanation's `keys`.
        reading : mapping, optional
            For a file, what is otherwise guessed: "encoding", "delimiter", "decimal", "header_line", "na",
            "keep_empty_rows", "exact_names" and "ignore", as for the command's flags in docs/files.md.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        iterator of Explanation
            One for each batch, in the order of the rows. A batch is computed when it is asked for.

        Examples
        --------
        >>> import apportion as ap
        >>> explainer = ap.TreeExplainer("examples/breast_cancer.json")
        >>> [e.shape for e in explainer.batches("examples/breast_cancer.csv", rows=300)]
        [(300, 8), (269, 8)]
        """
        inputs = self._inputs()
        named = [keys] if isinstance(keys, str) else list(keys)
        size = _core.batch_rows(inputs.width, inputs.outputs) if rows is None else count(rows, "rows")
        if named and not isinstance(source, str | os.PathLike):
            raise ValueError("keys name columns of a file; in a pandas frame, make them the index")
        if reading and not isinstance(source, str | os.PathLike):
            raise ValueError("reading says how to read a file, but the source is no path")
        parts = (
            from_file(source, inputs, named, size, reading or {})
            if isinstance(source, str | os.PathLike)
            else from_tables(source, size)
        )
        with Run(progress=progress) as run:
            before = 0.0
            for part, carried, done in parts:
                e = self(
                    part,
                    threads=threads,
                    progress=lambda share, span=(before, done): run.report(np.interp(share, (0, 1), span)),
                )
                e._keys = carried
                before = done
                yield e

    def _batches(self, source: Any, options: dict[str, Any], caller: str) -> Iterator[Explanation]:
        check_keywords(options, keywords_of(self.batches), caller)
        return self.batches(source, **options)

    def summarize(self, source: Any, **options: Any) -> Summary:
        """Explain any number of rows, and keep only what plots and reports need.

        Parameters
        ----------
        source : table, path or iterable of tables
            The rows to explain. A path names a CSV, Parquet, Feather or JSON Lines file, or a folder of them.
        **options
            `rows`, `keys`, `reading`, `threads` and `progress`, as for `batches`.

        Returns
        -------
        Summary
            The importance and dependence of all rows, and a sample of up to 5,000 of them.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.summarize(X).importance().round(9).tolist()
        [3.0, 2.0]
        """
        whole = None
        for e in self._batches(source, options, "summarize"):
            whole = Summary.of(e) if whole is None else whole + Summary.of(e, first_row=whole.rows)
        if whole is None:
            raise ValueError("there are no rows to summarize")
        return whole

    def top(self, source: Any, features: int, **options: Any) -> Top:
        """Find each row's strongest features, without ever holding all values.

        Parameters
        ----------
        source : table, path or iterable of tables
            The rows to explain. A path names a CSV, Parquet, Feather or JSON Lines file, or a folder of them.
        features : int
            How many features to keep for each row. Those with the largest absolute values are kept.
        **options
            `rows`, `keys`, `reading`, `threads` and `progress`, as for `batches`.

        Returns
        -------
        Top
            Its `names` and `values` have shape (rows, features[, outputs]), strongest first.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> top = explainer.top([[1, 1]], 1)
        >>> top.names.tolist(), top.values.round(9).tolist()
        ([['x0']], [[3.5]])
        """
        parts = [e.top(features) for e in self._batches(source, options, "top")]
        if not parts:
            raise ValueError("there are no rows to explain")
        return stacked(parts)

    def sparse_values(self, source: Any, **options: Any) -> Any:
        """Compute the values as a sparse array, in which those that are zero take no room. It needs SciPy.

        Parameters
        ----------
        source : table, path or iterable of tables
            The rows to explain. A path names a CSV, Parquet, Feather or JSON Lines file, or a folder of them.
        **options
            `rows`, `keys`, `reading`, `threads` and `progress`, as for `batches`.

        Returns
        -------
        scipy.sparse.csr_array of shape (rows, features), or a list of them
            The values, in the unit of the output. If the model's output is 2-D, there is one array per
            output.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.sparse_values([[1, 1]]).toarray().round(9).tolist()
        [[3.5, 2.5]]
        """
        sparse = require("scipy.sparse", "sparse_values", "scipy")
        is_flat = True
        parts = []
        for e in self._batches(source, options, "sparse_values"):
            parts.append([sparse.csr_array(values) for values in np.moveaxis(e._values, 2, 0)])
            is_flat = e.output_names is None
        outputs = [sparse.vstack(batches, format="csr") for batches in zip(*parts, strict=True)]
        if not outputs:
            raise ValueError("there are no rows to explain")
        return outputs[0] if is_flat else outputs


def merged(summaries: Iterable[Summary | None]) -> Summary | None:
    present = [summary for summary in summaries if summary is not None]
    return reduce(operator.add, present) if present else None
