"""What `apportion.shap` does where shap is wrong, computes something else, or would ignore an argument."""

import pickle
import subprocess
import sys
from pathlib import Path

import catboost
import lightgbm
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars
import pytest
import torch
import xgboost
from figures import is_written, line_names, texts
from oracle import assert_close, interventional_game, shapley
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.svm import SVR
from tiny_transformers import text_logits, text_pipeline

import apportion as ap
import apportion.shap as shap

matplotlib.use("agg")
FIXTURES = Path(__file__).parent / "fixtures"
NAMES = ["age", "income", "tenure", "debt", "visits", "rooms"]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 6)), columns=NAMES)


def formula(rows):
    cells = np.asarray(rows, float)
    return (
        3 * cells[:, 1] + cells[:, 0] + np.sin(cells[:, 1:4].prod(axis=1)) - np.abs(cells[:, 3:]).sum(axis=1)
    )


AMOUNT = formula(X)
BOUGHT = (np.median(AMOUNT) < AMOUNT).astype(int)
GRADE = AMOUNT.argsort().argsort() * 3 // len(X)
BOOSTER = xgboost.XGBClassifier(n_estimators=8, max_depth=3, n_jobs=1).fit(X, BOUGHT)
FOREST = RandomForestClassifier(4, max_depth=3, random_state=0).fit(X, GRADE)
MIXED = X.assign(
    rooms=pd.Categorical(np.where(X["rooms"] > 0, "many", "few")),
    visits=(X["visits"] * 3).round().astype(int),
)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_nothing_else_imports_the_layer_and_it_needs_neither_shap_nor_matplotlib():
    package = Path(ap.__file__).parent
    others = (path for path in package.rglob("*.py") if "shap" not in path.relative_to(package).parts)
    assert not [
        path for path in others if "apportion.shap" in path.read_text() or ".shap import" in path.read_text()
    ]
    program = (
        "import sys; sys.modules.update(shap=None, matplotlib=None, scipy=None, pandas=None, sklearn=None, torch=None)\n"
        "import numpy as np, apportion.shap.maskers, apportion.shap.utils, apportion.shap.links\n"
        "from apportion.shap.explainers import Exact\n"
        "print(Exact(lambda rows: rows.prod(axis=1), np.zeros((1, 2)))(np.ones((1, 2))).values)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[[0.5 0.5]]\n"


@pytest.mark.parametrize(
    "model", [BOOSTER, LinearRegression().fit(X, AMOUNT), SVR().fit(X, AMOUNT).predict], ids=type
)
@pytest.mark.parametrize("frame", [pd.DataFrame, polars.from_pandas])
def test_a_bare_table_is_used_whole_and_values_follow_the_columns_of_the_explained_frame(model, frame):
    explainer = shap.Explainer(model, X[:120])
    plain = explainer(X[:2])
    assert "120 background rows" in plain.method
    shuffled = X[:2][NAMES[::-1]].assign(unused=1.0)
    e = explainer(frame(shuffled))
    assert e.feature_names == list(shuffled.columns)
    assert_close(e.values, np.c_[plain.values[:, ::-1], [0, 0]], 1e-12)
    assert_close(e.data, shuffled, 0)


def test_a_masker_that_samples_says_so():
    assert "sample of 200 rows" in shap.Explainer(BOOSTER, shap.maskers.Independent(X))(X[:1]).method


LIMITED = {
    "xgboost": (lambda rounds: xgboost.XGBRegressor(n_estimators=rounds, n_jobs=1)),
    "lightgbm": (lambda rounds: lightgbm.LGBMRegressor(n_estimators=rounds, n_jobs=1, verbose=-1)),
    "catboost": (
        lambda rounds: catboost.CatBoostRegressor(
            rounds, 0.3, 3, thread_count=1, verbose=0, allow_writing_files=False
        )
    ),
    "histogram": (lambda rounds: HistGradientBoostingRegressor(max_iter=rounds)),
    "forest": (lambda rounds: RandomForestRegressor(rounds, max_depth=3, random_state=0)),
}


@pytest.mark.parametrize("library", LIMITED)
def test_a_tree_limit_explains_the_model_of_so_many_rounds(library):
    whole, early = (LIMITED[library](rounds).fit(X, AMOUNT) for rounds in (6, 3))
    explainer = shap.TreeExplainer(whole, X[:5])
    for model, limit in ((early, 3), (whole, None), (whole, -1)):
        values = explainer.shap_values(X[5:6], tree_limit=limit)
        assert_close(values[0], shapley(interventional_game(model.predict, X[5:6], X[:5])), 1e-5)
        assert explainer.expected_value == pytest.approx(model.predict(X[:5]).mean())


def test_the_libraries_own_containers_get_their_values():
    rows = xgboost.DMatrix(X)
    expected = BOOSTER.get_booster().predict(rows, pred_contribs=True)
    assert_close(shap.TreeExplainer(BOOSTER.get_booster()).shap_values(rows), expected[:, :-1], 1e-5)
    pool = catboost.Pool(MIXED, AMOUNT, cat_features=["rooms"])
    model = LIMITED["catboost"](4).fit(pool)
    explainer = shap.TreeExplainer(model)
    assert_close(explainer.shap_values(pool), explainer.shap_values(MIXED), 1e-6)
    assert "CatBoost itself" in explainer(pool).method


def test_kernel_and_sampling_explainers_meet_brute_force():
    exact = shapley(interventional_game(formula, X[9:10], X[:9]))
    assert_close(shap.KernelExplainer(formula, X[:9]).shap_values(X.iloc[9]), exact, 1e-12)
    assert_close(shap.SamplingExplainer(formula, X[:9]).shap_values(X.iloc[9], nsamples=5000), exact, 1e-12)


@pytest.mark.parametrize("model", [BOOSTER, FOREST], ids=type)
def test_predict_proba_gives_every_class(model):
    e = shap.TreeExplainer(model, X[:10], model_output="predict_proba")(X[10:14])
    assert_close(e.base_values + e.values.sum(axis=1), model.predict_proba(X[10:14]), 1e-6)


def test_text_and_categories_reach_the_function_and_the_plots_as_they_are():
    def price(rows):
        assert (rows.dtypes == MIXED.dtypes).all()
        return 1 / (1 + np.exp(-rows["age"] * (rows["rooms"] == "many") - rows["visits"] / 3))

    plain = shap.Explainer(price, MIXED[:8])(MIXED[8:40])
    linked = shap.Explainer(price, MIXED[:8], link="logit", linearize_link=False)(MIXED[8:9])
    game = interventional_game(price, MIXED[8:9], MIXED[:8])
    assert_close(plain.values[0], shapley(game), 1e-12)
    assert_close(linked.values[0], shapley(shap.links.logit(game)), 1e-12)
    shap.plots.waterfall(plain[0], show=False)
    assert {f"rooms = {MIXED['rooms'][8]}", f"visits = {MIXED['visits'][8]}"} <= set(texts())
    assert shap.plots.scatter(plain[:, "visits"], color=plain, show=False).get_xlabel() == "visits"


def test_a_linearised_link_gives_a_logistic_regression_values_in_proportion_to_its_coefficients():
    model = LogisticRegression().fit(X / 5, BOUGHT)
    rows = pd.concat([X[:1], X[:1].assign(age=X["age"][0] + 1)])
    e = shap.Explainer(lambda cells: model.predict_proba(cells)[:, 1], X[:9], link=shap.links.logit)(rows)
    assert_close(e.values[1] - e.values[0], [model.coef_[0, 0], 0, 0, 0, 0, 0], 1e-9)


def test_owen_values_of_many_features_are_estimated_with_their_errors():
    rows = np.random.default_rng(0).normal(size=(12, 40))
    explainer = shap.PartitionExplainer(
        lambda cells: np.tanh(cells[:, :30:3].sum(axis=1)),
        shap.maskers.Partition(rows[1:], clustering=shap.utils.hclust(rows, linkage="complete")),
    )
    rough, exact = (explainer(rows[:1], max_evals=budget) for budget in (400, 100_000))
    assert (rough.method.value, rough.method.exact, exact.method.exact) == ("Owen", False, True)
    assert (np.abs(rough.values - exact.values) <= 4 * rough.error_std + 1e-12).all()


def test_the_exact_explainer_gives_interactions_and_chosen_outputs():
    pairs = shap.ExactExplainer(formula, X[:5])(X[5:7], interactions=True)
    assert_close(pairs.values.sum(axis=2), shap.ExactExplainer(formula, X[:5])(X[5:7]).values, 1e-12)
    explainer = shap.Explainer(FOREST.predict_proba, X[:5], output_names=["a", "b", "c"])
    top = explainer(X[:30], outputs=shap.Explanation.argsort.flip[:1])
    classes = FOREST.predict(X[:30])
    assert top.output_names == [["abc"[at]] for at in classes]
    assert_close(top.values[..., 0], explainer(X[:30]).values[range(30), :, classes], 0)


def test_a_series_of_texts_is_many_texts():
    explainer = shap.Explainer(lambda batch: ["good" in text for text in batch], shap.maskers.Text())
    e = explainer(pd.Series(["a good film", "a bad film"]))
    means = e.mean(0)
    assert dict(zip(means.feature_names, means.values.round(9), strict=True))["good"] == 1


def test_columns_are_matched_by_name_against_centres_and_for_gradients():
    backward = X[NAMES[::-1]][:2]
    for explainer in (
        shap.KernelExplainer(formula, shap.kmeans(X, 3)),
        shap.GradientExplainer(torch.nn.Linear(6, 1), X[:5]),
    ):
        assert_close(explainer.shap_values(backward)[:, ::-1], explainer.shap_values(X[:2]), 1e-6)
    native = ap.GradientExplainer(torch.nn.Linear(6, 1), X[:5])
    assert_close(native(backward.iloc[0]).values, native(X[:1]).values, 1e-6)


def test_an_image_may_have_its_channels_first():
    images = np.arange(75.0).reshape(1, 3, 5, 5)
    explainer = shap.Explainer(lambda batch: batch[:, 0, :, 0].sum(axis=1), shap.maskers.Image(images[0] - 1))
    assert_close(explainer(images).values.sum(axis=(0, 1, 2)), [5, 0, 0, 0, 0], 1e-6)


@pytest.mark.filterwarnings("ignore:DeepExplainer")
def test_what_bypasses_a_layer_is_in_the_rows_base_value():
    class Skipping(torch.nn.Linear):
        def forward(self, rows):
            return super().forward(rows + self.inner(rows))

    module = Skipping(3, 1)
    module.inner = torch.nn.Linear(3, 3)
    rows = torch.randn(8, 3)
    e = shap.DeepExplainer((module, module.inner), rows[2:])(rows[:2])
    assert_close(e.base_values + e.values.sum(axis=1), module(rows[:2]).detach(), 1e-5)


def test_harmless_arguments_and_idioms_are_taken():
    explainer = shap.KernelExplainer(formula, X[3:6], nsamples=100, keep_index=True)
    values = explainer.shap_values(X[:4], l1_reg="auto", check_additivity=False)
    explainer.expected_value = 0.0
    shap.decision_plot(explainer.expected_value, values, X.columns, show=False)
    shap.summary_plot(values, X, plot_type="bar", show=False)
    assert set(line_names(plt.gca())) == set(NAMES)
    e = shap.Explainer(FOREST)(X)
    importance = e.abs.mean((0, 2))
    assert_close(importance.values, np.abs(e.values).mean((0, 2)), 1e-15)
    assert importance.feature_names == NAMES


def test_a_main_effect_is_what_a_feature_adds_alone():
    e = shap.PermutationExplainer(formula, X[:8])(X[10:11], main_effects=True)
    alone = [formula(X[:8].assign(**{name: X[name][10]})).mean() for name in NAMES]
    assert_close(e.main_effects[0], np.array(alone) - formula(X[:8]).mean(), 1e-12)


def test_a_pipeline_gives_every_label_though_it_lists_only_the_top_one():
    e = shap.Explainer(text_pipeline())(["the plot is unwatchable!", "good"])
    assert list(e[0].data) == ["", "the ", "plot ", "is ", "un", "watch", "able", "!", ""]
    assert_close(
        e.base_values[0] + e[0].values.sum(axis=0),
        text_logits(["the plot is unwatchable!"]).softmax(1)[0],
        1e-5,
    )
    page = shap.plots.text(e[:, :, "great"], display=False)
    assert all(word in page for word in (">watch<", ">good<", "great"))
    shap.plots.bar(e[:, :, "great"].mean(0), order=shap.Explanation.argsort.flip, show=False)
    assert "plot" in texts()


def test_a_masked_word_leaves_its_neighbours_whole_and_a_long_text_is_explained_in_runs():
    masker = shap.maskers.Text(r"\W+")
    assert masker(np.array([1, 0, 0, 1], bool), "a b, c d!")[0].tolist() == ["a ... d!"]
    e = shap.Explainer(lambda batch: [text.count("w") for text in batch], masker)(
        ["w " * 300, ""], max_evals=200
    )
    assert_close(e[0].values, np.ones(300), 1e-9)
    assert "50 runs of tokens" in e.method


@pytest.mark.parametrize("fill", ["inpaint_telea", "blur(4,4)", 0])
def test_an_image_is_explained_on_a_grid_and_drawn(fill):
    images = np.random.default_rng(0).random((2, 12, 12, 3))
    explainer = shap.Explainer(
        lambda batch: batch[:, 0, 0], shap.maskers.Image(fill, (12, 12, 3)), output_names=list("rgb")
    )
    e = explainer(images, max_evals=90)
    assert "9 cells of a grid" in e.method
    assert_close(e.base_values + e.values.sum(axis=(1, 2, 3)), images[:, 0, 0], 1e-9)
    shap.image_plot(e, show=False)
    assert [ax.get_title() for ax in plt.gcf().axes[:4]] == ["", "r", "g", "b"]


def test_deep_and_gradient_explainers_say_what_they_compute_and_explain_a_layers_input():
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(3, 4), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(4, 2)
    )
    rows = torch.randn(10, 3)
    with pytest.warns(UserWarning, match="expected gradients"):
        assert "expected gradients" in repr(shap.DeepExplainer(network, rows)(rows[:1]))
    values, variances = shap.GradientExplainer((network, network[3]), rows).shap_values(
        rows[:2], return_variances=True
    )
    hidden = network[:2](rows).detach()
    assert_close(values, (hidden[:2] - hidden.mean(0))[..., None] * network[3].weight.detach().T, 1e-6)
    assert_close(variances, np.zeros((2, 2, 4)), 1e-12)
    assert network.training
    assert not network[3]._forward_pre_hooks


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("approximate", lambda: shap.TreeExplainer(BOOSTER).shap_values(X, approximate=True)),
        ("link", lambda: shap.Explainer(BOOSTER, X, link=shap.links.logit)),
        ("link", lambda: shap.LinearExplainer((np.ones(6), 0), X, link=shap.links.logit)),
        ("link", lambda: shap.KernelExplainer(FOREST.predict, X[:1], link="logit").shap_values(X[:9])),
        ("model_output", lambda: shap.TreeExplainer(BOOSTER, X, model_output="predict")),
        (
            "feature_perturbation",
            lambda: shap.TreeExplainer(BOOSTER, X, feature_perturbation="tree_path_dependent"),
        ),
        ("tree_limit", lambda: shap.TreeExplainer(ap.Forest.load(BOOSTER)).shap_values(X, tree_limit=2)),
        ("l1_reg", lambda: shap.KernelExplainer(formula, X[:3]).shap_values(X[:1], l1_reg="num_features(3)")),
        ("keep_index", lambda: shap.KernelExplainer(lambda rows: rows.index, X[3:6], keep_index=True)),
        ("max_evals", lambda: shap.PermutationExplainer(formula, X[:3])(X[:1], max_evals=5)),
        (
            "max_evals",
            lambda: shap.ExactExplainer(formula, shap.maskers.Partition(X[:9]))(X[:1], max_evals=15),
        ),
        ("fixed_context", lambda: shap.PartitionExplainer(formula, X[:9])(X[:1], fixed_context=1)),
        ("interactions", lambda: shap.ExactExplainer(formula, X[:3])(X[:1], interactions=3)),
        ("local_smoothing", lambda: shap.GradientExplainer(torch.nn.Linear(6, 1), X, local_smoothing=0.5)),
        ("algorithm", lambda: shap.Explainer(formula, X, algorithm="additive")),
        ("nsample", lambda: shap.KernelExplainer(formula, X[:3]).shap_values(X[:1], nsample=5)),
        ("max_eval", lambda: shap.Explainer(formula, X[:3])(X[:1], max_eval=50)),
    ],
)
def test_an_argument_that_is_not_followed_is_refused_by_name(name, call):
    with pytest.raises((TypeError, ValueError), match=name):
        call()


def test_nsamples_bounds_the_work_and_too_few_are_raised_with_a_warning():
    rows = np.random.default_rng(0).normal(size=(5, 30))
    calls = []
    explainer = shap.KernelExplainer(
        lambda cells: calls.append(len(cells)) or np.sin(cells).prod(axis=1), rows[1:]
    )
    explainer.shap_values(rows[:1], nsamples=200)
    assert 400 < sum(calls) <= 820
    with pytest.warns(UserWarning, match="nsamples=10 is too few"):
        assert explainer.shap_values(rows[:1], nsamples=10).shape == (1, 30)


def test_arithmetic_leaves_the_data_and_subtracts_in_the_right_order():
    e = shap.Explainer(BOOSTER)(X)
    assert_close((100 * e).data, X, 0)
    assert_close((1 - e).values, 1 - e.values, 0)
    assert (e[:5] - e[5:10]).data is None


def test_a_waterfall_of_some_features_ends_at_the_prediction():
    shap.plots.waterfall(shap.Explainer(BOOSTER)(X)[3, ["age", "tenure"]], show=False)
    assert is_written(BOOSTER.predict(X[3:4], output_margin=True)[0], 0.006)
    assert is_written(BOOSTER.predict_proba(X[3:4])[0, 1], 0.0006)


def drawings():
    e = shap.Explainer(BOOSTER)(X[:60])
    classes = shap.Explainer(FOREST)(X[:60])
    pairs = shap.TreeExplainer(BOOSTER).shap_interaction_values(X[:60])
    base = e.base_values[0]
    clustering = shap.utils.hclust(X, AMOUNT)
    yield shap.plots.bar, e[0]
    yield shap.plots.bar, classes
    yield shap.plots.bar, {"first": e[:9], "others": e[9:]}
    yield (lambda show: shap.plots.bar(e.abs.max(0), clustering=clustering, clustering_cutoff=1, show=show),)
    yield (
        lambda show: shap.plots.beeswarm(
            e.abs, color="shap_red", order=e.abs.max(0), plot_size=(5, 4), show=show
        ),
    )
    yield (
        lambda show: shap.plots.heatmap(
            e, instance_order=e.sum(1), feature_values=shap.Explanation.abs.max(0), show=show
        ),
    )
    yield (lambda show: shap.plots.heatmap(e, instance_order=shap.Explanation.hclust(), show=show),)
    yield (
        lambda show: shap.plots.scatter(
            e[:, "income"], "red", xmin=e[:, "income"].percentile(5), ymax="percentile(99)", show=show
        ),
    )
    yield (
        lambda show: shap.plots.scatter(e[:, ["age", "income"]], color=X["debt"][:60].to_numpy(), show=show),
    )
    yield (
        lambda show: shap.summary_plot(
            e.values, NAMES, plot_type="layered_violin", color="coolwarm", show=show
        ),
    )
    yield (lambda show: shap.summary_plot(e, plot_type="bar", color="red", title="$x^", show=show),)
    yield shap.summary_plot, classes.values, X[:60]
    yield shap.summary_plot, pairs, X[:60]
    yield shap.dependence_plot, ("income", "debt"), pairs, X[:60]
    yield (
        lambda show: shap.dependence_plot(
            "rank(0)", e.values, X[:60], display_features=MIXED[:60], interaction_index="rooms", show=show
        ),
    )
    yield shap.decision_plot, base, pairs, X[:60]
    yield (
        lambda show: shap.decision_plot(
            base, e.values[0], X.iloc[0], feature_order="hclust", legend_labels=["_a"], show=show
        ),
    )
    yield (
        lambda show: shap.multioutput_decision_plot(
            list(classes.base_values[0]),
            list(classes.values.transpose(2, 0, 1)),
            2,
            feature_names=NAMES,
            show=show,
        ),
    )
    yield (lambda show: shap.force_plot(e[:20], matplotlib=True, show=show),)
    yield shap.plots._waterfall.waterfall_legacy, base, e.values[0], X.iloc[0]
    yield shap.bar_plot, e.values[0], X.iloc[0]
    yield shap.group_difference_plot, e.values, X["age"][:60] > 0, NAMES
    yield shap.embedding_plot, "income", e.values, NAMES
    yield shap.monitoring_plot, "income", e.values, X[:60]
    yield (
        lambda show: shap.partial_dependence_plot(
            "income", formula, X[:20], feature_expected_value=True, shap_values=e[3:4], show=show
        ),
    )
    yield shap.partial_dependence_plot, ("income", "debt"), formula, X[:20]
    yield shap.plots.beeswarm, ap.explain(BOOSTER, X)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_plot_draws_and_leaves_its_figure_to_the_users_layout():
    for draw, *arguments in drawings():
        draw(*arguments, show=False)
        plt.tight_layout()
        assert "income" in " ".join(texts())
        assert len(plt.get_fignums()) == 1
        plt.close()


def test_a_plot_goes_on_the_given_axes_or_the_current_panel_and_never_over_another():
    e = shap.Explainer(BOOSTER)(X)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3))
    assert shap.plots.bar(e, ax=left, show=False) is left
    shap.summary_plot(e.values, X, max_display=2, show=False)
    assert (len(line_names(left)), len(line_names(right)), tuple(figure.get_size_inches())) == (6, 2, (9, 3))
    assert shap.plots.beeswarm(e, show=False).figure is not figure


def test_a_plot_is_shown_once_unless_that_is_switched_off(monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    e = shap.Explainer(BOOSTER)(X[:9])
    shap.plots.bar(e, show=False)
    shap.plots.beeswarm(e)
    assert shown == [plt.gcf()]


@pytest.mark.slow
def test_a_force_plot_keeps_hostile_names_as_text(visit, tmp_path):
    name = "<script>alert(1)</script>"
    shap.save_html(
        tmp_path / "force.html",
        shap.force_plot(0.5, np.array([2.0, -1.0]), feature_names=[name, "$a^$"], out_names='"><b>'),
    )
    assert name in visit(tmp_path / "force.html").locator("svg").text_content()


def saved():
    small = RandomForestRegressor(2, max_depth=2, random_state=0).fit(X, AMOUNT)
    explainer = shap.TreeExplainer(ap.Forest.load(small), shap.maskers.Independent(X[:3].to_numpy()))
    return explainer, explainer(X[:2].to_numpy())


def test_the_first_version_of_its_pickles_loads():
    explainer, e = pickle.loads((FIXTURES / "shap-1.pickle").read_bytes())
    assert_close(explainer.shap_values(e.data), e.values, 1e-12)
    assert_close(e[1, 1].values, saved()[1].values[1, 1], 1e-12)


if __name__ == "__main__":
    (FIXTURES / f"shap-{shap.Explanation._STATE_VERSION}.pickle").write_bytes(pickle.dumps(saved()))
