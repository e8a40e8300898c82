"""Which words made a model's prediction for a text."""

from .._results.words import TextExplanation
from ._explain import explain

__all__ = ["TextExplanation", "explain"]
