"""What a `TreeExplainer` answers besides values: gradients, rankings, curves and groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base.options import Optimizer
from .._base.players import positions
from .._base.run import Progress, Run, count
from .._models.forest import Forest
from .._results.method import Method
from .._results.rankings import BestGroup, Curves, Gradient, Ranking
from .._results.rows import RowLabels
from .._tables.table import Array, Table


class TreeQueries:
    """The part of `TreeExplainer` that asks which features should be known, and not what each is worth."""

    forest: Forest
    _core: _core.TreeExplainer
    _sources: Sequence[int | None]

    @property
    def method(self) -> Method:
        """What this explainer computes."""
        return Method(**self._core.method)

    def _checked(self, X: Any) -> Table:
        raise NotImplementedError

    def _run(self, threads: int | None, progress: Progress) -> Run:
        raise NotImplementedError

    def gradient(
        self, X: Any, known: Any = 0.5, *, threads: int | None = None, progress: Progress = None
    ) -> Gradient:
        """Compute the expected output when each feature is known with some chance, and how each chance moves
        it.

        With chances of zero and one, the expected output is the output with just those features known. With
        every chance at one half, the gradients are the Banzhaf values.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        known : float, or array of shape (features,) or (rows, features), default=0.5
            The chance, from 0 to 1, that each feature is known.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Gradient
            Its `values` have shape (rows[, outputs]) and its `gradients` (rows, features[, outputs]), both in
            the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.gradient([[1, 1]], known=[1, 0]).values.round(9).tolist()
        [7.0]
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
        """Order each row's features, from those that raise its output most to those that lower it most.

        It searches in small steps for two groups: the output should be highest when only the first is known,
        and lowest when only the second is. A feature's score is how much moving it toward the first group
        helps, averaged over the steps.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        optimizer : {"adam", "ascent"}, default="adam"
            How a step is taken: by the Adam rule, or straight along the gradient.
        steps : int, default=100
            How many steps are averaged. One gives the Banzhaf values.
        rate : float, optional
            The learning rate. The default suits any scale of output.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Ranking
            Its `order` and `scores` have shape (rows, features[, outputs]). Read only the order: the scores
            add up to nothing.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.rank([[1, 0], [0, 1]]).order.tolist()
        [[0, 1], [1, 0]]
        """
        table = self._checked(X)
        with self._run(threads, progress) as run:
            scores, objective = map(
                self._shaped, self._core.rank(table, (optimizer, count(steps, "steps"), rate), run)
            )
        return Ranking(scores, objective, **self._axes(table))

    def curves(self, X: Any, scores: Any, *, threads: int | None = None, progress: Progress = None) -> Curves:
        """Judge an order of the features by the output as they become known, from the top and from the
        bottom.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        scores : Ranking, Explanation or array
            What orders the features, highest first. An array has shape (features,), (rows, features) or
            (rows, features, outputs). Of equal scores, the earlier feature ranks higher.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Curves
            Its `insertion` and `deletion` have shape (rows, features + 1[, outputs]), in the unit of the
            output. A good order keeps the first high and the second low.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> curves = explainer.curves([[1, 0]], scores=[2, 1])
        >>> curves.insertion.round(9).tolist(), curves.deletion.round(9).tolist()
        ([[4.0, 7.0, 4.0]], [[4.0, 2.0, 4.0]])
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
        """Compute the value of some features when they act as one, while all others act alone.

        It is not the sum of their single values.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        features : sequence of str, int or bool
            The group's features, by name, by position or as a mask.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        array of shape (rows,) or (rows, outputs)
            The group's value for each row, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.group_value([[1, 1]], [0, 1]).round(9).tolist()
        [6.0]
        """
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
        """Search for the few features that together raise each row's output most, as `group_value` measures
        it.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        size : int
            How many features the group has.
        beam : int, default=10
            How many groups of each size the search keeps. It is sure to find the best only if it keeps them
            all.
        lowest : bool, default=False
            Whether to look for the group that lowers the output most instead.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        BestGroup
            Its `features` and `names` have shape (rows, size[, outputs]). Its `values` have shape (rows[,
            outputs]), in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.best_group([[1, 0], [0, 1]], size=1).names.tolist()
        [['x0'], ['x1']]
        """
        table = self._checked(X)
        search = (count(size, "size"), count(beam, "beam"), bool(lowest))
        with self._run(threads, progress) as run:
            features, values = map(self._shaped, self._core.best_group(table, search, run))
        return BestGroup(features, values, **self._axes(table))

    def _shaped(self, array: Array) -> Array:
        return array if self.forest.output_names else array[..., 0]

    def _axes(self, table: Table) -> dict[str, Any]:
        names = {"feature_names": self._core.player_names(table), "output_names": self.forest.output_names}
        return names | {"method": self.method, "_rows": RowLabels.of(table)}
