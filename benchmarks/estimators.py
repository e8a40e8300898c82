"""With one baseline: error against budget, time outside the model, and coverage, beside shapiq."""

import common  # first, since it limits the peers' threads

# isort: split
import time

import numpy as np
import shapiq
from sklearn import datasets
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale

import apportion as ap

ROWS = 8
RIVALS = {
    "OddSHAP": shapiq.OddSHAP,
    "LeverageSHAP": shapiq.LeverageSHAP,
    "RegressionMSR": lambda players, **seed: shapiq.RegressionMSR(players, "SV", **seed),
    "KernelSHAP": shapiq.KernelSHAP,
}


def problems(folder):
    """Each as a name, a function, some rows, a baseline and the rows' true values."""
    crime, rate = common.load(folder, "communities_crime")
    cancer, benign = datasets.load_breast_cancer(return_X_y=True)
    for X, y in (
        datasets.load_diabetes(return_X_y=True),
        (cancer, benign),
        (crime[:, ~np.isnan(crime).any(axis=0)][:, :73], rate),
    ):
        model = RandomForestRegressor(30, max_depth=10, max_features=1 / 3, random_state=0).fit(
            X[ROWS:], y[ROWS:]
        )
        baseline = X.mean(axis=0, keepdims=True)
        yield (
            f"forest, {X.shape[1]}",
            ap.Forest.load(model).predict,
            X[:ROWS],
            baseline,
            ap.explain(model, X[:ROWS], baseline).values,
        )
    X, baseline = scale(cancer[:, :14]), np.zeros((1, 14))
    network = MLPClassifier((32,), max_iter=150, random_state=0).fit(X, benign)
    rows = X[:: len(X) // ROWS][:ROWS]
    truth = ap.explain(network, rows, baseline, estimator="exact").values[..., 1]
    yield "network, 14", lambda rows: network.predict_proba(rows)[:, 1], rows, baseline, truth


def estimate(name, predict, row, baseline, budget, seed):
    """The values, their standard errors if there are any, and the time outside the model."""
    inside, started, errors = [], time.process_time(), None

    def game(known):
        start = time.process_time()
        worths = predict(np.where(np.atleast_2d(known), row, baseline))
        inside.append(time.process_time() - start)
        return worths

    if name in RIVALS or name == "SVARM":
        found = RIVALS.get(name, shapiq.SVARM)(len(row), random_state=seed).approximate(budget, game)
        values = np.array([found[at,] for at in range(len(row))])
    else:
        found = ap.games.estimate(game, len(row), budget=budget, estimator=name, seed=seed)
        values, errors = found.values, found.stderr
    return values, errors, time.process_time() - started - sum(inside)


def accuracy(folder):
    names = ["auto", "oddshap", "leverageshap", *RIVALS]
    common.header(
        "Features; budget",
        "auto",
        "Best peer",
        "Over best peer",
        "Over shapiq's OddSHAP",
        "auto's time",
        "Over shapiq's OddSHAP's",
        "OddSHAP speed-up",
        "LeverageSHAP speed-up",
    )
    for title, predict, rows, baseline, truth in problems(folder):
        for budget in (factor * rows.shape[1] for factor in (10, 30, 100)):
            runs = {
                name: [estimate(name, predict, row, baseline, budget, seed) for seed, row in enumerate(rows)]
                for name in names
            }
            gaps = {name: np.array([run[0] for run in own]) - truth for name, own in runs.items()}
            # Errors below the floor are rounding.
            error = {
                name: max(np.median((gap**2).sum(axis=1) / (truth**2).sum(axis=1)), 1e-12)
                for name, gap in gaps.items()
            }
            seconds = {name: np.median([run[2] for run in own]) for name, own in runs.items()}
            best = min(RIVALS, key=error.get)
            ratios = (f"{seconds[name] / seconds[name.lower()]:.0f}x" for name in ("OddSHAP", "LeverageSHAP"))
            cells = (
                f"{error['auto']:.1e}",
                f"{best}, {error[best]:.1e}",
                f"{error['auto'] / error[best]:.2g}",
                f"{error['auto'] / error['OddSHAP']:.2g}",
                common.duration(seconds["auto"]),
                f"{seconds['auto'] / seconds['OddSHAP']:.2g}",
            )
            common.row(f"{title}; {budget}", *cells, *ratios)


def coverage(folder):
    found = list(problems(folder))
    common.header("Coverage of 95% intervals", *(title for title, *_ in found))
    for name in [
        "auto",
        "oddshap",
        "polyshap",
        "leverageshap",
        "kernelshap",
        "kernel_banzhaf",
        "permutation",
        "monte_carlo",
        "msr",
        "svarm",
        "stratified_svarm",
        "stratified_svarm_plus",
    ]:
        shares = []
        for _, predict, rows, baseline, truth in found:
            runs = [
                (at, estimate(name, predict, rows[at], baseline, factor * rows.shape[1], at + factor))
                for at in range(ROWS)
                for factor in (12, 20, 30)
            ]
            shares.append(
                np.mean(
                    [
                        np.abs(run[0] - truth[at]) <= 1.96 * run[1] + 1e-9 * np.abs(truth[at]).max()
                        for at, run in runs
                    ]
                )
            )
        common.row(name, *(f"{share:.0%}" for share in shares))
    _, predict, rows, baseline, _ = found[1]
    ours, theirs = (
        estimate(name, predict, rows[0], baseline, 900, 0)[2] for name in ("stratified_svarm_plus", "SVARM")
    )
    print(
        f"\nSVARM, 30 features, 900 evaluations: {theirs / ours:.0f}x less time outside the model than shapiq's"
    )


def papers(folder):
    """Each paper's estimator beside the baselines that the paper beats, all in our implementation."""
    diabetes, cancer, crime, _ = problems(folder)
    rivals = {
        "oddshap": ["leverageshap"],
        "polyshap": ["kernelshap"],
        "stratified_svarm": ["permutation", "kernelshap"],
        "kernel_banzhaf": ["monte_carlo", "msr"],
    }
    common.header("Estimator", "Features; budget", "Relative squared error", "Baselines")
    for (name, others), problem, factor in zip(
        rivals.items(), (cancer, diabetes, cancer, crime), (77, 50, 30, 20), strict=True
    ):
        title, predict, rows, baseline, _ = problem
        value, budget = "banzhaf" if name == "kernel_banzhaf" else "shapley", factor * rows.shape[1]
        truth, errors = ap.explain(predict.__self__, rows, baseline, value=value).values, []
        for own in (name, *others):
            explainer = ap.ModelExplainer(predict, baseline, estimator=own, value=value, budget=budget)
            errors.append(
                np.median(((explainer(rows).values - truth) ** 2).sum(axis=1) / (truth**2).sum(axis=1))
            )
        beaten = ", ".join(f"{own} {error:.1e}" for own, error in zip(others, errors[1:], strict=True))
        common.row(name, f"{title}; {budget}", f"{errors[0]:.1e}", beaten)


def airport(_):
    """The SVARM paper's game of 100 players, in which a coalition pays for its longest runway."""
    costs = np.arange(1, 11).repeat([8, 12, 6, 14, 8, 9, 13, 10, 10, 10])
    truth = np.cumsum([1 / (costs >= cost).sum() for cost in range(1, 11)])[costs - 1]
    common.header("Airport, 5,000 evaluations", "Mean squared error")
    for name in ("stratified_svarm", "permutation", "kernelshap", "auto"):
        runs = [
            ap.games.estimate(
                lambda known: (known * costs).max(axis=1), 100, budget=5000, estimator=name, seed=seed
            ).values
            for seed in range(5)
        ]
        common.row(name, f"{np.mean((np.array(runs) - truth) ** 2):.1e}")


def conditional(folder):
    rng = np.random.default_rng(0)
    X, slopes = common.autoregressive(rng, 1000, 10, 0.5), rng.normal(size=10) / 2
    options = {"removal": "gaussian", "budget": 1000, "draws": 10, "estimator": "kernelshap"}
    runs = [
        [
            ap.explain(
                lambda rows: 1 / (1 + np.exp(-rows @ slopes)),
                X[:40],
                X,
                control=control,
                seed=seed,
                **options,
            ).values
            for seed in range(30)
        ]
        for control in (False, True)
    ]
    plain, controlled = np.var(runs, axis=1)
    top = np.argsort(-np.abs(np.mean(runs[0], axis=0)))[:, :5]
    print(
        f"\nControlSHAP leaves {np.median(np.take_along_axis(controlled / plain, top, 1)):.0%} of the variance"
    )
    (X, y), ratios = datasets.load_diabetes(return_X_y=True), []
    for _ in range(5):
        test, train = np.split(rng.permutation(len(X)), [110])
        model = PLSRegression(6).fit(X[train], scale(y[train]))
        scores = [
            ap.ModelExplainer(model, X[train], removal=removal).mse_v(X[test], coalitions=200)
            for removal in ("separate", "interventional")
        ]
        ratios.append(scores[0] / scores[1])
    print(f"Diabetes: separate regression has {np.mean(ratios):.2f} of the interventional MSE_v")


if __name__ == "__main__":
    common.main(
        __doc__,
        {case.__name__: case for case in (accuracy, coverage, papers, airport, conditional)},
        "shapiq",
    )
