"""False discovery rates, power and speed of the default knockoffs, beside knockpy at its defaults and at its best."""

import common  # first, since it limits the peers' threads

# isort: split
import contextlib
import io
import time
from functools import partial

import knockpy
import numpy as np
import pandas as pd
import planted
from scipy.stats import sem
from sklearn.preprocessing import scale

import apportion as ap

#: Both libraries get the first so many draws. Ours is quick enough for a closer look at its rate.
SHARED_DRAWS = 20
RATE_DRAWS = 100
#: knockpy's ways: whether text is one-hot and grouped, with flags for gaps, and the statistic. The first is its default.
LINEAR_WAYS = ((False, "lasso"), (True, "lasso"), (False, "mlr"), (True, "mlr"))
CURVED_WAYS = ((False, "lasso"), (True, "lasso"), (False, "mlr_spline"), (False, "randomforest"))
#: Its grouped `mlr` is left out past so many columns, or labels in a column, where a draw takes tens of seconds.
MOST_COLUMNS = 100
MOST_LABELS = 30


def encoded(X, is_one_hot):
    """Standardised numbers without gaps, as knockpy needs them, and the column that each comes from."""
    parts = []
    for at, (_, column) in enumerate(X.items()):
        if column.dtype != "category":
            cells = np.c_[column.fillna(column.median()).fillna(0), column.isna() & is_one_hot]
        elif is_one_hot:
            cells = pd.get_dummies(column.cat.remove_unused_categories(), dummy_na=True, drop_first=True)
        else:
            cells = np.c_[column.cat.codes]
        parts += [(cells, at) for cells in np.asarray(cells, dtype=float).T if cells.std() > 0]
    cells, columns = zip(*parts, strict=True)
    return scale(np.transpose(cells)), np.array(columns)


def with_knockpy(problem, seed, is_one_hot=False, statistic="lasso"):
    np.random.seed(seed)
    X, columns = encoded(problem.X, is_one_hot)
    groups = pd.factorize(problem.feature_of[columns] if is_one_hot else columns)[0]
    with contextlib.redirect_stdout(io.StringIO()):
        selected = knockpy.KnockoffFilter(ksampler="gaussian", fstat=statistic).forward(
            X=X, y=problem.y, groups=groups + 1 if groups.max() + 1 < len(groups) else None, fdr=0.1
        )
    return np.bincount(columns, selected[groups], problem.X.shape[1]) > 0


def with_apportion(problem, seed):
    return ap.select.knockoffs(problem.X, problem.y, seed=seed, threads=1).support


def measured(method, draw, count):
    """Draws by the share of false selections, the power and the seconds."""
    results = []
    for seed in range(count):
        problem = draw(np.random.default_rng(seed))
        start = time.process_time()
        results.append([*problem.judged(method(problem, seed)), time.process_time() - start])
    return np.array(results)


def compare(name, draw, ways):
    ours = measured(with_apportion, draw, RATE_DRAWS)
    X = draw(np.random.default_rng(0)).X
    is_plain = not X.isna().any(axis=None) and not (X.dtypes == "category").any()
    is_wide = X.shape[1] > MOST_COLUMNS or (X.select_dtypes("category").nunique() > MOST_LABELS).any()
    theirs = {}
    for is_one_hot, statistic in ways:
        if is_one_hot and (is_plain or (statistic == "mlr" and is_wide)):
            continue
        # Its splines fail on columns with large ties.
        with contextlib.suppress(RuntimeError):
            method = partial(with_knockpy, is_one_hot=is_one_hot, statistic=statistic)
            theirs[statistic + ", grouped" * is_one_hot] = measured(method, draw, SHARED_DRAWS)

    def described(way):
        rate, power, seconds = theirs[way].mean(axis=0)
        return f"{rate:.2f}, {power:.2f}, {seconds / ours[:SHARED_DRAWS, 2].mean():.1f}x"

    holding = [way for way, runs in theirs.items() if runs[:, 0].mean() <= 0.1 + 2 * sem(runs[:, 0])]
    best, strongest = (
        max(among, key=lambda way: theirs[way][:, 1].mean(), default="") for among in (holding, theirs)
    )
    lead = ours[:SHARED_DRAWS, 1] - theirs[best or strongest][:, 1]
    common.row(
        name,
        f"{ours[:, 0].mean():.3f} ± {sem(ours[:, 0]):.3f}",
        f"{ours[:SHARED_DRAWS, 1].mean():.2f}",
        common.duration(ours[:, 2].mean()),
        described("lasso"),
        "; ".join(f"{way}: {described(way)}" for way in dict.fromkeys((best, strongest)) if way),
        f"{lead.mean():+.2f} ± {sem(lead):.2f}",
    )


def header(title):
    common.header(title, "Rate", "Power", "Time", "knockpy's default", "knockpy's best", "Lead in power")


def tables(folder):
    for is_linear in (True, False):
        header("Linear signals" if is_linear else "Curves and pairs")
        for name, design in planted.DESIGNS.items():
            draw = partial(planted.problem, common.load_frame(folder, name)[0], design, is_linear)
            compare(name, draw, LINEAR_WAYS if is_linear else CURVED_WAYS)


def simulated(name, rng):
    if name == "Gaussian":
        X = common.autoregressive(rng, 1000, 100, 0.5)
        return planted.linear(rng, X, X, 20, 4.5 / np.sqrt(1000))
    if name == "mixture":
        X = planted.mixture(rng, 1000, 100)
        return planted.linear(rng, X, X, 20, 0.15)
    X = common.autoregressive(rng, 1000, 50, 0.7)
    return planted.linear(rng, X, scale(np.abs(X)), 15, 0.25)


def simulations(folder):
    header("Simulated")
    for name, ways in (("Gaussian", LINEAR_WAYS), ("mixture", LINEAR_WAYS), ("absolute values", CURVED_WAYS)):
        compare(name, partial(simulated, name), ways)


def speed(folder):
    X = common.autoregressive(rng := np.random.default_rng(0), 1000, 500, 0.5)
    problem = planted.linear(rng, X, X, 50, 4.5 / np.sqrt(1000))
    runs = common.in_turns([partial(method, problem, 0) for method in (with_apportion, with_knockpy)], 3)
    print(
        "\n1,000 rows, 500 features:", common.duration(runs[0][0]), f"{runs[1][0] / runs[0][0]:.1f}x knockpy"
    )
    print(
        "False share and power, ours and knockpy's:", *(np.round(problem.judged(run[1]), 2) for run in runs)
    )
    correlation = 0.5 ** np.abs(np.subtract.outer(range(500), range(500)))
    ours, spaces = common.timed(lambda: ap.select.spacing(correlation))
    theirs, matrix = common.timed(lambda: knockpy.smatrix.compute_smatrix(correlation, method="mvr"))
    np.testing.assert_allclose(spaces, matrix.diagonal(), rtol=0.03)
    print(f"The MVR solve: {common.duration(ours)}, {theirs / ours:.1f}x")


if __name__ == "__main__":
    common.main(__doc__, {case.__name__: case for case in (speed, tables, simulations)}, "knockpy")
