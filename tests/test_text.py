"""The words of a text get the values that listing every subset of them gives."""

import itertools
import json
import pickle
import re
import zlib

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from oracle import assert_close, coalitions, shapley
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from tiny_transformers import text_logits, text_pipeline

import apportion as ap

TEXT = "the plot is not bad, the end is"
HOSTILE = '<script>alert(1)</script> a&b "so"\n\n$x^$ 好き <img src=x onerror=alert(2)> a&b'


def sentiment(texts):
    """Words count more beside each other, so that no value is one word's own effect."""

    def score(words):
        weights = [zlib.crc32(word.encode()) % 7 - 3 for word in words]
        return np.tanh(sum(weights) / 6 + sum(a * b for a, b in itertools.pairwise(weights)) / 20)

    return np.array([score(text.split()) for text in texts])


def brute_force(model, words, mask=None):
    texts = [
        " ".join(np.where(known, words, mask) if mask else np.array(words)[known])
        for known in coalitions(len(words))
    ]
    return shapley(np.asarray(model(texts), float))


def sent(text, **options):
    texts = []
    ap.text.explain(lambda batch: texts.extend(batch) or np.zeros(len(batch)), text, **options)
    return set(texts)


@pytest.mark.parametrize("mask", [None, "[gone]"])
def test_a_short_text_is_exact(mask):
    e = ap.text.explain(sentiment, TEXT, mask=mask)
    assert (e.feature_names, e.exact, e.stderr) == (TEXT.split(), True, None)
    assert_close(e.values, [brute_force(sentiment, TEXT.split(), mask)], 1e-12)
    assert_close(e.predictions, sentiment([TEXT]), 1e-15)
    assert ("[gone]" if mask else "deleted") in e.method


def test_intervals_of_a_longer_text_cover_the_exact_values_within_the_budget():
    words = [
        "an",
        "odd",
        "and",
        "slow",
        "film",
        "that",
        "never",
        "finds",
        "its",
        "feet",
        "yet",
        "somehow",
        "moves",
        "you",
    ]
    exact = brute_force(sentiment, words)
    scores = []
    for seed in range(20):
        calls = []
        e = ap.text.explain(
            lambda texts, calls=calls: calls.append(len(texts)) or sentiment(texts),
            " ".join(words),
            budget=400,
            seed=seed,
            batch_rows=50,
        )
        assert sum(calls) <= 401
        assert max(calls) == 50
        assert_close(e.gap, [0], 1e-12)
        scores += list(np.abs(e.values[0] - exact) / e.stderr[0])
    assert np.mean(np.array(scores) < 1.96) > 0.9
    assert np.median(scores) > 0.3


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a  b\nc", {}, {"", "a", "b", "c", "a  b", "a  c", "b\nc", "a  b\nc"}),
        (" a b\n", {"mask": "_"}, {" a b\n", " _ b\n", " a _\n", " _ _\n"}),
        ("好き ok", {}, {"", "好", "き", "ok", "好き", "好 ok", "き ok", "好き ok"}),
        ("a, b!", {"split": re.compile(r"\w+")}, {", !", "a, !", ", b!", "a, b!"}),
        ('Yes. "No?" ', {"split": "sentences"}, {" ", "Yes. ", '"No?" ', 'Yes. "No?" '}),
        ("unable", {"split": lambda _: ["un", "able"]}, {"", "un", "able", "unable"}),
        ("abc", {"split": lambda _: [(2, 3), (0, 2), (0, 1), (1, 1)]}, {"", "ab", "c", "abc"}),
    ],
)
def test_the_model_gets_the_text_as_written_without_the_words_that_are_left_out(text, options, expected):
    assert sent(text, **options) == expected


def test_owen_values_of_a_sentence_add_up_to_its_own_value():
    text = "It is not bad. The end is slow. Go."
    sentences = ap.text.explain(sentiment, text, split="sentences")
    words = ap.text.explain(sentiment, text, value="owen", groups="sentences")
    assert words.method.value == "Owen"
    assert_close(np.add.reduceat(words.values[0], [0, 4, 8]), sentences.values[0], 1e-12)


@pytest.mark.parametrize(("output", "method"), [("raw", "predict_proba"), ("margin", "decision_function")])
def test_a_scikit_learn_pipeline(output, method):
    texts = ["not bad", "the plot is bad", "the end is good", "not good", "good plot", "bad end"]
    model = make_pipeline(TfidfVectorizer(ngram_range=(1, 2)), LogisticRegression())
    model.fit(texts, ["fair", "poor", "great", "poor", "great", "poor"])
    e = ap.text.explain(model, TEXT, output=output)
    assert e.output_names == ["fair", "great", "poor"]
    assert_close(e.values[0], brute_force(getattr(model, method), TEXT.split()), 1e-12)
    top = ap.text.explain(model, TEXT, output=output, top=2)
    assert top.output_names == [e.output_names[at] for at in np.argsort(-e.predictions[0])[:2]]
    assert_close(top.values, e[..., top.output_names].values, 1e-12)


def test_a_transformers_pipeline_gives_its_labels_in_order_and_masks_words():
    words = ["the", "plot", "is", "not", "bad"]
    text_pipeline().model.train()
    e = ap.text.explain(text_pipeline(), " ".join(words))
    assert text_pipeline().model.training
    text_pipeline().model.eval()
    assert (e.output_names, e.method.unit) == (["poor", "fair", "great"], "class probabilities")
    assert_close(e.values[0], brute_force(lambda texts: text_logits(texts).softmax(1), words, "[MASK]"), 1e-5)
    margins = ap.text.explain(text_pipeline(), " ".join(words), output="margin", mask="")
    assert_close(margins.values[0], brute_force(text_logits, words), 1e-5)


def test_tokens_are_the_tokenizers_and_can_stay_together_by_word():
    e = ap.text.explain(text_pipeline(), "Unwatchable plot!", split="tokens", value="owen", groups="words")
    assert e.feature_names == ["Un", "watch", "able", "plot", "!"]
    assert_close(e.base_values[0], text_logits(["[MASK]" * 5]).softmax(1)[0], 1e-5)
    assert_close(e.gap, np.zeros((1, 3)), 1e-9)


def test_a_long_text_is_estimated_by_orders_and_an_additive_model_gets_its_weights():
    words = [f"w{at}" for at in range(400)]
    e = ap.text.explain(lambda texts: [sum(map(len, text.split())) for text in texts], " ".join(words))
    assert_close(e.values[0], list(map(len, words)), 1e-9)


def test_a_model_with_dropout_is_not_called_exact():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="two answers"):
        assert not ap.text.explain(lambda texts: rng.random(len(texts)), "a b").exact


@pytest.mark.parametrize(
    ("model", "text", "options", "message"),
    [
        (sentiment, ["a b"], {}, "one string"),
        (sentiment, " \n", {}, "has 0"),
        (sentiment, "a " * 10_001, {}, "sentences"),
        (sentiment, "a b", {"split": "letters"}, "split must be"),
        (sentiment, "a b", {"split": "tokens"}, "tokenizer="),
        (sentiment, "a b", {"split": lambda _: ["A"]}, "not next in the text"),
        (sentiment, "a b", {"split": lambda _: [(0, 9)]}, "outside"),
        (sentiment, "a b", {"groups": "sentences"}, "owen"),
        (sentiment, "a b", {"mask": 0}, "mask must be"),
        (sentiment, "a b " * 20, {"budget": 10}, "too small"),
        (lambda texts: ["good"] * len(texts), "a b", {}, "not labels"),
        (lambda texts: [1.0], "a b", {}, "one number"),
        (lambda texts: [1 / len(text) if text else np.nan for text in texts], "a b", {}, "finite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, text, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ap.text.explain(model, text, **options)


def three_ways(texts):
    return np.array([[len(text), text.count("a"), -text.count("<")] for text in texts])


@pytest.mark.parametrize("suffix", [".json", ".parquet", ".pickle"])
def test_the_text_comes_back_from_a_file_and_follows_a_slice(suffix, tmp_path):
    e = ap.text.explain(three_ways, HOSTILE)[0, [6, 0, 1], 1:]
    if suffix != ".pickle":
        e.save(tmp_path / f"e{suffix}")
    again = pickle.loads(pickle.dumps(e)) if suffix == ".pickle" else ap.load(tmp_path / f"e{suffix}")
    assert [again.text[start:end] for start, end in again.spans] == [
        "<img",
        "<script>alert(1)</script>",
        "a&b",
    ]
    assert (again.text, again._repr_html_()) == (HOSTILE, e._repr_html_())


def test_a_word_that_comes_twice_has_two_columns_and_is_not_picked_by_name():
    e = ap.text.explain(sentiment, "so so good")
    assert list(e.to_frame(library="pandas").columns) == ["so", "so_", "good"]
    assert e[0, "good"].values == e.values[0, 2]
    with pytest.raises(KeyError, match="2 times"):
        e[0, "so"]


def test_a_file_whose_spans_leave_the_text_is_refused(tmp_path):
    ap.text.explain(sentiment, "so good").save(path := tmp_path / "e.json")
    content = json.loads(path.read_text())
    content["apportion"]["passage"]["spans"][1] = [3, 99]
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="characters"):
        ap.load(path)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_picture_writes_each_word_as_it_is():
    e = ap.text.explain(three_ways, HOSTILE)
    ax = ap.plot.text(e, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == e.feature_names


@pytest.mark.slow
def test_the_report_and_the_notebook_show_the_text_as_text_in_the_colours_of_its_values(
    visit, command, tmp_path
):
    e = ap.text.explain(three_ways, HOSTILE)
    e.save(tmp_path / "e.parquet")
    command("report", "e.parquet")
    page = visit(tmp_path / "e.html")
    for output, colour in (("1", "213, 94, 0"), ("2", "0, 114, 178")):
        page.select_option("#output", output)
        text = page.locator("#passage p:visible").first
        assert text.text_content() == HOSTILE
        looks = text.locator("span").evaluate_all(
            "spans => spans.map(span => getComputedStyle(span).backgroundColor)"
        )
        assert looks[np.abs(e.values[0, :, int(output)]).argmax()] == f"rgba({colour}, 0.7)"
    (tmp_path / "cell.html").write_text(f'<meta charset="utf-8">{ap.plot.text(e)._repr_html_()}', "utf-8")
    assert visit(tmp_path / "cell.html").locator("p").first.text_content() == HOSTILE


def test_a_deleted_word_does_not_glue_its_neighbours():
    seen = []
    ap.text.explain(lambda texts: seen.extend(texts) or [0] * len(texts), "it's ok", split=re.compile(r"\w+"))
    assert "it' ok" in seen


def test_a_module_of_texts_gives_probabilities_when_asked():
    class Lengths(torch.nn.Module):
        def forward(self, texts):
            return torch.tensor([[len(text), 1.0] for text in texts])

    e = ap.text.explain(Lengths(), "a b", output="probability")
    assert_close(e.predictions, Lengths()(["a b"]).softmax(1), 1e-6)
