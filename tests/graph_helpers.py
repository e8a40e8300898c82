"""Small graphs, models and the enumeration that tests of graph models share."""

import numpy as np
import oracle
import pytest
import torch

# As many edges as nodes, so that a length does not tell which an input belongs to.
EDGES = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 0, 1, 2, 2, 4]])


@pytest.fixture(autouse=True)
def seeded_on_one_thread():
    """On graphs this small, PyTorch's threads mostly wait for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    yield
    torch.set_num_threads(threads)


def path(nodes):
    steps = torch.arange(nodes - 1)
    return torch.stack([torch.cat([steps, steps + 1]), torch.cat([steps + 1, steps])])


def module(forward, **layers):
    """A model whose `forward` is this function."""
    model = type("Net", (torch.nn.Module,), {"forward": forward})()
    for name, layer in layers.items():
        model.add_module(name, layer)
    return model.double()


def enumerated(worth, players):
    with torch.no_grad():
        return oracle.shapley(
            np.array([float(worth(torch.tensor(known))) for known in oracle.coalitions(players)])
        )


def kept_edges(known, edge_index=EDGES):
    _, links = edge_index.sort(dim=0).values.unique(dim=1, return_inverse=True)
    return known[links]
