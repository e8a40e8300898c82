"""Graph sets, and the networks that the graph benchmarks explain."""

import numpy as np
import torch
from torch_geometric import nn
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

import apportion as ap


def tu(folder, name):
    return ap.graph.to_pyg(ap.graph.read_tu(folder / name))


def ba_2motifs(count=1000, seed=0):
    """A preferential tree of 20 nodes, with a house or a ring of five as the last nodes."""
    rng, graphs = np.random.default_rng(seed), []
    for at in range(count):
        edges = [(0, 1)]
        for node in range(2, 20):
            edges.append((node, rng.choice(np.ravel(edges))))
        edges += [(rng.integers(20), 20), (20, 21), (21, 22), (22, 23), (23, 24), (24, 20), (21, 24)][
            : 6 + at % 2
        ]
        index = torch.tensor([*edges, *(edge[::-1] for edge in edges)]).T
        graphs.append(
            Data(
                torch.ones(25, 1),
                index,
                y=torch.tensor([at % 2]),
                edge_truth=(index >= 20).all(dim=0).float(),
            )
        )
    return graphs


class Gin(torch.nn.Module):
    def __init__(self, features, width, rounds, *, bias=True):
        super().__init__()
        mlps = (
            nn.MLP([size, width, width], norm=None, plain_last=False, bias=bias)
            for size in [features, *[width] * (rounds - 1)]
        )
        self.convs, self.head = torch.nn.ModuleList(map(nn.GINConv, mlps)), torch.nn.Linear(width, 2, bias)

    def forward(self, x, edge_index, batch=None):
        for conv in self.convs:
            x = conv(x, edge_index)
        return self.head(nn.global_add_pool(x, batch))


class Backbone(torch.nn.Module):
    """The encoder of the paper on self-explaining networks."""

    out_channels = 64

    def __init__(self, features):
        super().__init__()
        self.embed = torch.nn.Linear(features, 64)
        self.convs = torch.nn.ModuleList(nn.GINConv(nn.MLP([64, 64, 64])) for _ in range(2))

    def forward(self, x, edge_index):
        x = self.embed(x)
        for conv in self.convs:
            x = torch.nn.functional.dropout(conv(x, edge_index).relu(), 0.3, self.training)
        return x


def trained(graphs, width, rounds, epochs, *, rate=2e-3, negative_biases=False):
    """With `negative_biases`, the biases stay at or below zero, as in the paper on subgraph relevance."""
    torch.manual_seed(0)
    model = Gin(graphs[0].num_features, width, rounds)
    optimiser = torch.optim.Adam(model.parameters(), rate)
    for _ in range(epochs):
        for data in DataLoader(graphs, 32, shuffle=True):
            for name, values in model.named_parameters():
                if negative_biases and "bias" in name:
                    values.data.clamp_(max=0)
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(model(data.x, data.edge_index, data.batch), data.y).backward()
            optimiser.step()
    return model.eval().requires_grad_(False)


def accuracy(model, graphs):
    data = next(iter(DataLoader(graphs, len(graphs))))
    return float((model(data.x, data.edge_index, data.batch).argmax(dim=1) == data.y).float().mean())
