"""A whole classifier as one decision graph."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._base.options import Family, GraphFormat, Stopping, TreeOrder
from .._base.run import Progress, Run
from .._models.forest import Forest
from .._tables.table import Array, plain
from ._prover import MAX_NODES, TIME_LIMIT, Prover, bare_forest, call_seconds, limits


class DecisionGraph:
    """A whole classifier as one graph of yes-or-no decisions that end in classes. Get one from `compile`.

    Attributes
    ----------
    forest : Forest
        The trees that it was compiled from.
    classes : list
        The labels that it can give.
    size, depth : int
        The number of decisions, and the most on one path.
    exact : bool
        Whether it gives the model's class on every row.
    disagreement : (float, float) or None
        For a lossy graph, the share of the training rows, and of random cells, on which it does not.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> graph = ap.logic.compile(tree, missing=False)
    >>> graph.size, graph.depth, graph.exact
    (1, 1, True)
    """

    def __init__(self, forest: Forest, core: _core.DecisionGraph, call_seconds: float | None = None) -> None:
        self.forest = forest
        self._core = core
        self._call_seconds = call_seconds
        self.classes = core.classes()
        self.size, self.depth, self.disagreement = core.figures()
        self.exact = self.disagreement is None

    def __getstate__(self) -> dict[str, Any]:
        # The graph's bytes have a version of their own.
        return {"graph": self._core.to_bytes(), "call_seconds": self._call_seconds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        core = _core.DecisionGraph.from_bytes(state["graph"])
        DecisionGraph.__init__(self, Forest._of(core.forest()), core, state["call_seconds"])

    def predict(self, X: Any) -> Array:
        """Classify rows by following the graph.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to classify.

        Returns
        -------
        array of shape (rows,)
            Labels from `classes`.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.compile(tree).predict([[1, 7], [3, 7]]).tolist()
        ['small', 'large']
        """
        classes = np.array(self.classes, dtype=object if len(set(map(type, self.classes))) > 1 else None)
        return classes[self._core.predict(self.forest._bind(X)[0])]

    def class_graph(self, label: Any) -> DecisionGraph:
        """Reduce the graph to one that tells only whether a row has a given class.

        Parameters
        ----------
        label : label
            One of `classes`.

        Returns
        -------
        DecisionGraph
            A graph with two classes, ``"not LABEL"`` and the label.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.compile(tree).class_graph("small").predict([[1, 7], [3, 7]]).tolist()
        ['small', 'not small']
        """
        return DecisionGraph(self.forest, self._core.class_graph(plain([label])[0]))

    def prover(self) -> Prover:
        """Make a `Prover` that answers on this graph, without compiling again. A lossy graph refuses.

        Returns
        -------
        Prover
            A prover for the model that the graph was compiled from.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.compile(tree, missing=False).prover().why([1, 7])
        the class is small because x0 is at most 2
        """
        return Prover._of(self.forest, self._core.prover(Run()), self._call_seconds)

    def export(self, format: GraphFormat, *, rows: Any = None) -> str:
        """Give the graph as a picture, a page, or source code that needs no library.

        Parameters
        ----------
        format : {"dot", "svg", "html", "c", "java", "py"}
            Graphviz text, a picture, an interactive page, or a programming language. Code takes the model's
            columns, with categories as codes, and returns the position of the class.
        rows : table, optional
            For "html": rows whose path and reason the page can show.

        Returns
        -------
        str
            The text of the file.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> ap.logic.compile(tree).export("dot").split()[0]
        'digraph'
        """
        return self._written(format, rows, None)

    def save(self, path: str | os.PathLike[str], *, rows: Any = None) -> None:
        """Write what `export` gives to a file.

        Parameters
        ----------
        path : path
            Its extension gives the format: ``.dot``, ``.svg``, ``.html``, ``.c``, ``.java`` or ``.py``.
        rows : table, optional
            For a page: rows whose path and reason it can show.

        Examples
        --------
        >>> import apportion as ap
        >>> import pathlib, tempfile
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "graph.svg"
        >>> ap.logic.compile(tree).save(path)
        >>> "<svg" in path.read_text(encoding="utf-8")
        True
        """
        self._written(Path(path).suffix[1:], rows, path)

    def _written(self, format: str, rows: Any, path: str | os.PathLike[str] | None) -> str:
        with Run() as run:
            return self._core.export(
                format, None if rows is None else self.forest._bind(rows, "rows")[0], path, run
            )

    def __repr__(self) -> str:
        return self._core.text()


def compile(
    model: Any,
    *,
    family: Family = "depth_first",
    stopping: Stopping = "abstract",
    order: TreeOrder = "given",
    simplify: bool = True,
    vote: bool = False,
    missing: bool = True,
    training: Any = None,
    time_limit: float | None = TIME_LIMIT,
    max_nodes: int = MAX_NODES,
    seed: int = 0,
    progress: Progress = None,
) -> DecisionGraph:
    """Turn all trees of a classifier into one graph of decisions that gives the same classes.

    The graph can grow exponentially, so only small models compile. Past the limits it raises `ValueError`.

    Parameters
    ----------
    model : tree classifier, Forest or path
        The model, which may be inside one of scikit-learn's threshold wrappers. A pipeline with other steps
        is refused.
    family : {"depth_first", "ordered"}, default="depth_first"
        "depth_first" goes through tree after tree under each path. "ordered" asks about the features in one
        order on every path.
    stopping : {"abstract", "heuristic", "static", "majority", "none", "lookup", "learned"}, default="abstract"
        When a path may end before the last tree. "abstract" ends it once no leaves that it can still reach
        could overturn the class, and "static" once no leaves at all could. "heuristic" is the first for half
        of the trees, and then the second. "majority" waits for over half of the votes, and "none" for the
        last tree. "lookup" and "learned" guess from the `training` rows and need `vote`; their graphs are
        lossy, and can differ from the model.
    order : {"given", "greedy"}, default="given"
        "greedy" takes the smallest tree next, or for ordered diagrams the most used feature first.
    simplify : bool, default=True
        Whether to skip subtrees whose reachable leaves are all equal.
    vote : bool, default=False
        Whether a forest's class is the majority vote of its trees. scikit-learn averages their probabilities
        instead.
    missing : bool, default=True
        Whether the graph covers rows with missing cells too.
    training : table, optional
        The training rows, for the lossy kinds of `stopping`.
    time_limit : float or None, default=30.0
        The most seconds to spend; None sets no limit.
    max_nodes : int, default=5000000
        The most nodes, of about 50 bytes each, to use.
    seed : int, default=0
        Seeds the random draws.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    DecisionGraph
        The graph, which predicts, proves and exports.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> ap.logic.compile(tree).predict([[1, 7], [3, 7]]).tolist()
    ['small', 'large']
    """
    forest = bare_forest(model)
    options: dict[str, Any] = {
        "family": family,
        "stopping": stopping,
        "order": order,
        "simplify": simplify,
        "vote": vote,
    }
    options |= {"missing": missing, "limits": limits(time_limit, max_nodes)}
    rows = None if training is None else forest._bind(training, "training")[0]
    with Run(progress=progress, seed=seed) as run:
        core = _core.compile_graph(forest._core, options, rows, run)
    if core is None:
        raise ValueError(
            "the graph outgrew time_limit or max_nodes; raise them, or ask ap.logic.Prover, which needs no graph"
        )
    return DecisionGraph(forest, core, call_seconds(time_limit))
