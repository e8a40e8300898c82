"""Shrunk and skinny trees as scikit-learn estimators."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.model_selection import KFold, check_cv
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import _safe_indexing, get_tags

from .. import _core
from .._base.run import Run, count
from .._explainers.tree import TreeExplainer
from .._models.estimator_bases import TableEstimator
from .._results.selection import Selection
from .._tables.readers import as_column, as_table
from .._tables.table import Array
from ._recipe import Recipe
from ._shrink import STRENGTHS, shrink, shrinkage_losses


class _Shrunk(TableEstimator):
    def __init__(
        self,
        estimator: Any = None,
        *,
        strength: float | Sequence[float] | None = None,
        cv: Any = 3,
        scheme: str = "hierarchical",
        seed: int = 0,
    ) -> None:
        self.estimator = estimator
        self.strength = strength
        self.cv = cv
        self.scheme = scheme
        self.seed = seed

    def _fresh(self) -> Any:
        if self.estimator is not None:
            return clone(self.estimator)
        return (DecisionTreeClassifier if is_classifier(self) else DecisionTreeRegressor)(
            random_state=self.seed
        )

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a copy of the estimator, choose the strength, and shrink."""
        X, y = self._training(X, y, classes=is_classifier(self))
        if is_classifier(self):
            self.classes_ = np.unique(y)
        self.estimator_ = self._fresh().fit(X, y)
        strengths = (
            np.atleast_1d(STRENGTHS if self.strength is None else self.strength).astype(float).tolist()
        )
        self.losses_ = (
            self._losses(X, y, strengths) if len(strengths) > 1 and len(y) > 1 else np.zeros(len(strengths))
        )
        self.strength_ = strengths[self.losses_.argmin()]
        self.forest_ = shrink(self.estimator_, strength=self.strength_, scheme=self.scheme)
        return self

    def _losses(self, X: Any, y: Array, strengths: list[float]) -> Array:
        if isinstance(self.cv, str):
            if self.cv not in ("loo", "gcv") or self.scheme != "hierarchical":
                raise ValueError(
                    'cv must be a number of folds or a splitter; or "loo" or "gcv", if hierarchical'
                )
            return shrinkage_losses(self.estimator_, X, y, strengths=strengths, scheme=self.cv)
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        if isinstance(self.cv, int):
            is_ample = not is_classifier(self) or np.unique(y, return_counts=True)[1].min() >= self.cv
            splitter = (type(splitter) if is_ample else KFold)(
                min(self.cv, len(y)), shuffle=True, random_state=self.seed
            )
        total = np.zeros(len(strengths))
        for kept, held in splitter.split(X, y):
            # A class that the fold's model never saw is missed at any strength.
            held = held[np.isin(y[held], y[kept])] if is_classifier(self) else held
            model = self._fresh().fit(_safe_indexing(X, kept), y[kept])
            losses = shrinkage_losses(
                model, _safe_indexing(X, held), y[held], strengths=strengths, scheme=self.scheme
            )
            total += losses * len(held) / len(y)
        return total

    def _responses(self, X: Any) -> Array:
        rows = self._rows(X)
        return self.forest_._respond(rows)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.estimator is None or get_tags(self.estimator).input_tags.allow_nan
        return tags


class _Skinny(TableEstimator):
    def __init__(
        self,
        max_features: int = 8,
        *,
        recipes: Sequence[Recipe] = (),
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.max_features = max_features
        self.recipes = recipes
        self.seed = seed
        self.threads = threads

    def fit(self, X: Any, y: Any) -> Self:
        """Train, and select features on the way."""
        X, y = self._training(X, y, classes=is_classifier(self))
        if is_classifier(self):
            self.classes_, y = np.unique(y, return_inverse=True)
        training = (as_table(X), as_column(y, "y"), "classification" if is_classifier(self) else "regression")
        with Run(self.threads, seed=self.seed) as run:
            self._model = _core.Skinny(
                training, count(self.max_features, "max_features"), list(self.recipes), run
            )
        self.selection_ = Selection(self._model.selection())
        return self

    def get_support(self, indices: bool = False) -> Array:
        """Which features are used: as a mask, or as positions."""
        return self.selection_.selected if indices else self.selection_.support

    def _responses(self, X: Any) -> Array:
        table = as_table(self._rows(X))
        with Run(self.threads) as run:
            return self._model.predict(table, run)


class _Regressor(RegressorMixin):
    def predict(self, X: Any) -> Array:
        """The predictions."""
        return np.asarray(self._responses(X)[:, 0])


class _Classifier(ClassifierMixin):
    def predict_proba(self, X: Any) -> Array:
        """Each class's probability."""
        return np.asarray(self._responses(X).clip(0, 1))

    def predict(self, X: Any) -> Array:
        """The likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])


class ShrunkRegressor(_Regressor, _Shrunk):
    """A tree model with hierarchical shrinkage. After `fit`, see `strength_`, `losses_` and `forest_`.

    Parameters
    ----------
    estimator : tree model, optional
        By default one fully grown tree. It is copied, not changed.
    strength : float or sequence, optional
        One strength, or those to choose among; by default `STRENGTHS`.
    cv : int, splitter, "loo" or "gcv"
        The last two need no refit and a single tree, but shrink far too little.
    scheme : {"hierarchical", "leaf"}
    """


class ShrunkClassifier(_Classifier, _Shrunk):
    """`ShrunkRegressor` for classes. The strength is chosen on the Brier score, or a booster's log loss."""


class SkinnyRegressor(_Regressor, _Skinny):
    """Soft trees that use at most `max_features` features. Scaling, encoding and tuning happen inside.

    Parameters
    ----------
    recipes : sequence of Recipe
        The ways to train that are compared on held-out rows; by default four.
    """


class SkinnyClassifier(_Classifier, _Skinny):
    """`SkinnyRegressor` for classes."""


def stability(
    estimator: Any, X: Any, y: Any, *, repeats: int = 100, held_out: int = 50, seed: int = 0
) -> Array:
    """How much each feature's Shapley value varies between refits: its variance, averaged over held-out rows.

    Each refit takes a random two thirds of the other rows. Compare an estimator with its shrunk form.
    """
    rng, y = np.random.default_rng(seed), np.asarray(y)
    if len(y) < count(held_out, "held_out") + 3:
        raise ValueError(f"{len(y)} rows are too few to hold out {held_out}; lower held_out")
    held, rest = np.split(rng.permutation(len(y)), [held_out])
    values = []
    for _ in range(count(repeats, "repeats", least=2)):
        kept = rng.permutation(rest)[: 2 * len(rest) // 3]
        values.append(
            TreeExplainer(clone(estimator).fit(_safe_indexing(X, kept), y[kept]))(
                _safe_indexing(X, held)
            ).values
        )
    return np.asarray(np.var(values, axis=0, ddof=1).mean(axis=0))
