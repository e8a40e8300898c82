"""Every kind of result goes through every exit: frame, files, pickle, repr and HTML, from Python and from the command."""

import io
import json
import pickle
from html.parser import HTMLParser

import pandas as pd
import polars
import pyarrow
import pytest
import results
from released import IS_HIGH, Y
from results import FOLDER, HOSTILE, KINDS, PER_ROW, ROWS, TABLE, result

import apportion as ap
from apportion._results.loading import _CLASSES

every_kind = pytest.mark.parametrize("name", KINDS)
every_format = pytest.mark.parametrize("suffix", [".parquet", ".json"])


def frame(subject):
    return subject.to_frame(library="pandas")


def assert_same(copy, original):
    assert type(copy) is type(original)
    assert repr(copy) == repr(original)
    pd.testing.assert_frame_equal(frame(copy), frame(original), check_exact=True)


def test_the_suite_holds_every_kind():
    assert {result(name)._kind for name in KINDS} == set(_CLASSES)


@every_kind
def test_frames_of_all_libraries_agree(name):
    table = frame(result(name))
    assert len(table) > 0
    in_polars = result(name).to_frame(library="polars")
    in_arrow = result(name).to_frame(library="pyarrow")
    assert isinstance(in_polars, polars.DataFrame)
    assert isinstance(in_arrow, pyarrow.Table)
    cells = table.astype(object).where(table.notna(), None).to_dict("list")
    for columns in (in_polars.to_dict(as_series=False), in_arrow.to_pydict()):
        assert {
            key: [cell if cell == cell else None for cell in column] for key, column in columns.items()
        } == cells


@every_kind
@every_format
def test_a_saved_result_loads_whole(name, suffix, tmp_path):
    result(name).save(tmp_path / f"first{suffix}")
    loaded = ap.load(tmp_path / f"first{suffix}")
    assert_same(loaded, result(name))
    loaded.save(tmp_path / "again.json")
    result(name).save(tmp_path / "direct.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())["columns"]
        == (json.loads((tmp_path / "direct.json").read_text())["columns"])
    )


@every_kind
def test_a_pickle_is_the_same_result(name):
    assert_same(pickle.loads(pickle.dumps(result(name))), result(name))


@every_kind
def test_a_repr_is_short(name):
    text = repr(result(name))
    assert len(text) < 1500
    assert "array(" not in text
    assert " at 0x" not in text


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names = set()
        self.text = ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)

    def handle_data(self, text):
        self.text += text


@every_kind
def test_in_a_notebook_text_stays_text(name):
    tags = Tags(result(name)._repr_html_())
    assert "table" in tags.names
    assert "script" not in tags.names


@pytest.mark.parametrize("name", ["top-classes", "verdict-refuted", "listing"])
def test_a_notebook_shows_the_users_text(name):
    subject = result(name)
    assert (HOSTILE in Tags(subject._repr_html_()).text) == (
        HOSTILE in repr(subject) + frame(subject).to_csv()
    )


@pytest.mark.slow
def test_every_page_opens_without_a_complaint(tmp_path, visit):
    for name in KINDS:
        result(name).save(tmp_path / f"{name}.html")
        page = visit(tmp_path / f"{name}.html")
        assert page.locator("h1").inner_text(), name
        page.close()


@every_kind
def test_a_newer_version_is_refused_by_its_number(name, tmp_path):
    result(name).save(path := tmp_path / "result.json")
    saved = json.loads(path.read_text())
    saved["apportion"]["version"] = 99
    path.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        ap.load(path)


@every_kind
def test_todays_version_has_a_fixture(name, tmp_path):
    """After a change of format, `python tests/results.py` writes the new one. The old ones stay."""
    result(name).save(path := tmp_path / "result.json")
    assert (FOLDER / f"{name}-{results.header(path)['version']}.parquet").exists()


@pytest.mark.parametrize("table", sorted(FOLDER.glob("*.csv")), ids=lambda path: path.stem)
@every_format
def test_a_fixture_loads_as_the_table_that_was_saved_beside_it(table, suffix, tmp_path):
    ap.load(table.with_suffix(suffix)).save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == table.read_text()


def test_an_unknown_extension_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match=r"\.parquet, \.json, \.csv or \.html"):
        result("top").save(tmp_path / "top.xlsx")
    assert not list(tmp_path.iterdir())


DAYS = pd.date_range("2024-03-30", periods=3, name="day")
INDEXES = {
    "counting": pd.RangeIndex(3),
    "numbers": pd.Index([7, 2**60 + 1, -1], name="id"),
    "floats": pd.Index([0.1, float("nan"), 3.0]),
    "text that looks like numbers": pd.Index(["007", "1e3", "NaN"], name="age"),
    "flags": pd.Index([True, False, True]),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "plain dates": pd.Index(DAYS.date),
    "durations": pd.to_timedelta([1, 90, 3600], unit="s"),
    "months": pd.period_range("2024-01", periods=3, freq="M"),
    "intervals": pd.interval_range(0, 3),
    "categories": pd.CategoricalIndex(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "nullable": pd.Index([1, None, 3], dtype="Int64"),
    "levels": pd.MultiIndex.from_arrays([["north", "north", "south"], DAYS], names=["shop", "day"]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("name", ["explanation", "top", "ranking"])
@every_format
def test_a_loaded_result_keeps_its_index(name, index, suffix, tmp_path):
    original = PER_ROW[name](ap.TreeExplainer(results.binary()), ROWS.set_axis(INDEXES[index]))
    original.save(tmp_path / f"result{suffix}")
    pd.testing.assert_index_equal(frame(ap.load(tmp_path / f"result{suffix}")).index, INDEXES[index])


def _explainer():
    return ap.TreeExplainer(results.binary())


def _prover():
    return ap.logic.Prover(results.binary())


PLAIN = TABLE[:5]
COMMANDS = {
    "explain model.json rows.csv": lambda: _explainer()(PLAIN),
    "explain model.json rows.csv --top 2": lambda: _explainer().top(PLAIN, 2),
    "explain model.json rows.csv --interactions": lambda: _explainer().interactions(PLAIN),
    "explain model.json rows.csv --rank": lambda: _explainer().rank(PLAIN),
    "explain model.json rows.csv --curves": lambda: _explainer().curves(PLAIN, _explainer()(PLAIN)),
    "explain model.json rows.csv --best-group 2": lambda: _explainer().best_group(PLAIN, 2),
    "explain model.json rows.csv --background rows.csv --budget 8 --output margin": lambda: ap.explain(
        results.binary(), PLAIN, PLAIN, budget=8, output="margin"
    ),
    "select all.csv --target y --ignore high --fdr 0.5": lambda: ap.select.knockoffs(TABLE, Y, fdr=0.5),
    "test model.json all.csv --target high --reference all.csv": lambda: ap.select.significance(
        results.binary(), TABLE, IS_HIGH, reference=TABLE
    ),
    "why model.json rows.csv": lambda: _prover().reasons(PLAIN),
    "rules model.json all.csv --ignore y --ignore high --rows rows.csv": lambda: ap.trees.companions(
        results.binary(), TABLE
    ).rules(PLAIN),
}


@pytest.mark.parametrize("line", COMMANDS)
@pytest.mark.slow
def test_the_command_writes_what_python_writes(line, command, tmp_path):
    results.binary().save_model(tmp_path / "model.json")
    PLAIN.to_csv(tmp_path / "rows.csv", index=False)
    TABLE.assign(y=Y, high=IS_HIGH).to_csv(tmp_path / "all.csv", index=False)
    expected = COMMANDS[line]()
    expected.save(tmp_path / "python.csv")
    command(*line.split(), "-o", "command.parquet")
    loaded = ap.load(tmp_path / "command.parquet")
    assert type(loaded) is type(expected)
    loaded.save(tmp_path / "loaded.csv")
    printed = command(*line.split(), "-o", "-").stdout
    assert printed == (tmp_path / "loaded.csv").read_text()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), pd.read_csv(tmp_path / "python.csv"))
