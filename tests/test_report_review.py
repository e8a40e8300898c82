"""What a reviewer reads in the report, against scikit-learn and pandas, in a real browser."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
from reviewing import CREDIT, NUMBERS, X, boosted, number, table
from sklearn import metrics
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import apportion as ap

pytestmark = pytest.mark.slow

NORMALS = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 4)), columns=list("abcd"))


MODEL = boosted(lightgbm.LGBMClassifier, X, CREDIT["status"])
CHANCES = MODEL.predict_proba(X)[:, 1]
IS_GOOD = CREDIT["status"] == "good"


def assert_measures(page, expected):
    shown = {name: number(cells[0]) for name, cells in table(page, "#quality").items()}
    assert shown == pytest.approx(expected, rel=6e-4, abs=6e-4)


def test_a_classifier_is_judged_and_its_worst_row_opens_by_keyboard(opened):
    page = opened(ap.explain(MODEL, X), target=CREDIT["status"])
    expected = {
        "Accuracy": metrics.accuracy_score(IS_GOOD, CHANCES > 0.5),
        "AUC": metrics.roc_auc_score(IS_GOOD, CHANCES),
        "Log loss": metrics.log_loss(IS_GOOD, CHANCES),
        "Mean probability": CHANCES.mean(),
    }
    assert_measures(page, expected)
    worst = np.abs(IS_GOOD - CHANCES).idxmax()
    page.focus("#worst button")
    page.keyboard.press("Enter")
    title = page.inner_text("#row-title")
    assert title.startswith(f"Row {worst}:")
    assert number(title.split()[-1]) == pytest.approx(CHANCES[worst], abs=6e-4)


def test_several_classes_and_one_of_them_are_judged_without_the_rows_that_lack_a_target(opened):
    known = X["job"].notna()
    forest = RandomForestClassifier(5, max_depth=4, random_state=0).fit(NUMBERS[known], X["job"][known])
    jobs = X["job"][known]
    chances = forest.predict_proba(NUMBERS[known])
    e = ap.explain(forest, NUMBERS)
    page = opened(e, target=X["job"])
    assert_measures(
        page, {"Accuracy": forest.score(NUMBERS[known], jobs), "Log loss": metrics.log_loss(jobs, chances)}
    )
    assert "without the 2 rows" in page.inner_text("#quality")
    area = table(opened(e[..., "fixed"], target=X["job"]), "#quality")["AUC"][0]
    assert number(area) == pytest.approx(metrics.roc_auc_score(jobs == "fixed", chances[:, 0]), abs=6e-4)


@pytest.mark.parametrize("objective", ["regression", "poisson"])
def test_a_regression_is_judged_in_the_targets_unit_and_on_rows_beyond_the_sample(opened, objective):
    rows = pd.concat([X.drop(columns="price")] * 5, ignore_index=True)
    prices = np.tile(X["price"].to_numpy(float), 5) + np.arange(len(rows)) / 1000
    model = boosted(lightgbm.LGBMRegressor, rows, prices, objective=objective)
    page = opened(ap.explain(model, rows), target=prices)
    predictions = model.predict(rows)
    expected = {
        "Mean absolute error": metrics.mean_absolute_error(prices, predictions),
        "Root mean squared error": metrics.root_mean_squared_error(prices, predictions),
        "R²": metrics.r2_score(prices, predictions),
    }
    assert_measures(page, expected)
    listed = [number(text) for text in page.locator("#worst button").all_inner_texts()]
    assert listed == np.argsort(-np.abs(prices - predictions))[:20].tolist()
    page.click("#worst li:last-child button")
    assert page.inner_text("#row-title").startswith(f"Row {listed[-1]:.0f}:")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": IS_GOOD[:9]}, "9 cells"),
        ({"target": X["job"]}, "explained classes are"),
        ({"target": "status"}, "not a name"),
        ({"target": [None] * len(X)}, "missing in every row"),
        ({"cohorts": {"shop": [1, 2]}}, "shop"),
        ({"pairs": 3}, "strongest_pairs"),
    ],
)
def test_a_review_that_does_not_fit_is_refused_and_leaves_no_file(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        ap.explain(MODEL, X).report(tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


def test_cohorts_have_their_means_and_their_order(opened):
    e = ap.explain(MODEL, X)
    weeks = pd.Series([f"week {row % 11 + 1}" for row in range(len(X))], name="<b>week")
    page = opened(e, target=CREDIT["status"], cohorts=weeks)
    assert table(page, "#cohorts")["<b>week"] == [f"week {week}" for week in range(1, 12)]
    page.select_option("#cohort", label="job")
    lines = table(page, "#cohorts")
    assert lines["job"] == [*X["job"].cat.categories, "missing"]
    columns = {"Mean probability": CHANCES, "Target is good": IS_GOOD, "income": e[:, "income"].values}
    for title, column in columns.items():
        means = pd.Series(column).groupby(X["job"], dropna=False, observed=True).mean()
        assert list(map(number, lines[title])) == pytest.approx(means.tolist(), abs=1e-3)
    page.select_option("#cohort", label="age")
    lines = table(page, "#cohorts")
    sizes = [X["age"].between(*map(int, cohort.split(" to "))).sum() for cohort in lines["age"]]
    assert (list(map(number, lines["Rows"])), sum(sizes)) == (sizes, len(X))


def test_search_matches_exactly_and_takes_ranges(opened):
    page = opened(ap.explain(MODEL, X), target=CREDIT["status"])
    for query, is_found in {
        "age=3": X["age"] == 3,
        "Age = 30": X["age"] == 30,
        "age=30..39": X["age"].between(30, 39),
        "age=30-39": X["age"].between(30, 39),
        "30 < age <= 39": X["age"].between(31, 39),
        "age=60..": X["age"] >= 60,
        "price>=2,000, job=Fixed": (X["price"] >= 2000) & (X["job"] == "fixed"),
        "job=fix": X["job"] == "fix",
        "income=missing and home!=rent": X["income"].isna() & (X["home"] != "rent"),
        "income<50": X["income"] < 50,
        "probability>90% & target=bad": (CHANCES > 0.9) & ~IS_GOOD,
        "freelance": X["job"] == "freelance",
    }.items():
        page.fill("#search", query)
        assert page.inner_text("#found").startswith(f"{is_found.sum()} of"), query
    for query in ("height>3", "job=fixed or age=30", "job=fixed age=30"):
        page.fill("#search", query)
        assert "no condition" in page.inner_text("#found")


def test_dates_and_bands_are_searched_and_dates_are_cut_into_ranges(opened):
    days = pd.Series(pd.date_range("2024-01-01", periods=len(X), freq="12h"))
    bands = pd.cut(X["age"], [0, 30, 50, 99])
    page = opened(ap.explain(MODEL, X), cohorts={"day": days.dt.floor("D"), "time": days, "band": bands})
    for query, count in {
        "day=2024-01-05": 2,
        "time=2024-01-05": 2,
        "time=2024-01-05 12:00": 1,
        "time=2024-01-01..2024-01-31": 62,
        "day<2024-01-03": 4,
        "band=(30, 50], age≥40": X["age"].between(40, 50).sum(),
        'job="fixed", probability>90': ((X["job"] == "fixed") & (CHANCES > 0.9)).sum(),
    }.items():
        page.fill("#search", query)
        assert page.inner_text("#found").startswith(f"{count} of"), query
    lines = table(page, "#cohorts")
    sizes = [days.dt.floor("D").between(*cohort.split(" to ")).sum() for cohort in lines["day"]]
    assert (list(map(number, lines["Rows"])), len(sizes)) == (sizes, 4)


def test_pairs_are_found_from_the_values_and_not_made_up_for_correlated_features(opened):
    rows = NORMALS.assign(c=NORMALS["c"] + NORMALS["d"])
    model = boosted(
        lightgbm.LGBMRegressor, rows, rows["a"] * rows["b"] + rows["c"] + rows["d"], learning_rate=0.3
    )
    explainer = ap.TreeExplainer(model)
    pairs = explainer.strongest_pairs(rows)
    page = opened(explainer(rows))
    page.click("#pairs button")
    assert {page.inner_text(f"#{name} option:checked") for name in ("feature", "colour")} == {"a", "b"}
    first = opened(explainer(rows), pairs=pairs).inner_text("#pairs li")
    assert number(first) == pytest.approx(
        2 * np.abs(explainer.interactions(rows).values[:, 0, 1]).mean(), abs=1e-3
    )
    stumps = boosted(lightgbm.LGBMRegressor, rows, rows.sum(axis=1), max_depth=1)
    for additive in (stumps, LinearRegression().fit(rows, rows.sum(axis=1))):
        assert "No pair stands out" in opened(ap.explain(additive, rows, rows)).inner_text("#pairs-hint")


def test_a_slice_of_the_features_says_so_and_ends_at_the_prediction(opened):
    e = ap.explain(MODEL, X)
    assert "only some" not in opened(e).inner_text("header")
    page = opened(e[:, ["age", "debt"]])
    assert "only some" in page.inner_text("header")
    steps = [
        number(step.split(": ")[1]) for step in page.get_attribute("#waterfall svg", "aria-label").split(", ")
    ]
    assert sum(steps) == pytest.approx(e.predictions[0] - e.base_values[0], abs=0.01)


def test_estimates_have_error_bars_of_95_percent(opened):
    rows = np.random.default_rng(0).normal(size=(40, 14))
    e = ap.explain(KNeighborsRegressor().fit(rows, rows[:, 0]), rows[:4], rows[4:], budget=40)
    page = opened(e)
    assert all(page.locator(f"#{view} .error").count() for view in ("importance", "dependence", "waterfall"))
    first = page.get_attribute("#waterfall svg", "aria-label").split("±")[1]
    assert number(first) == pytest.approx(1.96 * e.stderr[0, np.abs(e.values[0]).argmax()], rel=0.1)


CUT_TEXTS = """() => [...document.querySelectorAll("svg text")].filter((text) => {
  const [inner, outer] = [text, text.ownerSVGElement].map((part) => part.getBoundingClientRect());
  return Math.max(outer.left - inner.left, inner.right - outer.right, outer.top - inner.top, inner.bottom - outer.bottom) > 1;
}).map((text) => text.textContent)"""
SHOWN_NAMES = """() => [...document.querySelectorAll("#importance .name")].map((name) =>
  [...name.querySelectorAll("text")].map((line) => line.firstChild.textContent).join(""))"""


@pytest.mark.parametrize("width", [340, 1200])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_no_text_is_cut_and_long_names_and_close_numbers_stay_apart(opened, unit, width):
    names = [
        f"customer_total_spend_in_the_last_{days}_days_in_the_online_channel" for days in (10, 30, 60, 90)
    ]
    e = ap.Explanation(unit * NORMALS.to_numpy(), 1e4 * unit, 1e6 * unit * NORMALS.to_numpy(), names)
    page = opened(e, width, target=e.predictions + unit)
    assert page.evaluate(CUT_TEXTS) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert len(set(page.evaluate(SHOWN_NAMES))) == 4
    *_, start, _, end = page.inner_text("#row-title").split()
    assert start != end


def test_the_command_writes_the_same_review(command, visit, tmp_path):
    MODEL.booster_.save_model(tmp_path / "model.txt")
    CREDIT.assign(shop=np.arange(len(X)) % 3).to_csv(tmp_path / "rows.csv", index=False)
    for flags, hint in (["--batch-rows", 500], "judged from"), (["--interactions"], "interaction values"):
        command(
            "explain",
            "model.txt",
            "rows.csv",
            "--target",
            "status",
            "--cohorts",
            "shop",
            *flags,
            "-o",
            "r.html",
        )
        page = visit(tmp_path / "r.html")
        assert number(table(page, "#quality")["AUC"][0]) == pytest.approx(
            metrics.roc_auc_score(IS_GOOD, CHANCES), abs=6e-4
        )
        assert table(page, "#cohorts")["shop"] == ["0", "1", "2"]
        assert hint in page.inner_text("#pairs-hint")
    assert "-o report.html" in command("explain", "model.txt", "rows.csv", "--cohorts", "shop", code=2).stderr
