"""Programs in the manner of shap's documentation, each run on shap and on `apportion.shap`. Their numbers, names and
shapes must agree."""

import inspect
import io
import re
from functools import cache

import lightgbm
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse
import shap as peer
import torch
import xgboost
from figures import bar_lengths, dot_places, line_names
from sklearn.datasets import load_diabetes, load_iris
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    IsolationForest,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from tiny_transformers import text_pipeline

import apportion.shap as ours

matplotlib.use("agg")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

X, PROGRESS = load_diabetes(return_X_y=True, as_frame=True)
X = X.iloc[:, :7].astype(np.float32).astype(float)
IS_WORSE = (PROGRESS > 140).astype(int)
FLOWERS, SPECIES = load_iris(return_X_y=True, as_frame=True)
REVIEWS = [
    "a good plot and good acting",
    "not a bad film",
    "bad acting, dull plot",
    "dull and slow",
    "good fun",
]
PROGRAMS = {}


def program(tolerance=1e-5):
    """`tolerance` is a share of each array's largest number. The usual one allows for XGBoost's single precision; a larger
    one is for what shap samples."""

    def register(function):
        PROGRAMS[function.__name__] = (function, tolerance)
        return function

    return register


def parts(e):
    return {name: getattr(e, name) for name in ("values", "base_values", "data", "feature_names")}


def bent(rows):
    cells = 20 * np.asarray(rows, float)
    return (
        np.tanh(cells[:, 0] * cells[:, 2])
        + cells[:, 3] * (cells[:, 1] > 0)
        + cells[:, 4] * cells[:, 5] * cells[:, 6]
    )


@cache
def booster():
    return xgboost.XGBClassifier(n_estimators=12, max_depth=3, n_jobs=1).fit(X, IS_WORSE)


@cache
def forest():
    return RandomForestClassifier(5, max_depth=3, random_state=0).fit(FLOWERS, SPECIES)


@cache
def logistic():
    return LogisticRegression().fit(5 * X.to_numpy(), IS_WORSE)


@program()
def a_regression_forest_has_its_expected_value_in_an_array(shap):
    explainer = shap.TreeExplainer(RandomForestRegressor(4, max_depth=4, random_state=0).fit(X, PROGRESS))
    return [explainer.shap_values(X), explainer.expected_value, parts(explainer(X[:5]))]


@program()
def a_boosters_expected_value_before_and_after_its_first_call(shap):
    explainer = shap.TreeExplainer(booster())
    # Until then shap's is not the model's.
    return [explainer.expected_value.shape, explainer.shap_values(X.to_numpy()), explainer.expected_value]


@program()
def three_classes_of_lightgbm(shap):
    model = lightgbm.LGBMClassifier(n_estimators=6, n_jobs=1, verbose=-1).fit(FLOWERS.to_numpy(), SPECIES)
    explainer = shap.TreeExplainer(model)
    return [explainer.shap_values(FLOWERS.to_numpy(), tree_limit=3), explainer.expected_value]


@program()
def the_first_trees_of_gradient_boosting(shap):
    model = GradientBoostingRegressor(n_estimators=10, random_state=0).fit(X, PROGRESS)
    return shap.TreeExplainer(model).shap_values(X[:20], tree_limit=4, check_additivity=False)


@program()
def an_isolation_forest(shap):
    return parts(shap.Explainer(IsolationForest(n_estimators=5, random_state=0).fit(X))(X[:10]))


@program()
def a_masker_samples_the_same_background(shap):
    model = GradientBoostingClassifier(n_estimators=10, random_state=0).fit(X, IS_WORSE)
    masker = shap.maskers.Independent(X, max_samples=30)
    explainer = shap.Explainer(model, masker)
    return [
        masker.data,
        parts(explainer(X[:10])),
        explainer.expected_value,
        shap.utils.sample(X, 7, random_state=3),
    ]


@program(1e-4)
def the_log_loss_of_each_row(shap):
    model = lightgbm.LGBMClassifier(n_estimators=6, n_jobs=1, verbose=-1, objective="binary").fit(X, IS_WORSE)
    explainer = shap.TreeExplainer(model, X[:40], model_output="log_loss")
    return [
        explainer.shap_values(X[:10], IS_WORSE[:10].to_numpy()),
        explainer.expected_value(1),
        explainer.expected_value(0),
    ]


@program(1e-4)
def the_probability_of_a_booster(shap):
    model = lightgbm.LGBMClassifier(n_estimators=6, n_jobs=1, verbose=-1).fit(X, IS_WORSE)
    single = shap.TreeExplainer(model, X[:40], model_output="probability")
    return [single.shap_values(X[:6]), single.expected_value]


@program()
def interactions_as_an_explanation_and_for_classes(shap):
    pairs = shap.TreeExplainer(booster())(X[:6], interactions=True)
    return [
        pairs.values,
        pairs.base_values,
        pairs[2].values,
        shap.TreeExplainer(forest()).shap_interaction_values(FLOWERS[::30]),
    ]


@program()
def slices_of_classes(shap):
    e = shap.Explainer(forest())(FLOWERS)
    return [
        parts(part)
        for part in (
            e[3],
            e[..., 2],
            e[10:20, :, 0],
            e[5, :, 1],
            e[:, "petal width (cm)", 1],
            e[[4, 60], 1:3],
        )
    ]


@program()
def rankings_and_reductions(shap):
    e = shap.Explainer(booster())(X)
    importance = e.abs.mean(0)
    reduced = (importance, e.sum(1), e.min(0), e.percentile(90, 0), importance.argsort, e.mean(0).abs)
    return [
        [part.values for part in reduced],
        parts(e[:, importance.argsort[-1]]),
        parts(e.sample(5)),
        importance.feature_names,
    ]


@program()
def the_mean_of_two_models_and_groups_of_features(shap):
    e = shap.Explainer(booster())(X[:20])
    other = shap.Explainer(GradientBoostingClassifier(n_estimators=5, random_state=0).fit(X, IS_WORSE))(
        X[:20]
    )
    grouped = e.sum(axis=1, grouping={"s1": "blood", "s2": "blood", "s3": "blood"})
    return [parts((e + other) / 2), parts(grouped), e.hstack(e).values]


@program()
def assigned_attributes_are_sliced_along(shap):
    e = shap.Explainer(forest())(FLOWERS)
    e.values = e.values[:, :, 1]
    e.base_values = e.base_values[:, 1]
    e.data = 10 * FLOWERS.to_numpy()
    e.display_data = FLOWERS.round()
    return [e[7].values, e[7].data, e[7].display_data, e[:, 2].data, e[:, 2].feature_names]


@program()
def cohorts_by_label_and_by_number(shap):
    e = shap.Explainer(booster())(X)
    by_label = e.cohorts(["high" if bmi > 0 else "low" for bmi in X["bmi"]]).abs.mean(0).cohorts
    return [
        {str(name): part.values for name, part in by_label.items()},
        sorted(map(len, e.cohorts(3).cohorts.values())),
    ]


@program()
def kernel_values_against_a_median_row(shap):
    explainer = shap.KernelExplainer(bent, X.median().to_numpy().reshape(1, -1))
    return [
        explainer.shap_values(X.iloc[0, :]),
        explainer.shap_values(X[:3], nsamples=500),
        explainer.expected_value,
    ]


@program()
def kernel_values_of_classes_against_centres(shap):
    model = KNeighborsClassifier().fit(FLOWERS.to_numpy(), SPECIES)
    centres = shap.kmeans(FLOWERS, 6)
    explainer = shap.KernelExplainer(model.predict_proba, centres)
    return [centres.data, centres.weights, explainer.expected_value, parts(explainer(FLOWERS[70:73]))]


@program()
def kernel_values_in_log_odds(shap):
    explainer = shap.KernelExplainer(
        lambda rows: logistic().predict_proba(5 * rows)[:, 1], X[:15], link="logit"
    )
    return [explainer.shap_values(X[20:23]), explainer.expected_value]


@program()
def kernel_values_of_sparse_rows(shap):
    rows = TfidfVectorizer().fit_transform(REVIEWS)
    model = LogisticRegression().fit(rows, [1, 1, 0, 0, 1])
    explainer = shap.KernelExplainer(model.predict_proba, scipy.sparse.csr_matrix((1, rows.shape[1])))
    return explainer.shap_values(rows[:3])


@program()
def what_the_function_is_handed(shap):
    kinds = []

    def noting(rows):
        kinds.append(type(rows).__name__)
        return bent(rows)

    handed = []
    for make in (shap.KernelExplainer, shap.SamplingExplainer, shap.Explainer, shap.PartitionExplainer):
        for background in (X[:4], X[:4].to_numpy()):
            kinds.clear()
            make(
                noting, shap.maskers.Partition(background) if make is shap.PartitionExplainer else background
            )(X[4:5])
            handed.append(sorted(set(kinds)))
    return handed


@program(1e-3)
def a_link_that_is_linearised_or_not(shap):
    """shap takes the link's slope by a forward difference."""

    def chance(rows):
        return logistic().predict_proba(20 * np.asarray(rows))[:, 1]

    explainers = (
        shap.Explainer(chance, X[:12], link=shap.links.logit, linearize_link=flag) for flag in (True, False)
    )
    return [parts(explainer(X[20:22])) for explainer in explainers]


@program(0.05)
def permutations_of_many_features(shap):
    rows = np.c_[X, X[::-1]]
    explainer = shap.Explainer(lambda cells: bent(cells[:, :7]) + bent(cells[:, 7:]), rows[:10], seed=1)
    return [
        type(explainer).__name__,
        parts(explainer(rows[10:12], max_evals=5000)),
        explainer.shap_values(rows[10:12], 150),
    ]


@program()
def owen_values_on_a_clustering(shap):
    clustering = shap.utils.hclust(X, metric="correlation", linkage="average")
    masker = shap.maskers.Partition(X[:10], clustering=clustering)
    return [
        clustering,
        [parts(make(bent, masker)(X[20:22])) for make in (shap.PartitionExplainer, shap.ExactExplainer)],
    ]


@program()
def owen_values_on_named_unions(shap):
    tree = {"body": {"person": ["age", "sex"], "build": ["bmi", "bp"]}, "blood": ["s1", "s2", "s3"]}
    return shap.CoalitionExplainer(bent, shap.maskers.Partition(X[:10]), partition_tree=tree)(X[20:22]).values


@program()
def a_masker_of_ones_own(shap):
    explainer = shap.Explainer(
        lambda rows: rows[:, 0] * rows[:, 2], lambda mask, x: (x * mask).reshape(1, -1)
    )
    return parts(explainer(X[:3].to_numpy()))


@program()
def a_linear_model_of_sparse_words(shap):
    vectorizer = TfidfVectorizer()
    rows = vectorizer.fit_transform(REVIEWS)
    model = LogisticRegression().fit(rows, [1, 1, 0, 0, 1])
    explainer = shap.Explainer(model, rows, feature_names=vectorizer.get_feature_names_out())
    e = explainer(rows)
    return [
        e.values,
        e.base_values,
        e.feature_names,
        e[1].values,
        e[:, "dull"].values,
        explainer.expected_value,
    ]


@program()
def linear_classes_and_bare_coefficients(shap):
    classes = shap.LinearExplainer(LogisticRegression(max_iter=500).fit(FLOWERS, SPECIES), FLOWERS[::2])
    bare = shap.LinearExplainer((np.arange(7.0), 3.0), (X.mean().to_numpy(), None))
    return [
        classes.shap_values(FLOWERS[:4]),
        classes.expected_value,
        bare.shap_values(X[:4]),
        bare.expected_value,
    ]


@program(0.03)
def a_linear_model_of_correlated_features(shap):
    explainer = shap.LinearExplainer(Ridge(0.1).fit(X, PROGRESS), shap.maskers.Impute(X), nsamples=4000)
    return [explainer.shap_values(X[:5]), explainer.expected_value]


def lexicon(texts):
    counts = np.array([[len(re.findall(word, text)) for word in ("good", "bad", "dull")] for text in texts])
    return counts @ [[2, 0], [-1, 1], [-3, 0.5]]


@program()
def texts_of_different_lengths(shap):
    e = shap.Explainer(lexicon, shap.maskers.Text(r"\W+"), output_names=["liked", "spoiled"])(REVIEWS)
    by_token = e[:, :, "liked"].mean(0)
    return [
        e.shape,
        e.base_values,
        e.output_names,
        [parts(row) for row in e],
        e[2, :, 1].values,
        by_token.values,
        by_token.feature_names,
    ]


@program()
def a_transformers_pipeline_on_two_words(shap):
    """Of two words, Owen values are Shapley values."""
    pipeline = text_pipeline()
    wrapped = shap.models.TransformersPipeline(
        type(pipeline)(model=pipeline.model, tokenizer=pipeline.tokenizer, top_k=None)
    )
    e = shap.Explainer(wrapped)(["not bad"])
    return [parts(e[0]), e.output_names]


@program(1e-4)
def the_top_classes_of_a_blurred_image(shap):
    """For a linear model, the values of any block of pixels add up alike."""
    rng = np.random.default_rng(0)
    images = rng.random((2, 4, 4, 3))
    weights = rng.normal(size=(48, 5))
    masker = shap.maskers.Image("blur(3,2)", images[0].shape)
    explainer = shap.Explainer(
        lambda batch: batch.reshape(len(batch), -1) @ weights, masker, output_names=list("abcde")
    )
    e = explainer(images, max_evals=3000, batch_size=50, outputs=shap.Explanation.argsort.flip[:2])
    return [e.shape, e.values.sum(axis=3), e.base_values, e.data, e.output_names]


@program()
def deep_values_of_images_for_the_top_classes(shap):
    """DeepLIFT and expected gradients agree for a network without bends."""
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Conv2d(1, 2, 3), torch.nn.Flatten(), torch.nn.Linear(18, 4))
    images = torch.rand(9, 1, 5, 5)
    explainer = shap.DeepExplainer(network, images[2:])
    values, ranks = explainer.shap_values(images[:2], ranked_outputs=2, check_additivity=False)
    return [explainer.shap_values(images[:2]), explainer.expected_value, values, ranks]


@program(0.1)
def gradients_of_two_inputs(shap):
    torch.manual_seed(0)
    inputs = [torch.rand(9, 3), torch.rand(9, 2)]
    return shap.GradientExplainer(torch.nn.Bilinear(3, 2, 2), inputs).shap_values(
        [part[:2] for part in inputs], 2000
    )


@program()
def an_explainer_is_saved_and_loaded(shap):
    file = io.BytesIO()
    shap.explainers.Exact(bent, X[:5]).save(file)
    file.seek(0)
    return shap.Explainer.load(file)(X[5:7]).values


@program()
def a_decision_plot_gives_its_order_back(shap):
    explainer = shap.TreeExplainer(booster())
    values = explainer.shap_values(X[:20])
    drawn = shap.decision_plot(
        explainer.expected_value, values, X[:20], link="logit", highlight=[1], return_objects=True, show=False
    )
    return [drawn.feature_idx, drawn.feature_names, drawn.shap_values]


@program()
def a_partial_dependence_curve(shap):
    figure, _ = shap.partial_dependence_plot(
        "bmi", bent, X[:30], -0.05, "percentile(90)", ice=False, model_expected_value=True, show=False
    )
    return max((line.get_xydata() for ax in figure.axes for line in ax.lines), key=len)


@program()
def the_example_tables(shap):
    return [shap.datasets.iris(), shap.datasets.diabetes(n_points=20), shap.datasets.iris(display=True)[1]]


def drawn(plot, *arguments, **options):
    plt.close("all")
    plot(*arguments, show=False, **options)
    return plt.gcf().axes[0]


@program()
def a_summary_as_dots_and_as_bars(shap):
    values = shap.TreeExplainer(booster()).shap_values(X)
    dots = drawn(shap.summary_plot, values, X, max_display=3)
    marks = [line_names(dots), dot_places(dots)[:, 0]]
    bars = drawn(shap.summary_plot, values, X, plot_type="bar")
    return [*marks, line_names(bars), bar_lengths(bars)]


@program()
def the_features_past_max_display_share_a_line(shap):
    e = shap.Explainer(booster())(X[:40])
    return [
        bar_lengths(drawn(shap.plots.bar, e, max_display=3)),
        bar_lengths(drawn(shap.plots.bar, e[1], max_display=3)),
        dot_places(drawn(shap.plots.beeswarm, e, max_display=3))[:, 0],
        np.sort(drawn(shap.plots.heatmap, e, max_display=3).images[0].get_array(), axis=1),
    ]


@program()
def a_feature_against_its_values(shap):
    e = shap.Explainer(booster())(X[:40])
    return [
        dot_places(drawn(shap.dependence_plot, 2, e.values, X[:40])),
        dot_places(drawn(shap.plots.scatter, e[:, 2], color=e[:, 0], x_jitter=0)),
    ]


def assert_agree(answer, expected, tolerance, place="the answer"):
    if isinstance(expected, dict):
        assert answer.keys() == expected.keys(), place
        for name in expected:
            assert_agree(answer[name], expected[name], tolerance, f"{place}[{name!r}]")
    elif isinstance(expected, list | tuple):
        assert len(answer) == len(expected), place
        for at, pair in enumerate(zip(answer, expected, strict=True)):
            assert_agree(*pair, tolerance, f"{place}[{at}]")
    elif np.asarray(expected).dtype.kind in "fiu":
        numbers = np.asarray(expected)
        assert np.shape(answer) == numbers.shape, place
        np.testing.assert_allclose(
            answer, numbers, 0, tolerance * np.abs(numbers).max() + 1e-12, err_msg=place
        )
    else:
        assert np.asarray(answer).tolist() == np.asarray(expected).tolist(), place


@pytest.mark.parametrize("name", PROGRAMS)
def test_both_libraries_agree(name):
    function, tolerance = PROGRAMS[name]
    np.random.seed(0)
    assert_agree(function(ours), function(peer), tolerance)
    plt.close("all")


def callables():
    for owner, other in ((ours, peer), (ours.plots, peer.plots), (ours.maskers, peer.maskers)):
        for name in other.__all__:
            if name != "GPUTreeExplainer" and callable(getattr(owner, name, None)):
                yield pytest.param(getattr(owner, name), getattr(other, name), id=f"{other.__name__}.{name}")


@pytest.mark.parametrize(("function", "expected"), list(callables()))
def test_arguments_have_shaps_names_in_shaps_order(function, expected):
    def positional(function):
        parameters = inspect.signature(
            function.__init__ if inspect.isclass(function) else function
        ).parameters
        return [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]

    function = ours.summary_plot if function is ours.violin_plot else function
    names = positional(expected)[: 18 if expected is peer.violin_plot else None]
    assert positional(function)[: len(names)] == names
