"""Running the user's PyTorch modules. Whoever has one has imported torch already."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.optional import is_instance, require
from .._tables.joining import holds
from .._tables.table import Array
from .attempts import Attempts


@contextmanager
def evaluating(model: Any) -> Iterator[None]:
    """Turns off gradients, dropout and the like for a while."""
    modes = [(module, module.training) for module in model.modules()]
    model.eval()
    try:
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for module, mode in modes:
            module.training = mode


def weights_of(module: Any) -> tuple[Any, Any]:
    """The precision of a module's weights, or None if it has none; and its device."""
    tensors = [*module.parameters(), *module.buffers()]
    precision = next((tensor.dtype for tensor in tensors if tensor.is_floating_point()), None)
    return precision, tensors[0].device if tensors else None


def scores_of(answer: Any) -> Any:
    """The tensor of outputs, which a module may give with others: as `logits`, or as the first of a tuple."""
    if isinstance(answer, Mapping) and "logits" in answer:
        return answer["logits"]
    is_tuple = isinstance(answer, tuple) and answer and is_instance(answer[0], "torch", "Tensor")
    return answer[0] if is_tuple else answer


class Evaluated:
    """A module that takes its input as it is, such as a list of texts. It runs in evaluation mode."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def __call__(self, inputs: Any) -> Any:
        with evaluating(self.module):
            return scores_of(self.module(inputs))


class CalledModule:
    """A module as a function of a table. It runs in evaluation mode, and is left as it was."""

    def __init__(self, module: Any) -> None:
        self.module = module

    @cached_property
    def _attempts(self) -> Attempts:
        return Attempts()

    def __call__(self, table: Any) -> Any:
        torch = sys.modules["torch"]
        numbers = _numbers(table)
        weights, device = weights_of(self.module)
        # Only a run tells whether a module wants fractions, or integers to look up in an embedding.
        dtypes = (
            [weights or torch.float32, torch.int64]
            if holds(np.dtype(np.int64), numbers)
            else [weights or torch.float32]
        )
        if (
            numbers.dtype.kind in "iu"
            and not np.array_equal(numbers.astype(np.float32), numbers)
            and dtypes[0] != torch.float64
        ):
            dtypes.reverse()
        with evaluating(self.module):
            return self._attempts([partial(self._run, numbers, dtype, device) for dtype in dtypes])

    def _run(self, numbers: Array, dtype: Any, device: Any) -> Any:
        return scores_of(self.module(sys.modules["torch"].tensor(numbers, dtype=dtype, device=device)))


def _numbers(table: Any) -> Array:
    cells = np.asarray(table.toarray() if hasattr(table, "toarray") else table)
    try:
        return (
            cells
            if cells.dtype.kind in "fib"
            else cells.astype(np.int64 if cells.dtype.kind == "u" else np.float64)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"a PyTorch module takes numbers ({error}); pass a function that encodes the table and calls it"
        ) from None


class TakingTensors:
    """A function whose rows came as tensors. It gets tensors, unless it takes only arrays."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self._attempts = Attempts()

    def __call__(self, rows: Array) -> Any:
        return self._attempts([partial(self._with_tensor, rows), partial(self.function, rows)])

    def _with_tensor(self, rows: Array) -> Any:
        torch = require("torch", "a function of tensors")
        return self.function(torch.tensor(rows))


def probabilities(logits: Any) -> Any:
    """The softmax of a module's several outputs, or the logistic of its one."""
    doubles = logits.double()
    return doubles.softmax(dim=1) if doubles.ndim == 2 and doubles.shape[1] > 1 else doubles.sigmoid()
