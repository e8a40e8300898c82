from typing import Any, Literal

import numpy as np

from .._base.optional import is_instance
from .._base.options import Estimator, TextSplit
from .._base.players import Groups
from .._base.run import Progress, Run
from .._base.semivalues import ModelValue
from .._explainers.one_input import Parts, Sampling, explain_parts
from .._models.outputs import Prediction
from .._models.resolve import resolve
from .._models.torch import Evaluated, probabilities
from .._models.transformers import is_pipeline, pipeline_prediction
from .._results.words import TextExplanation
from .._tables.table import Array, Table
from ._splitting import Rewriter, Splitter, spans_of

#: The work grows with the square of the number of parts.
_MOST_PARTS = 10_000


def explain(
    model: Any,
    text: str,
    *,
    split: Splitter = "words",
    mask: str | None = None,
    tokenizer: Any = None,
    output: Literal["raw", "margin", "probability"] = "raw",
    top: int | None = None,
    value: ModelValue = "shapley",
    groups: Groups | TextSplit | None = None,
    budget: int | None = None,
    tolerance: float | None = None,
    estimator: Estimator = "auto",
    batch_rows: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> TextExplanation:
    """Each word's credit for a model's output on one text.

    The model is called on the text with some of its words left out. If `budget` covers every subset of the words, the
    values are exact; otherwise they come with standard errors.

    Parameters
    ----------
    model : function or model
        A function of a list of texts that gives a number or a line of numbers for each; a scikit-learn pipeline that takes
        texts; or a text-classification pipeline of transformers.
    text : str
        The text to explain.
    split : {"words", "tokens", "sentences"}, compiled pattern or function, default="words"
        What gets a value. A word is what lies between spaces, with its punctuation, or one Chinese or Japanese character.
        Tokens are those of the `tokenizer`. A pattern matches each part, and a function lists the parts of a text or their
        ``(start, end)``.
    mask : str, optional
        What takes the place of a word that is left out; "" deletes it. By default it is the tokenizer's mask token, if
        there is one, and else the word is deleted.
    tokenizer : transformers tokenizer, optional
        By default that of a transformers pipeline.
    output : {"raw", "margin", "probability"}, default="raw"
        What is explained. A classifier's default is its probabilities, and "margin" is the score before them.
    top : int, optional
        Explain only so many outputs, from the highest for this text down. By default all are explained if there are at
        most ten, and else the three highest.
    value : {"shapley", "banzhaf", "owen"}, Banzhaf, Beta or Probabilistic, default="shapley"
        How a word's effects are averaged. Only Shapley and Owen values add up to the prediction.
    groups : {"words", "tokens", "sentences"} or mapping, optional
        For "owen": the larger parts that stay together, or ``{"name": [positions]}``.
    budget : int, optional
        The most texts that the model gets, besides the whole text. By default ten per word, but at least 2,048, or 512
        for a transformers pipeline.
    tolerance : float, optional
        Stop sampling once every standard error is at most this.
    estimator : str, default="auto"
        As for `ModelExplainer`.
    batch_rows : int, optional
        The most texts in one call of the model; by default 256, or 32 for a transformers pipeline.
    seed : int, default=0
        Seeds the sample. One seed gives one answer.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    TextExplanation
        Its `values` have shape (1, words), or (1, words, outputs) if the model's output is 2-D.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.text.explain(lambda texts: ["not bad" in text for text in texts], "really not bad")
    >>> dict(zip(e.feature_names, e.values[0].round(9).tolist()))
    {'really': 0.0, 'not': 0.5, 'bad': 0.5}
    """
    if not isinstance(text, str):
        raise TypeError(f"text must be one string, got {type(text).__name__}; call explain for each text")
    is_network = is_pipeline(model)
    tokenizer = model.tokenizer if is_network and tokenizer is None else tokenizer
    mask = (getattr(tokenizer, "mask_token", None) or "") if mask is None else mask
    if not isinstance(mask, str):
        raise TypeError(f'mask must be a string, such as "[MASK]", or "" to delete words; got {mask!r}')
    spans = spans_of(text, split, tokenizer)
    if not 0 < len(spans) <= _MOST_PARTS:
        cure = '; use split="sentences"' * bool(len(spans))
        raise ValueError(f"the text must have from 1 to {_MOST_PARTS:,} words, but has {len(spans):,}{cure}")
    words = [text[start:end] for start, end in spans]
    removal = f"a part that is left out becomes {mask}" if mask else "a part that is left out is deleted"
    unions = _inside(spans, spans_of(text, groups, tokenizer)) if isinstance(groups, str) else groups
    batch_rows = (32 if is_network else 256) if batch_rows is None else batch_rows
    raw = explain_parts(
        _prediction(model, output),
        Parts(words, Rewriter(text, spans, mask), removal),
        Sampling(budget, tolerance, estimator, value, unions, top, batch_rows),
        Run(threads, progress, seed),
        is_network=is_network,
    )
    e = TextExplanation._of(raw, Table([]), [None] * len(words))
    e.method = e.method._with(output=output)
    e.text = text
    e.spans = spans
    return e


def _prediction(model: Any, output: Literal["raw", "margin", "probability"]) -> Prediction:
    if output not in ("raw", "margin", "probability"):
        raise ValueError(f'output must be "raw", "margin" or "probability", got {output!r}')
    if is_pipeline(model):
        return pipeline_prediction(model, "text", output)
    if is_instance(model, "transformers.modeling_utils", "PreTrainedModel"):
        raise TypeError(
            'a transformers model takes no text; pass transformers.pipeline("text-classification", model, tokenizer=...)'
        )
    if is_instance(model, "torch.nn", "Module"):
        scores = Evaluated(model)
        if output == "probability":
            return Prediction(lambda texts: probabilities(scores(texts)), "class probabilities")
        return Prediction(scores, "model's output")
    return resolve(model, output).prediction


def _inside(spans: Array, larger: Array) -> Groups:
    """The parts that start in each of the larger ones."""
    owners = np.searchsorted(larger[:, 0], spans[:, 0], side="right")
    return {f"\0{owner}": np.flatnonzero(owners == owner).tolist() for owner in np.unique(owners)}
