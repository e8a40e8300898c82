"""Our explainers as algorithms of `torch_geometric.explain.Explainer`. They explain the model's output as it is."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from torch_geometric.explain import Explanation
from torch_geometric.explain.algorithm import ExplainerAlgorithm

from .._base.options import check_keywords, keywords_of
from .._tables.table import Array
from ._data import as_array
from ._inputs import LINKS, tensor_like, working_tensor
from ._pipeline import explain_pipeline
from ._relevance import Relevance
from ._shapley import shapley


class _Algorithm(ExplainerAlgorithm):
    #: The kinds of node mask that it gives.
    _kinds: tuple[str, ...] = ("object", "attributes")
    _takes_links = True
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
            True for a task that the algorithm takes, with no node mask or one of a kind that it gives.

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
        is_taken = self._takes_links or self.model_config.task_level.value != "edge"
        return is_taken and (kind is None or kind.value in self._kinds)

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
            The class to explain, for the graph or for each node or link. If the model has several targets, give
            the algorithm the position of one as its option `target`.
        index : int or tensor, optional
            The one node to explain, for a task on nodes, or the one link among those in `edge_label_index`.
        **rest
            The model's other arguments, such as `edge_attr`. A `batch` must put every node in one graph.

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
        if index is not None and as_array(index).size != 1:
            raise ValueError("explain one index at a time")
        level = self.model_config.task_level.value
        if level == "node" and index is None:
            raise ValueError("name the node to explain with index=")
        row = 0 if index is None else int(index)
        node: Any = row if level == "node" else None
        rows = len(x) if level == "node" else 1
        if level == "edge":
            node, rows = _link(rest.pop(LINKS, None), index)
        if not 0 <= row < rows:
            raise ValueError(f"index must be from 0 to {rows - 1}, got {row}")
        options = {"node": node} | self.options | {"target": self._aim(as_array(target), row, rows)}
        options["inputs"] = {**self.options.get("inputs", {}), **rest}
        nodes, edges = self._masks(model, x, edge_index, options)
        masks = {}
        config = self.explainer_config
        if config.node_mask_type is not None:
            masks["node_mask"] = (
                nodes.sum(axis=1, keepdims=True) if config.node_mask_type.value == "object" else nodes
            )
        if config.edge_mask_type is not None:
            masks["edge_mask"] = edges
        like = working_tensor(None, x)
        return Explanation(**{name: tensor_like(mask, like) for name, mask in masks.items()})

    def _aim(self, target: Array, row: int, rows: int) -> Any:
        """The output's position; or for yes-or-no targets, weights that turn the output toward the given answer."""
        mode = self.model_config.mode.value
        chosen = self.options.get("target")
        if chosen is not None and (mode != "binary_classification" or np.ndim(chosen)):
            return chosen
        if target.size % rows:
            raise ValueError(f"target must have an entry for each of the {rows} rows of the model's output")
        labels = target.reshape(rows, -1)[row]
        if mode == "multiclass_classification":
            return int(labels[0])
        if len(labels) == 1:
            return chosen if chosen is not None else 0 if mode == "regression" else [2.0 * labels[0] - 1]
        if chosen is None or not 0 <= chosen < len(labels):
            raise ValueError(
                f"the model has {len(labels)} targets, and a mask is for one; name it, as in {type(self).__name__}(target=0)"
            )
        return (np.eye(len(labels))[chosen] * (2.0 * labels - 1)).tolist()

    def _masks(self, model: Any, x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Array, Array]:
        raise NotImplementedError


def _link(links: Any, index: Any) -> tuple[tuple[int, int], int]:
    """The two ends of the link that is explained, and the number of links that the model was asked about."""
    if links is None:
        raise ValueError(f"a task on edges needs the links that the model predicts; pass {LINKS}=")
    ends = as_array(links).reshape(2, -1)
    if index is None and ends.shape[1] != 1:
        raise ValueError(f"{LINKS} holds {ends.shape[1]} links; name the one to explain with index=")
    source, destination = ends.take(0 if index is None else int(index), axis=1, mode="clip").tolist()
    return (source, destination), ends.shape[1]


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

    _takes_links = False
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
            output = int(np.abs(aim).argmax())
            options = options | {
                "target": output,
                "weights": np.multiply(options.get("weights", [1] * 3), aim[output]).tolist(),
            }
        kept = explain_pipeline(model, None, x, edge_index, **options)
        nodes = np.zeros(x.shape).reshape(len(x), -1)
        nodes[np.ix_(kept.nodes, kept.node_features)] = 1 / (
            len(kept.node_features) if self._is_summed() else 1
        )
        return nodes, np.isin(as_array(edge_index), kept.nodes).all(axis=0).astype(float)

    def _is_summed(self) -> bool:
        return getattr(self.explainer_config.node_mask_type, "value", None) == "object"
