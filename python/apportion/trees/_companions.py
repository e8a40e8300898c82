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
    """Rows that lean on the same features.

    `features` are those that its tree may use. `profile` and `spread` are the mean and the standard deviation of
    each feature's importance, relative to a row's most important. `nodes` are in pre-order.
    """

    features: list[str]
    profile: Array
    spread: Array
    nodes: list[Node]


class Companions:
    """A few small trees that mimic a classifier. Get them from `companions`, and print them to see them all."""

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
        """Each row's rule."""
        e = self._explainer(X)
        stated = self._core.rules(self._explainer.forest._core, _values(e), _inputs(e))["rules"]
        rules = (Rule._of(parts, None if parts["agrees"] else e[row]) for row, parts in enumerate(stated))
        return Rules._of(rules, e._row_labels(), e.method, e.feature_names)

    def predict(self, X: Any) -> Array:
        """The class that each row's tree gives, whether or not the model agrees."""
        e = self._explainer(X)
        return np.array(self._core.classes())[self._core.predict(_values(e), _inputs(e))]

    def fidelity(self, X: Any) -> float:
        """The share of the rows on which the trees agree with the model."""
        return float(np.mean([rule.agrees for rule in self.rules(X)]))

    def path_length(self, X: Any) -> float:
        """The mean number of tests in a rule."""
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

    `model` may be a `TreeExplainer`. The trees learn the model's own classes, or the true ones if `y` is given.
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
