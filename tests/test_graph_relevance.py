"""Imported networks against PyTorch, and relevance against the enumeration of walks."""

import gzip
import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT
from oracle import assert_close
from torch.nn import BatchNorm1d, Linear, ReLU, Sequential
from torch_geometric import nn
from torch_geometric.explain import Explainer

import apportion as ap
from apportion.graph._arguments import ModuleCall

torch.manual_seed(0)
X = torch.randn(6, 3, dtype=torch.float64)
# One-way edges, a repeated one, a self-loop and an isolated node.
EDGES = torch.tensor([[0, 1, 1, 2, 3, 3, 4, 2, 0], [1, 0, 2, 3, 1, 3, 0, 4, 1]])


class Own(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.norm, self.head = Linear(3, 5), BatchNorm1d(5), nn.MLP([10, 4, 2])
        self.convs = torch.nn.ModuleList(
            [nn.GINConv(Sequential(Linear(5, 5), BatchNorm1d(5), ReLU()), 0.3), nn.SAGEConv(5, 5)]
        )

    def forward(self, data):
        first = self.norm(self.convs[0](self.embed(data.x), data.edge_index))
        second = (
            first
            + torch.nn.functional.dropout(self.convs[1](first, data.edge_index).relu_(), 0.5, self.training)
            / 2
        )
        return self.head(
            torch.cat([nn.global_mean_pool(first, data.batch), second.sum(0, keepdim=True)], dim=1)
        )


def pooled(*layers, pool=nn.global_add_pool, bias=True):
    steps = [
        (own, "x, edge_index -> x") if isinstance(own, nn.MessagePassing | nn.GIN) else own for own in layers
    ]
    return nn.Sequential(
        "x, edge_index, batch", [*steps, (pool, "x, batch -> x"), Linear(4, 2, bias)]
    ).double()


MODELS = {
    "gcn": lambda: nn.GCN(3, 4, 2, 2, dropout=0.5, norm="batch_norm"),
    "gin": lambda: nn.GIN(3, 4, 3, 2, jk="cat", norm="batch_norm"),
    "sage": lambda: nn.GraphSAGE(3, 4, 2, 2, aggr="sum"),
    "sequential": lambda: pooled(
        nn.GCNConv(3, 4, add_self_loops=False), ReLU(), nn.SAGEConv(4, 4), pool=nn.MeanAggregation()
    ),
    "own": Own,
}


@pytest.mark.parametrize("name", MODELS)
def test_an_import_is_its_model_and_plain_relevance_is_gradient_times_input(name):
    model = MODELS[name]().double()
    for module in model.modules():
        if isinstance(module, BatchNorm1d):
            for values in (module.running_mean, module.weight, module.bias):
                torch.nn.init.normal_(values)
    network, x = ap.graph.Network.load(model, X, EDGES), X.clone().requires_grad_()
    assert model.training
    outputs = ModuleCall(model.eval())(x, EDGES, {})
    assert_close(pickle.loads(pickle.dumps(network)).predict(X, EDGES), outputs.detach().numpy(), 1e-12)
    node = None if network.is_pooled else 1
    found = ap.graph.Relevance(model, X, EDGES, target=1, node=node, gamma=0)
    assert_close(found.features, (torch.autograd.grad(outputs[node or 0, 1], x)[0] * X).numpy(), 1e-12)
    found = ap.graph.Relevance(network, X, EDGES, node=node)
    walks = {walk: found.walk(walk) for walk in itertools.product(range(6), repeat=network.depth + 1)}
    assert found.subgraph([1, 3], 0.4) == pytest.approx(discounted(walks, {1, 3}, 0.4), abs=1e-10)
    assert sum(walks.values()) + found.absorbed == pytest.approx(found.output, abs=1e-10)


def discounted(walks, nodes, alpha):
    return sum(
        own * alpha ** sum(node not in nodes for node in walk)
        for walk, own in walks.items()
        if nodes & set(walk)
    )


@pytest.mark.parametrize("seed", range(3))
def test_subgraphs_are_sums_over_the_papers_walks(seed):
    torch.manual_seed(seed)
    convs, gammas, x = [nn.GCNConv(size, 4, bias=False) for size in (3, 4, 4)], [2, 1, 0], X.abs()
    model = pooled(*itertools.chain(*((conv, ReLU()) for conv in convs)), bias=False).requires_grad_(False)
    index, weights = nn.conv.gcn_conv.gcn_norm(EDGES, num_nodes=6, dtype=torch.float64)
    spread, rows, steps = (
        torch.sparse_coo_tensor(index, weights, (6, 6), check_invariants=True).to_dense(),
        x,
        [],
    )
    for conv, gamma in zip(convs, gammas, strict=True):
        raised = conv.lin.weight.T + gamma * conv.lin.weight.T.relu()
        contributions = torch.einsum("mn,ma,ab->mnab", spread, rows, raised)
        steps.append((contributions / contributions.sum((0, 2), keepdim=True)).nan_to_num(0))
        rows = conv(rows, EDGES).relu()
    table = torch.einsum("klab,lmbc,mncd,nd->klmn", *steps, rows * model[-1].weight[0])
    walks, found = (
        dict(np.ndenumerate(table.numpy())),
        ap.graph.Relevance(model, x, EDGES, target=0, gamma=gammas),
    )
    for nodes, alpha in itertools.product([set(), {0}, {1, 2, 3}, {0, 4, 5}, set(range(6))], [0, 0.3, 1]):
        assert found.subgraph(nodes, alpha) == pytest.approx(discounted(walks, nodes, alpha), abs=1e-10)
    assert_close([found.walk(walk) for walk in walks], list(walks.values()), 1e-10)
    both = sum(
        own for walk, own in walks.items() if {0, 1, 2} >= set(walk) and 0 in walk and set(walk) != {0}
    )
    assert found.interaction([0], [1, 2]) == pytest.approx(both, abs=1e-10)
    assert found.edges[2] == pytest.approx(
        sum(own * list(itertools.pairwise(walk)).count((1, 2)) for walk, own in walks.items()), abs=1e-10
    )
    for rule in ({}, {"beta": 1}):
        assert ap.graph.Relevance(model, X, EDGES, **rule).absorbed == pytest.approx(0, abs=1e-10)


def test_orderings_are_greedy_and_their_curves_are_the_models():
    model = pooled(nn.SAGEConv(3, 4), ReLU(), nn.GCNConv(4, 4))
    found = ap.graph.Relevance(model, X, EDGES, target=0)
    adding, pruning = found.ordering(alpha=0.5), found.ordering("pruning")
    for step in range(6):
        rest, kept = adding.nodes[step:], torch.tensor(sorted(adding.nodes[: step + 1]))
        assert rest[0] == max(rest, key=lambda node: found.subgraph([*adding.nodes[:step], node], 0.5))
        inner = torch.searchsorted(kept, EDGES[:, torch.isin(EDGES, kept).all(dim=0)].contiguous())
        assert adding.curve[step] == pytest.approx(model(X[kept], inner, None)[0, 0].item())
    assert pruning.nodes[0] == min(
        range(6), key=lambda node: abs(found.subgraph(np.arange(6) != node) - found.nodes.sum())
    )
    assert found.ordering("pruning", nodes=pruning.nodes).area == pruning.area
    assert ap.graph.subgraph_score(np.ones(9), EDGES, [0, 1], alpha=0.5) == 4.5
    assert ap.graph.subgraph_score([3.0, 4.0], [[0, 1], [1, 2]], [False, True, True]) == 4


def test_what_cannot_be_read_is_refused_by_name():
    good = pooled(nn.GCNConv(3, 4))
    for model, graph, message in [
        (pooled(nn.GATConv(3, 4)), (X, EDGES), "GATConv"),
        (pooled(nn.GCNConv(3, 4), torch.nn.Tanh()), (X, EDGES), "Tanh"),
        (pooled(nn.GCNConv(3, 4), torch.nn.Sigmoid()), (X, EDGES), "sigmoid"),
        (pooled(nn.GCNConv(3, 4), pool=nn.global_max_pool), (X, EDGES), "extremes"),
        (pooled(nn.SAGEConv(3, 4, aggr="max")), (X, EDGES), "max"),
        (nn.GCN(3, 4, 2), (X, EDGES), "name a node"),
        (good, (X[:0], EDGES[:, :0]), "empty"),
        (good, (X[:3], EDGES), "out of range"),
        (good, (X, -EDGES), "out of range"),
        (good, (X, EDGES.T), "shape"),
        (good, (X[:, :2], EDGES), "2 features"),
        (good, (X * np.nan, EDGES), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            ap.graph.Relevance(model, *graph)
    assert ap.graph.Relevance(good, X[:1], []).output == pytest.approx(
        good(X[:1], EDGES[:, :0], None).max().item()
    )


def test_the_algorithms_of_pytorch_geometric():
    model, batch = pooled(nn.SAGEConv(3, 4), ReLU()), torch.zeros(6, dtype=torch.long)
    config = {"mode": "multiclass_classification", "task_level": "graph", "return_type": "raw"}

    def masks(algorithm):
        return Explainer(model, algorithm, "model", config, "object", "object")(X, EDGES, batch=batch)

    assert_close(
        masks(ap.graph.RelevanceExplainer()).edge_mask.numpy(),
        ap.graph.Relevance(model, X, EDGES).edges,
        1e-12,
    )
    assert_close(
        masks(ap.graph.ShapleyExplainer()).node_mask[:, 0].numpy(),
        ap.graph.shapley(model, X, EDGES).values,
        1e-12,
    )
    assert 1 <= masks(ap.graph.SubgraphExplainer(sizes=(1, 2, 1))).node_mask.sum() <= 2
    assert ap.plot.graph(EDGES, ap.graph.Relevance(model, X, EDGES), labels="$abcde").has_data()


@pytest.mark.slow
def test_the_command_reads_tu_files_and_the_first_format(command, tmp_path):
    saved, folder = ROOT / "tests/fixtures/graph-network-1.gnn", ROOT / "examples/molecules"
    stored, network = ap.graph.read_tu(folder, width=14), ap.graph.Network.load(saved)
    for method, explain in (
        ("relevance", lambda *own: ap.graph.Relevance(*own).nodes),
        ("shapley", lambda *own: ap.graph.shapley(*own).values),
    ):
        table = pd.read_csv(
            io.StringIO(command("graph", saved, folder, "--method", method, "-o", "-").stdout)
        )
        assert_close(table.value, np.concatenate([explain(network, *own[:2]) for own in stored]), 1e-9)
    files = {"A": "1, 2\r\n4,3\r\n", "graph_indicator": "1\n1\n2\n2", "node_labels": "\ufeff1\n2\n2\n3\n\n"}
    for name, text in files.items():
        (tmp_path / f"set_{name}.txt.gz").write_bytes(gzip.compress(text.encode()))
    second = ap.graph.read_tu(tmp_path)[1]
    assert (second.x.tolist(), second.edge_index.tolist()) == ([[0, 1, 0], [0, 0, 1]], [[1], [0]])
    for text, message in (
        ("1, 3", "two graphs"),
        ("0, 1", "from 1 to 4"),
        ("1, x", "no number"),
        ("1,2\n3", "as many"),
    ):
        (tmp_path / "set_A.txt").write_text(text)
        assert message in command("graph", saved, tmp_path, code=2).stderr
    for end in range(0, saved.stat().st_size, 97):
        with pytest.raises(ValueError, match="saved"):
            ap.graph.Network.load(saved.read_bytes()[:end])
