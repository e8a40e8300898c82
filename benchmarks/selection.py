"""The figures of the papers on knockoffs and on significance tests, each on its paper's own design."""

import common  # first, since it limits the peers' threads

# isort: split
import numpy as np
import pandas as pd
import planted
from scipy.stats import sem
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

import apportion as ap


def rates(problems, **options):
    """The share of false selections and the power, with their standard errors."""
    results = [
        problem.judged(ap.select.knockoffs(problem.X, problem.y, seed=seed, threads=1, **options).support)
        for seed, problem in enumerate(problems)
    ]
    return (
        f"{mean:.2f} ± {error:.2f}"
        for mean, error in zip(np.mean(results, axis=0), sem(results), strict=True)
    )


def ddlk(folder):
    """Our networks start at Gaussian knockoffs, so only data that is not Gaussian shows whether training does anything."""
    X = planted.mixture(np.random.default_rng(0), 2000, 100)
    problems = [
        planted.linear(np.random.default_rng(seed), X, X, 20, 100 / np.sqrt(2000)) for seed in range(1, 21)
    ]
    common.header("Mixture, target 0.1", "Swap AUC", "Rate, holdout", "Power", "Rate, lasso", "Power", "Fit")
    for kind in ("gaussian", "ddlk"):
        seconds, fitted = common.timed(
            lambda kind=kind: ap.select.Generator(X, kind, entropy=0.001, threads=1)
        )
        common.row(
            kind,
            f"{ap.select.diagnose(X, fitted.sample(X)).swap_auc:.2f}",
            *rates(problems, generator=fitted, statistic="holdout"),
            *rates(problems, generator=fitted, statistic="lasso"),
            common.duration(seconds),
        )


def kobt(folder):
    def problem(rng):
        X = common.autoregressive(rng, 100, 500, 0.1)
        y = 1.5 * X[:, :20].sum(axis=1) + rng.normal(size=100)
        return planted.Problem(pd.DataFrame(X), y, np.arange(500), np.arange(500) < 20)

    common.header("Target 0.1", "Rate", "Power")
    problems = (problem(np.random.default_rng(seed)) for seed in range(8))
    common.row(
        "mean of 30 draws", *rates(problems, generator="shrunk", statistic="shap", draws=30, aggregate="mean")
    )


def residuals(folder):
    def problem(rng):
        X = common.autoregressive(rng, 1000, 100, 0.5)
        frame = pd.DataFrame(
            {
                at: X[:, at] if at % 3 else pd.Categorical(np.digitize(X[:, at], [-0.5, 0.5]))
                for at in range(36)
            }
        )
        return planted.linear(rng, frame, scale(frame.astype(float)), 15, 0.2)

    common.header("Mixed types, target 0.2", "Rate", "Power")
    problems = [problem(np.random.default_rng(seed)) for seed in range(10)]
    for generator, statistic in (
        ("residual", "mald_forest"),
        ("residual", "lasso"),
        ("forest_scip", "mald_forest"),
    ):
        common.row(
            f"{generator}, {statistic}", *rates(problems, fdr=0.2, generator=generator, statistic=statistic)
        )


#: The population medians of *AICO: Feature Significance Tests for Supervised Learning*, Table 3, by feature.
MEDIANS = [6.21, 0.084, 1.70, 0.416, 0.416, 15.79, 0.953, 0.143, 24.99, 14.57, 8.14, 12.90]


def aico_function(X):
    x = np.c_[np.zeros(len(X)), X].T
    curved = x[1] * x[2] + 3 * x[3] ** 2 + 2 * x[4] * x[5] + 2 * np.sin(x[7]) + np.exp(x[8])
    return 3 + curved + np.array([4, 6, 5, 3, 4, 5]) @ x[[1, 6, 9, 10, 11, 12]]


def aico_rows(rng, rows):
    X = rng.normal(size=(rows, 19))
    for first, second in ((0, 5), (14, 15)):
        X[:, second] = 0.85 * X[:, first] + np.sqrt(1 - 0.85**2) * X[:, second]
    X[:, 7], X[:, 8], X[:, 9] = rng.uniform(-1, 1, rows), X[:, 1] + X[:, 8] < 0, rng.poisson(3, rows)
    X[:, [10, 11, 16, 17, 18]] = rng.standard_t(5, (rows, 5))
    return X, aico_function(X) + rng.normal(size=rows)


def significance(folder):
    """The paper's network, of 300 sigmoid units on a million rows, is what is tested."""
    train, truth = aico_rows(np.random.default_rng(0), 1_000_000)
    network = MLPRegressor(
        hidden_layer_sizes=300,
        activation="logistic",
        batch_size=512,
        learning_rate_init=0.003,
        max_iter=25,
        random_state=0,
    )
    model = make_pipeline(StandardScaler(), network).fit(train.astype(np.float32), truth)

    def tested(seed, rows, alpha):
        X, y = aico_rows(np.random.default_rng(seed), rows)
        masks = np.zeros_like(X)
        masks[:, 8] = 1 - X[:, 8]
        masks[:, 9] = np.where(X[:, 9] == 3, 2, 3)
        return ap.select.significance(model, X, y, mask=masks, alpha=alpha, seed=seed, threads=1)

    X, y = aico_rows(np.random.default_rng(1), 50_000)
    print(f"\nThe network's test error is {np.mean((model.predict(X) - y) ** 2):.2f}, where the noise is 1.")
    large = tested(2, 500_000, 0.05)
    common.header("Feature", "Median effect, 500,000 rows", "The paper's")
    for at, (ours, theirs) in enumerate(zip(large.effects, MEDIANS, strict=False)):
        common.row(f"x{at + 1}", f"{ours:.3f}", theirs)
    small = np.mean([tested(seed, 500, 0.01).support for seed in range(3, 103)], axis=0)
    for title, found in (("500,000 rows, alpha 0.05", large.support), ("500 rows, alpha 0.01", small)):
        print(f"{title}: {found[:12].sum():.1f} of 12 true features, {found[12:].sum():.2f} of 7 idle ones")


if __name__ == "__main__":
    common.main(
        __doc__, {case.__name__: case for case in (ddlk, kobt, residuals, significance)}, "scikit-learn"
    )
