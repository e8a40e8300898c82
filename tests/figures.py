"""What a reader sees on a matplotlib figure."""

import re

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.text import Text


def texts():
    """Those of the current figure."""
    figure = plt.gcf()
    figure.draw_without_rendering()
    return [
        text.get_text().replace("\N{MINUS SIGN}", "-")
        for text in figure.findobj(lambda artist: isinstance(artist, Text) and artist.get_visible())
    ]


def is_written(number, tolerance):
    written = np.array(re.findall(r"-?\d+(?:\.\d+)?", " ".join(texts())), float)
    return np.abs(written - number).min() <= tolerance


def line_names(ax):
    """From the top down."""
    names = [label.get_text() for label in ax.get_yticklabels()]
    order = np.argsort(ax.get_yticks(), kind="stable")
    return [names[at] for at in (order if ax.yaxis_inverted() else order[::-1])]


def bar_lengths(ax):
    return np.sort([patch.get_width() for patch in ax.patches if isinstance(patch, Rectangle)])


def dot_places(ax):
    """The horizontal places in order, beside the vertical ones in order."""
    dots = [marks.get_offsets() for marks in ax.collections if isinstance(marks, PathCollection)]
    return np.sort(np.concatenate(dots), axis=0)
