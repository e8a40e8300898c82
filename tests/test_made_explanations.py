"""Explanations that users make, join and relabel."""

import pickle

import numpy as np
import pandas as pd
import pytest
import results
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from released import NUMBERS, X, Y, product
from results import ROWS, TABLE
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier

import apportion as ap

VALUES = np.arange(24.0).reshape(4, 3, 2)


@pytest.mark.parametrize(
    ("values", "base"),
    [
        (VALUES[0, :, 0], 1),
        (VALUES[..., 0], 1),
        (VALUES[..., 0], [1, 2, 3, 4]),
        (VALUES, [1, 2]),
        (VALUES, 1),
    ],
)
def test_plain_numbers_keep_their_shape_and_add_up(values, base):
    e = ap.Explanation(values, base)
    assert_array_equal(np.asarray(e), values)
    assert_array_equal(e.predictions, base + values.sum(axis=min(1, values.ndim - 1)))
    assert not e.exact


def test_a_frame_of_values_gives_names_and_index():
    values = ROWS * 2
    e = ap.Explanation(values, 0, data=ROWS[ROWS.columns[::-1]], unit="price")
    pd.testing.assert_frame_equal(e.to_frame(), values)
    assert_array_equal(e.data, ROWS)
    assert "price" in ap.plot.bar(e).get_xlabel()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"base_values": [1, 2, 3]}, "base_values must be one number or have shape"),
        ({"feature_names": ["a"]}, "feature_names must have 3 names"),
        ({"data": NUMBERS[:5]}, "data must have 4 rows"),
        ({"data": NUMBERS[:4, :2]}, "a column for each of the 3 features"),
        ({"stderr": VALUES}, "stderr must have the values' shape"),
        ({"output_names": ["a"]}, "output_names go with"),
        ({"values": [["a"]]}, "values must be numbers"),
    ],
)
def test_parts_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ap.Explanation(**{"values": VALUES[..., 0], "base_values": 0} | arguments)


@pytest.mark.parametrize("model", [results.binary, results.classes])
def test_batches_join_into_the_whole(model):
    explainer = ap.TreeExplainer(model())
    rows = TABLE[:7].set_axis(pd.date_range("2024-01-01", periods=7))
    whole = explainer(rows)
    joined = ap.concat(explainer(part) for part in (rows[:3], rows[3:3], rows[3:]))
    pd.testing.assert_frame_equal(joined.to_frame(), whole.to_frame(), check_freq=False)
    assert_array_equal(joined.data, whole.data)
    assert_array_equal(ap.concat(whole).values, whole.values)
    assert_array_equal(ap.concat(list(whole)).values, whole.values)
    pairs = ap.concat([explainer.interactions(rows[:3]), explainer.interactions(rows[3:])])
    assert_allclose(pairs.values, explainer.interactions(rows).values, atol=1e-12)


def test_folds_keep_their_base_values_and_their_categories():
    first = ap.Explanation([[1.0]], 10, data=pd.DataFrame({"city": pd.Categorical(["Oslo"])}))
    second = ap.Explanation([[2.0]], 20, data=pd.DataFrame({"city": pd.Categorical(["Lima"])}))
    joined = ap.concat([first, second])
    assert joined.base_values.tolist() == [10, 20]
    assert joined.data.tolist() == [["Oslo"], ["Lima"]]


def test_sparse_rows_stay_sparse_when_joined():
    rows = scipy.sparse.csr_matrix(np.where(NUMBERS > 0, NUMBERS, 0))
    e = ap.explain(Ridge().fit(rows, Y), rows[:4], rows)
    assert_array_equal(ap.concat([e[:1], e[1:]]).data.toarray(), rows[:4].toarray())


def test_values_of_different_questions_are_not_joined():
    e = ap.explain(results.binary(), ROWS)
    for other, message in [
        (e[:, ::-1], "put them in one order"),
        (ap.explain(results.binary(), ROWS, TABLE), "another method"),
        (ap.explain(results.binary(), ROWS, value="banzhaf"), "another method"),
        (ap.explain(results.classes(), ROWS), "outputs"),
    ]:
        with pytest.raises(ValueError, match=message):
            ap.concat([e, other])


def test_shown_cells_reach_plots_and_files_but_not_the_data(tmp_path):
    scaled = (X - X.mean()) / X.std()
    cells = X.assign(debt=np.where(X["debt"] > 0, "owes", "clear"))
    e = ap.explain(Ridge().fit(scaled, Y), scaled, scaled, display_data=cells[["debt", "age"]])
    e.save(tmp_path / "e.parquet")
    for copy in (
        e,
        ap.load(tmp_path / "e.parquet"),
        pickle.loads(pickle.dumps(e)),
        ap.concat([e[:9], e[9:]]),
    ):
        assert_array_equal(copy.data, scaled)
        assert copy[2].display_data.tolist() == [X["age"][2], cells["debt"][2], scaled["income"][2]]
    assert cells["debt"][2] in " ".join(
        label.get_text() for label in ap.plot.waterfall(e[2]).get_yticklabels()
    )
    assert_allclose(np.sort(ap.plot.scatter(e, "age").collections[0].get_offsets()[:, 0]), np.sort(X["age"]))
    e.report(tmp_path / "e.html")
    assert "owes" in (tmp_path / "e.html").read_text()
    with pytest.raises(ValueError, match="display_data must have 60 rows"):
        e.display_data = cells[:5]


def test_masks_and_names_of_pandas_types_select():
    e = ap.explain(product, NUMBERS[:3], NUMBERS[3:9])
    for mask in (
        pd.Series([True, None, True]).fillna(False),
        pd.Series([True, False, True], dtype="boolean"),
    ):
        assert_array_equal(e[mask].values, e.values[[0, 2]])
    e.feature_names = X.columns
    assert_array_equal(e[:, "debt"].values, e.values[:, 1])


def test_two_labels_are_not_drawn_as_the_two_classes_of_one():
    model = OneVsRestClassifier(LogisticRegression()).fit(X, X[["age", "debt"]] > 0)
    e = ap.explain(model, X[:5], X[:5])
    with pytest.raises(ValueError, match="choose one with output="):
        ap.plot.beeswarm(e)
    assert len(ap.plot.bar(e).get_legend().get_texts()) == 2
    assert "probability of 1" in ap.plot.bar(e, output=1).get_xlabel()
