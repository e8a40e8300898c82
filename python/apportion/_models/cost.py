"""Roughly how long a model takes for one row, told from its size. Timing it would let the clock change an answer."""

from typing import Any

import numpy as np

from .._base.optional import is_instance
from .wrappers import unwrap

#: A weight that is used once takes about so many nanoseconds in a product of matrices.
_PER_WEIGHT = 0.1


def row_cost(model: Any) -> float | None:
    """In nanoseconds; None if nothing is known. `model` may be a model's method, or a pipeline."""
    owner = getattr(model, "__self__", model)
    final = unwrap(owner).final if is_instance(owner, "sklearn.pipeline", "Pipeline") else owner
    if is_instance(final, "torch.nn", "Module"):
        # A convolution or an attention layer uses each weight many times, so only plain layers tell.
        layers = [
            layer for layer in final.modules() if next(layer.parameters(recurse=False), None) is not None
        ]
        if not layers or not all(
            type(layer).__name__ in ("Linear", "BatchNorm1d", "LayerNorm") for layer in layers
        ):
            return None
        return 100 + _PER_WEIGHT * float(sum(weights.numel() for weights in final.parameters()))
    if not type(final).__module__.startswith("sklearn."):
        return None
    if hasattr(final, "coefs_"):
        return 100 + _PER_WEIGHT * float(sum(weights.size for weights in final.coefs_))
    if hasattr(final, "support_vectors_"):
        return 100 + float(np.prod(final.support_vectors_.shape))
    remembered = next(
        (getattr(final, name) for name in ("_fit_X", "X_fit_", "X_train_") if hasattr(final, name)), None
    )
    return (
        100 + 10.0 * remembered.shape[0] if remembered is not None and hasattr(remembered, "shape") else None
    )
