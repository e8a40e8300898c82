"""Questions that end in a proof, a witness, or unknown."""

import math
import numbers
import time
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

from .. import _core
from .._base.options import ReasonKind, Route
from .._base.run import Progress, Run, count
from .._models.forest import Forest
from .._models.resolve import resolve
from .._models.thresholds import through_threshold
from .._results.rows import RowLabels
from .._tables.table import Table, plain
from ._answers import Bounds, Reason, Reasons, Verdict
from ._boxes import Constraint, by_position, read_box


class _PerQuestion(float):
    """Tells the default limit from one that was given, since a long table must not have to share the default."""


TIME_LIMIT: float = _PerQuestion(30)
MAX_NODES = 5_000_000

Answer = TypeVar("Answer")


class Prover:
    """Prove things about a tree ensemble, as its own library runs it.

    An answer covers every possible row, and not only those in some data. A question ends as "proved", as
    "refuted" with a row that shows it, or as "unknown" once a limit is reached.

    Parameters
    ----------
    model : tree model, Forest or path
        The model, which may be inside one of scikit-learn's threshold wrappers. A pipeline with other steps
        is refused.
    route : {"auto", "graph", "search"}, default="auto"
        Whether questions are answered on a compiled decision graph, or by searching the trees. "auto"
        compiles if that takes only a moment. The answers are the same.
    vote : bool, default=False
        Whether a forest's class is the majority vote of its trees. scikit-learn averages their probabilities
        instead.
    missing : bool, default=False
        Whether a feature that a question leaves free may be missing too.
    time_limit : float or None, default=30.0
        The most seconds for one call of any method; None sets no limit. If it is not given, `reasons` has the
        default for each of its rows.
    max_nodes : int, default=5000000
        The most nodes, of about 50 bytes each, that one question may use.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Attributes
    ----------
    forest : Forest
        The trees that the proofs are about.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> ap.logic.Prover(tree).why([1, 7])
    the class is small because x0 is at most 2
    >>> ap.logic.Prover(tree).robust([1, 7], 0.5).status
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
        self._call_seconds = call_seconds(time_limit)

    @classmethod
    def _of(cls, forest: Forest, core: _core.Prover, call_seconds: float | None) -> Self:
        prover = cls.__new__(cls)
        prover.forest = forest
        prover._core = core
        prover._call_seconds = call_seconds
        return prover

    def __getstate__(self) -> dict[str, Any]:
        # The prover's bytes have a version of their own.
        return {"prover": self._core.to_bytes(), "call_seconds": self._call_seconds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = _core.Prover.from_bytes(state["prover"])
        self.forest = Forest._of(self._core.forest())
        self._call_seconds = state["call_seconds"]

    @property
    def route(self) -> str:
        """The route in use: "graph" or "search"."""
        return self._core.route

    @property
    def coverage(self) -> str:
        """What a free feature ranges over."""
        return self._core.coverage

    def why(self, x: Any, *, kind: ReasonKind = "inflated", progress: Progress = None) -> Reason:
        """Find facts about one row that force its class, whatever its other features are.

        Parameters
        ----------
        x : one row
            The row to explain, such as a list, a series or a table of one row.
        kind : {"inflated", "abductive", "path"}, default="inflated"
            "abductive" gives a set of features from which none can be dropped, and "inflated" also widens the
            range of each as far as the class allows. "path" gives every test on the row's way.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Reason
            The facts, as a sentence and as ranges in the features' own units.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.Prover(tree).why([1, 7])
        the class is small because x0 is at most 2
        """
        with Run(progress=progress) as run:
            return Reason._from_parts(self._core.reasons(self._row(x), kind, None, run)["reasons"][0], {})

    def reasons(
        self, X: Any, *, kind: ReasonKind = "inflated", threads: int | None = None, progress: Progress = None
    ) -> Reasons:
        """Find, for each row, facts that force its class, as `why` does for one.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        kind : {"inflated", "abductive", "path"}, default="inflated"
            Which facts are given, as for `why`.
        threads : int, optional
            How many threads to use; by default every core.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Reasons
            A list with a `Reason` per row.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.Prover(tree).reasons([[1, 7], [3, 7]])[1]
        the class is large because x0 is at least 2.000003
        """
        table = self.forest._bind(X)[0]
        with Run(threads, progress) as run:
            stated = self._core.reasons(table, kind, self._call_seconds, run)["reasons"]
        return Reasons._of((Reason._from_parts(parts, {}) for parts in stated), RowLabels.of(table))

    def robust(self, x: Any, radius: Any, *, progress: Progress = None) -> Verdict:
        """Prove that a row keeps its class when its numbers move a little, or find a move that changes it.

        Parameters
        ----------
        x : one row
            The row to start from.
        radius : float, sequence or mapping
            How far each numeric feature may move either way, in its own unit: one number for all, one per
            feature, or a mapping by name or position. A feature that a mapping leaves out stays fixed.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Verdict
            It is true if the class always stays. If it is "refuted", its `witness` is a row within reach that
            has another class.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> prover = ap.logic.Prover(tree)
        >>> prover.robust([1, 7], 0.5).status, prover.robust([1, 7], 2).status
        ('proved', 'refuted')
        """
        with Run(progress=progress) as run:
            return _verdict(self._core.robust(self._row(x), self._each(radius, "radius"), run))

    def nearest(self, x: Any, *, scale: Any = 1.0, progress: Progress = None) -> Verdict:
        """Find the smallest change of a row's numbers that changes its class.

        A change's size is the largest move of any feature, divided by that feature's `scale`.

        Parameters
        ----------
        x : one row
            The row to start from.
        scale : float, sequence or mapping, default=1.0
            The move that counts as one, such as a standard deviation: one number for all, one per feature, or
            a mapping by name or position. A feature that a mapping leaves out stays fixed.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Verdict
            The claim is that nothing changes the class, so a change that is found makes it "refuted". Its
            `witness` is then the changed row, and its `distance` the size, in multiples of the scale.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> verdict = ap.logic.Prover(tree).nearest([1, 7])
        >>> verdict.prediction, round(verdict.distance, 3)
        ('large', 1.0)
        """
        with Run(progress=progress) as run:
            return _verdict(self._core.nearest(self._row(x), self._each(scale, "scale"), run))

    def verify(self, box: Any, classes: Any, *, progress: Progress = None) -> Verdict:
        """Prove that every row within some limits gets one of the given classes, or find one that does not.

        Parameters
        ----------
        box : mapping or sequence
            The limits. It maps names or positions to ``(low, high)``, both included and either None; to one
            value; or to a set or list of categories, with None for missing. Where categories are numbers, a
            tuple ``(low, high)`` takes all in that range. Other features are free. A sequence gives one entry
            per feature, with None for a free one.
        classes : label or sequence of labels
            The classes that are allowed.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Verdict
            It is true if the claim is proved. If it is "refuted", its `witness` is a row in the box that has
            another class.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.Prover(tree).verify({"x0": (3, None)}, "large").status
        'proved'
        """
        several = isinstance(classes, Iterable) and not isinstance(classes, str)
        allowed = plain(classes if several else [classes])
        with Run(progress=progress) as run:
            return self._in_box(
                box,
                lambda core, constraints: _verdict(core.verify(constraints, allowed, run)),
                lambda first, second: {first.status, second.status} == {"proved", "refuted"},
            )

    def bounds(self, box: Any = None, *, output: int = 0, progress: Progress = None) -> Bounds:
        """Find how low and how high the raw output can be for rows within some limits. Regressors work too.

        Parameters
        ----------
        box : mapping or sequence, optional
            The limits, as for `verify`; by default every feature is free.
        output : int, default=0
            The position of the output, if the model has several.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Bounds
            The range, in the unit of the raw output, and the rows that come nearest to its ends.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> tree = DecisionTreeRegressor().fit([[0], [1], [2]], [10, 20, 40])
        >>> ap.logic.Prover(tree).bounds({0: (None, 1)}).reached
        (10.0, 20.0)
        """
        position = count(output, "output", least=0)
        with Run(progress=progress) as run:
            return self._in_box(
                {} if box is None else box,
                lambda core, constraints: Bounds._from_parts(core.bounds(constraints, position, run), {}),
                lambda first, second: (
                    first.status == second.status == "proved" and first.reached != second.reached
                ),
            )

    def _in_box(
        self,
        given: Any,
        ask: Callable[[_core.Prover, list[Constraint]], Answer],
        differ: Callable[[Answer, Answer], bool],
    ) -> Answer:
        """A box that can be read in two ways is answered only if the two answers do not `differ`."""
        box = read_box(self.forest, given)
        started = time.monotonic()
        answer = ask(self._core, box.constraints)
        if box.widened is not None:
            left = max(0.0, (self._call_seconds or TIME_LIMIT) - (time.monotonic() - started))
            if differ(answer, ask(self._core.with_time(left), box.widened)):
                raise box.ambiguity()
        return answer

    def _row(self, x: Any) -> Table:
        table = self.forest._bind(x, "x")[0]
        if table.rows != 1:
            raise ValueError(f"x must be one row, got {table.rows}; use reasons(X) or a loop for several")
        return table

    def _each(self, amounts: Any, name: str) -> list[float]:
        if isinstance(amounts, numbers.Real):
            return [float(amounts)] * self.forest.n_features
        given = dict(by_position(self.forest, amounts, name))
        return [float(given.get(feature, 0)) for feature in range(self.forest.n_features)]

    def __repr__(self) -> str:
        cut = f"; {self.forest._core.cut}" if self.forest._core.cut else ""
        return f"Prover({self.forest!r}{cut}; by {self.route}; a free feature is {self.coverage})"


def _verdict(parts: Any) -> Verdict:
    return Verdict._from_parts(parts, {})


def bare_forest(model: Any) -> Forest:
    """The trees that are all there is to `model`."""
    resolved = through_threshold(resolve(model))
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


def call_seconds(time_limit: float | None) -> float | None:
    """The limit that all rows of a call share, unless each has its own."""
    return None if isinstance(time_limit, _PerQuestion) else math.inf if time_limit is None else time_limit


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
    """Prove that two tree classifiers give the same class for every possible row, or find a row where they
    differ.

    Parameters
    ----------
    a, b : tree model, Forest or path
        The two classifiers, of the same features.
    route : {"auto", "graph", "search"}, default="auto"
        Whether to compare compiled decision graphs, or to search the trees; as for `Prover`.
    vote : bool, default=False
        Whether a forest's class is the majority vote of its trees. scikit-learn averages their probabilities
        instead.
    missing : bool, default=True
        Whether rows with missing cells count too.
    time_limit : float or None, default=30.0
        The most seconds for the whole call; None sets no limit.
    max_nodes : int, default=5000000
        The most nodes, of about 50 bytes each, that one question may use.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Verdict
        It is true if they always agree. If it is "refuted", its `witness` is a row on which they do not.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> other = DecisionTreeClassifier().fit([[0, 7], [6, 7]], ["small", "large"])
    >>> ap.logic.equivalent(tree, tree).status, ap.logic.equivalent(tree, other).status
    ('proved', 'refuted')
    """
    first = bare_forest(a)
    second = bare_forest(b)
    options = (route, vote, missing, limits(time_limit, max_nodes))
    with Run(progress=progress) as run:
        return _verdict(_core.equivalent(first._core, second._core, options, run))
