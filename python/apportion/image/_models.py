"""Giving a batch of images to a model in the form that it takes."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from .._base.optional import is_instance, require
from .._models.attempts import Attempts
from .._models.outputs import Prediction
from .._models.resolve import resolve
from .._models.torch import CalledModule, TakingTensors, probabilities
from .._models.transformers import is_pipeline, labels_of, pipeline_prediction
from .._tables.table import Array
from ._pixels import Picture


def is_network(model: Any) -> bool:
    """Whether it is known to be costly to call."""
    return is_pipeline(model) or is_instance(model, "torch.nn", "Module")


def image_prediction(model: Any, picture: Picture, output: Any) -> Prediction:
    """Its function takes images by height by width by channels."""
    if output not in ("raw", "margin", "probability"):
        raise ValueError(f'output must be "raw", "margin" or "probability", got {output!r}')
    if is_pipeline(model):
        prediction = pipeline_prediction(model, "image", output)
        return prediction._replace(
            function=partial(_as_pillow, prediction.function, _full_scale(picture.levels))
        )
    if is_instance(model, "torch.nn", "Module"):
        return _module_prediction(model, picture, output)
    prediction = resolve(model, output).prediction
    function = TakingTensors(prediction.function) if picture.is_tensor else prediction.function
    if getattr(model, "n_features_in_", None) == picture.levels.size:
        # scikit-learn takes an image as one long row.
        return prediction._replace(
            function=lambda batch: function(picture.as_given(batch).reshape(len(batch), -1))
        )
    return prediction._replace(function=lambda batch: function(np.ascontiguousarray(picture.as_given(batch))))


def _module_prediction(module: Any, picture: Picture, output: str) -> Prediction:
    if picture.levels.dtype.kind in "iu" and picture.levels.max() > 1:
        warnings.warn(
            "the module gets these pixels as they are, from 0 to 255, and most networks want them scaled; pass the tensor "
            "that your preprocessing gives, or a function that prepares a batch and calls the module",
            stacklevel=4,
        )
    called = CalledModule(module)
    attempts = Attempts()
    forms = [picture.as_given, lambda batch: np.moveaxis(batch, 3, 1)]
    # A convolution takes a batch without channels for one image, and would not fail.
    if picture.channel_axis is None and any(
        is_instance(layer, "torch.nn", "Conv2d") for layer in module.modules()
    ):
        forms.reverse()

    def in_form(form: Any, batch: Array) -> Any:
        return called(np.ascontiguousarray(form(batch)))

    def scores(batch: Array) -> Any:
        logits = attempts([partial(in_form, form, batch) for form in forms])
        return probabilities(logits) if output == "probability" else logits

    return Prediction(
        scores, "class probabilities" if output == "probability" else "model's output", labels_of(module)
    )


def _full_scale(levels: Array) -> float:
    """The level of white, for a pipeline, which takes pictures and prepares them itself."""
    if levels.min() < 0 or levels.max() > 255 or levels.shape[2] not in (1, 3, 4):
        raise ValueError(
            "a pipeline takes a plain picture, with levels from 0 to 255 or from 0 to 1, and scales it itself; pass the "
            "image as it was before your preprocessing"
        )
    return 1.0 if levels.dtype.kind in "fb" and levels.max() <= 1 else 255.0


def _as_pillow(function: Any, white: float, batch: Array) -> Any:
    pillow = require("PIL.Image", "an image pipeline", "pillow")
    levels = (
        batch if batch.dtype == np.uint8 else np.round(batch * (255 / white)).clip(0, 255).astype(np.uint8)
    )
    return function([pillow.fromarray(image[..., 0] if image.shape[2] == 1 else image) for image in levels])
