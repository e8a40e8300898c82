"""Reading an image, cutting it into segments, and making what fills those that are left out."""

import numbers
import os
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._base.optional import is_instance, require
from .._base.run import Run, count
from .._tables.readers import tensor_cells
from .._tables.table import Array

_USUAL_SEGMENTS = 30
#: The estimators' work grows with the square of the number of segments.
_MOST_SEGMENTS = 10_000
#: An axis of at most so many entries may be the channels.
_MOST_CHANNELS = 4
#: Superpixels of a larger image are found on every few pixels, which is as fine as they can be seen.
_CLUSTERED_PIXELS = 1 << 18


class Picture(NamedTuple):
    """An image, with the form in which it came."""

    #: Height by width by channels.
    levels: Array
    #: Where the user's image has its channels: 0, 2, or None if it has no such axis.
    channel_axis: int | None
    is_tensor: bool

    @classmethod
    def read(cls, image: Any, channel_axis: int | None, segments: Any) -> Self:
        """The shape of `segments`, if they are a map, tells which axes are the height and the width."""
        is_tensor = is_instance(image, "torch", "Tensor")
        cells = pixels_of(image)
        cells = cells[0] if cells.ndim == 4 and len(cells) == 1 else cells
        if cells.ndim not in (2, 3) or not cells.size or cells.dtype.kind not in "biuf":
            raise ValueError(
                "image must be one image of numbers, as height by width, with the channels first or last; got shape "
                f"{cells.shape} of {cells.dtype}"
            )
        if not np.isfinite(cells).all():
            raise ValueError("the image holds NaN or infinity; fill those pixels in first")
        if channel_axis not in (None, 0, 2, -1):
            raise ValueError(f"channel_axis must be 0 or -1, got {channel_axis!r}")
        if cells.ndim == 2:
            return cls(cells[..., np.newaxis].copy(), None, is_tensor)
        axis = channel_axis_of(cells.shape, is_tensor, segments) if channel_axis is None else channel_axis % 3
        return cls(np.moveaxis(cells, axis, 2).copy(), axis, is_tensor)

    def as_given(self, batch: Array) -> Array:
        """Images by height by width by channels, with the axes of the user's image."""
        return batch[..., 0] if self.channel_axis is None else np.moveaxis(batch, 3, self.channel_axis + 1)


def pixels_of(image: Any) -> Array:
    """The numbers of a tensor, an array, a Pillow image or a file."""
    if isinstance(image, str | os.PathLike):
        with require("PIL.Image", "reading an image file", "pillow").open(image) as opened:
            return pixels_of(require("PIL.ImageOps", "reading an image file").exif_transpose(opened))
    if is_instance(image, "PIL.Image", "Image"):
        # A palette's numbers are no colours, and models take no transparency.
        return np.asarray(image if image.mode in ("L", "RGB", "I", "I;16", "F") else image.convert("RGB"))
    return tensor_cells(image) if is_instance(image, "torch", "Tensor") else np.asarray(image)


def channel_axis_of(shape: tuple[int, ...], is_tensor: bool, segments: Any) -> int:
    """PyTorch has the channels first, and NumPy's users have them last."""
    axes = (0, 2) if is_tensor else (2, 0)
    by_map = [axis for axis in axes if shape[:axis] + shape[axis + 1 :] == getattr(segments, "shape", None)]
    by_size = [axis for axis in axes if shape[axis] <= _MOST_CHANNELS]
    return (by_map or by_size or axes)[0]


def segments_of(levels: Array, segments: Any, run: Run) -> Array:
    """The number of each pixel's segment."""
    height, width, _ = levels.shape
    usual = min(_USUAL_SEGMENTS, height * width)
    if segments is None or isinstance(segments, str):
        if segments not in (None, "superpixels", "grid"):
            raise ValueError(
                f'segments must be "superpixels", "grid", a count, (lines, columns) or a map, got {segments!r}'
            )
        return grid_of((height, width), usual) if segments == "grid" else _superpixels(levels, usual, run)
    if isinstance(segments, numbers.Integral):
        return _superpixels(levels, _within_limit(count(segments, "segments")), run)
    given = pixels_of(segments)
    if given.shape == (2,):
        lines, columns = (count(size, "each side of a grid") for size in given.tolist())
        if lines > height or columns > width:
            raise ValueError(
                f"a grid of {lines} by {columns} is finer than the image, of {height} by {width} pixels"
            )
        _within_limit(lines * columns)
        return _grid((height, width), lines, columns)
    if given.shape != (height, width) or given.dtype.kind not in "biuf" or (given != given // 1).any():
        raise ValueError(
            f"a map of segments must hold a whole number for each of the {height} by {width} pixels, got shape "
            f"{given.shape} of {given.dtype}"
        )
    _within_limit(len(np.unique(given)))
    return given.astype(np.int64)


def _within_limit(segments: int) -> int:
    if segments > _MOST_SEGMENTS:
        raise ValueError(
            f"{segments:,} segments are past the limit of {_MOST_SEGMENTS:,}; for a value per pixel, use GradientExplainer"
        )
    return segments


def grid_of(size: tuple[int, int], most: int) -> Array:
    """A grid of at most so many cells, which are nearly square."""
    height, width = size
    lines = int(np.clip(np.sqrt(most * height / width), 1, min(height, most)))
    return _grid(size, lines, min(most // lines, width))


def _grid(size: tuple[int, int], lines: int, columns: int) -> Array:
    height, width = size
    return np.add.outer(np.arange(height) * lines // height * columns, np.arange(width) * columns // width)


def _superpixels(levels: Array, segments: int, run: Run) -> Array:
    height, width, _ = levels.shape
    step = max(1, int(np.sqrt(height * width / _CLUSTERED_PIXELS)))
    # Without smoothing, fur and foliage fray the borders.
    radius = int(np.sqrt(height * width / segments) / step / 20)
    smooth = box_blurred(levels[::step, ::step], (2 * radius + 1,) * 2)
    patches = _core.superpixels(smooth, segments, run).astype(np.int64)
    return patches[np.ix_(np.arange(height) // step, np.arange(width) // step)]


def box_blurred(levels: Array, box: tuple[int, ...]) -> Array:
    """Each pixel's mean over a `box` of so many lines and columns around it. Beyond its edges the image is mirrored."""
    blurred = levels.astype(np.float64)
    for axis, size in enumerate(box):
        lines = np.moveaxis(blurred, axis, 0)
        sums = np.pad(lines, [(size // 2 + 1, (size - 1) // 2), (0, 0), (0, 0)], "reflect").cumsum(axis=0)
        blurred = np.moveaxis((sums[size:] - sums[:-size]) / size, 0, axis)
    return blurred


def fill_of(picture: Picture, fill: Any) -> tuple[Array, str]:
    """The image with every segment left out, and what that is called."""
    levels = picture.levels
    if isinstance(fill, str) and fill == "mean":
        return in_type_of(levels, levels.mean(axis=(0, 1), dtype=np.float64)), "the image's mean colour"
    if isinstance(fill, str) and fill == "blur":
        # Two passes leave no trace of the box's corners.
        box = (max(levels.shape[:2]) // 8 * 2 + 3,) * 2
        return in_type_of(levels, box_blurred(box_blurred(levels, box), box)), "a blur"
    given = None if isinstance(fill, str) else pixels_of(fill)
    if given is not None and given.shape == picture.as_given(levels[np.newaxis]).shape[1:]:
        given = (
            given[..., np.newaxis]
            if picture.channel_axis is None
            else np.moveaxis(given, picture.channel_axis, 2)
        )
    elif given is None or given.shape not in ((), levels.shape[2:]) or given.dtype.kind not in "biuf":
        raise ValueError(
            f'fill must be "mean", "blur", a number, a colour of {levels.shape[2]} numbers, or an image like the explained '
            f"one; got {fill if given is None else given.shape!r}"
        )
    filled = in_type_of(levels, given)
    # Fractions up to one are on another scale, while a mean of the levels only needs rounding.
    slack = 0.5 if given.max() > 1 else 0
    if not np.isfinite(given).all() or (
        levels.dtype.kind != "f" and np.abs(1.0 * filled - given).max() > slack
    ):
        raise ValueError(f"an image of {levels.dtype} cannot hold this fill; give it in the image's own unit")
    return filled, "the given fill"


def in_type_of(levels: Array, fill: Array) -> Array:
    """`fill` in the shape and the type of `levels`."""
    with np.errstate(invalid="ignore"):
        cast = (fill if levels.dtype.kind == "f" else np.round(fill * 1.0)).astype(levels.dtype)
    return np.broadcast_to(cast, levels.shape)
