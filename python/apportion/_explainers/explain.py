from typing import Any

import numpy as np

from .._base.options import (
    Estimator,
    ModelRemoval,
    Output,
    Precision,
    TreeRemoval,
    check_keywords,
    keywords_of,
)
from .._base.players import Groups
from .._base.run import Progress, Run
from .._base.semivalues import ModelValue
from .._models.check import DisagreementError
from .._models.resolve import resolve
from .._results.explanation import Explanation
from .._tables.matching import like
from .model import ModelExplainer
from .plan import ESTIMATOR_OPTIONS, Request, estimator_option, plan
from .tree import SHAP_REMOVALS, TreeExplainer
from .tree_sums import explain_tree_sum

_SHAP_SPELLINGS = ("data", "feature_perturbation", "model_output")


def explain(
    model: Any,
    X: Any,
    background: Any = None,
    *,
    y: Any = None,
    threads: int | None = None,
    progress: Progress = None,
    output: Output | None = None,
    removal: TreeRemoval | ModelRemoval | None = None,
    value: ModelValue | None = None,
    groups: Groups | None = None,
    weights: Any = None,
    estimator: Estimator | None = None,
    seed: int | None = None,
    dtype: Precision | type[np.floating[Any]] | None = None,
    missing: float | None = None,
    check: bool = True,
    display_data: Any = None,
    **options: Any,
) -> Explanation:
    """Each feature's credit for each row of `X`.

    Tree models, linear models, kernel machines with a Gaussian kernel and weighted sums of all these get exact values. Any
    other model is called on mixes of `X` and the background, and its values are estimated unless it has few features.
    ``e.method`` says which it was, why, and in what unit.

    Parameters
    ----------
    model : model, function or path
        See docs/models.md for what is read. Anything with `predict`, and any function of a table, can be called.
    X : table
        The rows to explain. For a model that is called they may have any shape, such as (rows, steps, features).
    background : table, optional
        The rows that stand in for features that are left out. Only tree models can do without.
    y : array, optional
        The true labels, for ``output="log_loss"``.
    threads : int, optional
        By default every core.
    progress : bool or function, optional
        By default a bar appears after a second, in a terminal or notebook. A function gets the share done.
    output : {"raw", "margin", "probability", "log_loss"}, optional
        "margin" is the score before the link, such as log-odds, by every route. What the default, "raw", means for each model
        is in docs/models.md.
    removal : str, optional
        How a feature is left out: any rule of `TreeExplainer` or of `ModelExplainer`. By default it is
        "interventional" with a background, and "path_dependent" without.
    value : {"shapley", "banzhaf", "owen"}, Banzhaf, Beta or Probabilistic, optional
        How a feature's effects are averaged. Only Shapley values, the default, and Owen values add up to the prediction.
    groups : mapping, optional
        ``{"name": [columns]}``. Each group is known or left out as a whole, and gets one value. With
        ``value="owen"`` its columns stay together, but each gets its own value.
    weights : array of shape (background rows,), optional
        What each background row counts; by default all count alike.
    estimator : str, optional
        As for `ModelExplainer`. Naming an estimator has a tree model called too.
    seed : int, optional
        Seeds the sample, if the values are estimated.
    dtype : {"float64", "float32"}, optional
        The precision of the values; by default "float64".
    missing : float, optional
        The number that XGBoost was told means missing. Its files and boosters do not record it.
    check : bool, default=True
        Whether what was read of a live model is compared with its own `predict` on a few rows. Where they differ, the model is
        called instead if there is a background, and else `ValueError` is raised.
    display_data : table, optional
        The cells that plots show in place of `X`'s, such as those before scaling.
    **options
        `bins` of `TreeExplainer`; or `budget`, `tolerance`, `draws`, `regressor`, `control`, `frontier`, `batch_rows` and
        `axis` of `ModelExplainer`, any of which has the model called; or shap's `data`, `feature_perturbation` and
        `model_output`. None stands for the default.

    Returns
    -------
    Explanation
        Its `values` have shape (rows, features), or (rows, features, outputs) if the model's output is 2-D.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> both = DecisionTreeRegressor().fit(X, [0, 0, 0, 8])
    >>> explain(both, [[1, 1]]).values.round(9).tolist()
    [[3.0, 3.0]]
    >>> explain(both.predict, [[1, 1]], background=[[0, 0]]).values.round(9).tolist()
    [[4.0, 4.0]]
    """
    if options:
        check_keywords(
            options, [*ESTIMATOR_OPTIONS, "bins", *_SHAP_SPELLINGS, *keywords_of(explain)], "explain"
        )
    if options.get("data") is not None and background is not None:
        raise TypeError("data is another spelling of background; pass only one")
    background = options.get("data") if background is None else background
    rule = options.get("feature_perturbation") or removal or "auto"
    request = Request(
        removal=SHAP_REMOVALS.get(rule, rule),
        output=options.get("model_output") or output or "raw",
        has_background=background is not None,
        estimator=estimator,
        estimator_option=estimator_option(options),
        value=value,
    )
    shared = _given(
        output=request.output,
        removal=request.removal,
        value=value,
        groups=groups,
        weights=weights,
        check=check,
        threads=threads,
    )
    chosen = plan(resolve(model, shared["output"], missing=missing, threads=threads), request, groups)

    def by_route() -> Explanation:
        is_forest = chosen.route == "tree_kernel" and chosen.resolved.trees is not None
        takes_bins = chosen.route == "tree_kernel" and request.removal == "discrete"
        if not is_forest and (y is not None or (options.get("bins") is not None and not takes_bins)):
            raise ValueError(
                'y goes with output="log_loss", and bins with removal="discrete"; both need the exact kernels for trees'
            )
        if chosen.route == "tree_kernel" and not is_forest:
            asked = _given(**shared | {"threads": None, "bins": options.get("bins")})
            return _in_precision(
                explain_tree_sum(chosen.resolved, X, background, Run(threads, progress), **asked), dtype
            )
        if is_forest:
            exact = _given(dtype=dtype, bins=options.get("bins"))
            return TreeExplainer(chosen.resolved, background, progress=progress, **shared, **exact)(
                X, y, progress=progress
            )
        sampling = _given(
            estimator=estimator, seed=seed, **{name: options.get(name) for name in ESTIMATOR_OPTIONS}
        )
        e = ModelExplainer(chosen.resolved, like(X, background), progress=progress, **shared, **sampling)(
            X, progress=progress
        )
        return _in_precision(e, dtype)

    try:
        e = by_route()
    except DisagreementError as disagreement:
        if background is None:
            raise
        chosen = plan(chosen.resolved.called(disagreement.finding), request, groups)
        e = by_route()
    e.display_data = display_data
    return e


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _in_precision(e: Explanation, dtype: Any) -> Explanation:
    if np.dtype(dtype).name not in ("float64", "float32"):
        raise ValueError(f"dtype must be one of float64, float32; got {np.dtype(dtype).name!r}")
    e._values = e._values.astype(dtype, copy=False)
    return e
