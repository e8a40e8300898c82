"""Plots draw the right numbers, whatever the names and the size."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import zoo
from matplotlib.figure import Figure
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

matplotlib.use("agg")

NAMES = ["$a^$ and $b_", "年齢", "_hidden", "very long " * 20, "line\nbreak"]


def drawn(plot, *arguments, **options):
    ax = Figure(layout="constrained").subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def explained(X, y):
    explainer = ap.TreeExplainer(DecisionTreeRegressor(max_depth=6, random_state=0).fit(X[:500], y[:500]))
    return explainer, X, explainer(X)


def with_errors():
    explainer, X, e = explained(zoo.GAPPY, zoo.Y)
    e._stderr = np.abs(e._values) / 10
    return explainer, X, e


def categories():
    explainer = ap.TreeExplainer(zoo.case("lightgbm categories").model)
    return explainer, zoo.FRAME, explainer(zoo.FRAME)


CASES = {
    "odd names": lambda: explained(pd.DataFrame(zoo.GAPPY, columns=NAMES), zoo.Y),
    "one feature": lambda: explained(zoo.NUMBERS[:, :1], zoo.Y),
    "many features": lambda: explained(np.random.default_rng(0).random((60, 1000)), zoo.Y[:60]),
    "constant": lambda: explained(np.ones((9, 2)), np.ones(9)),
    "all missing": lambda: explained(np.full((1, 2), np.nan), np.ones(1)),
    "error bars": with_errors,
    "categories": categories,
}


@pytest.mark.filterwarnings("ignore:Glyph", "error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_every_plot_draws(case):
    explainer, X, e = CASES[case]()
    for plot in (ap.plot.bar, ap.plot.beeswarm, ap.plot.heatmap, ap.plot.decision, ap.plot.scatter):
        assert drawn(plot, e).has_data()
    for plot in (ap.plot.waterfall, ap.plot.force, ap.plot.bar, ap.plot.decision):
        assert drawn(plot, e[0]).has_data()
    for plot in (ap.plot.interaction_matrix, ap.plot.interaction_network):
        assert drawn(plot, explainer.interactions(X[:3])).has_data()
    assert drawn(ap.plot.scatter, e, min(1, e.shape[1] - 1), color=0).has_data()
    assert drawn(ap.plot.curves, explainer.curves(X[:3], e[:3])).has_data()
    assert drawn(ap.plot.compare, {"$_a^$": e, "_b": e[:1]}).has_data()


def test_bars_are_the_importances_and_a_waterfall_ends_at_the_prediction():
    e = categories()[2]
    ax = drawn(ap.plot.bar, e)
    shown = {
        label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    assert shown == pytest.approx(dict(zip(e.feature_names, e.importance(), strict=True)))
    last = drawn(ap.plot.waterfall, e[3], max_features=2).patches[-1]
    assert last.get_x() + last.get_width() == pytest.approx(e.predictions[3])


def test_outputs_default_to_the_positive_class_or_must_be_named():
    binary = ap.explain(zoo.case("random forest binary").model, zoo.NUMBERS[:9])
    assert "probability of 1" in drawn(ap.plot.bar, binary).get_xlabel()
    several = ap.explain(zoo.case("extra trees").model, zoo.GAPPY[:9])
    assert "of mid" in drawn(ap.plot.beeswarm, several, output="mid").get_xlabel()
    with pytest.raises(ValueError, match="output="):
        ap.plot.beeswarm(several)


def test_thinning_is_said_and_the_partner_is_found():
    X = np.random.default_rng(0).normal(size=(1_000_000, 4))
    e = explained(X, 3 * X[:, 0] * (X[:, 2] > 0) + X[:, 1] / 3)[2]
    assert "5,000 of 1,000,000 rows" in drawn(ap.plot.beeswarm, e).get_xlabel()
    assert drawn(ap.plot.scatter, e, 0).figure.axes[1].get_ylabel() == "x2"
