"""Colours under shap's names, for scripts that pass them to a plot."""

import numpy as np

from ... import plot  # noqa: F401  (It says how to install matplotlib.)

# isort: split
from matplotlib.colors import LinearSegmentedColormap, to_rgb

blue_rgb = np.array(to_rgb("#0072b2"))
red_rgb = np.array(to_rgb("#d7263d"))
gray_rgb = np.array(to_rgb("#999999"))
light_blue_rgb = (1 + blue_rgb) / 2
light_red_rgb = (1 + red_rgb) / 2


def _blend(name: str, *stops: tuple[float, ...]) -> LinearSegmentedColormap:
    return LinearSegmentedColormap.from_list(name, np.array(stops))


red_blue = red_blue_no_bounds = _blend("red_blue", tuple(blue_rgb), tuple(red_rgb))
red_white_blue = _blend("red_white_blue", tuple(blue_rgb), (1, 1, 1), tuple(red_rgb))
red_transparent_blue = _blend("red_transparent_blue", (*blue_rgb, 1), (1, 1, 1, 0), (*red_rgb, 1))
transparent_blue = _blend("transparent_blue", (*blue_rgb, 0), (*blue_rgb, 1))
transparent_red = _blend("transparent_red", (*red_rgb, 0), (*red_rgb, 1))
