"""Selectors for scikit-learn pipelines."""

from typing import Any, Self

from .._models.estimator_bases import Selecting
from ._knockoffs import knockoffs
from ._search import search


class TreeSearchSelector(Selecting):
    """Keeps the features that `search` picks, and takes its options. The result is in `selection_`."""

    def __init__(
        self,
        method: str = "backward",
        *,
        criterion: str = "gain",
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
        """Search for the best subset."""
        self.selection_ = search(*self._training(X, y, classes=True), **self.get_params())
        return self


class KnockoffSelector(Selecting):
    """Keeps the features that `knockoffs` picks, and takes its options. The result is in `selection_`."""

    def __init__(
        self,
        fdr: float = 0.1,
        *,
        generator: Any = "auto",
        statistic: str = "auto",
        draws: int = 1,
        task: str = "auto",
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

    def fit(self, X: Any, y: Any) -> Self:
        """Draw knockoffs, and select."""
        self.selection_ = knockoffs(*self._training(X, y), **self.get_params(deep=False))
        return self
