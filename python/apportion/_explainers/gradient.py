from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance, require
from .._base.pickles import Versioned
from .._base.players import default_names, positions
from .._base.run import Progress, Run, count
from .._models.outputs import names_for
from .._models.transformers import labels_of
from .._results.explanation import Explanation
from .._results.method import EXPECTED_GRADIENTS, Method
from .._results.shaped import shaped
from .._tables.matching import Columns
from .._tables.readers import as_narwhals, as_table
from .._tables.table import Array, Table

#: A batch holds at most so many cells, and so many rows.
_BATCH_CELLS = 1 << 21
_BATCH_ROWS = 256
#: One row's values may be so many numbers, each of which takes 40 bytes while it is summed.
_MOST_VALUES = 1 << 25
#: Sampling explains a gap of so many standard errors, and besides this share of the row's absolute values: where a path
#: has few bends, all draws may miss one and look alike.
_GAP_ERRORS = 5.0
_GAP_SHARE = 0.02
#: Single precision explains a difference of this share of the outputs' size.
_ROUNDING = 1e-4


class GradientExplainer(Versioned):
    """Expected gradients of a PyTorch model, with standard errors.

    It moves each background row along a straight path to the explained row, and adds up how much each cell's change moves
    the output on the way. That takes only the model's gradients, so any layer works, and an image's every pixel gets a
    value at once. These are not Shapley values, though both agree for a model that is linear or has only pairs.

    The model runs in evaluation mode and is left as it was found.

    Parameters
    ----------
    module : torch.nn.Module or function of tensors
        It takes a batch of rows, and gives a number or a line of numbers for each, alone or as `logits`.
    background : tensor, array or table; or a list or dict of them
        The rows that the paths start from, of any shape. A list holds the module's several inputs in order, and a dict
        holds them by keyword. Tokens and categories that the module looks up in an embedding move between their vectors.
        Its other integers, such as an attention mask, stay at the explained row's, and get no credit.
    budget : int, default=512
        The most gradients for each row and output.
    outputs : int, str or sequence of them, optional
        The outputs to explain, by position or name; by default all. Each costs a backward pass.
    close_gap : bool, default=False
        Whether to share out what sampling leaves of the prediction, so that the values add up. The least certain values
        take most. A gap that sampling does not explain stays, with a warning.
    batch_rows : int, optional
        The most rows in one call of the module; by default 256, or as many as hold two million cells.
    seed : int, default=0
        Seeds the sample. One seed gives one answer.

    Examples
    --------
    >>> import torch
    >>> import apportion as ap
    >>> explainer = ap.GradientExplainer(lambda rows: rows[:, 0] * rows[:, 1], torch.ones(1, 2))
    >>> explainer(torch.tensor([[3.0, 5.0]])).values.round(1).tolist()
    [[6.0, 8.0]]
    """

    def __init__(
        self,
        module: Any,
        background: Any,
        *,
        budget: int = 512,
        outputs: int | str | Sequence[int | str] | None = None,
        close_gap: bool = False,
        batch_rows: int | None = None,
        seed: int = 0,
    ) -> None:
        require("torch", "GradientExplainer")
        from .._models.differentiable import Differentiable

        if not callable(module) or hasattr(module, "trainable_weights"):
            raise TypeError(
                f"GradientExplainer takes a PyTorch module or a function of tensors, got {type(module).__name__}; "
                "ModelExplainer takes any model, with rows of any shape"
            )
        self._budget = count(budget, "budget", least=4)
        self._close_gap = close_gap
        self._seed = count(seed, "seed", least=0)
        self._names = as_table(background, name="background").names if _is_frame(background) else None
        self._model = model = Differentiable(module, background)
        cells = sum(map(math.prod, model.shapes.sizes))
        usual_batch = int(np.clip(_BATCH_CELLS // cells, 2, _BATCH_ROWS))
        # The two points of a stratum go together.
        self._batch = (
            (usual_batch if batch_rows is None else count(batch_rows, "batch_rows", least=2)) // 2 * 2
        )
        with model.running():
            self._is_flat = model.forward([tensor[[0, 0]] for tensor in model.background]).ndim == 1
            self._starts = model.outputs(model.background, self._batch)
        if not np.isfinite(self._starts).all():
            raise ValueError(
                "the model gives NaN or infinity for a background row; look for missing cells there"
            )
        self._output_names = names_for(self._starts.shape[1], labels_of(module))
        self._outputs = outputs

    def _chosen(self, outputs: int | str | Sequence[int | str] | None) -> Array:
        names = self._output_names
        return np.array(
            range(len(names)) if outputs is None else positions(outputs, names, "outputs"), np.intp
        )

    @property
    def expected_value(self) -> float | Array:
        """The mean output over the background."""
        means: Array = self._starts.mean(axis=0)[self._chosen(self._outputs)]
        return float(means[0]) if self._is_flat else means

    def __call__(
        self, X: Any, *, outputs: int | str | Sequence[int | str] | None = None, progress: Progress = None
    ) -> Explanation:
        """Compute each cell's credit for each row.

        Parameters
        ----------
        X : tensor, array or table; or a list or dict of them
            The rows to explain, in the form of the background.
        outputs : int, str or sequence of them, optional
            The outputs to explain; by default those that the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Explanation
            Its `values` and `stderr` are shaped like `X`, with a last axis of outputs if the model's output is 2-D. Its
            `gap` is what they leave of each prediction.

        Examples
        --------
        >>> import torch
        >>> import apportion as ap
        >>> explainer = ap.GradientExplainer(lambda rows: rows.square().sum(dim=(1, 2)), torch.zeros(1, 2, 2))
        >>> e = explainer(torch.tensor([[[1.0, 2.0], [3.0, 0.0]]]))
        >>> e.values.round(2).tolist(), bool(abs(e.gap[0]) < 0.01)
        ([[[1.0, 4.0], [9.0, 0.0]]], True)
        """
        from .._models.differentiable import flat_cells

        model = self._model
        table = self._table(X)
        inputs = model.read(table.to_array([*range(table.width)], table.rows) if table else X)
        chosen = self._chosen(self._outputs if outputs is None else outputs)
        cells = flat_cells(inputs)
        if not 0 < cells.shape[1] * len(chosen) <= _MOST_VALUES:
            raise ValueError(
                f"{cells.shape[1]:,} cells for each of {len(chosen):,} outputs are not from 1 to {_MOST_VALUES:,} values per "
                "row; name the outputs that you need with outputs="
            )
        with model.running(), Run(progress=progress, seed=self._seed) as run:
            predictions = (
                model.outputs(inputs, self._batch)[:, chosen] if len(cells) else np.empty((0, len(chosen)))
            )
            notes = self._batch_warning(inputs)
            values, stderr, total_stderr, gradients = self._estimate(inputs, chosen, run)
        # A cell that no path moves is known to have no effect.
        background = flat_cells(model.background)
        stderr[(cells == background.min(axis=0)) & (cells == background.max(axis=0))] = 0
        base_values = np.tile(self._starts.mean(axis=0)[chosen], (len(cells), 1))
        gaps = predictions - base_values - values.sum(axis=1)
        rounding = _ROUNDING * (np.abs(predictions) + np.abs(self._starts).mean(axis=0)[chosen])
        is_sampling = (
            np.abs(gaps) <= _GAP_ERRORS * total_stderr + _GAP_SHARE * np.abs(values).sum(axis=1) + rounding
        )
        if not is_sampling.all():
            notes.append(
                f"sampling does not explain a gap of {np.abs(gaps[~is_sampling]).max():.3g} to the prediction: part of the "
                "model has no gradient, as a mask, a threshold or rounding has none; ModelExplainer needs no gradients"
            )
        for note in notes:
            warnings.warn(note, stacklevel=2)
        if self._close_gap:
            values += (gaps * is_sampling)[:, np.newaxis] * _shares(stderr, values)
        fate = "was shared out" if self._close_gap and is_sampling.all() else "is left"
        how = (
            f"by expected gradients, from {gradients} gradients per row; a gap of up to "
            f"{np.abs(gaps).max(initial=0):.2g} to the predictions {fate}"
        )
        method = Method("")._with(
            value=EXPECTED_GRADIENTS,
            removal="interventional",
            additive=bool(self._close_gap and is_sampling.all()),
            background_rows=len(background),
            notes=[how, *notes],
        )
        shapes = model.shapes
        is_table = not shapes.are_several and len(shapes.sizes[0]) == 1
        names = (
            default_names(table.names if table else self._names, cells.shape[1])
            if is_table
            else shapes.cell_names()
        )
        output_names = None if self._is_flat else [self._output_names[output] for output in chosen]
        e = Explanation._from_numbers(
            (values, base_values, predictions),
            (names, output_names, method),
            table or as_table(cells),
            range(len(names)),
        )
        e._stderr = stderr
        return shaped(e, shapes)

    def shap_values(self, X: Any) -> Any:
        """Compute ``self(X).values``, under the name that shap uses.

        Parameters
        ----------
        X : tensor, array or table; or a list or dict of them
            The rows to explain, in the form of the background.

        Returns
        -------
        array, or a list or dict of arrays
            The values, shaped like `X`, with a last axis of outputs if the model's output is 2-D.

        Examples
        --------
        >>> import torch
        >>> import apportion as ap
        >>> ap.GradientExplainer(lambda rows: 2 * rows.sum(dim=1), torch.ones(1, 2)).shap_values([[3, 5]]).tolist()
        [[4.0, 8.0]]
        """
        return self(X).values

    def _table(self, X: Any) -> Table | None:
        """A data frame, with the background's columns."""
        shapes = self._model.shapes
        is_named_row = self._names is not None and is_instance(X, "pandas", "Series")
        is_table = (is_named_row or _is_frame(X)) and not shapes.are_several and len(shapes.sizes[0]) == 1
        return Columns(self._names, shapes.sizes[0][0], "background").read(X, "X") if is_table else None

    def _batch_warning(self, inputs: Sequence[Any]) -> list[str]:
        """The points of a batch get their gradients at once, which is right only if each row's output is its own."""
        if not len(inputs[0]):
            return []
        torch = require("torch", "GradientExplainer")
        pair = [
            torch.cat([first[:1], second[:1]])
            for first, second in zip(self._model.background, inputs, strict=True)
        ]
        forward = self._model.outputs(pair, 2)
        backward = self._model.outputs([tensor.flip(0) for tensor in pair], 2)[::-1]
        twice = self._model.outputs([tensor[[1, 1]] for tensor in pair], 2)
        differences = np.abs([*(forward - backward), forward[1] - twice[1]])
        if not differences.max() > 10 * _ROUNDING * np.abs(forward).max():
            return []
        return [
            f"{_core.BATCH_WARNING}, so these values are wrong; switch off its dropout, and set batch_first=True"
        ]

    def _estimate(self, inputs: Sequence[Any], outputs: Array, run: Run) -> tuple[Array, Array, Array, int]:
        """The values, their standard errors, those of each row's total, and the gradients per row."""
        model = self._model
        donors, shares, strata_per_path = _core.path_points(
            self._starts[:, outputs[0]].tolist(), self._budget, Run(1, False, run.seed)
        )
        rows = len(inputs[0])
        values = np.empty((rows, sum(map(math.prod, model.shapes.sizes)), len(outputs)))
        stderr = np.empty_like(values)
        total_stderr = np.empty((rows, len(outputs)))
        embeddings = model.embeddings(inputs)
        batch = min(self._batch, max(1, _MOST_VALUES // 2 // values[:1].size) * 2) if rows else 2
        for row in range(rows):
            means = _core.PathMeans(values.shape[1], len(outputs), strata_per_path)
            for first in range(0, len(donors), batch):
                points = (donors[first : first + batch], shares[first : first + batch])
                means.add(model.draws([tensor[row] for tensor in inputs], points, outputs, embeddings))
                run.report((row + min(1, (first + batch) / len(donors))) / rows)
            values[row], stderr[row], total_stderr[row] = means.values()
        return values, stderr, total_stderr, len(donors)

    def __repr__(self) -> str:
        shapes = " and ".join(map(str, self._model.shapes.sizes))
        return f"GradientExplainer(rows of shape {shapes}, against {len(self._starts):,} background rows)"


def _is_frame(rows: Any) -> bool:
    return is_instance(rows, "pandas", "DataFrame") or (
        hasattr(rows, "columns") and as_narwhals(rows) is not None
    )


def _shares(stderr: Array, values: Array) -> Array:
    """Each cell's share of its row's gap: that of the variance; or if no draw differed, that of the absolute values."""
    weights = np.where(stderr.any(axis=1, keepdims=True), stderr**2, np.abs(values))
    shares: Array = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return shares
