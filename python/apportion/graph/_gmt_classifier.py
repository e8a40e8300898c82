"""The classifier inside a `GMT`: any backbone, run with a weight on each message."""

from contextlib import ExitStack
from typing import Any

import torch
from torch_geometric import nn

from .._base.options import Pooling
from ._state import has_cache, untouched


class _Classifier(torch.nn.Module):
    """The backbone, pooling and a linear head."""

    def __init__(self, backbone: Any, width: int, classes: int, pool: Pooling) -> None:
        super().__init__()
        self.backbone = backbone
        self.head = torch.nn.Linear(width, classes)
        self.pool = pool

    def forward(self, x: Any, edge_index: Any, batch: Any, weights: Any, layer: str = "all") -> Any:
        rounds = [module for module in self.backbone.modules() if isinstance(module, nn.MessagePassing)]
        choices = {
            "all": [rounds],
            "first": [rounds[:1]],
            "last": [rounds[-1:]],
            "mean": [[module] for module in rounds],
        }
        pool = nn.global_mean_pool if self.pool == "mean" else nn.global_add_pool
        outputs = []
        for weighted in choices[layer]:
            with ExitStack() as stack:
                stack.enter_context(untouched(filter(has_cache, rounds)))
                for module in weighted:
                    weigher = _Weigher(weights, edge_index, len(x))
                    stack.enter_context(module.register_propagate_forward_pre_hook(weigher.note_edges))
                    stack.enter_context(module.register_message_forward_hook(weigher.weigh))
                embeddings = self.backbone(x, edge_index)
            outputs.append(self.head(pool(embeddings, batch)))
        return torch.stack(outputs).mean(dim=0)

    def on_copies(self, x: Any, edge_index: Any, batch: Any, weights: Any, layer: str) -> Any:
        """Copies by graphs by classes, with a line of `weights` for each copy of the graphs. They run as one batch, so that
        batch statistics cannot tell them apart."""
        copies = torch.arange(len(weights), device=x.device)[:, None]
        edges = (edge_index[:, None] + len(x) * copies).flatten(1)
        graphs = int(batch.max()) + 1
        outputs = self(
            torch.cat([x] * len(weights)),
            edges,
            (batch + graphs * copies).flatten(),
            weights.flatten(),
            layer,
        )
        return outputs.view(len(weights), graphs, -1)


class _Weigher:
    """Gives each message of a layer the weight of its edge. Many layers add self-loops first, or drop those that there were."""

    def __init__(self, weights: Any, edge_index: Any, nodes: int) -> None:
        self.weights = weights
        self.edge_index = edge_index
        self.nodes = nodes
        self.per_message = weights

    def note_edges(self, layer: Any, arguments: Any) -> None:
        used = arguments[0]
        given = self.edge_index
        replaces_loops = getattr(layer, "add_self_loops", False) is True
        if not replaces_loops and torch.equal(used[:, : given.shape[1]], given):
            self.per_message = torch.cat(
                [self.weights, self.weights.new_ones(used.shape[1] - given.shape[1])]
            )
            return
        is_link = used[0] != used[1]
        was_link = given[0] != given[1]
        if not torch.equal(used[:, is_link], given[:, was_link]):
            raise ValueError(
                f"{type(layer).__name__} sends its messages along other edges than it is given, so they cannot be weighted; "
                "use another layer in the backbone"
            )
        of_loops = self.weights.new_ones(self.nodes)
        if not replaces_loops:
            of_loops = of_loops.index_put((given[0, ~was_link],), self.weights[~was_link])
        self.per_message = of_loops[used[0]].masked_scatter(is_link, self.weights[was_link])

    def weigh(self, _: Any, __: Any, messages: Any) -> Any:
        return messages * self.per_message.view(-1, *[1] * (messages.dim() - 1))
