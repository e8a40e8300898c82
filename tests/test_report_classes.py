"""The report matches a target to the model's classes and rows rightly, or refuses it."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
from reviewing import CREDIT, NUMBERS, boosted, number, table
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

import apportion as ap

pytestmark = pytest.mark.slow

ROWS = NUMBERS[:1000].drop(columns="amount")
IS_BAD = CREDIT["status"][:1000] == "bad"
SIZES = pd.qcut(NUMBERS["amount"][:1000], 4, labels=False)
OF_SIZES = boosted(lightgbm.LGBMClassifier, ROWS, SIZES)
OF_BAD = boosted(lightgbm.LGBMClassifier, ROWS, IS_BAD)


def measure(page, name):
    return pytest.approx(number(table(page, "#quality")[name][0]), abs=6e-4)


@pytest.mark.parametrize("labels", [[1, 2, 3, 4], [3, 5, 8, 10], ["a", "b", "c", "d"]])
def test_numbered_classes_are_taken_for_the_sorted_labels(opened, labels):
    page = opened(ap.explain(OF_SIZES.booster_, ROWS), target=np.array(labels)[SIZES])
    assert OF_SIZES.score(ROWS, SIZES) == measure(page, "Accuracy")
    assert page.locator("#output option").all_inner_texts() == list(map(str, labels))


@pytest.mark.parametrize(
    ("model", "truth", "classes"),
    [(OF_BAD, IS_BAD, ["good", "bad"]), (OF_SIZES, SIZES, ["tiny", "small", "medium", "large"])],
)
def test_labels_in_another_order_are_refused_until_they_are_listed(opened, model, truth, classes):
    e = ap.explain(model, ROWS)
    target = np.array(classes)[truth.astype(int)]
    with pytest.raises(ValueError, match="classes="):
        opened(e, target=target)
    with pytest.raises(ValueError, match="list as many"):
        opened(e, target=target, classes=[*classes, "more"])
    assert model.score(ROWS, truth) == measure(opened(e, target=target, classes=classes), "Accuracy")


@pytest.mark.parametrize("labels", [["10", "2"], [2, 10], [0.0, 1.0]])
@pytest.mark.parametrize(
    "model", [lightgbm.LGBMClassifier(n_estimators=9, n_jobs=1, verbose=-1), LogisticRegression()]
)
def test_a_live_model_names_its_class(opened, model, labels):
    rows = (ROWS - ROWS.mean()) / ROWS.std()
    target = np.array(labels)[IS_BAD.astype(int)]
    e = ap.explain(model.fit(rows, target), rows, rows[:20])
    page = opened(e, target=target, cohorts=SIZES)
    assert metrics.log_loss(target, model.predict_proba(rows)) == measure(page, "Log loss")
    [shares] = [cells for title, cells in table(page, "#cohorts").items() if title.startswith("Target is")]
    assert list(map(number, shares)) == pytest.approx(IS_BAD.groupby(SIZES).mean().tolist(), abs=6e-4)
    assert "Accuracy" in table(opened(e[3:4], target=target[3:4]), "#quality")
    if labels[1] != 1:
        assert f"“{labels[1]}”" in opened(e).inner_text("header")


def test_a_slice_of_the_classes_is_judged_on_their_rows(opened):
    e = ap.explain(OF_SIZES, ROWS)
    with pytest.raises(ValueError, match="explained classes"):
        opened(e[..., [0, 1]], target=SIZES)
    page = opened(e[..., [1, 2]], target=SIZES)
    inside = SIZES.isin([1, 2])
    assert np.mean(1 + e.predictions[inside, 1:3].argmax(axis=1) == SIZES[inside]) == measure(
        page, "Accuracy"
    )
    assert f"without the {(~inside).sum()} rows" in page.inner_text("#quality")
    first = ap.explain(OF_SIZES, ROWS[:200], ROWS[:5], output="probability")[..., 0]
    area = metrics.roc_auc_score(SIZES[:200] == 0, first.predictions)
    assert area == measure(opened(first, target=SIZES[:200]), "AUC")


def test_only_misses_are_listed_and_each_opens_on_the_predicted_class(opened):
    predicted = OF_SIZES.predict(ROWS)
    wrong = np.flatnonzero(predicted == 2)[:1]
    target = predicted.copy()
    target[wrong] = 0
    page = opened(ap.explain(OF_SIZES, ROWS), target=target)
    assert page.locator("#worst button").count() == 1
    page.click("#worst button")
    assert page.inner_text("#row-title").startswith(f"Row {wrong[0]}: for 2,")


def test_the_same_index_in_another_order_is_not_matched_silently(opened):
    rows = ROWS.sample(frac=1, random_state=0)
    e = ap.explain(OF_BAD, rows)
    for options in ({"target": IS_BAD}, {"cohorts": SIZES}, {"cohorts": ROWS}):
        with pytest.raises(ValueError, match="another order"):
            opened(e, **options)
    with pytest.warns(UserWarning, match="another order"):
        e.display_data = ROWS
    with pytest.warns(UserWarning, match="another order"):
        ap.plot.compare(e, by=SIZES)
    assert OF_BAD.score(ROWS, IS_BAD) == measure(opened(e, target=IS_BAD[rows.index]), "Accuracy")


def test_shares_and_counts_are_judged_in_their_own_unit(opened):
    shares = NUMBERS["amount"][:1000] / NUMBERS["price"][:1000]
    model = boosted(lightgbm.LGBMRegressor, ROWS, shares, objective="cross_entropy")
    page = opened(ap.explain(model, ROWS), target=shares)
    assert metrics.r2_score(shares, model.predict(ROWS)) == measure(page, "R²")
    counts = NUMBERS["amount"][:1000]
    model = boosted(lightgbm.LGBMRegressor, ROWS, counts, objective="poisson")
    page = opened(ap.explain(model, ROWS), target=np.log(counts), cohorts=SIZES)
    assert "do not judge it" in page.inner_text("#quality")
    means = pd.Series(model.predict(ROWS)).groupby(SIZES).mean()
    assert list(map(number, table(page, "#cohorts")["Mean prediction"])) == pytest.approx(
        means.tolist(), abs=1
    )
    page.fill("#search", "prediction>1200")
    assert page.inner_text("#found").startswith(f"{(model.predict(ROWS) > 1200).sum()} of")


def test_the_command_takes_the_classes_and_says_when_the_target_is_unused(command, visit, tmp_path):
    OF_BAD.booster_.save_model(tmp_path / "model.txt")
    ROWS.assign(status=CREDIT["status"]).to_csv(tmp_path / "rows.csv", index=False)
    start = ["explain", "model.txt", "rows.csv", "--target", "status"]
    assert "--classes" in command(*start, "-o", "r.html", code=2).stderr
    command(*start, "--classes", "good,bad", "-o", "r.html")
    assert OF_BAD.score(ROWS, IS_BAD) == measure(visit(tmp_path / "r.html"), "Accuracy")
    assert "not used" in command(*start, "--top", 2, "-o", "r.html").stderr
