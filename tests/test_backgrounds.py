"""The default estimator against a background: its cost, its errors, features that cannot matter, and Owen values."""

import itertools
import pickle

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from conftest import ROOT
from oracle import assert_close
from scipy import sparse

import apportion as ap


class Dividends:
    """A sum of products of a few columns each, whose values have a closed form. It counts the rows that it gets."""

    def __init__(self, width, seed=0, order=4):
        rng = np.random.default_rng(seed)
        self.terms = [rng.choice(width, rng.integers(1, order + 1), replace=False) for _ in range(2 * width)]
        self.weights = rng.normal(size=len(self.terms))
        self.rows = 0

    def __call__(self, rows):
        self.rows += len(rows)
        return sum(
            weight * rows[:, term].prod(axis=1) for term, weight in zip(self.terms, self.weights, strict=True)
        )

    def values(self, row, background, weights=None, chance=None):
        """Shapley values, or with `chance` Banzhaf's."""
        nodes, masses = np.polynomial.legendre.leggauss(3)
        points = [(chance, 1)] if chance else zip((nodes + 1) / 2, masses / 2, strict=True)
        values = np.zeros(background.shape)
        for (point, mass), (term, weight) in itertools.product(
            points, zip(self.terms, self.weights, strict=True)
        ):
            mixed = point * row + (1 - point) * background
            for column in term:
                values[:, column] += (
                    mass
                    * weight
                    * (row - background)[:, column]
                    * mixed[:, term[term != column]].prod(axis=1)
                )
        return np.average(values, axis=0, weights=weights)


def normal(rows, width, seed):
    return np.random.default_rng(seed).normal(1, 0.7, (rows, width))


def scores(model, row, background, seeds, chance=None, **options):
    """Seeds by features: each value's error, in standard errors."""
    truth = model.values(row, background, options.get("weights"), chance)
    value = ap.Banzhaf(chance) if chance else "shapley"
    runs = [
        ap.explain(model, [row], background, seed=seed, value=value, **options)[0] for seed in range(seeds)
    ]
    assert all(
        "for each background row" in e.method or "a sample of the background" in e.method for e in runs
    )
    if not chance:
        assert_close([e.base_values + e.values.sum() for e in runs], np.repeat(model(row[None]), seeds), 1e-9)
    return np.array([(e.values - truth) / e.stderr for e in runs])


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (40, {"budget": 150}),
        (40, {"budget": 400, "weights": np.arange(40.0) ** 2}),
        (40, {"budget": 200, "chance": 0.3}),
        (900, {}),
        (5000, {}),
        (3000, {"weights": np.r_[900, np.ones(2999)]}),
    ],
)
def test_errors_are_unbiased_and_as_large_as_their_bars(rows, options):
    z = scores(Dividends(24), normal(1, 24, 1)[0], normal(rows, 24, 2), 16, **options)
    # Errors that ignore the sample's size miss these bounds on one side or the other.
    assert 0.75 < z.std() < 1.15
    assert 0.91 <= (np.abs(z) < 1.96).mean() <= 0.995
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(len(z))


def test_draws_that_decide_how_many_follow_do_not_bias_a_rare_event():
    """Those who tip the rare event must get their whole share, though a donor whose first draws miss it gets few more."""

    def model(rows):
        known = rows > 0
        return known[:, :2].all(axis=1) & ~known[:, 2:6].any(axis=1)

    background = -np.random.default_rng(0).random((60, 20))
    runs = [
        ap.explain(model, np.ones((1, 20)), background, budget=300, seed=seed).values[0] for seed in range(60)
    ]
    assert np.sum(runs, axis=0)[:2].sum() / 60 == pytest.approx(1 / 15, rel=0.08)


@pytest.mark.parametrize("kind", ["sentinel", "skewed", "weights", "rare"])
def test_extreme_background_rows_are_not_missed(kind):
    slopes, background, weights = np.linspace(-1, 1, 30), normal(6000, 30, 2), None
    if kind == "sentinel":
        background[5, 3] = 99_999
    elif kind == "skewed":
        background = np.exp(3 * background)
    elif kind == "weights":
        weights = np.r_[np.arange(1, 11), np.full(5990, 1e-7)]

    def terms(rows):
        return (rows > 3.3) * (np.arange(30) == 0) if kind == "rare" else rows * slopes

    truth = -np.average(terms(background), axis=0, weights=weights)
    runs = [
        ap.explain(
            lambda rows: terms(rows).sum(axis=1), np.zeros((1, 30)), background, weights=weights, seed=seed
        )[0]
        for seed in range(6)
    ]
    assert np.mean([np.abs(e.values - truth) <= 1.96 * e.stderr + 1e-12 for e in runs]) >= 0.88
    assert np.mean([((e.values - truth) ** 2).sum() for e in runs]) < 0.03 * (truth**2).sum()


def test_background_rows_without_weight_cost_nothing():
    model = Dividends(30)
    e = ap.explain(model, normal(1, 30, 1), normal(3000, 30, 2), weights=np.arange(3000) % 1500 == 7)
    assert model.rows < 4200
    assert_close(e.values, ap.explain(model, normal(1, 30, 1), normal(3000, 30, 2)[7::1500]).values, 1e-12)


def test_rows_with_other_players_share_the_models_calls():
    calls, model = [], Dividends(24)
    flags = np.random.default_rng(0).permuted(np.tile(np.arange(24) < 14, (40, 1)), axis=1).astype(float)
    options = {"estimator": "leverageshap", "budget": 100}
    e = ap.explain(lambda rows: calls.append(1) or model(rows), flags, np.zeros((1, 24)), **options)
    assert len(calls) <= 4
    assert_close(e.values[-1], ap.explain(model, flags[-1:], np.zeros((1, 24)), **options).values[0], 1e-12)


@pytest.mark.parametrize("rows", [30, 100, 3000])
def test_any_background_costs_about_the_same(rows):
    model = Dividends(30)
    e = ap.explain(model, normal(1, 30, 1), normal(rows, 30, 2))
    assert 28_000 < model.rows - rows <= 32_100
    assert (e.method.background_rows, e.method.additive) == (rows, True)


@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-9}])
@pytest.mark.parametrize("budget", [40, 90, 700, 5000])
def test_a_budget_is_never_exceeded(budget, options):
    model, background = Dividends(18), normal(120, 18, 2)
    row = np.where(np.arange(18) < 9, background[0], 5)
    background[:100, :9] = row[:9]
    ap.explain(model, [row], background, budget=budget, check=False, **options)
    assert model.rows <= budget * 120


def test_a_row_gets_one_answer_whatever_goes_with_it():
    model, rows, background = Dividends(20), normal(3, 20, 1), normal(50, 20, 2).round()
    rows[1] = rows[1].round()
    together = ap.explain(model, rows, background, threads=2)
    explainer = pickle.loads(pickle.dumps(ap.ModelExplainer(model, background, batch_rows=777, threads=1)))
    alone = ap.concat(explainer(row[None]) for row in rows)
    assert_close(alone.values, together.values, 1e-12)
    assert_close(alone.stderr, together.stderr, 1e-12)


def test_the_estimator_is_chosen_by_width_outputs_and_cost():
    from sklearn.neural_network import MLPRegressor

    def method(model, width, rows):
        return ap.explain(model, normal(1, width, 1), normal(rows, width, 2)).method

    assert "adaptive" in method(Dividends(30), 30, 1)
    assert "adaptive" in method(Dividends(12), 12, 50)
    assert "each background row" in method(Dividends(30), 30, 50)
    assert "adaptive" in method(Dividends(24), 24, 5)
    assert "each background row" in method(
        lambda rows: np.sin(rows[:, :20] * rows.sum(axis=1)[:, None]), 24, 5
    )
    with pytest.warns(Warning, match="Maximum iterations"):
        network = MLPRegressor(hidden_layer_sizes=(4,), max_iter=2).fit(normal(30, 24, 0), np.arange(30))
    assert "each background row" in method(network, 24, 5)


def test_a_tolerance_against_a_background_bounds_the_error():
    model, row, background = Dividends(20), normal(1, 20, 1), normal(300, 20, 2)
    e = ap.explain(model, row, background, tolerance=0.004)
    assert "tolerance" not in e.method
    assert 0.002 < e.stderr.max() <= 0.004
    assert np.abs(e.values[0] - model.values(row[0], background)).max() < 0.016
    assert "before the tolerance" in ap.explain(model, row, background, tolerance=1e-6, budget=100).method


# Features that cannot matter


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "exact"},
        {"estimator": "leverageshap"},
        {"value": "banzhaf"},
        {"value": ap.Beta(3, 1)},
        {"estimator": "polyshap", "frontier": [[0, 1, 30]]},
    ],
)
def test_features_that_equal_every_background_row_are_no_players(options):
    model, background = Dividends(40, order=6), np.tile(normal(1, 40, 1), (3, 1))
    row = background[0].copy()
    moved = [0, 1, 7, 20, 39]
    background[:, moved] = normal(3, 5, 2)
    e = ap.explain(model, [row], background, **options)
    assert e.exact
    assert model.rows <= 3 * 32 + 4

    def narrow(rows):
        whole = np.tile(row, (len(rows), 1))
        whole[:, moved] = rows
        return model(whole)

    expected = np.zeros(40)
    expected[moved] = ap.explain(
        narrow, [row[moved]], background[:, moved], value=options.get("value")
    ).values[0]
    assert_close(e.values[0], expected, 1e-12)
    assert not np.delete(e.values[0], moved).any()


def test_pairs_and_free_weights_leave_such_features_out_too():
    model, background = Dividends(6, order=5), normal(4, 6, 1)
    row = np.where(np.arange(6) % 3 == 0, 2.0, -1)
    background[:, ::3] = 2
    game = oracle.interventional_game(model, row[None], background)
    assert_close(
        ap.ModelExplainer(model, background).interactions([row]).values[0], oracle.interactions(game), 1e-12
    )
    assert_close(
        ap.explain(model, [row], background, value=ap.Probabilistic([1 / 32] * 6)).values,
        ap.explain(model, [row], background, value="banzhaf").values,
        1e-12,
    )
    assert not ap.explain(model, background[:1], background[:1]).values.any()


@pytest.mark.parametrize("value", ["shapley", ap.Banzhaf(0.3)])
def test_each_background_row_has_its_own_players(value):
    """Rows of flags differ in few places, so they are exact though they are wide."""
    rng, model = np.random.default_rng(0), Dividends(60, order=2)
    flags = (rng.random((45, 60)) < 0.04).astype(float)
    e = ap.explain(model, flags[:5], flags[5:], value=value)
    assert e.exact
    assert_close(
        e.values, [model.values(row, flags[5:], chance=getattr(value, "p", None)) for row in flags[:5]], 1e-12
    )


@pytest.mark.parametrize("rows", [50, 3000])
@pytest.mark.slow
def test_wide_sparse_rows_stay_sparse_and_cheap(rows):
    width = 200_000
    rng = np.random.default_rng(0)
    table = sparse.csr_matrix(
        (
            rng.random(12 * (rows + 1)),
            rng.integers(4000, size=12 * (rows + 1)) * 50,
            np.arange(rows + 2) * 12,
        ),
        (rows + 1, width),
    )
    slopes, asked = rng.normal(size=width), []

    def model(cells):
        asked.append(cells.shape[0])
        assert isinstance(cells, sparse.csr_matrix)
        return cells @ slopes

    e = ap.explain(model, table[:1], table[1:])
    truth = (table[0].toarray()[0] - np.asarray(table[1:].mean(axis=0))[0]) * slopes
    assert sum(asked) - rows < 11_000
    assert not e.values[0, truth == 0].any()
    assert not e.stderr[0, truth == 0].any()
    assert (np.abs(e.values[0] - truth) <= 1.96 * e.stderr[0] + 1e-12)[truth != 0].mean() > 0.9
    assert (np.abs(e.values[0] - truth) <= 1.96 * e.stderr[0] + 1e-12)[table[0].indices].mean() > 0.9
    assert_close(e.values[0, table[0].indices], truth[table[0].indices], 0.02)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": pd.Series([None, np.nan], dtype=object)}),
        pd.DataFrame({"a": pd.Series([1, True], dtype=object), "b": "same"}),
        pd.DataFrame({"a": [2**60, 2**60 + 1]}),
        pd.DataFrame({"a": pd.array([2**60, 2**60 + 1], "Int64")}),
        pd.DataFrame({"a": pd.to_datetime([2**60, 2**60 + 1])}),
        pd.DataFrame({"a": [0.0, -0.0]}),
        pl.DataFrame({"a": [None, np.nan]}),
        pl.DataFrame({"a": [None, "None"]}),
    ],
)
def test_cells_that_a_model_can_tell_apart_still_play(table):
    first = repr(table["a"].to_list()[0])
    e = ap.explain(lambda rows: [repr(cell) == first for cell in rows["a"].to_list()], table[:1], table[1:])
    assert e.values[0, 0] == 1


def test_a_stored_zero_is_not_an_absent_cell():
    table = sparse.csr_array(([0.0], [1], [0, 1, 1]), shape=(2, 3))
    assert ap.explain(lambda rows: np.diff(rows.indptr), table[:1], table[1:]).values.tolist() == [[0, 1, 0]]


def test_exact_and_estimated_rows_go_together():
    rows = np.r_[np.eye(16)[:2], normal(2, 16, 0)]
    explainer = ap.ModelExplainer(Dividends(16), np.zeros((1, 16)), budget=200)
    parts = list(explainer.batches(rows, rows=2))
    assert [part.exact for part in parts] == [True, False]
    for whole in (ap.concat(parts), explainer.summarize(rows, rows=2).sample):
        assert not whole.exact
        assert sorted(whole.stderr.any(axis=1)) == [False, False, True, True]
    assert not explainer.top(rows, 2, rows=2).method.exact


# Honest error bars


HARD = {
    "conjunction": (lambda known: known[:, :7].all(axis=1), np.r_[[1 / 7] * 7, [0] * 28]),
    "vote": (lambda known: known[:, :25].sum(axis=1) >= 13, np.r_[[1 / 25] * 25, [0] * 5]),
    "rare": (
        lambda known: known[:, :3].all(axis=1) & ~known[:, 3:6].any(axis=1),
        np.r_[[1 / 60] * 3, [-1 / 60] * 3, [0] * 9],
    ),
}


@pytest.mark.parametrize("estimator", ["auto", "permutation", "monte_carlo"])
@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow
def test_intervals_cover_on_hard_games(name, estimator):
    game, truth = HARD[name]
    runs = [ap.games.estimate(game, len(truth), estimator=estimator, seed=seed) for seed in range(12)]
    assert all(run.stderr.min() > 0 for run in runs)
    assert np.mean([(np.abs(run.values - truth) <= 1.96 * run.stderr)[truth != 0] for run in runs]) >= 0.85
    # Bars that say nothing would cover too.
    assert np.median([run.stderr.max() for run in runs]) < 0.2


@pytest.mark.parametrize("name", HARD)
def test_intervals_cover_on_hard_games_against_a_background(name):
    game, truth = HARD[name]
    background = -np.random.default_rng(0).random((100, len(truth)))
    runs = [
        ap.explain(lambda rows: game(rows > 0), [np.ones(len(truth))], background, seed=seed)[0]
        for seed in range(20)
    ]
    assert (
        0.88 <= np.mean([(np.abs(run.values - truth) <= 1.96 * run.stderr)[truth != 0] for run in runs]) < 1
    )


def test_a_sample_that_saw_nothing_does_not_stop_early():
    estimate = ap.games.estimate(lambda known: np.zeros(len(known)), 20, tolerance=0.5, budget=3000)
    assert estimate.evaluations > 2900
    assert estimate.stderr.min() > 0


def test_control_says_what_it_did():
    model, rows, background = Dividends(7, order=3), normal(6, 7, 1), normal(80, 7, 2)
    truth = np.array([model.values(row, background) for row in rows])
    plain, corrected = (
        ap.explain(model, rows, background, draws=4, control=control) for control in (False, True)
    )
    assert "corrected by ControlSHAP" in corrected.method
    assert ((corrected.values - truth) ** 2).sum() < 0.3 * ((plain.values - truth) ** 2).sum()
    idle = ap.explain(model, rows, background, control=True)
    assert "changed nothing" in idle.method
    assert idle.exact
    assert idle.method.additive


def test_a_fitted_rule_does_not_claim_errors_of_zero(tmp_path):
    e = ap.explain(Dividends(4), normal(2, 4, 1), normal(60, 4, 2), removal="surrogate", regressor="linear")
    assert np.isnan(e.stderr).all()
    for name in ("e.json", "e.parquet"):
        e.save(tmp_path / name)
        assert np.isnan(ap.load(tmp_path / name).stderr).all()
    e.report(tmp_path / "e.html")
    ap.plot.waterfall(e[0]).figure.savefig(tmp_path / "e.png")


# Owen values


def owen(game, unions):
    """The mean gain over every order that keeps each union together."""
    players = sum(map(len, unions))
    orders = [
        list(itertools.chain(*inner))
        for outer in itertools.permutations(unions)
        for inner in itertools.product(*map(itertools.permutations, outer))
    ]
    ranks = np.argsort(orders, axis=1)
    levels = game((ranks[:, None] < np.arange(players + 1)[:, None]).reshape(-1, players)).reshape(
        len(ranks), -1
    )
    return np.take_along_axis(np.diff(levels), ranks, axis=1).mean(axis=0)


def test_owen_values_are_those_of_the_orders_that_keep_groups_together():
    model, row, background = Dividends(7, order=6), normal(1, 7, 1), normal(4, 7, 2)
    background[1, [0, 3]] = row[0, [0, 3]]
    groups = {"a": [0, 4, 6], "b": [1, 2]}

    def game(known):
        return np.mean([model(np.where(known, row, donor)) for donor in background], axis=0)

    truth = owen(game, [[0, 4, 6], [1, 2], [3], [5]])
    e = ap.explain(model, row, background, value="owen", groups=groups)
    assert (e.exact, e.method.value, e.method.additive, len(e.feature_names)) == (True, "Owen", True, 7)
    assert_close(e.values[0], truth, 1e-12)
    assert_close(
        e.values[0, [0, 4, 6]].sum(), ap.explain(model, row, background, groups=groups).values[0, 0], 1e-12
    )
    assert_close(ap.games.estimate(game, 7, value="owen", groups=groups).values, truth, 1e-12)
    drawn = [
        ap.explain(model, row, background, value="owen", groups=groups, draws=3, seed=seed)[0]
        for seed in range(40)
    ]
    assert 0.5 < np.std([(e.values - truth) / e.stderr for e in drawn]) < 1.5


def test_owen_values_are_estimated_with_errors():
    """A dividend goes in equal shares to the groups that it touches, and within each to the members that it needs."""
    groups = {str(first): list(range(first, first + 5)) for first in range(0, 40, 5)}
    terms = Dividends(40, order=6).terms
    truth = np.zeros(40)
    for term in terms:
        truth[term] += 1 / len(set(term // 5)) / np.bincount(term // 5)[term // 5]

    def game(known):
        return sum((known[:, term] > 0).all(axis=1) for term in terms)

    background = -np.random.default_rng(0).random((20, 40))
    for run in (
        ap.explain(game, np.ones((1, 40)), background, value="owen", groups=groups)[0],
        ap.games.estimate(game, 40, value="owen", groups=groups, budget=20_000),
    ):
        assert not run.exact
        assert run.values.sum() == pytest.approx(len(terms))
        assert 0.6 < np.std((run.values - truth) / run.stderr) < 1.3


def test_owen_values_by_every_door(command, tmp_path):
    from sklearn.linear_model import Ridge

    path, frame = (
        ROOT / "examples/breast_cancer.json",
        pd.read_csv(ROOT / "examples/breast_cancer.csv")[::90].iloc[:, :-1],
    )
    options = {"value": "owen", "groups": {"size": ["radius", "texture"]}}
    e = ap.explain(path, frame, frame, **options)
    assert_close(e.values, ap.explain(ap.Forest.load(path).predict, frame, frame, **options).values, 1e-12)
    frame.to_csv(tmp_path / "rows.csv", index=False)
    command(
        "explain",
        path,
        "rows.csv",
        "--background",
        "rows.csv",
        "--value",
        "owen",
        "--groups",
        "size=radius,texture",
        "-o",
        "e.parquet",
    )
    assert_close(ap.load(tmp_path / "e.parquet").values, e.values, 1e-12)
    linear = Ridge().fit(frame, frame["radius"])
    assert "exact interventional Owen" in ap.explain(linear, frame, frame, **options).method
    with pytest.raises(ValueError, match="to explain, with a background"):
        ap.TreeExplainer(path, **options)
    with pytest.raises(ValueError, match="permutation"):
        ap.explain(path, frame, frame, estimator="oddshap", **options)
    with pytest.raises(ValueError, match="no interactions"):
        ap.ModelExplainer(path, frame, **options).interactions(frame)
