"""Whether knowing a feature improves a model's score on most held-out rows."""

from collections.abc import Callable
from dataclasses import replace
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
    """An exact sign test per feature. `X` and `y` must be unused in training and tuning.

    The result has `p_values` (with `log_p_values`, `p_lower` and `p_upper`), the median `effects`, `mean_effects`,
    two-sided `intervals`, one-sided `lower_bounds`, `ties`, `counts`, and each row's `local_effects`.

    Parameters
    ----------
    reference : table
        Training rows, from which the masks are learnt. Pass a subset for a reference such as the low-risk rows.
    correction : {"none", "bonferroni", "holm", "bh", "by"}
    score : {"auto", "squared", "absolute", "pinball", "log_loss"} or function
        ``function(outputs, y)`` gives a score per row, or per unit of a panel; higher is better.
    mask : {"auto", "mean", "median", "quantile", "mode", "alternative", "flip", "nearest"} or table
        A table holds each cell's own mask, such as a unit's mean or a lagged value.
    mode : {"conditional", "add_in"}
        Whether the other features are as observed, or masked too.
    groups : mapping, optional
        Columns that are masked together.
    units : array, optional
        Each row's unit in a panel. The test is then over the units' mean effects.
    margin : float
        The median effect that must be exceeded.
    ties : {"count", "drop"}
        Whether rows that a feature does not change count against it. With trees, most rows often are such.
    randomised : bool
        Whether the boundary case is decided by a seeded draw, which makes the size exactly `alpha`.
    """
    if mode not in ("conditional", "add_in") or ties not in ("count", "drop"):
        raise ValueError('mode must be "conditional" or "add_in", and ties "count" or "drop"')
    if reference is None and isinstance(mask, str):
        raise ValueError("pass reference=, some training rows to learn the masks from")
    resolved = _scored(model)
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
    options = {"alpha": alpha, "margin": margin, "drop_ties": ties == "drop", "randomised": randomised}
    with Run(threads, progress, seed) as run:
        are_chances = "probab" in model_caller.unit or "share" in model_caller.unit
        scoring = _scoring(resolved.classes, score, np.asarray(y), quantile, are_chances)
        local = _core.feature_effects(
            door, [(rows, 0), masks], tuple(players), scoring, mode == "add_in", run
        )
        return Selection(
            _core.sign_tests(local, players.names, options | {"correction": correction, "units": codes}, run),
            local,
        )


def _scored(model: Any) -> ResolvedModel:
    """Bare trees are scored through their link, and any other classifier by its probabilities."""
    resolved = resolve(model)
    replaced = resolved.parts.replaced_scores()
    if resolved.trees is not None and resolved.preparation is None and not replaced:
        return resolved
    is_classifier = (
        resolved.classes is not None if isinstance(model, Forest) else hasattr(model, "predict_proba")
    )
    return replace(resolved.called("its scores are needed"), output="probability" if is_classifier else "raw")


def _scoring(classes: list[Any] | None, score: Any, y: Array, quantile: float, are_chances: bool) -> Any:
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
    return score, np.asarray(labels, dtype=np.float64).tolist(), quantile, are_chances


def power(rows: int, chance: float, *, alpha: float = 0.05) -> float:
    """The chance of finding a feature that helps on a share `chance` of all rows, with so many test rows.

    Examples
    --------
    >>> round(power(100, 0.5), 9)
    0.05
    """
    _check_shares(chance, alpha)
    if count(rows, "rows") > 10**8:
        raise ValueError("rows must be at most 100,000,000")
    return _core.sign_test_power(rows, chance, alpha)


def sample_size(chance: float, *, power: float = 0.8, alpha: float = 0.05) -> int:
    """The fewest test rows that find such a feature with this power."""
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
