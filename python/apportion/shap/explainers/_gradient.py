"""Expected gradients of PyTorch modules."""

import warnings
from typing import Any

import numpy as np

from ..._base.optional import require
from ..._explainers.gradient import GradientExplainer as NativeExplainer
from ..._models.torch import evaluating
from ..._results.concat import concat
from ..._results.explanation import Explanation as NativeExplanation
from ..._tables.matching import positions_by_name
from .._explanation import Explanation
from .._native import from_native
from .._refusal import refusal
from ._explainer import Explainer

_RANKINGS: dict[str, Any] = {
    "max": np.negative,
    "min": np.positive,
    "max_abs": lambda outputs: -np.abs(outputs),
}


class GradientExplainer(Explainer):
    """Expected gradients, with standard errors. `model` is a module, or ``(module, layer)`` to explain the layer's input."""

    _closes_gap = False

    def __init__(
        self, model: Any, data: Any, session: Any = None, batch_size: int = 50, local_smoothing: float = 0
    ) -> None:
        if local_smoothing:
            raise refusal("local_smoothing", local_smoothing, "no noise is added to the rows; leave it out")
        super().__init__(model, feature_names=getattr(data, "columns", None))
        self.batch_size = max(2, batch_size)
        self.data = data[0] if isinstance(data, list) and len(data) == 1 else data
        self._inner = _LayerInput(*model) if isinstance(model, tuple) else None
        self._background = self.data if self._inner is None else self._inner.of(self.data)
        module = self.model if self._inner is None else self._inner.module
        self.expected_value = np.atleast_1d(
            NativeExplainer(module, self.data, batch_rows=self.batch_size).expected_value
        )

    def _explainer(self, nsamples: int, seed: int, **options: Any) -> NativeExplainer:
        return NativeExplainer(
            self._inner or self.model,
            self._background,
            budget=max(4, nsamples),
            close_gap=self._closes_gap,
            batch_rows=self.batch_size,
            seed=seed,
            **options,
        )

    def _explain(
        self, X: Any, nsamples: int, ranked: int | None, order: str, seed: int | None
    ) -> tuple[NativeExplanation, Any]:
        """The explanation, and with `ranked` the outputs that each row's are of."""
        if order not in _RANKINGS:
            raise ValueError(f'output_rank_order must be "max", "min" or "max_abs", got {order!r}')
        X = (
            X[0]
            if isinstance(X, list)
            and not isinstance(self.data, list | tuple)
            and len(X) == 1
            and hasattr(X[0], "shape")
            else X
        )
        explainer = self._explainer(nsamples, self.seed if seed is None else seed)
        ranks = None
        if ranked is None and self._inner is None:
            e = explainer(X)
        else:
            parts = []
            ranks = []
            for row in _single_rows(X):
                cells = row if self._inner is None else self._inner.of(row)
                if self._inner is not None:
                    # What bypasses the layer is this row's, in its base value too.
                    explainer = self._explainer(nsamples, explainer._seed)
                with explainer._model.running():
                    outputs = explainer._model.outputs(explainer._model.read(cells), 1)[0]
                ranks.append(
                    np.arange(len(outputs))
                    if ranked is None
                    else np.argsort(_RANKINGS[order](outputs), kind="stable")[:ranked]
                )
                parts.append(explainer(cells, outputs=ranks[-1].tolist()))
                parts[-1].output_names = parts[0].output_names
            e = concat(parts)
        self.method = e.method
        return e, None if ranked is None else require("torch", "gradients").tensor(np.array(ranks))

    def __call__(self, X: Any, nsamples: int = 200) -> Explanation:
        """The values of the rows `X`, from at most `nsamples` gradients each."""
        native = self._explain(X, nsamples, None, "max", None)[0]
        if isinstance(native.values, list):
            raise TypeError("one Explanation holds one input; for several, use shap_values")
        return self._finished(
            from_native(native, native.data, native.feature_names if hasattr(X, "columns") else None), X
        )

    def shap_values(
        self,
        X: Any,
        nsamples: int = 200,
        ranked_outputs: int | None = None,
        output_rank_order: str = "max",
        rseed: int | None = None,
        return_variances: bool = False,
    ) -> Any:
        """The values, shaped like `X` with a last axis of outputs; then if asked for, their variances for each output, and
        the positions of each row's `ranked_outputs`."""
        e, ranks = self._explain(X, nsamples, ranked_outputs, output_rank_order, rseed)
        if hasattr(X, "columns") and list(map(str, X.columns)) != e.feature_names:
            e = _in_order_of(e, X)
        answers: list[Any] = [e.values]
        if return_variances:
            errors: list[Any] = (
                [e[..., output].stderr for output in range(len(e.output_names))]
                if e.output_names
                else [e.stderr]
            )
            answers.append(
                [[part**2 for part in each] if isinstance(each, list) else np.square(each) for each in errors]
            )
        answers += [] if ranks is None else [ranks]
        return answers[0] if len(answers) == 1 else tuple(answers)


class DeepExplainer(GradientExplainer):
    """Expected gradients that are made to add up, in place of shap's DeepLIFT, which is wrong for layers it does not know."""

    _closes_gap = True

    def __init__(self, model: Any, data: Any, session: Any = None, learning_phase_flags: Any = None) -> None:
        super().__init__(model, data, batch_size=128)
        warnings.warn(
            "DeepExplainer gives expected gradients here, which are near DeepLIFT's values but not the same",
            stacklevel=3,
        )

    def _usual_samples(self) -> int:
        """Four points on each background row's path."""
        rows = len(self._background[0] if isinstance(self._background, list | tuple) else self._background)
        return int(np.clip(4 * rows, 256, 1024))

    def __call__(self, X: Any) -> Explanation:  # type: ignore[override]
        """The values of the rows `X`."""
        return super().__call__(X, self._usual_samples())

    def shap_values(  # type: ignore[override]
        self,
        X: Any,
        ranked_outputs: int | None = None,
        output_rank_order: str = "max",
        check_additivity: bool = True,
    ) -> Any:
        """The values, shaped like `X` with a last axis of outputs; then if asked for, the positions of each row's
        `ranked_outputs`. A gap that sampling does not explain gets a warning, with or without `check_additivity`."""
        return super().shap_values(X, self._usual_samples(), ranked_outputs, output_rank_order)


def _in_order_of(e: NativeExplanation, X: Any) -> NativeExplanation:
    """Bare arrays carry no names, so they must follow the frame's columns."""
    places = positions_by_name(e.feature_names, list(map(str, X.columns)))
    if len(places) != len(X.columns):
        raise ValueError("X has columns that the background lacks; drop them, or call the explainer itself")
    return e[:, list(places.values())]


def _single_rows(X: Any) -> list[Any]:
    inputs = list(X) if isinstance(X, list | tuple) else [X]
    rows = [[getattr(part, "iloc", part)[row : row + 1] for part in inputs] for row in range(len(inputs[0]))]
    return rows if isinstance(X, list | tuple) else [row[0] for row in rows]


class _LayerInput:
    """A module as a function of one layer's input. What bypasses that layer comes from the latest rows' first."""

    def __init__(self, module: Any, layer: Any) -> None:
        self.module = module
        self.layer = layer

    def of(self, rows: Any) -> Any:
        """What the layer gets for these rows."""
        inputs = list(rows) if isinstance(rows, list | tuple) else [rows]
        self._first = [part[:1] for part in inputs]
        seen = []
        with (
            self.layer.register_forward_pre_hook(lambda _, given: seen.append(given[0].clone())),
            evaluating(self.module),
        ):
            self.module(*inputs)
        if len(seen) != 1:
            raise ValueError(
                f"the layer must run once in the module, but ran {len(seen)} times; pick another"
            )
        return seen[0]

    def __call__(self, cells: Any) -> Any:
        torch = require("torch", "gradients")
        needs_gradients = torch.is_grad_enabled()
        replacing = self.layer.register_forward_pre_hook(lambda _, given: (cells, *given[1:]))
        with replacing, evaluating(self.module), torch.set_grad_enabled(needs_gradients):
            return self.module(*(part.expand(len(cells), *part.shape[1:]) for part in self._first))
