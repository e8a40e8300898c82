"""Helpers for backgrounds and for finding features that belong together."""

from .._chain import OpChain
from ._clustering import approximate_interactions, hclust, hclust_ordering, potential_interactions
from ._legacy import DenseData, kmeans, sample

__all__ = [
    "DenseData",
    "OpChain",
    "approximate_interactions",
    "hclust",
    "hclust_ordering",
    "kmeans",
    "potential_interactions",
    "sample",
]
