"""Plots of interactions. A pair's strength is the mean absolute value of both its cells together."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from .._base.run import count
from .._results.interactions import Interactions
from .._tables.table import Array
from . import _labels as labels
from . import _style as style
from ._view import Output, View, hidden, strongest

_STRENGTH = LinearSegmentedColormap.from_list("strength", ["#fff6ee", "#f0a060", "#8f3a00"])


def _strengths(
    pairs: Interactions, most: int | None, output: Output
) -> tuple[list[str], Array, Array, str, str]:
    """The names, the strengths of pairs and of single features, the unit, and a remark."""
    if not isinstance(pairs, Interactions):
        raise TypeError(f"expected what an explainer's interactions(X) gives, got {type(pairs).__name__}")
    view = View(pairs.explanation, output)
    sizes = np.atleast_3d(pairs.importance())[:, :, view.output]
    shown, rest = strongest(sizes.sum(axis=1), most)
    sizes = sizes[np.ix_(shown, shown)]
    return (
        [view.names[at] for at in shown],
        2 * (sizes - np.diag(sizes.diagonal())),
        sizes.diagonal(),
        view.unit,
        hidden(rest),
    )


def interaction_matrix(
    pairs: Interactions, *, max_features: int | None = 10, output: Output = None, ax: Any = None
) -> Any:
    """Draw a grid with the strength of each pair of features, which is its mean absolute joint effect.

    The diagonal gives each feature's effect alone, outside the colour scale.

    Parameters
    ----------
    pairs : Interactions
        What an explainer's `interactions` gives.
    max_features : int or None, default=10
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    output : int or str, optional
        The output to draw, by position or name. It is needed if there are several, except that of two classes
        the second is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> [text.get_text() for text in ap.plot.interaction_matrix(explainer.interactions(X)).texts]
    ['3.00', '1.00', '2.00']
    """
    names, strengths, alone, unit, remark = _strengths(pairs, max_features, output)
    ax = style.axes(ax, 1.5 * len(names) + 3)
    size = len(names)
    below = np.ma.masked_array(strengths, ~np.tri(size, k=-1, dtype=bool))
    image = ax.imshow(below, _STRENGTH, aspect="auto", vmin=0, vmax=strengths.max() or 1)
    largest = max(strengths.max(), alone.max()) or 1
    digits = int(np.clip(2 - np.floor(np.log10(largest)) - (largest < 1), 0, 8))
    for line, column in zip(*np.tril_indices(size if size <= 16 else 0), strict=True):
        value = alone[line] if line == column else strengths[line, column]
        colour = style.ink() if line == column else "white" if value > 0.6 * strengths.max() else "black"
        look = {"fontsize": "x-small", "color": colour, "fontweight": "bold" if line == column else "normal"}
        ax.text(column, line, f"{value:.{digits}f}", ha="center", va="center", **look)
    style.name_lines(ax, names, width=32)
    ax.set_xticks(range(size), labels.names(names, 32), rotation=40, ha="right")
    labels.literal(*ax.get_xticklabels())
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(length=0)
    style.colour_bar(ax, image, "pair")
    style.x_title(ax, f"mean absolute effect on {unit}", "bold: the feature alone", remark)
    return ax


def interaction_network(
    pairs: Interactions,
    *,
    max_features: int | None = 10,
    max_pairs: int = 12,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw the features on a circle, each as large as its effect alone, with lines for the strongest pairs.

    Parameters
    ----------
    pairs : Interactions
        What an explainer's `interactions` gives.
    max_features : int or None, default=10
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    max_pairs : int, default=12
        The most pairs that get a line. A line's width follows the pair's mean absolute joint effect.
    output : int or str, optional
        The output to draw, by position or name. It is needed if there are several, except that of two classes
        the second is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> len(ap.plot.interaction_network(explainer.interactions(X)).lines)
    1
    """
    names, strengths, alone, unit, remark = _strengths(pairs, max_features, output)
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places = np.c_[np.cos(angles), np.sin(angles)]
    ax = style.axes(ax, 14, 7)
    ends = np.transpose(np.tril_indices(len(names), -1))
    ranked = sorted((pair for pair in ends if strengths[*pair] > 0), key=lambda pair: -strengths[*pair])
    for rank, pair in enumerate(ranked[: count(max_pairs, "max_pairs")]):
        share = strengths[*pair] / strengths.max()
        ax.plot(
            *places[pair].T, color=style.UP, linewidth=0.5 + 8 * share, alpha=0.25 + 0.65 * share, zorder=1
        )
        if rank < 3:
            box = {"boxstyle": "round,pad=0.2", "facecolor": ax.get_facecolor(), "edgecolor": "none"}
            text = labels.number(strengths[*pair])
            ax.text(*places[pair].mean(axis=0), text, ha="center", va="center", fontsize="small", bbox=box)
    areas = 30 + 900 * alone / (alone.max() or 1)
    ax.scatter(*places.T, areas, style.DOWN, zorder=2)
    for name, place, area in zip(labels.names(names, 24), places, areas, strict=True):
        side = "center" if abs(place[0]) < 0.1 else "left" if place[0] > 0 else "right"
        offset = tuple(place * (np.sqrt(area) / 2 + 9))
        labels.literal(ax.annotate(name, place, offset, textcoords="offset points", ha=side, va="center"))
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.3, 1.3), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    cut = f"the {max_pairs} strongest of {len(ranked)} pairs" if len(ranked) > max_pairs else ""
    style.x_title(ax, f"mean absolute effect on {unit}: discs alone, lines in pairs", cut, remark)
    return ax
