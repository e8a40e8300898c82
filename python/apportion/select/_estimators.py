"""Selectors for scikit-learn pipelines."""

from collections.abc import Callable
from typing import Any, Self

from .._base.options import Criterion, GeneratorKind, SearchMethod, Statistic, Task
from .._models.estimator_bases import Selecting
from .._tables.table import Array
from ._knockoffs import Generator, knockoffs
from ._search import search


class TreeSearchSelector(Selecting):
    """A scikit-learn transformer that keeps the features on which a decision tree classifies best; see
    `search`.

    Parameters
    ----------
    method : {"backward", "exact", "plain_backward"}, default="backward"
        "backward" drops one feature at a time. "plain_backward" does so too, but grows every tree afresh.
        "exact" is a complete search, which suits a few dozen features.
    criterion : {"gain", "gain_ratio", "gini"}, default="gain"
        What a split is chosen by: information gain, C4.5's gain ratio, or the fall in Gini impurity.
    min_rows : int, default=2
        A split needs so many rows in two of its branches.
    max_depth : int, optional
        The most splits on a path.
    holdout : float, default=0.3
        The share of the rows on which errors are counted. With 0, they are counted on the training rows.
    penalty : float, default=0.0
        What each used feature adds to the error.
    tolerance : float, default=0.0
        How far above the least error the exact search may stop.
    max_trees : int, default=100000
        The most trees that the exact search grows.
    time_limit : float, optional
        The most seconds that the exact search takes.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.

    Attributes
    ----------
    selection_ : Selection
        What the search found, after `fit`.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> ap.select.TreeSearchSelector().fit_transform(X, y).shape
    (100, 2)
    """

    def __init__(
        self,
        method: SearchMethod = "backward",
        *,
        criterion: Criterion = "gain",
        min_rows: int = 2,
        max_depth: int | None = None,
        holdout: float = 0.3,
        penalty: float = 0.0,
        tolerance: float = 0.0,
        max_trees: int = 100_000,
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.method = method
        self.criterion = criterion
        self.min_rows = min_rows
        self.max_depth = max_depth
        self.holdout = holdout
        self.penalty = penalty
        self.tolerance = tolerance
        self.max_trees = max_trees
        self.time_limit = time_limit
        self.seed = seed
        self.threads = threads

    def fit(self, X: Any, y: Any) -> Self:
        """Search for the best subset of the features.

        Parameters
        ----------
        X : table of shape (rows, features)
            The training rows.
        y : array of shape (rows,)
            Each row's class.

        Returns
        -------
        TreeSearchSelector
            This selector, with the result in `selection_`.

        Examples
        --------
        >>> import apportion as ap
        >>> import numpy as np
        >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
        >>> y = X[:, 0] & X[:, 2]
        >>> ap.select.TreeSearchSelector().fit(X, y).get_support().tolist()
        [True, False, True]
        """
        self.selection_ = search(*self._training(X, y, classes=True), **self.get_params())
        return self


class KnockoffSelector(Selecting):
    """A scikit-learn transformer that keeps the features that `knockoffs` selects, with few false
    discoveries.

    Parameters
    ----------
    fdr : float, default=0.1
        The bound on the expected share of false selections. Either none or at least 1/fdr features are kept.
    generator : str, Generator, function or array, default="auto"
        Where the knockoffs, the fake twins of the columns, come from; as for `knockoffs`.
    statistic : str, default="auto"
        How a feature's usefulness is measured; as for `knockoffs`.
    draws : int, default=1
        How many sets of knockoffs are drawn. With more, the selection varies less by seed, but may miss more.
    task : {"auto", "regression", "classification"}, default="auto"
        Whether `y` holds numbers or classes. "auto" takes text, or two distinct values, as classes.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.

    Attributes
    ----------
    selection_ : Selection
        The selection and its guarantee, after `fit`.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 8))
    >>> y = X[:, :4].sum(axis=1) + 0.1 * rng.normal(size=200)
    >>> ap.select.KnockoffSelector(fdr=0.25, statistic="lasso").fit(X, y).get_support()[:4].tolist()
    [True, True, True, True]
    """

    def __init__(
        self,
        fdr: float = 0.1,
        *,
        generator: GeneratorKind | Generator | Callable[..., Any] | Array = "auto",
        statistic: Statistic = "auto",
        draws: int = 1,
        task: Task = "auto",
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.fdr = fdr
        self.generator = generator
        self.statistic = statistic
        self.draws = draws
        self.task = task
        self.seed = seed
        self.threads = threads

    def fit(self, X: Any, y: Any, weights: Any = None) -> Self:
        """Draw knockoffs, and select the features that clearly beat theirs.

        Parameters
        ----------
        X : table of shape (rows, features)
            The training rows.
        y : array of shape (rows,)
            Each row's target.
        weights : array of shape (rows,), optional
            How much each row counts; as for `knockoffs`. Unlike scikit-learn's `sample_weight`, a weight of two is
            not the same as a repeated row.

        Returns
        -------
        KnockoffSelector
            This selector, with the result in `selection_`.

        Examples
        --------
        >>> import apportion as ap
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 8))
        >>> y = X[:, :4].sum(axis=1) + 0.1 * rng.normal(size=200)
        >>> ap.select.KnockoffSelector(fdr=0.25, statistic="lasso").fit(X, y).selection_.guarantee
        'approximate'
        """
        self.selection_ = knockoffs(*self._training(X, y), weights=weights, **self.get_params(deep=False))
        return self
