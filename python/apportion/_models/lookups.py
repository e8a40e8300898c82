"""Gradients through embeddings. A token's number has no gradient, so the path runs between the tokens' vectors instead.

A module's lookups are intercepted while it runs, which leaves no hook in it. Importing this file imports torch.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch.nn import functional

Tensor = Any
#: Runs the model on a batch of each input.
Forward = Callable[[Sequence[Tensor]], Tensor]


class Lookup(NamedTuple):
    """One call of an embedding."""

    indices: Tensor
    #: Gives a vector for each of some indices.
    vectors: Callable[[Tensor], Tensor]
    #: Whether the call sums the vectors of each row.
    is_pooled: bool = False


def _embedding(input: Tensor, weight: Tensor, *arguments: Any, **options: Any) -> Lookup:
    # With `max_norm`, a lookup rewrites the weights.
    table = weight.detach() if options.get("max_norm") is None else weight.detach().clone()
    return Lookup(input, lambda indices: functional.embedding(indices, table, *arguments, **options))


def _bag(input: Tensor, weight: Tensor, **options: Any) -> Lookup | None:
    others = (options.get(name) for name in ("offsets", "max_norm", "per_sample_weights"))
    if input.ndim != 2 or options["mode"] == "max" or any(other is not None for other in others):
        return None

    def vectors(indices: Tensor) -> Tensor:
        padding = options.get("padding_idx")
        shares = (indices != (-1 if padding is None else padding % len(weight))).to(weight.dtype)
        if options["mode"] == "mean":
            shares = shares / shares.sum(dim=1, keepdim=True).clamp(min=1)
        return weight.detach()[indices] * shares[..., None]

    return Lookup(input, vectors, is_pooled=True)


def _one_hot(input: Tensor, num_classes: int = -1) -> Lookup | None:
    flags = partial(functional.one_hot, num_classes=num_classes)
    return (
        None
        if num_classes < 0
        else Lookup(input, lambda indices: flags(indices).to(torch.get_default_dtype()))
    )


_READERS: dict[Any, Callable[..., Lookup | None]] = {
    functional.embedding: _embedding,
    functional.embedding_bag: _bag,
    functional.one_hot: _one_hot,
}


class _Intercepting(torch.overrides.TorchFunctionMode):
    """`answer` gets each lookup, and gives the vectors that the module is to get."""

    def __init__(self, answer: Callable[[Lookup], Tensor]) -> None:
        super().__init__()
        self._answer = answer

    def __torch_function__(self, function: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
        options = options or {}
        lookup = _READERS[function](*arguments, **options) if function in _READERS else None
        if lookup is None:
            return function(*arguments, **options)
        vectors = self._answer(lookup)
        return vectors.sum(dim=1) if lookup.is_pooled else vectors


class _AllSeen(BaseException):
    """Ends a forward pass after its last lookup. No handler in the module is meant to catch it."""


def indices_of(forward: Forward, inputs: Sequence[Tensor], count: int | None = None) -> list[Tensor]:
    """What each of the model's lookups is asked for. If their `count` is known, the rest of the model is not run."""
    seen: list[Tensor] = []

    def note(lookup: Lookup) -> Tensor:
        seen.append(lookup.indices.clone())
        if len(seen) == count:
            raise _AllSeen
        return lookup.vectors(lookup.indices)

    with torch.no_grad(), contextlib.suppress(_AllSeen), _Intercepting(note):
        forward(inputs)
    return seen


class Step(NamedTuple):
    """Vectors on their way from the background's to the row's."""

    point: Tensor
    distance: Tensor
    #: For each vector: its place among the batch's cells, which run row by row; or -1.
    owners: Tensor


class Embeddings:
    """Which cell each looked-up index comes from. The model may slice, shift or transpose its input before a lookup, so
    that is found by trial: on mixes of a row of each cell's `lowest` and one of its `highest`."""

    def __init__(
        self, forward: Forward, count: int, lowest: Sequence[Tensor], highest: Sequence[Tensor]
    ) -> None:
        self._forward = forward
        self._count = count
        self._ends = list(zip(lowest, highest, strict=True))
        self.cells = sum(low.numel() for low in lowest)
        self._owners: dict[int, list[Tensor]] = {}

    def owners(self, batch: int) -> list[Tensor]:
        """For each lookup on a batch of this size, `Step.owners`. An index that no single cell decides has none."""
        if batch not in self._owners:
            places = torch.arange(batch * self.cells).reshape(batch, -1)
            lows = self._indices(places < 0)
            highs = self._indices(places >= 0)
            owners = [torch.where(low != high, 0, -1) for low, high in zip(lows, highs, strict=True)]
            # Each pair of trials tells one bit of every index's place.
            for bit in range(places.numel().bit_length()):
                has_bit = (places >> bit & 1).bool()
                trials = zip(
                    owners, lows, highs, self._indices(has_bit), self._indices(~has_bit), strict=True
                )
                owners = [
                    torch.where(
                        (first == high) & (second == low),
                        owner | 1 << bit,
                        torch.where((first == low) & (second == high), owner, -1),
                    )
                    for owner, low, high, first, second in trials
                ]
            self._owners[batch] = [torch.where(owner < places.numel(), owner, -1) for owner in owners]
        return self._owners[batch]

    def _indices(self, is_high: Tensor) -> list[Tensor]:
        flags = is_high.split([low.numel() for low, _ in self._ends], dim=1)
        inputs = [
            torch.where(flag.reshape(len(flag), *low.shape).to(low.device), high, low)
            for flag, (low, high) in zip(flags, self._ends, strict=True)
        ]
        return indices_of(self._forward, inputs, self._count)

    def on_paths(
        self, starts: Sequence[Tensor], ends: Sequence[Tensor], points: Sequence[Tensor], shares: Tensor
    ) -> tuple[Tensor, list[Step]]:
        """The model's outputs for `points`, with each vector `shares` of the way from that of `starts` to that of `ends`."""
        firsts = indices_of(self._forward, starts, self._count)
        lasts = indices_of(self._forward, ends, self._count)
        pending = list(zip(firsts, lasts, self.owners(len(shares)), strict=True))[::-1]
        steps: list[Step] = []

        def move(lookup: Lookup) -> Tensor:
            if not pending or any(part.shape != lookup.indices.shape for part in pending[-1]):
                raise ValueError(
                    "the model looks up other numbers of tokens for other rows, so their vectors cannot be matched; pad "
                    "the rows to one length, or pass the embedded rows to the rest of the model"
                )
            first, last, owners = pending.pop()
            end = lookup.vectors(last)
            distance = (end - lookup.vectors(first)) * (owners >= 0)[..., None]
            left = (1 - shares)[owners.clamp(min=0) // self.cells].to(end.dtype)
            steps.append(Step((end - left[..., None] * distance).requires_grad_(), distance, owners))
            return steps[-1].point.clone()

        with _Intercepting(move):
            return self._forward(points), steps
