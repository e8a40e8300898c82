"""Kernel machines and weighted sums of models, against enumeration through the models' own methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from oracle import assert_close
from sklearn import ensemble, svm
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge, SGDRegressor
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier, MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, RobustScaler, SplineTransformer, StandardScaler
from xgboost import XGBClassifier, XGBRegressor

import apportion as ap

X = np.random.default_rng(0).normal(1, 1, (120, 5))
NUMBER = 50 + 10 * X[:, 0] * X[:, 1] + X[:, 2]
TARGETS = {
    "number": NUMBER,
    "numbers": np.c_[NUMBER, X[:, 3] ** 2],
    "two": np.where(NUMBER > 58, "yes", "no"),
    "three": np.digitize(NUMBER, [52, 62]),
    "labels": np.c_[NUMBER > 58, np.digitize(X[:, 3], [0.5, 1.5])],
}
ROWS, BACKGROUND = X[:3], X[10:16]


def forest():
    return ensemble.RandomForestRegressor(3, random_state=0)


def voters():
    return ensemble.RandomForestClassifier(3, min_samples_leaf=3, random_state=0)


def boosted():
    return ensemble.GradientBoostingClassifier(n_estimators=5, random_state=0)


def named(*models):
    return [(str(at), model) for at, model in enumerate(models)]


def process(kernel):
    return GaussianProcessRegressor(kernel, alpha=0.1, optimizer=None, normalize_y=True)


#: By name: the model, its target, and its method, which is the margin if it is a classifier's `decision_function`.
MODELS = {
    "svr": (svm.SVR(), "number", "predict"),
    "scaled nu-svr": (make_pipeline(StandardScaler(), svm.NuSVR(gamma=3)), "number", "predict"),
    "linear svr": (svm.SVR(kernel="linear"), "number", "predict"),
    "svc": (svm.SVC(), "two", "decision_function"),
    "svc by pairs": (svm.SVC(decision_function_shape="ovo"), "three", "decision_function"),
    "one-class svm": (svm.OneClassSVM(), "number", "decision_function"),
    "kernel ridge": (KernelRidge(kernel="rbf"), "numbers", "predict"),
    "laplacian ridge on splines": (
        make_pipeline(SplineTransformer(), KernelRidge(kernel="laplacian")),
        "number",
        "predict",
    ),
    "linear kernel ridge": (KernelRidge(), "number", "predict"),
    "process": (process(2 * kernels.RBF(np.arange(1.0, 6)) + kernels.WhiteKernel()), "number", "predict"),
    "process of a sum": (
        process(kernels.RBF(2) * kernels.RBF(3) + kernels.RBF(0.5) + 3),
        "numbers",
        "predict",
    ),
    "pls": (PLSRegression(2), "number", "predict"),
    "sgd": (SGDRegressor(random_state=0), "number", "predict"),
    "pca": (
        make_pipeline(SplineTransformer(), RobustScaler(), PCA(6, whiten=True), MinMaxScaler(), Ridge()),
        "numbers",
        "predict",
    ),
    "vote": (
        ensemble.VotingRegressor(
            named(forest(), "drop", ensemble.HistGradientBoostingRegressor(max_iter=4)), weights=[3, 9, 1]
        ),
        "number",
        "predict",
    ),
    "vote of libraries": (
        ensemble.VotingRegressor(
            named(
                XGBRegressor(n_estimators=4),
                LGBMRegressor(n_estimators=4, verbose=-1),
                CatBoostRegressor(4, verbose=0, allow_writing_files=False),
            )
        ),
        "number",
        "predict",
    ),
    "vote of kinds": (
        ensemble.VotingRegressor(named(forest(), make_pipeline(StandardScaler(), svm.SVR()), Ridge())),
        "number",
        "predict",
    ),
    "soft vote": (
        ensemble.VotingClassifier(named(voters(), ensemble.ExtraTreesClassifier(2)), voting="soft"),
        "three",
        "predict_proba",
    ),
    "bag": (
        ensemble.BaggingRegressor(XGBRegressor(n_estimators=3), 3, bootstrap_features=True, random_state=0),
        "number",
        "predict",
    ),
    "bag of several targets": (ensemble.BaggingRegressor(n_estimators=3), "numbers", "predict"),
    "bag of svms": (
        ensemble.BaggingClassifier(svm.SVC(), 3, max_features=3, random_state=0),
        "two",
        "decision_function",
    ),
    "stack": (
        ensemble.StackingRegressor(
            named(forest(), svm.SVR()), make_pipeline(StandardScaler(), Ridge()), cv=2, passthrough=True
        ),
        "number",
        "predict",
    ),
    "stack of two classes": (
        ensemble.StackingClassifier(named(voters(), "drop", svm.SVC()), cv=2),
        "two",
        "decision_function",
    ),
    "stack of three classes": (
        ensemble.StackingClassifier(named(voters()), cv=2),
        "three",
        "decision_function",
    ),
    "per output": (make_pipeline(StandardScaler(), MultiOutputRegressor(forest())), "numbers", "predict"),
    "per label": (MultiOutputClassifier(voters()), "labels", "predict_proba"),
    "against the rest": (OneVsRestClassifier(boosted()), "three", "decision_function"),
    "scaled target": (
        TransformedTargetRegressor(forest(), transformer=MinMaxScaler((2, 5))),
        "numbers",
        "predict",
    ),
    "scaled target of an svm": (
        TransformedTargetRegressor(svm.SVR(), transformer=StandardScaler()),
        "number",
        "predict",
    ),
}


def assert_enumerated(e, function, tolerance=1e-9):
    """`e` is of ROWS against BACKGROUND, and no estimator may have had a part in it."""
    assert e.exact
    assert "calling" not in e.method
    expected = ap.explain(function, ROWS, BACKGROUND)
    assert_close(e.values, expected.values, tolerance)
    assert_close(e.predictions, expected.predictions, tolerance)
    assert_close(e.base_values, expected.base_values, tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_values_are_those_of_the_models_own_method(name):
    model, target, method = MODELS[name]
    model.fit(X, TARGETS[target])
    options = {
        "output": "margin" if method == "decision_function" and hasattr(model, "predict_proba") else "raw"
    }
    function = getattr(model, method)
    tolerance = 1e-4 if "XGB" in repr(model) else 1e-9
    # Without the check, a misreading cannot hide behind calling the model.
    e = ap.explain(model, ROWS, BACKGROUND, check=False, **options)
    assert_enumerated(
        e, (lambda rows: np.hstack(function(rows))) if name == "per label" else function, tolerance
    )
    assert ap.explain(model, ROWS, BACKGROUND, **options).method == e.method
    others = options | {"value": ap.Beta(2, 3), "groups": {"g": [0, 3]}, "weights": np.arange(6)}
    called = ap.explain(model, ROWS, BACKGROUND, estimator="exact", **others)
    assert_close(ap.explain(model, ROWS, BACKGROUND, **others).values, called.values, tolerance)
    assert (e.output_names, e.method.unit) == (called.output_names, called.method.unit)
    explainer = pickle.loads(pickle.dumps(ap.ModelExplainer(model, BACKGROUND, **options)))
    assert_close(explainer.expected_value, e.base_values[0], tolerance)
    assert_close(explainer.interactions(ROWS).values.sum(axis=2), e.values, tolerance)


@pytest.mark.parametrize("gamma", [0.002, 0.05, 2.0])
def test_few_quadrature_points_suffice_for_a_wide_kernel(gamma):
    """The reference takes a point for every two features, which is exact for any polynomial of this degree."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(40, 60)) * (0.3 if gamma > 1 else 1)
    model = KernelRidge(kernel="rbf", gamma=gamma).fit(table[:20], table[:20, 0])
    ours, theirs = (np.exp(-gamma * (row - table[:20]) ** 2) for row in (table[0], table[30]))
    nodes, masses = np.polynomial.legendre.leggauss(30)
    mixed = theirs + (nodes[:, None, None] + 1) / 2 * (ours - theirs)
    truth = np.einsum(
        "t,c,tc,tcf->f", masses / 2, model.dual_coef_, mixed.prod(axis=2), (ours - theirs) / mixed
    )
    assert_close(ap.explain(model, table[:1], table[30:31]).values[0], truth, 1e-13)


def test_members_may_each_encode_a_frame_in_their_own_way():
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.array(list("xyz"))[TARGETS["three"]], "b": X[:, 1]})
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder=StandardScaler())
    members = named(
        make_pipeline(encode, svm.SVR()),
        make_pipeline(make_column_transformer(("passthrough", ["b"])), forest()),
    )
    model = ensemble.VotingRegressor(members).fit(frame, NUMBER)
    e = ap.explain(model, frame[:3].iloc[:, ::-1], frame[10:16])
    assert e.feature_names == ["a", "kind", "b"]
    assert "weighted sum of 2" in e.method
    assert_close(e.values, ap.explain(model.predict, frame[:3], frame[10:16]).values, 1e-9)


def test_a_sum_of_trees_needs_no_background_and_may_be_one_forest(tmp_path):
    model = MODELS["vote"][0].fit(X, NUMBER)
    members = [ap.explain(member, ROWS).values for member in model.estimators_]
    assert_close(ap.explain(model, ROWS).values, 0.75 * members[0] + 0.25 * members[1], 1e-9)
    assert_close(ap.TreeExplainer(model)(ROWS).values, ap.explain(model, ROWS).values, 1e-9)
    with pytest.raises(ValueError, match="y goes with"):
        ap.explain(model, ROWS, y=NUMBER[:3])
    ap.Forest.load(model).save(tmp_path / "vote.forest")
    assert_close(ap.Forest.load(tmp_path / "vote.forest").predict(X), model.predict(X), 1e-9)
    mixed = MODELS["vote of libraries"][0].fit(X, NUMBER)
    assert ap.explain(mixed, ROWS).method.removal == "path_dependent"
    with pytest.raises(TypeError, match="explain gives its exact values"):
        ap.TreeExplainer(mixed)
    votes = MODELS["soft vote"][0].fit(X, TARGETS["three"])
    assert_enumerated(ap.TreeExplainer(votes, BACKGROUND, output="probability")(ROWS), votes.predict_proba)
    with pytest.raises(ValueError, match="classifier with one target"):
        ap.logic.Prover(ap.Forest.load(votes)).why(X[0])


class Halved(svm.SVR):
    def predict(self, rows):
        return super().predict(rows) / 2


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (svm.SVR(kernel="poly"), "number"),
        (svm.SVC(), "three"),
        (Halved(), "number"),
        (process(kernels.Matern()), "number"),
        (make_pipeline(PCA(3), svm.SVR()), "number"),
        (ensemble.VotingRegressor(named(forest(), KNeighborsRegressor())), "number"),
        (ensemble.VotingRegressor(named(forest(), Halved())), "number"),
        (
            ensemble.VotingRegressor(
                named(forest(), ensemble.HistGradientBoostingRegressor(loss="poisson", max_iter=3))
            ),
            "number",
        ),
        (ensemble.VotingClassifier(named(voters(), boosted()), voting="soft"), "two"),
        (ensemble.VotingClassifier(named(voters(), voters())), "two"),
        (ensemble.StackingRegressor(named(forest()), forest(), cv=2), "number"),
        (TransformedTargetRegressor(forest(), func=np.log, inverse_func=np.exp), "number"),
    ],
)
def test_what_is_no_such_sum_is_called(model, target):
    assert (
        "by calling the model"
        in ap.explain(model.fit(X, TARGETS[target]), ROWS, BACKGROUND, check=False).method
    )


def test_a_misread_sum_is_called_after_all():
    model = svm.SVR().fit(X, NUMBER)
    # Its `predict` uses a private copy of these.
    model.dual_coef_ = 2 * model.dual_coef_
    expected = ap.explain(model.predict, ROWS, BACKGROUND).values
    for e in (ap.explain(model, ROWS, BACKGROUND), ap.ModelExplainer(model, BACKGROUND)(ROWS)):
        assert "the model's own predict gives" in e.method
        assert_close(e.values, expected, 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(StandardScaler(), LogisticRegression()),
        MODELS["stack of two classes"][0],
        CalibratedClassifierCV(boosted(), cv=2),
    ],
)
def test_a_default_keeps_its_unit_and_says_that_the_margin_is_exact(model):
    e = ap.explain(model.fit(X, TARGETS["two"]), ROWS, BACKGROUND)
    assert e.method.unit == "class probabilities"
    assert 'output="margin" would be exact' in e.method
    assert "calling" not in ap.explain(model, ROWS, BACKGROUND, output="margin").method


@pytest.mark.parametrize("method", ["sigmoid", "isotonic", "temperature"])
@pytest.mark.parametrize(
    ("inner", "target"), [(boosted(), "three"), (voters(), "two"), (XGBClassifier(n_estimators=3), "two")]
)
def test_calibrated_trees(inner, target, method):
    if method not in CalibratedClassifierCV.__doc__:
        pytest.skip("this scikit-learn has no such calibration")
    # Narrow models are called, which is exact.
    wide = np.c_[X, np.zeros((len(X), 7))]
    rows, background = wide[:3], wide[10:16]
    labels = np.unique(TARGETS[target], return_inverse=True)[1]
    model = CalibratedClassifierCV(inner, method=method, cv=2).fit(wide, labels)
    margin = ap.explain(model, rows, background, output="margin")
    folds = [ap.explain(fold.estimator, rows, background).values for fold in model.calibrated_classifiers_]
    assert "before calibration" in margin.method.unit
    assert_close(
        margin.values,
        np.mean(folds, axis=0)[..., 1] if "Forest" in repr(inner) else np.mean(folds, axis=0),
        1e-9,
    )
    assert_close(
        ap.explain(model, rows, background, output="margin", budget=4096).values, margin.values, 1e-5
    )
    weights = np.arange(1.0, 7)
    few, many = (
        ap.explain(model, some, background, output="probability", weights=weights)
        for some in (rows, wide[:9])
    )
    assert "rescaling" in few.method
    assert not few.exact
    assert np.abs(ap.explain(model, wide[:40], background, output="probability").values).max() < 2
    assert ap.explain(model, wide[:0], background, output="probability").shape[:2] == (0, 12)
    assert_close(few.values, many.values[:3], 1e-9)
    assert_close(many.base_values + many.values.sum(axis=1), model.predict_proba(wide[:9]), 1e-5)
    assert_close(
        many.base_values[0], np.average(model.predict_proba(background), axis=0, weights=weights), 1e-5
    )
    # Where only one feature differs, it is the whole cause under any rescaling.
    moved = np.where(np.arange(12) == 0, 3, background[:1])
    change = model.predict_proba(moved) - model.predict_proba(background[:1])
    assert_close(ap.explain(model, moved, background[:1], output="probability").values[:, 0], change, 1e-5)


@pytest.mark.slow
def test_ngboost():
    ngboost = pytest.importorskip("ngboost")
    settings = {
        "n_estimators": 8,
        "verbose": False,
        "col_sample": 0.8,
        "learning_rate": 0.3,
        "random_state": 0,
    }
    model = ngboost.NGBRegressor(**settings).fit(X, NUMBER)
    assert_enumerated(ap.explain(model, ROWS, BACKGROUND), model.predict)
    assert_close(ap.TreeExplainer(model)(ROWS).predictions, model.predict(ROWS), 1e-9)
    for name in ("NormalFixedVar", "Laplace", "TFixedDfFixedVar", "Poisson", "Exponential"):
        other = ngboost.NGBRegressor(Dist=getattr(ngboost.distns, name), **settings).fit(
            X, NUMBER.astype(int)
        )
        assert "calling" not in ap.explain(other, ROWS, BACKGROUND, output="margin").method
    counts = ngboost.NGBRegressor(Dist=ngboost.distns.Gamma, **settings).fit(X, NUMBER)
    assert_enumerated(
        ap.explain(counts, ROWS, BACKGROUND, output="margin"), lambda rows: np.log(counts.predict(rows))
    )
    assert ap.explain(counts, ROWS, BACKGROUND).method.unit == "prediction"
    classes = ngboost.NGBClassifier(Dist=ngboost.distns.k_categorical(3), **settings).fit(X, TARGETS["three"])
    assert_close(ap.Forest.load(classes).predict_proba(X), classes.predict_proba(X), 1e-9)
    assert ap.explain(classes, ROWS, BACKGROUND).method.unit == "class probabilities"


def test_pyod():
    model = pytest.importorskip("pyod.models.iforest").IForest(n_estimators=5, random_state=0).fit(X)
    e = ap.explain(model, ROWS, BACKGROUND, output="margin")
    assert (e.exact, e.method.unit) == (True, "mean path length")
    assert_close(e.values, ap.explain(model.detector_, ROWS, BACKGROUND).values, 1e-12)
    assert_close(ap.TreeExplainer(model, BACKGROUND)(ROWS).values, e.values, 1e-12)
    assert 'output="margin" would be exact' in ap.explain(model, ROWS, BACKGROUND).method


@pytest.mark.parametrize("options", [{}, {"dropout_rate": 0.3}, {"loss": "squared"}])
def test_scikit_survival(options):
    survival = pytest.importorskip("sksurv.ensemble")
    times = np.rec.fromarrays([X[:, 4] > 0.5, NUMBER], names="event,time")
    model = survival.GradientBoostingSurvivalAnalysis(n_estimators=6, random_state=0, **options).fit(X, times)
    if "loss" in options:
        assert_enumerated(
            ap.explain(model, ROWS, BACKGROUND, output="margin"), lambda rows: np.log(model.predict(rows))
        )
    else:
        assert_enumerated(ap.explain(model, ROWS, BACKGROUND), model.predict)
