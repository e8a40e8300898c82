"""CPU time to an accuracy against a background, beside shap and shapiq, and how often the error bars hold."""

import common  # first, since it limits the peers' threads

# isort: split
import contextlib
import functools
import io
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shap
import shapiq
from sklearn import datasets
from sklearn.compose import make_column_transformer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, scale
from sklearn.svm import SVR

import apportion as ap

ROWS = 6
BACKGROUND = 100
#: The model rows behind each row's true values. Their own squared error is about 2% of our default's.
TRUTH_ROWS = 3_000_000


class Problem(NamedTuple):
    title: str
    #: What we are given.
    model: Any
    table: Any
    #: The same for the peers, who take only numbers: a function that gives rows by outputs, and its table.
    predict: Callable
    numbers: np.ndarray
    #: Rows by features by outputs.
    truth: np.ndarray


def plain_orders(predict, row, background):
    """Shapley values from very many random orders and their reverses, in plain NumPy."""
    rng = np.random.default_rng(0)
    width = len(row)
    orders = TRUTH_ROWS // (len(background) * 2 * (width + 1))
    total = 0
    for donor in background:
        ranks = rng.random((orders, width)).argsort(axis=1)
        known = (ranks[:, np.newaxis] < np.arange(width + 1)[:, np.newaxis]).reshape(-1, width)
        levels = predict(np.where(known, row, donor)) - predict(np.where(known, donor, row))
        steps = np.diff(levels.reshape(orders, width + 1, -1), axis=1)
        total += np.take_along_axis(steps, ranks[..., np.newaxis], axis=1).mean(axis=0) / 2
    return total / len(background)


def problem(title, model, table, predict=None, numbers=None, truth=None):
    """The table's first rows are the background, and the next are explained."""
    predict = predict or model.predict_proba
    numbers = table if numbers is None else numbers
    if truth is None:
        truth = np.array([plain_orders(predict, row, numbers[:BACKGROUND]) for row in explained(numbers)])
    return Problem(title, model, table, predict, numbers, truth)


def explained(table):
    return table[BACKGROUND : BACKGROUND + ROWS]


def shuffled(X, y):
    order = np.random.default_rng(7).permutation(len(X))
    return (X.iloc[order] if isinstance(X, pd.DataFrame) else X[order]), y[order]


@functools.cache
def problems(folder):
    X, y = shuffled(*datasets.load_breast_cancer(return_X_y=True))
    X = scale(X)
    network = problem("MLP, 30 features", MLPClassifier(random_state=0).fit(X[200:], y[200:]), X)

    X, y = shuffled(*common.load(folder, "communities_crime"))
    X = scale(X[:, ~np.isnan(X).any(axis=0)][:, :50])
    svm = SVR().fit(X[200:600], scale(y)[200:600])
    closed_form = ap.explain(svm, explained(X), X[:BACKGROUND]).values[..., np.newaxis]

    def hidden(rows):
        return svm.predict(rows)[:, np.newaxis]

    machine = problem("SVM in a function, 50 features", hidden, X, hidden, truth=closed_form)

    X, y = shuffled(*common.load(folder, "letter"))
    X, y = scale(X[y < 20]), y[y < 20]
    letters = problem("MLP, 20 classes", MLPClassifier(max_iter=50, random_state=0).fit(X[200:], y[200:]), X)

    X, y = shuffled(*common.load_frame(folder, "german_credit"))
    text = list(X.select_dtypes("category"))
    encoder = make_column_transformer((OneHotEncoder(), text), remainder=StandardScaler())
    pipeline = make_pipeline(encoder, MLPClassifier(max_iter=60, random_state=0)).fit(X, y)

    def from_codes(rows):
        columns = {
            name: pd.Categorical.from_codes(cells.astype(int), dtype=X[name].dtype) if name in text else cells
            for name, cells in zip(X, rows.T, strict=True)
        }
        return pipeline.predict_proba(pd.DataFrame(columns))

    codes = X.assign(**{name: X[name].cat.codes for name in text}).to_numpy(float)
    return (
        network,
        machine,
        letters,
        problem("pipeline with categories", pipeline, X, from_codes, codes),
    )


def ours(problem, seed, budget=None):
    e = ap.explain(
        problem.model,
        explained(problem.table),
        problem.table[:BACKGROUND],
        budget=budget,
        seed=seed,
        threads=1,
    )
    return e.values, e.stderr


def by_shap(problem, seed, budget=None):
    explainer = shap.Explainer(problem.predict, problem.numbers[:BACKGROUND], seed=seed)
    e = explainer(explained(problem.numbers), **({"max_evals": budget} if budget else {}))
    return e.values.reshape(problem.truth.shape), None


def by_shapiq(problem, seed, budget=2048):
    """It explains one output at a time, so it is asked only for each row's largest. It has no default budget."""
    values = np.full(problem.truth.shape, np.nan)
    for at, row in enumerate(explained(problem.numbers)):
        output = problem.predict(row[np.newaxis]).argmax()
        explainer = shapiq.TabularExplainer(
            lambda rows, output=output: problem.predict(rows)[:, output],
            problem.numbers[:BACKGROUND],
            index="SV",
            max_order=1,
            random_state=seed,
        )
        answer = explainer.explain(row, budget=budget)
        values[at, :, output] = [answer[player,] for player in range(len(row))]
    return values, None


def measured(method, problem, seeds, **options):
    """The CPU seconds per row, the geometric mean of the rows' relative squared errors, and the share covered."""
    seconds, squares, covered = [], [], []
    for seed in range(100, 100 + seeds):
        started = time.process_time()
        with contextlib.redirect_stderr(io.StringIO()):
            values, errors = method(problem, seed, **options)
        seconds.append((time.process_time() - started) / ROWS)
        gaps = values - problem.truth
        squares.append(
            np.nansum(gaps**2, axis=(1, 2)) / (problem.truth**2 * ~np.isnan(gaps)).sum(axis=(1, 2))
        )
        if errors is not None:
            covered.append(np.abs(gaps) <= 1.96 * errors)
    return np.median(seconds), np.exp(np.log(np.mean(squares, axis=0)).mean()), np.mean(covered or [np.nan])


def defaults(folder):
    common.header(
        "Model",
        "Our time",
        "Our error",
        "Covered",
        "shap's time",
        "Time x error, shap over ours",
        "shapiq over ours",
    )
    for problem in problems(folder):
        # shap compiles its masker on the first call.
        by_shap(problem, 0, 2 * problem.numbers.shape[1] + 1)
        seconds, error, covered = measured(ours, problem, 3)
        peers = [measured(by_shap, problem, 3), measured(by_shapiq, problem, 1)]
        ratios = (f"{peer[0] * peer[1] / (seconds * error):.3g}" for peer in peers)
        common.row(
            problem.title,
            common.duration(seconds),
            f"{error:.1e}",
            f"{covered:.0%}",
            common.duration(peers[0][0]),
            *ratios,
        )


def curves(folder):
    figure, axes = plt.subplots(1, 4, figsize=(14, 3.6), layout="constrained")
    lines = [
        ("Apportion", ours, "k"),
        ("shap.Explainer", by_shap, "C0"),
        ("shapiq, one output", by_shapiq, "C1"),
    ]
    for problem, ax in zip(problems(folder), axes, strict=True):
        for name, method, colour in lines:
            points = np.array(
                [measured(method, problem, 1, budget=budget)[:2] for budget in (220, 500, 1500)]
            )
            ax.loglog(*points.T, "o-", color=colour, label=name)
        ax.set(title=problem.title, xlabel="CPU seconds per row", ylabel="relative squared error")
        ax.xaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(plt.NullFormatter())
    figure.legend(*ax.get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=3)
    figure.savefig(Path(__file__).parent.parent / "docs/images/estimators.png", dpi=80)


def vote(voters, needed, players):
    return (
        f"{needed} of {voters} voters, {players} players",
        lambda known: known[:, :voters].sum(axis=1) >= needed,
        (np.arange(players) < voters) / voters,
    )


def rare(present, absent, players):
    """Worth 1 when some players are all present and some others all absent."""
    wanted = np.arange(present + absent) < present
    truth = np.where(wanted, 1 / present, -1 / absent) / math.comb(present + absent, present)
    title = f"{present} present and {absent} absent, {players} players"
    return (
        title,
        lambda known: (known[:, : len(wanted)] == wanted).all(axis=1),
        np.pad(truth, (0, players - len(wanted))),
    )


def hard(_):
    """Only the players who matter are counted, since the others are easy to cover."""
    games = [
        vote(8, 8, 40),
        vote(20, 20, 40),
        vote(6, 6, 24),
        vote(41, 21, 41),
        vote(13, 9, 35),
        vote(12, 1, 45),
        rare(3, 3, 25),
        rare(5, 2, 30),
    ]
    names = ["auto", "leverageshap", "permutation"]
    common.header("Coverage of 95% intervals", *names, "100 background rows")
    for title, game, truth in games:
        runs = [
            [ap.games.estimate(game, len(truth), estimator=name, seed=seed) for seed in range(500, 530)]
            for name in names
        ]
        # Each background row lacks every player in a way of its own.
        background = -np.random.default_rng(0).random((BACKGROUND, len(truth)))
        runs.append(
            [
                ap.explain(
                    lambda rows, game=game: game(rows > 0), [np.ones(len(truth))], background, seed=seed
                )[0]
                for seed in range(500, 530)
            ]
        )
        shares = (
            np.mean([(np.abs(run.values - truth) <= 1.96 * run.stderr + 1e-12)[truth != 0] for run in column])
            for column in runs
        )
        common.row(title, *(f"{share:.0%}" for share in shares))


def closed_form(folder):
    X, y = shuffled(*common.load(folder, "communities_crime"))
    X = scale(X[:, ~np.isnan(X).any(axis=0)][:, :50])
    svm = SVR().fit(X[200:600], scale(y)[200:600])
    seconds, e = common.timed(lambda: ap.explain(svm, explained(X), X[:BACKGROUND], threads=1))
    peer, estimate = common.timed(lambda: shap.Explainer(svm.predict, X[:BACKGROUND])(explained(X)))
    assert ((estimate.values - e.values) ** 2).sum() < 0.05 * (e.values**2).sum()
    print(
        f"\nSVM: exact values take {common.duration(seconds / ROWS)} per row, {peer / seconds:.0f}x less than shap's estimate"
    )


if __name__ == "__main__":
    common.main(
        __doc__, {case.__name__: case for case in (defaults, curves, hard, closed_form)}, "shap", "shapiq"
    )
