"""A text, with each word coloured by its value."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .._results.words import TextExplanation
from . import _labels as labels
from . import _style as style
from ._view import Output, View, first_output

_POINTS = 11
_LINE_POINTS = 21
#: The strongest word's colour is so opaque, as in the report.
_DEEPEST = 0.7


class Html(str):
    """A piece of a page, which a notebook shows."""

    def _repr_html_(self) -> str:
        return str(self)


def text(e: TextExplanation, *, output: Output = None, ax: Any = None) -> Any:
    """Colour each word of a text by its value: orange where it raises the output, and blue where it lowers it.

    The result is HTML, so the text can be selected and searched, and nothing in it is taken for markup. Pointing at a word
    shows its value and its 95% margin.

    Parameters
    ----------
    e : TextExplanation
        What `ap.text.explain` gives.
    output : int or str, optional
        The output to draw, by position or name; by default the second of two classes, or else the highest.
    ax : matplotlib Axes, optional
        Where to draw a picture of the text, in place of the HTML.

    Returns
    -------
    str or matplotlib Axes
        The HTML, which a notebook shows; or `ax`, if it was given.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.text.explain(lambda texts: ["good" in text for text in texts], "<b>so</b> good")
    >>> "&lt;b&gt;so&lt;/b&gt;" in ap.plot.text(e)
    True
    """
    if not isinstance(e, TextExplanation):
        raise TypeError(f"expected what ap.text.explain gives, got {type(e).__name__}")
    view = View(e, first_output(e, output))
    return Html(e._coloured(view.output)) if ax is None else _drawn(e, view, ax)


def _drawn(e: TextExplanation, view: View, ax: Any) -> Any:
    values = view.values[0]
    largest = np.abs(values).max() or 1
    font = FontProperties(size=_POINTS)
    room = ax.get_window_extent().width * 72 / ax.figure.dpi

    def width(words: str) -> float:
        # Spaces at the ends count only between letters.
        both, bare = (
            text_to_path.get_text_width_height_descent(f"|{inner}|", font, False)[0] for inner in (words, "")
        )
        return float(both - bare)

    left = 0.0
    line = 0
    done = 0
    pieces: list[tuple[str, float | None]] = []
    for feature in np.argsort(e.spans[:, 0], kind="stable"):
        start, end = e.spans[feature]
        pieces += [(e.text[done:start], None), (e.text[max(start, done) : end], values[feature])]
        done = max(done, end)
    for words, value in [*pieces, (e.text[done:], None)]:
        shown = "".join(letter if letter.isprintable() else " " for letter in words)
        if "\n" in words or (left and shown.strip() and left + width(shown) > room):
            line += 1
            left = 0
            shown = shown.lstrip()
        if shown.strip():
            colour = (
                "none"
                if value is None
                else to_rgba(style.UP if value > 0 else style.DOWN, _DEEPEST * abs(value) / largest)
            )
            box = {"facecolor": colour, "edgecolor": "none", "boxstyle": "round,pad=0.15"}
            place = {
                "xycoords": "axes fraction",
                "textcoords": "offset points",
                "fontproperties": font,
                "bbox": box,
            }
            labels.literal(ax.annotate(shown, (0, 1), (left, -_LINE_POINTS * (line + 0.7)), **place))
        left += width(shown) + 3 * (value is not None)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ends = f"{labels.number(view.base[0])} without any word, {labels.number(view.predictions[0])} with all"
    style.x_title(
        ax, f"{view.unit}: {ends}", f"orange raises it and blue lowers it, by up to {labels.number(largest)}"
    )
    return ax
