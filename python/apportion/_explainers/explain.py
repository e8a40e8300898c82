from typing import Any

from .._base.run import Progress
from .._models.readers import NotTreesError
from .._results.explanation import Explanation
from .model import ModelExplainer
from .tree import TreeExplainer

_TREE_REMOVALS = ("auto", "path_dependent", "interventional", "leaf", "leaf_normalized", "discrete")
_GENERAL_OPTIONS = {
    "estimator",
    "budget",
    "tolerance",
    "draws",
    "regressor",
    "control",
    "frontier",
    "batch_rows",
}


def explain(
    model: Any,
    X: Any,
    background: Any = None,
    *,
    y: Any = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Explanation:
    """Each feature's credit for each row of `X`. Tree models get exact values from `TreeExplainer`.

    Any other model, or any option that only `ModelExplainer` has, goes there, and needs a background.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> both = DecisionTreeRegressor().fit(X, [0, 0, 0, 8])
    >>> explain(both, [[1, 1]]).values.round(9).tolist()
    [[3.0, 3.0]]
    """
    is_general = options.keys() & _GENERAL_OPTIONS or options.get("removal", "auto") not in _TREE_REMOVALS
    if not is_general:
        try:
            exact = {name: value for name, value in options.items() if name != "seed"}
            explainer = TreeExplainer(model, background, threads=threads, progress=progress, **exact)
        except TypeError as error:
            if not _can_predict(model) or (background is None and not isinstance(error, NotTreesError)):
                raise
        else:
            return explainer(X, y, progress=progress)
    if y is not None:
        raise ValueError('y is used only with output="log_loss", which needs a tree model')
    return ModelExplainer(model, background, threads=threads, progress=progress, **options)(
        X, progress=progress
    )


def _can_predict(model: Any) -> bool:
    return callable(model) or hasattr(model, "predict")
