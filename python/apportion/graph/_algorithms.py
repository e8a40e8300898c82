"""Our explainers as algorithms of `torch_geometric.explain.Explainer`. They explain the model's output as it is."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch_geometric.explain import Explanation
from torch_geometric.explain.algorithm import ExplainerAlgorithm

from .._base.options import check_keywords, keywords_of
from .._tables.table import Array
from ._data import as_array
from ._pipeline import explain_pipeline
from ._relevance import Relevance
from ._shapley import shapley


class _Algorithm(ExplainerAlgorithm):
    #: The kinds of node mask that it gives.
    _kinds: tuple[str, ...] = ("object", "attributes")
    #: The options that it takes.
    _keywords: ClassVar[Sequence[str]]

    def __init__(self, **options: Any) -> None:
        super().__init__()
        check_keywords(options, self._keywords, type(self).__name__)
        self.options = options

    def supports(self) -> bool:
        kind = self.explainer_config.node_mask_type
        return self.model_config.task_level.value != "edge" and (kind is None or kind.value in self._kinds)

    def forward(
        self, model: Any, x: Any, edge_index: Any, *, target: Any, index: Any = None, **rest: Any
    ) -> Any:
        batch = rest.pop("batch", None)
        if rest or (batch is not None and batch.any()) or (index is not None and as_array(index).size != 1):
            raise ValueError("explain one graph and one index at a time, with no argument but batch")
        is_node = self.model_config.task_level.value == "node"
        if is_node and index is None:
            raise ValueError("name the node to explain with index=")
        node, mode = int(index) if is_node else None, self.model_config.mode.value
        label = int(target.reshape(-1)[node or 0]) if mode != "regression" else 0
        aim = [2.0 * label - 1] if mode == "binary_classification" else label
        nodes, edges = self._masks(model, x, edge_index, {"node": node, "target": aim} | self.options)
        masks, config = {}, self.explainer_config
        if config.node_mask_type is not None:
            masks["node_mask"] = (
                nodes.sum(axis=1, keepdims=True) if config.node_mask_type.value == "object" else nodes
            )
        if config.edge_mask_type is not None:
            masks["edge_mask"] = edges
        return Explanation(**{name: torch.tensor(mask).to(x) for name, mask in masks.items()})

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        raise NotImplementedError


class RelevanceExplainer(_Algorithm):
    """Signed relevance as masks. It takes the options of `Relevance`."""

    _keywords = keywords_of(Relevance)

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        found = Relevance(model, x, edge_index, **options)
        return found.features, found.edges


class ShapleyExplainer(_Algorithm):
    """Shapley values as masks; an edge's two directions share its value. It takes the options of `shapley`."""

    _kinds = ("object",)
    _keywords = keywords_of(shapley)

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        nodes, edges = np.zeros(len(x)), np.zeros(edge_index.shape[1])
        if self.explainer_config.node_mask_type is not None:
            nodes = shapley(model, x, edge_index, **options).values
        if self.explainer_config.edge_mask_type is not None and len(edges):
            _, links, counts = np.unique(
                np.sort(as_array(edge_index), axis=0), axis=1, return_inverse=True, return_counts=True
            )
            edges = (shapley(model, x, edge_index, players="edges", **options).values / counts)[links.ravel()]
        return nodes[:, np.newaxis], edges


class SubgraphExplainer(_Algorithm):
    """Ones on the subgraph and node features that `explain_pipeline` finds. It takes its options."""

    _keywords = ("row", *keywords_of(explain_pipeline))

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        if isinstance(aim := options["target"], list):
            options = options | {
                "target": 0,
                "weights": np.multiply(options.get("weights", [1] * 3), aim[0]).tolist(),
            }
        found, nodes = explain_pipeline(model, None, x, edge_index, **options), np.zeros(x.shape)
        nodes[np.ix_(found.nodes, found.node_features)] = 1 / (
            len(found.node_features) if self._is_summed() else 1
        )
        return nodes, np.isin(as_array(edge_index), found.nodes).all(axis=0).astype(float)

    def _is_summed(self) -> bool:
        return getattr(self.explainer_config.node_mask_type, "value", None) == "object"
