"""Estimators and removal rules, against enumeration and closed forms."""

import io
import pickle

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
import zoo
from conftest import ROOT
from oracle import assert_close
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier

import apportion as ap

REGRESSIONS = ["adaptive", "oddshap", "polyshap", "leverageshap", "kernelshap"]
STRATIFIED = [f"stratified_svarm{plus}{uniform}" for plus in ("", "_plus") for uniform in ("", "_uniform")]
ESTIMATORS = [*REGRESSIONS, *STRATIFIED, "permutation", "monte_carlo", "msr", "svarm", "kernel_banzhaf"]


def unanimity(seed, players=14, sizes=(1, 6)):
    """A sum of games that pay when all of a set is present, and its weighted Banzhaf or Shapley values."""
    rng = np.random.default_rng(seed)
    sets = np.array([rng.permutation(players) < rng.integers(*sizes) for _ in range(60)])
    pays, size = rng.normal(size=60), sets.sum(axis=1)
    return (
        lambda known: 3 + (known @ sets.T.astype(int) == size) @ pays,
        lambda p=None: (pays * p ** (size - 1) if p else pays / size) @ sets,
    )


@pytest.mark.parametrize(
    ("estimator", "p"),
    [*((name, None) for name in ESTIMATORS), ("auto", 0.5), ("auto", 0.7), ("kernel_banzhaf", 0.5)],
)
def test_intervals_cover_within_the_budget(estimator, p):
    covered = []
    for seed in range(40):
        (game, truth), asked = unanimity(seed), []
        options = {
            "budget": 701,
            "estimator": estimator,
            "value": ap.Banzhaf(p) if p else "shapley",
            "seed": seed,
        }
        found = ap.games.estimate(lambda known: asked.append(len(known)) or game(known), 14, **options)  # noqa: B023
        assert sum(asked) == found.evaluations <= 701
        covered.append(np.abs(found.values - truth(p)) <= 1.96 * found.stderr + 1e-9)
    assert 0.9 <= np.mean(covered) <= 0.995


def test_enumeration_is_exact_and_regressions_are_on_what_they_span():
    game, truth = unanimity(0, 9)
    found = ap.games.estimate(game, 9, interactions=True)
    assert found.exact
    assert_close(found.interactions, oracle.interactions(game(oracle.coalitions(9))), 1e-12)
    assert_close(ap.games.estimate(game, 9, value="banzhaf").values, truth(0.5), 1e-12)
    game, truth = unanimity(1, 12, (1, 3))
    for estimator in [*REGRESSIONS, "permutation"]:
        assert_close(ap.games.estimate(game, 12, budget=300, estimator=estimator).values, truth(), 1e-9)
    pairs = ap.games.estimate(game, 12, budget=400, interactions=True).interactions
    assert_close(pairs, oracle.interactions(game(oracle.coalitions(12))), 1e-9)
    game, truth = unanimity(2, 12, (1, 5))
    assert_close(
        ap.games.estimate(game, 12, budget=900, estimator="polyshap", frontier=3).values, truth(), 1e-9
    )
    for estimator in STRATIFIED:
        by_size = ap.games.estimate(lambda known: known.sum(axis=1) ** 2, 20, estimator=estimator)
        assert_close(by_size.values, np.full(20, 20.0), 1e-12)


@pytest.mark.slow
def test_tolerance_threads_and_many_players():
    game, _ = unanimity(0, 30)
    found = ap.games.estimate(game, 30, budget=10**6, tolerance=0.05, estimator="leverageshap")
    assert found.converged
    assert found.stderr.max() <= 0.05 < 3 * found.stderr.max()
    assert not ap.games.estimate(game, 30, budget=300, tolerance=1e-9).converged
    one, two = (
        ap.games.estimate(lambda known: np.c_[game(known), game(~known)], 30, threads=n) for n in (1, 2)
    )
    np.testing.assert_array_equal(one.values, two.values)
    slopes = np.arange(1200.0)
    assert_close(ap.games.estimate(lambda known: known @ slopes, 1200, budget=6000).values, slopes, 1e-8)


def test_failures_are_passed_on_or_named():
    with pytest.raises(ZeroDivisionError):
        ap.explain(lambda rows: 1 / 0, zoo.NUMBERS[:1], zoo.NUMBERS[:5])
    for function, message in ((lambda rows: rows[:, 0] * np.nan, "NaN"), (lambda rows: rows[:2], "shape")):
        with pytest.raises(ValueError, match=message):
            ap.explain(function, zoo.NUMBERS[:1], zoo.NUMBERS[:5])
    with pytest.raises(ValueError, match="background"):
        ap.explain(np.sum, zoo.NUMBERS)
    for estimator in ["auto", "exact", *ESTIMATORS]:
        with pytest.raises(ValueError, match="budget"):
            ap.games.estimate(unanimity(0)[0], 14, budget=20, estimator=estimator)


@pytest.mark.parametrize(
    "name", ["xgboost categories", "catboost combinations", "pipeline", "lightgbm multiclass"]
)
def test_a_black_box_gets_the_tree_kernels_values(name):
    case = zoo.case(name)
    X, background, calls = case.X[:4], case.X[100:110], []
    expected = ap.explain(case.model, X, background, groups={"g": [0, 3]})

    def predict(frame):
        calls.append(len(frame))
        assert frame.dtypes.equals(X.dtypes)
        return case.raw(frame)

    for model in (predict, case.model):
        found = ap.explain(
            model, X.iloc[:, ::-1], background, groups={"g": [0, 3]}, estimator="auto", batch_rows=300
        )
        assert (found.exact, found.stderr, found.feature_names) == (True, None, expected.feature_names)
        assert_close(found.values, expected.values, case.tolerance)
    # Four batches, and one small call that checks whether an answer depends on its batch.
    assert len(calls) == 5
    assert max(calls) <= 300


def test_estimators_pickles_and_polars():
    X = zoo.NUMBERS
    for model, raw in (
        (Ridge(), "predict"),
        (LogisticRegression(), "decision_function"),
        (KNeighborsClassifier(), "predict_proba"),
    ):
        game = oracle.interventional_game(getattr(model.fit(X, zoo.CLASSES), raw), X[:1], X[1:20])
        assert_close(
            pickle.loads(pickle.dumps(ap.ModelExplainer(model, X[1:20])))(X[:1]).values[0],
            oracle.shapley(game),
            1e-12,
        )
    frame = pl.DataFrame({"n": [1, 2, 4], "word": ["a", None, "b"]})
    found = ap.explain(
        lambda rows: rows["n"].to_numpy() * (rows.schema == frame.schema) + rows["word"].is_null().to_numpy(),
        frame,
        frame,
    )
    assert_close(found.values[1], [-1 / 3, 2 / 3], 1e-12)


COVARIANCE = 0.6 + 0.4 * np.eye(4)
NORMAL = np.random.default_rng(0).multivariate_normal(np.zeros(4), COVARIANCE, 1500)
SLOPES = np.array([2.0, -1.0, 0.0, 1.0])
RULES = {
    "gaussian": 0.15,
    "copula": 0.15,
    "empirical": 0.2,
    "separate": 0.05,
    "surrogate": 0.1,
    "surrogate_per_size": 0.1,
    "surrogate_zeros": 0.1,
    "conditional": 0.15,
}


def conditional_truth(row):
    spread, gap, mean = np.cov(NORMAL.T), row - NORMAL.mean(axis=0), NORMAL.mean(axis=0) @ SLOPES
    worths = [
        mean + gap[known] @ np.linalg.solve(spread[np.ix_(known, known)], spread[known]) @ SLOPES
        for known in oracle.coalitions(4)
    ]
    return oracle.shapley(np.array(worths))


@pytest.mark.parametrize("removal", RULES)
@pytest.mark.slow
def test_conditional_rules_approach_the_normal_closed_form(removal):
    row = np.array([1.0, 0.2, 1.2, -0.3])
    explainer = ap.ModelExplainer(lambda rows: rows @ SLOPES, NORMAL, removal=removal)
    found = explainer([row])
    assert not found.exact
    assert_close(found.values[0], conditional_truth(row), RULES[removal])
    assert found.base_values[0] + found.values.sum() == pytest.approx(row @ SLOPES)
    assert explainer.mse_v(NORMAL[:50] * 0.99) < ap.ModelExplainer(lambda rows: rows @ SLOPES, NORMAL).mse_v(
        NORMAL[:50] * 0.99
    )


def test_separate_least_squares_is_the_closed_form():
    for regressor in ("linear", LinearRegression()):
        found = ap.explain(
            lambda rows: rows @ SLOPES, NORMAL[:1], NORMAL, removal="separate", regressor=regressor
        )
        assert_close(found.values[0], conditional_truth(NORMAL[0]), 1e-9)


@pytest.mark.parametrize(
    ("removal", "fits"),
    [("separate", 14), ("surrogate_direct", 1), ("surrogate", 1), ("surrogate_per_size", 3)],
)
def test_a_plug_in_is_fitted_as_often_as_its_scheme_says(removal, fits):
    seen = []

    class Recorder:
        def fit(self, rows, targets):
            seen.append(set(targets))

        def predict(self, rows):
            return np.zeros(len(rows))

    ap.explain(lambda rows: rows[:, 0], NORMAL[:3], NORMAL[:20], removal=removal, regressor=Recorder())
    assert seen == [set(NORMAL[:20, 0])] * fits


def test_control_variates_remove_all_error_from_what_they_expand():
    rng = np.random.default_rng(0)
    X, curve = rng.normal(size=(60, 8)), rng.normal(size=(8, 8))
    curve += curve.T

    def quadratic(rows):
        return ((rows @ curve) * rows).sum(axis=1) / 2 + rows[:, 0]

    expected = ap.explain(quadratic, X[:2], X).values
    for control in (True, lambda row: (curve @ row + np.eye(8)[0], curve)):
        assert_close(
            ap.explain(quadratic, X[:2], X, budget=100, draws=3, control=control).values, expected, 1e-7
        )
    found = ap.explain(
        lambda rows: rows @ SLOPES,
        NORMAL[:1],
        NORMAL,
        removal="gaussian",
        estimator="permutation",
        budget=14,
        control=True,
    )
    assert_close(found.values[0], conditional_truth(NORMAL[0]), 1e-7)


def test_the_command_gives_true_values_of_a_probability(command, tmp_path):
    model, frame = (
        ROOT / "examples/breast_cancer.json",
        pd.read_csv(ROOT / "examples/breast_cancer.csv")[::40].iloc[:, :-1],
    )
    frame.to_csv(tmp_path / "rows.csv", index=False)
    line = ["explain", model, "rows.csv", "--background", "rows.csv", "-o", "-"]
    found = pd.read_csv(io.StringIO(command(*line, "--output", "probability", "--estimator", "auto").stdout))
    game = oracle.interventional_game(
        lambda rows: ap.Forest.load(model).predict_proba(rows)[:, 1], frame[:1], frame
    )
    assert_close(found.iloc[0, :8], oracle.shapley(game), 1e-12)
    assert "radius__stderr" in command(*line, "--removal", "gaussian", "--budget", 100).stdout


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("estimator", ["auto", "exact"])
def test_columns_are_matched_by_the_models_own_names(estimator):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=["a", "b", "c"])
    model, shuffled = LinearRegression().fit(X, X @ [1, 10, 100]), X.assign(y=1.0).iloc[:, ::-1]
    for background in (X.to_numpy(), shuffled):
        e = ap.explain(model, shuffled, background, estimator=estimator)
        assert e.feature_names == ["a", "b", "c"]
        np.testing.assert_allclose(e.values, (X - X.mean()) * [1, 10, 100])
    with pytest.raises(ValueError, match="column 'b' of X must hold numbers"):
        ap.explain(model, X.assign(b="text"), X)


def test_a_torch_module_takes_numbers_and_refuses_text():
    import torch

    X, layer = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3))), torch.nn.Linear(3, 1).double()
    found = ap.explain(layer, X, X).values.reshape(20, 3)
    np.testing.assert_allclose(found, (X - X.mean()) * layer.weight.detach().numpy(), atol=1e-12)
    with pytest.raises(ValueError, match="pass a function that encodes"):
        ap.explain(layer, X.astype({0: str}).replace(r".+", "text", regex=True), X.astype({0: str}))
