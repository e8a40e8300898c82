"""How well an order of the features serves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._results.rankings import Curves
from . import _labels as labels
from . import _style as style
from ._view import Output, pick_output, unit


def curves(found: Curves | Mapping[str, Curves], *, output: Output = None, ax: Any = None) -> Any:
    """Draw the insertion and deletion curves, averaged over the rows. A wider gap marks a better order.

    Parameters
    ----------
    found : Curves, or mapping of str to Curves
        What `TreeExplainer.curves` gives, for one order or for several named ones.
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
    >>> ax = ap.plot.curves(explainer.curves(X, explainer.rank(X)))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['insertion: 4.75', 'deletion: 3.25']
    """
    named = {"": found} if isinstance(found, Curves) else found
    if (
        not isinstance(named, Mapping)
        or not named
        or not all(isinstance(order, Curves) for order in named.values())
    ):
        raise TypeError("expected what TreeExplainer.curves gives, or a mapping of names to that")
    ax = style.axes(ax, 10, 6.5)
    handles = []
    names = []
    for index, (title, order) in enumerate(named.items()):
        at = pick_output(order.output_names, order.method, output)
        for kind, curve, dashes in (("insertion", order.insertion, "-"), ("deletion", order.deletion, "--")):
            mean = np.atleast_3d(curve)[:, :, at].mean(axis=0)
            handles += ax.plot(mean, dashes, color=style.CATEGORIES[index % 6])
            names.append(f"{title} {kind}: {labels.number(mean[1:].mean())}".strip())
        labels.literal(ax.set_ylabel(f"mean {unit(order.output_names, order.method, at)}"))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.25, linewidth=0.6)
    style.legend(ax, handles, names, loc="best", fontsize="small")
    style.x_title(ax, "features known: the highest-scored (insertion) or the lowest (deletion)")
    return ax
