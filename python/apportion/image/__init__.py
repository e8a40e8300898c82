"""Which parts of an image made a model's prediction."""

from .._results.segments import ImageExplanation
from ._explain import explain

__all__ = ["ImageExplanation", "explain"]
