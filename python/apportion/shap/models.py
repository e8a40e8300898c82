"""Wrappers that make a model a function."""

from typing import Any

from .._base.pickles import Versioned
from .._models.transformers import pipeline_prediction
from .._tables.table import Array
from .links import logit


class TransformersPipeline(Versioned):
    """A text-classification pipeline as a function of texts: each label's probability, or its log-odds."""

    def __init__(self, pipeline: Any, rescale_to_logits: bool = False) -> None:
        self.inner_model = pipeline
        self.rescale_to_logits = rescale_to_logits
        self._scores, unit, self.output_names, _ = pipeline_prediction(pipeline, "text", "raw")
        self.unit = "log-odds" if rescale_to_logits else unit

    def __call__(self, strings: Any) -> Array:
        scores: Array = self._scores([str(text) for text in strings])
        return logit(scores) if self.rescale_to_logits else scores
