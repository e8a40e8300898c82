"""Bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._results.explanation import Explanation as NativeExplanation
from ..._tables.table import Array
from ...plot import _labels as labels
from ...plot import _style as style
from ...plot._bars import Bars, draw_bars, few_series
from ...plot._view import View, hidden, strongest
from .._chain import OpChain
from .._explanation import Cohorts, Explanation
from .._native import as_explanation, from_arrays, to_native, unit_of
from ._common import current_axes, finish, folded, ordered, rest_name

_WORDS = {
    "abs": "absolute",
    "max": "largest",
    "min": "smallest",
    "arithmetic": "",
    "grouping": "",
    "hstack": "",
}


def bar(
    shap_values: Any,
    max_display: int | None = 10,
    order: Any = None,
    clustering: Any = None,
    clustering_cutoff: float = 0.5,
    show_data: Any = "auto",
    ax: Any = None,
    show: bool = True,
) -> Any:
    """One row's values, or the mean absolute values of several. Cohorts, a dict's entries and outputs stand side by side.

    With `clustering`, a SciPy linkage, features that it joins below `clustering_cutoff` stand together under a bracket.
    """
    parts = {title: _one_line(part) for title, part in _parts(shap_values).items()}
    views = [View(to_native(part), None) for part in parts.values()]
    first = views[0]
    if any(view.names != first.names for view in views):
        raise ValueError("explanations that are drawn side by side must have the same features")
    scores = np.array([view.values[0] for view in views])
    sizes = Explanation(np.abs(scores).mean(axis=0) if order is None else scores.mean(axis=0))
    ranking = ordered(OpChain() if order is None else order, sizes, first.names)
    clusters = _clusters(clustering, clustering_cutoff, len(first.names))
    if clusters is not None:
        leaders = {cluster: rank for rank, cluster in reversed(list(enumerate(clusters[ranking])))}
        ranking = np.array(sorted(ranking, key=lambda feature: leaders[clusters[feature]]))
    shown, rest = folded(ranking, len(first.names), max_display)
    e = next(iter(parts.values()))
    is_row = len(parts) == 1 and not any(_WORDS.get(step, step) for step in e.op_history if step != "abs")
    shows_data = is_row if show_data == "auto" else show_data
    names = [first.fact(at, 0) if shows_data else first.names[at] for at in shown] + [rest_name(rest)] * bool(
        rest.size
    )
    lengths = np.c_[scores[:, shown], scores[:, rest].sum(axis=1)][:, : len(names)]
    series = list(map(Bars, parts, lengths))
    drawn = draw_bars(
        current_axes(ax), names, few_series(series), is_signed=bool((scores < 0).any()) or not e.op_history
    )
    if clusters is not None:
        _brackets(drawn, clusters[shown])
    words = filter(None, (_WORDS.get(step, step) for step in reversed(e.op_history)))
    unit = first.unit if len(parts) == 1 else first.unit.partition(" (")[0]
    remark = f"brackets: features joined at up to {clustering_cutoff}" * (clusters is not None)
    style.x_title(drawn, " ".join([*words, f"effect on {unit}"]), remark)
    return finish(drawn, show, is_ours=ax is None)


def _parts(given: Any) -> dict[str, Explanation]:
    named = given.cohorts if isinstance(given, Cohorts) else given
    if isinstance(named, Mapping):
        return {str(title): as_explanation(part) for title, part in named.items()}
    e = as_explanation(given)
    if "output" not in e._roles:
        return {"": e}
    return {
        str(part.output_names or at): part for at, part in ((at, e[..., at]) for at in range(e.shape[-1]))
    }


def _one_line(e: Explanation) -> Explanation:
    return e.abs.mean(0) if "row" in e._roles else e


def _clusters(merges: Any, cutoff: float, width: int) -> Array | None:
    """A label for each feature."""
    if merges is None or merges is False:
        return None
    if np.shape(merges) != (width - 1, 4):
        raise ValueError(f"clustering must be a linkage of the {width} features, of shape {(width - 1, 4)}")
    clusters = np.arange(width)
    for union, (first, second, distance, _) in enumerate(merges):
        if distance <= cutoff:
            clusters[np.isin(clusters, [first, second])] = width + union
    return clusters


def _brackets(ax: Any, clusters: Array) -> None:
    for cluster in np.unique(clusters):
        top, *_, bottom = np.repeat(np.flatnonzero(clusters == cluster), 2)
        if top < bottom:
            ax.plot(
                [0.98, 0.995, 0.995, 0.98],
                [top, top, bottom, bottom],
                color=style.GREY,
                transform=ax.get_yaxis_transform(),
                scalex=False,
                scaley=False,
            )


def bar_legacy(
    shap_values: Any,
    features: Any = None,
    feature_names: Any = None,
    max_display: int | None = None,
    show: bool = True,
) -> None:
    """One row's values, from arrays."""
    bar(from_arrays(shap_values, features, feature_names), (max_display or 7) + 1, show=show)


def class_bars(
    ax: Any, e: Explanation, max_display: int, sort: bool, class_names: Any, class_inds: Any
) -> Any:
    """The mean absolute values of each output, end to end."""
    outputs = range(e.shape[-1]) if "output" in e._roles else []
    chosen = outputs if class_inds is None or isinstance(class_inds, str) else class_inds
    parts = [e[..., int(at)] for at in chosen] or [e]
    natives: list[NativeExplanation] = [to_native(part) for part in parts]
    sizes = np.array([native.importance() for native in natives])
    shown, _ = strongest(sizes.sum(axis=0), None, None if sort else np.arange(sizes.shape[1]))
    usual = (
        [f"Class {at}" for at in outputs]
        if not e.output_names or e.output_names[0] == "Output 0"
        else e.output_names
    )
    titles = [str((usual if class_names is None else class_names)[at]) for at in chosen] or [""]
    series = list(map(Bars, titles, sizes[:, shown[:max_display]]))
    names = [natives[0].feature_names[at] for at in shown[:max_display]]
    ax = draw_bars(ax, names, few_series(series), is_signed=False, is_stacked=len(series) > 1)
    style.x_title(ax, f"mean absolute effect on {unit_of(e)}", hidden(shown[max_display:]))
    return ax


def group_difference(
    shap_values: Any,
    group_mask: Any,
    feature_names: Any = None,
    xlabel: str | None = None,
    xmin: float | None = None,
    xmax: float | None = None,
    max_display: int | None = None,
    sort: bool = True,
    show: bool = True,
    ax: Any = None,
) -> None:
    """Each feature's mean value in the rows that `group_mask` flags, less that in the others, with 95% intervals."""
    is_single = np.ndim(shap_values) == 1
    values = np.reshape(shap_values, (-1, 1)) if is_single else shap_values
    view = View(
        to_native(from_arrays(values, None, [""] if is_single and feature_names is None else feature_names)),
        None,
    )
    is_member = np.asarray(group_mask, bool)
    sides = [view.values[is_member], view.values[~is_member]]
    gaps = sides[0].mean(axis=0) - sides[1].mean(axis=0)
    margins = 1.96 * np.sqrt(sum(side.var(axis=0, ddof=1) / len(side) for side in sides))
    shown = strongest(gaps, None, None if sort else np.arange(len(gaps)))[0][:max_display]
    drawn = draw_bars(
        current_axes(ax),
        [view.names[at] for at in shown],
        [Bars("", gaps[shown], margins[shown])],
        is_signed=True,
    )
    labels.literal(drawn.set_xlabel(xlabel or f"mean effect on {view.unit}: the group's less the others'"))
    drawn.set_xlim(xmin, xmax)
    finish(drawn, show, is_ours=ax is None)
