"""`apportion explain` and `inspect` give what Python gives."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import zoo
from oracle import assert_close

import apportion as ap

X, BACKGROUND = zoo.FRAME[:30], zoo.FRAME[100:120]


@pytest.fixture
def model(tmp_path):
    model = zoo.lightgbm(zoo.LC, zoo.FRAME, zoo.BINARY).model
    model.booster_.save_model(tmp_path / "model.txt")
    X.assign(key=[f"k{row}" for row in range(30)], y=zoo.BINARY[:30]).to_csv(
        tmp_path / "rows.csv", index=False
    )
    BACKGROUND.assign(w=zoo.WEIGHTS[:20]).to_csv(tmp_path / "background.csv", index=False)
    (tmp_path / "groups.json").write_text(json.dumps({"g": ["age", "size"]}))
    return model


@pytest.fixture
def table(command, model):
    def explain(*flags):
        return pd.read_csv(io.StringIO(command("explain", "model.txt", "rows.csv", "-o", "-", *flags).stdout))

    return explain


AGAINST = "--background background.csv"
OPTIONS = {
    "": {},
    AGAINST: {"background": BACKGROUND},
    f"{AGAINST} --weights w": {"background": BACKGROUND, "weights": zoo.WEIGHTS[:20]},
    f"{AGAINST} --output probability": {"background": BACKGROUND, "output": "probability"},
    f"{AGAINST} --output log_loss --target y": {
        "background": BACKGROUND,
        "output": "log_loss",
        "y": zoo.BINARY[:30],
    },
    f"{AGAINST} --removal leaf": {"background": BACKGROUND, "removal": "leaf"},
    f"{AGAINST} --removal discrete --bins 3": {"background": BACKGROUND, "removal": "discrete", "bins": 3},
    "--groups g=age,size": {"groups": {"g": ["age", "size"]}},
    "--groups groups.json": {"groups": {"g": ["age", "size"]}},
    "--value beta:4,1": {"value": ap.Beta(4, 1)},
}


@pytest.mark.parametrize("flags", OPTIONS)
@pytest.mark.slow
def test_values_match_python(model, table, flags):
    found, expected = table(*flags.split()), ap.explain(model, X, **OPTIONS[flags])
    assert list(found) == [*expected.feature_names, "base_value", "prediction"]
    assert_close(found.to_numpy(), np.c_[expected.values, expected.base_values, expected.predictions], 1e-12)


@pytest.mark.slow
def test_other_questions_match_python(model, table):
    explainer = ap.TreeExplainer(model)
    pairs = table("--interactions")
    assert_close(pairs["age:colour"], 2 * explainer.interactions(X).values[:, 0, 1], 1e-12)
    assert_close(pairs.iloc[:, :-1].sum(axis=1), pairs["prediction"], 1e-12)
    assert_close(table("--rank").iloc[:, :5], explainer.rank(X).scores, 1e-12)
    assert_close(table("--curves")["deletion_score"], explainer.curves(X, explainer(X)).deletion_score, 1e-12)
    assert_close(table("--best-group", 2)["group_value"], explainer.best_group(X, 2).values, 1e-12)
    assert_close(table("--group-value", "age,size")["group_value"], explainer.group_value(X, [0, 4]), 1e-12)
    assert list(table("--id", "key")["key"][:2]) == ["k0", "k1"]


@pytest.mark.usefixtures("model")
def test_summaries_are_for_people(command):
    assert "█" in command("explain", "model.txt", "rows.csv").stdout
    assert " : " in command("explain", "model.txt", "rows.csv", "--interactions").stdout
    assert "LightGBM" in command("inspect", "model.txt").stdout


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.txt rows.csv", "absent.txt"),
        ("rows.csv rows.csv", "not a known model"),
        ("model.txt groups.json", "groups.json"),
        ("model.txt rows.csv -o out.xyz", "format"),
        ("model.txt rows.csv --output probability", "background"),
        ("model.txt rows.csv --groups g=nope", "nope"),
        ("model.txt rows.csv --value beta:1", "two parameters"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_with_two(command, line, message):
    done = command("explain", *line.split(), code=2)
    assert message in done.stderr
    assert not done.stdout
