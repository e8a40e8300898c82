"""A called model gets the user's own cells, with their own types, in the user's kind of table."""

import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import torch
from numpy.testing import assert_allclose, assert_array_equal
from oracle import assert_close, interventional_game, shapley
from released import NUMBERS, X, Y
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

ROWS = 7
DAYS = [datetime.datetime(2024, 3, 31, 1, 30, 0, 17), datetime.datetime(1969, 1, 1), None]
MONEY = [decimal.Decimal("0.10"), decimal.Decimal("1200.55"), None]
WORDS = ["", " padded ", "7", "ünï", None]
HUGE = [2**60 + 1, -(2**63), 7]
FLOATS = [0.1, -0.0, float("inf"), float("nan")]

#: By library: the cells that a column draws from, and its type.
COLUMNS = {
    "pandas": [
        (FLOATS, "float64"),
        (FLOATS, "float32"),
        ([-128, 127], "int8"),
        (HUGE, "int64"),
        ([2**64 - 1, 0], "uint64"),
        ([True, False], "bool"),
        ([*HUGE, None], "Int64"),
        ([0.5, None], "Float32"),
        ([True, None], "boolean"),
        ([*WORDS, float("nan"), pd.NA, 7, 7.5, True], object),
        (MONEY, object),
        ([datetime.date(2024, 2, 29), None], object),
        (WORDS, "string"),
        (WORDS, pd.CategoricalDtype(["ünï", "7", "unused", " padded ", ""], ordered=True)),
        ([30, 10], pd.CategoricalDtype([30, 20, 10])),
        (DAYS, "datetime64[us]"),
        (DAYS, "datetime64[ns, Asia/Kolkata]"),
        ([datetime.timedelta(days=3, microseconds=1), None], "timedelta64[ns]"),
        ([pd.Period("2024-01"), None], "period[M]"),
        ([*HUGE, None], pd.ArrowDtype(pa.int64())),
    ],
    "polars": [
        ([*FLOATS, None], pl.Float64),
        ([*FLOATS, None], pl.Float32),
        ([*HUGE, None], pl.Int64),
        ([255, 0], pl.UInt8),
        ([True, False, None], pl.Boolean),
        (WORDS, pl.String),
        (WORDS, pl.Categorical),
        (WORDS, pl.Enum(["ünï", "7", "unused", " padded ", ""])),
        (MONEY, pl.Decimal(10, 2)),
        (DAYS, pl.Datetime("us", "UTC")),
        ([datetime.date(2024, 2, 29), None], pl.Date),
        ([datetime.timedelta(days=3), None], pl.Duration("ms")),
    ],
    "pyarrow": [
        ([*FLOATS, None], pa.float64()),
        ([*FLOATS, None], pa.float32()),
        ([*HUGE, None], pa.int64()),
        ([255, 0], pa.uint8()),
        ([True, False, None], pa.bool_()),
        (WORDS, pa.string()),
        (WORDS, pa.large_string()),
        (WORDS, pa.dictionary(pa.int32(), pa.string())),
        (MONEY, pa.decimal128(10, 2)),
        (DAYS, pa.timestamp("us", "UTC")),
        ([datetime.date(2024, 2, 29), None], pa.date32()),
    ],
    "numpy": [
        (FLOATS, "float64"),
        (FLOATS, "float32"),
        (FLOATS, "float16"),
        ([-128, 127], "int8"),
        (HUGE, "int64"),
        ([2**64 - 1, 0], "uint64"),
        ([True, False], "bool"),
        (WORDS[:-1], "U8"),
        ([*WORDS, float("nan"), 7, 7.5, True, *MONEY], object),
        (DAYS, "datetime64[us]"),
    ],
}


def random_table(library, rng):
    kinds = [COLUMNS[library][at] for at in rng.integers(len(COLUMNS[library]), size=4)]
    kinds = kinds[:1] * 4 if library == "numpy" else kinds
    columns = {
        f"column {at}": ([pool[pick] for pick in rng.integers(len(pool), size=ROWS)], dtype)
        for at, (pool, dtype) in enumerate(kinds)
    }
    if library == "numpy":
        return np.array([cells for cells, _ in columns.values()], kinds[0][1]).T
    if library == "pandas":
        return pd.DataFrame({name: pd.Series(cells, dtype=dtype) for name, (cells, dtype) in columns.items()})
    if library == "polars":
        return pl.DataFrame({name: pl.Series(cells, dtype=dtype) for name, (cells, dtype) in columns.items()})
    return pa.table({name: pa.array(cells, dtype) for name, (cells, dtype) in columns.items()})


def contents(table):
    """Its class and column types; and its rows, with each cell as its type and its text, so that None is not NaN."""
    if isinstance(table, np.ndarray):
        types = table.dtype
        columns = list(table.T)
    elif isinstance(table, pd.DataFrame):
        types = table.dtypes.to_dict()
        columns = [list(series.array) for _, series in table.items()]
    else:
        types = table.schema
        columns = pa.table(table).to_pydict().values()
    cells = ([(type(cell), repr(cell)) for cell in column] for column in columns)
    return (type(table), types), list(zip(*cells, strict=True))


class Recorder:
    def __init__(self):
        self.kinds = []
        self.rows = set()

    def __call__(self, table):
        kind, rows = contents(table)
        self.kinds.append(kind)
        self.rows.update(rows)
        return [len(str(row)) for row in rows]


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("library", COLUMNS)
def test_the_model_sees_every_mix_of_the_inputs_cells_and_nothing_else(library, seed):
    table = random_table(library, np.random.default_rng(seed))
    kind, rows = contents(table)
    recorder = Recorder()
    e = ap.explain(recorder, table[:2], table[2:], batch_rows=[None, 11][seed % 2])
    assert all(seen == kind for seen in recorder.kinds)
    mixes = {
        tuple((row if coalition >> at & 1 else donor)[at] for at in range(4))
        for row in rows[:2]
        for donor in rows[2:]
        for coalition in range(16)
    }
    assert recorder.rows == mixes
    assert_allclose(e.predictions, recorder(table[:2]))


@pytest.mark.parametrize("library", COLUMNS)
def test_a_test_of_significance_gets_the_same_types(library):
    table = random_table(library, np.random.default_rng(3))
    recorder = Recorder()
    ap.select.significance(recorder, table, np.arange(ROWS) / 2, mask=table)
    assert all(seen == contents(table)[0] for seen in recorder.kinds)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "bool", "float16", "float32", "int64"])
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, pl.DataFrame, scipy.sparse.csr_matrix])
def test_a_narrow_background_does_not_change_the_rows(dtype, wrap):
    if wrap is scipy.sparse.csr_matrix and dtype == "float16":
        dtype = "float32"
    row = np.array([[70_001.1, -3.0]])

    def total(rows):
        return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows, np.float64).sum(axis=1)

    assert_allclose(ap.explain(total, wrap(row), wrap(np.zeros((1, 2), dtype))).values, row, rtol=1e-12)


def test_categories_that_only_the_rows_have_reach_the_model():
    background = pd.DataFrame({"plan": pd.Categorical(["basic"]), "seats": [1]})
    row = pd.DataFrame({"plan": pd.Categorical(["pro"]), "seats": [3]})
    e = ap.explain(lambda rows: 10 * (rows["plan"] == "pro") + rows["seats"], row, background)
    assert_allclose(e.values, [[10, 2]])


def test_none_and_nan_are_two_categories_if_the_encoder_says_so():
    table = pd.DataFrame({"plan": pd.Series(["basic", np.nan, None] * 2, dtype=object), "seats": [1, 2] * 3})
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge(1e-9)).fit(table, [0, 30, 100] * 2)
    for explained in (model, model.predict):
        assert_allclose(ap.explain(explained, table[:3], table).predictions, [0, 30, 100], atol=1e-6)


def test_a_model_that_changes_its_table_changes_no_other():
    def destructive(rows):
        rows *= 2
        return np.asarray(rows).sum(axis=1)

    for table in (NUMBERS.copy(), X.copy()):
        assert_allclose(ap.explain(destructive, table[:2], table[2:3]).values, 2 * (NUMBERS[:2] - NUMBERS[2]))
        assert_array_equal(table, NUMBERS)
    model = make_pipeline(StandardScaler(copy=False), DecisionTreeRegressor()).fit(NUMBERS.copy(), Y)
    rows = NUMBERS.copy()
    assert_allclose(ap.explain(model, rows, rows).predictions, Y)
    assert_array_equal(rows, NUMBERS)


ROW_FORMS = {
    "list of dicts": lambda frame: frame[frame.columns[::-1]].to_dict("records"),
    "dict of lists": lambda frame: frame[frame.columns[::-1]].to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
    "lists": lambda frame: frame.to_numpy().tolist(),
    "tensor": lambda frame: torch.tensor(frame.to_numpy(), requires_grad=True),
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ROW_FORMS)
@pytest.mark.parametrize("options", [{}, {"estimator": "exact"}], ids=["read", "called"])
@pytest.mark.parametrize("model", [Ridge(), make_pipeline(StandardScaler(), DecisionTreeRegressor())])
def test_every_form_of_the_rows_gives_the_same_values(model, options, form):
    model.fit(X, Y)
    expected = [shapley(interventional_game(model.predict, X[at : at + 1], X[5:9])) for at in range(2)]
    convert = ROW_FORMS[form]
    for background in (X[5:9], convert(X[5:9])):
        e = ap.explain(model, convert(X[:2]), background, **options)
        assert e.feature_names == list(X.columns)
        assert_close(e.values, expected, 1e-11)


@pytest.mark.parametrize("model", [Ridge(), DecisionTreeRegressor()])
@pytest.mark.parametrize("options", [{}, {"estimator": "exact"}], ids=["read", "called"])
def test_a_series_or_a_dict_is_one_row(model, options):
    model.fit(X, Y)
    expected = [shapley(interventional_game(model.predict, X[:1], X.mean().to_frame().T))]
    for convert in (lambda row: row[::-1], lambda row: row.to_dict()):
        assert_close(
            ap.explain(model, convert(X.iloc[0]), convert(X.mean()), **options).values, expected, 1e-11
        )


def test_a_vectorizer_gets_dicts():
    records = [{"city": "Oslo", "seats": 2}, {"city": "Lima"}, {"seats": 5}] * 2
    model = make_pipeline(DictVectorizer(), Ridge()).fit(records, [1, 5, 9] * 2)
    assert_allclose(ap.explain(model, records[:3], records).predictions, model.predict(records[:3]))


def test_networks_get_integers_or_fractions_as_they_need():
    torch.manual_seed(0)
    embedded = torch.nn.Sequential(torch.nn.Embedding(9, 2), torch.nn.Flatten(), torch.nn.Linear(6, 2))
    dense = torch.nn.Linear(3, 2)
    dense.register_parameter("order", torch.nn.Parameter(torch.tensor([1, 0]), requires_grad=False))
    tokens = np.random.default_rng(0).integers(0, 9, size=(6, 3))
    for module, rows, dtype in [
        (embedded, tokens, None),
        (dense, tokens, torch.float),
        (dense, NUMBERS, torch.float),
    ]:

        def predict(cells, module=module, dtype=dtype):
            return module(torch.tensor(cells, dtype=dtype)).detach().numpy()

        expected = shapley(interventional_game(predict, rows[:1], rows[1:6]))
        for convert in (np.asarray, torch.tensor):
            assert_close(ap.explain(module, convert(rows[:1]), convert(rows[1:6])).values[0], expected, 1e-6)


def test_a_function_of_tensors_gets_tensors():
    rows = torch.tensor(NUMBERS)
    assert_allclose(
        ap.explain(lambda cells: cells.exp().sum(dim=1), rows[:1], 0 * rows[:1]).values, np.expm1(NUMBERS[:1])
    )


@pytest.mark.parametrize("steps", [[], [StandardScaler(with_mean=False)]])
@pytest.mark.slow
def test_a_sparse_background_is_never_filled_in(steps):
    rng = np.random.default_rng(0)
    counts = scipy.sparse.random(1000, 20_000, density=0.0005, format="csr", rng=rng)
    model = make_pipeline(*steps, LogisticRegression()).fit(counts, rng.random(1000) > 0.5)
    slopes = model[-1].coef_ / (model[0].scale_ if steps else 1)
    model[-1].sparsify()
    tracemalloc.start()
    try:
        e = ap.explain(model, counts[:2], counts, output="margin")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(e.values, (counts[:2].toarray() - np.asarray(counts.mean(axis=0))) * slopes, atol=1e-9)
    assert peak_bytes < 8 * np.prod(counts.shape) / 4


@pytest.mark.parametrize("kind", [scipy.sparse.csr_matrix, scipy.sparse.csr_array])
def test_a_function_gets_sparse_rows_of_the_users_kind(kind):
    def total(rows):
        assert type(rows) is kind
        return rows @ np.ones(3)

    cells = np.where(NUMBERS > 0, NUMBERS, 0)
    assert_allclose(ap.explain(total, kind(cells[:3]), kind(cells)).values, cells[:3] - cells.mean(axis=0))
