"""A whole classifier as one decision graph."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._base.run import Progress, Run
from .._models.forest import Forest
from .._tables.table import Array, plain
from ._prover import MAX_NODES, TIME_LIMIT, Prover, bare_forest, limits


class DecisionGraph:
    """A compiled classifier. Get one from `compile`.

    Attributes
    ----------
    size, depth : int
        The number of decisions, and the most on one path.
    exact : bool
        Whether it gives the model's class on every row.
    disagreement : (float, float) or None
        For a lossy graph, the share of the training rows, and of random cells, on which it does not.
    """

    def __init__(self, forest: Forest, core: _core.DecisionGraph) -> None:
        self.forest, self._core, self.classes = forest, core, core.classes()
        self.size, self.depth, self.disagreement = core.figures()
        self.exact = self.disagreement is None

    def predict(self, X: Any) -> Array:
        """Each row's class."""
        classes = np.array(self.classes, dtype=object if len(set(map(type, self.classes))) > 1 else None)
        return classes[self._core.predict(self.forest._bind(X)[0])]

    def class_graph(self, label: Any) -> DecisionGraph:
        """The smaller graph that tells only whether the class is `label`."""
        return DecisionGraph(self.forest, self._core.class_graph(plain([label])[0]))

    def prover(self) -> Prover:
        """A `Prover` that answers on this graph. A lossy graph refuses."""
        prover = Prover.__new__(Prover)
        prover.forest, prover._core = self.forest, self._core.prover(Run())
        return prover

    def export(self, format: str, *, rows: Any = None) -> str:
        """The graph as "dot", "svg", "c", "java", "py", or "html", which shows the path and reason of each of `rows`."""
        return self._written(format, rows, None)

    def save(self, path: str | os.PathLike[str], *, rows: Any = None) -> None:
        """Write what `export` gives; the format is the file's extension."""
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
    family: str = "depth_first",
    stopping: str = "abstract",
    order: str = "given",
    simplify: bool = True,
    vote: bool = False,
    missing: bool = True,
    training: Any = None,
    time_limit: float | None = TIME_LIMIT,
    max_nodes: int = MAX_NODES,
    seed: int = 0,
    progress: Progress = None,
) -> DecisionGraph:
    """Compile a tree classifier. That is exponential at worst: past the limits it raises `ValueError`.

    Parameters
    ----------
    family : {"depth_first", "ordered"}
    stopping : {"abstract", "heuristic", "static", "majority", "none", "lookup", "learned"}
        When a class counts as certain. The last two are lossy, and need `vote` and `training` rows.
    order : {"given", "greedy"}
        "greedy" takes the smallest tree next, or for ordered diagrams the most used feature first.
    simplify : bool
        Whether to skip subtrees whose reachable leaves are all equal.
    vote, missing, time_limit, max_nodes
        As for `Prover`.
    """
    forest = bare_forest(model)
    options = {"family": family, "stopping": stopping, "order": order, "simplify": simplify, "vote": vote}
    options |= {"missing": missing, "limits": limits(time_limit, max_nodes)}
    rows = None if training is None else forest._bind(training, "training")[0]
    with Run(progress=progress, seed=seed) as run:
        core = _core.compile_graph(forest._core, options, rows, run)
    if core is None:
        raise ValueError(
            "the graph outgrew time_limit or max_nodes; raise them, or ask ap.logic.Prover, which needs no graph"
        )
    return DecisionGraph(forest, core)
