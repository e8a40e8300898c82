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
    """Prove things about a tree ensemble, as its own library runs it.

    An answer covers every possible row, and not only those in some data. A question ends as "proved", as
    "refuted" with a row that shows it, or as "unknown" once a limit is reached.

    Parameters
    ----------
    model : tree model, Forest or path
        The model. A pipeline with other steps is refused.
    route : {"auto", "graph", "search"}, default="auto"
        Whether questions are answered on a compiled decision graph, or by searching the trees. "auto"
        compiles if that takes only a moment. The answers are the same.
    vote : bool, default=False
        Whether a forest's class is the majority vote of its trees. scikit-learn averages their probabilities
        instead.
    missing : bool, default=False
        Whether a feature that a question leaves free may be missing too.
    time_limit : float or None, default=30.0
        The most seconds for one question; None sets no limit.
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
            return Reason._from_parts(self._core.reasons(self._row(x), kind, run)["reasons"][0], {})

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
            stated = self._core.reasons(table, kind, run)["reasons"]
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
            value; or to a set of categories, with None for missing. Other features are free. A sequence gives
            one entry per feature, with None for a free one.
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
        with Run(progress=progress) as run:
            return _verdict(self._core.verify(self._box(box), plain(classes if several else [classes]), run))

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
        The most seconds for one question; None sets no limit.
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
