"""`explain` for a model that is a sum of several forests, or that calibrates such a sum."""

from typing import Any

import numpy as np

from .._base.players import Groups, default_names, grouped
from .._base.run import Run, count
from .._base.semivalues import ModelValue, spelled
from .._models.called import CalledModel
from .._models.check import Check
from .._models.resolve import ResolvedModel
from .._results.explanation import Explanation
from .._tables.matching import like
from .calibrated import rescaled
from .closed_form import ClosedForm, Question


def explain_tree_sum(
    resolved: ResolvedModel,
    X: Any,
    background: Any,
    run: Run,
    *,
    output: str,
    removal: str,
    check: bool,
    value: ModelValue = "shapley",
    groups: Groups | None = None,
    weights: Any = None,
    bins: int = 10,
) -> Explanation:
    """The arguments are those of `TreeExplainer`."""
    if weights is not None and background is None:
        raise ValueError("weights belong to background rows; pass a background too")
    has_background = background is not None
    example, name = (like(X, background), "background") if has_background else (X, "X")
    reader = CalledModel.of(resolved, resolved.prediction, example, name)
    table = reader.read(X, "X")
    players = grouped(default_names(table.names or reader.names, table.width), groups or {})
    shares = None if weights is None else np.array(weights, dtype=np.float64).reshape(-1)
    question = Question(players, spelled(value), shares, removal, count(bins, "bins", least=2))
    assert resolved.combination is not None
    if check and (checker := Check.of(resolved, None)):
        checker.run(table)
    with run:
        if resolved.folds:
            raw = rescaled(resolved, reader.first, table, question, run)
        else:
            form = ClosedForm(
                resolved.combination,
                reader.first if has_background else None,
                question,
                Run(run.threads, False),
            )
            raw = form.explain(table, players.names, False, run)[1]
    e = Explanation._of(raw, table, players.sources())
    e.method = e.method._with(output=output)
    return e
