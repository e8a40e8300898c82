"""A graph classifier that is trained to show the subgraph that it uses."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal, Self

import torch
from torch.nn import functional
from torch_geometric import nn
from torch_geometric.loader import DataLoader

from .._base.options import Attention, GmtVariant, Pooling, WeightedLayer
from .._base.run import Progress, Run, count
from .._models.torch import evaluating
from ._data import as_graph
from ._gmt_chances import divergences, hardened, shuffled, symmetric
from ._gmt_classifier import _Classifier
from ._gmt_measures import GUARD, Measured, check_choices
from ._inputs import tensor_like
from ._state import has_cache, untouched

#: How many times its divergence a probability below the prior costs on top, with `contrast`.
_BELOW_PRIOR = 5.0
#: With `contrast`, the learning rate falls to zero over this last share of the epochs.
_COOLING = 0.3


class GMT(Measured, torch.nn.Module):
    """A graph classifier that gives each edge a probability, and classifies from the edges weighted by them.

    The probabilities are its explanation. It is a new model to train with `fit`, and explains no existing
    one.

    Parameters
    ----------
    backbone : PyTorch module
        It maps ``(x, edge_index)`` to node embeddings through PyTorch Geometric's message-passing layers.
    classes : int, default=2
        The number of classes.
    width : int, optional
        The size of the embeddings, if the backbone has no `out_channels`.
    variant : {"sam", "lin", "gsat"}, default="sam"
        How the probabilities are used. "sam" averages over subgraphs that are drawn by them. "lin" weighs the
        messages of one `layer` by them, and "gsat" those of every layer.
    attention : {"edge", "node"}, default="edge"
        What gets a probability. With "node", an edge's is the product of its two ends'.
    layer : {"first", "last", "mean"}, default="first"
        For "lin": the layer that is weighted. "mean" weighs each in turn, and averages the logits.
    samples : int, default=4
        For "sam": how many subgraphs are drawn per graph.
    pool : {"sum", "mean"}, default="sum"
        How the nodes' embeddings are combined into the graph's.
    dropout : float, default=0.5
        The dropout rate in the small network that gives the probabilities.

    Examples
    --------
    >>> import apportion as ap
    >>> import torch
    >>> from torch_geometric.nn import GIN
    >>> gmt = ap.graph.GMT(GIN(1, 8, 2))
    >>> x = torch.tensor([[1.0], [2.0], [4.0]])
    >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
    >>> gmt(x, edge_index).shape, gmt.edge_probabilities(x, edge_index).shape
    (torch.Size([1, 2]), torch.Size([4]))
    """

    def __init__(
        self,
        backbone: Any,
        *,
        classes: int = 2,
        width: int | None = None,
        variant: GmtVariant = "sam",
        attention: Attention = "edge",
        layer: WeightedLayer = "first",
        samples: int = 4,
        pool: Pooling = "sum",
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        check_choices(variant=(variant, "sam", "lin", "gsat"), attention=(attention, "edge", "node"))
        check_choices(layer=(layer, "first", "last", "mean"), pool=(pool, "sum", "mean"))
        width = width or getattr(backbone, "out_channels", None)
        if width is None or not any(isinstance(module, nn.MessagePassing) for module in backbone.modules()):
            raise ValueError("the backbone needs message-passing layers, and out_channels or width=")
        self.variant = variant
        self.attention = attention
        self.samples = count(samples, "samples")
        self.layer = layer if variant == "lin" else "all"
        self.classifier = _Classifier(backbone, width, classes, pool)
        sizes = [2 * width, 4 * width, width, 1] if attention == "edge" else [width, 2 * width, width, 1]
        self.extractor = nn.MLP(sizes, dropout=dropout, norm="instance_norm")
        # The extractor sees whole graphs and the classifier thinned ones, so each has its own batch statistics.
        for at, values in enumerate(backbone.buffers()):
            self.register_buffer(f"whole_{at}", values.clone())
        #: The second stage's classifier, its layers with weights, and the shares of the edges set to 0 and to 1.
        self.second: Any = None
        self.second_layer = "all"
        self.shares = (0.0, 0.0)

    def _tensors(self, x: Any, edge_index: Any) -> tuple[Any, Any]:
        if torch.is_tensor(x):
            return x, edge_index
        features, edges = as_graph(x, edge_index)
        like = self.classifier.head.weight
        return tensor_like(features, like), tensor_like(edges, like)

    def _check_classes(self, graphs: Sequence[Any]) -> None:
        classes = self.classifier.head.out_features
        if not len(graphs) or any(
            getattr(graph, "y", None) is None or not 0 <= int(graph.y) < classes for graph in graphs
        ):
            raise ValueError(
                f"graphs must be Data objects with a class from 0 to {classes - 1} in y; to_pyg makes them from read_tu's"
            )

    def _logits(self, x: Any, edge_index: Any, batch: Any) -> Any:
        backbone = self.classifier.backbone
        statistics = {
            name: getattr(self, f"whole_{at}") for at, (name, _) in enumerate(backbone.named_buffers())
        }
        with untouched(filter(has_cache, backbone.modules())):
            embeddings = torch.func.functional_call(backbone, statistics, (x, edge_index))
        if self.attention == "edge":
            embeddings = torch.cat([embeddings[ends] for ends in edge_index], dim=1)
            batch = batch[edge_index[0]]
        return self.extractor(embeddings, batch=batch)[:, 0] if len(batch) else embeddings[:, 0]

    def _chances(self, logits: Any, edge_index: Any, *, noisy: bool = False) -> Any:
        chances = (logits + torch.rand_like(logits).logit(GUARD) if noisy else logits).sigmoid()
        return chances[edge_index].prod(dim=0) if self.attention == "node" else symmetric(chances, edge_index)

    def _classify(self, logits: Any, x: Any, edge_index: Any, batch: Any, samples: int) -> Any:
        if self.second is not None:
            weights = hardened(self._chances(logits, edge_index), batch[edge_index[0]], *self.shares)
            return self.second(x, edge_index, batch, weights, self.second_layer)
        outputs = []
        for _ in range(samples if self.variant == "sam" else 1):
            weights = self._chances(logits, edge_index, noisy=self.training)
            if self.variant == "sam":
                weights = (weights.bernoulli() - weights).detach() + weights
            outputs.append(self.classifier(x, edge_index, batch, weights, self.layer))
        return torch.stack(outputs).mean(dim=0)

    def forward(self, x: Any, edge_index: Any, batch: Any = None) -> Any:
        """Classify graphs. Calling the module runs this.

        Parameters
        ----------
        x : tensor of shape (nodes, features)
            The nodes' features.
        edge_index : tensor of shape (2, edges)
            Each edge's source and target node.
        batch : tensor of shape (nodes,), optional
            Each node's graph; by default all nodes are of one.

        Returns
        -------
        tensor of shape (graphs, classes)
            The logits. For "sam" they are a mean of random draws, until `refit` has run.

        Examples
        --------
        >>> import apportion as ap
        >>> import torch
        >>> from torch_geometric.nn import GIN
        >>> gmt = ap.graph.GMT(GIN(1, 8, 2))
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> gmt(x, edge_index).shape
        torch.Size([1, 2])
        """
        batch = _batch(batch, x)
        return self._classify(self._logits(x, edge_index, batch), x, edge_index, batch, self.samples)

    def edge_probabilities(self, x: Any, edge_index: Any, batch: Any = None) -> Any:
        """Give the explanation: each edge's chance of being in the subgraph that is classified.

        Parameters
        ----------
        x : array or tensor of shape (nodes, features)
            The nodes' features.
        edge_index : array or tensor of shape (2, edges)
            Each edge's source and target node. List an undirected edge in both directions.
        batch : tensor of shape (nodes,), optional
            Each node's graph; by default all nodes are of one.

        Returns
        -------
        tensor of shape (edges,)
            Probabilities from 0 to 1. An edge's two directions have the same.

        Examples
        --------
        >>> import apportion as ap
        >>> import torch
        >>> from torch_geometric.nn import GIN
        >>> gmt = ap.graph.GMT(GIN(1, 8, 2))
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> gmt.edge_probabilities(x, edge_index).shape
        torch.Size([4])
        """
        x, edge_index = self._tensors(x, edge_index)
        with evaluating(self):
            return self._chances(self._logits(x, edge_index, _batch(batch, x)), edge_index)

    def loss(
        self,
        data: Any,
        *,
        prior: float = 0.5,
        strength: float = 1.0,
        samples: int | None = None,
        contrast: bool = False,
    ) -> Any:
        """Compute the training loss on a batch, for a training loop of your own.

        Parameters
        ----------
        data : torch_geometric.data.Data or Batch
            Graphs with their classes in `y`.
        prior : float, default=0.5
            The probability toward which every edge's is pulled.
        strength : float, default=1.0
            The weight of that pull.
        samples : int, optional
            For "sam": the subgraphs per graph; by default the model's own number.
        contrast : bool, default=False
            Whether to add the terms that `fit` adds by default.

        Returns
        -------
        tensor with one number
            The cross-entropy, plus `strength` times the mean Kullback-Leibler divergence of the probabilities
            from `prior`, in nats.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.nn import GIN
        >>> first, second = ap.graph.read_tu("examples/molecules", width=14)
        >>> graphs = ap.graph.to_pyg([first._replace(label=1), second._replace(label=0)])
        >>> ap.graph.GMT(GIN(14, 8, 2)).loss(graphs[0]).requires_grad
        True
        """
        if contrast:
            return self._contrastive_loss(data, prior=prior, strength=strength, samples=samples)
        batch = _batch(data.batch, data.x)
        logits = self._logits(data.x, data.edge_index, batch)
        outputs = self._classify(logits, data.x, data.edge_index, batch, samples or self.samples)
        divergence = divergences(logits.sigmoid(), prior).sum() / max(1, len(logits))
        return functional.cross_entropy(outputs, data.y.view(-1).long()) + strength * divergence

    def _contrastive_loss(
        self, data: Any, *, prior: float, strength: float, samples: int | None = None, is_early: bool = False
    ) -> Any:
        """While it `is_early`, the classifier sees the prior on every edge. So it learns from the graphs themselves, before the
        probabilities can become a code for the class."""
        batch = _batch(data.batch, data.x)
        logits = self._logits(data.x, data.edge_index, batch)
        seen = torch.full_like(logits, prior).logit(GUARD) if is_early else logits
        error, telling = self._errors(
            seen, data.x, data.edge_index, batch, data.y.view(-1).long(), samples or self.samples
        )
        chances = logits.sigmoid()
        costs = (strength + _BELOW_PRIOR * (chances < prior)) * divergences(chances, prior)
        # Under a high prior a shuffled graph is nearly the whole one, which must be left to tell its class.
        return error + min(1.0, 2 * (1 - prior)) ** 2 * telling + costs.sum() / max(1, len(logits))

    def _errors(
        self, logits: Any, x: Any, edge_index: Any, batch: Any, labels: Any, samples: int
    ) -> tuple[Any, Any]:
        """The cross-entropy, and how much a graph still tells of its class with its probabilities on the wrong edges. Where
        that is nothing, each class has edges that speak for it, and none is known by the lack of another's."""
        chances = self._chances(logits, edge_index, noisy=self.training)
        weights = [chances, shuffled(chances.detach(), edge_index, batch)]
        if self.variant == "sam":
            # Between whole edges, the classifier's slope says little of what an edge is worth, so the samples train it alone.
            fixed = logits.detach()
            weights += [
                self._chances(fixed, edge_index, noisy=self.training).bernoulli() for _ in range(samples)
            ]
        outputs = self.classifier.on_copies(x, edge_index, batch, torch.stack(weights), self.layer)
        shares = functional.one_hot(labels, outputs.shape[2]).to(outputs).mean(dim=0)
        error = functional.cross_entropy(outputs[0], labels)
        if self.variant == "sam":
            error = error + functional.cross_entropy(outputs[2:].mean(dim=0), labels)
        return error, functional.cross_entropy(outputs[1], shares.expand_as(outputs[1]))

    def fit(
        self,
        graphs: Sequence[Any],
        *,
        validation: Sequence[Any] = (),
        epochs: int = 25,
        strength: float = 0.1,
        prior: float = 0.5,
        contrast: bool = True,
        warm_up: bool = False,
        rate: float = 3e-3,
        batch_size: int = 32,
        seed: int = 0,
        progress: Progress = None,
    ) -> Self:
        """Train the classifier and its explanation together. Any second stage from `refit` is dropped.

        Parameters
        ----------
        graphs : sequence of torch_geometric.data.Data
            The training graphs, each with its class in `y`, counted from 0.
        validation : sequence of torch_geometric.data.Data, optional
            With these, the epoch with the lowest loss on them is kept, among those after the prior has
            fallen. Without, the last is kept.
        epochs : int, default=25
            The passes over the graphs.
        strength : float, default=0.1
            How strongly the edges' probabilities are pulled toward the prior.
        prior : float, default=0.5
            The probability that an edge gets if it does not matter. It falls from 0.9 to this over the first
            half of the epochs.
        contrast : bool, default=True
            Whether every class must be told by edges that are kept, and not by edges that are dropped.
            Without it, the training is the paper's, which can rank a class's own motif last.
        warm_up : bool, default=False
            Whether the first tenth of the epochs has twice the strength and one sample, and without `contrast`
            a prior of 1.
        rate : float, default=0.003
            Adam's learning rate. With `contrast`, it falls toward zero over the last 30% of the epochs.
        batch_size : int, default=32
            The graphs per step.
        seed : int, default=0
            Seeds the random draws.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        GMT
            This model, in evaluation mode.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.nn import GIN
        >>> first, second = ap.graph.read_tu("examples/molecules", width=14)
        >>> graphs = ap.graph.to_pyg([first._replace(label=1), second._replace(label=0)])
        >>> gmt = ap.graph.GMT(GIN(14, 8, 2)).fit(graphs, epochs=2)
        >>> gmt.edge_probabilities(graphs[0].x, graphs[0].edge_index).shape
        torch.Size([32])
        """
        self._check_classes(graphs)
        self.second = None
        best = (torch.inf, None)
        ramp = max(1, count(epochs, "epochs") // 2)
        optimiser = torch.optim.Adam(self.parameters(), rate)
        for epoch in _epochs(epochs, seed, progress):
            settings: dict[str, Any] = {
                "prior": max(prior, 0.9 - (0.9 - prior) / 4 * (5 * epoch // ramp)),
                "strength": strength,
            }
            if warm_up and epoch < ramp // 5:
                # With `contrast`, a prior of 1 would charge every edge for lying below it.
                settings = {
                    "prior": settings["prior"] if contrast else 1.0,
                    "strength": 2 * strength,
                    "samples": 1,
                }
            if contrast:
                optimiser.param_groups[0]["lr"] = rate * min(1, (epochs - epoch) / (_COOLING * epochs))
                # Until the prior has fallen, samples are nearly the whole graph, and one is enough.
                settings |= {"is_early": epoch < epochs // 5} | ({"samples": 1} if epoch < ramp else {})
            objective = self._contrastive_loss if contrast else self.loss
            _train(self.train(), optimiser, graphs, batch_size, partial(objective, **settings))
            if (
                len(validation)
                and settings["prior"] <= prior + GUARD
                and (loss := self._error(validation)) < best[0]
            ):
                best = loss, copy.deepcopy(self.state_dict())
        self.load_state_dict(best[1] or self.state_dict())
        data = next(self._batches(graphs))
        if self.edge_probabilities(data.x, data.edge_index, data.batch).std() < 0.01:
            warnings.warn(
                "every edge has nearly the same probability; lower strength or samples", stacklevel=2
            )
        return self.eval()  # type: ignore[no-any-return]

    def refit(
        self,
        graphs: Sequence[Any],
        *,
        validation: Sequence[Any] = (),
        epochs: int = 30,
        fresh: bool | Sequence[bool] = False,
        layer: WeightedLayer | Literal["all"] | Sequence[WeightedLayer | Literal["all"]] = "all",
        shares: Sequence[tuple[float, float]] = ((0.0, 0.0),),
        rate: float = 1e-3,
        batch_size: int = 128,
        seed: int = 0,
        progress: Progress = None,
    ) -> Self:
        """Train the second stage: with the explanation frozen, a classifier that reads it in one pass.

        If `fresh`, `layer` and `shares` give several choices, each combination is trained and the best on
        `validation` is kept.

        Parameters
        ----------
        graphs : sequence of torch_geometric.data.Data
            The training graphs, each with its class in `y`, counted from 0.
        validation : sequence of torch_geometric.data.Data, optional
            The graphs to choose on; needed if there are several choices.
        epochs : int, default=30
            The passes over the graphs, for each choice.
        fresh : bool, or a sequence of them, default=False
            Whether the classifier starts from new weights, or as a copy of the first stage's.
        layer : {"all", "first", "last", "mean"}, or a sequence of them, default="all"
            The layers whose messages are weighted. "mean" weighs each in turn, and averages the logits.
        shares : sequence of (float, float), default=((0.0, 0.0),)
            The share of each graph's least likely edges whose weight becomes 0, and of its likeliest whose
            weight becomes 1.
        rate : float, default=0.001
            Adam's learning rate.
        batch_size : int, default=128
            The graphs per step.
        seed : int, default=0
            Seeds the random draws.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        GMT
            This model, in evaluation mode. Its predictions are no longer random.

        Examples
        --------
        >>> import apportion as ap
        >>> from torch_geometric.nn import GIN
        >>> first, second = ap.graph.read_tu("examples/molecules", width=14)
        >>> graphs = ap.graph.to_pyg([first._replace(label=1), second._replace(label=0)])
        >>> gmt = ap.graph.GMT(GIN(14, 8, 2)).fit(graphs, epochs=2).refit(graphs, epochs=2)
        >>> gmt(graphs[0].x, graphs[0].edge_index).equal(gmt(graphs[0].x, graphs[0].edge_index))
        True
        """
        self._check_classes(graphs)
        starts = [fresh] if isinstance(fresh, bool) else fresh
        layers = [layer] if isinstance(layer, str) else layer
        choices = [(start, weighted, pair) for start in starts for weighted in layers for pair in shares]
        fits = []
        if len(choices) > 1 and not len(validation):
            raise ValueError("choosing among several settings needs validation graphs")
        for is_fresh, self.second_layer, self.shares in choices:
            check_choices(layer=(self.second_layer, "all", "first", "last", "mean"))
            self.second = copy.deepcopy(self.eval().classifier)
            optimiser = torch.optim.Adam(self.second.parameters(), rate)
            for epoch in _epochs(epochs, seed, progress):
                for module in self.second.modules() if is_fresh and not epoch else ():
                    getattr(module, "reset_parameters", int)()
                _train(self.second.train(), optimiser, graphs, batch_size, self._second_loss)
            fits.append((self._error(validation), self.second, self.second_layer, self.shares))
        _, self.second, self.second_layer, self.shares = min(fits, key=lambda fit: fit[0])
        return self.eval()  # type: ignore[no-any-return]

    def _second_loss(self, data: Any) -> Any:
        with torch.no_grad():
            logits = self._logits(data.x, data.edge_index, data.batch)
        return functional.cross_entropy(
            self._classify(logits, data.x, data.edge_index, data.batch, 1), data.y.view(-1).long()
        )

    def _batches(self, graphs: Sequence[Any]) -> Iterator[Any]:
        return (data.to(self.classifier.head.weight.device) for data in DataLoader(graphs, 256))

    def _error(self, graphs: Sequence[Any]) -> float:
        with evaluating(self):
            return sum(float(self.loss(data, strength=0)) * data.num_graphs for data in self._batches(graphs))


def _batch(batch: Any, x: Any) -> Any:
    return x.new_zeros(len(x), dtype=torch.long) if batch is None else batch


def _epochs(epochs: int, seed: int, progress: Progress) -> Iterator[int]:
    """Counts epochs with progress, on a random stream of their own."""
    with Run(progress=progress) as run, torch.random.fork_rng():
        torch.manual_seed(seed)
        for epoch in range(count(epochs, "epochs")):
            yield epoch
            run.report((epoch + 1) / epochs)


def _train(module: Any, optimiser: Any, graphs: Sequence[Any], batch_size: int, loss: Any) -> None:
    for data in DataLoader(graphs, batch_size, shuffle=True):
        optimiser.zero_grad()
        loss(data.to(next(module.parameters()).device)).backward()
        optimiser.step()
