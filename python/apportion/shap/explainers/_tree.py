"""Exact values for trees."""

import copy
import sys
import warnings
from typing import Any

import numpy as np

from ..._base.optional import is_instance
from ..._base.run import count
from ..._explainers.tree import TreeExplainer as NativeExplainer
from ..._models.boosters import library_of
from ..._models.forest import Forest
from .._explanation import Explanation
from .._native import from_native
from .._refusal import refusal
from ..maskers import Independent, as_masker
from ._explainer import Explainer, cells_of, is_one_row

_OUTPUTS = {
    "raw": "raw",
    "margin": "raw",
    "probability": "probability",
    "predict_proba": "probability",
    "log_loss": "log_loss",
}


class TreeExplainer(Explainer):
    """Exact values for a tree model: against `data` if that is given, and else by the trees' own counts of training rows."""

    def __init__(
        self,
        model: Any,
        data: Any = None,
        model_output: str = "raw",
        feature_perturbation: str = "auto",
        feature_names: Any = None,
        approximate: bool = False,
        link: Any = None,
        linearize_link: Any = None,
    ) -> None:
        super().__init__(model, as_masker(data), link, feature_names=feature_names)
        self._refuse_link()
        _refuse_approximate(approximate)
        if self.masker is not None and not isinstance(self.masker, Independent):
            raise TypeError(
                "TreeExplainer takes a table or an Independent masker; pass any other masker to Explainer"
            )
        if model_output not in _OUTPUTS:
            raise refusal("model_output", model_output, f"use one of {', '.join(_OUTPUTS)}")
        if feature_perturbation not in ("auto", "interventional", "tree_path_dependent"):
            raise refusal(
                "feature_perturbation", feature_perturbation, 'use "interventional" or "tree_path_dependent"'
            )
        if feature_perturbation == "tree_path_dependent" and data is not None:
            raise refusal(
                "feature_perturbation",
                feature_perturbation,
                'the trees keep their own counts of rows; leave data out, or use "interventional"',
            )
        if feature_perturbation == "interventional" and data is None:
            warnings.warn(
                'without data, feature_perturbation is "tree_path_dependent"', FutureWarning, stacklevel=3
            )
        self.model_output = model_output
        self.feature_perturbation = "tree_path_dependent" if data is None else "interventional"
        self.data = None if self.masker is None else self.masker.data
        #: By their `tree_limit`.
        self._explainers: dict[int | None, NativeExplainer] = {}
        expected = self._explainer(None).expected_value
        # Without data, shap gives one output's as an array, until a booster's first call.
        self.expected_value: Any = np.atleast_1d(expected) if data is None else self._as_classes(expected, 1)
        if model_output == "log_loss":
            self.expected_value = self._expected_loss
        if self.feature_names is None and self.masker is not None:
            self.feature_names = self.masker.feature_names

    def _explainer(self, tree_limit: int | None) -> NativeExplainer:
        if tree_limit not in self._explainers:
            model = self.model if tree_limit is None else _first_rounds(self.model, tree_limit)
            background = (
                {}
                if self.masker is None
                else {"background": self.masker.table, "weights": self.masker.weights}
            )
            output: Any = _OUTPUTS[self.model_output]
            if output == "probability" and hasattr(model, "predict_proba") and _gives_probabilities(model):
                output = "raw"
            missing = (
                getattr(self.model, "missing", None)
                if tree_limit and library_of(model) == "xgboost"
                else None
            )
            self._explainers[tree_limit] = NativeExplainer(
                model, output=output, missing=missing, **background
            )
        return self._explainers[tree_limit]

    def _as_classes(self, numbers: Any, total: float) -> Any:
        """For "predict_proba", the one probability of a model of two classes becomes both, which add up to `total`."""
        is_single = self.model_output == "predict_proba" and self._explainer(None).forest.output_names is None
        return np.stack([total - numbers, numbers], axis=-1) if is_single else numbers

    def _expected_loss(self, y: Any) -> Any:
        labels = np.atleast_1d(y)
        rows = getattr(self.masker.table, "iloc", self.masker.table)[[0] * len(labels)]
        losses = self._explainer(None)(rows, labels).base_values
        return losses if np.ndim(y) else losses[0]

    def __call__(
        self,
        X: Any,
        y: Any = None,
        interactions: bool = False,
        check_additivity: bool = True,
        approximate: bool = False,
    ) -> Explanation:
        """The values of the rows `X`, or with `interactions` those of pairs. `y` holds the labels for "log_loss"."""
        _refuse_approximate(approximate)
        return self._explain(X, y, None, pairs=interactions, check=check_additivity)

    def shap_values(
        self,
        X: Any,
        y: Any = None,
        tree_limit: int | None = None,
        approximate: bool = False,
        check_additivity: bool = True,
    ) -> Any:
        """Rows by features, and by outputs if there are several. `tree_limit` keeps only so many rounds of trees."""
        _refuse_approximate(approximate)
        return self._explain(X, y, tree_limit, pairs=False, check=check_additivity).values

    def shap_interaction_values(self, X: Any, y: Any = None, tree_limit: int | None = None) -> Any:
        """Rows by features by features, and by outputs if there are several."""
        return self._explain(X, y, tree_limit, pairs=True, check=True).values

    def _explain(self, X: Any, y: Any, tree_limit: int | None, *, pairs: bool, check: bool) -> Explanation:
        if is_instance(X, "catboost", "Pool") and X.get_cat_feature_indices() and self.masker is None:
            return self._by_catboost(X, tree_limit, pairs=pairs)
        explainer = self._explainer(tree_limit)
        labels = y if self.model_output == "log_loss" else None
        paired = explainer.interactions(X, labels) if pairs else None
        native = (
            paired.explanation
            if paired is not None
            else explainer._explain(X, labels, explainer._run(None, None), check=check)
        )
        is_container = hasattr(X, "num_row")
        is_named = hasattr(X, "iloc") or hasattr(X, "columns") or explainer.forest.feature_names
        e = from_native(
            native, native.data if is_container else cells_of(X), native.feature_names if is_named else None
        )
        if paired is not None:
            roles = e._roles
            e.values = paired.values
            e._with_roles([*roles[:2], "partner", *roles[2:]])
        if (values := self._as_classes(e.values, 0)) is not e.values:
            roles = e._roles
            e.values = values
            e.base_values = self._as_classes(e.base_values, 1)
            e.output_names = ["Output 0", "Output 1"]
            e._with_roles([*roles, "output"])
        if self.masker is not None and self.masker.note:
            e.method = native.method._with(notes=[*native.method.notes, self.masker.note])
        if self.model_output != "log_loss":
            is_array = self.masker is None and library_of(self.model) is None
            expected = self._as_classes(explainer.expected_value, 1)
            self.expected_value = np.atleast_1d(expected) if is_array else np.asarray(expected)[()]
        e = self._finished(e, X)
        return e[0] if is_one_row(X) else e

    def _by_catboost(self, pool: Any, tree_limit: int | None, *, pairs: bool) -> Explanation:
        """CatBoost gives back no cell of a pool with categories, so only its own code can explain one."""
        model = self.model if tree_limit is None else _first_rounds(self.model, tree_limit)
        numbers = model.get_feature_importance(pool, type="ShapInteractionValues" if pairs else "ShapValues")
        has_outputs = numbers.ndim > 2 + pairs
        numbers = np.moveaxis(numbers, 1, -1) if has_outputs else numbers
        values, base_values = (
            (numbers[:, :-1, :-1], numbers[:, -1, -1]) if pairs else (numbers[:, :-1], numbers[:, -1])
        )
        e = Explanation(values, base_values, feature_names=pool.get_feature_names())
        self.expected_value = base_values[0]
        method = self._explainer(None).method
        self.method = e.method = method._with(
            notes=["by CatBoost itself, which hides the cells of this pool"]
        )
        return e


def _refuse_approximate(approximate: bool) -> None:
    if approximate:
        raise refusal("approximate", approximate, "the exact values are fast enough here; leave it out")


def _gives_probabilities(model: Any) -> bool:
    return library_of(model) is None and Forest.load(model)._core.link == "probability"


def _first_rounds(model: Any, tree_limit: int) -> Any:
    """The model with only so many rounds of boosting, or trees of a forest. -1 keeps all, also past the best round."""
    limit = sys.maxsize if tree_limit == -1 else count(tree_limit, "tree_limit")
    library = library_of(model)
    if library == "xgboost":
        booster = model.get_booster() if hasattr(model, "get_booster") else model
        return booster[: min(limit, booster.num_boosted_rounds())]
    if library == "lightgbm":
        booster = getattr(model, "booster_", model)
        return booster.model_to_string(num_iteration=min(limit, booster.current_iteration())).encode()
    if library == "catboost":
        shorter = model.copy()
        shorter.shrink(min(limit, model.tree_count_))
        return shorter
    stages = next(
        (name for name in ("_predictors", "estimators_") if name in getattr(model, "__dict__", ())), None
    )
    is_ensemble = any(
        kind in type(model).__name__ for kind in ("GradientBoosting", "RandomForest", "ExtraTrees")
    )
    if stages and is_ensemble:
        shorter = copy.copy(model)
        setattr(shorter, stages, getattr(model, stages)[:limit])
        shorter.n_estimators = len(getattr(shorter, stages))
        return shorter
    if limit < Forest.load(model).n_trees:
        raise refusal(
            "tree_limit",
            tree_limit,
            f"a {type(model).__name__} is explained whole; pass the live booster or forest",
        )
    return model
