from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from .. import _core
from .._base.options import Optimizer, Output, Precision, TreeRemoval
from .._base.players import Groups, default_names, grouped, positions
from .._base.run import Progress, Run, count
from .._base.semivalues import Value, spelled
from .._models.check import Check
from .._models.forest import Forest
from .._models.resolve import resolve
from .._models.vocabulary import vocabulary
from .._results.explanation import Explanation
from .._results.interactions import Interactions, Pair, Pairs
from .._results.method import Method
from .._results.rankings import BestGroup, Curves, Gradient, Ranking
from .._results.rows import RowLabels
from .._tables.readers import as_column
from .._tables.table import Array, Column, Table
from .batches import Batched, Inputs

_STATE_VERSION = 1
SHAP_REMOVALS = {"tree_path_dependent": "path_dependent"}

#: The outputs that are the sum of the trees.
_RAW = ("raw", "margin")


class Options(TypedDict):
    """What the engine is asked to compute."""

    removal: str
    value: tuple[str, list[float]]
    players: tuple[Sequence[str | None], list[int]] | None
    output: str
    dtype: str
    bins: int


class TreeExplainer(Batched):
    """Exact attributions for a tree ensemble. Build it once and call it often; it can be shared by threads.

    Parameters
    ----------
    model_or_path : model, Forest, path or bytes
        See docs/models.md for what is read.
    background : table, optional
        The rows that stand in for features that are left out. All of them are used.
    removal : {"auto", "path_dependent", "interventional", "leaf", "leaf_normalized", "discrete"}
        How a feature is left out. "auto" is path-dependent without a background, else interventional.
    value : "shapley", "banzhaf", Banzhaf, Beta or Probabilistic
        How coalitions are weighed. Only Shapley values add up to the prediction.
    groups : mapping, optional
        ``{"name": [columns]}``: each group plays as one. Other columns stay single.
    output : {"raw", "margin", "probability", "log_loss"}
        For trees the first two are the same: the sum of the trees. The last two need a background, and rescale raw values:
        they add up, but are not exact.
    dtype : {"float64", "float32"}
        The precision of the values. Rows are routed exactly in both.
    weights : array, optional
        What each background row counts.
    bins : int
        For "discrete": numeric columns with more distinct values are cut into this many quantile bins.
    missing : float, optional
        See `Forest.load`.
    threads : int, optional
        By default every core. The values are the same, bit for bit, with any number.
    progress : bool or function, optional
        By default a bar appears after a second, in a terminal or notebook. A function gets the share done.
    data, feature_perturbation, model_output
        shap's spellings of `background`, `removal` and `output`.
    check : bool
        Whether the first call compares a live model's own `predict` with what was read of it, on up to 16 rows. A gap raises
        `ValueError`.
    """

    # A pickle holds no live model.
    _check: Check | None = None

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
        feature_perturbation: str | None = None,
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
        resolved = resolve(model_or_path, missing=missing, threads=threads)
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
    def method(self) -> Method:
        """What this explainer computes."""
        return Method(**self._core.method)

    @property
    def expected_value(self) -> float | Array:
        """The output when no feature is known. For "log_loss", the expected loss of each class."""
        expected = self._core.expected_value
        return expected[0] if len(expected) == 1 and not self.forest.output_names else np.array(expected)

    def __call__(
        self, X: Any, y: Any = None, *, threads: int | None = None, progress: Progress = None
    ) -> Explanation:
        """Each feature's credit for each row. `y` holds the true labels, for ``output="log_loss"``."""
        return self._explain(X, y, self._run(threads, progress), check=True)

    def _explain(self, X: Any, y: Any, run: Run, *, check: bool) -> Explanation:
        table, shown = self._bind(X)
        with run:
            raw = self._core.explain((table, _labels(y)), run)
        return self._explanation(raw, shown, check=check)

    def interactions(
        self, X: Any, y: Any = None, *, threads: int | None = None, progress: Progress = None
    ) -> Interactions:
        """Each pair's credit for each row."""
        table, shown = self._bind(X)
        with self._run(threads, progress) as run:
            values, raw = self._core.interactions((table, _labels(y)), run)
        return Interactions(values if raw["output_names"] else values[..., 0], self._explanation(raw, shown))

    def strongest_pairs(
        self,
        X: Any,
        y: Any = None,
        *,
        top: int | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Pairs:
        """The `top` pairs that interact most, or all that do. Memory does not grow with the rows."""
        top = None if top is None else count(top, "top")
        table = self._checked(X)
        with self._run(threads, progress) as run:
            pairs = self._core.strongest_pairs((table, _labels(y)), run)
        return Pairs._of((Pair(*pair) for pair in pairs[:top]), RowLabels(library=table.library), self.method)

    def gradient(
        self, X: Any, known: Any = 0.5, *, threads: int | None = None, progress: Progress = None
    ) -> Gradient:
        """The expected output, and its gradient, when each feature is known with a given chance.

        `known` is one number, one per feature, or one per row and feature. At zeros and ones, the expected
        output is the worth of that coalition.
        """
        chances = np.asarray(known, dtype=np.float64)
        if chances.ndim > 2:
            raise ValueError(f"known must be a number, or one per feature or cell, got shape {chances.shape}")
        chances = np.atleast_2d(chances if chances.ndim else np.full(len(self._sources), chances))
        table = self._checked(X)
        with self._run(threads, progress) as run:
            values, gradients = self._core.gradient(table, chances, run)
        values = values + self.forest._shifts(table) if table.offsets else values
        return Gradient(self._shaped(values), self._shaped(gradients), **self._axes(table))

    def rank(
        self,
        X: Any,
        *,
        optimizer: Optimizer = "adam",
        steps: int = 100,
        rate: float | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Ranking:
        """Order each row's features so that the first raise the output most, and the last lower it most.

        Parameters
        ----------
        optimizer : {"adam", "ascent"}
        steps : int
            How many gradients are averaged. One gives the Banzhaf value.
        rate : float, optional
            The learning rate. The default suits any scale of output.
        """
        table = self._checked(X)
        with self._run(threads, progress) as run:
            scores, objective = map(
                self._shaped, self._core.rank(table, (optimizer, count(steps, "steps"), rate), run)
            )
        return Ranking(scores, objective, **self._axes(table))

    def curves(self, X: Any, scores: Any, *, threads: int | None = None, progress: Progress = None) -> Curves:
        """Insertion and deletion curves, which judge an order of the features.

        `scores` is a `Ranking`, an `Explanation` or an array: one score per feature, per row and feature, or
        per row, feature and output. Of equal scores, the earlier feature ranks higher.
        """
        table = self._checked(X)
        scores = scores.scores if isinstance(scores, Ranking) else getattr(scores, "values", scores)
        given = np.asarray(scores, dtype=np.float64)
        shape = (table.rows, len(self._sources), len(self._core.expected_value))
        if given.shape not in (shape[1:2], shape[:2], shape):
            raise ValueError(
                f"scores must have shape {shape[1:2]}, {shape[:2]} or {shape}, got {given.shape}"
            )
        spread = np.broadcast_to(given if given.ndim == 3 else given[..., np.newaxis], shape)
        with self._run(threads, progress) as run:
            curves = self._core.curves(table, spread, run)
        shifts = self.forest._shifts(table)[:, np.newaxis] if table.offsets else 0
        insertion, deletion = (self._shaped(curve + shifts) for curve in curves)
        return Curves(insertion, deletion, **self._axes(table))

    def group_value(
        self, X: Any, features: Any, *, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """The value of `features` acting as one, while all others act alone: shape (rows[, outputs])."""
        table = self._checked(X)
        group = positions(features, self._core.player_names(table), "features")
        with self._run(threads, progress) as run:
            return self._shaped(self._core.group_value(table, group, run))

    def best_group(
        self,
        X: Any,
        size: int,
        *,
        beam: int = 10,
        lowest: bool = False,
        threads: int | None = None,
        progress: Progress = None,
    ) -> BestGroup:
        """For each row, the group of `size` features with the highest value, or the `lowest`.

        The search keeps `beam` groups of each size. It is sure to find the best only if it keeps them all.
        """
        table = self._checked(X)
        search = (count(size, "size"), count(beam, "beam"), bool(lowest))
        with self._run(threads, progress) as run:
            features, values = map(self._shaped, self._core.best_group(table, search, run))
        return BestGroup(features, values, **self._axes(table))

    def shap_values(self, X: Any, y: Any = None, *, check_additivity: bool = True) -> Array:
        """``self(X, y).values``, as shap spells it. Without `check_additivity`, this call skips the explainer's `check`."""
        return _like_input(self._explain(X, y, self._run(None, None), check=check_additivity).values, X)

    def shap_interaction_values(self, X: Any, y: Any = None) -> Array:
        """``self.interactions(X, y).values``, as shap spells it."""
        return _like_input(self.interactions(X, y).values, X)

    def _inputs(self) -> Inputs:
        forest = self.forest
        outputs = len(forest.output_names or [None])
        if forest._preparation:
            words = vocabulary(forest._preparation.steps, list(range(forest.n_features)))
            return Inputs(forest.feature_names, forest.n_features, outputs, None, None, words)
        return Inputs(
            forest.feature_names, forest.n_features, outputs, forest._core.categorical, forest._core
        )

    def _run(self, threads: int | None, progress: Progress) -> Run:
        return Run(self._threads if threads is None else threads, progress)

    def _shaped(self, array: Array) -> Array:
        return array if self.forest.output_names else array[..., 0]

    def _bind(self, X: Any) -> tuple[Table, Table]:
        return self.forest._bind(X, takes_offsets=self._options["output"] in _RAW)

    def _checked(self, X: Any) -> Table:
        """The table that the trees read, with the index and the library of the user's."""
        table, shown = self._bind(X)
        if self._check:
            self._check = self._check.run(shown)
        return table._replace(library=shown.library, row_names=shown.row_names)

    def _axes(self, table: Table) -> dict[str, Any]:
        names = {"feature_names": self._core.player_names(table), "output_names": self.forest.output_names}
        return names | {"method": self.method, "_rows": RowLabels.of(table)}

    def _explanation(self, raw: _core.RawExplanation, shown: Table, *, check: bool = True) -> Explanation:
        e = Explanation._of(raw, shown, self._sources)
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
        state = {name: value for name, value in vars(self).items() if name not in ("_core", "_check")}
        return state | {"version": _STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("version")) > _STATE_VERSION:
            raise ValueError(f"this explainer was pickled in format {version}; upgrade apportion to load it")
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
