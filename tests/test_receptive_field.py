"""Players that cannot reach a node get zero without being enumerated."""

import pickle

import numpy as np
import oracle
import pytest
import torch
from graph_helpers import enumerated, kept_edges, module, path
from graph_helpers import seeded_on_one_thread as seeded_on_one_thread
from oracle import assert_close
from torch_geometric import nn
from torch_geometric.utils import subgraph

import apportion as ap


def by_hand(x, edge_index):
    for _ in range(2):
        x = x.index_add(0, edge_index[1], x[edge_index[0]]).tanh()
    return x


def with_positions(self, x, edge_index):
    """It keeps something for each node of the whole graph, and so cannot run on a part."""
    return self.body(x + torch.linspace(0, 1, 300)[:, None], edge_index)


#: Each with how far the features, and how far a change of the edges, reaches.
FIELDS = {
    "gcn": (lambda: nn.GCN(3, 8, 2, 2).double(), 2, 3),
    "sage": (lambda: nn.GraphSAGE(3, 8, 2, 2).double(), 2, 2),
    "gat": (lambda: nn.GAT(3, 8, 2, 2).double(), 2, 2),
    "called gcn": (lambda: nn.GCN(3, 8, 2, 2, act="tanh"), 2, 3),
    "chebyshev": (lambda: nn.ChebConv(3, 2, K=3).double(), 2, 3),
    "function": (lambda: by_hand, 2, 2),
}


@pytest.mark.parametrize(
    "options", [{"removal": "zeros"}, {"removal": "delete"}, {"players": "edges"}], ids=str
)
@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.slow
def test_players_outside_the_receptive_field_get_zero_and_cost_nothing(name, options):
    make, features_reach, edges_reach = FIELDS[name]
    model = make()
    x = torch.randn(300, 3, dtype=torch.float32 if name == "called gcn" else torch.float64)
    near = x[146:155]

    def worth(known):
        if "players" in options:
            return model(near, path(9)[:, kept_edges(known, path(9))])[4, 0]
        if options["removal"] == "zeros":
            return model(near * known[:, None], path(9))[4, 0]
        known[4] = True
        return model(near[known], subgraph(known, path(9), relabel_nodes=True)[0])[known[:4].sum(), 0]

    result = ap.graph.shapley(model, x, path(300), node=150, target=0, **options)
    expected = np.pad(enumerated(worth, 8 if "players" in options else 9), (146, 145))
    assert_close(result.values, expected, 1e-6 if name == "called gcn" else 1e-10)
    reach = features_reach if options == {"removal": "zeros"} else edges_reach
    assert result.exact
    assert len(result.reached) == 2 * reach + (options == {"removal": "zeros"})
    assert result.evaluations <= 2 ** len(result.reached) + 30
    outside = np.setdiff1d(range(len(expected)), result.reached)
    assert not result.values[outside].any()
    assert not result.interactions[outside].any()


@pytest.mark.slow
def test_a_field_is_never_assumed():
    x = torch.randn(300, 3, dtype=torch.float64)
    normed = nn.GCN(3, 8, 2, 2, norm="graph_norm").double()
    assert len(ap.graph.shapley(normed, x, path(300), node=4, removal="zeros", budget=100).reached) == 300
    body = nn.GAT(3, 8, 1, 2)
    positional = ap.graph.shapley(
        module(with_positions, body=body), x, path(300), node=150, removal="zeros", target=0
    )
    shift = torch.linspace(0, 1, 300)[149:152, None]
    expected = enumerated(lambda known: body(x[149:152] * known[:, None] + shift, path(3))[1, 0], 3)
    assert_close(positional.values, np.pad(expected, (149, 148)), 1e-10)
    one_way = path(300)[:, :299]
    for flow, reached in (("source_to_target", [149, 150]), ("target_to_source", [150, 151])):
        assert (
            {*reached}
            <= {*ap.graph.shapley(nn.GraphConv(3, 1, flow=flow), x, one_way, node=150).reached}
            <= {149, 150, 151}
        )


@pytest.mark.parametrize(("nodes", "budget"), [(4, 16), (7, 128), (9, 40), (40, 14), (40, 100)])
@pytest.mark.parametrize("is_global", [False, True])
def test_the_search_for_the_field_stays_within_the_budget(nodes, budget, is_global):
    calls = []

    def predict(x, edge_index):
        calls.append(1)
        return by_hand(x, edge_index) + is_global * x.sum()

    result = ap.graph.shapley(predict, torch.randn(nodes, 3), path(nodes), node=0, budget=budget)
    assert len(calls) == result.evaluations <= budget
    assert result.exact or 2**nodes > budget


def test_a_narrowed_result_answers_for_all_players_and_pickles():
    x = torch.randn(9, 3, dtype=torch.float64)
    model = nn.GCN(3, 8, 2, 1).double()
    with torch.no_grad():
        table = [
            model(torch.where(known[:, None], x, x.mean(dim=0)), path(9))[1].item()
            for known in torch.tensor(oracle.coalitions(9))
        ]
    result = pickle.loads(pickle.dumps(ap.graph.shapley(model, x, path(9), node=1)))
    assert (result.reached, result.removal, result.evaluations) == ([0, 1, 2, 3], "mean", 16)
    assert_close(result.worths(oracle.coalitions(9)), table, 1e-12)
    assert_close(result.profile()[:, :4] @ (1 / np.arange(1, 5)), result.values, 1e-12)
    indices = result.up_to(2)
    assert (len(indices), indices[1, 7], result.interaction([7, 1])) == (45, 0, 0)
    grouped = ap.graph.shapley(model, x, path(9), node=1, players={"near and far": [3, 8]})
    assert_close(np.sort(grouped.values[grouped.reached]), np.sort(result.values[:4]), 1e-12)
    myerson = ap.graph.shapley(model, x, path(9), node=1, myerson=True)
    assert myerson.values.sum() == pytest.approx(result.values.sum())
