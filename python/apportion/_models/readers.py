"""Telling which library a model comes from. No library is imported that the user has not."""

import os
from typing import Any

from .._base.optional import is_instance
from .._base.run import Run
from .._core import Forest
from .._tables.table import plain


def read_model(model: Any, missing: float | None, run: Run) -> Forest:
    """The forest in a live model, a file or a file's content."""
    if isinstance(model, str | os.PathLike):
        return Forest.load(model, missing)
    if isinstance(model, bytes | bytearray):
        return Forest.from_bytes(bytes(model), missing)
    if is_instance(model, "xgboost", "Booster"):
        return Forest.from_bytes(_xgboost_bytes(model), missing, stop_at_best=False)
    if is_instance(model, "xgboost", "XGBModel"):
        content = _xgboost_bytes(_fitted(model).get_booster())
        return Forest.from_bytes(
            content, model.missing if missing is None else missing, True, _classes(model)
        )
    if missing is not None:
        raise ValueError("only XGBoost models take missing=; write NaN in the table instead")
    if is_instance(model, "lightgbm", "Booster"):
        return Forest.from_bytes(model.model_to_string().encode())
    if is_instance(model, "lightgbm", "LGBMModel"):
        return Forest.from_bytes(_fitted(model).booster_.model_to_string().encode(), classes=_classes(model))
    if is_instance(model, "catboost", "CatBoost"):
        if not model.is_fitted():
            raise _unfitted(model)
        return Forest.from_bytes(bytes(model._serialize_model()))
    if is_instance(model, "onnx", "ModelProto"):
        return Forest.from_bytes(model.SerializeToString())
    if is_instance(model, "sklearn.base", "BaseEstimator"):
        from .scikit import read_estimator

        return Forest.from_sklearn(read_estimator(model), run)
    raise unsupported(model)


class NotTreesError(TypeError):
    """The model is of no kind that is read, though it may be a model."""


class UnfittedError(ValueError):
    """The model can be neither read nor called."""


def unsupported(model: Any) -> TypeError:
    """The refusal of a model of unknown kind."""
    return NotTreesError(
        f"{type(model).__name__} is not a tree model that Apportion reads; pass an XGBoost, LightGBM, "
        "CatBoost, ONNX, scikit-learn or Spark tree model, or the path of a model file. ModelExplainer takes any model"
    )


def _fitted(wrapper: Any) -> Any:
    if not wrapper.__sklearn_is_fitted__():
        raise _unfitted(wrapper)
    return wrapper


def _unfitted(model: Any) -> ValueError:
    return UnfittedError(f"this {type(model).__name__} is not fitted; call fit first")


def _xgboost_bytes(booster: Any) -> bytes:
    return bytes(booster.save_raw(raw_format="ubj"))


def _classes(wrapper: Any) -> list[Any] | None:
    classes = getattr(wrapper, "classes_", None)
    return None if classes is None else plain(classes)
