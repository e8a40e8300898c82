"""Which input columns each output column of a scikit-learn transformer depends on."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn import impute, preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion, Pipeline

from .._base.optional import is_instance
from .pipeline import Taking

# Normalizer is one-to-one in names only: it divides by the row's norm.
_COLUMNWISE = (
    preprocessing.Binarizer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.OrdinalEncoder,
    preprocessing.PowerTransformer,
    preprocessing.QuantileTransformer,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
)


class Origin(NamedTuple):
    """The input columns behind a column, and the first step that mixed them."""

    columns: frozenset[int]
    mixer: str = ""


def trace(steps: list[Any], origins: list[Origin], width: int | None) -> list[Origin]:
    """The origins of what `steps` give in turn. `width` is how many columns that is, if known."""
    for at, step in enumerate(steps):
        following = getattr(steps[at + 1], "n_features_in_", None) if at + 1 < len(steps) else width
        expected = getattr(step, "n_features_in_", len(origins))
        origins = origins if expected == len(origins) else [_mixed(steps[at - 1], origins)] * expected
        origins = _through(step, origins, following)
    if width is not None and len(origins) != width:
        # A step has changed the number of columns in a way that cannot be followed.
        return [_mixed(steps[-1], origins)] * width
    return origins


def _through(step: Any, origins: list[Origin], width: int | None) -> list[Origin]:
    if step is None or isinstance(step, str):
        return [] if step == "drop" else origins
    if is_instance(step, "sklearn.frozen", "FrozenEstimator"):
        return _through(step.estimator, origins, width)
    if isinstance(step, Pipeline):
        return trace([inner for _, inner in step.steps], origins, width)
    if isinstance(step, FeatureUnion):
        return [origin for _, inner in step.transformer_list for origin in _through(inner, origins, None)]
    if isinstance(step, ColumnTransformer):
        traced = []
        for name, inner, _ in step.transformers_:
            place = step.output_indices_[name]
            if place.stop > place.start:
                inputs = [origins[at] for at in step._transformer_to_input_indices[name]]
                traced += _through(inner, inputs, place.stop - place.start)
        return traced
    if type(step) is preprocessing.PolynomialFeatures:
        return [_mixed(step, (origins[at] for at in np.flatnonzero(powers))) for powers in step.powers_]
    sources = _sources(step, len(origins))
    if sources is not None and width in (None, len(sources)):
        return [origins[at] for at in sources]
    if width is None:
        # Later steps only move these columns about, so their count is all that matters.
        width = _count_outputs(step) or len(origins)
    return [_mixed(step, origins)] * width


def _count_outputs(step: Any) -> int | None:
    try:
        return len(step.get_feature_names_out())
    except (AttributeError, TypeError, ValueError):
        # A user's own step need not name its columns, or may need to be told its inputs' names.
        return None


def _mixed(step: Any, origins: Iterable[Origin]) -> Origin:
    parts = list(origins)
    mixer = next((part.mixer for part in parts if len(part.columns) > 1), type(step).__name__)
    return Origin(frozenset().union(*(part.columns for part in parts)), mixer)


def _sources(step: Any, inputs: int) -> Any:
    """Each output column's one input column; None if the step is not known to keep columns apart."""
    every = np.arange(inputs)
    if isinstance(step, Taking):
        return step.columns
    if not getattr(getattr(type(step), "transform", None), "__module__", "").startswith("sklearn."):
        return None
    if isinstance(step, _COLUMNWISE):
        return every
    if isinstance(step, preprocessing.FunctionTransformer):
        elementwise = step.func is None or isinstance(step.func, np.ufunc)
        return every if elementwise or step.feature_names_out == "one-to-one" else None
    if isinstance(step, preprocessing.OneHotEncoder):
        return every.repeat(step._n_features_outs)
    if isinstance(step, preprocessing.KBinsDiscretizer):
        return every if step.encode == "ordinal" else every.repeat(step.n_bins_)
    if isinstance(step, preprocessing.SplineTransformer | preprocessing.TargetEncoder):
        return every.repeat(len(step.get_feature_names_out()) // inputs)
    if isinstance(step, SelectorMixin):
        return step.get_support(indices=True)
    if isinstance(step, impute.MissingIndicator):
        return step.features_
    if isinstance(step, impute.SimpleImputer):
        kept = [at for at, fill in enumerate(step.statistics_) if step.keep_empty_features or fill == fill]
        return kept + (list(step.indicator_.features_) if step.add_indicator else [])
    return None
