"""The table, the models and the readers of pages that the tests of the report share."""

import re

import pandas as pd
from conftest import ROOT

CREDIT = pd.read_csv(ROOT / "examples/credit.csv")
X = CREDIT.drop(columns="status").astype(dict.fromkeys(["home", "marital", "records", "job"], "category"))
NUMBERS = X.select_dtypes("number").fillna(0)


def boosted(kind, rows, target, **options):
    return kind(n_estimators=30, n_jobs=1, verbose=-1, **options).fit(rows, target)


def number(text):
    digits, sign = re.search(r"([-+]?[\d,]*\.?\d+)(%?)", text).groups()
    return float(digits.replace(",", "")) / (100 if sign else 1)


def table(page, selector):
    lines = page.eval_on_selector_all(
        f"{selector} tr", "lines => lines.map(line => [...line.cells].map(cell => cell.textContent))"
    )
    # Of two lines with one title, the first is the heading.
    return {title: cells for title, *cells in reversed(lines)}
