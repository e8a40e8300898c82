from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Self

from .. import _core
from .._base.optional import is_instance
from .._base.run import Progress, Run
from .._tables.readers import as_table
from .._tables.table import Array, Table
from .readers import read_model

if TYPE_CHECKING:
    from .pipeline import Preparation


class Forest:
    """A tree ensemble, whichever library trained it. Get one from `Forest.load`."""

    _core: _core.Forest
    #: The steps of a pipeline that come before its trees.
    _preparation: Preparation | None = None

    def __init__(self) -> None:
        raise TypeError("use Forest.load(model_or_path) to get a Forest")

    @classmethod
    def load(cls, model_or_path: Any, *, missing: float | None = None, threads: int | None = None) -> Self:
        """Read a fitted model, or a model file.

        Parameters
        ----------
        model_or_path : model, path or bytes
            See docs/models.md for what is read. Anything else is refused by name.
        missing : float, optional
            The number that XGBoost was told means missing. Its files and boosters do not record it.
        threads : int, optional
            By default every core.

        Examples
        --------
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> tree = DecisionTreeRegressor().fit([[0], [1]], [10, 20])
        >>> Forest.load(tree).predict([[0.2], [0.9]]).tolist()
        [10.0, 20.0]
        """
        if isinstance(getattr(model_or_path, "forest_", None), cls):
            model_or_path = model_or_path.forest_
        if isinstance(model_or_path, cls):
            if missing is not None:
                raise ValueError("this Forest is read already; give missing= when loading the model itself")
            return model_or_path
        forest = cls.__new__(cls)
        if is_instance(model_or_path, "sklearn.base", "BaseEstimator"):
            from .pipeline import unwrap

            model_or_path, forest._preparation = unwrap(model_or_path)
            if isinstance(inner := getattr(model_or_path, "forest_", None), Forest):
                forest._core = inner._core
                return forest
        forest._core = read_model(model_or_path, missing, Run(threads, progress=False))
        return forest

    def predict(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Array:
        """The raw output: shape (rows,), or (rows, outputs) if the model's is 2-D."""
        with Run(threads, progress) as run:
            predictions = self._core.predict(self._bind(X)[0], run)
        return predictions[:, 0] if self.output_names is None else predictions

    def predict_proba(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Array:
        """A classifier's probabilities: shape (rows, classes)."""
        self._core.classes()
        return self._respond(X, threads, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forest in Apportion's own versioned format, which `load` and the command read."""
        if self._preparation:
            raise ValueError(
                "a pipeline's steps are Python objects, which the file cannot hold; pickle it instead"
            )
        self._core.save(path)

    def _is_classifier(self) -> bool:
        try:
            return bool(self._core.classes())
        except ValueError:
            return False

    def _respond(self, X: Any, threads: int | None = None, progress: Progress = None) -> Array:
        with Run(threads, progress) as run:
            return self._core.respond(self._core.predict(self._bind(X)[0], run))

    @classmethod
    def _of(cls, core: Any, preparation: Preparation | None = None) -> Self:
        forest = cls.__new__(cls)
        forest._core, forest._preparation = core, preparation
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

    def _bind(self, data: Any, name: str = "X") -> tuple[Table, Table]:
        """The table that the trees read, and the one that the user knows."""
        if self._preparation is None:
            table = as_table(data, self._core.locate, name)
            return table, table
        inputs = self._preparation.select(data, name)
        prepared = as_table(self._preparation.transform(inputs), name=name)
        return prepared._replace(names=None), as_table(inputs, name=name)

    def __getstate__(self) -> dict[str, Any]:
        return {"forest": self._core.to_bytes(), "steps": self._preparation and self._preparation.steps}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = _core.Forest.from_bytes(state["forest"])
        if state["steps"]:
            from .pipeline import Preparation

            self._preparation = Preparation(state["steps"])

    def __repr__(self) -> str:
        return f"Forest({self._core.origin}; {self.n_trees} trees, {self.n_features} features)"

    def __str__(self) -> str:
        return self._core.overview()
