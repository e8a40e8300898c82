"""Images with their values."""

from typing import Any

import numpy as np
from matplotlib import pyplot

from ..._tables.table import Array
from ...plot import _labels
from ...plot import _style as style
from ...plot._images import channels_last, pixel_limit, tinted
from .._axes import as_cells
from .._native import as_explanation
from ._common import finish


def image(
    shap_values: Any,
    pixel_values: Any = None,
    labels: Any = None,
    true_labels: Any = None,
    width: float = 20,
    aspect: float = 0.2,
    hspace: Any = 0.2,
    labelpad: float | None = None,
    cmap: Any = None,
    vmax: float | None = None,
    show: bool = True,
) -> None:
    """A line per image: the image, and then its values for each output, summed over the channels."""
    values = shap_values
    if hasattr(shap_values, "base_values"):
        e = as_explanation(shap_values)
        pixel_values = e.data if pixel_values is None else pixel_values
        labels = e.output_names if labels is None else labels
        values = e.values
        if "row" not in e._roles:
            values = values[np.newaxis]
            pixel_values = as_cells(pixel_values)[np.newaxis]
    if pixel_values is None:
        raise TypeError("pass the images as pixel_values, beside their values")
    pictures = as_cells(pixel_values)
    values = np.stack(values, axis=-1) if isinstance(values, list) else as_cells(values)
    if pictures.ndim == 2 or (pictures.ndim == 3 and pictures.shape[2] in (1, 3)):
        pictures = pictures[np.newaxis]
    if values.size % pictures.size:
        raise ValueError(
            f"the values, of shape {values.shape}, are not those of images of shape {pictures.shape}"
        )
    values = values.reshape(*pictures.shape, -1)
    effects = np.array(
        [[channels_last(row[..., output]).sum(axis=2) for output in range(row.shape[-1])] for row in values]
    )
    rows, outputs = effects.shape[:2]
    titles = None if labels is None else np.broadcast_to(np.reshape(labels, (-1, outputs)), (rows, outputs))
    side = min(2.6, width / (outputs + 1))
    figure, panels = pyplot.subplots(
        rows, outputs + 1, figsize=(side * (outputs + 1) + 1, (side + 0.3) * rows), squeeze=False
    )
    scale = None
    for row, line in enumerate(panels):
        levels = channels_last(pictures[row])
        _draw_plain(line[0], levels, None if true_labels is None else true_labels[row])
        for output, panel in enumerate(line[1:]):
            scale = tinted(
                panel,
                levels,
                effects[row, output],
                vmax or pixel_limit(effects),
                style.colour_map(cmap, style.SIGNED),
            )
            if titles is not None:
                _labels.literal(
                    panel.set_title(
                        _labels.shortened(str(titles[row, output]), 28), pad=labelpad, fontsize="medium"
                    )
                )
    finish(panels[0, 0], show=False)
    # The bar's own labels need room beyond it.
    figure.subplots_adjust(right=1 - 0.8 / figure.get_figwidth())
    figure.colorbar(scale, ax=panels, label="a pixel's effect", fraction=0.03, pad=0.02).outline.set_visible(
        False
    )
    finish(panels[0, 0], show, is_ours=False)


def _draw_plain(ax: Any, levels: Array, title: Any) -> None:
    stretched = np.interp(levels[..., :3], [levels.min(), levels.max()], [0, 1])
    ax.imshow(stretched if stretched.shape[2] == 3 else stretched.mean(axis=2), cmap="gray")
    ax.axis("off")
    if title is not None:
        _labels.literal(ax.set_title(_labels.shortened(str(title), 28), fontsize="medium"))
