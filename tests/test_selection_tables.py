"""What selection makes of text, of identifiers, and of tables past its limits."""

import io
import os
import resource

import numpy as np
import pandas as pd
import pytest

import apportion as ap

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(120, 3)), columns=["a", "b", "c"]).assign(
    amount=RNG.integers(200, 9000, 120)
)
Y = X.a + X.amount / 1000
SPELLINGS = {
    "dollars": X.amount.map("${:,}".format),
    "euros": X.amount.map("{:,.2f} €".format).str.translate(str.maketrans(",.", ".,")),
    "percentages": X.amount.map(lambda amount: f"{amount / 100}%"),
    "dates": pd.to_datetime(X.amount, unit="D").dt.strftime("%Y-%m-%d"),
    "times": pd.to_datetime(X.amount, unit="h", utc=True),
    "whole euros": X.amount.map("{:,} €".format).str.replace(",", "."),
    "spans": pd.to_timedelta(X.amount, unit="h"),
    "categories": X.amount.map("${:,}".format).astype("category"),
    "objects": X.amount.astype(object),
    "numerals": X.amount.map("{:.1f}".format),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_text_that_stands_for_numbers_is_selected_as_those(spelling, command, tmp_path):
    written = X.assign(amount=SPELLINGS[spelling])
    expected = ap.select.knockoffs(X, Y, fdr=0.5).statistics
    selection = ap.select.knockoffs(written, Y, fdr=0.5)
    np.testing.assert_allclose(selection.statistics, expected, atol=1e-6)
    assert '"amount" holds' in selection.notes[0]
    written.assign(y=Y).to_csv(tmp_path / "rows.csv", index=False)
    printed = command("select", "rows.csv", "--target", "y", "--fdr", 0.5, "-o", "-").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed)).statistic, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (pd.to_datetime(X.amount, unit="D").dt.strftime("%d/%m/%Y"), "differs between countries"),
        (["€5", *SPELLINGS["dollars"][1:]], "one unit"),
        (["free", *SPELLINGS["dollars"][1:]], "one unit"),
    ],
)
def test_doubtful_text_is_refused_by_column_and_cause(cells, cause):
    for select in (ap.select.knockoffs, ap.select.search):
        with pytest.raises(ValueError, match=f'column "amount": .*{cause}'):
            select(X.assign(amount=cells), Y > 5)


@pytest.mark.parametrize(
    "labels",
    [
        ["3.1", "3.10", "4.2"],
        ["V45.1", *(f"250.{code}" for code in range(11))],
        ["Free", *(f"${fee}" for fee in range(11))],
    ],
)
def test_codes_and_a_few_plans_stay_categories(labels):
    cells = np.resize(labels, 120)
    expected = ap.select.knockoffs(X.assign(amount=np.char.add("k", cells)), Y, fdr=0.5).statistics
    np.testing.assert_allclose(ap.select.knockoffs(X.assign(amount=cells), Y, fdr=0.5).statistics, expected)


def test_words_for_missing_among_prices_are_gaps():
    written = X.assign(amount=["N/A", " ", *SPELLINGS["dollars"][2:]])
    expected = ap.select.knockoffs(X.assign(amount=X.amount.mask(X.index < 2)), Y, fdr=0.5).statistics
    np.testing.assert_allclose(ap.select.knockoffs(written, Y, fdr=0.5).statistics, expected)


def test_an_identifier_is_left_out_and_changes_nothing():
    selection = ap.select.knockoffs(X.assign(customer=[f"u{row}" for row in range(120)]), Y, fdr=0.5)
    np.testing.assert_allclose(selection.statistics, [*ap.select.knockoffs(X, Y, fdr=0.5).statistics, 0])
    assert "identifier" in selection.notes[0]


def test_tables_past_the_limits_are_refused():
    with pytest.raises(ValueError, match="up to 10000; screen"):
        ap.select.knockoffs(np.zeros((12, 10_001)), np.arange(12))
    with pytest.raises(ValueError, match="up to 200000"):
        ap.select.knockoffs(np.zeros((12, 200_001)), np.arange(12), screen=10)
    codes = pd.DataFrame({"code": pd.Categorical(np.arange(120_000) // 2)})
    with pytest.raises(ValueError, match='"code": it has 60000 categories'):
        ap.select.knockoffs(codes, np.arange(120_000))


@pytest.mark.slow
def test_nothing_aborts_under_a_cap_on_memory(command, tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    def select(table, code):
        table.to_csv(tmp_path / "rows", index=False)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        return command(
            "select", "rows", "--target", "y", "--threads", 1, code=code, preexec_fn=cap, env=environment
        )

    rng = np.random.default_rng(0)
    towns = pd.DataFrame(
        {
            "y": rng.normal(size=9000),
            "a": rng.normal(size=9000),
            "town": [f"t{row // 2}" for row in range(9000)],
        }
    )
    assert "count as one" in select(towns, 0).stdout
    wide = pd.DataFrame(rng.normal(size=(12, 7000))).add_prefix("x").assign(y=range(12))
    assert "GB of memory" in select(wide, 2).stderr
