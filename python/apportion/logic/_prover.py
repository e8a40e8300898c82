"""Questions that end in a proof, a witness, or unknown."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from .. import _core
from .._base.options import ReasonKind, Route
from .._base.players import default_names, positions
from .._base.run import Progress, Run, count
from .._models.forest import Forest
from .._models.resolve import resolve
from .._results.rows import RowLabels
from .._tables.readers import as_narwhals
from .._tables.table import Table, plain
from ._answers import Bounds, Reason, Reasons, Verdict

TIME_LIMIT = 30.0
MAX_NODES = 5_000_000


class Prover:
    """Proves things about a tree ensemble, as its own library runs it.

    Parameters
    ----------
    route : {"auto", "graph", "search"}
        On a compiled graph, or by branch and bound. "auto" compiles if that takes a moment. The answers are the same.
    vote : bool
        Let a forest's trees vote. scikit-learn does not: it averages their probabilities.
    missing : bool
        Whether a feature that is left free may be missing too.
    time_limit, max_nodes
        What each question may cost, in seconds and in nodes of about 50 bytes.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> Prover(tree).why([1, 7])
    the class is small because x0 is at most 2
    >>> Prover(tree).robust([1, 7], 0.5).status
    'proved'
    """

    def __init__(
        self,
        model: Any,
        *,
        route: Route = "auto",
        vote: bool = False,
        missing: bool = False,
        time_limit: float | None = TIME_LIMIT,
        max_nodes: int = MAX_NODES,
        progress: Progress = None,
    ) -> None:
        self.forest = bare_forest(model)
        with Run(progress=progress) as run:
            self._core = _core.Prover(
                self.forest._core, (route, vote, missing, limits(time_limit, max_nodes)), run
            )

    @property
    def route(self) -> str:
        """The route in use: "graph" or "search"."""
        return self._core.route

    @property
    def coverage(self) -> str:
        """What a free feature ranges over."""
        return self._core.coverage

    def why(self, x: Any, *, kind: ReasonKind = "inflated", progress: Progress = None) -> Reason:
        """Facts about one row that force its class.

        "abductive" gives a minimal set of features, "inflated" widens each as far as the class allows, and "path"
        gives every test on the row's way.
        """
        with Run(progress=progress) as run:
            return Reason._from_parts(self._core.reasons(self._row(x), kind, run)["reasons"][0], {})

    def reasons(
        self, X: Any, *, kind: ReasonKind = "inflated", threads: int | None = None, progress: Progress = None
    ) -> Reasons:
        """`why` for each row."""
        table = self.forest._bind(X)[0]
        with Run(threads, progress) as run:
            stated = self._core.reasons(table, kind, run)["reasons"]
        return Reasons._of((Reason._from_parts(parts, {}) for parts in stated), RowLabels.of(table))

    def robust(self, x: Any, radius: Any, *, progress: Progress = None) -> Verdict:
        """Whether the class stays when each number moves by up to `radius`: a number, one per feature, or a mapping."""
        with Run(progress=progress) as run:
            return _verdict(self._core.robust(self._row(x), self._each(radius, "radius"), run))

    def nearest(self, x: Any, *, scale: Any = 1.0, progress: Progress = None) -> Verdict:
        """The least change that flips the class, where a change's size is its largest move divided by `scale`.

        The claim is that nothing flips it, so a found change is "refuted", with `witness` and `distance`.
        """
        with Run(progress=progress) as run:
            return _verdict(self._core.nearest(self._row(x), self._each(scale, "scale"), run))

    def verify(self, box: Any, classes: Any, *, progress: Progress = None) -> Verdict:
        """Whether every row in `box` gets one of `classes`.

        `box` maps names or positions to ``(low, high)``, both included and either None; to one value; or to a set of
        categories, with None for missing. Other features are free. A sequence gives one entry per feature.
        """
        several = isinstance(classes, Iterable) and not isinstance(classes, str)
        with Run(progress=progress) as run:
            return _verdict(self._core.verify(self._box(box), plain(classes if several else [classes]), run))

    def bounds(self, box: Any = None, *, output: int = 0, progress: Progress = None) -> Bounds:
        """The range of a raw output over `box`, which is as for `verify`."""
        with Run(progress=progress) as run:
            given = self._box({} if box is None else box)
            return Bounds._from_parts(self._core.bounds(given, count(output, "output", least=0), run), {})

    def _row(self, x: Any) -> Table:
        table = self.forest._bind(x, "x")[0]
        if table.rows != 1:
            raise ValueError(f"x must be one row, got {table.rows}; use reasons(X) or a loop for several")
        return table

    def _by_position(self, given: Any, name: str) -> list[tuple[int, Any]]:
        names = default_names(self.forest.feature_names, self.forest.n_features)
        if not hasattr(given, "items") and (frame := as_narwhals(given)) is not None and len(frame) == 1:
            given = {
                column: entry for column, entry in frame.rows(named=True)[0].items() if entry is not None
            }
        if hasattr(given, "items"):
            entries = dict(given.items())
            return list(zip(positions(entries, names, name), entries.values(), strict=True))
        if not isinstance(given, Iterable) or len(listed := list(given)) != len(names):
            raise ValueError(
                f"{name} must be a mapping by feature, or have an entry for each of the {len(names)}"
            )
        return list(enumerate(listed))

    def _each(self, amounts: Any, name: str) -> list[float]:
        if isinstance(amounts, numbers.Real):
            return [float(amounts)] * self.forest.n_features
        given = dict(self._by_position(amounts, name))
        return [float(given.get(feature, 0)) for feature in range(self.forest.n_features)]

    def _box(self, box: Any) -> list[tuple[int, tuple[float, float] | None, list[Any]]]:
        entries = self._by_position(box, "box")
        categorical = self.forest._core.categorical
        if not isinstance(box, Mapping):
            entries = [entry for entry in entries if entry[1] is not None]
        return [(feature, *_constraint(entry, categorical[feature])) for feature, entry in entries]

    def __repr__(self) -> str:
        return f"Prover({self.forest!r}; by {self.route}; a free feature is {self.coverage})"


def _constraint(entry: Any, is_category: bool) -> tuple[tuple[float, float] | None, list[Any]]:
    values = plain(entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry])
    if (
        is_category
        or isinstance(entry, set | frozenset)
        or not isinstance(entry, Iterable)
        or isinstance(entry, str)
    ):
        return None, [None if value != value else value for value in values]
    if len(values) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in values):
        raise ValueError(f"a range in the box must be two numbers, (low, high), got {entry!r}")
    return (-math.inf if values[0] is None else values[0], math.inf if values[1] is None else values[1]), []


def _verdict(parts: Any) -> Verdict:
    return Verdict._from_parts(parts, {})


def bare_forest(model: Any) -> Forest:
    """The trees that are all there is to `model`."""
    resolved = resolve(model)
    forest = model if isinstance(model, Forest) else Forest._of(resolved.need_trees(), resolved.preparation)
    for method, owner in resolved.parts.replaced().items():
        raise ValueError(
            f"{owner} overrides {method}, so a proof about its trees may not hold for it; to prove things about the trees alone, "
            "pass Forest.load(model)"
        )
    if forest._preparation:
        raise ValueError(
            "proofs cover the trees, not a pipeline's other steps; pass pipeline[-1], and rows from pipeline[:-1].transform"
        )
    return forest


def limits(time_limit: float | None, max_nodes: int) -> tuple[float, int]:
    return math.inf if time_limit is None else time_limit, count(max_nodes, "max_nodes")


def equivalent(
    a: Any,
    b: Any,
    *,
    route: Route = "auto",
    vote: bool = False,
    missing: bool = True,
    time_limit: float | None = TIME_LIMIT,
    max_nodes: int = MAX_NODES,
    progress: Progress = None,
) -> Verdict:
    """Whether two classifiers give the same class for every row. The options are those of `Prover`."""
    first = bare_forest(a)
    second = bare_forest(b)
    options = (route, vote, missing, limits(time_limit, max_nodes))
    with Run(progress=progress) as run:
        return _verdict(_core.equivalent(first._core, second._core, options, run))
