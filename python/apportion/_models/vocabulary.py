"""What a model's encoders, imputers and trees have seen in each of its input columns."""

import functools
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._tables.conforming import Trained
from .._tables.table import plain

#: Steps that take only numbers.
_NUMERIC = (
    "Scaler",
    "PowerTransformer",
    "QuantileTransformer",
    "KBinsDiscretizer",
    "PCA",
    "PolynomialFeatures",
)


class _Cells(NamedTuple):
    """Where a step's column comes from: an input column, and whether its cells are still that column's."""

    column: int
    is_direct: bool = True


#: None for a column that is no input's.
_Columns = list[_Cells | None]


def vocabulary(model: Any, width: int, trees: _core.Forest | None = None) -> dict[int, Trained]:
    """By position. `model` is an estimator, a list of steps, or a function that calls one. `trees` come after the steps."""
    survey = _Survey()
    columns: _Columns = [_Cells(column) for column in range(width)]
    for estimator, is_direct in _estimators_behind(model):
        if isinstance(estimator, list) or getattr(estimator, "n_features_in_", None) == width:
            features = survey.through(estimator, columns if is_direct else _changed(columns))
            if trees is not None and len(features) == trees.n_features:
                survey.note_trees(trees, features)
    # An encoder behind such an imputer may still have seen None, so this counts last.
    for column in survey.filled:
        survey.trained[column] = survey.trained.get(column, Trained()).joined(Trained(gaps=(np.nan,)))
    return survey.trained


def _estimators_behind(model: Any) -> Iterator[tuple[Any, bool]]:
    """Each with whether it is sure to get the rows as they are."""
    if isinstance(model, functools.partial):
        yield from _estimators_behind(model.func)
    elif hasattr(model, "__self__"):
        yield model.__self__, True
    elif hasattr(model, "__code__"):
        named = [model.__globals__.get(name) for name in model.__code__.co_names]
        for candidate in [*named, *(_content(cell) for cell in model.__closure__ or ())]:
            if is_instance(candidate, "sklearn.base", "BaseEstimator"):
                yield candidate, False
    else:
        yield model, True


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _changed(columns: _Columns) -> _Columns:
    return [cells and cells._replace(is_direct=False) for cells in columns]


class _Survey:
    """Follows the columns through a model. What an earlier step has seen counts first."""

    def __init__(self) -> None:
        self.trained: dict[int, Trained] = {}
        #: The columns whose NaN an imputer fills in.
        self.filled: set[int] = set()

    def _note(self, cells: _Cells | None, seen: Trained) -> None:
        if cells is not None:
            seen = seen if cells.is_direct else Trained(seen.labels, seen.gaps)
            self.trained[cells.column] = self.trained.get(cells.column, Trained()).joined(seen)

    def note_trees(self, trees: _core.Forest, features: _Columns) -> None:
        lists = dict(trees.categories)
        hashes = trees.hashes
        for feature, (cells, takes_text) in enumerate(zip(features, trees.takes_text, strict=True)):
            if cells is None or not cells.is_direct:
                continue
            if feature in lists:
                self._note(cells, Trained(tuple(label for label in lists[feature] if isinstance(label, str))))
            elif not takes_text or hashes[feature]:
                self._note(cells, Trained(kind="text" if takes_text else "number"))

    def through(self, step: Any, columns: _Columns) -> _Columns:
        """The columns that `step` gives; none if they cannot be followed."""
        if isinstance(step, str | None):
            return [] if step == "drop" else columns
        if isinstance(step, list) or is_instance(step, "sklearn.pipeline", "Pipeline"):
            for inner in step if isinstance(step, list) else [inner for _, inner in step.steps]:
                columns = columns if hasattr(inner, "fit_resample") else self.through(inner, columns)
            return columns
        if not columns or getattr(step, "n_features_in_", len(columns)) != len(columns):
            return []
        if is_instance(step, "sklearn.frozen", "FrozenEstimator"):
            return self.through(step.estimator, columns)
        if is_instance(step, "sklearn.compose", "ColumnTransformer"):
            return self._side_by_side(step, columns)
        if is_instance(step, "sklearn.pipeline", "FeatureUnion"):
            parts = [self.through(inner, columns) for _, inner in step.transformer_list]
            return [cells for part in parts for cells in part] if all(parts) else []
        for inner in _members(step):
            self.through(inner, columns)
        return self._single(step, columns)

    def _side_by_side(self, step: Any, columns: _Columns) -> _Columns:
        given: _Columns = []
        for name, inner, _ in step.transformers_:
            place = step.output_indices_[name]
            part = self.through(inner, [columns[at] for at in step._transformer_to_input_indices[name]])
            given += part if len(part) == place.stop - place.start else [None] * (place.stop - place.start)
        return given

    def _single(self, step: Any, columns: _Columns) -> _Columns:
        kind = type(step).__name__
        if len(getattr(step, "categories_", ())) == len(columns):
            for cells, categories in zip(columns, step.categories_, strict=True):
                self._note(cells, _of_categories(categories))
            return []
        marker = getattr(step, "missing_values", np.nan)
        is_numeric = kind.endswith(_NUMERIC) or getattr(step, "strategy", None) in ("mean", "median")
        for cells in columns:
            if marker is None or _is_pandas_gap(marker):
                self._note(cells, Trained(gaps=(marker,)))
            elif is_numeric and type(step).__module__.startswith("sklearn."):
                self._note(cells, Trained(kind="number"))
        is_idle = kind == "FunctionTransformer" and step.func is None
        if kind == "SimpleImputer":
            self.filled |= {
                cells.column
                for cells in columns
                if cells and marker is not None and not _is_pandas_gap(marker) and marker != marker
            }
            kept = [
                cells
                for cells, fill in zip(columns, step.statistics_, strict=True)
                if step.keep_empty_features or _is_pandas_gap(fill) or fill == fill
            ]
            return kept + [None] * (len(step.indicator_.features_) if step.add_indicator else 0)
        if is_instance(step, "sklearn.feature_selection", "SelectorMixin"):
            return [columns[at] for at in step.get_support(indices=True)]
        # A later step of another width shows that this guess is wrong.
        return columns if is_idle else [] if is_numeric else _changed(columns)


def _members(model: Any) -> Iterator[Any]:
    """The fitted models inside a search, a vote, a stack or a calibration, which get its rows."""
    if hasattr(model, "estimators_features_") or not type(model).__module__.startswith("sklearn."):
        return
    for name in (
        "best_estimator_",
        "regressor_",
        "estimator_",
        "estimators_",
        "calibrated_classifiers_",
        "_preprocessor",
    ):
        inner = vars(model).get(name)
        for member in inner if isinstance(inner, list) else [inner]:
            member = member.estimator if name == "calibrated_classifiers_" and member is not None else member
            if not type(member).__module__.startswith("sklearn.tree") and hasattr(member, "n_features_in_"):
                yield member


def _is_pandas_gap(cell: Any) -> bool:
    return "pandas" in sys.modules and cell is sys.modules["pandas"].NA


def _of_categories(categories: Any) -> Trained:
    if not len(categories):
        return Trained()
    if categories.dtype.kind in "mM":
        return Trained(dtype=categories.dtype)
    cells = plain(categories)
    is_gap = [cell is None or _is_pandas_gap(cell) or cell != cell for cell in cells]
    labels = tuple(cell for cell, gap in zip(cells, is_gap, strict=True) if not gap)
    gaps = tuple(cell for cell, gap in zip(cells, is_gap, strict=True) if gap)
    return Trained(labels, gaps, categories.dtype)
