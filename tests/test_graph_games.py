"""Graph Shapley values, pipeline search and self-explaining networks, against enumeration."""

import copy
import itertools
import math
import runpy
from functools import partial

import numpy as np
import oracle
import pytest
import torch
from conftest import ROOT
from oracle import assert_close
from scipy.sparse.csgraph import connected_components
from sklearn.ensemble import GradientBoostingClassifier
from torch_geometric import nn
from torch_geometric.data import Batch, Data

import apportion as ap

RNG = np.random.default_rng(0)
X = RNG.normal(size=(9, 3))
# A triangle with a tail, a hub, a second piece, and an isolated node.
LINKS = np.array([[0, 1, 2, 0, 0, 0, 6, 3], [1, 2, 0, 3, 4, 5, 7, 4]])
EDGES = np.c_[LINKS, LINKS[::-1]]
ALL = np.array([[at >> player & 1 for player in range(9)] for at in range(512)], bool)


def predict(x, edge_index):
    summed = x.copy()
    np.add.at(summed, edge_index[1], 0.5 * x[edge_index[0]])
    return np.tanh(summed @ [1, -0.5, 0.3] + 0.2).sum()


def index(table, members):
    """The Shapley interaction index, from every worth."""
    total, size, mask = int(math.log2(len(table))), len(members), sum(1 << at for at in members)
    parts = [
        sum(1 << at for at in part)
        for count in range(size + 1)
        for part in itertools.combinations(members, count)
    ]
    return sum(
        (-1) ** (size - part.bit_count())
        * table[rest | part]
        / math.comb(total - size, rest.bit_count())
        / (total - size + 1)
        for rest in range(len(table))
        if not rest & mask
        for part in parts
    )


@pytest.mark.parametrize(
    "surrogate", ["exact", "kernel", "tensor", "chain", "chain_bfs", "chain_random", "coarse"]
)
@pytest.mark.slow
def test_every_index_is_exact_for_its_surrogate(surrogate):
    calls = []
    found = ap.graph.shapley(
        lambda *graph: calls.append(1) or predict(*graph),
        X,
        EDGES,
        budget=512 if surrogate == "exact" else 200,
        surrogate=surrogate,
        regions=4,
        bond=3,
    )
    table = found.worths(ALL)
    for members, value in found.up_to(3).items():
        assert value == pytest.approx(index(table, members), abs=1e-10)
    assert found.interaction([5, 0, 1, 2]) == pytest.approx(index(table, (0, 1, 2, 5)), abs=1e-10)
    assert found.interactions[3, 0] == pytest.approx(index(table, (0, 3)) / 2, abs=1e-10)
    for total in (found.values.sum(), sum(found.up_to(3, index="k-SII").values())):
        assert found.base_value + total == pytest.approx(predict(X, EDGES), abs=1e-10)
    terms = table.copy()
    for player in range(9):
        terms[ALL[:, player]] -= terms[~ALL[:, player]]
    assert_close(
        found.profile(), np.array([terms * (ALL.sum(axis=1) == size) @ ALL for size in range(1, 9)]).T, 1e-10
    )
    assert len(calls) == found.evaluations <= (512 if found.exact else 200)
    truth = np.array([predict(np.where(known[:, None], X, X.mean(axis=0)), EDGES) for known in ALL])
    assert found.r2 == pytest.approx(1 - np.var(table - truth) / np.var(truth), abs=0.1)
    assert found.r2 > {"kernel": 0.99, "tensor": 0.97}.get(surrogate, 0.8)


def induced(known):
    inner = EDGES[:, known[EDGES].all(axis=0)]
    return X[known], (np.cumsum(known) - 1)[inner]


def pieces(known):
    linked = np.zeros((9, 9))
    linked[tuple(EDGES)] = known[EDGES].all(axis=0)
    labels = connected_components(linked)[1]
    return [labels == label for label in set(labels[known])]


def test_every_game():
    def zeroed(known):
        return predict(X * known[:, None], EDGES)

    def edges(known):
        kept = np.array(sorted(map(sorted, LINKS.T.tolist())))[known].T
        return predict(X, np.c_[kept, kept[::-1]])

    for options, players, game in [
        ({"removal": "zeros"}, 9, zeroed),
        ({"removal": "ones"}, 9, lambda known: predict(np.where(known[:, None], X, 1), EDGES)),
        ({"removal": "delete"}, 9, lambda known: predict(*induced(known))),
        ({"players": "edges"}, 8, edges),
        (
            {"removal": "zeros", "players": {"ring": [0, 1, 2]}},
            7,
            lambda known: zeroed(np.r_[known[0], known[0], known]),
        ),
        (
            {"removal": "zeros", "myerson": True},
            9,
            lambda known: sum(zeroed(own) - zeroed(ALL[0]) for own in pieces(known)),
        ),
    ]:
        table = np.array([game(known) for known in oracle.coalitions(players)])
        assert_close(
            ap.graph.shapley(predict, X, EDGES, budget=512, **options).values, oracle.shapley(table), 1e-10
        )


@pytest.mark.parametrize("sampling", ["connected", "mixture", "edge_flips", "triangle_flips"])
def test_every_sampler_fills_its_budget_and_finds_the_values(sampling):
    found, exact = (
        ap.graph.shapley(predict, X, EDGES, budget=budget, sampling=sampling) for budget in (200, 512)
    )
    assert 198 <= found.evaluations <= 200
    assert_close(found.values, exact.values, 0.03)


def test_modules_run_in_the_engine_or_by_callback_alike():
    torch.manual_seed(0)
    model, graph = nn.GCN(3, 4, 2, 2, dropout=0.5).double(), (torch.tensor(X), torch.tensor(EDGES))
    imported = ap.graph.shapley(model, *graph, node=1, budget=100, threads=2)
    called = ap.graph.shapley(lambda *own: model.eval()(*own), *graph, node=1, budget=100)
    assert_close(imported.values, called.values, 1e-6)
    silent, zeros = (
        ap.graph.shapley(model, *graph, node=1, budget=512, removal=own).values
        for own in ("silence", "zeros")
    )
    assert_close(silent, zeros, 1e-12)
    assert ap.graph.shapley(nn.GAT(3, 4, 1), *graph, node=8, budget=512).values[8] != 0


@pytest.mark.parametrize("surrogate", ["kernel", "tensor"])
@pytest.mark.slow
def test_hubs_cliques_and_constants(surrogate):
    hub = np.c_[[np.zeros(39, int), np.arange(1, 40)], np.array(list(itertools.combinations(range(8), 2))).T]
    x = RNG.normal(size=(40, 1))
    found = ap.graph.shapley(
        lambda x, _: x.sum(), x, hub, budget=300, surrogate=surrogate, removal="zeros", bond=2
    )
    assert_close(found.values, x[:, 0], 0.02)
    assert not ap.graph.shapley(lambda *_: 3.0, X, EDGES, budget=40, surrogate=surrogate).values.any()
    for model, options, message in (
        (lambda *_: np.nan, {}, "finite"),
        (predict, {"budget": 3}, "budget"),
        (predict, {"bond": 99}, "bond"),
    ):
        with pytest.raises(ValueError, match=message):
            ap.graph.shapley(model, X, EDGES, surrogate=surrogate, **options)


def embed(x, edge_index):
    return np.array([predict(x, edge_index), (x[edge_index[0]] * x[edge_index[1]]).sum()])


def test_a_pipelines_scores_are_shapley_values_of_merged_players():
    row, baseline = np.array([1.0, -2, 0.5, 3]), np.array([0.1, 0.2, 0.3, 0.4])

    def model(rows):
        return np.sin(rows[:, 0] * rows[:, 4]) + rows[:, 1] * rows[:, 2] + 0.3 * rows[:, 3] * rows[:, 5]

    def output(columns, nodes, features):
        return model(
            np.r_[np.where(columns, row, baseline), embed(X * np.outer(nodes, features), EDGES)][None]
        )[0]

    found = ap.graph.explain_pipeline(
        embed, model, X, EDGES, row, baseline=baseline, sizes=(2, 3, 2), samples=256, rollouts=3
    )
    kept = [
        np.isin(range(size), own)
        for size, own in zip((4, 9, 3), (found.columns, found.nodes, found.node_features), strict=True)
    ]
    for part, own in enumerate(kept):
        owners = np.where(own, 0, np.cumsum(~own))
        table = [
            output(*kept[:part], known[owners], *kept[part + 1 :])
            for known in oracle.coalitions(owners.max() + 1)
        ]
        assert found.values[part] == pytest.approx(oracle.shapley(np.array(table))[0], abs=1e-10)
    assert len(pieces(kept[1])) == 1
    assert found.fidelity_minus == pytest.approx(abs(output(*kept) - found.prediction))
    assert found.fidelity_plus == pytest.approx(abs(output(*(~own for own in kept)) - found.prediction))


@pytest.mark.parametrize("bandit", ["random", "learned", "budget", "context_free", "fidelity"])
def test_a_planted_motif_and_features_are_recovered(bandit):
    def motif(x, edge_index):
        return [x[[9, 10, 11], 1].prod() + x[[9, 10, 11], 3].prod(), 0.05 * np.tanh(x.sum())]

    hits = []
    for seed in range(10 if bandit == "random" else 2):
        rng = np.random.default_rng(seed)
        edges = np.array(
            [*((node, rng.integers(node)) for node in range(1, 10)), (9, 10), (10, 11), (11, 9)]
        ).T
        found = ap.graph.explain_pipeline(
            motif,
            lambda rows: rows[:, 2] * rows[:, 4] + rows[:, 6:].sum(axis=1),
            rng.uniform(0.8, 1.2, (12, 5)),
            edges,
            np.ones(6),
            baseline=np.zeros(6),
            sizes=(2, 3, 2),
            samples=16,
            rollouts=8,
            bandit=bandit,
            seed=seed,
        )
        hits.append((found.columns, found.nodes, found.node_features) == ([2, 4], [9, 10, 11], [1, 3]))
    assert np.mean(hits) >= 0.9


def test_a_node_or_link_stays_in_its_own_explanation():
    torch.manual_seed(0)
    for node, width in ((3, 2), ((1, 3), 4)):
        table = RNG.normal(size=(80, 2 + width))
        trees = GradientBoostingClassifier(n_estimators=5).fit(table, table.sum(axis=1) > 0)
        found = ap.graph.explain_pipeline(
            nn.GCN(3, 2, 1), trees, X, EDGES, [-2, -2], baseline=table[:, :2], node=node, total=4, rollouts=2
        )
        assert set(np.ravel(node)) <= set(found.nodes) <= {0, 1, 2, 3, 4}
        assert len(found.columns + found.nodes + found.node_features) <= 4
        assert (found.target, found.prediction > 0.5) == (0, True)


SMALL = torch.tensor(X[:5]).float(), torch.tensor([[0, 1, 1, 2, 3, 4, 2], [1, 0, 2, 3, 1, 0, 2]])


def test_the_sampled_expectation_converges_to_enumeration():
    torch.manual_seed(0)
    model, chances = ap.graph.GMT(nn.GIN(3, 8, 2)).eval(), torch.rand(7)
    by_deletion = sum(
        torch.where(kept, chances, 1 - chances).prod()
        * model.classifier.head(model.classifier.backbone(SMALL[0], SMALL[1][:, kept]).sum(0)).softmax(0)
        for kept in torch.tensor(oracle.coalitions(7))
    )
    torch.testing.assert_close(model.expectation(*SMALL, chances), by_deletion.detach())
    # Hoeffding's bound on a miss this large is 2 exp(-16).
    torch.testing.assert_close(
        model.expectation(*SMALL, chances, samples=20_000), by_deletion.detach(), atol=0.02, rtol=0
    )


def test_one_weighted_layer_of_a_linear_network_is_its_own_expectation():
    torch.manual_seed(0)
    chances, gaps = torch.rand(7), {}
    for variant in ("lin", "gsat"):
        model = ap.graph.GMT(nn.GCN(3, 8, 3, act=None), variant=variant)
        hard = torch.tensor(oracle.coalitions(7)).float()
        mean = sum(
            (kept * chances + (1 - kept) * (1 - chances)).prod() * model.soft(*SMALL, kept) for kept in hard
        )
        gaps[variant] = (mean - model.soft(*SMALL, chances)).abs().max()
    assert gaps["lin"] < 1e-5 < gaps["gsat"]


LOOPS = [torch.zeros(2, 0, dtype=int), torch.tensor([[1, 3], [1, 3]]), torch.arange(5).repeat(2, 1)]


@pytest.mark.parametrize("loops", LOOPS, ids=["no loop", "some loops", "all loops"])
@pytest.mark.parametrize("make", [nn.GCN, nn.GAT, nn.GIN, partial(nn.GCN, cached=True)])
def test_each_weight_meets_its_own_message_in_any_order_and_batch(make, loops):
    torch.manual_seed(0)
    model = ap.graph.GMT(make(3, 8, 2), variant="gsat").eval()
    x, edge_index = SMALL[0], torch.cat([SMALL[1], loops], dim=1)
    chances = torch.rand(edge_index.shape[1])
    order = torch.randperm(len(chances))
    torch.testing.assert_close(
        model.soft(x, edge_index[:, order], chances[order]), model.soft(x, edge_index, chances)
    )
    batch = Batch.from_data_list([Data(x, edge_index), Data(x.flip(0), SMALL[1]), Data(x, edge_index)])
    torch.testing.assert_close(
        model(batch.x, batch.edge_index, batch.batch)[::2],
        model(x, edge_index).repeat(2, 1),
        atol=1e-4,
        rtol=0,
    )


@pytest.mark.slow
def test_a_ring_ranks_first_though_the_lack_of_a_house_would_tell_its_class():
    """Under the paper's loss, the ring's edges rank among or below the tree's."""
    recipes = runpy.run_path(ROOT / "benchmarks/graph_data.py")
    graphs = recipes["ba_2motifs"](320)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    try:
        model = ap.graph.GMT(recipes["Backbone"](1), samples=1).fit(graphs, batch_size=16)
    finally:
        torch.set_num_threads(threads)
    assert model.edge_metrics(graphs[::2])["auc"] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "attention"), [("sam", "edge"), ("lin", "node"), ("gsat", "edge")])
def test_training_finds_the_edge_that_decides(variant, attention):
    def ring(label):
        kinds, nodes = torch.randint(2, (8,)), torch.arange(8)
        kinds[0], kinds[1 if label else 4] = 2, 3
        edges = torch.stack([torch.cat([nodes, nodes.roll(1)]), torch.cat([nodes.roll(1), nodes])])
        return Data(
            torch.eye(4)[kinds], edges, y=torch.tensor([label]), edge_truth=(kinds[edges] > 1).all(dim=0)
        )

    torch.manual_seed(0)
    graphs = [ring(at % 2) for at in range(160)]
    model = ap.graph.GMT(nn.GIN(4, 16, 2), variant=variant, attention=attention, samples=2)
    model.fit(
        graphs[:120], validation=graphs[120:], epochs=30, batch_size=30, rate=0.01, warm_up=variant == "sam"
    )
    assert model.edge_metrics(graphs[121::2])["auc"] > 0.9
    before = copy.deepcopy(model.state_dict())
    model.refit(
        graphs[:120], validation=graphs[120:], epochs=10, rate=0.01, fresh=[False, True], shares=[(0.3, 0.1)]
    )
    torch.testing.assert_close({name: model.state_dict()[name] for name in before}, dict(before))
    assert np.mean([model(own.x, own.edge_index).argmax() == own.y for own in graphs[120:]]) > 0.9
    assert model.counterfactual_fidelity(graphs, draws=2) > 0.01


@pytest.mark.slow
def test_the_training_recipes_run_and_the_explanation_finds_the_planted_column(capsys):
    runpy.run_path(ROOT / "examples/graph_and_trees.py")
    assert "columns [1]," in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:every edge")
def test_a_self_explaining_model_trains_on_a_stored_set():
    stored = [
        own._replace(label=(-1) ** at) for at, own in enumerate(ap.graph.read_tu(ROOT / "examples/molecules"))
    ]
    model, graphs = ap.graph.GMT(nn.GIN(stored[0].x.shape[1], 4, 2)), ap.graph.to_pyg(stored)
    assert [int(own.y) for own in graphs[:2]] == [1, 0]
    with pytest.raises(ValueError, match="to_pyg"):
        model.fit(stored)
    model.fit(graphs, epochs=1)
    assert model.edge_probabilities(*stored[0][:2]).equal(
        model.edge_probabilities(graphs[0].x, graphs[0].edge_index)
    )
