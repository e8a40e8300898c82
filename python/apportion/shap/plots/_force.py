"""Values as pushes, in a figure or as a piece of a page."""

import html
import io
import os
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ... import plot
from ..._results.explanation import Explanation as NativeExplanation
from ...plot import _style as style
from ...plot._heatmap import stacked_pushes
from ...plot._view import View
from .._native import from_arrays, to_native
from ..links import as_link, identity, logit
from ._common import current_axes, finish

_MOST_PUSHES = 12


class Visualizer:
    """A plot as HTML, which a notebook shows. It needs no script and no network."""

    def __init__(self, figure: Figure, description: str) -> None:
        drawing = io.StringIO()
        # Text stays text, which can be selected and searched.
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(
                drawing, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
            )
        attributes = f'role="img" aria-label="{html.escape(description)}" style="max-width:100%;height:auto"'
        self._html = f"<div><svg {attributes}{drawing.getvalue().partition('<svg')[2]}</div>"

    def html(self, label_margin: int = 20) -> str:
        """The plot, to put in a page."""
        return self._html

    def _repr_html_(self) -> str:
        return self._html

    @property
    def data(self) -> str:
        """The same."""
        return self._html


def force(
    base_value: Any,
    shap_values: Any = None,
    features: Any = None,
    feature_names: Any = None,
    out_names: Any = None,
    link: Any = "identity",
    plot_cmap: Any = None,
    matplotlib: bool = False,
    show: bool = True,
    figsize: Any = None,
    ordering_keys: Any = None,
    ordering_keys_time_format: Any = None,
    text_rotation: float = 0,
    contribution_threshold: float = 0.05,
) -> Any:
    """One row's values as pushes, or those of many rows stacked. With ``link="logit"`` it shows probabilities too.

    It gives HTML; or with `matplotlib`, draws on the current figure.
    """
    if as_link(link) not in (identity, logit):
        raise ValueError(f'link must be "identity" or "logit", got {link!r}')
    is_explanation = hasattr(base_value, "base_values")
    if shap_values is None and not is_explanation:
        raise TypeError(
            "pass an Explanation, or the base value and then the values, as in force_plot(expected_value, values[0])"
        )
    e = (
        from_arrays(base_value, features, feature_names)
        if is_explanation
        else from_arrays(shap_values, features, feature_names, base_value)
    )
    native = to_native(e)
    if out_names is not None:
        native.method = native.method._with(unit=str(np.ravel(out_names)[0]))
    ax = (
        current_axes(None, figsize or "auto")
        if matplotlib
        else style.resizable(Figure(layout="constrained").subplots())
    )
    are_log_odds = True if as_link(link) == logit else None
    if len(native) == 1:
        plot.force(
            native,
            max_features=_named_pushes(native, contribution_threshold),
            ax=ax,
            probabilities=are_log_odds,
        )
    else:
        stacked_pushes(
            View(native, None),
            ax,
            None if ordering_keys is None else np.argsort(ordering_keys, kind="stable"),
            probabilities=are_log_odds,
        )
    if not matplotlib:
        return Visualizer(ax.figure, f"How the features push the {native.method.unit}")
    return finish(ax, show) and ax.figure


def _named_pushes(e: NativeExplanation, threshold: float) -> int:
    sizes = np.abs(e.values)
    return int(np.clip((sizes > threshold * sizes.sum()).sum(), 1, _MOST_PUSHES))


def initjs() -> None:
    """Do nothing: these plots need no script."""


def getjs() -> str:
    """An empty script, for pages that include one."""
    return "<script></script>"


def save_html(out_file: Any, plot: Visualizer, full_html: bool = True) -> None:
    """Write what `force` gives to a path or an open file; with `full_html`, as a whole page."""
    if not isinstance(plot, Visualizer):
        raise TypeError(
            f"save_html takes what force_plot gives without matplotlib=True, got {type(plot).__name__}"
        )
    head = '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>Explanation</title></head><body>\n'
    page = f"{head}{plot.html()}\n</body></html>\n" if full_html else plot.html()
    if isinstance(out_file, str | os.PathLike):
        Path(out_file).write_text(page, encoding="utf-8")
    else:
        out_file.write(page)
