"""What is written and coloured on a plot is true, and can be told apart."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figures import bar_lengths, dot_places, is_written, line_names, texts
from oracle import assert_close
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

matplotlib.use("agg")
CELLS = np.random.default_rng(0).normal(size=(120, 4))
NAMES = ["age", "rent", "debt", "rooms"]
GIVEN = ap.Explanation(CELLS, 2.0, CELLS, NAMES, unit="log-odds")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("plot", [ap.plot.waterfall, ap.plot.force])
@pytest.mark.slow
def test_a_slice_of_the_features_ends_at_the_prediction_and_its_probability(plot):
    plot(GIVEN[5, ["age", "debt"]])
    assert is_written(GIVEN.predictions[5], 0.005)
    assert is_written(expit(GIVEN.predictions[5]), 0.0005)
    assert "not selected" in " ".join(texts())


def test_a_decision_plot_of_a_slice_ends_at_the_predictions():
    paths = ap.plot.decision(GIVEN[:6, :2]).collections[0].get_segments()
    assert_close(np.sort([path[-1, 0] for path in paths]), np.sort(GIVEN.predictions[:6]), 1e-12)


def test_the_axis_of_probabilities_lies_on_that_of_the_log_odds():
    ax = ap.plot.waterfall(GIVEN[0])
    ax.figure.draw_without_rendering()
    labels = [label for label in ax.child_axes[0].get_xticklabels() if label.get_text()]
    middles = [(label.get_window_extent().intervalx.mean(), 0) for label in labels]
    log_odds = ax.transData.inverted().transform(middles)[:, 0]
    assert len(labels) > 1
    assert_close(expit(log_odds), [float(label.get_text()) for label in labels], 0.005)


@pytest.mark.parametrize("padding", [1, 30, 200])
def test_names_that_differ_in_the_middle_stay_apart(padding):
    names = [f"{'x' * padding}_{days}_{'y' * padding}" for days in (10, 30, 60, 90)]
    assert len(set(line_names(ap.plot.bar(ap.Explanation(CELLS, 0, feature_names=names))))) == 4


def test_numbers_have_the_digits_that_tell_them_apart():
    ax = ap.plot.waterfall(ap.Explanation([[0.1, 0.05]], 5000.3, [[1_250_075, 2.5]], ["price", "rooms"]))
    assert {"5,000.300", "5,000.450"} <= set(texts())
    assert "price = 1250075" in line_names(ax)


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        ([10, 9, 2], ["2", "9", "10"]),
        (["week 10", None, "week 9"], ["week 9", "week 10", "missing"]),
        (pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"]), ["low", "mid", "high"]),
    ],
)
def test_cohorts_sort_as_what_they_are(labels, order):
    by = pd.concat([pd.Series(labels)] * 40)
    legend = ap.plot.compare(GIVEN, by=by).get_legend()
    assert [text.get_text().split(" (")[0] for text in legend.get_texts()] == order


def test_one_bar_plot_holds_every_class():
    e = ap.explain(RandomForestClassifier(3, random_state=0).fit(CELLS, CELLS[:, :3].argmax(axis=1)), CELLS)
    assert_close(bar_lengths(ap.plot.bar(e)), np.sort(e.importance(), axis=None), 1e-12)


def test_one_outlier_does_not_take_the_colours_from_the_other_rows():
    cells = np.linspace(0, 1, 120)
    cells[-1] = 1e6
    ax = ap.plot.scatter(ap.Explanation(CELLS[:, :2], 0, np.c_[np.arange(120), cells]), 0, color=1)
    ax.figure.draw_without_rendering()
    dots = max(ax.collections, key=lambda marks: len(marks.get_offsets()))
    colours = dots.get_facecolors()[np.argsort(dots.get_offsets()[:, 0])]
    assert np.abs(colours[10] - colours[110]).max() > 0.5


def test_a_heatmap_keeps_like_rows_together():
    signs = np.where(CELLS[:, :1] > 0, 5, -5)
    ax = ap.plot.heatmap(ap.Explanation(np.c_[signs, -signs] + CELLS[:, 1:3] / 9, 0))
    assert np.count_nonzero(np.diff(np.sign(ax.images[0].get_array()[0]))) == 1


def test_one_pairs_plot_shows_its_whole_joint_effect():
    model = DecisionTreeRegressor(max_depth=4).fit(CELLS, CELLS[:, 0] * CELLS[:, 1])
    pairs = ap.TreeExplainer(model).interactions(CELLS)
    expected = np.sort(np.c_[CELLS[:, 0], 2 * pairs.values[:, 0, 1]], axis=0)
    assert_close(dot_places(ap.plot.interaction(pairs, 0, 1)), expected, 1e-12)


def test_a_heatmap_marks_the_end_of_its_colours_that_values_lie_beyond():
    values = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    values[:9, 0] = np.arange(9) + 5
    assert ap.plot.heatmap(ap.Explanation(values, 0)).images[0].colorbar.extend == "max"


@pytest.mark.parametrize(
    ("by", "last"),
    [
        (np.arange(100), "75 to 99 (25 rows)"),
        (pd.Series(pd.date_range("2024-01-01", periods=100)), "2024-03-16 to 2024-04-09 (25 rows)"),
        ([f"shop {max(0, row - 80)}" for row in range(100)], "9 rarer (9 rows)"),
    ],
)
def test_many_cohorts_are_joined(by, last):
    ax = ap.plot.compare(ap.Explanation(np.ones((100, 2)), 0), by=by)
    assert ax.get_legend().get_texts()[-1].get_text().split() == last.split()
