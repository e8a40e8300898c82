"""The pipelines of Hugging Face's transformers, as functions that give every label's score."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._tables.table import Array
from .attempts import Attempts
from .outputs import Prediction
from .torch import evaluating

_KINDS = {
    "text": ("transformers.pipelines.text_classification", "TextClassificationPipeline"),
    "image": ("transformers.pipelines.image_classification", "ImageClassificationPipeline"),
}


def is_pipeline(model: Any) -> bool:
    """Whether it is a transformers pipeline of any task."""
    return is_instance(model, "transformers.pipelines.base", "Pipeline")


def labels_of(model: Any) -> list[str] | None:
    """The names of a transformers model's outputs, in its own order."""
    labels = getattr(getattr(model, "config", None), "id2label", None)
    return [str(labels[at]) for at in sorted(labels)] if isinstance(labels, dict) else None


def pipeline_prediction(pipeline: Any, medium: str, output: str) -> Prediction:
    """For a pipeline that classifies a `medium`, which is "text" or "image"."""
    if not is_instance(pipeline, *_KINDS[medium]):
        raise TypeError(
            f"a {type(pipeline).__name__} gives no score for each label of a {medium}; pass a {medium}-classification "
            "pipeline, or a function that calls this one and returns numbers"
        )
    config = pipeline.model.config
    scores = LabelScores(pipeline, medium, are_margins=output == "margin")
    link = getattr(pipeline, "_postprocess_params", {}).get("function_to_apply")
    link = str(getattr(link, "value", link) or "").lower()
    if output == "margin" or link == "none" or (not link and config.problem_type == "regression"):
        if output == "probability":
            raise ValueError('this pipeline gives no probabilities; leave output="probability" out')
        scores.are_margins = True
        return Prediction(scores, "class margins" if config.num_labels > 1 else "margin", scores.labels)
    is_multilabel = link == "sigmoid" or (not link and config.problem_type == "multi_label_classification")
    return Prediction(
        scores, "label probabilities" if is_multilabel else "class probabilities", scores.labels
    )


class LabelScores:
    """A pipeline lists the labels from the likeliest down. Here each has its column."""

    def __init__(self, pipeline: Any, medium: str, *, are_margins: bool) -> None:
        self.pipeline = pipeline
        self.are_margins = are_margins
        self.labels = list(dict.fromkeys(labels_of(pipeline.model) or ()))
        self._all = None if medium == "text" else pipeline.model.config.num_labels
        self._attempts = Attempts()

    def __call__(self, inputs: Sequence[Any]) -> Array:
        options = {"top_k": self._all} | ({"function_to_apply": "none"} if self.are_margins else {})
        run = partial(self.pipeline, list(inputs), **options)
        with evaluating(self.pipeline.model):
            # A tokenizer without a padding token takes one text at a time.
            answers = self._attempts([partial(run, batch_size=len(inputs)), partial(run, batch_size=1)])
        columns = {label: at for at, label in enumerate(self.labels)}
        # ImageNet has two classes called "crane". The label's probability is that of either.
        join = np.logaddexp if self.are_margins else np.add
        scores = np.full((len(answers), len(columns)), float(join.identity))
        for line, answer in zip(scores, answers, strict=True):
            join.at(
                line, [columns[str(entry["label"])] for entry in answer], [entry["score"] for entry in answer]
            )
        return scores
