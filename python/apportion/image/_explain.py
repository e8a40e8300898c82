from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._base.options import Estimator
from .._base.players import Groups
from .._base.run import Progress, Run
from .._base.semivalues import ModelValue
from .._explainers.one_input import Parts, Sampling, explain_parts
from .._results.segments import ImageExplanation
from .._tables.table import Array, Table
from ._models import image_prediction, is_network
from ._pixels import Picture, fill_of, segments_of

#: A batch holds at most so many levels of pixels, and so many images. Larger ones make a network no faster on a CPU.
_BATCH_LEVELS = 1 << 21
_BATCH_IMAGES = 256


def explain(
    model: Any,
    image: Any,
    segments: Any = None,
    *,
    fill: Any = "mean",
    top: int | None = None,
    output: Literal["raw", "margin", "probability"] = "raw",
    output_names: Sequence[str] | None = None,
    channel_axis: int | None = None,
    value: ModelValue = "shapley",
    groups: Groups | None = None,
    budget: int | None = None,
    tolerance: float | None = None,
    estimator: Estimator = "auto",
    batch_rows: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> ImageExplanation:
    """Each segment's credit for a model's output on one image.

    The model is called on the image with some of its segments filled in. If `budget` covers every subset of the segments,
    the values are exact; otherwise they come with standard errors.

    Parameters
    ----------
    model : function or model
        A function of a batch of images, which gets them in the type and with the axes of `image`; a PyTorch module, which
        gets them with the channels first if it needs that; a scikit-learn model of flattened images; or an
        image-classification pipeline of transformers.
    image : array, tensor, Pillow image or path
        One image, as the model takes it: nothing is resized or scaled.
    segments : "superpixels", "grid", int, (int, int) or array, optional
        What gets a value. Superpixels are connected patches of like colour, and a number asks for so many of them; the
        default is 30. Two numbers are a grid's lines and columns. An array gives each pixel the number of its segment.
    fill : "mean", "blur", number, colour or image, default="mean"
        What a segment that is left out shows. "mean" is the image's mean colour.
    top : int, optional
        Explain only so many outputs, from the highest for this image down. By default all are explained if there are at
        most ten, and else the three highest.
    output : {"raw", "margin", "probability"}, default="raw"
        What is explained. By default it is what the model gives. For a module, "probability" is the softmax of that.
    output_names : sequence of str, optional
        The name of each of the model's outputs; by default the model's own, or their positions.
    channel_axis : int, optional
        Whether the channels come first, 0, or last, -1. By default they are the end that has at most four entries.
    value : {"shapley", "banzhaf", "owen"}, Banzhaf, Beta or Probabilistic, default="shapley"
        How a segment's effects are averaged. Only Shapley and Owen values add up to the prediction.
    groups : mapping, optional
        For "owen": ``{"name": [segments]}``, by their names or their positions among the features.
    budget : int, optional
        The most images that the model gets, besides the whole image. By default ten per segment, but at least 2,048, or
        512 for a module or a pipeline.
    tolerance : float, optional
        Stop sampling once every standard error is at most this.
    estimator : str, default="auto"
        As for `ModelExplainer`.
    batch_rows : int, optional
        The most images in one call of the model; by default as many as hold two million numbers.
    seed : int, default=0
        Seeds the sample. One seed gives one answer.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    ImageExplanation
        Its `values` have shape (1, segments), or (1, segments, outputs) if the model's output is 2-D. Its `pixels` are the
        same as a map.

    Examples
    --------
    >>> import numpy as np
    >>> import apportion as ap
    >>> corner = lambda images: images[:, :4, :4].mean(axis=(1, 2))
    >>> ap.image.explain(corner, np.ones((8, 8)), (2, 2), fill=0).values.round(9).tolist()
    [[1.0, 0.0, 0.0, 0.0]]
    """
    picture = Picture.read(image, channel_axis, segments)
    levels = picture.levels
    filled, fill_name = fill_of(picture, fill)
    prediction = image_prediction(model, picture, output)
    segment_map = segments_of(levels, segments, Run(threads, progress=False))
    numbers, owners = np.unique(segment_map, return_inverse=True)
    owners = owners.reshape(segment_map.shape)

    def images(known: Array) -> Array:
        return np.where(known[:, owners, np.newaxis], levels, filled)

    batch_rows = (
        int(np.clip(_BATCH_LEVELS // levels.size, 1, _BATCH_IMAGES)) if batch_rows is None else batch_rows
    )
    raw = explain_parts(
        prediction,
        Parts(
            [f"segment {number}" for number in numbers],
            images,
            f"a segment that is left out shows {fill_name}",
        ),
        Sampling(budget, tolerance, estimator, value, groups, top, batch_rows),
        Run(threads, progress, seed),
        is_network=is_network(model),
        output_names=output_names,
    )
    e = ImageExplanation._of(raw, Table([]), [None] * len(numbers))
    e.method = e.method._with(output=output)
    e.image = levels
    e.segments = segment_map
    e._numbers = numbers
    return e
