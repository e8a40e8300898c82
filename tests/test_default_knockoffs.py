"""The default knockoffs on untidy tables, and row weights."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import sem

import apportion as ap


def neighbours(rng, rows, width, correlation=0.6):
    covariance = correlation ** np.abs(np.subtract.outer(range(width), range(width)))
    return rng.normal(size=(rows, width)) @ np.linalg.cholesky(covariance).T


def untidy(rng, rows):
    """Skewed, censored, mostly zero and text columns, and for each a curve that a target could follow."""
    latent = neighbours(rng, rows, 40)
    columns = {}
    for at, cells in enumerate(latent.T):
        labels = np.digitize(cells, [-1, 0, 0.5, 1.2])
        columns[f"x{at}"], latent[:, at] = [
            (np.exp(cells), np.abs(cells)),
            (np.where(cells < -0.5, np.nan, cells), np.where(cells < -0.5, 1, cells)),
            (np.maximum(cells - 0.7, 0) ** 2, cells > 0.7),
            (np.array(list("abcde"))[labels], labels % 2),
        ][at % 4]
    return pd.DataFrame(columns), (latent - latent.mean(axis=0)) / latent.std(axis=0)


@pytest.mark.parametrize("target", ["numbers", "skewed", "classes", "few rows"])
@pytest.mark.slow
def test_the_rate_holds_with_skew_gaps_ties_and_text(target):
    results = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        X, effects = untidy(rng, 300 if target == "few rows" else 900)
        truth = rng.permutation(40) < 14
        y = effects[:, truth] @ rng.choice([-0.5, 0.5], 14) + rng.normal(size=len(X))
        y = {"skewed": np.exp(y / 3), "classes": np.array(list("lmh"))[np.digitize(y, [-1, 1])]}.get(
            target, y
        )
        support = ap.select.knockoffs(X, y, seed=seed).support
        results.append([(support & ~truth).sum() / max(1, support.sum()), support[truth].mean()])
    rate, power = np.mean(results, axis=0)
    # Selecting everything scores 0.65.
    assert rate <= 0.1 + 2 * sem(results)[0]
    assert power > 0.85


def test_features_that_matter_only_in_pairs_are_found():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(neighbours(rng, 1200, 40, 0.3))
    y = sum(X[at] * X[at + 6] for at in range(5)) + 2 * ((X[5] > 0) != (X[11] > 0)) + rng.normal(size=1200)
    X[5] = np.where(X[5] > 0, "yes", "no")
    support = ap.select.knockoffs(X, y).support
    assert support[:12].all()
    assert support[12:].sum() <= 4


def test_a_target_without_noise_or_with_one_giant_effect_hides_nothing():
    rng = np.random.default_rng(0)
    X = neighbours(rng, 600, 40)
    for y in (X[:, :24:2].sum(axis=1), 1e4 * X[:, 0] + X[:, 2:24:2].sum(axis=1) + rng.normal(size=600)):
        support = ap.select.knockoffs(X, y).support
        assert support[:24:2].all()
        assert support.sum() <= 16


@pytest.mark.parametrize("statistic", ["auto", "lasso"])
@pytest.mark.filterwarnings("ignore:the knockoffs can be told")
def test_shared_gaps_and_a_shared_outlier_make_no_duplicates(statistic):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.exp(2 * rng.normal(size=(900, 5))), columns=list("abcde"))
    X.loc[150:, ["a", "b"]] = np.nan
    X.loc[0, ["c", "d"]] = 1e9
    selection = ap.select.knockoffs(X.assign(copy=-X.e), rng.normal(size=900), statistic=statistic)
    assert re.findall(r"(\w+) with (\w+)", next(note for note in selection.notes if "duplicate" in note)) == [
        ("copy", "e")
    ]


def test_a_label_and_its_code_are_one_feature_and_groups_may_hold_text():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(800, 24))).add_prefix("x")
    years = rng.integers(6, size=800)
    y = X.iloc[:, :11].sum(axis=1) + years + rng.normal(size=800)
    X = X.assign(school=np.array(list("qbzmcx"))[years], years=years)
    selection = ap.select.knockoffs(X, y)
    assert {"school", "years"} <= set(selection.names)
    assert re.search("selected as one: .school., .years", repr(selection))
    grouped = ap.select.knockoffs(X.drop(columns="years"), y, groups={"both": ["school", "x20"]})
    assert {"school", "x20"} <= set(grouped.names)


def test_knockoffs_that_can_be_told_from_the_data_have_no_guarantee():
    rng = np.random.default_rng(0)
    X = neighbours(rng, 1500, 12)
    y = X[:, 0] + rng.normal(size=1500)
    assert ap.select.knockoffs(np.exp(X), y).guarantee == "approximate"
    for table, options in ((np.exp(X), {"generator": "gaussian"}), (X, {"covariance": 9 * np.eye(12)})):
        with pytest.warns(UserWarning, match="told from the data"):
            selection = ap.select.knockoffs(table, y, **options)
        assert selection.guarantee == "none"
        assert "guarantee: none; the knockoffs can be told" in repr(selection)


def two_populations(rows=1200):
    """The first six features matter in the first half of the rows, and the next six in the other half."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 16))
    is_first = np.arange(rows) < rows // 2
    return (
        X,
        np.where(is_first, X[:, :6].sum(axis=1), X[:, 6:12].sum(axis=1)) + rng.normal(size=rows),
        is_first,
    )


@pytest.mark.parametrize(
    "statistic", ["auto", "lasso", "lasso_max", "gain", "gini", "mald_network", "holdout"]
)
@pytest.mark.slow
def test_weights_say_whose_features_matter(statistic):
    X, y, is_first = two_populations()
    for is_heavy, matter, others in ((is_first, slice(6), slice(6, 12)), (~is_first, slice(6, 12), slice(6))):
        weights = np.where(is_heavy, 100, 1)
        statistics = ap.select.knockoffs(X, y, statistic=statistic, weights=weights).statistics
        assert statistics[matter].min() > 2 * statistics[others].max()


def test_the_rate_holds_with_uneven_weights():
    shares = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        X = neighbours(rng, 800, 40)
        y = 0.4 * X[:, :28:2].sum(axis=1) + rng.normal(size=800)
        support = ap.select.knockoffs(X, y, weights=np.exp(X[:, 1]), seed=seed).support
        assert support[:28:2].mean() > 0.7
        shares.append(1 - support[:28:2].sum() / support.sum())
    assert np.mean(shares) <= 0.1 + 2 * sem(shares)


def test_only_the_ratios_of_weights_count_and_zero_leaves_a_row_out(command, tmp_path):
    X, y, is_first = two_populations(400)
    expected = ap.select.knockoffs(X[is_first], y[is_first]).statistics
    np.testing.assert_array_equal(ap.select.knockoffs(X, y, weights=7.0 * is_first).statistics, expected)
    fitted = ap.select.KnockoffSelector().fit(X, y, weights=is_first)
    np.testing.assert_array_equal(fitted.selection_.statistics, expected)
    pd.DataFrame(X).add_prefix("x").assign(y=y, w=2 * is_first).to_parquet(tmp_path / "rows.parquet")
    command("select", "rows.parquet", "--target", "y", "--weights", "w", "-o", "s.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv")["statistic"], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.ones(5), "40 rows but 5 weights"),
        (np.r_[1, -1, np.ones(38)], "row 1 is -1"),
        (np.r_[np.nan, np.ones(39)], "row 0 is NaN"),
        (np.zeros(40), "all weights are zero"),
        (np.r_[np.ones(3), np.zeros(37)], "at least 10 rows"),
        (np.r_[1e9, np.ones(39)], "worth only 1.0 rows"),
    ],
)
def test_bad_weights_are_named(weights, cause):
    X, y, _ = two_populations(40)
    with pytest.raises(ValueError, match=cause):
        ap.select.knockoffs(X, y, weights=weights)


def test_a_common_factor_does_not_turn_the_selection_inside_out():
    rng = np.random.default_rng(0)
    X = 3 * rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 60))
    support = ap.select.knockoffs(X, 0.3 * X[:, :40].sum(axis=1) + rng.normal(size=1500)).support
    assert support[:40].all()
    assert support[40:].sum() <= 8


def test_a_target_beyond_curves_and_pairs_goes_to_trees_or_loses_the_guarantee():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(neighbours(rng, 2000, 24, 0.3))
    y = 6 * (np.sin(4 * X[0]) > 0) * (X[1] > 1) + X.iloc[:, :12].sum(axis=1) + 0.5 * rng.normal(size=2000)
    selection = ap.select.knockoffs(X, y)
    assert (selection.guarantee, selection.support[:12].all()) == ("approximate", True)
    assert "boosted trees judged" in repr(selection)
    with pytest.warns(UserWarning, match="more than curves and pairs"):
        selection = ap.select.knockoffs(X.assign(text=rng.choice(["a", "b"], 2000)), y)
    assert (selection.guarantee, selection.support[:12].all()) == ("none", True)


def test_a_covariate_silences_only_what_it_determines():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(900, 14))).add_prefix("x")
    store = rng.integers(20, size=900)
    y = X.iloc[:, :11].sum(axis=1) + store % 3 + rng.normal(size=900)
    X = X.assign(store=pd.Categorical(store), region=pd.Categorical(store // 5))
    assert "store" in ap.select.knockoffs(X, y, covariates=["region"]).names
    assert re.search("not tested: .region", repr(ap.select.knockoffs(X, y, covariates=["store"])))


def test_rows_of_little_or_no_weight_do_not_drown_the_lasso():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 30))
    spreads = np.where(np.arange(300) < 200, 1, 30.0)
    y = X[:, :12].sum(axis=1) + spreads * rng.normal(size=300)
    for generator, weights in (("auto", spreads**-2), (ap.select.Generator(X), spreads == 1)):
        assert (
            ap.select.knockoffs(X, y, generator=generator, statistic="lasso", weights=weights)
            .support[:12]
            .all()
        )
