from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.run import Progress, Run
from .._explainers.tree import TreeExplainer
from .._results.explanation import Explanation
from .._tables.readers import as_column
from .._tables.table import Array, Table
from ._rules import Rule, Rules


class Node(NamedTuple):
    """A node of a companion tree, with the condition that leads to it."""

    depth: int
    condition: str
    prediction: Any
    rows: int
    purity: float
    is_leaf: bool


class Cluster(NamedTuple):
    """Rows for which the model leans on the same features, and the small tree that mimics it there.

    Attributes
    ----------
    features : list of str
        The features that the tree may use.
    profile, spread : array of shape (features,)
        For each of all features, the mean and the standard deviation of its importance, relative to a row's
        most important feature.
    nodes : list of named tuples
        The tree, with each node before those below it. A node has its `depth`, the `condition` that leads to
        it, its `prediction`, its number of training `rows`, their `purity`, and `is_leaf`.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> companions = ap.trees.companions(model, X)
    >>> companions.clusters[0].features
    ['x0']
    """

    features: list[str]
    profile: Array
    spread: Array
    nodes: list[Node]


class Companions:
    """A few small trees that mimic a classifier. Get them from `companions`, and print them to see them all.

    Finding a row's cluster takes its Shapley values, so the trees cannot be used without the model.

    Attributes
    ----------
    clusters : list of Cluster
        The clusters with their trees, largest first.
    feature_names : list of str
        The names of all features.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> companions = ap.trees.companions(model, X)
    >>> len(companions.clusters), companions.fidelity(X)
    (1, 1.0)
    """

    def __init__(self, explainer: TreeExplainer, core: _core.Companions, feature_names: list[str]) -> None:
        self._explainer = explainer
        self._core = core
        self.feature_names = feature_names

    @property
    def clusters(self) -> list[Cluster]:
        """The clusters, largest first."""
        classes = self._core.classes()
        return [
            Cluster(
                [self.feature_names[at] for at in features],
                np.array(profile),
                np.array(spread),
                [Node(depth, condition, classes[at], *rest) for depth, condition, at, *rest in nodes],
            )
            for features, profile, spread, nodes in self._core.clusters()
        ]

    def rules(self, X: Any) -> Rules:
        """State the rule that each row follows in its cluster's tree.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.

        Returns
        -------
        Rules
            A list with a `Rule` per row. Where a tree disagrees with the model, the rule says so and holds
            the row's values instead.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X = [[0], [1], [2], [3]] * 5
        >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
        >>> companions = ap.trees.companions(model, X)
        >>> companions.rules([[3]])
        [in cluster 0, if x0 > 1.5 then high]
        """
        e = self._explainer(X)
        stated = self._core.rules(self._explainer.forest._core, _values(e), _inputs(e))["rules"]
        rules = (Rule._of(parts, None if parts["agrees"] else e[row]) for row, parts in enumerate(stated))
        return Rules._of(rules, e._row_labels(), e.method, e.feature_names)

    def predict(self, X: Any) -> Array:
        """Classify each row by its cluster's tree, whether or not the model agrees.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to classify.

        Returns
        -------
        array of shape (rows,)
            The class labels.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X = [[0], [1], [2], [3]] * 5
        >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
        >>> companions = ap.trees.companions(model, X)
        >>> companions.predict([[0], [3]]).tolist()
        ['low', 'high']
        """
        e = self._explainer(X)
        return np.array(self._core.classes())[self._core.predict(_values(e), _inputs(e))]

    def fidelity(self, X: Any) -> float:
        """Measure how often the small trees give the model's class.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to compare on, best such as the trees were not fitted on.

        Returns
        -------
        float
            The share of the rows on which they agree, from 0 to 1.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X = [[0], [1], [2], [3]] * 5
        >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
        >>> companions = ap.trees.companions(model, X)
        >>> companions.fidelity([[0.5], [2.5]])
        1.0
        """
        return float(np.mean([rule.agrees for rule in self.rules(X)]))

    def path_length(self, X: Any) -> float:
        """Measure how long the rules are.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows whose rules are counted.

        Returns
        -------
        float
            The mean number of conditions in a row's rule.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X = [[0], [1], [2], [3]] * 5
        >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
        >>> companions = ap.trees.companions(model, X)
        >>> companions.path_length(X)
        1.0
        """
        return float(np.mean([len(rule.conditions) for rule in self.rules(X)]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_core": self._core.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _core=_core.Companions.from_bytes(state["_core"]))

    def __repr__(self) -> str:
        return self._core.text()


def companions(
    model: Any, X: Any, *, y: Any = None, seed: int = 0, threads: int | None = None, progress: Progress = None
) -> Companions:
    """Group the rows by the features that a tree classifier leans on, and give each group a small tree.

    Parameters
    ----------
    model : tree classifier, path or TreeExplainer
        The model to mimic. An explainer must be of the raw output, and without groups.
    X : table of shape (rows, features)
        The rows to group, and to fit the trees on.
    y : array of shape (rows,), optional
        The true classes, for the trees to learn in place of the model's own.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Companions
        The groups and their trees.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> ap.trees.companions(model, X).rules([[0]])
    [in cluster 0, if x0 <= 1.5 then low]
    """
    explainer = model if isinstance(model, TreeExplainer) else TreeExplainer(model, threads=threads)
    explainer.forest._core.classes()
    if explainer.method.output not in ("raw", "margin") or None in explainer._sources:
        raise ValueError("companion rules need an explainer of the raw output, without groups")
    e = explainer(X, progress=progress)
    classes = as_column(_decisions(explainer, e) if y is None else y, "y")
    with Run(threads, progress, seed) as run:
        return Companions(explainer, _core.Companions(_values(e), _inputs(e), classes, run), e.feature_names)


def _values(e: Explanation) -> Any:
    return e._without_data()._record([])


def _inputs(e: Explanation) -> Table:
    columns = [e._column(at) for at in range(len(e.feature_names))]
    return Table(
        [column for column in columns if column is not None], e.feature_names if e._table.names else None
    )


def _decisions(explainer: TreeExplainer, e: Explanation) -> Array:
    core = explainer.forest._core
    return np.array(core.classes())[core.decide(e._predictions)]
