"""Any model as a function of a matrix of doubles. Frames reach the model as frames, with their types."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.players import default_names
from .._tables.readers import as_narwhals, as_table
from .._tables.table import Array, Labels, Sparse, Table, decoded, plain
from ..games import Matrices
from .forest import Forest
from .readers import NotTreesError
from .torch import evaluating
from .vocabulary import vocabulary


class Codec:
    """Turns tables like a first one into matrices, with text and categories as codes, and back."""

    def __init__(self, example: Any, name: str, trained_on: list[str]) -> None:
        if (
            trained_on
            and (frame := as_narwhals(example)) is not None
            and set(trained_on) <= set(frame.columns)
        ):
            example = frame.select(trained_on).to_native()
        table, frame = as_table(example, name=name), as_narwhals(example)
        self.names = table.names or (trained_on if len(trained_on) == table.width else None)
        self.width, self._library = table.width, table.library
        self._is_sparse = isinstance(table.cells, Sparse)
        self._dtypes: Any = np.asarray(example).dtype if frame is None and not self._is_sparse else None
        if frame is not None:
            self._dtypes = example.dtypes if self._library == "pandas" else frame.schema
        is_listed = isinstance(table.cells, list)
        self._labels: list[dict[Any, int] | None] = [
            {} if is_listed and isinstance(table.column(at), Labels) else None for at in range(self.width)
        ]
        self.categorical = [labels is not None for labels in self._labels]

    def _locate(self, names: list[str] | None, width: int) -> list[int]:
        if names and self.names and names != self.names:
            if missing := [name for name in self.names if name not in names]:
                raise ValueError(f"the table lacks the columns {missing}, which the model needs")
            return [names.index(name) for name in self.names]
        if width != self.width:
            raise ValueError(f"the background has {self.width} columns but the table has {width}")
        return list(range(width))

    def encode(self, data: Any, name: str = "X") -> tuple[Array, Table]:
        """The matrix, and the table that the user knows."""
        table = as_table(data, self._locate, name)
        self._locate(None, table.width)
        if isinstance(table.cells, Sparse):
            return table.to_array(list(range(self.width)), table.rows).toarray().astype(np.float64), table
        matrix = np.empty((table.rows, self.width))
        for at, codes in enumerate(self._labels):
            column = table.column(at)
            if codes is not None:
                cells = decoded(column).tolist()
                matrix[:, at] = [
                    np.nan if cell is None or cell != cell else codes.setdefault(cell, len(codes))
                    for cell in cells
                ]
            else:
                try:
                    matrix[:, at] = decoded(column)
                except (TypeError, ValueError) as error:
                    title = default_names(self.names, self.width)[at]
                    raise ValueError(
                        f"column {title!r} of {name} must hold numbers, as the first table's did: {error}"
                    ) from None
        return matrix, table

    def words(self) -> dict[int, list[str]]:
        """By column, the text that has been met."""
        return {
            at: [own for own in labels if isinstance(own, str)]
            for at, labels in enumerate(self._labels)
            if labels
        }

    def decode(self, matrix: Array) -> Any:
        """A table of the first one's kind."""
        if self._is_sparse:
            return sys.modules["scipy.sparse"].csr_matrix(matrix)
        if self._library is None and not any(self.categorical):
            return _narrowed(matrix, self._dtypes)
        columns = [
            cells
            if codes is None
            else np.array([*codes, np.nan], dtype=object)[np.nan_to_num(cells, nan=-1).astype(int)]
            for cells, codes in zip(matrix.T, self._labels, strict=True)
        ]
        if self._library is None:
            return np.stack(columns, axis=1)
        return self._pandas(columns) if self._library == "pandas" else self._other_frame(columns)

    def _pandas(self, columns: list[Array]) -> Any:
        pandas, typed = sys.modules["pandas"], {}
        for at, (cells, dtype) in enumerate(zip(columns, self._dtypes, strict=True)):
            if isinstance(dtype, np.dtype):
                typed[at] = (
                    pandas.Series(cells, dtype=object) if cells.dtype == object else _narrowed(cells, dtype)
                )
            elif dtype.name == "category":
                unseen = [label for label in self._labels[at] or () if label not in dtype.categories]
                typed[at] = pandas.Categorical(
                    cells, [*dtype.categories, *unseen] if unseen else dtype.categories, dtype.ordered
                )
            else:
                typed[at] = pandas.array(
                    cells, dtype=dtype if dtype.kind not in "iub" or _is_whole(cells) else "Float64"
                )
        return pandas.DataFrame(typed).set_axis(self._dtypes.index, axis=1)

    def _other_frame(self, columns: list[Array]) -> Any:
        import narwhals.stable.v2 as nw

        typed = []
        backend: Any = self._library
        for cells, (name, dtype) in zip(columns, self._dtypes.items(), strict=True):
            if cells.dtype == object:
                series = nw.new_series(
                    name, [None if cell != cell else cell for cell in cells], backend=backend
                )
            else:
                series = nw.new_series(name, np.ascontiguousarray(cells), backend=backend).fill_nan(None)
            fits = cells.dtype == object or dtype.is_float() or _is_whole(cells)
            typed.append(series.cast(dtype) if fits else series)
        return typed[0].to_frame().with_columns(*typed[1:]).to_native()


def _is_whole(cells: Array) -> bool:
    return bool((np.isnan(cells) | (cells == np.round(cells))).all())


def _narrowed(cells: Array, dtype: Any) -> Array:
    """Fractions and gaps are never cut to fit a type of whole numbers."""
    fits = dtype.kind == "f" or (dtype.kind in "iub" and (cells == np.round(cells)).all())
    return cells.astype(dtype, copy=False) if fits else cells


class BlackBox:
    """A model, with the way that tables reach it. `engine` is what the engine calls."""

    _known: Mapping[int, list[str]] = {}

    def __init__(self, model: Any, example: Any, output: str, name: str = "background") -> None:
        if output not in ("raw", "probability"):
            raise ValueError(f'output must be "raw" or "probability" for this explainer, got {output!r}')
        self.forest, self.output = _native(model), output
        self.classes: list[Any] | None = None
        if self.forest is not None:
            self.unit = self.forest._core.unit if output == "raw" else "probability"
            self.engine: Any = (self.forest._core, output == "probability")
            return
        trained_on = plain(getattr(model, "feature_names_in_", ()))
        # LightGBM invents names for the columns of an array.
        self.codec = Codec(example, name, [] if trained_on[:1] == ["Column_0"] else trained_on)
        if getattr(model, "n_features_in_", 0) == self.codec.width:
            self._known = vocabulary(model, list(range(self.codec.width)))
        self.function, self.unit = _function(model, output)
        self.engine = Matrices(self._predict, "model")
        self.classes = np.asarray(model.classes_).tolist() if hasattr(model, "classes_") else None

    @property
    def names(self) -> list[str] | None:
        """The features' names, if the model or the first table has them."""
        return self.codec.names if self.forest is None else self.forest.feature_names

    def words(self) -> dict[int, list[str]]:
        """By column, the text that the model's encoders know, or that has been met."""
        if self.forest is not None:
            return {}
        return {at: own + self._known.get(at, []) for at, own in self.codec.words().items()}

    def _predict(self, matrix: Array) -> Any:
        return self.function(self.codec.decode(matrix))

    def encode(self, data: Any, name: str = "X") -> tuple[Array, Table, list[bool]]:
        """The matrix, the table that the user knows, and which columns hold codes."""
        if self.forest is None:
            return *self.codec.encode(data, name), self.codec.categorical
        table = self.forest._bind(data, name)[0]
        matrix, categorical = _core.encode(self.forest._core, table)
        return matrix, table, categorical

    def output_names(self, outputs: int) -> list[str] | None:
        """None if the model gives one plain number per row."""
        if self.forest is not None:
            return self.forest.output_names
        names = self.classes if self.classes and len(self.classes) == outputs else range(outputs)
        return None if self.engine.is_flat else [str(name) for name in names]


def _native(model: Any) -> Forest | None:
    """The model's trees, if they are all there is to it."""
    try:
        forest = Forest.load(model)
    except TypeError as error:
        if isinstance(error, NotTreesError) or hasattr(model, "predict"):
            return None
        raise
    return None if forest._preparation else forest


def is_linear(model: Any) -> bool:
    """Whether its raw output is `coef_` times the row, plus `intercept_`."""
    kinds = [
        ("sklearn.linear_model._base", "LinearModel"),
        ("sklearn.linear_model._base", "LinearClassifierMixin"),
    ]
    is_plain = type(model).__module__.startswith("sklearn.") and hasattr(model, "coef_")
    return is_plain and any(is_instance(model, *kind) for kind in kinds)


def _function(model: Any, output: str) -> tuple[Callable[[Any], Any], str]:
    if isinstance(model, Forest):
        return (
            (model.predict, model._core.unit)
            if output == "raw"
            else (model.predict_proba, "class probabilities")
        )
    if output == "raw" and is_linear(model) and hasattr(model, "decision_function"):
        return model.decision_function, "decision function"
    if hasattr(model, "predict_proba"):
        return model.predict_proba, "class probabilities"
    if output == "probability":
        raise ValueError(
            'output="probability" needs a model with predict_proba; or pass a function that gives it'
        )
    if is_instance(model, "torch.nn", "Module"):
        return _Module(model), "model's output"
    for method, unit in (("decision_function", "decision function"), ("predict", "prediction")):
        if hasattr(model, method):
            return getattr(model, method), unit
    if not callable(model):
        raise TypeError(f"{type(model).__name__} is no model: pass a function, or an object with predict")
    return model, "model's output"


class _Module:
    """Runs a PyTorch module in evaluation mode, and leaves it as it was."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def __call__(self, table: Any) -> Any:
        torch = sys.modules["torch"]
        like = next(self.module.parameters(), torch.zeros(0))
        try:
            numbers = np.array(table, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"a PyTorch module takes numbers ({error}); pass a function that encodes the table and calls it"
            ) from None
        with evaluating(self.module):
            return self.module(torch.as_tensor(numbers, dtype=like.dtype, device=like.device))
