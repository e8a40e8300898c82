"""Knockoffs and significance tests, against closed forms, SciPy and simulation."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import zoo
from conftest import ROOT
from oracle import assert_close
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import check_estimator

import apportion as ap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the knockoffs can be told")]


def chain(width, correlation=0.5):
    return correlation ** np.abs(np.subtract.outer(np.arange(width), np.arange(width)))


def design(seed, rows=500, width=24, size=0.4):
    """Every other feature matters."""
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(width), chain(width), rows)
    return X, X[:, ::2] @ rng.choice([-size, size], width // 2) + rng.normal(size=rows)


def false_share(found):
    return (found.selected % 2).sum() / max(1, len(found.selected))


def test_the_filter_matches_its_definition_with_ties():
    for statistics in np.random.default_rng(0).integers(-3, 9, (200, 30)):
        passing = [
            t
            for t in range(1, 9)
            if t in abs(statistics) and 1 + (statistics <= -t).sum() <= 0.2 * (statistics >= t).sum()
        ]
        assert ap.select.threshold(statistics, fdr=0.2) == min(passing, default=np.inf)


def test_spacings_reach_the_known_optima():
    slack = lambda spaces: 2 * chain(100) - np.diag(spaces)  # noqa: E731
    mvr, entropy, sdp = (ap.select.spacing(chain(100), method=method) for method in ("mvr", "entropy", "sdp"))
    assert (1 / mvr).sum() + np.trace(np.linalg.inv(slack(mvr))) == pytest.approx(403.041, abs=0.01)
    assert np.log(entropy).sum() + np.linalg.slogdet(slack(entropy))[1] == pytest.approx(-91.141, abs=0.01)
    assert sdp.mean() > 0.67
    assert np.linalg.eigvalsh(slack(sdp))[0] > 0


@pytest.mark.parametrize("kind", ["gaussian", "sequential", "linear_scip", "gan", "ddlk"])
def test_knockoffs_have_the_covariance_of_exchangeable_copies(kind):
    X = design(0, 6000, 4)[0]
    generator = pickle.loads(pickle.dumps(ap.select.Generator(X, kind, epochs=5)))
    joint = np.cov(np.c_[X, copies := generator.sample(X)].T)
    assert_close(joint[4:, 4:], chain(4), 0.08)
    assert_close(joint[:4, 4:] * (1 - np.eye(4)), chain(4) - np.eye(4), 0.08)
    assert not ap.select.diagnose(X, copies).is_told_apart


def test_the_diagnostic_flags_residual_knockoffs_and_warns():
    X, y = design(0, 4000, 2)
    assert ap.select.diagnose(X, ap.select.Generator(X, "residual").sample(X)).is_told_apart
    with pytest.warns(UserWarning, match="told from"):
        ap.select.knockoffs(np.exp(X), y, generator="gaussian")


def test_the_rate_holds_and_is_exact_with_a_known_covariance():
    runs = [
        ap.select.knockoffs(*design(seed, size=0.2), fdr=0.2, covariance=chain(24), seed=seed)
        for seed in range(60)
    ]
    shares = [false_share(found) for found in runs]
    assert np.mean(shares) < 0.2 + 2 * stats.sem(shares)
    assert np.mean([found.support[::2].mean() for found in runs]) > 0.7
    assert {found.guarantee for found in runs} == {"exact"}


STATISTICS = [
    "lasso",
    "lasso_max",
    "shap",
    "saabas",
    "gain",
    "cover",
    "weight",
    "gini",
    "mald_forest",
    "mald_network",
    "holdout",
    "mixture",
]
OPTIONS = [
    *({"statistic": name} for name in STATISTICS),
    *({"generator": name} for name in ["shrunk", "sparse", "pca", "forest_scip", "residual", "residual_gan"]),
    {"statistic": "shap", "dropout": 0.1},
    {"draws": 5},
    {"screen": 20},
    {"groups": {"pair": [0, 1]}, "spacing": "equicorrelated"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_option_finds_strong_features(options):
    runs = []
    for seed in (1, 2, 3):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(500, 32))
        y = X[:, :8].sum(axis=1) + rng.normal(size=500)
        runs.append(ap.select.knockoffs(X, y, fdr=0.3, epochs=5, seed=seed, **options).support)
    true_ones = np.array(runs)[:, :8].sum(axis=1)
    assert true_ones.mean() > 0.8 * 8
    # Selecting everything scores 0.75, and the mean of three runs varies by about 0.1.
    assert np.mean(1 - true_ones / np.sum(runs, axis=1)) <= 0.3 + 2 * 0.1


def test_tuning_and_averaging_say_what_they_are():
    X, y = design(0, 120, 6, 2)
    found = ap.select.knockoffs(
        X, y, fdr=0.5, statistic="gain", tune=True, draws=2, aggregate="mean", covariates=[0]
    )
    assert (found.guarantee, found.statistics[0]) == ("none", 0)
    assert found.statistics[[2, 4]].min() > 0


def test_awkward_tables_and_nonlinear_text_targets():
    X, _ = design(2, 1500, 10)
    frame = (
        pd.DataFrame(X)
        .add_prefix("x")
        .assign(kind=np.where(X[:, 9] > 0, "up", None), flat=1.0, twin=2 * X[:, 0])
    )
    frame.loc[::30, "x1"] = np.nan
    y = np.where((X[:, :8:2] ** 2).sum(axis=1) > 3.4, "far", "near")
    one, two = (ap.select.knockoffs(frame, y, fdr=0.3, threads=count) for count in (1, 2))
    np.testing.assert_array_equal(one.statistics, two.statistics)
    assert {"x0", "x2", "x4", "x6", "twin"} <= set(one.names)
    assert "flat" not in one.names
    assert "twin with x0" in repr(one)
    assert "1/fdr" in repr(ap.select.knockoffs(X[:, :3], y))
    assert ap.plot.statistics(one).has_data()
    assert ap.select.knockoffs(*design(0, 60, 200)).statistics.shape == (200,)
    for data, message in (
        ((X[:5], X[:5, 0]), "rows"),
        ((X, X[:, 0] * 0), "constant"),
        ((X, X[:9, 0]), "targets"),
    ):
        with pytest.raises(ValueError, match=message):
            ap.select.knockoffs(*data)


def test_saved_generators_of_format_one_still_load():
    generators, X, expected = pickle.loads((ROOT / "tests/fixtures/generators-1.pickle").read_bytes())
    assert_close([generator.sample(X) for generator in generators], expected, 1e-9)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks():
    assert all(check["status"] != "failed" for check in check_estimator(ap.select.KnockoffSelector(fdr=0.6)))


def test_the_sign_test_matches_scipy():
    X, y, slopes = zoo.NUMBERS, zoo.NUMBERS[:, 0] + zoo.WEIGHTS - 1.5, np.array([1, 0.05, 0, 0, 0])
    found = ap.select.significance(lambda rows: rows @ slopes, X, y, reference=X + 0.01, mask="mean")
    for at in range(5):
        masked = np.where(np.arange(5) == at, X.mean(axis=0) + 0.01, X)
        effects = (y - masked @ slopes) ** 2 - (y - X @ slopes) ** 2
        assert found.p_upper[at] == pytest.approx(
            stats.binomtest(int((effects > 0).sum()), len(X), alternative="greater").pvalue
        )
        assert found.effects[at] == pytest.approx(np.median(effects))
        assert_close(found.intervals[at], stats.quantile_test(effects).confidence_interval(), 1e-12)
    assert list(found.selected) == [0] == list(np.flatnonzero(found.lower_bounds > 0))
    assert ap.plot.effects(found).has_data()
    rows = ap.select.sample_size(0.6, power=0.9)
    assert ap.select.power(rows - 1, 0.6) < 0.9 <= ap.select.power(rows, 0.6)


def test_native_forests_panels_and_corrections():
    case = zoo.case("lightgbm multiclass")
    options = {"reference": case.X, "groups": {"g": [0, 2]}, "ties": "drop"}
    native = ap.select.significance(case.model, case.X, zoo.WORDS, **options)
    truth = np.searchsorted(case.model.classes_, zoo.WORDS)
    called = ap.select.significance(case.model.predict_proba, case.X, truth, score="log_loss", **options)
    assert_close(np.nan_to_num(native.local_effects), np.nan_to_num(called.local_effects), 1e-12)
    assert native.counts[2] <= case.X["score"].notna().sum()

    model, X = LogisticRegression().fit(zoo.NUMBERS, zoo.BINARY), zoo.NUMBERS
    plain = ap.select.significance(model, X, zoo.BINARY, reference=X, mode="add_in")
    panel = ap.select.significance(
        model, X, zoo.BINARY, reference=X, mode="add_in", units=np.arange(600) // 6
    )
    assert_close(panel.effects, np.median(plain.local_effects.reshape(100, 6, 5).mean(axis=1), axis=0), 1e-12)
    for method in ("bh", "by"):
        corrected = ap.select.significance(
            model, X, zoo.BINARY, reference=X, mode="add_in", correction=method
        )
        assert list(corrected.support) == list(
            stats.false_discovery_control(plain.p_values, method=method) <= 0.05
        )


@pytest.mark.parametrize("classes", [2, 3, 4])
@pytest.mark.parametrize("kind", ["linear", "ridge pipeline", "pairs", "against all"])
def test_margins_are_scored_by_the_true_class(kind, classes):
    from lightgbm import LGBMClassifier
    from sklearn.linear_model import RidgeClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC, LinearSVC

    X = np.random.default_rng(0).normal(size=(1200, 4))
    y = np.array(list("wxyz"))[np.argsort(np.argsort(X[:, 0] + X[:, 1])) * classes // len(X)]
    model = {
        "linear": LinearSVC(),
        "ridge pipeline": make_pipeline(StandardScaler(), RidgeClassifier()),
        "pairs": SVC(decision_function_shape="ovo"),
        "against all": LGBMClassifier(
            objective="multiclassova", num_class=classes, n_estimators=20, verbose=-1
        ),
    }[kind].fit(X[:600], y[:600])
    tested = ap.select.significance(model, X[600:], y[600:], reference=X[:600])
    assert tested.p_values[:2].max() < 0.01
    assert not tested.warnings
    assert "worsens the model's score on at most half of the rows" in repr(tested)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_test_doubts_a_model_without_skill_and_rows_from_training():
    rng = np.random.default_rng(0)
    X, noise = rng.exponential(size=(900, 6)), rng.integers(2, size=900)

    def warned(y, rows, table=X):
        model = LogisticRegression().fit(table[:450], y[:450])
        return " ".join(ap.select.significance(model, table[rows], y[rows], reference=table[:450]).warnings)

    real = X[:, 0] + noise > 1.5
    assert "no skill" in warned(noise, slice(450, None))
    assert not warned(real, slice(450, None))
    assert "250 of the 400 tested rows" in warned(real, slice(200, 600))
    # Flags repeat by themselves.
    assert not warned(real, slice(450, None), X > 1)
    assert "450 of the 450" in warned(real, slice(450), X > 1)


def test_several_draws_keep_few_strong_features_and_an_empty_result_names_a_level():
    X, y = design(0, size=1)
    assert ap.select.knockoffs(X, y, draws=5).support[::2].all()
    X, y = design(0, width=10, size=1)
    empty = ap.select.knockoffs(X, y)
    level = float(re.search(r"some would pass at fdr ([\d.]+),", repr(empty))[1])
    assert len(ap.select.knockoffs(X, y, fdr=level).selected) >= 5
    assert not len(ap.select.knockoffs(X, y, fdr=level - 0.01).selected)


@pytest.mark.filterwarnings("ignore:the knockoffs can be told")
def test_the_default_sees_ranks_gaps_and_totals():
    X, y = design(0, 800, size=0.6)
    skewed = ap.select.knockoffs(np.exp(X), y)
    assert skewed.support[::2].all()
    assert skewed.swap_auc < 0.56 < ap.select.knockoffs(np.exp(X), y, generator="gaussian").swap_auc
    rng = np.random.default_rng(1)
    parts, is_skipped = rng.normal(size=(800, 3)), rng.random(800) < 0.2
    frame = pd.DataFrame(X).add_prefix("x")
    frame = frame.assign(a=parts[:, 0], b=parts[:, 1], total=parts[:, :2].sum(axis=1))
    frame = frame.assign(
        asked=np.where(is_skipped, np.nan, parts[:, 2]), ticked=np.where(parts[:, 2] > 1, 1, np.nan)
    )
    selection = ap.select.knockoffs(frame, y + parts[:, 0] + 2 * is_skipped)
    assert selection.support[:24:2].all()
    assert {"a", "b", "total", "asked"} <= set(selection.names)
    assert re.search("selected as one: .a., .b., .total", repr(selection))


def test_commands(command, tmp_path):
    model, rows = ROOT / "examples/breast_cancer.json", ROOT / "examples/breast_cancer.csv"
    X = pd.read_csv(rows)
    y = X.pop("malignant")
    command("test", model, rows, "--target", "malignant", "--reference", rows, "-o", "t.csv")
    assert_close(
        pd.read_csv(tmp_path / "t.csv")["p_values"],
        ap.select.significance(model, X, y, reference=X).p_values,
        1e-12,
    )
    command("select", rows, "--target", "malignant", "--fdr", 0.3, "-o", "s.csv")
    assert_close(
        pd.read_csv(tmp_path / "s.csv")["statistic"], ap.select.knockoffs(X, y, fdr=0.3).statistics, 1e-9
    )
    command("select", rows, "--target", "malignant", "-o", "s.html")
    assert "guarantee: approximate" in (tmp_path / "s.html").read_text()


@pytest.mark.filterwarnings("ignore")
def test_labelled_columns_are_never_taken_by_position():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 4)).cumsum(axis=1) + np.arange(4), columns=list("abcd"))
    y, turned = X.a + rng.normal(size=200), X.iloc[:, ::-1]
    plain, labelled = (
        ap.select.knockoffs(X, y, covariance=own.cov(), mean=own.mean()) for own in (X, turned)
    )
    np.testing.assert_allclose(labelled.statistics, plain.statistics, atol=1e-9)
    fitted = ap.select.Generator(X)
    copies = pd.DataFrame(fitted.sample(X), columns=X.columns)
    plain, labelled = (ap.select.knockoffs(X, y, generator=own) for own in (copies, copies.iloc[:, ::-1]))
    np.testing.assert_array_equal(labelled.statistics, plain.statistics)
    for call in (fitted.sample, lambda rows: ap.select.knockoffs(rows, y, generator=fitted)):
        with pytest.raises(ValueError, match="in the same order"):
            call(turned)


@pytest.mark.parametrize(
    ("y", "cause"), [(np.ones(5), "10 rows but 5 targets"), (np.full(10, np.nan), "missing")]
)
def test_a_test_names_what_is_wrong_with_its_targets(y, cause):
    X = np.arange(20.0).reshape(10, 2)
    with pytest.raises(ValueError, match=cause):
        ap.select.significance(lambda rows: rows[:, 0], X, y, reference=X, mask="median")
