"""Looking through pipelines, searches and other wrappers, to the model inside."""

from typing import Any, NamedTuple

from .. import _core
from .._base.optional import is_instance

_PREDICTING = ("predict", "predict_proba", "decision_function")
#: A method that one of these defines does what its model's trees or slopes say.
_LIBRARIES = ("sklearn", "imblearn", "xgboost", "lightgbm", "catboost", "pyspark", "apportion")


class Unwrapped(NamedTuple):
    """The steps that transform the rows, the model that they then reach, and every object on the way, outermost first."""

    steps: list[Any]
    final: Any
    layers: list[Any]

    def replaced(self) -> dict[str, str]:
        """The predicting methods that the user has replaced, in a subclass or on the object, each with its owner's name."""
        replaced = {}
        for layer in self.layers:
            kinds = type(layer).__mro__
            for method in _PREDICTING:
                owners = [kind for kind in kinds if method in vars(kind)]
                if not any(map(_is_from_library, owners)):
                    continue
                if method in getattr(layer, "__dict__", ()):
                    replaced[method] = f"this {type(layer).__name__}"
                elif not _is_from_library(owners[0]):
                    replaced[method] = owners[0].__name__
        return replaced

    def replaced_scores(self) -> dict[str, str]:
        """Those that give what is explained. A classifier's `predict` gives only labels."""
        replaced = self.replaced()
        if "predict" in replaced and any(hasattr(self.layers[0], method) for method in _PREDICTING[1:]):
            del replaced["predict"]
        return replaced


def _is_from_library(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _LIBRARIES


def is_forest(model: Any) -> bool:
    """Whether it is our own `Forest`."""
    return isinstance(getattr(model, "__dict__", {}).get("_core"), _core.Forest)


def unwrap(model: Any) -> Unwrapped:
    """`model`, taken apart."""
    steps: list[Any] = []
    layers = []
    while True:
        layers.append(model)
        if is_forest(model):
            return Unwrapped(steps + (model._preparation.steps if model._preparation else []), model, layers)
        if is_instance(model, "sklearn.pipeline", "Pipeline"):
            # imbalanced-learn's samplers act only during training.
            before = [step for _, step in model.steps[:-1] if not hasattr(step, "fit_resample")]
            steps += [step for step in before if step is not None and step != "passthrough"]
            model = model.steps[-1][1]
        elif is_instance(model, "sklearn.model_selection._search", "BaseSearchCV"):
            model = _best(model)
        elif is_instance(model, "sklearn.frozen", "FrozenEstimator"):
            model = model.estimator
        elif is_forest(getattr(model, "forest_", None)):
            model = model.forest_
        else:
            return Unwrapped(steps, model, layers)


def _best(search: Any) -> Any:
    from sklearn.utils.validation import check_is_fitted

    check_is_fitted(search)
    if not search.refit:
        raise ValueError("this search ran with refit=False, so it holds no model; fit one with best_params_")
    return search.best_estimator_
