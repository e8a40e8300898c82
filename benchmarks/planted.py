"""Targets planted on simulated tables and on untidied real ones, so that each selection can be marked true or false."""

from typing import NamedTuple

import common
import numpy as np
import pandas as pd
from scipy.stats import norm

MOST_ROWS = 2000


class Design(NamedTuple):
    signals: int
    #: Columns that determine each other. Each set counts as one feature, which is selected if any of its columns is.
    dependent: tuple[tuple[str, ...], ...] = ()
    #: A linear signal's size, in standard errors of its slope if it stood alone. Others are half as large again.
    strength: float = 6.0


DESIGNS = {
    "communities_crime": Design(
        20,
        (
            ("OwnOccLowQuart", "OwnOccHiQuart", "OwnOccQrange"),
            ("RentLowQ", "RentHighQ", "RentQrange"),
            ("LemasSwFTPerPop", "PolicPerPop"),
        ),
        13.4,
    ),
    "spambase": Design(20),
    "soybean": Design(15, (("int-discolor", "sclerotia"),)),
    "hypothyroid": Design(
        12, tuple((test, f"{test} measured") for test in ("TSH", "T3", "TT4", "T4U", "FTI", "TBG"))
    ),
    "german_credit": Design(12),
    "adult": Design(11, (("education", "education_num"),)),
    "nhanes1": Design(11, (("Diastolic BP", "Systolic BP", "Pulse pressure"), ("Serum Iron", "TIBC", "TS"))),
    "churn": Design(
        11,
        (
            ("voice_mail_plan", "number_vmail_messages"),
            *((f"total_{time}_minutes", f"total_{time}_charge") for time in ("day", "eve", "night", "intl")),
        ),
    ),
}


class Problem(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    #: The feature that each column belongs to, and whether each feature matters.
    feature_of: np.ndarray
    truth: np.ndarray

    def judged(self, support):
        """The share of false selections and the power, of a flag for each column."""
        selected = np.bincount(self.feature_of, support, len(self.truth)) > 0
        return (selected & ~self.truth).sum() / max(1, selected.sum()), selected[self.truth].mean()


def linear(rng, seen, felt, signals, size):
    """A noisy sum of some of the columns of `felt`, for a method that sees the table `seen`."""
    truth = rng.permutation(felt.shape[1]) < signals
    y = felt[:, truth] @ rng.choice([-size, size], signals) + rng.normal(size=len(felt))
    return Problem(pd.DataFrame(seen), y, np.arange(len(truth)), truth)


def mixture(rng, rows, width):
    """The three clusters of *Deep direct likelihood knockoffs*."""
    parts = [
        common.autoregressive(rng, rows, width, correlation) + centre
        for correlation, centre in ((0.6, 0), (0.4, 20), (0.2, 40))
    ]
    return np.array(parts)[rng.choice(3, rows, p=[0.4, 0.2, 0.4]), np.arange(rows)]


def standard(values):
    return (values - values.mean()) / (values.std() or 1.0)


def effect(rng, column, is_linear, has_own_gaps):
    """What one column adds to the target, with a variance of one."""
    known = column.dropna()
    if column.dtype == "category":
        values = rng.normal(size=len(column.cat.categories))[known.cat.codes]
    elif is_linear or known.nunique() < 3:
        values = known.to_numpy(float) * rng.choice([-1, 1])
    else:
        scores = standard(norm.ppf((known.rank() - 0.5) / len(known)))
        values = [np.abs(scores), np.cos(2 * scores), np.abs(scores - 0.3) < 0.7][rng.integers(3)] * 1.0
    # Gaps that other columns share tell nothing that those do not, so they carry no signal.
    effects = np.full(len(column), 2 * rng.normal() if has_own_gaps else 0.0)
    effects[column.notna()] = standard(values)
    return standard(effects)


def problem(table, design, is_linear, rng):
    """Up to 2,000 rows, with signal on a column with gaps, on text and on dependent columns where there are such."""
    X = table.sample(min(len(table), MOST_ROWS), random_state=rng).reset_index(drop=True)
    leaders = {name: names[0] for names in design.dependent for name in names}
    feature_of = pd.factorize(np.array([leaders.get(name, name) for name in X]))[0]
    is_varied = [X[name].value_counts(normalize=True).iloc[:1].sum() < 0.99 and X[name].count() for name in X]
    candidates = rng.permutation(np.flatnonzero(is_varied))
    gaps = X.isna().to_numpy()
    kinds = (gaps.mean(axis=0) > 0.01, X.dtypes.to_numpy() == "category", X.columns.isin(leaders))
    ordered = [*(column for kind in kinds for column in candidates[kind[candidates]][:1]), *candidates]
    columns = list(pd.Series(ordered).groupby(feature_of[ordered], sort=False).first()[: design.signals])

    def has_own_gaps(column):
        others = gaps[:, feature_of != feature_of[column]]
        return ((others != gaps[:, [column]]).sum(axis=0) >= 20).all()

    effects = [effect(rng, X.iloc[:, column], is_linear, has_own_gaps(column)) for column in columns]
    if not is_linear:
        # Two pairs act together as well.
        effects += [np.sign(effects[at]) * np.sign(effects[at + 1]) for at in (3, 5)]
    y = np.sum(effects, axis=0) * design.strength * (1 if is_linear else 1.5) / np.sqrt(len(X)) + rng.normal(
        size=len(X)
    )
    return Problem(X, y, feature_of, np.isin(np.arange(feature_of.max() + 1), feature_of[columns]))
