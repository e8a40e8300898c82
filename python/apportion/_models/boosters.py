"""The margin of XGBoost, LightGBM and CatBoost models, by the library's own code."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._tables.table import Array

_KINDS = {"xgboost": ("Booster", "XGBModel"), "lightgbm": ("Booster", "LGBMModel"), "catboost": ("CatBoost",)}


def library_of(model: Any) -> str | None:
    """Which of the three the model is from, if any."""
    kind: type = type(model)
    return _library_of_class(kind)


@lru_cache(maxsize=64)
def _library_of_class(kind: type) -> str | None:
    for library, names in _KINDS.items():
        if any(issubclass(kind, getattr(sys.modules.get(library), name, ())) for name in names):
            return library
    return None


def trained_names(model: Any) -> list[str] | None:
    """The columns of a model that does not say so as scikit-learn's do."""
    library = library_of(model)
    names = (
        getattr(model, "feature_names_" if library == "catboost" else "feature_names", None)
        if library
        else None
    )
    is_numbered = names is not None and list(names) == [str(column) for column in range(len(names))]
    return None if not names or (is_numbered and library == "catboost") else list(names)


class BoosterMargin:
    """A function of a table. It passes over a subclass's own `predict`, whose arguments may be anything."""

    _takes_arrays = True

    def __init__(self, model: Any, missing: float | None) -> None:
        self.model = model
        self.missing = missing

    def __call__(self, rows: Any) -> Array:
        library = library_of(self.model)
        if library == "catboost":
            raw = np.asarray(
                sys.modules["catboost"].CatBoost.predict(self.model, rows, prediction_type="RawFormulaVal")
            )
            # A class that was named but absent from training has no trees, and minus infinity for a margin.
            return raw[:, ~np.isneginf(raw).all(axis=0)] if raw.ndim == 2 and len(raw) else raw
        return self._lightgbm(rows) if library == "lightgbm" else self._xgboost(rows)

    def _lightgbm(self, rows: Any) -> Array:
        booster = getattr(self.model, "booster_", self.model)
        return np.asarray(sys.modules["lightgbm"].Booster.predict(booster, rows, raw_score=True))

    def _xgboost(self, rows: Any) -> Array:
        xgboost = sys.modules["xgboost"]
        is_wrapped = is_instance(self.model, "xgboost", "XGBModel")
        booster = self.model.get_booster() if is_wrapped else self.model
        missing = getattr(self.model, "missing", None) if self.missing is None else self.missing
        best = booster.attr("best_iteration") if is_wrapped and self.model.booster != "gblinear" else None
        # A wrapper stops at its best round, and a bare booster does not.
        options = {"iteration_range": (0, 0 if best is None else int(best) + 1), "validate_features": False}
        marker = np.nan if missing is None else missing
        if type(rows) is np.ndarray and rows.dtype.kind == "f" and self._takes_arrays:
            try:
                return np.array(
                    xgboost.Booster.inplace_predict(
                        booster, rows, predict_type="margin", missing=marker, **options
                    )
                )
            except ValueError:
                # A linear booster predicts only from a DMatrix.
                self._takes_arrays = False
        matrix = xgboost.DMatrix(rows, missing=marker, enable_categorical=True, nthread=1)
        return np.asarray(xgboost.Booster.predict(booster, matrix, output_margin=True, **options))
