"""The example tables that scikit-learn provides. shap downloads its others from its own site."""

from typing import Any

from .._base.optional import require
from .utils import sample


def _loaded(loader: str, n_points: int | None) -> tuple[Any, Any]:
    X, y = getattr(require("sklearn.datasets", "datasets", "scikit-learn"), loader)(
        return_X_y=True, as_frame=True
    )
    X, y = (X, y) if n_points is None else (sample(X, n_points), sample(y, n_points))
    return X, y.to_numpy() if y.ndim == 1 else y


def california(n_points: int | None = None) -> tuple[Any, Any]:
    """House prices by district, which scikit-learn downloads once."""
    return _loaded("fetch_california_housing", n_points)


def diabetes(n_points: int | None = None) -> tuple[Any, Any]:
    """The progress of diabetes after a year."""
    return _loaded("load_diabetes", n_points)


def iris(display: bool = False, n_points: int | None = None) -> tuple[Any, Any]:
    """Three species of flower: by name if `display`, and else by number."""
    X, y = _loaded("load_iris", n_points)
    return X, [("setosa", "versicolor", "virginica")[species] for species in y] if display else y


def linnerud(n_points: int | None = None) -> tuple[Any, Any]:
    """Three measures of the body, from three of exercise."""
    return _loaded("load_linnerud", n_points)


def __getattr__(name: str) -> Any:
    raise AttributeError(
        f"datasets has california, diabetes, iris and linnerud, but not {name!r}; load that table yourself"
    )
