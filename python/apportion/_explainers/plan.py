"""Asking the engine's planner, which the command asks too, whether values are to be exact or estimated."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from .. import _core
from .._base.players import Groups, default_names, grouped
from .._models.resolve import ResolvedModel

#: The options that only an estimator takes, each with the value that asks for nothing.
ESTIMATOR_OPTIONS = {
    "budget": None,
    "tolerance": None,
    "draws": None,
    "regressor": "auto",
    "control": False,
    "frontier": None,
    "batch_rows": None,
}


class Request(NamedTuple):
    """See `Request` in the crate."""

    removal: str
    output: str
    has_background: bool
    estimator: str | None
    estimator_option: str | None
    without_tree_kernels: bool = False


class Plan(NamedTuple):
    """The route, the reason for it, and the model as that route takes it."""

    route: Literal["tree_kernel", "linear", "estimator"]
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
    route, reason = _core.plan(resolved.form, resolved.why_not_exact, request)
    if route == "estimator" or (steps := resolved.preparation) is None:
        return Plan(route, reason, resolved)
    owners = steps.owners(
        grouped(default_names(steps.names, steps.width), groups or {}), resolved.final_width
    )
    if not isinstance(owners, str):
        return Plan(route, reason, resolved)
    cure = "; with groups= they can be one player, and have exact values" * (not request.has_background)
    return plan(resolved.called(owners + cure), request, groups)
