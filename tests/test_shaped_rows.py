"""Rows of several axes reach the model in their shape, and their values come back in it."""

import pickle

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from oracle import assert_close, interventional_game, shapley

import apportion as ap

ROWS = np.random.default_rng(0).normal(size=(9, 4, 2))
X, BACKGROUND = ROWS[:3], ROWS[3:]
CELLS = np.arange(8).reshape(4, 2)


def recurrent(rows):
    state = np.zeros(len(rows))
    for step in range(4):
        state = np.tanh(state * rows[:, step, 0] + rows[:, step, 1])
    return np.c_[state, state**2]


def brute_force(model, owners):
    def of_flat(rows):
        return model(rows.reshape(-1, 4, 2))

    flat = BACKGROUND.reshape(-1, 8)
    return np.array(
        [shapley(interventional_game(of_flat, row.reshape(1, 8), flat, owners=owners.ravel())) for row in X]
    )


@pytest.mark.parametrize(
    ("options", "owners", "shape", "first"),
    [
        ({}, CELLS, (3, 4, 2, 2), "x[0, 0]"),
        ({"axis": (1, 2)}, CELLS, (3, 4, 2, 2), "x[0, 0]"),
        ({"axis": 1}, CELLS // 2, (3, 4, 2), "x[0, :]"),
        ({"axis": -1}, CELLS % 2, (3, 2, 2), "x[:, 0]"),
        ({"axis": 1, "groups": {"early": [0, "x[1, :]"]}}, np.maximum(CELLS // 2 - 1, 0), (3, 3, 2), "early"),
    ],
)
def test_players_along_each_axis(options, owners, shape, first):
    e = ap.explain(recurrent, X, BACKGROUND, **options)
    assert (e.exact, e.shape, e.feature_names[0]) == (True, shape, first)
    assert_close(e.values, brute_force(recurrent, owners).reshape(shape), 1e-12)
    assert_close(e.predictions, recurrent(X), 1e-15)


def test_owen_values_of_a_step_add_up_to_its_own_value():
    steps = {f"step {step}": cells for step, cells in enumerate(CELLS.tolist())}
    e = ap.explain(recurrent, X, BACKGROUND, value="owen", groups=steps)
    assert_close(e.values.sum(axis=2), brute_force(recurrent, CELLS // 2), 1e-12)


class Forecast(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.memory = torch.nn.LSTM(2, 3, batch_first=True)

    def forward(self, rows):
        return self.memory(rows)[0][:, -1, 0]


@pytest.mark.parametrize("form", [np.asarray, torch.tensor, np.ndarray.tolist])
def test_a_module_takes_them_in_any_form_and_pickles(form):
    torch.manual_seed(0)
    module = Forecast()
    explainer = pickle.loads(pickle.dumps(ap.ModelExplainer(module, form(BACKGROUND), axis=1)))
    expected = brute_force(lambda rows: module(torch.tensor(rows).float()).detach(), CELLS // 2)
    assert_close(explainer(form(X)).values, expected, 1e-6)
    assert_close(explainer(form(X[1])).values, expected[1:2], 1e-6)


def test_a_function_gets_tensors_if_the_rows_were_and_tokens_stay_whole():
    tokens = torch.arange(24).reshape(3, 4, 2)

    def total(rows):
        assert rows.dtype == torch.int64
        return rows.sum(dim=(1, 2))

    assert_close(ap.explain(total, tokens[2:], tokens[:1]).values, np.full((1, 4, 2), 16), 1e-12)


@pytest.mark.parametrize(
    "key",
    [
        0,
        slice(1, 3),
        (0, -1),
        (slice(None), 2),
        (..., 1),
        (1, slice(None), 0, 1),
        (slice(None), [3, 0]),
        (2, 1, 0, 1),
    ],
    ids=str,
)
def test_it_is_indexed_like_its_values_and_saved_so(key, tmp_path):
    whole = ap.explain(recurrent, X, BACKGROUND, budget=60)
    whole[key].save(tmp_path / "e.parquet")
    for e in (whole[key], ap.load(tmp_path / "e.parquet"), pickle.loads(pickle.dumps(whole[key]))):
        assert_close(e.values, whole.values[key], 0)
        assert_close(e.stderr, whole.stderr[key], 0)
        assert_close(np.asarray(e), whole.values[key], 0)


def test_batches_join_and_plots_name_the_cells():
    explainer = ap.ModelExplainer(recurrent, BACKGROUND)
    e = ap.concat(explainer.batches(X, rows=2))
    assert_close(e.values, explainer(X).values, 0)
    assert_close(e.data, X, 0)
    assert_close(e.importance(), np.abs(e.values).mean(axis=0), 1e-15)
    step, feature = divmod(e.importance()[..., 1].argmax(), 2)
    assert (
        ap.plot.bar(e[..., 1], ax=Figure().subplots()).get_yticklabels()[0].get_text()
        == f"x[{step}, {feature}]"
    )


@pytest.mark.parametrize(
    ("rows", "background", "options", "message"),
    [
        (X.transpose(0, 2, 1), BACKGROUND, {}, r"must have shape \(4, 2\)"),
        (X, BACKGROUND, {"axis": 0}, "axes 1 to 2"),
        (X, BACKGROUND, {"axis": "steps"}, "axes 1 to 2"),
        (X[0], BACKGROUND[0], {"axis": 2}, "no axis 2"),
        (X, BACKGROUND[0], {}, r"background\[None\]"),
    ],
)
def test_other_shapes_are_refused(rows, background, options, message):
    with pytest.raises(ValueError, match=message):
        ap.explain(lambda rows: rows.reshape(len(rows), -1).sum(axis=1), rows, background, **options)
