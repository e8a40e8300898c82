"""A model that the engine calls. It gets the user's own cells, in the kind of table that its background came in."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._tables.conforming import Trained, shown_by
from .._tables.matching import Columns, as_named_frame, check_numbers, first_table
from .._tables.mixing import ArrayStack, Mixture, SparseStack, Stack, stack
from .._tables.readers import as_table, tensor_cells
from .._tables.table import Array, Native, Table
from .attempts import Attempts
from .cost import row_cost
from .forest import Forest
from .outputs import Prediction, names_for
from .resolve import ResolvedModel
from .torch import CalledModule, TakingTensors
from .vocabulary import vocabulary
from .wrappers import is_forest


class Matrices:
    """Makes a function answer with a matrix of doubles, a line per line of its input."""

    def __init__(self, function: Callable[[Any], Any], name: str) -> None:
        self.function = function
        self.name = name
        #: Whether its last answer was one plain number per line.
        self.is_flat = True

    def __call__(self, lines: Any) -> Array:
        return self.shaped(self.function(lines), len(lines))

    def shaped(self, answer: Any, count: int) -> Array:
        """The function's `answer` for `count` lines."""
        cells = tensor_cells(answer) if is_instance(answer, "torch", "Tensor") else answer
        try:
            numbers = np.asarray(cells.toarray() if hasattr(cells, "toarray") else cells, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"the {self.name} must return numbers, such as probabilities, not labels"
            ) from error
        if count == 1 and numbers.ndim < 2 and numbers.shape != (1,):
            # It has squeezed away the axis of its one line.
            numbers = numbers[np.newaxis]
        if numbers.ndim not in (1, 2) or len(numbers) != count:
            raise ValueError(
                f"the {self.name} gave shape {numbers.shape} for {count} inputs; it must give one number, "
                "or one line of numbers, for each"
            )
        self.is_flat = numbers.ndim == 1
        return numbers[:, np.newaxis] if self.is_flat else numbers


class Door(NamedTuple):
    """How the engine calls a model: with a matrix of doubles, or if `by_position`, with the fields of a `Mixture`."""

    function: Callable[[Any], Array]
    by_position: bool = False
    #: If not, the engine tries whether a row's output depends on its batch.
    is_rowwise: bool = False
    #: If `by_position`: see `Stack.keys`, and whether a `Mixture` is to list its known columns in place of flagging them.
    keys: Any = None
    is_sparse: bool = False
    #: See `row_cost`.
    row_cost: float | None = None


class Opened(NamedTuple):
    """A model, ready for some tables."""

    #: A `Door`, or a forest with whether its probabilities are wanted.
    door: Any
    #: Each table as doubles. Where the door takes rows by position and no rule computes on cells, they have no columns.
    cells: list[Array]
    categorical: list[bool]


class NativeForest:
    """Trees that are all there is to a model. The engine runs them itself."""

    is_log_odds = False

    def __init__(self, forest: Forest, output: str) -> None:
        self.forest = forest
        self.is_probability = output == "probability"
        self.unit = "probability" if self.is_probability else forest._core.unit

    @property
    def classes(self) -> list[Any] | None:
        return self.forest._classes()

    @property
    def names(self) -> list[str] | None:
        return self.forest.feature_names

    def read(self, data: Any, name: str) -> Table:
        return self.forest._bind(data, name, takes_offsets=not self.is_probability)[0]

    def open(self, tables: list[Table], *, with_cells: bool = True, check: bool = True) -> Opened:
        core = self.forest._core
        return Opened(
            (core, self.is_probability), [_core.encode(core, table)[0] for table in tables], core.categorical
        )

    def output_names(self, outputs: int) -> list[str] | None:
        return self.forest.output_names


class CalledModel:
    """A function, with a copy of the `first` table: every table that it gets is of that one's kind."""

    # Older pickles lack these.
    is_log_odds = False
    classes: list[Any] | None = None

    def __init__(
        self,
        prediction: Prediction,
        first: Table,
        columns: Columns,
        trained: dict[int, Trained],
        cost: float | None = None,
    ) -> None:
        self.first = first
        self.unit = prediction.unit
        self.is_log_odds = prediction.is_log_odds
        self._columns = columns
        self._matrices = Matrices(prediction.function, "model")
        self._output_names = prediction.names
        self._trained = trained
        self._cost = cost

    @classmethod
    def of(cls, resolved: ResolvedModel, prediction: Prediction, example: Any, name: str) -> "CalledModel":
        """`example` is the background, or whichever table comes first."""
        first, columns = first_table(example, resolved.feature_names, name)
        model = resolved.parts.layers[0]
        function = prediction.function
        if (
            first.native
            and first.native.is_tensor
            and function is model
            and not isinstance(function, CalledModule)
        ):
            function = TakingTensors(function)
        if resolved.parts.steps and is_instance(
            resolved.parts.steps[0], "sklearn.feature_extraction", "DictVectorizer"
        ):
            function = partial(_as_dicts, function)
        trained = vocabulary(
            model._preparation.steps if is_forest(model) and model._preparation else model, first.width
        )
        called = cls(prediction._replace(function=function), first, columns, trained, row_cost(model))
        called.classes = resolved.classes
        return called

    @property
    def names(self) -> list[str] | None:
        """The features' names, if the model or the first table has them."""
        return self.first.names

    def read(self, data: Any, name: str) -> Table:
        """`data` with the first table's columns."""
        table = self._columns.read(data, name)
        if table.offsets:
            raise ValueError(
                f"{name} carries a margin for each row, which a called model cannot be given; pass the rows without it"
            )
        check_numbers(self.first, table, name)
        return table

    def open(self, tables: list[Table], *, with_cells: bool = False, check: bool = True) -> Opened:
        """For `tables`, of which the first must be `first`. Their rows are numbered through, in order."""
        feeder = _Feeder(self._matrices, tables)
        rows = feeder.stack
        by_position = not (isinstance(rows, ArrayStack) and rows.fits_doubles)
        door = Door(feeder.from_doubles, is_rowwise=not check, row_cost=self._cost)
        if by_position:
            # Only mixes of the first table with another need to know which cells are the same.
            keys = rows.keys() if len(tables) > 1 else None
            door = door._replace(
                function=feeder.by_position,
                by_position=True,
                keys=keys,
                is_sparse=isinstance(rows, SparseStack),
            )
        if by_position and not with_cells:
            return Opened(door, [np.empty((table.rows, 0)) for table in tables], [False] * self.first.width)
        cells = np.split(rows.doubles, np.cumsum([table.rows for table in tables[:-1]], dtype=np.intp))
        return Opened(door, cells, rows.categorical)

    def on_doubles(self, matrix: Array) -> Array:
        """The model's outputs for rows that are computed throughout."""
        rows = matrix if self.names is None else as_named_frame(as_table(matrix), self.names).native
        return self._matrices(rows.picked() if isinstance(rows, Native) else matrix)

    def output_names(self, outputs: int) -> list[str] | None:
        """None if the model gives one plain number per row. It must have been called."""
        return None if self._matrices.is_flat else names_for(outputs, self._output_names)

    def trained(self) -> dict[int, Trained]:
        """By column, what the model's own steps know of it, and then what the first table shows."""
        shown = shown_by(self.first)
        return {
            at: self._trained.get(at, Trained()).joined(shown.get(at, Trained()))
            for at in {*self._trained, *shown}
        }


def _as_dicts(function: Callable[[Any], Any], frame: Any) -> Any:
    """`DictVectorizer` takes dicts, from which a missing cell is absent."""
    records = frame.to_dict("records")
    return function(
        [
            {key: cell for key, cell in record.items() if cell is not None and cell == cell}
            for record in records
        ]
    )


class _Feeder:
    """Builds each of the model's tables. If the tables' types differ, and the model fails on the type that holds them all, it
    gets the first table's."""

    def __init__(self, matrices: Matrices, tables: list[Table]) -> None:
        self._matrices = matrices
        self._tables = tables
        self._attempts = Attempts()
        self.stack = stack(tables)

    @cached_property
    def _narrow_stack(self) -> Stack:
        return stack(self._tables, narrow=True)

    def by_position(self, fields: tuple[Any, ...]) -> Array:
        mixture = Mixture(*fields)
        return self._ask(lambda rows: rows.mix(mixture), len(mixture.rows))

    def from_doubles(self, matrix: Array) -> Array:
        # The model may change the table that it gets, and a second attempt needs the first's cells.
        return self._ask(
            lambda rows: rows.from_doubles(matrix.copy() if self.stack.is_promoted else matrix), len(matrix)
        )

    def _ask(self, table_from: Callable[[Any], Any], count: int) -> Array:
        function = self._matrices.function
        if not self.stack.is_promoted:
            return self._matrices.shaped(function(table_from(self.stack)), count)
        was_narrow = self._attempts.chosen
        answer = self._attempts(
            [lambda: function(table_from(self.stack)), lambda: function(table_from(self._narrow_stack))]
        )
        if self._attempts.chosen and not was_narrow:
            warnings.warn(
                "the model fails on the types of these rows, so they were converted to the background's; floats may be rounded",
                stacklevel=2,
            )
        return self._matrices.shaped(answer, count)


Caller = NativeForest | CalledModel


def caller(resolved: ResolvedModel, example: Any, name: str, *, keeps_sparse: bool = True) -> Caller:
    """The way to call `resolved` on tables like `example`. Without `keeps_sparse`, a forest may fill a sparse table in."""
    if resolved.trees is None or resolved.preparation is not None:
        return CalledModel.of(resolved, resolved.prediction, example, name)
    forest = NativeForest(Forest._of(resolved.trees), resolved.output)
    if not (keeps_sparse and hasattr(example, "tocsr")):
        return forest
    # The engine's own way would fill a sparse table in.
    function = partial(_forest_output, forest.forest, forest.is_probability)
    return CalledModel.of(
        resolved, Prediction(function, forest.unit, forest.forest.output_names), example, name
    )


def _forest_output(forest: Forest, is_probability: bool, rows: Any) -> Array:
    if not is_probability:
        return forest.predict(rows, progress=False)
    probabilities = forest.predict_proba(rows, progress=False)
    return probabilities if forest.output_names else probabilities[:, 1]
