"""The explanation of one image."""

import base64
import math
import zlib
from typing import Any, Self

import numpy as np

from .._tables.table import Array
from .explanation import Explanation
from .indexing import dropped

#: A saved image, or its map of segments, may unpack to so many bytes.
_MOST_BYTES = 1 << 31


class ImageExplanation(Explanation):
    """An `Explanation` of one row, whose features are the segments of an image.

    Attributes
    ----------
    image : array of shape (height, width, channels)
        The explained image.
    segments : array of shape (height, width)
        The number of each pixel's segment.
    feature_names : list of str
        The segments' names, which hold their numbers.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per image.
    method : Method
        What the values are, and their unit.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.image.explain(lambda images: images.sum(axis=(1, 2)), [[1.0, 3.0]], (1, 2), fill=0)
    >>> e.feature_names, e.pixels.tolist()
    (['segment 0', 'segment 1'], [[1.0, 3.0]])
    """

    image: Array
    segments: Array
    #: Each feature's number in `segments`.
    _numbers: Array

    @property
    def pixels(self) -> Array:
        """The map, of shape (height, width) or (height, width, outputs). A segment's pixels share its value equally, so
        they add up as the values do."""
        sizes = self._painted(np.arange(1, len(self._numbers) + 1))
        counts = np.bincount(sizes.ravel(), minlength=len(self._numbers) + 1)[1:]
        shares = self._values.sum(axis=0) / np.maximum(counts, 1)[:, np.newaxis]
        return dropped(self._painted(shares), (True, True, self._kept[2]))

    def _painted(self, per_feature: Array) -> Array:
        """Each pixel gets its segment's entry, or zero if that segment has been sliced away."""
        numbers, places = np.unique(self.segments, return_inverse=True)
        per_segment = np.zeros((len(numbers), *per_feature.shape[1:]), per_feature.dtype)
        per_segment[np.searchsorted(numbers, self._numbers)] = per_feature
        painted: Array = per_segment[places.reshape(self.segments.shape)]
        return painted

    def _narrow(self, axis: int, choice: Any) -> slice | Array:
        picked = super()._narrow(axis, choice)
        if axis == 1:
            self._numbers = self._numbers[picked]
        return picked

    def _frame_facts(self) -> dict[str, Any]:
        arrays = {"image": self.image, "segments": self.segments, "numbers": self._numbers}
        return (
            super()._frame_facts()
            | {"layout": "image"}
            | {name: _packed(array) for name, array in arrays.items()}
        )

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        e = super()._from_parts(parts, frame_facts)
        try:
            e.image, e.segments, e._numbers = (
                _unpacked(frame_facts[name]) for name in ("image", "segments", "numbers")
            )
        except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
            raise ValueError(f"the file is damaged: its image cannot be read ({error})") from None
        is_sound = e.image.ndim == 3 and e.image.shape[:2] == e.segments.shape
        if not (
            is_sound and e._numbers.shape == (len(e.feature_names),) and np.isin(e._numbers, e.segments).all()
        ):
            raise ValueError("the file is damaged: its image, segments and values do not fit each other")
        return e


def _packed(array: Array) -> dict[str, Any]:
    content = base64.b64encode(zlib.compress(array.tobytes())).decode()
    return {"shape": array.shape, "dtype": array.dtype.str, "zlib": content}


def _unpacked(packed: dict[str, Any]) -> Array:
    dtype = np.dtype(packed["dtype"])
    size = math.prod(map(int, packed["shape"])) * dtype.itemsize
    if dtype.kind not in "biuf" or not 0 <= size <= _MOST_BYTES:
        raise ValueError(f"it claims {size} bytes of {dtype}")
    content = zlib.decompressobj().decompress(base64.b64decode(packed["zlib"]), size + 1)
    return np.frombuffer(content, dtype).reshape(packed["shape"]).copy()
