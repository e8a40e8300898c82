from __future__ import annotations

import os
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.run import Progress, Run
from .._tables.matching import usual_positions
from .._tables.readers import Numbered, as_table, known_names, located
from .._tables.table import Array, Sparse, Table
from .pipeline import Preparation
from .resolve import resolve
from .sums import as_trees
from .thresholds import through_threshold


class Forest:
    """A tree ensemble, whichever library trained it. Get one from `Forest.load`.

    Attributes
    ----------
    n_trees, n_features : int
        The number of trees that count toward a prediction, and of columns that the model expects.
    feature_names : list of str or None
        The columns' names, if the model kept them.
    output_names : list of str or None
        The outputs' names; None if there is one plain number per row.

    Examples
    --------
    >>> import apportion as ap
    >>> forest = ap.Forest.load("examples/breast_cancer.json")
    >>> forest.n_features, forest.feature_names[:2]
    (8, ['radius', 'texture'])
    """

    _core: _core.Forest
    #: The steps of a pipeline that come before its trees.
    _preparation: Preparation | None = None
    #: For a model without names: what a background has called its features.
    _usual_names: list[str] | None = None
    #: The latest table's header, and each feature's column there. A service sends the same one in each call.
    _latest_columns: tuple[object, list[int]] | None = None

    def __init__(self) -> None:
        raise TypeError("use Forest.load(model_or_path) to get a Forest")

    @classmethod
    def load(cls, model_or_path: Any, *, missing: float | None = None, threads: int | None = None) -> Self:
        """Read a fitted tree model, or a model file.

        Parameters
        ----------
        model_or_path : model, path or bytes
            See docs/models.md for what is read. Anything else is refused by name.
        missing : float, optional
            The number that XGBoost was told means missing. Its files and boosters do not record it.
        threads : int, optional
            How many threads to use; by default every core.

        Returns
        -------
        Forest
            The model's trees. A `Forest` is returned as it is.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> tree = DecisionTreeRegressor().fit([[0], [1]], [10, 20])
        >>> ap.Forest.load(tree).predict([[0.2], [0.9]]).tolist()
        [10.0, 20.0]
        """
        resolved = resolve(model_or_path, missing=missing, threads=threads)
        resolved = as_trees(through_threshold(resolved, threads))
        return (
            model_or_path
            if isinstance(model_or_path, cls)
            else cls._of(resolved.need_trees(), resolved.preparation)
        )

    def predict(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Array:
        """Compute the raw output, which is what the trees add up to.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to predict for.
        threads : int, optional
            How many threads to use; by default every core.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        array of shape (rows,) or (rows, outputs)
            The output before any link. For a boosted classifier that is log-odds or class margins, and for a
            scikit-learn forest of classifiers it is probabilities; it is never a class label.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> forest = ap.Forest.load(DecisionTreeRegressor().fit([[0], [1]], [10, 20]))
        >>> forest.predict([[0.2], [0.9]]).tolist()
        [10.0, 20.0]
        """
        predictions = self._raw(X, threads, progress)
        return predictions[:, 0] if self.output_names is None else predictions

    def predict_proba(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Array:
        """Compute a classifier's probabilities. A model that gives none raises `ValueError`.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to predict for.
        threads : int, optional
            How many threads to use; by default every core.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        array of shape (rows, classes)
            Each class's probability. A model with several yes-or-no labels has a column per label instead.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> forest = ap.Forest.load(DecisionTreeClassifier().fit([[0], [0], [1]], ["a", "b", "b"]))
        >>> forest.predict_proba([[0], [1]]).tolist()
        [[0.5, 0.5], [0.0, 1.0]]
        """
        if self._core.link not in ("logistic", "softmax", "probability"):
            raise ValueError(
                f"this needs a classifier that gives probabilities, but the model's output is its {self._core.unit}; use predict"
            )
        return self._respond(X, threads, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forest in Apportion's own versioned format, which `Forest.load` and the command read.

        A forest that was read from a pipeline with other steps raises `ValueError`; pickle it instead.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import apportion as ap
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "model.forest"
        >>> ap.Forest.load("examples/breast_cancer.json").save(path)
        >>> ap.Forest.load(path).n_features
        8
        """
        if self._preparation:
            raise ValueError(
                "a pipeline's steps are Python objects, which the file cannot hold; pickle it instead"
            )
        self._core.save(path)

    def _classes(self) -> list[Any] | None:
        try:
            return self._core.classes()
        except ValueError:
            return None

    def _is_classifier(self) -> bool:
        return bool(self._classes())

    def _respond(self, X: Any, threads: int | None = None, progress: Progress = None) -> Array:
        return self._core.respond(self._raw(X, threads, progress))

    def _raw(self, X: Any, threads: int | None, progress: Progress) -> Array:
        table = self._bind(X, takes_offsets=True)[0]
        with Run(threads, progress) as run:
            raw = self._core.predict(table, run)
        return raw + self._shifts(table) if table.offsets else raw

    def _shifts(self, table: Table) -> Array:
        """Rows by outputs: how far the table's own margins move each raw output."""
        assert table.offsets is not None
        margins, replace_base = table.offsets
        base = self._core.base_scores
        if margins.shape[1] != len(base):
            raise ValueError(
                f"the rows have {margins.shape[1]} base margins each, but the model has {len(base)} outputs"
            )
        return margins.astype(np.float64) - (np.array(base) if replace_base else 0)

    @classmethod
    def _of(cls, core: Any, preparation: Preparation | None = None) -> Self:
        forest = cls.__new__(cls)
        forest._core = core
        forest._preparation = preparation
        return forest

    @property
    def n_trees(self) -> int:
        """The number of trees that count toward a prediction."""
        return self._core.n_trees

    @property
    def n_features(self) -> int:
        """The number of columns that the model expects."""
        return self._preparation.width if self._preparation else self._core.n_features

    @property
    def feature_names(self) -> list[str] | None:
        """Their names, if the model kept them."""
        return self._preparation.names if self._preparation else self._core.feature_names

    @property
    def output_names(self) -> list[str] | None:
        """The outputs' names; None if there is one plain number per row."""
        return self._core.output_names

    def _expecting(self, names: list[str] | None) -> Self:
        """The same forest. If it has no names of its own, it finds its columns by these in a table that has them."""
        if self.feature_names or not names or len(set(names)) < len(names):
            return self
        forest = self._of(self._core, self._preparation)
        forest._usual_names = list(names)
        return forest

    @cached_property
    def _has_categories(self) -> bool:
        return any(self._core.takes_text)

    def _bind(self, data: Any, name: str = "X", *, takes_offsets: bool = False) -> tuple[Table, Table]:
        """The table that the trees read, and the one that the user knows."""
        if self._preparation is None:
            table = shown = as_table(data, self._locate, name, exact_integers=self._has_categories)
            if table.names and (table.library is None or table is data):
                table = shown = located(table, self._locate)
        else:
            shown = self._preparation.read(data, name, self._usual_names)
            table = as_table(self._preparation.transform(shown), name=name)._replace(
                names=None, offsets=shown.offsets
            )
        if table.offsets and not takes_offsets:
            raise ValueError(
                f"{name} carries a margin for each row, which this call cannot take into account; pass the rows without it"
            )
        if (
            table.native is None
            and isinstance(table.cells, Sparse)
            and table is not data
            and not self._core.absent_is_missing
        ):
            raise TypeError(
                f"{name} is a DMatrix, whose absent cells only XGBoost takes for missing; pass the table that it was made from"
            )
        return table, shown

    def _locate(self, names: list[str] | None, width: int) -> list[int]:
        header = (type(names), names, width)
        latest = self._latest_columns
        if latest is None or latest[0] != header:
            wanted = self._core.feature_names if isinstance(names, Numbered) else None
            known = known_names(names, wanted)
            positions = usual_positions(known, self._usual_names) or self._core.locate(known, width)
            latest = self._latest_columns = (header, positions)
        return latest[1]

    def __getstate__(self) -> dict[str, Any]:
        steps = self._preparation and self._preparation.steps
        return {"forest": self._core.to_bytes(), "steps": steps, "usual_names": self._usual_names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = _core.Forest.from_bytes(state["forest"])
        self._usual_names = state.get("usual_names")
        if state["steps"]:
            self._preparation = Preparation(state["steps"])

    def __repr__(self) -> str:
        return f"Forest({self._core.origin}; {self.n_trees} trees, {self.n_features} features)"

    def __str__(self) -> str:
        return self._core.overview()
