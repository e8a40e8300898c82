"""The learners, shrinkage, subset search, skinny trees and companion rules, against their targets."""

import common  # first, since it limits the peers' threads

# isort: split
from functools import partial

import lightgbm
import numpy as np
import pandas as pd
import xgboost
from sklearn import datasets, metrics
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import ShuffleSplit, StratifiedKFold, train_test_split
from sklearn.tree import DecisionTreeClassifier

import apportion as ap

#: Skinny trees were tuned on other seeds.
FIRST_SEED = 100


def boosting(folder):
    common.header("Boosting, 100 rounds", "Test error", "LightGBM's", "Time", "LightGBM's")
    for name in ("adult", "california_housing", "bike_sharing"):
        train, test, y, truth = train_test_split(*common.load_frame(folder, name), random_state=0)
        peer = (lightgbm.LGBMClassifier if name == "adult" else lightgbm.LGBMRegressor)(verbose=-1, n_jobs=1)
        runs = common.in_turns([lambda: ap.trees.train(train, y), lambda: peer.fit(train, y)], 3)  # noqa: B023
        outputs = runs[0][1].predict(test), peer.predict(test, raw_score=True)
        errors = [
            np.mean((raw > 0) != truth) if name == "adult" else np.mean((raw - truth) ** 2) for raw in outputs
        ]
        common.row(name, *(f"{error:.4g}" for error in errors), *(common.duration(run[0]) for run in runs))


def shrinkage(folder):
    common.header("AUC at 15 leaves", "Tree", "Shrunk", "Gain")
    gains = []
    for name in ("heart", "breast_cancer_ljubljana", "ionosphere", "pima_diabetes", "german_credit"):
        X, y, scores = *common.load(folder, name), []
        for kept, held in ShuffleSplit(10, test_size=1 / 3, random_state=0).split(X):
            model = ap.trees.ShrunkClassifier(DecisionTreeClassifier(max_leaf_nodes=15, random_state=0)).fit(
                X[kept], y[kept]
            )
            scores.append(
                [
                    metrics.roc_auc_score(y[held], own.predict_proba(X[held])[:, 1])
                    for own in (model.estimator_, model)
                ]
            )
        plain, shrunk = np.mean(scores, axis=0)
        gains.append(shrunk / plain - 1)
        common.row(name, f"{plain:.3f}", f"{shrunk:.3f}", f"{gains[-1]:.1%}")
    common.row("mean", "", "", f"{np.mean(gains):.1%}")


def search(folder):
    X, y = common.load_frame(folder, "adult")
    errors = []
    for kept, held in StratifiedKFold(10, shuffle=True, random_state=0).split(X, y):
        chosen = ap.select.search(X.iloc[kept], y[kept]).selected
        errors.append([ap.select.subset_error(X, y, features, test=held) for features in (range(14), chosen)])
    print(
        "\nAdult, 10-fold error: {:.2%} with all features, {:.2%} after elimination".format(
            *np.mean(errors, axis=0)
        )
    )
    X, y = common.load(folder, "spambase")
    (fast, found), (plain, same) = (
        common.timed(lambda way=way: ap.select.search(X, y, method=way))
        for way in ("backward", "plain_backward")
    )
    assert found.names == same.names
    split = ShuffleSplit(1, test_size=0.3, random_state=0)
    peer = SequentialFeatureSelector(
        DecisionTreeClassifier(random_state=0),
        n_features_to_select=len(found.names),
        direction="backward",
        cv=split,
    )
    theirs = common.timed(lambda: peer.fit(X, y))[0]
    print(
        f"Spambase: {common.duration(fast)}; {plain / fast:.1f}x the plain kind, {theirs / fast:.0f}x SequentialFeatureSelector"
    )


def skinny(folder):
    """The paper's simulation. The budget is the whole table, so the number of features is for the method to find."""
    common.header("Correlation, features, rows", "F1", "Features", "Test MSE", "The paper's three", "Time")
    for correlation, width, rows, published in (
        (0.7, 512, 1000, "1.00, 8, 0.26"),
        (0.5, 256, 1000, "1.00, 8, 0.26"),
        (0.7, 512, 200, "0.89, 11, 0.34"),
        (0.5, 256, 100, "0.89, 10, 0.45"),
    ):
        truth = np.arange(width) % (width // 8) == width // 16
        results = []
        for seed in range(FIRST_SEED, FIRST_SEED + 5):
            X = common.autoregressive(rng := np.random.default_rng(seed), rows + 5000, width, correlation)
            y = X @ truth + rng.normal(0, 0.5, len(X))
            seconds, model = common.timed(
                partial(ap.trees.SkinnyRegressor(width).fit, X[:rows], y[:rows]), 1e-3
            )
            support = model.get_support()
            error = np.mean((model.predict(X[rows:]) - y[rows:]) ** 2)
            results.append([metrics.f1_score(truth, support), support.sum(), error, seconds])
        f1, count, error, seconds = np.mean(results, axis=0)
        common.row(
            f"{correlation}, {width}, {rows}",
            f"{f1:.2f}",
            f"{count:.1f}",
            f"{error:.2f}",
            published,
            common.duration(seconds),
        )
    X, y = common.load(folder, "madelon")
    seconds, model = common.timed(lambda: ap.trees.SkinnyClassifier(125).fit(X[:2000], y[:2000]))
    area = metrics.roc_auc_score(y[2000:], model.predict_proba(X[2000:])[:, 1])
    print(
        f"\nMadelon: AUC {area:.3f} with {model.get_support().sum()} of 500 features, in {common.duration(seconds)}"
    )


def skinny_beside_boosting(X, y, seed, budget=5):
    """The test scores of skinny trees and of LightGBM on its own top features, and our time."""
    train, test, y, truth = train_test_split(X, y, train_size=min(3000, len(X) * 2 // 3), random_state=seed)
    is_binary = len(set(y)) == 2
    peer = (lightgbm.LGBMClassifier if is_binary else lightgbm.LGBMRegressor)(
        importance_type="gain", verbose=-1, n_jobs=1
    )
    top = X.columns[np.argsort(-peer.fit(train, y).feature_importances_)[:budget]]
    ours = (ap.trees.SkinnyClassifier if is_binary else ap.trees.SkinnyRegressor)(budget, threads=1)
    seconds = common.timed(partial(ours.fit, train, y), 1e-3)[0]

    def score(model, rows):
        if is_binary:
            return metrics.roc_auc_score(truth, model.predict_proba(rows)[:, 1])
        return model.score(rows, truth)

    return score(ours, test), score(peer.fit(train[top], y), test[top]), seconds


def skinny_tables(folder):
    common.header("Five features; AUC or R²", "Skinny trees", "LightGBM on its top five", "Time")
    classes = ("churn", "adult", "spambase", "german_credit", "credit_approval", "ionosphere")
    for name in (*classes, "california_housing", "bike_sharing", "communities_crime", "abalone"):
        X, y = common.load_frame(folder, name)
        # LightGBM refuses some of the names.
        X.columns = range(X.shape[1])
        runs = [skinny_beside_boosting(X, y, seed) for seed in range(FIRST_SEED, FIRST_SEED + 3)]
        ours, theirs, seconds = np.mean(runs, axis=0)
        common.row(name, f"{ours:.3f}", f"{theirs:.3f}", common.duration(seconds))


def companions(folder):
    common.header("Companion rules", "Trees", "Fidelity", "Tests per rule", "Time")
    sets = {name: common.load(folder, name) for name in ("spambase", "ionosphere", "car", "credit_approval")}
    sets |= {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "wine": datasets.load_wine(return_X_y=True),
    }
    means = []
    for name, (X, y) in (sets | {"adult": common.load_frame(folder, "adult")}).items():
        results = []
        for seed in range(3):
            train, test, labels, _ = train_test_split(X, pd.factorize(y)[0], test_size=0.3, random_state=seed)
            model = xgboost.XGBClassifier(max_depth=4, gamma=1, enable_categorical=True).fit(train, labels)
            seconds, found = common.timed(
                lambda model=model, train=train: ap.trees.companions(model, train), 1e-3
            )
            results.append([len(found.clusters), found.fidelity(test), found.path_length(test), seconds])
        means.append(np.mean(results, axis=0))
        common.row(name, *(f"{figure:.3g}" for figure in means[-1][:3]), common.duration(means[-1][3]))
    common.row("mean of the first six", *(f"{figure:.3g}" for figure in np.mean(means[:6], axis=0)[:3]), "")


CASES = {case.__name__: case for case in (boosting, shrinkage, search, skinny, skinny_tables, companions)}

if __name__ == "__main__":
    common.main(__doc__, CASES, "lightgbm", "xgboost-cpu", "scikit-learn")
