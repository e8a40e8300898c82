"""What our scikit-learn estimators share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._results.selection import Selection
from .._tables.readers import as_narwhals
from .._tables.table import Array


class TableEstimator(BaseEstimator):
    """Checks input as scikit-learn expects, but lets a frame keep its categories."""

    def _rows(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        finite = "allow-nan" if self.__sklearn_tags__().input_tags.allow_nan else True
        is_kept = as_narwhals(X) is not None or self._hands_rows_on()
        return validate_data(self, X, reset=reset, skip_check_array=is_kept, ensure_all_finite=finite)

    def _hands_rows_on(self) -> bool:
        """Whether another estimator is the judge of the rows."""
        return False

    def _training(self, X: Any, y: Any, *, classes: bool = False) -> tuple[Any, Array]:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X, y = self._rows(X, reset=True), column_or_1d(y, warn=True)
        if y.dtype.kind == "f" and not np.isfinite(y).all():
            raise ValueError("y holds NaN or infinity; drop those rows")
        if classes:
            check_classification_targets(y)
        return X, y

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags


class Selecting(SelectorMixin, TableEstimator):
    """An estimator whose fit leaves a `Selection` in `selection_`."""

    selection_: Selection

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.selection_.support
