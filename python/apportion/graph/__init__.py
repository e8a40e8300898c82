"""Explanations of graph neural networks. Importing a PyTorch model, `GMT` and the algorithms need the graph extra."""

from importlib import import_module
from typing import Any

from .._base.optional import require
from ._data import StoredGraph, read_tu, subgraph_score, to_pyg
from ._network import Network
from ._pipeline import PipelineExplanation, explain_pipeline
from ._relevance import Ordering, Relevance
from ._shapley import GraphShapley, shapley

__all__ = [
    "GraphShapley",
    "Network",
    "Ordering",
    "PipelineExplanation",
    "Relevance",
    "StoredGraph",
    "explain_pipeline",
    "read_tu",
    "shapley",
    "subgraph_score",
    "to_pyg",
]

_WITH_TORCH = {
    "GMT": "._gmt",
    "RelevanceExplainer": "._algorithms",
    "ShapleyExplainer": "._algorithms",
    "SubgraphExplainer": "._algorithms",
}


def __getattr__(name: str) -> Any:
    if name not in _WITH_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("torch_geometric", name, "'apportion[graph]'")
    return getattr(import_module(_WITH_TORCH[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_WITH_TORCH]
