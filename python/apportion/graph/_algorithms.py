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
        """Tell PyTorch Geometric's `Explainer` whether this algorithm can serve its settings.

        Returns
        -------
        bool
            True for a task on nodes or graphs, with no node mask or one of a kind that the algorithm gives.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.explain import Explainer
        >>> from torch_geometric.nn import GCN
        >>> task = {"mode": "regression", "task_level": "node", "return_type": "raw"}
        >>> algorithm = ap.graph.RelevanceExplainer()
        >>> Explainer(GCN(1, 4, 2, 1), algorithm, "model", task, "object").algorithm.supports()
        True
        """
        kind = self.explainer_config.node_mask_type
        return self.model_config.task_level.value != "edge" and (kind is None or kind.value in self._kinds)

    def forward(
        self, model: Any, x: Any, edge_index: Any, *, target: Any, index: Any = None, **rest: Any
    ) -> Any:
        """Compute the masks for one graph. PyTorch Geometric's `Explainer` calls this when it is called
        itself.

        Parameters
        ----------
        model : PyTorch module
            The model to explain.
        x : tensor of shape (nodes, features)
            The nodes' features.
        edge_index : tensor of shape (2, edges)
            Each edge's source and target node.
        target : tensor
            The class to explain, for the graph or for each node. A regression's first output is explained,
            whatever this holds.
        index : int or tensor, optional
            The one node to explain, for a task on nodes.
        **rest
            Only `batch` is taken, and it must put every node in one graph.

        Returns
        -------
        torch_geometric.explain.Explanation
            With the masks that the `Explainer` asks for: `node_mask` of shape (nodes, 1) or (nodes,
            features), and `edge_mask` of shape (edges,).

        Examples
        --------
        >>> import apportion as ap
        >>> import torch
        >>> from torch_geometric.explain import Explainer
        >>> from torch_geometric.nn import GCN
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> task = {"mode": "regression", "task_level": "node", "return_type": "raw"}
        >>> explainer = Explainer(GCN(1, 4, 2, 1), ap.graph.RelevanceExplainer(), "model", task, None, "object")
        >>> explainer(x, edge_index, index=0).edge_mask.shape
        torch.Size([4])
        """
        batch = rest.pop("batch", None)
        if rest or (batch is not None and batch.any()) or (index is not None and as_array(index).size != 1):
            raise ValueError("explain one graph and one index at a time, with no argument but batch")
        is_node = self.model_config.task_level.value == "node"
        if is_node and index is None:
            raise ValueError("name the node to explain with index=")
        node = int(index) if is_node else None
        mode = self.model_config.mode.value
        label = int(target.reshape(-1)[node or 0]) if mode != "regression" else 0
        aim = [2.0 * label - 1] if mode == "binary_classification" else label
        nodes, edges = self._masks(model, x, edge_index, {"node": node, "target": aim} | self.options)
        masks = {}
        config = self.explainer_config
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
    """An algorithm for PyTorch Geometric's `Explainer` whose masks are the signed numbers of `Relevance`.

    Parameters
    ----------
    **options
        The keyword arguments of `Relevance`, such as `gamma`.

    Examples
    --------
    >>> import apportion as ap
    >>> import torch
    >>> from torch_geometric.explain import Explainer
    >>> from torch_geometric.nn import GCN
    >>> x = torch.tensor([[1.0], [2.0], [4.0]])
    >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
    >>> task = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    >>> explainer = Explainer(GCN(1, 4, 2, 1), ap.graph.RelevanceExplainer(gamma=0), "model", task, "object")
    >>> explainer(x, edge_index, index=0).node_mask.shape
    torch.Size([3, 1])
    """

    _keywords = keywords_of(Relevance)

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        relevance = Relevance(model, x, edge_index, **options)
        return relevance.features, relevance.edges


class ShapleyExplainer(_Algorithm):
    """An algorithm for PyTorch Geometric's `Explainer` whose masks are the values of `shapley`.

    A node mask must be of the kind "object". An edge's two directions share its value.

    Parameters
    ----------
    **options
        The keyword arguments of `shapley`, such as `budget` and `removal`.

    Examples
    --------
    >>> import apportion as ap
    >>> import torch
    >>> from torch_geometric.explain import Explainer
    >>> from torch_geometric.nn import GCN
    >>> x = torch.tensor([[1.0], [2.0], [4.0]])
    >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
    >>> task = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    >>> explainer = Explainer(GCN(1, 4, 2, 1), ap.graph.ShapleyExplainer(budget=8), "model", task, "object")
    >>> explainer(x, edge_index, index=0).node_mask.shape
    torch.Size([3, 1])
    """

    _kinds = ("object",)
    _keywords = keywords_of(shapley)

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        nodes = np.zeros(len(x))
        edges = np.zeros(edge_index.shape[1])
        if self.explainer_config.node_mask_type is not None:
            nodes = shapley(model, x, edge_index, **options).values
        if self.explainer_config.edge_mask_type is not None and len(edges):
            _, links, counts = np.unique(
                np.sort(as_array(edge_index), axis=0), axis=1, return_inverse=True, return_counts=True
            )
            edges = (shapley(model, x, edge_index, players="edges", **options).values / counts)[links.ravel()]
        return nodes[:, np.newaxis], edges


class SubgraphExplainer(_Algorithm):
    """An algorithm for PyTorch Geometric's `Explainer` whose masks mark what `explain_pipeline` keeps.

    They are one on the kept subgraph and node features, and zero elsewhere.

    Parameters
    ----------
    **options
        The keyword arguments of `explain_pipeline`, such as `sizes`.

    Examples
    --------
    >>> import apportion as ap
    >>> import torch
    >>> from torch_geometric.explain import Explainer
    >>> from torch_geometric.nn import GCN
    >>> x = torch.tensor([[1.0], [2.0], [4.0]])
    >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
    >>> task = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    >>> algorithm = ap.graph.SubgraphExplainer(sizes=(1, 1, 1))
    >>> Explainer(GCN(1, 4, 2, 1), algorithm, "model", task, "object")(x, edge_index, index=0).node_mask.tolist()
    [[1.0], [0.0], [0.0]]
    """

    _keywords = ("row", *keywords_of(explain_pipeline))

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        if isinstance(aim := options["target"], list):
            options = options | {
                "target": 0,
                "weights": np.multiply(options.get("weights", [1] * 3), aim[0]).tolist(),
            }
        kept = explain_pipeline(model, None, x, edge_index, **options)
        nodes = np.zeros(x.shape)
        nodes[np.ix_(kept.nodes, kept.node_features)] = 1 / (
            len(kept.node_features) if self._is_summed() else 1
        )
        return nodes, np.isin(as_array(edge_index), kept.nodes).all(axis=0).astype(float)

    def _is_summed(self) -> bool:
        return getattr(self.explainer_config.node_mask_type, "value", None) == "object"
