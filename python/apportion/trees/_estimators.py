"""Shrunk and skinny trees as scikit-learn estimators."""

from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.model_selection import KFold, check_cv
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import _safe_indexing, get_tags

from .. import _core
from .._base.options import Scheme, Shortcut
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
        cv: int | Shortcut | Any = 3,
        scheme: Scheme = "hierarchical",
        seed: int = 0,
    ) -> None:
        self.estimator = estimator
        self.strength = strength
        self.cv = cv
        self.scheme = scheme
        self.seed = seed

    def _hands_rows_on(self) -> bool:
        return isinstance(self.estimator, Pipeline)

    def _fresh(self) -> Any:
        if self.estimator is not None:
            return clone(self.estimator)
        return (DecisionTreeClassifier if is_classifier(self) else DecisionTreeRegressor)(
            random_state=self.seed
        )

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a copy of the estimator, choose the strength, and shrink.

        Parameters
        ----------
        X : table of shape (rows, features)
            The training rows.
        y : array of shape (rows,)
            Each row's target.

        Returns
        -------
        ShrunkRegressor or ShrunkClassifier
            This estimator, fitted.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.trees.ShrunkRegressor(strength=2).fit([[0], [1]], [0, 8]).forest_.predict([[1]]).tolist()
        [6.0]
        """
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
            return shrinkage_losses(
                self.estimator_, X, y, strengths=strengths, scheme=cast(Shortcut, self.cv)
            )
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
        """Train the trees, and drop features on the way.

        Parameters
        ----------
        X : table of shape (rows, features)
            The training rows.
        y : array of shape (rows,)
            Each row's target.

        Returns
        -------
        SkinnyRegressor or SkinnyClassifier
            This estimator, fitted, with the kept features in `selection_`.

        Examples
        --------
        >>> import apportion as ap
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(200, 3))
        >>> model = ap.trees.SkinnyRegressor(1, recipes=[ap.trees.Recipe(trees=5, steps=500)])
        >>> model.fit(X, X[:, 2]).selection_.names
        ['x2']
        """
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
        """Tell which features the fitted trees use.

        Parameters
        ----------
        indices : bool, default=False
            Whether to give their positions in place of a mask.

        Returns
        -------
        array
            A bool for each of all features, or the positions of the used ones, ascending.

        Examples
        --------
        >>> import apportion as ap
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(200, 3))
        >>> model = ap.trees.SkinnyRegressor(1, recipes=[ap.trees.Recipe(trees=5, steps=500)])
        >>> model.fit(X, X[:, 2]).get_support().tolist()
        [False, False, True]
        """
        return self.selection_.selected if indices else self.selection_.support

    def _responses(self, X: Any) -> Array:
        table = as_table(self._rows(X))
        with Run(self.threads) as run:
            return self._model.predict(table, run)


class _Regressor(RegressorMixin):
    def predict(self, X: Any) -> Array:
        """Predict each row's target.

        Parameters
        ----------
        X : table of shape (rows, features)
            Rows with the columns that `fit` got.

        Returns
        -------
        array of shape (rows,)
            The predictions, in the unit of the target.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.trees.ShrunkRegressor(strength=2).fit([[0], [1]], [0, 8]).predict([[0], [1]]).tolist()
        [2.0, 6.0]
        """
        return np.asarray(self._responses(X)[:, 0])


class _Classifier(ClassifierMixin):
    def predict_proba(self, X: Any) -> Array:
        """Predict each class's probability.

        Parameters
        ----------
        X : table of shape (rows, features)
            Rows with the columns that `fit` got.

        Returns
        -------
        array of shape (rows, classes)
            The probabilities, in the order of `classes_`.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.trees.ShrunkClassifier(strength=2).fit([[0], [1]], ["a", "b"]).predict_proba([[0]]).tolist()
        [[0.75, 0.25]]
        """
        return np.asarray(self._responses(X).clip(0, 1))

    def predict(self, X: Any) -> Array:
        """Predict each row's likeliest class.

        Parameters
        ----------
        X : table of shape (rows, features)
            Rows with the columns that `fit` got.

        Returns
        -------
        array of shape (rows,)
            Labels from `classes_`.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.trees.ShrunkClassifier(strength=2).fit([[0], [1]], ["a", "b"]).predict([[0], [1]]).tolist()
        ['a', 'b']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])


class ShrunkRegressor(_Regressor, _Shrunk):
    """A scikit-learn regressor that fits a tree model and smooths it with `shrink`.

    The strength is chosen by cross-validation, on the squared error.

    Parameters
    ----------
    estimator : tree model, optional
        The model to fit; by default one fully grown tree. It is copied, not changed.
    strength : float or sequence of float, optional
        One strength, or those to choose among; by default `STRENGTHS`.
    cv : int, splitter, "loo" or "gcv", default=3
        The number of folds, or a scikit-learn splitter. "loo" and "gcv" need no refit, but take only a single
        tree and the hierarchical scheme, and shrink far too little.
    scheme : {"hierarchical", "leaf"}, default="hierarchical"
        "hierarchical" shrinks every step down the tree. "leaf" pulls each leaf toward the root.
    seed : int, default=0
        Seeds the folds and the default tree.

    Attributes
    ----------
    strength_ : float
        The chosen strength.
    losses_ : array of shape (strengths,)
        The cross-validated loss at each strength; zero if there was only one.
    estimator_ : tree model
        The fitted copy, before shrinking.
    forest_ : Forest
        The shrunk model. Explain this one.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.trees.ShrunkRegressor(strength=2).fit([[0], [1]], [0, 8]).predict([[0], [1]]).tolist()
    [2.0, 6.0]
    """


class ShrunkClassifier(_Classifier, _Shrunk):
    """A scikit-learn classifier that fits a tree model and smooths it with `shrink`.

    The strength is chosen by cross-validation, on the Brier score or a booster's log loss.

    Parameters
    ----------
    estimator : tree model, optional
        The model to fit; by default one fully grown tree. It is copied, not changed.
    strength : float or sequence of float, optional
        One strength, or those to choose among; by default `STRENGTHS`.
    cv : int, splitter, "loo" or "gcv", default=3
        The number of folds, or a scikit-learn splitter. "loo" and "gcv" need no refit, but take only a single
        tree and the hierarchical scheme, and shrink far too little.
    scheme : {"hierarchical", "leaf"}, default="hierarchical"
        "hierarchical" shrinks every step down the tree. "leaf" pulls each leaf toward the root.
    seed : int, default=0
        Seeds the folds and the default tree.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The labels, sorted.
    strength_ : float
        The chosen strength.
    losses_ : array of shape (strengths,)
        The cross-validated loss at each strength; zero if there was only one.
    estimator_ : tree model
        The fitted copy, before shrinking.
    forest_ : Forest
        The shrunk model. Explain this one.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.trees.ShrunkClassifier(strength=2).fit([[0], [1]], ["a", "b"]).predict_proba([[0]]).tolist()
    [[0.75, 0.25]]
    """


class SkinnyRegressor(_Regressor, _Skinny):
    """A scikit-learn regressor of soft trees that drop features while they train, until few are left.

    Scaling, encoding and tuning happen inside. Of two features that tell the same, one is kept by chance.

    Parameters
    ----------
    max_features : int, default=8
        The most features that the model may use.
    recipes : sequence of Recipe, optional
        The ways to train that are compared on held-out rows; by default four.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.

    Attributes
    ----------
    selection_ : Selection
        The features that are used, after `fit`.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> model = ap.trees.SkinnyRegressor(1, recipes=[ap.trees.Recipe(trees=5, steps=500)])
    >>> model.fit(X, X[:, 2]).selection_.names
    ['x2']
    """


class SkinnyClassifier(_Classifier, _Skinny):
    """A scikit-learn classifier of soft trees that drop features while they train, until few are left.

    Scaling, encoding and tuning happen inside. Of two features that tell the same, one is kept by chance.

    Parameters
    ----------
    max_features : int, default=8
        The most features that the model may use.
    recipes : sequence of Recipe, optional
        The ways to train that are compared on held-out rows; by default four.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The labels, sorted.
    selection_ : Selection
        The features that are used, after `fit`.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> model = ap.trees.SkinnyClassifier(1, recipes=[ap.trees.Recipe(trees=5, steps=500)])
    >>> model.fit(X, X[:, 2] > 0).selection_.names
    ['x2']
    """


def stability(
    estimator: Any, X: Any, y: Any, *, repeats: int = 100, held_out: int = 50, seed: int = 0
) -> Array:
    """Measure how much each feature's Shapley values change when a tree model is refitted on other rows.

    Each refit takes a random two thirds of the rows that are not held out. Compare an estimator with its
    shrunk form.

    Parameters
    ----------
    estimator : scikit-learn tree model
        It is copied for each refit.
    X : table of shape (rows, features)
        The training rows.
    y : array of shape (rows,)
        Each row's target.
    repeats : int, default=100
        How many refits there are; at least 2.
    held_out : int, default=50
        How many rows are kept out of training, and explained after each refit.
    seed : int, default=0
        Seeds the random draws.

    Returns
    -------
    array of shape (features,) or (features, outputs)
        The variance of a feature's value between refits, averaged over the held-out rows, in the squared unit
        of the output. Lower is steadier.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> tree = DecisionTreeRegressor(random_state=0)
    >>> plain = ap.trees.stability(tree, X, X.sum(axis=1), repeats=5)
    >>> shrunk = ap.trees.stability(ap.trees.ShrunkRegressor(strength=50), X, X.sum(axis=1), repeats=5)
    >>> bool(shrunk.sum() < plain.sum())
    True
    """
    rng = np.random.default_rng(seed)
    y = np.asarray(y)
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
