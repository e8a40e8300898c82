"""A graph classifier that is trained to show the subgraph that it uses."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import torch
from torch.nn import functional
from torch_geometric import nn
from torch_geometric.loader import DataLoader

from .._base.run import Progress, Run, count
from .._models.torch import evaluating
from ._data import as_graph
from ._network import tensors

_MOST_ENUMERATED = 16
_GUARD = 1e-6


class _Classifier(torch.nn.Module):
    """The backbone, pooling and a linear head, with weights on the messages."""

    def __init__(self, backbone: Any, width: int, classes: int, pool: str) -> None:
        super().__init__()
        self.backbone, self.head, self.pool = backbone, torch.nn.Linear(width, classes), pool

    def forward(self, x: Any, edge_index: Any, batch: Any, weights: Any, layer: str = "all") -> Any:
        rounds = [module for module in self.backbone.modules() if isinstance(module, nn.MessagePassing)]
        choices = {
            "all": [rounds],
            "first": [rounds[:1]],
            "last": [rounds[-1:]],
            "mean": [[own] for own in rounds],
        }
        outputs = []
        for weighted in choices[layer]:
            with ExitStack() as stack:
                for module in weighted:
                    hook = partial(_weigh, weights, edge_index, len(x))
                    stack.enter_context(module.register_message_forward_hook(hook))
                embeddings = self.backbone(x, edge_index)
            outputs.append(
                self.head(
                    (nn.global_mean_pool if self.pool == "mean" else nn.global_add_pool)(embeddings, batch)
                )
            )
        return torch.stack(outputs).mean(dim=0)


def _weigh(weights: Any, edge_index: Any, nodes: int, _: Any, __: Any, messages: Any) -> Any:
    if len(messages) != len(weights):
        # The layer has put one self-loop per node, last, in place of those that there were.
        weights = torch.cat([weights[edge_index[0] != edge_index[1]], weights.new_ones(nodes)])
    return messages * weights.view(-1, *[1] * (messages.dim() - 1))


def _symmetric(values: Any, edge_index: Any) -> Any:
    """The mean over all edges between the same two nodes."""
    _, links, counts = (edge_index.amin(dim=0) << 32 | edge_index.amax(dim=0)).unique(False, True, True)
    return (values.new_zeros(len(counts)).index_add(0, links, values) / counts)[links]


class GMT(torch.nn.Module):
    """Wraps a backbone, so that each prediction comes with a probability per edge. Train it with `fit`.

    Parameters
    ----------
    backbone : module
        Maps ``(x, edge_index)`` to node embeddings through PyTorch Geometric's message-passing layers.
    width : int, optional
        The size of those embeddings, if the backbone has no `out_channels`.
    variant : {"sam", "lin", "gsat"}
        Sampled subgraphs; soft weights in one `layer` ("first", "last" or "mean"); or soft weights in all.
    attention : {"edge", "node"}
        With "node", an edge's probability is the product of its two ends'.
    samples : int
        Subgraphs per graph, for "sam".
    """

    def __init__(
        self,
        backbone: Any,
        *,
        classes: int = 2,
        width: int | None = None,
        variant: str = "sam",
        attention: str = "edge",
        layer: str = "first",
        samples: int = 4,
        pool: str = "sum",
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        _check(variant=(variant, "sam", "lin", "gsat"), attention=(attention, "edge", "node"))
        _check(layer=(layer, "first", "last", "mean"), pool=(pool, "sum", "mean"))
        width = width or getattr(backbone, "out_channels", None)
        if width is None or not any(isinstance(module, nn.MessagePassing) for module in backbone.modules()):
            raise ValueError("the backbone needs message-passing layers, and out_channels or width=")
        self.variant, self.attention, self.samples = variant, attention, count(samples, "samples")
        self.layer, self.classifier = (
            layer if variant == "lin" else "all",
            _Classifier(backbone, width, classes, pool),
        )
        sizes = [2 * width, 4 * width, width, 1] if attention == "edge" else [width, 2 * width, width, 1]
        self.extractor = nn.MLP(sizes, dropout=dropout, norm="instance_norm")
        # The extractor sees whole graphs and the classifier thinned ones, so each has its own batch statistics.
        for at, values in enumerate(backbone.buffers()):
            self.register_buffer(f"whole_{at}", values.clone())
        #: The second stage's classifier, its layers with weights, and the shares of the edges set to 0 and to 1.
        self.second: Any = None
        self.second_layer, self.shares = "all", (0.0, 0.0)

    def _tensors(self, x: Any, edge_index: Any) -> tuple[Any, Any]:
        return (
            (x, edge_index)
            if torch.is_tensor(x)
            else tensors(self.classifier.head.weight, *as_graph(x, edge_index))
        )

    def _check_classes(self, graphs: Sequence[Any]) -> None:
        classes = self.classifier.head.out_features
        if not len(graphs) or any(
            getattr(own, "y", None) is None or not 0 <= int(own.y) < classes for own in graphs
        ):
            raise ValueError(
                f"graphs must be Data objects with a class from 0 to {classes - 1} in y; to_pyg makes them from read_tu's"
            )

    def _logits(self, x: Any, edge_index: Any, batch: Any) -> Any:
        backbone = self.classifier.backbone
        statistics = {
            name: getattr(self, f"whole_{at}") for at, (name, _) in enumerate(backbone.named_buffers())
        }
        embeddings = torch.func.functional_call(backbone, statistics, (x, edge_index))
        if self.attention == "edge":
            embeddings, batch = (
                torch.cat([embeddings[ends] for ends in edge_index], dim=1),
                batch[edge_index[0]],
            )
        return self.extractor(embeddings, batch=batch)[:, 0] if len(batch) else embeddings[:, 0]

    def _chances(self, logits: Any, edge_index: Any, *, noisy: bool = False) -> Any:
        chances = (logits + torch.rand_like(logits).logit(_GUARD) if noisy else logits).sigmoid()
        return (
            chances[edge_index].prod(dim=0) if self.attention == "node" else _symmetric(chances, edge_index)
        )

    def _classify(self, logits: Any, x: Any, edge_index: Any, batch: Any, samples: int) -> Any:
        if self.second is not None:
            weights = _hardened(self._chances(logits, edge_index), batch[edge_index[0]], *self.shares)
            return self.second(x, edge_index, batch, weights, self.second_layer)
        outputs = []
        for _ in range(samples if self.variant == "sam" else 1):
            weights = self._chances(logits, edge_index, noisy=self.training)
            if self.variant == "sam":
                weights = (weights.bernoulli() - weights).detach() + weights
            outputs.append(self.classifier(x, edge_index, batch, weights, self.layer))
        return torch.stack(outputs).mean(dim=0)

    def forward(self, x: Any, edge_index: Any, batch: Any = None) -> Any:
        """Each graph's logits. For "sam" they are a mean of random draws, until `refit` has run."""
        batch = _batch(batch, x)
        return self._classify(self._logits(x, edge_index, batch), x, edge_index, batch, self.samples)

    def edge_probabilities(self, x: Any, edge_index: Any, batch: Any = None) -> Any:
        """The explanation: each edge's chance of being in the subgraph."""
        x, edge_index = self._tensors(x, edge_index)
        with evaluating(self):
            return self._chances(self._logits(x, edge_index, _batch(batch, x)), edge_index)

    def loss(
        self, data: Any, *, prior: float = 0.5, strength: float = 1.0, samples: int | None = None
    ) -> Any:
        """Cross-entropy on a batch, plus `strength` times the mean divergence of the chances from `prior`."""
        batch = _batch(data.batch, data.x)
        logits = self._logits(data.x, data.edge_index, batch)
        outputs = self._classify(logits, data.x, data.edge_index, batch, samples or self.samples)
        pairs = (logits.sigmoid(), prior), (1 - logits.sigmoid(), 1 - prior)
        divergence = sum((own * ((own + _GUARD) / (other + _GUARD)).log()).sum() for own, other in pairs)
        return functional.cross_entropy(outputs, data.y.view(-1).long()) + strength * divergence / max(
            1, len(logits)
        )

    def fit(
        self,
        graphs: Sequence[Any],
        *,
        validation: Sequence[Any] = (),
        epochs: int = 100,
        strength: float = 0.1,
        prior: float = 0.5,
        warm_up: bool = False,
        rate: float = 1e-3,
        batch_size: int = 128,
        seed: int = 0,
        progress: Progress = None,
    ) -> Self:
        """Train on `Data` objects with classes in `y`.

        The prior falls from 0.9 to `prior` over the first half of the epochs. After that, the epoch with the lowest
        loss on `validation` is kept. `warm_up` starts at a prior of 1, with twice the strength and one sample.
        """
        self._check_classes(graphs)
        self.second, best, ramp = None, (torch.inf, None), max(1, count(epochs, "epochs") // 2)
        optimiser = torch.optim.Adam(self.parameters(), rate)
        for epoch in _epochs(epochs, seed, progress):
            settings: dict[str, Any] = {
                "prior": max(prior, 0.9 - (0.9 - prior) / 4 * (5 * epoch // ramp)),
                "strength": strength,
            }
            if warm_up and epoch < ramp // 5:
                settings = {"prior": 1.0, "strength": 2 * strength, "samples": 1}
            _train(self.train(), optimiser, graphs, batch_size, partial(self.loss, **settings))
            if (
                len(validation)
                and settings["prior"] <= prior + _GUARD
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
        layer: str | Sequence[str] = "all",
        shares: Sequence[tuple[float, float]] = ((0.0, 0.0),),
        rate: float = 1e-3,
        batch_size: int = 128,
        seed: int = 0,
        progress: Progress = None,
    ) -> Self:
        """The second stage: with the explanation frozen, train a classifier that reads it in one pass.

        It starts `fresh` or as a copy, and has weights in `layer` ("all", "first", "last" or "mean"). `shares` are those
        of each graph's edges whose weights become 0, and 1. Of several choices, the best on `validation` is kept.
        """
        self._check_classes(graphs)
        starts, layers = (
            [fresh] if isinstance(fresh, bool) else fresh,
            [layer] if isinstance(layer, str) else layer,
        )
        choices, fits = [(start, own, pair) for start in starts for own in layers for pair in shares], []
        if len(choices) > 1 and not len(validation):
            raise ValueError("choosing among several settings needs validation graphs")
        for is_fresh, self.second_layer, self.shares in choices:
            _check(layer=(self.second_layer, "all", "first", "last", "mean"))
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
        """One graph's mean class probabilities, or `logits`, when each edge is kept with its chance.

        Without `samples` it is exact, for up to 16 edges. `soft` gives what soft weights make of the same chances.
        """
        x, edge_index = self._tensors(x, edge_index)
        chances, edges = (
            self.edge_probabilities(x, edge_index) if chances is None else chances,
            edge_index.shape[1],
        )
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
            [self._copies(x, edge_index, own, "all") for own in kept.split(max(1, 50_000 // len(x)))]
        )
        return shares @ (outputs if logits else outputs.softmax(dim=1))

    def soft(self, x: Any, edge_index: Any, chances: Any = None) -> Any:
        """One graph's logits with the chances as weights, in this variant's layers."""
        x, edge_index = self._tensors(x, edge_index)
        chances = self.edge_probabilities(x, edge_index) if chances is None else chances
        return self._copies(x, edge_index, chances[None], self.layer)[0]

    def _copies(self, x: Any, edge_index: Any, weights: Any, layer: str) -> Any:
        copies = torch.arange(len(weights), device=x.device)
        edges = (edge_index[:, None] + len(x) * copies[:, None]).flatten(1)
        with evaluating(self):
            return self.classifier(
                x.repeat(len(copies), 1), edges, copies.repeat_interleave(len(x)), weights.flatten(), layer
            )

    def counterfactual_fidelity(
        self, graphs: Sequence[Any], *, draws: int = 20, distance: str = "tv", seed: int = 0
    ) -> float:
        """How far predictions move, by "tv", "kl" or "js", when the logits of the explanation are drawn afresh."""
        _check(distance=(distance, "tv", "kl", "js"))
        found = []
        with evaluating(self), torch.random.fork_rng():
            torch.manual_seed(seed)
            for data in self._batches(graphs):
                given = data.x, data.edge_index, data.batch
                logits = self._logits(*given)
                before = self._classify(logits, *given, self.samples).softmax(dim=1)
                for _ in range(count(draws, "draws")):
                    drawn = logits.mean() + logits.std() * torch.randn_like(logits)
                    found.append(
                        _distance(
                            distance, before, self._classify(drawn, *given, self.samples).softmax(dim=1)
                        )
                    )
        return float(torch.cat(found).mean())

    def edge_metrics(
        self, graphs: Sequence[Any], *, truth: str = "edge_truth", k: int = 5
    ) -> dict[str, float]:
        """Against the marks in each graph's attribute `truth`: pooled AUC and average precision, precision at `k`, entropy."""
        from sklearn import metrics

        each = [
            self.edge_probabilities(data.x, data.edge_index, data.batch)
            .cpu()
            .split([own.num_edges for own in data.to_data_list()])
            for data in self._batches(graphs)
        ]
        chances, marks = [own for part in each for own in part], [graph[truth].cpu() for graph in graphs]
        pooled, best = (
            torch.cat(chances),
            [
                mark[own.argsort(descending=True)[:k]]
                for own, mark in zip(chances, marks, strict=True)
                if mark.any()
            ],
        )
        return {
            "auc": float(metrics.roc_auc_score(torch.cat(marks), pooled)),
            "average_precision": float(metrics.average_precision_score(torch.cat(marks), pooled)),
            "precision_at_k": float(torch.cat(best).float().mean()),
            "entropy": float(functional.binary_cross_entropy(pooled, pooled)),
        }


def _check(**choices: tuple[str, ...]) -> None:
    for name, (given, *known) in choices.items():
        if given not in known:
            raise ValueError(f"{name} must be one of {', '.join(known)}, got {given!r}")


def _batch(batch: Any, x: Any) -> Any:
    return x.new_zeros(len(x), dtype=torch.long) if batch is None else batch


def _hardened(chances: Any, graphs: Any, lowest: float, highest: float) -> Any:
    """Each graph's `lowest` share of the chances becomes 0, and its `highest` share 1."""
    sizes = graphs.bincount()
    ranks = (2 * graphs + chances.double()).argsort(stable=True).argsort()
    places = (ranks - (sizes.cumsum(0) - sizes)[graphs] + 0.5) / sizes[graphs]
    return chances.masked_fill(places < lowest, 0).masked_fill(places > 1 - highest, 1)


def _distance(kind: str, before: Any, after: Any) -> Any:
    if kind == "js":
        return sum(_distance("kl", own, (before + after) / 2) for own in (before, after)) / 2
    return (
        (before - after).abs() / 2 if kind == "tv" else before * ((before + _GUARD) / (after + _GUARD)).log()
    ).sum(dim=1)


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
