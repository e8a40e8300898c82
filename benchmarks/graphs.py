"""The graph explainers' accuracy and speed. DATA holds the TU folders MUTAG, Mutagenicity and PROTEINS."""

import common  # first, since it limits the peers' threads

# isort: split
import itertools
import resource
from functools import partial

import catboost
import graph_data
import numpy as np
import torch
from sklearn.linear_model import RidgeCV
from sklearn.metrics import roc_auc_score
from torch_geometric.explain import Explainer, GNNExplainer

import apportion as ap

#: The recipe was tuned on seeds from 100. Each seed also draws its own BA-2Motifs graphs.
GMT_SEEDS = range(10, 15)


def by_hooks(model, data, mask, target):
    """A subgraph's relevance from one forward and one backward pass in PyTorch."""
    start = rows = data.x.clone().requires_grad_()
    for conv, gamma in zip(model.convs, np.linspace(3, 0, len(model.convs)), strict=True):
        rows = rows.index_add(0, data.edge_index[1], rows[data.edge_index[0]])
        for linear in conv.nn.lins:
            raised = torch.nn.functional.linear(
                rows, *(own + gamma * own.relu() for own in linear.parameters())
            )
            rows = raised * (linear(rows).relu() / raised).nan_to_num(0).detach()
        rows = rows * mask + rows.detach() * (1 - mask)
    return float((torch.autograd.grad(model.head(rows.sum(dim=0))[target], start)[0] * data.x * mask).sum())


def relevance(folder):
    graphs = graph_data.ba_2motifs()
    model, tests = graph_data.trained(graphs[:800], 20, 3, 300, negative_biases=True), graphs[800:900]
    network, truth = ap.graph.Network.load(model, tests[0].x, tests[0].edge_index), np.arange(25) >= 20
    config = {"mode": "multiclass_classification", "task_level": "graph", "return_type": "raw"}
    peer = Explainer(model, GNNExplainer(), "model", config, edge_mask_type="object")

    def ordered(data):
        return -np.argsort(ap.graph.Relevance(network, data.x, data.edge_index).ordering(threads=1).nodes)

    def by_peer(data):
        return torch.zeros(25).scatter_reduce(
            0, data.edge_index[0], peer(data.x, data.edge_index).edge_mask, "amax"
        )

    common.header(f"BA-2motif, accuracy {graph_data.accuracy(model, tests):.2f}", "Node AUROC", "Per graph")
    for title, scores in {
        "greedy order by subgraph relevance": ordered,
        "node relevance": lambda data: ap.graph.Relevance(network, data.x, data.edge_index).nodes,
        "GNNExplainer": by_peer,
    }.items():
        seconds, found = common.timed(lambda scores=scores: list(map(scores, tests)))
        common.row(
            title,
            f"{np.mean([roc_auc_score(truth, own) for own in found]):.3f}",
            common.duration(seconds / len(tests)),
        )
    common.header("Five nodes' relevance", "Time", "Against hooks in PyTorch")
    molecules = graph_data.tu(folder, "MUTAG")
    for title, own, data in (
        ("BA-2motif, width 20", model, tests[1]),
        ("MUTAG, width 128", graph_data.trained(molecules, 128, 3, 5), molecules[0]),
    ):
        prepared, mask = (
            ap.graph.Relevance(own, data.x, data.edge_index, target=1),
            (torch.arange(len(data.x)) < 5).float()[:, None],
        )
        (ours, found), (theirs, other) = common.in_turns(
            [partial(prepared.subgraph, range(5)), partial(by_hooks, own, data, mask, 1)]
        )
        np.testing.assert_allclose(found, other, rtol=1e-3, atol=1e-6)
        common.row(title, common.duration(ours), f"{theirs / ours:.0f}x")


def above(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def pairwise_ridge(game, players, budget):
    rng = np.random.default_rng(0)
    known, pairs = rng.random((budget, players)) < rng.random((budget, 1)), np.triu_indices(players, 1)
    slopes = (
        RidgeCV(np.logspace(-4, 2, 7))
        .fit(np.c_[known - 0.5, (known - 0.5)[:, pairs[0]] * (known - 0.5)[:, pairs[1]]], game(known))
        .coef_
    )
    return slopes[:players], slopes[players:]


def shapley(folder):
    graphs = graph_data.tu(folder, "Mutagenicity")
    model, small = (
        graph_data.trained(graphs[:3500], 64, 3, 15),
        [own for own in graphs[3500:] if 11 <= len(own.x) <= 14][:15],
    )
    network = ap.graph.Network.load(model, small[0].x, small[0].edge_index)
    truths = [ap.graph.shapley(network, data.x, data.edge_index, budget=1 << 14) for data in small]

    def ours(data, _, **options):
        found = ap.graph.shapley(network, data.x, data.edge_index, budget=480, threads=1, **options)
        return found.values, above(found.interactions)

    def general(data, truth):
        found = ap.games.estimate(truth.worths, len(data.x), budget=480, interactions=True)
        return ap.games.estimate(truth.worths, len(data.x), budget=480).values, above(found.interactions)

    methods = {
        "kernel (the default)": ours,
        "tensor": partial(ours, surrogate="tensor"),
        "chain": partial(ours, surrogate="chain"),
    }
    methods |= {
        "general estimators": general,
        "pairwise ridge": lambda data, truth: pairwise_ridge(truth.worths, len(data.x), 480),
    }
    common.header("Mutagenicity, 11 to 14 nodes, 480 calls", "Cosine, values", "Cosine, pairs", "Per graph")
    for title, method in methods.items():
        seconds, found = common.timed(lambda method=method: list(map(method, small, truths)))
        cosines = [
            [
                a @ b / np.sqrt(a @ a * (b @ b))
                for a, b in zip(own, (truth.values, above(truth.interactions)), strict=True)
            ]
            for own, truth in zip(found, truths, strict=True)
        ]
        common.row(
            title,
            *(f"{mean:.5f}" for mean in np.mean(cosines, axis=0)),
            common.duration(seconds / len(small)),
        )


def proteins(folder):
    graphs = graph_data.tu(folder, "PROTEINS")
    model, data = graph_data.trained(graphs, 32, 3, 10), max(graphs, key=lambda own: len(own.x))
    common.header(f"PROTEINS, {len(data.x)} nodes", "Calls", "Held-out R²", "Time", "Growth of peak memory")
    start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for surrogate, budget in (("kernel", 500), ("coarse", 6200), ("tensor", 6200)):
        seconds, found = common.timed(
            partial(
                ap.graph.shapley,
                model,
                data.x,
                data.edge_index,
                budget=budget,
                surrogate=surrogate,
                threads=1,
            )
        )
        growth = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start) // 1024
        common.row(surrogate, budget, f"{found.r2:.3f}", common.duration(seconds), f"{growth} MB")


def pipeline(folder):
    graphs = graph_data.tu(folder, "MUTAG")
    model, data = graph_data.trained(graphs, 8, 4, 100), next(own for own in graphs if len(own.x) == 23)
    model.head = torch.nn.Identity()
    table = np.array([np.r_[own.x.sum(dim=0), model(own.x, own.edge_index)[0]] for own in graphs])
    trees = catboost.CatBoostClassifier(300, verbose=0, allow_writing_files=False).fit(
        table, [int(own.y) for own in graphs]
    )
    common.header("MUTAG, 23 nodes", "Time", "Score", "Fidelity+", "Fidelity-")
    for bandit in ("random", "learned"):
        seconds, found = common.timed(
            partial(
                ap.graph.explain_pipeline,
                model,
                trees,
                data.x,
                data.edge_index,
                data.x.sum(dim=0),
                baseline=table[:, :7],
                bandit=bandit,
                threads=1,
            )
        )
        common.row(
            f"{bandit} turns",
            common.duration(seconds),
            *(f"{own:.3f}" for own in (found.values.sum(), found.fidelity_plus, found.fidelity_minus)),
        )


def gmt_splits(folder, name, seed):
    """Training and held-out graphs. Mutag is the mutagens with a marked group, and all non-mutagens."""
    graphs = (
        graph_data.ba_2motifs(seed=seed)
        if name == "BA-2Motifs"
        else [own for own in graph_data.tu(folder, "Mutagenicity") if own.y or own.edge_truth.any()]
    )
    for own in graphs if name == "Mutag" else ():
        own.edge_truth *= 1 - own.y
    graphs = [graphs[at] for at in np.random.default_rng(seed).permutation(len(graphs))]
    return graphs[len(graphs) // 5 :], graphs[: len(graphs) // 5]


def gmt_run(folder, name, variant, seed, **options):
    """The edge AUC on all marked graphs and on held-out ones, the held-out accuracy, and the seconds of training."""
    training, held = gmt_splits(folder, name, seed)
    torch.manual_seed(seed)
    backbone = graph_data.Backbone(held[0].num_features)
    model = ap.graph.GMT(backbone, variant=variant, attention="node" if name == "Mutag" else "edge")
    # Mutag has three times the graphs, so it gets about as many steps in fewer epochs.
    options = ({"epochs": 10} if name == "Mutag" else {}) | options
    seconds, _ = common.timed(partial(model.fit, training, seed=seed, **options))
    marked = ([graph for graph in part if graph.edge_truth.any()] for part in (training + held, held))
    return *(model.edge_metrics(part)["auc"] for part in marked), graph_data.accuracy(model, held), seconds


def gmt(folder, names=("BA-2Motifs", "Mutag"), variants=("lin", "sam", "gsat"), **options):
    common.header(
        "Edge AUC, five seeds", "All marked graphs", "Held out", "Worst seed", "Accuracy", "Training"
    )
    for name, variant in itertools.product(names, variants):
        results = np.array([gmt_run(folder, name, variant, seed, **options) for seed in GMT_SEEDS])
        everywhere, held_out, accuracy, seconds = results.mean(axis=0)
        figures = (everywhere, held_out, results[:, 1].min(), accuracy)
        common.row(f"{name}, {variant}", *(f"{figure:.3f}" for figure in figures), common.duration(seconds))


if __name__ == "__main__":
    common.main(
        __doc__,
        {case.__name__: case for case in (relevance, shapley, proteins, pipeline, gmt)},
        "torch",
        "torch_geometric",
    )
