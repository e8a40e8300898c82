"""Expected gradients against closed forms and fine quadrature, through every kind of layer."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from oracle import assert_close
from tiny_transformers import text_pipeline
from torch import nn

import apportion as ap

FIXTURE = Path(__file__).parent / "fixtures/networks-1.pickle"
pytestmark = pytest.mark.filterwarnings(
    "error:sampling does not explain", "error:the model's output for a row"
)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def integrated(function, rows, backgrounds, steps=400):
    """By the midpoint rule, for one row of each input."""
    shares = (torch.arange(steps) + 0.5) / steps
    gaps = [row - background for row, background in zip(rows, backgrounds, strict=True)]
    paths = [
        (background + shares.reshape(-1, *[1] * gap.ndim) * gap).flatten(0, 1).detach().requires_grad_()
        for background, gap in zip(backgrounds, gaps, strict=True)
    ]
    slopes = torch.autograd.grad(function(*paths).sum(), paths)
    return [
        (slope.unflatten(0, (steps, -1)) * gap).mean((0, 1)).detach().numpy()
        for slope, gap in zip(slopes, gaps, strict=True)
    ]


def assert_within_errors(values, stderr, expected):
    assert values.shape == expected.shape
    assert (np.abs(values - expected) <= 4 * stderr + 1e-5).all()
    assert stderr.max() < 0.05 * np.abs(expected).max()


class Applied(nn.Module):
    """Some layers, with a function that says how they are used."""

    def __init__(self, function, *layers):
        super().__init__()
        self.function = function
        self.layers = nn.ModuleList(layers)

    def forward(self, *inputs, **named):
        return self.function(*self.layers, *inputs, **named)


def test_a_linear_module_gets_its_weights_times_the_distance_from_the_mean():
    module = nn.Linear(3, 2)
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(30, 3)), columns=list("abc"), index=range(30, 0, -1)
    )
    explainer = pickle.loads(pickle.dumps(ap.GradientExplainer(module, table)))
    e = explainer(table[["c", "a", "b"]][:4])
    assert (e.feature_names, e.exact) == (["a", "b", "c"], False)
    assert_close(
        e.values, (table - table.mean()).to_numpy()[:4, :, None] * module.weight.detach().numpy().T, 1e-6
    )
    assert list(e[..., 0].to_frame().index) == [30, 29, 28, 27]
    assert_close(explainer(table[:4], outputs=[1]).values, e.values[..., 1:], 1e-9)
    assert explainer(table[:0]).shape == (0, 3, 2)


MODULES = {
    "lstm": lambda: Applied(
        lambda layer, rows: layer(rows)[0][:, -1], nn.LSTM(4, 2, 2, batch_first=True, dropout=0.5)
    ),
    "attention": lambda: Applied(
        lambda layer, rows: layer(rows)[:, 0, :2], nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
    ),
    "convolution": lambda: nn.Sequential(
        nn.LeakyReLU(0.3, inplace=True),
        nn.Conv1d(5, 3, 2),
        nn.BatchNorm1d(3),
        nn.MaxPool1d(3),
        nn.Flatten(),
        nn.Linear(3, 2),
    ),
}


@pytest.mark.parametrize("kind", MODULES)
def test_any_layer_works_and_the_module_is_left_as_it_was(kind):
    module = MODULES[kind]()
    next(module.parameters()).requires_grad_(False)
    before = copy.deepcopy(module)
    rows = torch.randn(8, 5, 4)
    given = rows.clone()
    random_state = torch.get_rng_state()
    with torch.inference_mode():
        e = ap.GradientExplainer(module, rows[2:], budget=1200)(rows[:2])
    assert all(layer.training for layer in module.modules())
    assert all(weights.grad is None for weights in module.parameters())
    assert not next(module.parameters()).requires_grad
    assert all(
        map(
            torch.equal,
            [rows, random_state, *module.state_dict().values()],
            [given, torch.get_rng_state(), *before.state_dict().values()],
        )
    )
    module.eval()
    (expected,) = integrated(lambda path: module(path.clone())[:, 1], [rows[1]], [rows[2:]], 2000)
    assert_within_errors(e.values[1, ..., 1], e.stderr[1, ..., 1], expected)
    assert_close(
        e.gap, module(rows[:2].clone()).detach().numpy() - e.base_values - e.values.sum(axis=(1, 2)), 1e-6
    )
    assert "expected gradients" in e.method
    assert not e.method.additive


@pytest.mark.parametrize("donors", [1, 12, 600])
@pytest.mark.slow
def test_intervals_cover_the_integral_at_about_their_rate(donors):
    module = nn.Sequential(nn.Linear(6, 16), nn.ReLU(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, 1))
    rows = 2 * torch.randn(donors + 1, 6)
    (expected,) = integrated(module, [rows[0]], [rows[1:]], 300_000 // donors)
    estimates = [
        ap.GradientExplainer(module, rows[1:], budget=200, seed=seed)(rows[:1]) for seed in range(80)
    ]
    scores = np.array([np.abs(e.values[0, :, 0] - expected) / e.stderr[0, :, 0] for e in estimates])
    assert np.mean(scores < 1.96) > 0.92
    assert np.median(scores) > 0.2


def test_a_closed_gap_adds_up_and_moves_the_values_by_less_than_their_errors():
    module = nn.Sequential(nn.Linear(6, 16), nn.ReLU(), nn.Linear(16, 2))
    rows = torch.randn(30, 6)
    rows[:, 2] = 1
    plain, closed = (ap.GradientExplainer(module, rows, close_gap=close)(rows[:5]) for close in (False, True))
    assert np.abs(plain.gap).max() > 1e-4
    assert closed.method.additive
    assert_close(closed.gap, np.zeros((5, 2)), 1e-12)
    assert (np.abs(closed.values - plain.values) <= 3 * plain.stderr).all()
    assert not closed.values[:, 2].any()


READINGS = {
    "as given": lambda table, tokens: table(tokens),
    "steps first": lambda table, tokens: table(tokens.t().contiguous()).transpose(0, 1),
    "column by column": lambda table, tokens: torch.stack(
        [table(column.long()) for column in tokens.T], dim=1
    ),
    "shifted": lambda table, tokens: nn.functional.embedding(
        tokens.flatten() + 1, table.weight.roll(1, 0)
    ).unflatten(0, (-1, 4)),
    "one-hot": lambda table, tokens: nn.functional.one_hot(tokens, 10).float() @ table.weight,
}


@pytest.mark.parametrize("reading", READINGS)
def test_tokens_move_between_their_vectors_however_they_are_looked_up(reading):
    table, places, memory = nn.Embedding(10, 3), nn.Embedding(4, 3), nn.GRU(3, 1, batch_first=True)

    def rest(vectors):
        return memory(vectors + places(torch.arange(4)))[0][:, -1, 0]

    module = Applied(lambda table, *others: rest(READINGS[reading](table, others[-1])), table, places, memory)
    tokens = torch.randint(9, (7, 4))
    rows = tokens.float() if reading == "column by column" else tokens.numpy()
    e = ap.GradientExplainer(module, rows[2:], budget=300)(rows[:2])
    (expected,) = integrated(rest, [table(tokens[1])], [table(tokens[2:])])
    assert_within_errors(e.values[1], e.stderr[1], expected.sum(axis=1))
    assert (e.data == tokens[:2].numpy()).all()


def test_a_bag_of_embeddings_credits_each_token():
    bag = nn.EmbeddingBag(9, 1, mode="mean", padding_idx=0)
    e = ap.GradientExplainer(bag, torch.zeros(1, 3, dtype=torch.int64))(torch.tensor([[4, 0, 7]]))
    assert_close(e.values[0], bag.weight[[4, 0, 7]].detach() / 2, 1e-6)


@pytest.mark.parametrize("by_name", [False, True])
def test_several_inputs_each_get_their_values(by_name, tmp_path):
    table, head = nn.Embedding(5, 2), nn.Bilinear(2, 6, 1)

    def rest(vectors, series):
        return head(vectors, series.flatten(1)).tanh()[:, 0]

    module = Applied(lambda table, _, kind, series: rest(table(kind), series), table, head)
    kinds, series = torch.randint(5, (7,)), torch.randn(7, 3, 2)

    def inputs(rows):
        return {"series": series[rows], "kind": kinds[rows]} if by_name else [kinds[rows], series[rows]]

    ap.GradientExplainer(module, inputs(slice(2, None)))(inputs(slice(2)))[1].save(tmp_path / "e.json")
    e = ap.load(tmp_path / "e.json")
    of_kind, of_series = integrated(rest, [table(kinds[1]), series[1]], [table(kinds[2:]), series[2:]])
    for key, expected in zip(
        ("kind", "series") if by_name else (0, 1), (of_kind.sum(), of_series), strict=True
    ):
        assert_within_errors(e.values[key], e.stderr[key], expected)


def test_a_transformers_model_takes_its_tokenizers_output():
    pipeline = text_pipeline()
    model = pipeline.model
    row, masked = (pipeline.tokenizer([text], return_tensors="pt") for text in ("not bad", "[MASK] [MASK]"))
    e = ap.GradientExplainer(model, masked, outputs="great", budget=200)(row)
    vectors = [model.get_input_embeddings()(inputs["input_ids"]) for inputs in (row, masked)]
    (expected,) = integrated(
        lambda path: model(inputs_embeds=path).logits[:, 2], [vectors[0][0]], vectors[1:]
    )
    assert_within_errors(e.values["input_ids"][0, :, 0], e.stderr["input_ids"][0, :, 0], expected.sum(axis=1))
    assert not e.values["attention_mask"].any()


def test_whole_numbers_that_nothing_looks_up_are_quantities():
    e = ap.GradientExplainer(lambda pixels: (pixels.float() / 2).sum(dim=1), np.uint8([[200, 0]]))(
        np.uint8([[100, 8]])
    )
    assert_close(e.values, [[-50, 4]], 1e-6)


def test_a_step_without_gradient_leaves_its_gap_with_a_warning():
    explainer = ap.GradientExplainer(
        lambda rows: rows[:, 0] + 3 * (rows[:, 1] > 0.5), torch.zeros(1, 2), close_gap=True
    )
    with pytest.warns(UserWarning, match="sampling does not explain a gap of 3"):
        e = explainer(torch.ones(1, 2))
    assert (e.values.tolist(), e.gap.tolist(), e.method.additive) == ([[1, 0]], [3], False)


def test_a_module_that_takes_the_batch_for_its_steps_gets_a_warning():
    module = Applied(lambda layer, rows: layer(rows)[0][:, -1], nn.LSTM(2, 1))
    with pytest.warns(UserWarning, match="batch_first|gap") as caught:
        ap.GradientExplainer(module, torch.randn(3, 4, 2))(torch.randn(1, 4, 2))
    assert "batch_first" in str(caught[0].message)


@pytest.mark.parametrize(
    ("model", "rows", "options", "message"),
    [
        (nn.Linear(2, 1), torch.ones(1, 3), {}, r"shape \(2,\)"),
        (nn.Linear(2, 1), torch.tensor([[1, torch.nan]]), {}, "NaN"),
        (nn.Linear(2, 1), torch.ones(1, 2), {"outputs": [3]}, "out of range"),
        (nn.Linear(2, 1), torch.ones(1, 2), {"budget": 2}, "at least 4"),
        (nn.Linear(2, 1), np.array([["a", "b"]]), {}, "numbers"),
        (lambda rows: rows.argmax(dim=1), torch.ones(1, 2), {}, "no gradient"),
        (lambda rows: rows.detach().numpy(), torch.ones(1, 2), {}, "return a tensor"),
        (lambda rows: rows.sum(), torch.ones(1, 2), {}, "first axis"),
        ("model.pt", torch.ones(1, 2), {}, "ModelExplainer"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, rows, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ap.GradientExplainer(model, torch.zeros(3, 2), **options)(rows)


def test_a_function_of_doubles_takes_an_array():
    weights = torch.tensor([2.0, 3.0], dtype=torch.float64)
    assert_close(
        ap.GradientExplainer(lambda rows: rows @ weights, np.zeros((1, 2)))([[1, 1]]).values, [[2, 3]], 1e-6
    )


def saved():
    """An explainer of each kind of row that is not flat, and a result of each."""
    torch.manual_seed(0)
    module = nn.Sequential(nn.Flatten(), nn.Linear(6, 1), nn.Tanh())
    rows = torch.randn(4, 3, 2)
    explainers = [ap.GradientExplainer(module, rows[1:]), ap.ModelExplainer(module, rows[1:], axis=1)]
    results = [
        *(explainer(rows[:1]) for explainer in explainers),
        ap.image.explain(module, rows[0].numpy(), (1, 2)),
        ap.text.explain(np.char.str_len, "so good"),
    ]
    return explainers, rows.numpy(), results


def test_the_first_version_of_their_pickles_loads():
    explainers, rows, results = pickle.loads(FIXTURE.read_bytes())
    for explainer, e in zip(explainers, results, strict=False):
        assert_close(explainer(rows[:1]).values, e.values, 1e-6)
    assert_close(results[2].pixels.sum(), results[2].values.sum(), 1e-12)
    assert (results[3].text, results[3].values.sum()) == ("so good", pytest.approx(7))


if __name__ == "__main__":
    FIXTURE.write_bytes(pickle.dumps(saved()))
