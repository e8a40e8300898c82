"""Holding a model that was read as trees, or as linear, against its own predictions."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._results.explanation import Explanation
from .._tables.mixing import Mixture, stack
from .._tables.readers import as_table
from .._tables.table import Array, Labels, Table
from . import outputs
from .boosters import library_of
from .forest import Forest
from .pipeline import fresh_copy
from .resolve import ResolvedModel, resolve
from .sums import as_trees
from .wrappers import is_forest

#: So many rows are compared on an explainer's first call.
ROWS = 16
#: A replaced method is tried on every mix of the rows and the background if there are no more than this, and else on so many.
_MOST_MIXES = 1 << 16
_IMPORTED_IN = os.getpid()


class DisagreementError(ValueError):
    """What was read of a model does not give the model's own predictions."""

    def __init__(self, finding: str, form: str) -> None:
        super().__init__(finding, form)
        #: What was seen, as a clause.
        self.finding = finding

    def __str__(self) -> str:
        return (
            f"{self.finding}, so its {self.args[1]} would explain another model. Call explain with a background, which then "
            "calls the model; or pass its predict function and a background. To explain them all the same, pass check=False"
        )


class Check:
    """Holds the live model until it has been compared. Where the user has replaced a method, it compares every call."""

    def __init__(self, resolved: ResolvedModel, background: Table | None) -> None:
        self._resolved = resolved
        self._replaced = resolved.parts.replaced_scores()
        self._background = background if self._replaced else None
        self._process = os.getpid()

    @classmethod
    def of(cls, resolved: ResolvedModel, background: Table | None) -> "Check | None":
        """None for files, ONNX, Spark and our own forests, which have no `predict` but ours."""
        final = resolved.parts.final
        is_live = (
            resolved.combination or library_of(final) or is_instance(final, "sklearn.base", "BaseEstimator")
        )
        return (
            cls(resolved, background)
            if is_live or (is_forest(final) and resolved.parts.replaced_scores())
            else None
        )

    def run(self, shown: Table, e: Explanation | None = None) -> "Check | None":
        """Compare on the user's rows, and return what is left to check on later calls.

        `e` is their explanation, if its base values plus its values should be the raw output.
        """
        # The libraries' thread pools hang in a process that was forked from one which had used them.
        if os.getpid() != self._process or not shown.rows:
            return self
        with _quietly():
            finding = self._replaced_gap(shown) if self._replaced else self._plain_gap(shown, e)
            if finding and not self._was_refitted():
                raise DisagreementError(finding, "slopes" if self._resolved.slopes else "trees")
        return self if self._replaced and not finding else None

    def _plain_gap(self, shown: Table, e: Explanation | None) -> str | None:
        count = min(ROWS, shown.rows)
        rows = np.arange(count) * (shown.rows - 1) // max(1, count - 1)
        sample = shown if len(rows) == shown.rows else shown.take(rows)
        theirs = self._library_margin(sample._replace(offsets=None))
        if theirs is None:
            return None
        trees = self._resolved.trees
        if e is None or trees is None:
            ours, rounding = self._ours(sample)
        if e is not None:
            values = e._values[rows]
            ours = e._base_values[rows] + values.sum(axis=1, dtype=np.float64)
            rounding = rounding if trees is None else _rounding(trees, ours)
            rounding += (
                1000
                * np.finfo(values.dtype).eps
                * float(np.abs(values).sum(axis=1).max() + np.abs(ours).max())
            )
        if trees is not None and library_of(self._resolved.parts.final) == "lightgbm":
            # In forest mode, LightGBM's raw score is the sum of its rounds, though it predicts from their mean.
            mean = theirs / max(1, trees.n_trees // len(trees.base_scores))
            theirs = mean if mean.shape == ours.shape and np.abs(mean - ours).max() <= rounding else theirs
        return _gap("the model's own predict", theirs, ours, rounding, rows)

    def _ours(self, table: Table) -> tuple[Array, float]:
        """The raw output as it was read, and how far the library's rounding may take its own from that."""
        resolved = self._resolved
        if resolved.trees is not None:
            raw = Forest._of(resolved.trees, resolved.preparation)._raw(
                table._replace(offsets=None), 1, False
            )
            return raw, _rounding(resolved.trees, raw)
        if resolved.combination is None:
            raw, rounding = resolved.linear(resolved.prediction).predict(table)
            return raw, rounding + 1e-9
        raw, rounding = resolved.combination.predict(table)
        # A wrapper may add up its models' outputs in single precision.
        return raw, rounding + 1e-6 * (1e-3 + float(np.abs(raw).max(initial=0)))

    def _library_margin(self, table: Table) -> Array | None:
        """None if the library does not take these rows in any form, as LightGBM takes no plain text."""
        resolved = self._resolved
        if resolved.combination:
            margin = resolved.prediction.function
        elif _is_averaged(resolved):
            margin = outputs.probabilities(resolved.parts).function
        else:
            margin = outputs.margin(resolved.parts, resolved.missing).function
        for rows in self._forms(table):
            try:
                answer = np.asarray(margin(rows()), np.float64).reshape(table.rows, -1)
            except Exception:
                continue
            return answer
        return None

    def _forms(self, table: Table) -> list[Callable[[], Any]]:
        trees = self._resolved.trees
        if library_of(self._resolved.parts.final) == "catboost" and _spells_flags(table):
            # A file's words for flags are read as those, where CatBoost would take them for other categories.
            return []
        if (
            trees is None
            or self._resolved.preparation
            or library_of(self._resolved.parts.final) not in ("xgboost", "lightgbm")
        ):
            return [lambda: fresh_copy(table)]
        # These two also take codes, which is the only form that they have for rows from a file.
        as_codes = [lambda: _core.encode(trees, table)[0]]
        if table.native is None or table.library not in (None, "pandas"):
            return as_codes
        # They take longer over a small frame than the whole explanation does, and only turn plain numbers into an array.
        columns = table.cells if isinstance(table.cells, list) else []
        numbers = [column for column in columns if not isinstance(column, Labels)]
        if len(numbers) == table.width and not any(trees.categorical):
            return [lambda: np.array(numbers, np.result_type(np.float32, *numbers)).T]
        return [lambda: fresh_copy(table), *as_codes]

    def _replaced_gap(self, shown: Table) -> str | None:
        """A replaced method may differ from the trees on a few rows alone, so it is tried on all that the values rest on."""
        tables = [shown._replace(offsets=None)]
        if self._background is not None:
            tables.append(as_table(_mixes(self._background, shown)))
            self._background = None
        model = self._resolved.parts.layers[0]
        trees = self._resolved.need_trees()
        for method, owner in self._replaced.items():
            for table in tables if hasattr(model, method) else ():
                raw, rounding = self._ours(table)
                theirs = np.asarray(getattr(model, method)(fresh_copy(table)), np.float64).reshape(
                    table.rows, -1
                )
                # Which of the two a method gives is up to its library.
                forms = (trees.respond(raw)[:, -theirs.shape[1] :], raw)
                rows = np.arange(table.rows) if table is tables[0] else None
                tolerance = (rounding + 1e-6) * max(
                    1.0, float(np.abs(forms[0]).max()) if trees.link == "log" else 1
                )
                gaps = [_gap(f"the {method} of {owner}", theirs, ours, tolerance, rows) for ours in forms]
                if all(gaps):
                    return gaps[method == "decision_function"]
        return None

    def _was_refitted(self) -> bool:
        """An explainer holds the model as it was, whatever has become of the model since."""
        before = self._resolved
        if before.trees is None and before.combination:
            # Its parts were read in this very call.
            return False
        now = resolve(before.parts.layers[0], before.output, missing=before.missing)
        if before.trees is not None:
            now = as_trees(now)
            return now.trees is None or now.trees.to_bytes() != before.trees.to_bytes()
        if now.slopes is None or before.slopes is None:
            return True
        return not (
            np.array_equal(now.slopes.slopes, before.slopes.slopes)
            and np.array_equal(now.slopes.intercepts, before.slopes.intercepts)
        )


def _spells_flags(table: Table) -> bool:
    columns = table.cells if isinstance(table.cells, list) else []
    labels = (label for column in columns if isinstance(column, Labels) for label in column.labels)
    return any(isinstance(label, str) and label.lower() in ("true", "false") for label in labels)


def _rounding(trees: _core.Forest, raw: Array) -> float:
    # Linear leaves have no bound but their size, and some margins come back through a logarithm.
    return trees.rounding() + 1e-9 * (1 + float(np.abs(raw).max()))


def _is_averaged(resolved: ResolvedModel) -> bool:
    return resolved.trees is not None and resolved.trees.link == "probability"


def _gap(source: str, theirs: Array, ours: Array, tolerance: float, rows: Array | None) -> str | None:
    """`rows` are the lines' numbers in the user's table; None for mixed rows."""
    if theirs.shape != ours.shape:
        return f"{source} gives {theirs.shape[1]} numbers per row, where {ours.shape[1]} were read"
    is_off = ~(np.abs(theirs - ours) <= tolerance)
    if not is_off.any():
        return None
    line, output = np.argwhere(is_off)[0]
    row = "a mix of a row and the background" if rows is None else f"row {rows[line]}"
    return f"for {row}, {source} gives {theirs[line, output]:.8g} where what was read of it gives {ours[line, output]:.8g}"


def _mixes(background: Table, shown: Table) -> Any:
    width = shown.width
    count = background.rows * shown.rows << min(width, 60)
    if count <= _MOST_MIXES:
        donors, rows, coalitions = np.indices((background.rows, shown.rows, 1 << width)).reshape(3, -1)
        known = (np.arange(1 << width)[:, np.newaxis] >> np.arange(width) & 1).astype(bool)
    else:
        rng = np.random.default_rng(0)
        coalitions = np.arange(max(256, min(_MOST_MIXES // 4, (1 << 22) // width)))
        donors = rng.integers(background.rows, size=len(coalitions))
        rows = rng.integers(shown.rows, size=len(coalitions))
        known = rng.random((len(coalitions), width)) < rng.random((len(coalitions), 1))
    return stack([background, shown]).mix(Mixture(background.rows + rows, donors, coalitions, known))


@contextmanager
def _quietly() -> Iterator[None]:
    """The user did not make these calls, so their warnings are not the user's to see."""
    multiprocessing = sys.modules.get("multiprocessing")
    is_child = os.getpid() != _IMPORTED_IN or (
        multiprocessing is not None and multiprocessing.parent_process() is not None
    )
    with warnings.catch_warnings(action="ignore"):
        if is_child and "threadpoolctl" in sys.modules:
            with sys.modules["threadpoolctl"].threadpool_limits(1):
                yield
        else:
            yield
