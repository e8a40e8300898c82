"""Asking the engine's planner, which the command asks too, whether values are to be exact or estimated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from .. import _core
from .._base.players import Groups, default_names, grouped
from .._base.semivalues import ModelValue, Probabilistic, is_owen
from .._models.pipeline import Preparation
from .._models.resolve import ResolvedModel, resolve
from .._models.sums import opened
from .calibrated import calibrated_trees

#: The options that only an estimator takes, each with the value that asks for nothing.
ESTIMATOR_OPTIONS = {
    "budget": None,
    "tolerance": None,
    "draws": None,
    "regressor": "auto",
    "control": False,
    "frontier": None,
    "batch_rows": None,
    "axis": None,
}


#: With no more features than this, calling a model gives exact values, which are better than rescaled ones.
_MOST_ENUMERATED = 11


class Request(NamedTuple):
    """See `Request` in the crate."""

    removal: str
    output: str
    has_background: bool
    estimator: str | None
    estimator_option: str | None
    without_tree_kernels: bool = False
    value: ModelValue | None = None


class Plan(NamedTuple):
    """The route, the reason for it, and the model as that route takes it."""

    route: Literal["tree_kernel", "linear", "sum", "estimator"]
    reason: str | None
    resolved: ResolvedModel


def estimator_option(options: Mapping[str, Any]) -> str | None:
    """The first of `options` that only an estimator takes."""
    for name, idle in ESTIMATOR_OPTIONS.items():
        value = options.get(name)
        if value is not None and not (isinstance(value, str | bool) and value == idle):
            return name
    return None


def plan(resolved: ResolvedModel, request: Request, groups: Groups | None) -> Plan:
    """Behind a pipeline's steps, a model is exact only if each of its features comes from one player."""
    if is_owen(request.value):
        groups = None
        request = request._replace(estimator_option=request.estimator_option or 'value="owen"')
    if resolved.form == "called" and not resolved.is_opened:
        resolved = _opened(resolved, request, groups)
    route, reason = _core.plan(resolved.form, resolved.why_not_exact, request)
    if route == "estimator" or (mixing := _mixing(resolved, groups)) is None:
        return Plan(route, reason, resolved)
    cure = "; with groups= they can be one player, and have exact values" * (not request.has_background)
    return plan(resolved.called(mixing + cure), request, groups)


def _opened(resolved: ResolvedModel, request: Request, groups: Groups | None) -> ResolvedModel:
    inside = opened(resolved)
    if inside.form == "sum" and isinstance(request.value, Probabilistic):
        return inside.called("free weights have no closed form for it")
    if inside.combination or resolved.output in ("margin", "log_loss") or request.estimator_option:
        return inside
    is_narrow = getattr(resolved.parts.layers[0], "n_features_in_", 0) <= _MOST_ENUMERATED
    if _takes_rescaling(request) and not is_narrow and (folds := calibrated_trees(resolved)):
        return replace(
            inside, combination=opened(replace(resolved, output="margin")).combination, folds=folds
        )
    margin = resolve(resolved.parts.layers[0], "margin", missing=resolved.missing)
    margin = opened(margin) if margin.form == "called" else margin
    if margin.form == "called" or _mixing(margin, groups):
        return inside
    return inside.called(f'{resolved.why_not_exact}, though output="margin" would be exact')


def _takes_rescaling(request: Request) -> bool:
    """Whether probabilities are asked for as the tree kernels give them, and nothing that only an estimator does."""
    is_plain = (
        request.estimator is None and not request.without_tree_kernels and request.value in (None, "shapley")
    )
    return (
        is_plain
        and request.output == "probability"
        and request.has_background
        and request.removal in ("auto", "interventional")
    )


def _mixing(resolved: ResolvedModel, groups: Groups | None) -> str | None:
    """Why some feature has no one player, if so."""
    if resolved.combination:
        parts = [(Preparation(part.steps), part.width) for part in resolved.combination.parts if part.steps]
    else:
        parts = [(resolved.preparation, resolved.final_width)] if resolved.preparation else []
    for steps, width in parts:
        names = steps.names or resolved.feature_names
        try:
            players = grouped(default_names(names, steps.width), groups or {})
        except ValueError:
            # Only a table can say what the groups' names stand for, and will say if they are wrong.
            players = grouped(default_names(names, steps.width), {})
        if isinstance(owners := steps.owners(players, width), str):
            return owners
    return None
