"""Values drawn over the image that they explain."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._results.explanation import Explanation
from .._results.segments import ImageExplanation
from .._results.shaped import ShapedExplanation
from .._tables.table import Array
from . import _labels as labels
from . import _style as style
from ._view import Output, View, first_output

#: So many of the strongest segments get their value written on them.
_LABELLED = 5
_MOST_CHANNELS = 4


def image(e: Explanation, *, output: Output = None, ax: Any = None) -> Any:
    """Draw an image in grey, tinted orange where it raises the output and blue where it lowers it.

    The strongest segments show their value, and their 95% margin if it was estimated.

    Parameters
    ----------
    e : ImageExplanation or ShapedExplanation
        What `ap.image.explain` gives, or one row of `GradientExplainer`'s values for images, whose channels are summed.
    output : int or str, optional
        The output to draw, by position or name; by default the second of two classes, or else the highest.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import apportion as ap
    >>> e = ap.image.explain(lambda images: images[:, 0, 0], np.ones((8, 8)), (2, 2), fill=0)
    >>> [label.get_text() for label in ap.plot.image(e).texts]
    ['+1']
    """
    is_shaped = (
        isinstance(e, ShapedExplanation) and not e._shapes.are_several and len(e._shapes.sizes[0]) <= 3
    )
    if not (is_shaped or isinstance(e, ImageExplanation)):
        raise TypeError(
            f"expected what ap.image.explain gives, or the values of an image's pixels; got {type(e).__name__}"
        )
    if len(e._values) != 1:
        raise ValueError(f"this plot shows one image of the {len(e._values)}; pass e[0]")
    view = View(e, first_output(e, output))
    if isinstance(e, ImageExplanation):
        levels = e.image
        effects = e._painted(view.values[0])
        limit = np.abs(effects).max()
    else:
        assert isinstance(e, ShapedExplanation)
        shape = e._shapes.sizes[0]
        levels = channels_last(np.reshape(e.data, shape))
        effects = channels_last(view.values[0].reshape(shape)).sum(axis=2)
        limit = pixel_limit(effects)
    height, width = effects.shape
    ax = style.axes(ax, float(np.clip(13 * height / width, 4, 20)), 5.6)
    scale = tinted(ax, levels, effects, limit)
    if isinstance(e, ImageExplanation):
        ax.add_collection(LineCollection(_borders(e.segments), colors="white", linewidths=0.5, alpha=0.6))
        _label_strongest(ax, e, view)
    part = "segment" if isinstance(e, ImageExplanation) else "pixel"
    style.colour_bar(ax, scale, f"a {part}'s effect")
    ends = f"from {labels.number(view.base[0])} to {labels.number(view.predictions[0])}"
    style.x_title(ax, f"{labels.shortened(view.unit, 60)}: {ends}")
    return ax


def channels_last(cells: Array) -> Array:
    """One image, as height by width by channels."""
    is_first = cells.ndim == 3 and cells.shape[0] <= _MOST_CHANNELS < cells.shape[2]
    return np.moveaxis(cells, 0, 2) if is_first else np.atleast_3d(cells)


def pixel_limit(effects: Array) -> float:
    """The effect that gets the deepest colour. A few extreme pixels would leave all others pale."""
    return float(np.quantile(np.abs(effects), 0.995) or np.abs(effects).max())


def tinted(ax: Any, levels: Array, effects: Array, limit: float, colours: Any = style.SIGNED) -> Any:
    """Draws `effects` over the image in pale grey, and gives the scale of their colours."""
    scale = ScalarMappable(Normalize(-(limit or 1), limit or 1), colours)
    grey = np.nan_to_num(levels[..., :3].mean(axis=2, dtype=np.float64))
    black, white = np.quantile(grey, [0.01, 0.99])
    shade = np.interp(grey, [black, white], [0.45, 1])
    tint = scale.to_rgba(effects)
    # Multiplied, the image shows through even the deepest tint.
    ax.imshow((1 - tint[..., 3:] * (1 - tint[..., :3])) * shade[..., np.newaxis], interpolation="nearest")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return scale


def _borders(segments: Array) -> Any:
    """The edges between pixels of different segments."""
    ys, xs = np.nonzero(segments[:, 1:] != segments[:, :-1])
    upright = np.stack([np.c_[xs + 0.5, ys - 0.5], np.c_[xs + 0.5, ys + 0.5]], axis=1)
    ys, xs = np.nonzero(segments[1:] != segments[:-1])
    level = np.stack([np.c_[xs - 0.5, ys + 0.5], np.c_[xs + 0.5, ys + 0.5]], axis=1)
    return np.concatenate([upright, level])


def _label_strongest(ax: Any, e: ImageExplanation, view: View) -> None:
    values = view.values[0]
    for feature in np.argsort(-np.abs(values), kind="stable")[:_LABELLED]:
        if abs(values[feature]) <= 0.05 * np.abs(values).max():
            break
        places = np.argwhere(e.segments == e._numbers[feature])
        # The middle of a bent segment may lie outside it.
        y, x = places[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()]
        margin = "" if view.stderr is None else f"\n±{1.96 * view.stderr[0, feature]:.2g}"
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "boxstyle": "round,pad=0.2"}
        look = {"ha": "center", "va": "center", "fontsize": "x-small", "color": "black", "bbox": box}
        ax.text(x, y, labels.number(values[feature], "+") + margin, **look)
