"""Explaining one text or image by its parts: the model is called on the input with some of them left out."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._base.players import Groups, grouped
from .._base.run import Run, count
from .._base.semivalues import ModelValue, is_owen, value_name
from .._models.called import Matrices
from .._models.outputs import Prediction, names_for
from .._results import given
from .._results.method import Method
from .._tables.table import Array
from .estimators import Game, estimate_options

if TYPE_CHECKING:
    from .._core import RawExplanation

#: Of a model with more outputs than this, only the `_USUAL_TOP` highest are explained unless more are asked for.
_MOST_OUTPUTS = 10
_USUAL_TOP = 3
#: The default budget of a deep network, which is far costlier to call than to estimate for.
_NETWORK_BUDGET = 512
#: Past so many parts a regression takes longer than most models do, so the default is random orders.
_MOST_REGRESSED = 300
#: Two answers for one input may differ by this share of the outputs' size, as single precision does between batches.
_REPEAT_GAP = 1e-3


class Sampling(NamedTuple):
    """See `ap.text.explain`."""

    budget: int | None
    tolerance: float | None
    estimator: str
    value: ModelValue
    groups: Groups | None
    top: int | None
    batch_rows: int


class Parts(NamedTuple):
    """An input, as players."""

    names: list[str]
    #: Takes coalitions by parts, and gives the model's batch: for each coalition, the input with the other parts left out.
    inputs: Callable[[Array], Any]
    #: How a part is left out, as a clause.
    removal: str


def explain_parts(
    prediction: Prediction,
    parts: Parts,
    sampling: Sampling,
    run: Run,
    *,
    is_network: bool,
    output_names: Sequence[str] | None = None,
) -> "RawExplanation":
    """The values of one row, whose features are the parts."""
    players = len(parts.names)
    options = _options(parts.names, sampling, is_network=is_network)
    model = Matrices(prediction.function, "model")

    def all_outputs(known: Array) -> Array:
        return model.shaped(prediction.function(parts.inputs(known)), len(known))

    whole = all_outputs(np.ones((1, players), bool))[0]
    names = (
        names_for(len(whole), prediction.names)
        if output_names is None
        else given.names(output_names, len(whole), "output_names")
    )
    outputs = top_outputs(whole, sampling.top)
    game = Game(
        lambda known: all_outputs(known)[:, outputs], players, count(sampling.batch_rows, "batch_rows")
    )
    with run:
        estimate = _core.estimate(game, options, run)
    notes = [parts.removal, *effort_notes(estimate)]
    if len(outputs) < len(whole):
        notes.append(f"for the {len(outputs)} highest of {len(whole):,} outputs")
    is_steady = (
        np.abs(estimate["ends"][1] - whole[outputs]).max() <= _REPEAT_GAP * np.abs(estimate["ends"]).max()
    )
    if not is_steady:
        notes.append(
            "the model gave two answers for one input, so the errors are too small; switch off its dropout"
        )
        warnings.warn(notes[-1], stacklevel=3)
    is_listed = estimate["estimator"] == "exact"
    return {
        "values": estimate["values"][np.newaxis],
        "stderr": None if is_listed else estimate["stderr"][np.newaxis],
        "base_values": estimate["ends"][:1],
        "predictions": estimate["ends"][1:],
        "feature_names": parts.names,
        "output_names": None if model.is_flat else [names[output] for output in outputs],
        "method": Method("")
        ._with(
            value=value_name(sampling.value),
            removal="interventional",
            unit=prediction.unit,
            exact=bool(is_listed and is_steady),
            additive=adds_up(estimate),
            notes=notes,
        )
        ._fields(),
    }


def _options(names: list[str], sampling: Sampling, *, is_network: bool) -> dict[str, Any]:
    budget, tolerance, estimator, value, groups, *_ = sampling
    if groups is not None and not is_owen(value):
        raise ValueError('groups go with value="owen"; for one value per group, make each group one part')
    if budget is None and tolerance is None and is_network and estimator != "exact":
        budget = max(_NETWORK_BUDGET, 10 * len(names))
    if estimator == "auto" and len(names) > _MOST_REGRESSED and value_name(value) == "Shapley":
        estimator = "permutation"
    unions = grouped(names, groups or {}).of_column if is_owen(value) else []
    return estimate_options(estimator, value, budget, tolerance, None, unions)


def top_outputs(outputs: Array, top: int | None) -> Array:
    """The positions of the `top` highest, from the highest down. By default a few outputs all stay, in their order."""
    if top is None and len(outputs) <= _MOST_OUTPUTS:
        return np.arange(len(outputs))
    return np.argsort(-outputs, kind="stable")[: _USUAL_TOP if top is None else count(top, "top")]


def effort_notes(estimate: dict[str, Any]) -> Sequence[str]:
    """How the engine's estimate was made, unless every coalition was tried."""
    if estimate["estimator"] == "exact":
        return []
    doubt = [] if estimate["converged"] else ["the budget ran out before the tolerance was reached"]
    return [f"by {estimate['estimator']}, from {estimate['evaluations']} coalitions", *doubt]


def adds_up(estimate: dict[str, Any]) -> bool:
    """Whether the engine's values make up the gap between the worths of no player and of all."""
    empty, full = estimate["ends"]
    size = np.abs(estimate["ends"]).max() + np.abs(estimate["values"]).sum(axis=0).max()
    return bool(np.abs(empty + estimate["values"].sum(axis=0) - full).max() <= 1e-9 * size)
