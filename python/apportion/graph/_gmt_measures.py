"""How faithful the explanation of a `GMT` is."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch.nn import functional

from .._base.options import Distance
from .._base.run import count
from .._models.torch import evaluating

#: It keeps logarithms finite.
GUARD = 1e-6

_MOST_ENUMERATED = 16


class Measured:
    """The part of `GMT` that judges a trained model."""

    classifier: Any
    layer: str
    samples: int
    edge_probabilities: Callable[..., Any]
    _batches: Callable[..., Iterator[Any]]
    _classify: Callable[..., Any]
    _logits: Callable[..., Any]
    _tensors: Callable[..., tuple[Any, Any]]

    def expectation(
        self,
        x: Any,
        edge_index: Any,
        chances: Any = None,
        *,
        samples: int | None = None,
        logits: bool = False,
        seed: int = 0,
    ) -> Any:
        """Average the first stage's prediction over the subgraphs in which each edge is kept with its chance.

        Compare it with `soft`, which uses the same chances as weights in a single pass.

        Parameters
        ----------
        x : array or tensor of shape (nodes, features)
            The nodes' features.
        edge_index : array or tensor of shape (2, edges)
            Each edge's source and target node. List an undirected edge in both directions.
        chances : tensor of shape (edges,), optional
            Each edge's chance; by default `edge_probabilities`.
        samples : int, optional
            How many subgraphs to draw. Without it, all are listed, which takes at most 16 edges.
        logits : bool, default=False
            Whether to average the logits in place of the probabilities.
        seed : int, default=0
            Seeds the random draws.

        Returns
        -------
        tensor of shape (classes,)
            The mean class probabilities, or logits.

        Examples
        --------
        >>> import apportion as ap
        >>> import torch
        >>> from torch_geometric.nn import GIN
        >>> gmt = ap.graph.GMT(GIN(1, 8, 2))
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> round(float(gmt.expectation(x, edge_index).sum()), 4)
        1.0
        """
        x, edge_index = self._tensors(x, edge_index)
        chances = self.edge_probabilities(x, edge_index) if chances is None else chances
        edges = edge_index.shape[1]
        if samples is not None:
            generator = torch.Generator(chances.device).manual_seed(seed)
            kept = torch.bernoulli(chances.expand(count(samples, "samples"), -1), generator=generator)
            shares = chances.new_full((samples,), 1 / samples)
        elif edges <= _MOST_ENUMERATED:
            kept = (torch.arange(2**edges)[:, None] >> torch.arange(edges) & 1).to(chances)
            shares = (kept * chances + (1 - kept) * (1 - chances)).prod(dim=1)
        else:
            raise ValueError(
                f"enumeration takes at most {_MOST_ENUMERATED} edges, not {edges}; pass samples="
            )
        outputs = torch.cat(
            [
                self._copies(x, edge_index, subgraphs, "all")
                for subgraphs in kept.split(max(1, 50_000 // len(x)))
            ]
        )
        return shares @ (outputs if logits else outputs.softmax(dim=1))

    def soft(self, x: Any, edge_index: Any, chances: Any = None) -> Any:
        """Classify one graph with the first stage, with the edges' chances as weights in this variant's
        layers.

        Parameters
        ----------
        x : array or tensor of shape (nodes, features)
            The nodes' features.
        edge_index : array or tensor of shape (2, edges)
            Each edge's source and target node. List an undirected edge in both directions.
        chances : tensor of shape (edges,), optional
            Each edge's weight; by default `edge_probabilities`.

        Returns
        -------
        tensor of shape (classes,)
            The logits.

        Examples
        --------
        >>> import apportion as ap
        >>> import torch
        >>> from torch_geometric.nn import GIN
        >>> gmt = ap.graph.GMT(GIN(1, 8, 2))
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> gmt.soft(x, edge_index).shape
        torch.Size([2])
        """
        x, edge_index = self._tensors(x, edge_index)
        chances = self.edge_probabilities(x, edge_index) if chances is None else chances
        return self._copies(x, edge_index, chances[None], self.layer)[0]

    def _copies(self, x: Any, edge_index: Any, weights: Any, layer: str) -> Any:
        batch = edge_index.new_zeros(len(x))
        with evaluating(self):
            return self.classifier.on_copies(x, edge_index, batch, weights, layer)[:, 0]

    def counterfactual_fidelity(
        self, graphs: Sequence[Any], *, draws: int = 20, distance: Distance = "tv", seed: int = 0
    ) -> float:
        """Measure how much the predictions depend on the explanation, by replacing it with random ones.

        The random logits of the edges' probabilities are normal, with the mean and the spread of the real
        ones.

        Parameters
        ----------
        graphs : sequence of torch_geometric.data.Data
            The graphs to measure on.
        draws : int, default=20
            How many random explanations each graph gets.
        distance : {"tv", "kl", "js"}, default="tv"
            How two predictions are compared: by total variation, or by Kullback-Leibler or Jensen-Shannon
            divergence.
        seed : int, default=0
            Seeds the random draws.

        Returns
        -------
        float
            The mean distance between the class probabilities before and after. Larger means that the
            explanation matters more.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.nn import GIN
        >>> first, second = ap.graph.read_tu("examples/molecules", width=14)
        >>> graphs = ap.graph.to_pyg([first._replace(label=1), second._replace(label=0)])
        >>> 0 <= ap.graph.GMT(GIN(14, 8, 2)).counterfactual_fidelity(graphs, draws=2) <= 1
        True
        """
        check_choices(distance=(distance, "tv", "kl", "js"))
        distances = []
        with evaluating(self), torch.random.fork_rng():
            torch.manual_seed(seed)
            for data in self._batches(graphs):
                given = data.x, data.edge_index, data.batch
                logits = self._logits(*given)
                before = self._classify(logits, *given, self.samples).softmax(dim=1)
                for _ in range(count(draws, "draws")):
                    drawn = logits.mean() + logits.std() * torch.randn_like(logits)
                    distances.append(
                        _distance(
                            distance, before, self._classify(drawn, *given, self.samples).softmax(dim=1)
                        )
                    )
        return float(torch.cat(distances).mean())

    def edge_metrics(
        self, graphs: Sequence[Any], *, truth: str = "edge_truth", k: int = 5
    ) -> dict[str, float]:
        """Compare the edges' probabilities with edges that are known to explain the labels. It needs
        scikit-learn.

        Parameters
        ----------
        graphs : sequence of torch_geometric.data.Data
            The graphs to measure on.
        truth : str, default="edge_truth"
            The attribute of each graph that marks those edges, with a one or True for each.
        k : int, default=5
            How many of each graph's likeliest edges count for the precision.

        Returns
        -------
        dict of float
            "auc" and "average_precision" are over all edges pooled. "precision_at_k" is over the graphs that
            have a marked edge. "entropy" is the mean entropy of the probabilities, in nats.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.nn import GIN
        >>> first, second = ap.graph.read_tu("examples/molecules", width=14)
        >>> graphs = ap.graph.to_pyg([first._replace(label=1), second._replace(label=0)])
        >>> graphs[0].edge_truth = graphs[0].edge_index.min(dim=0).values >= 6
        >>> list(ap.graph.GMT(GIN(14, 8, 2)).edge_metrics(graphs[:1]))
        ['auc', 'average_precision', 'precision_at_k', 'entropy']
        """
        from sklearn import metrics

        each = [
            self.edge_probabilities(data.x, data.edge_index, data.batch)
            .cpu()
            .split([graph.num_edges for graph in data.to_data_list()])
            for data in self._batches(graphs)
        ]
        chances = [graph_chances for part in each for graph_chances in part]
        marks = [graph[truth].cpu() for graph in graphs]
        pooled = torch.cat(chances)
        best = [
            mark[graph_chances.argsort(descending=True)[:k]]
            for graph_chances, mark in zip(chances, marks, strict=True)
            if mark.any()
        ]
        return {
            "auc": float(metrics.roc_auc_score(torch.cat(marks), pooled)),
            "average_precision": float(metrics.average_precision_score(torch.cat(marks), pooled)),
            "precision_at_k": float(torch.cat(best).float().mean()),
            "entropy": float(functional.binary_cross_entropy(pooled, pooled)),
        }


def check_choices(**choices: tuple[str, ...]) -> None:
    for name, (given, *known) in choices.items():
        if given not in known:
            raise ValueError(f"{name} must be one of {', '.join(known)}, got {given!r}")


def _distance(kind: str, before: Any, after: Any) -> Any:
    if kind == "js":
        return sum(_distance("kl", side, (before + after) / 2) for side in (before, after)) / 2
    return (
        (before - after).abs() / 2 if kind == "tv" else before * ((before + GUARD) / (after + GUARD)).log()
    ).sum(dim=1)
