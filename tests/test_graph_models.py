"""Graph models as PyTorch Geometric's examples write them, against enumeration through the model itself."""

import copy
import pickle

import numpy as np
import pytest
import torch
from conftest import ROOT
from graph_helpers import EDGES, enumerated, kept_edges, module
from graph_helpers import seeded_on_one_thread as seeded_on_one_thread
from oracle import assert_close
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch_geometric import nn
from torch_geometric.explain import Explainer
from torch_geometric.utils import subgraph

import apportion as ap

torch.manual_seed(0)
X = torch.randn(6, 3, dtype=torch.float64)
WEIGHTS = torch.rand(6, dtype=torch.float64) + 0.2
BONDS = torch.randn(6, 2, dtype=torch.float64)
ATOMS = torch.tensor([0, 1, 4, 2, 3, 1])


def task(mode, level):
    return {"mode": mode, "task_level": level, "return_type": "raw"}


def with_bonds(self, x, edge_index, edge_attr, batch):
    return nn.global_add_pool(self.conv(x, edge_index, edge_attr).tanh(), batch, 1)


def weights_first(self, x, edge_weight, edge_index):
    return self.conv(x, edge_index, edge_weight).relu().sum(dim=0, keepdim=True)


def of_data(self, data):
    return self.conv(data.x + data.pos, data.edge_index, data.edge_attr).tanh().sum(dim=0, keepdim=True)


def of_data_and_more(self, data, weight=None, head=0):
    return self.conv(data.x, data.edge_index, weight)[:, head].sum()


def with_relations(self, x, edge_index, *, edge_type, scale):
    return scale * self.conv(x, edge_index, edge_type).tanh().sum(dim=0, keepdim=True)


#: Each with its inputs per edge, per node and for the whole graph, and how it is called on those.
WITH_INPUTS = {
    "edge_attr": (
        lambda: module(with_bonds, conv=nn.GINEConv(torch.nn.Linear(3, 1), edge_dim=2)),
        ({"edge_attr": BONDS}, {}, {}),
        lambda model, x, edge_index, edge_attr: model(
            x, edge_index, edge_attr, torch.zeros(len(x), dtype=int)
        ),
    ),
    "edge_weight": (
        lambda: module(weights_first, conv=nn.GCNConv(3, 1)),
        ({"edge_weight": WEIGHTS}, {}, {}),
        lambda model, x, edge_index, edge_weight: model(x, edge_weight, edge_index),
    ),
    "data": (
        lambda: module(of_data, conv=nn.GATConv(3, 1, edge_dim=2)),
        ({"edge_attr": BONDS}, {"pos": X.flip(0)}, {}),
        lambda model, x, edge_index, edge_attr, pos: model.conv(x + pos, edge_index, edge_attr).tanh().sum(),
    ),
    "data and more": (
        lambda: module(of_data_and_more, conv=nn.GCNConv(3, 2)),
        ({"weight": WEIGHTS}, {}, {"head": 1}),
        lambda model, x, edge_index, weight, head: model.conv(x, edge_index, weight)[:, head].sum(),
    ),
    "keywords": (
        lambda: module(with_relations, conv=nn.RGCNConv(3, 1, 2)),
        ({"edge_type": ATOMS % 2}, {}, {"scale": 3.0}),
        lambda model, x, edge_index, **rest: model(x, edge_index, **rest),
    ),
}


@pytest.mark.parametrize("name", WITH_INPUTS)
@pytest.mark.slow
def test_inputs_go_by_name_and_follow_their_nodes_and_edges(name):
    make, (per_edge, per_node, whole), call = WITH_INPUTS[name]
    model = make()

    def output(x, edge_index, edges=slice(None), nodes=slice(None)):
        inputs = {key: value[edges] for key, value in per_edge.items()} | whole
        return call(
            model, x[nodes], edge_index, **inputs, **{key: value[nodes] for key, value in per_node.items()}
        )

    def deleted(known):
        edge_index, _, edges = subgraph(known, EDGES, relabel_nodes=True, return_edge_mask=True)
        return output(X, edge_index, edges, known) if known.any() else 0

    for options, players, worth in [
        ({"removal": "zeros"}, 6, lambda known: output(X * known[:, None], EDGES)),
        ({"removal": "delete"}, 6, deleted),
        ({"players": "edges"}, 5, lambda known: output(X, EDGES[:, kept_edges(known)], kept_edges(known))),
    ]:
        result = ap.graph.shapley(model, X, EDGES, inputs=per_edge | per_node | whole, **options)
        assert_close(result.values, enumerated(worth, players), 1e-10)
    algorithm = ap.graph.ShapleyExplainer(removal="delete")
    if name in ("edge_attr", "keywords"):
        explainer = Explainer(model, algorithm, "model", task("regression", "graph"), "object")
        batch = {"batch": torch.zeros(6, dtype=int)} if name == "edge_attr" else {}
        masks = explainer(X, EDGES, **per_edge, **whole, **batch)
        assert_close(masks.node_mask[:, 0].numpy(), enumerated(deleted, 6), 1e-10)


def test_an_argument_that_was_not_named_is_never_guessed():
    weighted = module(weights_first, conv=nn.GCNConv(3, 1))
    unknown = module(lambda self, x, edge_index, third: x.sum(dim=0, keepdim=True))
    points = module(lambda self, x, pos, batch: x.sum(dim=0, keepdim=True))
    for model, options, message in [
        (weighted, {}, "also needs edge_weight"),
        (weighted, {"edge_attr": WEIGHTS}, "takes no edge_attr"),
        (unknown, {}, 'inputs={"third"'),
        (points, {}, "not the features and the edges"),
        (nn.GCN(3, 4, 1), {"node": (0, 1)}, "how it scores a link"),
        (module(lambda self, x, edge_index: (x, edge_index)), {}, "gives a tuple"),
    ]:
        with pytest.raises(TypeError, match=message):
            ap.graph.shapley(model, X, EDGES, **options)
    for options, message in [
        ({"edge_weight": WEIGHTS[:5]}, "each of the 6 edges"),
        ({"edge_weight": WEIGHTS, "inputs": {"edge_weight": WEIGHTS}}, "twice"),
        ({"inputs": {"batch": ATOMS}}, "one graph at a time"),
        ({"node": (0, 6)}, "a link is two nodes"),
    ]:
        with pytest.raises(ValueError, match=message):
            ap.graph.shapley(weighted, X, EDGES, **options)
    with pytest.raises(ValueError, match="numbers of nodes"):
        ap.graph.shapley(
            lambda x, _, root_index: x[root_index].sum(),
            X,
            EDGES,
            removal="delete",
            inputs={"root_index": [3]},
        )
    unweighted = ap.graph.shapley(weighted, X, EDGES, inputs={"edge_weight": None})
    assert unweighted.prediction == pytest.approx(weighted(X, None, EDGES).item())


@pytest.mark.parametrize(
    "conv",
    [
        lambda: nn.GCNConv(3, 2),
        lambda: nn.GCNConv(3, 2, add_self_loops=False),
        lambda: nn.GCNConv(3, 2, normalize=False),
        lambda: nn.GraphConv(3, 2),
        lambda: nn.GraphConv(3, 2, aggr="mean"),
    ],
)
def test_a_network_with_edge_weights_is_imported(conv, tmp_path):
    model = module(weights_first, conv=conv())
    edge_index = torch.cat([EDGES, torch.tensor([[2], [2]])], dim=1)
    weights = torch.cat([WEIGHTS, torch.tensor([3.0])])
    ap.graph.Network.load(model, X, edge_index, edge_weight=weights).save(tmp_path / "model.gnn")
    x = X.clone().requires_grad_()
    expected = torch.autograd.grad(model(x, weights, edge_index)[0, 1], x)[0] * X
    relevance = ap.graph.Relevance(
        tmp_path / "model.gnn", X, edge_index, edge_weight=weights, target=1, gamma=0
    )
    assert_close(relevance.features, expected.numpy(), 1e-12)
    for network, options, message in [
        (relevance.network, {}, "pass edge_weight"),
        (relevance.network, {"edge_weight": -weights}, "zero or more"),
        (
            ap.graph.Network.load(nn.GCN(3, 2, 1), X, EDGES),
            {"edge_weight": weights, "node": 0},
            "would ignore it",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            ap.graph.Relevance(network, X, edge_index, **options)


@pytest.mark.parametrize(
    "make", [lambda: nn.GIN(3, 8, 2, 4), lambda: nn.GIN(3, 8, 1), lambda: nn.GCN(3, 8, 2, cached=True)]
)
def test_a_last_gin_layer_and_a_cache_are_imported(make):
    model = make().double().eval()
    assert_close(
        ap.graph.Network.load(model, X, EDGES).predict(X, EDGES), model(X, EDGES).detach().numpy(), 1e-12
    )


def remembering(self, x, edge_index):
    if "kept_edges" not in vars(self):
        self.kept_edges = edge_index
    return self.conv(x, self.kept_edges).tanh()


CACHED = {
    "imported": lambda cached: nn.GCN(3, 8, 2, 2, cached=cached),
    "called": lambda cached: nn.GCN(3, 8, 2, 2, cached=cached, act="tanh"),
    "features": lambda cached: nn.SGConv(3, 2, K=2, cached=cached),
    "steps": lambda cached: nn.APPNP(3, 0.1, cached=cached),
}


@pytest.mark.parametrize("is_hidden", [False, True])
@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("name", CACHED)
def test_a_cache_neither_hides_the_graph_nor_changes(name, is_full, is_hidden):
    cached = CACHED[name](True).double()
    plain = CACHED[name](False).double()
    cached.load_state_dict(plain.state_dict())
    if is_full:
        cached(X, EDGES)
    before = [dict(vars(layer)) for layer in cached.modules()]
    model = (lambda x, edge_index: cached(x, edge_index)) if is_hidden else cached
    for options in ({"players": "edges"}, {"removal": "zeros"}):
        values = [ap.graph.shapley(each, X, EDGES, node=1, **options).values for each in (model, plain)]
        assert_close(*values, 1e-10)
        assert np.abs(values[0]).max() > 1e-3
    for layer, state in zip(cached.modules(), before, strict=True):
        assert vars(layer).keys() == state.keys()
        assert all(vars(layer)[key] is value for key, value in state.items())
    torch.testing.assert_close(cached(X, EDGES), plain(X, EDGES))


def test_a_models_own_memory_stays_empty_and_a_lazy_one_still_runs():
    model = module(remembering, conv=nn.GCNConv(3, 1))
    plain = ap.graph.shapley(lambda *graph: model.conv(*graph).tanh(), X, EDGES, node=1, players="edges")
    assert_close(ap.graph.shapley(model, X, EDGES, node=1, players="edges").values, plain.values, 1e-12)
    assert not hasattr(model, "kept_edges")
    lazy = nn.GraphSAGE(-1, 4, 2)
    result = ap.graph.shapley(lazy, X.float(), EDGES, node=1, target=0)
    assert result.prediction == pytest.approx(lazy(X.float(), EDGES)[1, 0].item(), abs=1e-6)


def of_atoms(self, x, edge_index):
    return self.conv(self.embed(x.view(-1)), edge_index).tanh().sum(dim=0, keepdim=True)


@pytest.mark.parametrize("atoms", [ATOMS, ATOMS[:, None], ATOMS.numpy()[:, None]])
def test_codes_reach_an_embedding_and_are_never_averaged(atoms):
    model = module(of_atoms, embed=torch.nn.Embedding(5, 3), conv=nn.GCNConv(3, 1))
    expected = enumerated(
        lambda known: (
            model(ATOMS[known], subgraph(known, EDGES, relabel_nodes=True)[0]) if known.any() else 0
        ),
        6,
    )
    for predict in [model, *([lambda *graph: model(*graph)] if torch.is_tensor(atoms) else [])]:
        with pytest.warns(UserWarning, match='removal "mean" would average codes'):
            result = ap.graph.shapley(predict, atoms, EDGES)
        assert result.removal == "delete"
        assert_close(result.values, expected, 1e-10)
    algorithm = ap.graph.ShapleyExplainer(removal="delete")
    masks = Explainer(model, algorithm, "model", task("regression", "graph"), "object")(
        torch.as_tensor(atoms), EDGES
    )
    assert_close(masks.node_mask[:, 0].numpy(), expected, 1e-6)
    with pytest.raises(ValueError, match="embedding"):
        ap.graph.Relevance(model, atoms, EDGES)


@pytest.mark.parametrize(
    ("look_up", "atoms"),
    [
        (lambda self, x: self.embed(x[:, 0].long()), ATOMS.double()),
        (lambda self, x: torch.nn.functional.embedding(x[:, 0].long(), self.embed.weight), ATOMS),
        (lambda self, x: self.embed(x.squeeze()), ATOMS),
    ],
    ids=["cast", "functional", "squeezed"],
)
def test_codes_are_known_however_they_are_looked_up(look_up, atoms):
    def forward(self, x, edge_index, batch):
        return nn.global_add_pool(self.conv(look_up(self, x), edge_index).tanh(), batch).view(-1)

    model = module(forward, embed=torch.nn.Embedding(5, 3), conv=nn.GCNConv(3, 1))
    with pytest.warns(UserWarning, match="would average codes"):
        result = ap.graph.shapley(model, atoms[:, None], EDGES)
    plain = module(of_atoms, embed=model.embed, conv=model.conv)
    assert_close(result.values, ap.graph.shapley(plain, ATOMS, EDGES, removal="delete").values, 1e-12)


def test_a_method_or_a_function_runs_its_layers_as_for_prediction():
    model = nn.GAE(nn.GCN(3, 4, 2, norm="batch_norm", dropout=0.5, act="tanh")).double()
    before = copy.deepcopy(model.state_dict())
    expected = ap.graph.shapley(model, X, EDGES, node=1, inputs={"batch": torch.zeros(6, dtype=int)}).values
    for predict in (model.encode, lambda x, edge_index: model(x, edge_index)):
        assert_close(ap.graph.shapley(predict, X, EDGES, node=1).values, expected, 1e-12)
    torch.testing.assert_close(model.state_dict(), before)
    assert all(layer.training for layer in model.modules())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["scripted", "traced", "global"])
def test_a_model_that_cannot_be_imported_is_called(form):
    layers = torch.nn.Sequential(torch.nn.Linear(3, 3), torch.nn.BatchNorm1d(3)).double().eval()

    def forward(self, x, edge_index):
        hidden = self.layers(x.index_add(0, edge_index[1], x[edge_index[0]]))
        return hidden + hidden.mean(dim=0)

    model = module(forward, layers=torch.jit.script(layers) if form == "scripted" else layers)
    if form == "traced":
        model = torch.jit.trace(model, (X, EDGES))
    if form == "global":
        model = module(
            lambda self, x, edge_index: (hidden := self.conv(x, edge_index)) + hidden.mean(0),
            conv=nn.GCNConv(3, 1),
        )
    result = ap.graph.shapley(model, X, EDGES, node=1, target=0, removal="zeros")
    assert_close(result.values, enumerated(lambda known: model(X * known[:, None], EDGES)[1, 0], 6), 1e-10)


def test_counts_are_still_numbers():
    def forward(self, x, edge_index):
        return self.conv(x, edge_index) + self.of_degree(edge_index[1].bincount(minlength=len(x)))

    model = module(forward, conv=nn.GATConv(1, 2), of_degree=torch.nn.Embedding(9, 2))
    results = [ap.graph.shapley(model, x[:, None], EDGES, node=2) for x in (ATOMS, ATOMS.double())]
    assert results[0].removal == "mean"
    assert_close(results[0].values, results[1].values, 0)


@pytest.mark.parametrize(("fill", "removal"), [(0.1, "mean"), (1.0, "ones"), (0.0, "zeros")])
def test_a_removal_that_changes_nothing_gives_way_to_deleting(fill, removal):
    model = module(
        lambda self, x, edge_index: self.conv(x + 1, edge_index).tanh().sum(), conv=nn.GCNConv(1, 1)
    )
    x = torch.full((6, 1), fill)
    with pytest.warns(UserWarning, match=f'removal "{removal}" changes no node'):
        result = ap.graph.shapley(model, x, EDGES, removal=removal)
    assert result.removal == "delete"
    assert_close(result.values, ap.graph.shapley(model, x, EDGES, removal="delete").values, 0)
    with pytest.warns(UserWarning, match="never moved the output"):
        ap.graph.shapley(lambda x, edge_index: edge_index.sum(), X, EDGES)


def test_the_command_says_when_it_deletes_instead(command, tmp_path):
    for name, text in {
        "A": "1,2\n2,1\n2,3\n3,2",
        "graph_indicator": "1\n1\n1",
        "node_labels": "0\n0\n0",
    }.items():
        (tmp_path / f"set_{name}.txt").write_text(text)
    arguments = ["graph", ROOT / "examples/mutagenicity.gnn", tmp_path, "--method", "shapley"]
    replaced = command(*arguments)
    assert "deleted instead" in replaced.stderr
    assert replaced.stdout == command(*arguments, "--removal", "delete").stdout


def dot_product(z, links):
    return (z[links[0]] * z[links[1]]).sum(dim=-1)


def predicting_links():
    def forward(self, x, edge_index, edge_label_index):
        return dot_product(self.body(x, edge_index), edge_label_index).view(-1)

    return module(forward, body=nn.GCN(3, 4, 1))


@pytest.mark.parametrize("form", ["forward", "decode", "function"])
def test_a_predicted_link_keeps_its_ends(form):
    model = predicting_links()
    forms = {
        "forward": model,
        "decode": nn.GAE(model.body, module(lambda self, z, links: dot_product(z, links))),
        "function": lambda x, edge_index, edge_label_index: model(x, edge_index, edge_label_index),
    }
    link = torch.tensor([[4], [1]])

    def deleted(known):
        known[link] = True
        return model(X[known], subgraph(known, EDGES, relabel_nodes=True)[0], known.cumsum(0)[link] - 1)

    for options, players, worth in [
        ({"removal": "zeros"}, 6, lambda known: model(X * known[:, None], EDGES, link)),
        ({"removal": "delete"}, 6, deleted),
        ({"players": "edges"}, 5, lambda known: model(X, EDGES[:, kept_edges(known)], link)),
    ]:
        result = ap.graph.shapley(forms[form], X, EDGES, node=(4, 1), **options)
        assert_close(result.values, enumerated(worth, players), 1e-10)


def test_an_explainer_takes_a_link_alone_or_among_others():
    model = predicting_links()
    links = torch.tensor([[0, 4], [5, 1]])
    expected = ap.graph.shapley(model, X, EDGES, node=(4, 1))
    sign = np.sign(expected.prediction)

    def explainer(algorithm):
        return Explainer(model, algorithm, "model", task("binary_classification", "edge"), "object")

    for given in ({"edge_label_index": links[:, 1]}, {"edge_label_index": links, "index": 1}):
        masks = explainer(ap.graph.ShapleyExplainer())(X, EDGES, **given)
        assert_close(masks.node_mask[:, 0].numpy(), sign * expected.values, 1e-12)
    kept = explainer(ap.graph.SubgraphExplainer(sizes=(1, 2, 1), rollouts=2))(X, EDGES, **given).node_mask
    assert kept.nonzero()[:, 0].tolist() == [1, 4]
    with pytest.raises(ValueError, match="name the one"):
        explainer(ap.graph.ShapleyExplainer())(X, EDGES, edge_label_index=links)


@pytest.mark.parametrize("level", ["node", "graph"])
@pytest.mark.parametrize("mode", ["regression", "binary_classification"])
@pytest.mark.parametrize("algorithm", [ap.graph.ShapleyExplainer, ap.graph.RelevanceExplainer])
def test_of_several_targets_the_named_one_is_explained(algorithm, mode, level):
    body = nn.GCN(3, 4, 2, 3).double()
    model = (
        body
        if level == "node"
        else module(lambda self, x, edge_index: self.body(x, edge_index).sum(dim=0, keepdim=True), body=body)
    )
    node = 2 if level == "node" else None
    labels = torch.tensor([[1.0, 0.0, 1.0]]).repeat(6 if level == "node" else 1, 1)

    def mask(**options):
        explainer = Explainer(model, algorithm(**options), "phenomenon", task(mode, level), "object")
        return explainer(X, EDGES, target=labels, index=node).node_mask[:, 0].numpy()

    with pytest.raises(ValueError, match="3 targets"):
        mask()
    target = 1 if mode == "regression" else [0, -1, 0]
    if algorithm is ap.graph.ShapleyExplainer:
        expected = ap.graph.shapley(model, X, EDGES, node=node, target=target).values
    else:
        expected = ap.graph.Relevance(model, X, EDGES, node=node, target=target).nodes
    assert_close(mask(target=1), expected, 1e-12)


TABLE = np.random.default_rng(0).normal(size=(200, 4))
LABELS = TABLE @ [3, -2, 0.2, 0.2] > 0


@pytest.mark.parametrize("row", [[-2, -1], [2, 1]])
@pytest.mark.parametrize(
    "classifier",
    [
        LogisticRegression(),
        RidgeClassifier(),
        make_pipeline(StandardScaler(), LogisticRegression()),
        make_pipeline(StandardScaler(), RandomForestClassifier(10, random_state=0)),
        FixedThresholdClassifier(LogisticRegression(), threshold=1e-9),
    ],
    ids=lambda model: str(model)[:40],
)
def test_a_pipeline_follows_the_class_that_its_model_predicts(classifier, row):
    model = copy.deepcopy(classifier).fit(TABLE, LABELS)

    def embed(x, edge_index):
        return np.tanh(x.sum(axis=0)[:2])

    whole = np.r_[row, embed(X.numpy(), EDGES)][None]
    predicted = int(model.predict(whole)[0])

    def support(rows):
        if hasattr(model, "predict_proba"):
            return model.predict_proba(rows)[:, predicted]
        return (2 * predicted - 1) * model.decision_function(rows)

    options = {"baseline": [0, 0], "sizes": (1, 3, 2), "rollouts": 2, "samples": 16}
    result, expected = (
        ap.graph.explain_pipeline(embed, each, X.numpy(), EDGES, row, **options) for each in (model, support)
    )
    assert (result.target, result.columns, result.nodes) == (predicted, expected.columns, expected.nodes)
    assert result.prediction == pytest.approx(expected.prediction)


def test_saved_values_and_a_saved_network_with_weights_still_answer():
    saved = (ROOT / "tests/fixtures/graph-values-2.pickle").read_bytes()
    network, result, values, x, edge_index, weights, outputs = pickle.loads(saved)
    assert_close(network.predict(x, edge_index, edge_weight=weights), outputs, 1e-12)
    assert (result.reached, result.removal) == ([2, 3], "mean")
    assert_close([result.interaction([node]) for node in range(6)], values, 1e-12)
