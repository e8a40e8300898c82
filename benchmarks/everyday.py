"""Exact tree values as production uses them: long tables, one row of a service, and the first call on a live model.

One thread, double precision, the whole Python call. Linux only.
"""

import multiprocessing
from functools import cache, partial

import common  # first, since it limits the peers' threads

# isort: split
import catboost
import lightgbm
import numpy as np
import pandas as pd
import trees
import xgboost

import apportion as ap

#: By width: the table whose first so many columns are used.
TABLES = {12: "bike_sharing", 44: "communities_crime"}
#: Rows are given to a peer that takes one at a time only so far as to tell its rate.
PROBED_ROWS = 200


@cache
def trained(folder, library, width, as_frame=False):
    """A model at its library's defaults, which for XGBoost are 100 trees of depth 6, and its table."""
    X, y = common.load(folder, TABLES[width])
    X = np.ascontiguousarray(X[:, :width])
    model = (
        xgboost.XGBRegressor(n_jobs=1)
        if library == "XGBoost"
        else lightgbm.LGBMRegressor(n_jobs=1, verbose=-1)
    )
    return model.fit(trees.framed(X) if as_frame else X, y), X


def report(title, ours, peer, theirs, memories=()):
    peaks = " and ".join(f"{size:,.0f}" for size in memories) + " MB" if memories else ""
    common.row(
        title, common.duration(ours), f"{peer}, {common.duration(theirs)}", f"{theirs / ours:.1f}x", peaks
    )


def apart(work, expected=None, *, pairs=False):
    """The time and the rise of peak memory of `work`, in a process of its own. Its answer must be near `expected`."""

    def child(pipe):
        (seconds, result), megabytes = common.with_peak(partial(common.timed, work))
        pipe.send((seconds, megabytes, 0 if expected is None else trees.difference(result, expected, pairs)))

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child, args=(theirs,))
    process.start()
    theirs.close()
    seconds, megabytes, difference = ours.recv()
    process.join()
    # Woodelf works in single precision, and sends a row that lies on a threshold the other way.
    assert difference < 0.2, difference
    return seconds, megabytes


def long_table(folder, library, width, rows, pairs=False):
    model, table = trained(folder, library, width)
    X = common.sample(table, rows)

    def work():
        explainer = ap.TreeExplainer(model, threads=1)
        return (explainer.interactions if pairs else explainer)(X).values

    ours, our_memory = apart(work)
    woodelf = trees.peers(model, X, None, pairs)["Woodelf"]
    theirs, their_memory = apart(lambda: woodelf()(), work(), pairs=pairs)
    for name, prepare in trees.peers(model, X[:PROBED_ROWS], None, pairs).items():
        if name != "Woodelf":
            assert common.timed(prepare(), 0.01)[0] * rows / PROBED_ROWS > theirs, (
                f"{name} is the fastest peer"
            )
    title = f"{'pairs, ' * pairs}{rows:,} rows, {width} columns, {library}"
    report(title, ours, "Woodelf", theirs, (our_memory, their_memory))


@cache
def with_categories(folder):
    X, y = common.load_frame(folder, "adult")
    names = list(X.select_dtypes("category"))
    X = X.astype(dict.fromkeys(names, object)).fillna("unknown")
    options = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    model = catboost.CatBoostClassifier(300, depth=6, cat_features=names, **options).fit(X, y)
    picks = common.sample(X.apply(lambda column: column.factorize()[0]).to_numpy(), 50_000)
    return model, pd.DataFrame({name: X[name].unique()[picks[:, at]] for at, name in enumerate(X)}), names


def categories(folder):
    model, X, names = with_categories(folder)
    ours, our_memory = apart(lambda: ap.explain(model, X, threads=1).values)

    def work():
        return model.get_feature_importance(
            catboost.Pool(X, cat_features=names), type="ShapValues", thread_count=1
        )

    theirs, their_memory = apart(work, ap.explain(model, X, threads=1).values)
    report("50,000 rows, CatBoost with categories", ours, "CatBoost", theirs, (our_memory, their_memory))


def race(title, work, rivals):
    """For calls that are short enough to take turns."""
    (ours, values), *outcomes = common.in_turns([work, *rivals.values()])
    for _, result in outcomes:
        assert trees.difference(result, values, False) < 1e-4
    theirs, peer = min(zip((seconds for seconds, _ in outcomes), rivals, strict=True))
    report(title, ours, peer, theirs)


def prepared(model, X):
    peers = trees.peers(model, X, None, False)
    return {name: peers[name]() for name in ("shap", "shapiq", "xgboost")}


def one_row(folder, width, as_frame):
    model, table = trained(folder, "XGBoost", width, as_frame)
    row = trees.framed(table[5:6]) if as_frame else table[5:6]
    explainer = ap.TreeExplainer(model, threads=1)
    rivals = prepared(model, row)
    if as_frame:
        # It takes no frames.
        del rivals["shapiq"]
    title = f"one {'pandas' if as_frame else 'array'} row, {width} columns, explainer prepared"
    race(title, lambda: explainer(row).values, rivals)


def live(folder, width, rows):
    model, table = trained(folder, "XGBoost", width)
    X = common.sample(table, rows)
    peers = trees.peers(model, X, None, False)
    rivals = {name: partial(lambda prepare: prepare()(), peers[name]) for name in ("shap", "xgboost")}
    race(
        f"{rows} rows, {width} columns, from a live model",
        lambda: ap.explain(model, X, threads=1).values,
        rivals,
    )


def live_row(folder, library, width):
    model, table = trained(folder, library, width)
    peer = library.lower()
    rivals = {peer: trees.peers(model, table[:1], None, False)[peer]()}
    race(
        f"one row, {width} columns, from a live {library} model",
        lambda: ap.explain(model, table[:1], threads=1).values,
        rivals,
    )


def predict(folder, width):
    model, table = trained(folder, "XGBoost", width)
    X = common.sample(table, 300_000)
    forest = ap.Forest.load(model)
    (ours, predictions), (theirs, expected) = common.in_turns(
        [partial(forest.predict, X, threads=1), partial(model.predict, X)], 3
    )
    assert np.abs(predictions - expected).max() < 1e-5 * np.abs(expected).max()
    memories = [apart(work)[1] for work in (partial(forest.predict, X, threads=1), partial(model.predict, X))]
    report(f"`Forest.predict`, 300,000 rows, {width} columns", ours, "xgboost", theirs, memories)


def against_peers(folder):
    common.header("Work", "Apportion", "Fastest peer", "Ratio", "Peak memory, ours and the peer's")
    for width in TABLES:
        for as_frame in (False, True):
            one_row(folder, width, as_frame)
        for rows in (100, 10):
            live(folder, width, rows)
        predict(folder, width)
    live_row(folder, "XGBoost", 12)
    live_row(folder, "LightGBM", 12)
    for case in [
        ("XGBoost", 12, 100_000),
        ("XGBoost", 12, 1_000_000),
        ("XGBoost", 44, 300_000),
        ("LightGBM", 12, 300_000),
        ("LightGBM", 44, 300_000),
        ("XGBoost", 12, 50_000, True),
    ]:
        long_table(folder, *case)
    categories(folder)


def first_call(folder):
    """Against what the libraries alone take to hand their trees over."""
    common.header("One row from a live model", "Apportion", "The library's export alone", "Factor")
    for library in ("XGBoost", "LightGBM"):
        for width in TABLES:
            model, table = trained(folder, library, width)
            export = model.get_booster().save_raw if library == "XGBoost" else model.booster_.model_to_string
            (ours, _), (theirs, _) = common.in_turns(
                [partial(ap.explain, model, table[:1], threads=1), export]
            )
            common.row(
                f"{library}, {width} columns",
                common.duration(ours),
                common.duration(theirs),
                f"{ours / theirs:.2f}",
            )


def without_peers(folder):
    common.header("Work", "Apportion")
    with_combinations, frame, _ = with_categories(folder)
    classifier, table = trees.trained(folder, "xgboost")
    for title, work in {
        "1,000 rows, 100 background rows, CatBoost with categories": partial(
            ap.explain, with_combinations, frame[:1000], frame[-100:]
        ),
        "probabilities, 2,000 rows, 2,000 background rows, XGBoost": partial(
            ap.explain, classifier, table[:4000:2], table[1:4000:2], output="probability"
        ),
        "`rank`, 1,000 rows, XGBoost": partial(ap.TreeExplainer(classifier).rank, common.sample(table, 1000)),
    }.items():
        common.row(title, common.duration(common.timed(partial(work, threads=1), 4)[0]))


def threads(folder):
    for width in TABLES:
        model, table = trained(folder, "XGBoost", width)
        work = partial(ap.explain, model, common.sample(table, 300_000))
        (one, _), (two, _) = common.in_turns([partial(work, threads=count) for count in (1, 2)], 5)
        print(f"\nTwo threads, 300,000 rows, {width} columns: {one / two:.2f}x")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (against_peers, first_call, without_peers, threads)}
    common.main(__doc__, cases, "xgboost-cpu", "lightgbm", "catboost", "shap", "shapiq", "woodelf-explainer")
