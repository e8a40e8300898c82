from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np

from .. import _core
from .._base.options import Output, Precision, TreeRemoval
from .._base.pickles import take_version
from .._base.players import Groups, default_names, grouped
from .._base.run import Progress, Run, count
from .._base.semivalues import Value, is_owen, spelled
from .._models.check import Check
from .._models.forest import Forest
from .._models.resolve import resolve
from .._models.sums import as_trees
from .._models.vocabulary import vocabulary
from .._results.explanation import Explanation
from .._results.interactions import Interactions, Pair, Pairs
from .._results.method import Method
from .._results.rows import RowLabels
from .._tables.readers import as_column
from .._tables.table import Array, Column, Table
from .batches import Batched
from .sources import Inputs
from .tree_queries import TreeQueries

_STATE_VERSION = 1
SHAP_REMOVALS = {"tree_path_dependent": "path_dependent"}

#: The outputs that are the sum of the trees.
_RAW = ("raw", "margin")
_DOUBLE = np.dtype(np.float64)


class Options(TypedDict):
    """What the engine is asked to compute."""

    removal: str
    value: tuple[str, list[float]]
    players: tuple[Sequence[str | None], list[int]] | None
    output: str
    dtype: str
    bins: int


class _Heading(NamedTuple):
    """What is the same in every explanation of tables with these `columns`."""

    columns: list[str] | None
    feature_names: list[str]
    output_names: list[str] | None
    method: Method
    sides: list[Any] | None


class TreeExplainer(TreeQueries, Batched):
    """Exact attributions for a tree ensemble. Build it once and call it often; it can be shared by threads.

    A feature's value is how much knowing it changes the output, averaged over the sets of other features that
    may be known.

    Parameters
    ----------
    model_or_path : model, Forest, path or bytes
        See docs/models.md for what is read.
    background : table, optional
        The rows that stand in for features that are left out. All of them are used.
    removal : {"auto", "path_dependent", "interventional", "leaf", "leaf_normalized", "discrete"}, default="auto"
        How a feature is left out. "path_dependent" follows both branches of its splits, weighed by the
        training rows that went each way. "interventional" takes its value from each background row. "auto" is
        the first without a background, and the second with one. The last three average over background rows
        that resemble the row; see docs/correlated-features.md.
    value : {"shapley", "banzhaf"}, Banzhaf, Beta or Probabilistic, default="shapley"
        How a feature's effects are averaged over the sets of other features that may be known. Only Shapley
        values add up to the prediction.
    groups : mapping, optional
        ``{"name": [columns]}``. Each group is known or left out as a whole, and gets one value. Other columns
        stay single.
    output : {"raw", "margin", "probability", "log_loss"}, default="raw"
        What is explained. For trees the first two are the same: the sum of the trees. The last two need a
        background, and rescale raw values: they add up, but are not exact.
    dtype : {"float64", "float32"}, default="float64"
        The precision of the values. Rows are routed exactly in both.
    weights : array of shape (background rows,), optional
        What each background row counts; by default all count alike.
    bins : int, default=10
        For "discrete": numeric columns with more distinct values are cut into this many quantile bins.
    missing : float, optional
        The number that XGBoost was told means missing. Its files and boosters do not record it.
    threads : int, optional
        By default every core. The values are the same, bit for bit, with any number.
    progress : bool or function, optional
        For the preparation. By default a bar appears after a second, in a terminal or notebook. A function
        gets the share done.
    data : table, optional
        shap's spelling of `background`.
    feature_perturbation : str, optional
        shap's spelling of `removal`, which also takes "tree_path_dependent".
    model_output : str, optional
        shap's spelling of `output`.
    check : bool, default=True
        Whether the first call compares a live model's own `predict` with what was read of it, on up to 16
        rows. A gap raises `ValueError`.

    Attributes
    ----------
    forest : Forest
        The trees that are explained.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> explainer([[1, 1]])[0]
    Explanation of 1 row, 2 features
      exact path-dependent Shapley values of the prediction
      from 4 to 10:
        x0  +3.5
        x1  +2.5
    """

    # A pickle holds no live model.
    _check: Check | None = None
    _heading: _Heading | None = None

    def __init__(
        self,
        model_or_path: Any,
        background: Any = None,
        *,
        removal: TreeRemoval = "auto",
        value: Value = "shapley",
        groups: Groups | None = None,
        output: Output = "raw",
        dtype: Precision | type[np.floating[Any]] = "float64",
        weights: Any = None,
        bins: int = 10,
        missing: float | None = None,
        threads: int | None = None,
        progress: Progress = None,
        data: Any = None,
        feature_perturbation: TreeRemoval | Literal["tree_path_dependent"] | None = None,
        model_output: Output | None = None,
        check: bool = True,
    ) -> None:
        if data is not None and background is not None:
            raise TypeError("data is another spelling of background; pass only one")
        background = background if data is None else data
        if weights is not None and background is None:
            raise ValueError("weights belong to background rows; pass a background too")
        rule = feature_perturbation or removal
        output = model_output or output
        if is_owen(value):
            raise ValueError(
                'the kernels for trees give no Owen values; pass value="owen" to explain, with a background'
            )
        resolved = as_trees(resolve(model_or_path, missing=missing, threads=threads))
        is_merged = (
            resolved.combination and resolved.trees and resolved.trees.link not in ("logistic", "softmax")
        )
        if (
            is_merged
            and output not in _RAW
            and not (output == "probability" and resolved.need_trees().link == "probability")
        ):
            raise ValueError(
                f"the kernels for trees give only the raw output of this {type(resolved.parts.final).__name__}; "
                'for its probabilities, call explain with a background and output="probability"'
            )
        is_forest = isinstance(model_or_path, Forest)
        self.forest: Forest = (
            model_or_path if is_forest else Forest._of(resolved.need_trees(), resolved.preparation)
        )
        self._threads = threads
        self._background = shown = None
        if background is not None:
            table, shown = self.forest._bind(background, "background", takes_offsets=output in _RAW)
            # Kept for pickling, so it must not change with the user's array.
            self._background = copy.deepcopy(table.bare()._replace(row_names=None))
            self.forest = self.forest._expecting(shown.names)
        self._check = Check.of(resolved, shown) if check else None
        self._weights = None if weights is None else np.array(weights, dtype=np.float64).reshape(-1)
        self._sources: Sequence[int | None] = range(self.forest.n_features)
        self._options = Options(
            removal=SHAP_REMOVALS.get(rule, rule),
            value=spelled(value),
            players=self._players(groups, shown),
            output=output,
            dtype=np.dtype(dtype).name,
            bins=count(bins, "bins", least=2),
        )
        self._prepare(progress)

    def _players(
        self, groups: Groups | None, background: Table | None
    ) -> tuple[Sequence[str | None], list[int]] | None:
        preparation = self.forest._preparation
        if groups is None and preparation is None:
            return None
        names = self.forest.feature_names or (background.names if background else None)
        players = grouped(default_names(names, self.forest.n_features), {} if groups is None else groups)
        self._sources = players.sources()
        if preparation:
            return players.names, preparation.carry(players, self.forest._core.n_features)
        # Single columns are called what each explained table calls them.
        titles = {str(title) for title in groups or ()}
        return [name if name in titles else None for name in players.names], players.of_column

    def _prepare(self, progress: Progress) -> None:
        with Run(self._threads, progress) as run:
            self._core = _core.TreeExplainer(
                self.forest._core, self._background, self._weights, self._options, run
            )

    @property
    def expected_value(self) -> float | Array:
        """The output when no feature is known. For "log_loss", the expected loss of each class."""
        expected = self._core.expected_value
        return expected[0] if len(expected) == 1 and not self.forest.output_names else np.array(expected)

    def __call__(
        self, X: Any, y: Any = None, *, threads: int | None = None, progress: Progress = None
    ) -> Explanation:
        """Compute each feature's credit for each row.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        y : array of shape (rows,), optional
            The true labels, which only ``output="log_loss"`` needs.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Explanation
            Its `values` have shape (rows, features), or (rows, features, outputs) if the model's output is
            2-D. They are in the unit that ``method.unit`` names.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> e = explainer([[1, 1]])
        >>> e.base_values.round(9).tolist(), e.values.round(9).tolist()
        ([4.0], [[3.5, 2.5]])
        """
        return self._explain(X, y, self._run(threads, progress), check=True)

    def _explain(self, X: Any, y: Any, run: Run, *, check: bool) -> Explanation:
        # A service's usual input needs none of the reader's care, which takes a good part of one row's time.
        is_plain = type(X) is np.ndarray and X.dtype is _DOUBLE and X.ndim == 2 and X.flags.aligned
        if is_plain and not (self._check or self.forest._preparation):
            table = shown = Table(X)
        else:
            table, shown = self._bind(X)
        with run:
            numbers = self._core.attribute((table, _labels(y)), run)
        # One tuple, so that another thread's call cannot part the names from their columns.
        heading = self._heading
        if heading is None or heading.columns != table.names:
            heading = self._heading = _Heading(
                table.names,
                self._core.player_names(table),
                self._core.output_names,
                self.method,
                self._sides(),
            )
        e = Explanation._from_numbers(numbers, heading[1:4], shown, self._sources)
        e._sides = heading.sides
        return self._finished(e, shown, check=check) if self._check or shown.offsets else e

    def interactions(
        self, X: Any, y: Any = None, *, threads: int | None = None, progress: Progress = None
    ) -> Interactions:
        """Divide each row's credit further, between single features and pairs of them.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        y : array of shape (rows,), optional
            The true labels, which only ``output="log_loss"`` needs.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Interactions
            Its `values` have shape (rows, features, features[, outputs]), in the unit of the output. A pair's
            effect is halved between its two cells, and the diagonal holds the rest of each feature's value.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.interactions([[1, 1]]).values.round(9).tolist()
        [[[3.0, 0.5], [0.5, 2.0]]]
        """
        table, shown = self._bind(X)
        with self._run(threads, progress) as run:
            values, raw = self._core.interactions((table, _labels(y)), run)
        singles = self._finished(Explanation._of(raw, shown, self._sources), shown)
        return Interactions(values if raw["output_names"] else values[..., 0], singles)

    def strongest_pairs(
        self,
        X: Any,
        y: Any = None,
        *,
        top: int | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Pairs:
        """Find the pairs of features that interact most over all rows. Memory does not grow with the rows.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        y : array of shape (rows,), optional
            The true labels, which only ``output="log_loss"`` needs.
        top : int, optional
            How many pairs to give; by default all that interact.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Pairs
            A list of `Pair`, strongest first. A strength is the mean absolute value of one of the pair's two
            cells in `interactions`, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> [(first, second, round(strength, 9)) for first, second, strength in explainer.strongest_pairs(X)]
        [('x0', 'x1', 0.5)]
        """
        top = None if top is None else count(top, "top")
        table = self._checked(X)
        with self._run(threads, progress) as run:
            pairs = self._core.strongest_pairs((table, _labels(y)), run)
        return Pairs._of((Pair(*pair) for pair in pairs[:top]), RowLabels(library=table.library), self.method)

    def shap_values(self, X: Any, y: Any = None, *, check_additivity: bool = True) -> Array:
        """Compute ``self(X, y).values``, under the name that shap uses.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        y : array of shape (rows,), optional
            The true labels, which only ``output="log_loss"`` needs.
        check_additivity : bool, default=True
            If false, this call skips the explainer's `check`.

        Returns
        -------
        array of shape (rows, features[, outputs])
            The values, in the unit of the output. One row that is given as a 1-D array or series gets no axis
            of rows.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.shap_values([[1, 1]]).round(9).tolist()
        [[3.5, 2.5]]
        """
        return _like_input(self._explain(X, y, self._run(None, None), check=check_additivity).values, X)

    def shap_interaction_values(self, X: Any, y: Any = None) -> Array:
        """Compute ``self.interactions(X, y).values``, under the name that shap uses.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        y : array of shape (rows,), optional
            The true labels, which only ``output="log_loss"`` needs.

        Returns
        -------
        array of shape (rows, features, features[, outputs])
            The values, in the unit of the output. One row that is given as a 1-D array or series gets no axis
            of rows.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.shap_interaction_values([[1, 1]]).round(9).tolist()
        [[[3.0, 0.5], [0.5, 2.0]]]
        """
        return _like_input(self.interactions(X, y).values, X)

    def _inputs(self) -> Inputs:
        forest = self.forest
        outputs = len(forest.output_names or [None])
        names = forest.feature_names or forest._usual_names
        inputs = Inputs(
            names, forest.n_features, outputs, forest._core, has_borrowed_names=not forest.feature_names
        )
        if not forest._preparation:
            return inputs
        trained = vocabulary(forest._preparation.steps, forest.n_features, forest._core)
        return inputs._replace(forest=None, trained=trained, needs_frame=True)

    def _run(self, threads: int | None, progress: Progress) -> Run:
        return Run(self._threads if threads is None else threads, progress)

    def _bind(self, X: Any) -> tuple[Table, Table]:
        return self.forest._bind(X, takes_offsets=self._options["output"] in _RAW)

    def _checked(self, X: Any) -> Table:
        """The table that the trees read, with the index and the library of the user's."""
        table, shown = self._bind(X)
        if self._check:
            self._check = self._check.run(shown)
        return table._replace(library=shown.library, row_names=shown.row_names)

    def _sides(self) -> list[Any] | None:
        has_one_output = self._core.output_names is None and self.method.output != "log_loss"
        return self.forest._classes() if has_one_output else None

    def _finished(self, e: Explanation, shown: Table, *, check: bool = True) -> Explanation:
        if self._check and check:
            method = e.method
            sums_to_raw = (
                method.additive
                and method.output in _RAW
                and method.removal in ("path_dependent", "interventional")
            )
            self._check = self._check.run(shown, e if sums_to_raw else None)
        if shown.offsets:
            e._shift(self.forest._shifts(shown))
        return e

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value for name, value in vars(self).items() if name not in ("_core", "_check", "_heading")
        }
        return state | {"version": _STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        take_version(state, _STATE_VERSION, "explainer")
        vars(self).update(state)
        self._prepare(progress=False)

    def __repr__(self) -> str:
        return f"TreeExplainer({self.forest!r}: {self.method})"


def _labels(y: Any) -> Column | None:
    return None if y is None else as_column(y, "y")


def _like_input(values: Array, X: Any) -> Array:
    """shap answers one row given as a vector without the axis of rows."""
    shown: Array = values[0] if getattr(X, "ndim", 2) == 1 else values
    return shown
