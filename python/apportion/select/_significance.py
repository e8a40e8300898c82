"""Whether knowing a feature improves a model's score on most held-out rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import _core
from .._base.options import Correction, Mask, Score
from .._base.players import Groups, default_names, grouped
from .._base.run import Progress, Run, count
from .._models.called import CalledModel, caller
from .._models.forest import Forest
from .._models.resolve import ResolvedModel, resolve
from .._results.selection import Selection
from .._tables.table import Array


def significance(
    model: Any,
    X: Any,
    y: Any,
    *,
    reference: Any = None,
    alpha: float = 0.05,
    correction: Correction = "none",
    score: Score | Callable[[Array, Array], Any] = "auto",
    mask: Mask | Any = "auto",
    mode: Literal["conditional", "add_in"] = "conditional",
    quantile: float = 0.5,
    groups: Groups | None = None,
    units: Any = None,
    margin: float = 0.0,
    ties: Literal["count", "drop"] = "count",
    randomised: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Test, for each feature, whether the model scores better with it than without it on most rows.

    A feature is masked by replacing its cells with an uninformative value, and its effect on a row is the
    score that this costs. The test is a sign test on those effects. It is exact for any number of rows, and
    nothing is retrained.

    Parameters
    ----------
    model : model, function or path
        The fitted model, as for `apportion.explain`.
    X : table of shape (rows, features)
        Rows that had no part in training or tuning.
    y : array of shape (rows,)
        Their true targets.
    reference : table, optional
        Training rows, from which the masks are learnt; needed unless `mask` is a table. Pass a subset for a
        reference such as the low-risk rows.
    alpha : float, default=0.05
        The level of the test: the chance of selecting a feature that does not help.
    correction : {"none", "bonferroni", "holm", "bh", "by"}, default="none"
        With "none", `alpha` holds for each feature alone. "bonferroni" and the more powerful "holm" bound the
        chance of any false selection. "bh" and "by" bound the expected share of false ones; only "by" is
        proved to for dependent tests.
    score : {"auto", "squared", "absolute", "pinball", "log_loss"} or function, default="auto"
        The loss whose fall is the effect. "auto" is the log loss for a classifier, whose margins count as
        log-odds if it has no probabilities, and else the squared error.
        ``function(outputs, y)`` gives a score per row, or per unit of a panel; higher is better.
    mask : str or table, default="auto"
        What a masked cell holds: the reference's "mean", "median", "quantile" or "mode"; the "alternative",
        which is its most frequent value other than the row's own; "flip", which is one minus the cell; or the
        cell of the reference row "nearest" to the means. "auto" is the mean, or the alternative for
        categories and columns of two values. A table like `X` holds each cell's own mask, such as a unit's
        mean or a lagged value.
    mode : {"conditional", "add_in"}, default="conditional"
        Whether the other features are as observed, or masked too.
    quantile : float, default=0.5
        The quantile for ``mask="quantile"`` and for ``score="pinball"``.
    groups : mapping, optional
        ``{"name": [columns]}``: columns that are masked and tested together.
    units : array of shape (rows,), optional
        Each row's unit in a panel, such as its patient. The test is then over the units' mean effects.
    margin : float, default=0.0
        The median effect that must be exceeded, in the unit of the score.
    ties : {"count", "drop"}, default="count"
        Whether rows that a feature does not change count against it. With trees, most rows often are such.
    randomised : bool, default=True
        Whether the boundary case is decided by a seeded draw, which makes the level exactly `alpha`.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Selection
        The significant features. It adds, with an entry per feature, `p_values` (and `log_p_values`,
        `p_lower` and `p_upper`), the median `effects`, `mean_effects`, one-sided `lower_bounds`, `ties` and
        `counts`; two-sided `intervals` of shape (features, 2); and each row's `local_effects`. Effects are in
        the unit of the score.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> def model(rows):
    ...     return 2 * rows[:, 0]
    >>> ap.select.significance(model, X[100:], 2 * X[100:, 0], reference=X[:100]).names
    ['x0']
    """
    if mode not in ("conditional", "add_in") or ties not in ("count", "drop"):
        raise ValueError('mode must be "conditional" or "add_in", and ties "count" or "drop"')
    if reference is None and isinstance(mask, str):
        raise ValueError("pass reference=, some training rows to learn the masks from")
    resolved = _scored(model, score)
    model_caller = caller(resolved, X, "X", keeps_sparse=False)
    table = model_caller.first if isinstance(model_caller, CalledModel) else model_caller.read(X, "X")
    if table.offsets:
        raise ValueError(
            "X carries a margin for each row, which this test cannot take into account; pass the rows without it"
        )
    is_learnt = isinstance(mask, str)
    donors = model_caller.read(reference, "reference") if is_learnt else model_caller.read(mask, "mask")
    door, (rows, others), categorical = model_caller.open([table, donors], with_cells=True)
    # The given masks stand after the rows in the model's own table, and learnt ones nowhere.
    masks = (
        (_core.masks(rows, others, categorical, mask, quantile), None) if is_learnt else (others, table.rows)
    )
    names = table.names or model_caller.names
    players = grouped(default_names(names, table.width), groups or {})
    codes = None if units is None else np.unique(np.asarray(units), return_inverse=True)[1].tolist()
    options: dict[str, Any] = {
        "alpha": alpha,
        "margin": margin,
        "drop_ties": ties == "drop",
        "randomised": randomised,
    }
    with Run(threads, progress, seed) as run:
        meaning = _meaning(model_caller.unit, resolved.classes)
        scoring = _scoring(resolved.classes, score, np.asarray(y), quantile, meaning)
        local, lack_of_skill = _core.feature_effects(
            door, [(rows, 0), masks], tuple(players), scoring, mode == "add_in", run
        )
        doubts = [*filter(None, [lack_of_skill, _core.shared_rows(rows, others) if is_learnt else None])]
        options |= {"correction": correction, "units": codes, "warnings": doubts}
        return Selection(_core.sign_tests(local, players.names, options, run), local)


def _meaning(unit: str, classes: list[Any] | None) -> str:
    """What a called model's outputs are."""
    if "probab" in unit or "share" in unit:
        return "probabilities"
    return "margins" if classes is not None and unit in ("decision function", "margin") else "numbers"


def _by_class(function: Callable[[Any], Any], classes: int, rows: Any) -> Array:
    """Each class's margins against all others, from a decision function with a column for each pair."""
    first, second = np.triu_indices(classes, 1)
    return np.asarray(function(rows) @ (np.eye(classes)[first] - np.eye(classes)[second]))


def _scored(model: Any, score: Any) -> ResolvedModel:
    """Bare trees are scored through their link, and any other classifier by its probabilities or its margins."""
    resolved = resolve(model)
    replaced = resolved.parts.replaced_scores()
    if resolved.trees is not None and resolved.preparation is None and not replaced:
        return resolved
    is_classifier = (
        resolved.classes is not None if isinstance(model, Forest) else hasattr(model, "predict_proba")
    )
    called = replace(
        resolved.called("its scores are needed"), output="probability" if is_classifier else "raw"
    )
    classes = len(called.classes or ())
    is_pairwise = getattr(called.parts.final, "decision_function_shape", None) == "ovo" and classes > 2
    if is_pairwise and not is_classifier and not callable(score):
        called.prediction = called.prediction._replace(
            function=partial(_by_class, called.prediction.function, classes), names=None
        )
    return called


def _scoring(classes: list[Any] | None, score: Any, y: Array, quantile: float, meaning: str) -> Any:
    if callable(score):
        return lambda outputs: np.asarray(
            score(outputs[:, 0] if outputs.shape[1] == 1 else outputs, y), np.float64
        ).reshape(-1)
    labels = y.reshape(-1).tolist()
    if classes is not None:
        index = {label: at for at, label in enumerate(classes)}
        if unknown := set(labels) - index.keys():
            raise ValueError(
                f"y holds {next(iter(unknown))!r}, which is none of the model's classes, {classes[:8]}"
            )
        labels = [index[label] for label in labels]
    return score, np.asarray(labels, dtype=np.float64).tolist(), quantile, meaning


def power(rows: int, chance: float, *, alpha: float = 0.05) -> float:
    """Compute the chance that `significance` finds a feature, given how often the feature helps.

    Parameters
    ----------
    rows : int
        The number of test rows, at most 100,000,000.
    chance : float
        The share of all rows on which the feature improves the score, strictly between 0 and 1.
    alpha : float, default=0.05
        The level of the test.

    Returns
    -------
    float
        The probability that the feature is selected.

    Examples
    --------
    >>> import apportion as ap
    >>> round(ap.select.power(100, 0.6), 3)
    0.641
    """
    _check_shares(chance, alpha)
    if count(rows, "rows") > 10**8:
        raise ValueError("rows must be at most 100,000,000")
    return _core.sign_test_power(rows, chance, alpha)


def sample_size(chance: float, *, power: float = 0.8, alpha: float = 0.05) -> int:
    """Compute how many test rows `significance` needs to find a feature, given how often the feature helps.

    Parameters
    ----------
    chance : float
        The share of all rows on which the feature improves the score. It must be clearly above 0.5.
    power : float, default=0.8
        The wanted probability of finding the feature.
    alpha : float, default=0.05
        The level of the test.

    Returns
    -------
    int
        The fewest rows that give this power.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.select.sample_size(0.6)
    153
    """
    _check_shares(chance, power, alpha)
    rows = _core.sign_test_size(chance, power, alpha) if chance > 0.5 else None
    if rows is None:
        raise ValueError(
            "no sample of up to eight million rows has that power; chance must be clearly above 0.5"
        )
    return rows


def _check_shares(*shares: float) -> None:
    if not all(0 < share < 1 for share in shares):
        raise ValueError("chance, power and alpha must lie strictly between 0 and 1")
