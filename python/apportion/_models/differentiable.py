"""A PyTorch model with its background, and its gradients between that and a row. Importing this file imports torch."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from .._tables.readers import tensor_cells
from .._tables.shapes import Shapes
from .._tables.table import Array
from .attempts import Attempts
from .lookups import Embeddings, Tensor, indices_of
from .torch import evaluating, scores_of, weights_of


class Differentiable:
    """Every input is kept as a tensor whose first axis is the rows."""

    def __init__(self, model: Any, background: Any) -> None:
        self.model = model
        keys = list(background) if isinstance(background, Mapping) else None
        is_list = (
            isinstance(background, list | tuple) and bool(background) and hasattr(background[0], "shape")
        )
        parts = list(background.values()) if keys else list(background) if is_list else [background]
        given = [self._tensor(part, "background").clone() for part in parts]
        if any(not tensor.ndim or not tensor.numel() or len(tensor) != len(given[0]) for tensor in given):
            shapes = ", ".join(str(tuple(tensor.shape)) for tensor in given)
            raise ValueError(
                f"the background needs one or more rows, and as many for each input; got shape {shapes}"
            )
        self.shapes = Shapes([tuple(tensor.shape[1:]) for tensor in given], keys, is_list)
        fractions = [tensor.to(self._precision(tensor)) for tensor in given]
        whole = [
            fraction if tensor.is_floating_point() else tensor
            for tensor, fraction in zip(given, fractions, strict=True)
        ]
        doubles = [tensor.double() if tensor.is_floating_point() else tensor for tensor in whole]
        with self.running():
            self.background, self.lookups = Attempts()(
                [partial(self._tried, form) for form in (whole, fractions, doubles)]
            )
            if not self.lookups:
                # Integers that nothing looks up are quantities, unless the model takes them only as integers.
                self.background, _ = Attempts()(
                    [partial(self._tried, form) for form in (fractions, whole, doubles)]
                )

    def _tried(self, inputs: list[Tensor]) -> tuple[list[Tensor], int]:
        return inputs, len(indices_of(self.forward, [tensor[:2] for tensor in inputs]))

    def _weights(self) -> tuple[Any, Any]:
        return weights_of(self.model) if isinstance(self.model, torch.nn.Module) else (None, None)

    def _precision(self, tensor: Tensor) -> Any:
        return self._weights()[0] or (
            tensor.dtype if tensor.is_floating_point() else torch.get_default_dtype()
        )

    def _tensor(self, rows: Any, name: str) -> Tensor:
        if not isinstance(rows, torch.Tensor):
            cells = np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)
            try:
                rows = torch.tensor(
                    np.ascontiguousarray(
                        cells
                        if cells.dtype.kind in "bif"
                        else cells.astype(np.int64 if cells.dtype.kind == "u" else float)
                    )
                )
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"{name} must hold numbers, as a PyTorch module takes them ({error})"
                ) from None
            # NumPy's doubles are no choice of the user's, and a function's weights are most likely single.
            rows = (
                rows.to(self._weights()[0] or torch.get_default_dtype()) if rows.is_floating_point() else rows
            )
        with torch.inference_mode(False):
            return rows.detach().to_dense().to(self._weights()[1] or rows.device).clone()

    def read(self, rows: Any) -> list[Tensor]:
        """The explained rows, in the background's form. One row may come without the axis of rows."""
        shapes = self.shapes
        if shapes.keys and not (isinstance(rows, Mapping) and set(rows) == set(shapes.keys)):
            raise ValueError(f"X must be a dict with the background's keys, {shapes.keys}")
        if shapes.is_list and not (isinstance(rows, list | tuple) and len(rows) == len(shapes.sizes)):
            raise ValueError(f"X must be a list of {len(shapes.sizes)} inputs, as the background is")
        parts = (
            [rows[key] for key in shapes.keys] if shapes.keys else list(rows) if shapes.is_list else [rows]
        )
        inputs: list[Tensor] = []
        for part, like in zip(parts, self.background, strict=True):
            tensor = self._tensor(part, "X")
            tensor = tensor[None] if tensor.shape == like.shape[1:] else tensor
            if tensor.shape[1:] != like.shape[1:] or (inputs and len(tensor) != len(inputs[0])):
                raise ValueError(
                    f"each row of X must have shape {tuple(like.shape[1:])}, as the background's do, and each input as many "
                    f"rows; got shape {tuple(tensor.shape)}"
                )
            if not like.is_floating_point() and (tensor.to(like.dtype) != tensor).any():
                raise ValueError(
                    "X holds fractions where the background holds whole numbers; give both the same type"
                )
            inputs.append(tensor.to(like))
        return inputs

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Evaluation mode, whatever the caller has switched on or off."""
        is_module = isinstance(self.model, torch.nn.Module)
        with torch.inference_mode(False), evaluating(self.model) if is_module else torch.no_grad():
            # cuDNN gives no gradients of recurrent layers in evaluation mode.
            is_recurrent = is_module and any(
                isinstance(layer, torch.nn.RNNBase) for layer in self.model.modules()
            )
            with torch.backends.cudnn.flags(enabled=False) if is_recurrent else contextlib.nullcontext():
                yield

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        """The model's outputs, as it shapes them. It gets copies, since some layers work in place."""
        copies = [tensor.clone() for tensor in inputs]
        keys = self.shapes.keys
        scores = scores_of(
            self.model(**dict(zip(keys, copies, strict=True))) if keys else self.model(*copies)
        )
        if not isinstance(scores, torch.Tensor):
            raise TypeError(
                f"the model must return a tensor, got {type(scores).__name__}; wrap it in one that picks its output"
            )
        rows = len(inputs[0])
        if rows == 1 and (not scores.ndim or len(scores) != 1):
            # It has squeezed away the axis of its one row.
            scores = scores[None]
        if not scores.ndim or len(scores) != rows:
            raise ValueError(
                f"the model gave shape {tuple(scores.shape)} for {rows} rows; its first axis must be the rows"
            )
        return scores

    def outputs(self, inputs: Sequence[Tensor], batch: int) -> Array:
        """Rows by outputs."""
        batches = zip(*(tensor.split(batch) for tensor in inputs), strict=True)
        return np.concatenate([flat_cells([self.forward(part)]) for part in batches], dtype=np.float64)

    def embeddings(self, inputs: Sequence[Tensor]) -> Embeddings | None:
        """For paths that end at these rows."""
        if not self.lookups:
            return None
        joined = [torch.cat(both) for both in zip(self.background, inputs, strict=True)]
        return Embeddings(
            self.forward, self.lookups, [rows.amin(0) for rows in joined], [rows.amax(0) for rows in joined]
        )

    def draws(
        self,
        row: Sequence[Tensor],
        points: tuple[Array, Array],
        outputs: Array,
        embeddings: Embeddings | None,
    ) -> Array:
        """Points by cells by outputs: the gradient at each point, times the distance that its path covers."""
        device = self.background[0].device
        donors = torch.tensor(points[0].astype(np.int64), device=device)
        shares = torch.tensor(points[1], dtype=torch.float32 if device.type == "mps" else None, device=device)
        starts = [tensor[donors] for tensor in self.background]
        ends = [cells.expand_as(start) for cells, start in zip(row, starts, strict=True)]
        moving = [at for at, start in enumerate(starts) if start.is_floating_point()]
        inputs = list(ends)
        for at in moving:
            along = shares.to(starts[at].dtype).reshape(-1, *[1] * row[at].ndim)
            inputs[at] = torch.lerp(starts[at], ends[at], along).requires_grad_()
        with torch.enable_grad():
            scores, steps = (
                embeddings.on_paths(starts, ends, inputs, shares)
                if embeddings
                else (self.forward(inputs), [])
            )
            leaves = [*(inputs[at] for at in moving), *(step.point for step in steps)]
            if not leaves or not scores.requires_grad:
                raise ValueError(
                    "no gradient reaches the model's input, as under no_grad, after detach or argmax, or where tokens are looked "
                    "up in TorchScript or by indexing; explain the scores before that, use a plain nn.Embedding, or use "
                    "ModelExplainer, which needs no gradients"
                )
            totals = [scores.reshape(len(shares), -1)[:, output].sum() for output in outputs]
        cuts = np.cumsum([0, *(cells.numel() for cells in row)])
        draws = np.zeros((len(shares), cuts[-1], len(outputs)))
        for position, total in enumerate(totals):
            slopes = torch.autograd.grad(total, leaves, retain_graph=True, materialize_grads=True)
            for at, slope in zip(moving, slopes, strict=False):
                draws[:, cuts[at] : cuts[at + 1], position] = flat_cells([slope * (ends[at] - starts[at])])
            for step, slope in zip(steps, slopes[len(moving) :], strict=True):
                is_owned = step.owners >= 0
                credit = tensor_cells((slope * step.distance).sum(dim=-1)[is_owned])
                np.add.at(draws[..., position], divmod(tensor_cells(step.owners[is_owned]), cuts[-1]), credit)
        return draws


def flat_cells(inputs: Sequence[Tensor]) -> Array:
    """Rows by cells, of all the inputs one after another."""
    return np.hstack(
        [tensor_cells(tensor).reshape(len(tensor), int(np.prod(tensor.shape[1:]))) for tensor in inputs]
    )
