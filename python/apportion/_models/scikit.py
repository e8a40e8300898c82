"""scikit-learn's tree models, each as a base value plus a sum of trees."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
from sklearn import ensemble, tree
from sklearn.base import is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.utils.validation import check_is_fitted

from .._core import NULL_CATEGORY
from .._tables.table import Array, plain
from .arrays import Ensemble, TreeArrays, decision_tree, histogram_tree
from .readers import unsupported

_TREES = (tree.DecisionTreeClassifier, tree.DecisionTreeRegressor)
_FORESTS = (
    ensemble.RandomForestClassifier,
    ensemble.RandomForestRegressor,
    ensemble.ExtraTreesClassifier,
    ensemble.ExtraTreesRegressor,
)
_BAGS = (ensemble.BaggingClassifier, ensemble.BaggingRegressor)


def read_estimator(model: Any) -> Ensemble:
    """The trees of a fitted estimator."""
    if isinstance(model, ensemble.AdaBoostRegressor):
        raise TypeError(
            "AdaBoostRegressor predicts the weighted median of its trees, which is not a sum of trees; "
            "use a gradient-boosted model instead"
        )
    reader = next((reader for kinds, reader in _READERS if isinstance(model, kinds)), None)
    if reader is None:
        raise unsupported(model)
    _check_plain(model)
    trees = reader(model)
    trees.origin = f"scikit-learn {sklearn.__version__}, {type(model).__name__}"
    trees.width = model.n_features_in_
    trees.feature_names = plain(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None
    trees.categories = _categories(model)
    if is_classifier(model) and getattr(model, "n_outputs_", 1) == 1:
        trees.classes = plain(model.classes_)
        if len(trees.base) == len(trees.classes):
            trees.output_names = [str(label) for label in trees.classes]
    return trees


def _check_plain(model: Any) -> None:
    check_is_fitted(model)
    for method in ("predict", "predict_proba", "decision_function"):
        owner = next((kind for kind in type(model).__mro__ if method in vars(kind)), None)
        if owner is not None and not owner.__module__.startswith("sklearn."):
            raise TypeError(f"{owner.__name__} overrides {method}, so its trees may not give its predictions")


def _categories(model: Any) -> list[tuple[int, list[Any]]]:
    if getattr(model, "is_categorical_", None) is None:
        return []
    encoder = getattr(model, "_categorical_encoder", None)
    if encoder is None:
        if getattr(model, "_preprocessor", None) is None:
            raise TypeError(
                f"this {type(model).__name__} does not hold its categories; pass its whole ensemble"
            )
        encoder = model._preprocessor.named_transformers_["encoder"]
    # A trailing NaN is scikit-learn's note that values were missing, not a category.
    known = [
        [NULL_CATEGORY if label is None else label for label in plain(labels) if label == label]
        for labels in encoder.categories_
    ]
    return list(zip(np.flatnonzero(model.is_categorical_).tolist(), known, strict=True))


def _averaged(model: Any) -> Ensemble:
    member = model
    while isinstance(member, _BAGS):
        member = member.estimators_[0]
    targets = getattr(member, "n_outputs_", 1)
    if not is_classifier(model):
        names = [str(target) for target in range(targets)] if targets > 1 else None
        return Ensemble(_members(model, 1.0, None, None), [0.0] * targets, output_names=names)
    classes = model.classes_ if targets > 1 else [model.classes_]
    names = [f"{target}:{label}" for target, labels in enumerate(classes) for label in labels]
    trees = _members(model, 1.0, None, np.eye(len(names)))
    return Ensemble(trees, [0.0] * len(names), "probability", arithmetic="mean", output_names=names)


def _members(model: Any, weight: float, columns: Array | None, spread: Array | None) -> list[TreeArrays]:
    """The trees that `model` averages. `spread` maps a classifier's classes to the outputs."""
    if isinstance(model, _TREES):
        values = model.tree_.value[:, :, 0] if spread is None else _fractions(model) @ spread
        return [decision_tree(model.tree_, values * weight, columns=columns)]
    weight /= len(model.estimators_)
    if isinstance(model, _FORESTS):
        return [
            arrays for member in model.estimators_ for arrays in _members(member, weight, columns, spread)
        ]
    trees = []
    for member, features in zip(model.estimators_, model.estimators_features_, strict=True):
        _check_member(model, member, _TREES + _FORESTS + _BAGS)
        # A bag may lack some classes.
        member_spread = None if spread is None else spread[member.classes_.astype(int)]
        trees += _members(member, weight, features if columns is None else columns[features], member_spread)
    return trees


def _check_member(model: Any, member: Any, kinds: tuple[type, ...]) -> None:
    if not isinstance(member, kinds) or getattr(member, "is_categorical_", None) is not None:
        raise TypeError(
            f"this {type(model).__name__} is made of {type(member).__name__}; only members that are plain "
            "decision trees on numeric features are read"
        )
    _check_plain(member)


def _fractions(classifier: Any) -> Array:
    """Per node, the class probabilities of each target, side by side."""
    value = classifier.tree_.value
    parts = [value[:, target, :count] for target, count in enumerate(np.atleast_1d(classifier.n_classes_))]
    totals = [part @ np.ones((part.shape[1], 1)) for part in parts]
    return np.hstack(
        [part / np.where(total > 0, total, 1) for part, total in zip(parts, totals, strict=True)]
    )


def _class_link(outputs: int) -> str:
    return "logistic" if outputs == 1 else "softmax"


def _boosted(model: Any) -> Ensemble:
    start = model.init_
    is_constant = isinstance(start, str | DummyRegressor) or (
        isinstance(start, DummyClassifier) and start.strategy != "stratified"
    )
    if not is_constant:
        raise TypeError(
            f"this {type(model).__name__} starts from a {type(start).__name__}, whose output varies by row "
            "and is not a tree; train it with the default init"
        )
    trees = [
        decision_tree(member.tree_, member.tree_.value * model.learning_rate, output=output)
        for members in model.estimators_
        for output, member in enumerate(members)
    ]
    base = initial_score(model)
    link = _class_link(len(base)) if is_classifier(model) else "identity"
    decision = "margin_at_least_zero" if link == "logistic" else "first_largest"
    return Ensemble(
        trees,
        base,
        link,
        2.0 if model.loss == "exponential" else 1.0,
        decision=decision,
        refuses_missing=True,
    )


def initial_score(model: Any) -> list[float]:
    """A gradient booster's raw output before any tree."""
    import warnings

    with warnings.catch_warnings():
        # The made-up row has no column names.
        warnings.simplefilter("ignore", UserWarning)
        score: list[float] = model._raw_predict_init(np.zeros((1, model.n_features_in_), np.float32))[
            0
        ].tolist()
    return score


def _histogram_boosted(model: Any) -> Ensemble:
    columns = np.arange(model.n_features_in_)
    if model.is_categorical_ is not None:
        # Its preprocessor moves the categorical columns to the front.
        columns = np.argsort(~model.is_categorical_, kind="stable")
    trees = [
        histogram_tree(predictor, output=output, columns=columns)
        for predictors in model._predictors
        for output, predictor in enumerate(predictors)
    ]
    base = model._baseline_prediction.reshape(-1).tolist()
    if is_classifier(model):
        return Ensemble(trees, base, _class_link(len(base)))
    return Ensemble(trees, base, "log" if type(model._loss.link).__name__ == "LogLink" else "identity")


def _isolation(model: Any) -> Ensemble:
    trees = []
    for member, features in zip(model.estimators_, model.estimators_features_, strict=True):
        # A leaf adds the mean depth at which its rows would have been isolated, had growth gone on.
        rows = member.tree_.n_node_samples
        ungrown = np.where(
            rows > 2, 2 * (np.log(np.maximum(rows - 1, 1)) + np.euler_gamma - 1 + 1 / rows), rows - 1
        )
        lengths = (member.tree_.compute_node_depths() - 1 + ungrown) / len(model.estimators_)
        columns = features if len(features) < model.n_features_in_ else None
        trees.append(decision_tree(member.tree_, lengths, columns=columns))
    return Ensemble(trees, [0.0], "path_length")


def _adaboost(model: Any) -> Ensemble:
    if getattr(model, "algorithm", None) == "SAMME.R":
        raise TypeError('AdaBoost with algorithm="SAMME.R" is not read; train it with "SAMME"')
    count = model.n_classes_
    if count < 2:
        raise ValueError("this AdaBoostClassifier saw one class only, so there is nothing to explain")
    # Row k is what a vote for class k adds to `decision_function`.
    votes = np.array([[-2.0], [2.0]]) if count == 2 else (np.eye(count) * count - 1) / (count - 1)
    trees = []
    for member, weight in zip(model.estimators_, model.estimator_weights_, strict=False):
        _check_member(model, member, _TREES)
        winners = np.searchsorted(model.classes_, member.classes_)[member.tree_.value[:, 0].argmax(axis=1)]
        trees.append(decision_tree(member.tree_, votes[winners] * weight / model.estimator_weights_.sum()))
    outputs = votes.shape[1]
    return Ensemble(trees, [0.0] * outputs, _class_link(outputs), 1 / (count - 1), refuses_missing=True)


_READERS: list[tuple[Any, Callable[[Any], Ensemble]]] = [
    (_TREES + _FORESTS + _BAGS, _averaged),
    ((ensemble.GradientBoostingClassifier, ensemble.GradientBoostingRegressor), _boosted),
    ((ensemble.HistGradientBoostingClassifier, ensemble.HistGradientBoostingRegressor), _histogram_boosted),
    (ensemble.IsolationForest, _isolation),
    (ensemble.AdaBoostClassifier, _adaboost),
]
