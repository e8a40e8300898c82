"""scikit-learn's kernel machines, where the kernel is linear or a product over the features, and its other linear models."""

from typing import Any

import numpy as np

from .._tables.table import Array
from .outputs import Slopes, slopes_of
from .parts import KernelMachine

#: The terms, the intercept of each output, and whether there is one plain number per row.
Terms = tuple[list[Slopes | KernelMachine], Array, bool]


def terms_of(model: Any, method: str) -> Terms | None:
    """What the model's `method` is a sum of; None if it is no such model."""
    kind = type(model).__name__ if type(model).__module__.startswith("sklearn.") else None
    if method == ("decision_function" if kind in ("SVC", "NuSVC", "OneClassSVM") else "predict"):
        if kind in ("SVR", "NuSVR", "SVC", "NuSVC", "OneClassSVM"):
            return _support_vectors(model)
        if kind == "KernelRidge":
            return _kernel_ridge(model)
        if kind == "GaussianProcessRegressor" and hasattr(model, "X_train_"):
            return _process_mean(model)
        if kind == "SGDRegressor":
            return [slopes_of(model)], np.zeros(1), True
        if kind in ("PLSRegression", "PLSCanonical", "CCA"):
            slopes = model.coef_.T
            return (
                [Slopes(slopes, model.intercept_ - model._x_mean @ slopes, False)],
                np.zeros(slopes.shape[1]),
                model._predict_1d,
            )
    return None


def _machine(kernel: Any, centres: Any, gamma: float, weights: Array) -> list[Slopes | KernelMachine]:
    if kernel == "linear":
        return [Slopes(np.asarray(centres.T @ weights, np.float64), np.zeros(weights.shape[1]), False)]
    # Sparse centres are so wide that sampling the few features which differ is quicker.
    if kernel not in ("rbf", "laplacian") or not isinstance(centres, np.ndarray) or not len(centres):
        return []
    return [
        KernelMachine(
            centres.astype(np.float64), np.full(centres.shape[1], float(gamma)), kernel == "rbf", weights
        )
    ]


def _support_vectors(model: Any) -> Terms | None:
    duals = np.asarray(
        model.dual_coef_.toarray() if hasattr(model.dual_coef_, "toarray") else model.dual_coef_, np.float64
    )
    classes = len(duals) + 1
    weights = duals.T
    if classes > 2:
        # Otherwise its decision function counts votes.
        if model.decision_function_shape != "ovo":
            return None
        owners = np.arange(classes).repeat(model.n_support_)
        pairs = [(first, second) for first in range(classes) for second in range(first + 1, classes)]
        weights = np.column_stack(
            [
                duals[second - 1] * (owners == first) + duals[first] * (owners == second)
                for first, second in pairs
            ]
        )
    terms = _machine(model.kernel, model.support_vectors_, model._gamma, weights)
    return (terms, np.array(model.intercept_, np.float64), classes == 2) if terms else None


def _kernel_ridge(model: Any) -> Terms | None:
    weights = np.array(model.dual_coef_, np.float64).reshape(len(model.dual_coef_), -1)
    gamma = 1 / model.n_features_in_ if model.gamma is None else model.gamma
    terms = _machine(model.kernel, model.X_fit_, gamma, weights)
    return (terms, np.zeros(weights.shape[1]), model.dual_coef_.ndim == 1) if terms else None


def _process_mean(model: Any) -> Terms | None:
    products = _products(model.kernel_)
    if not products or not isinstance(model.X_train_, np.ndarray):
        return None
    centres = model.X_train_.astype(np.float64)
    weights = model.alpha_.reshape(len(centres), -1) * model._y_train_std
    terms: list[Slopes | KernelMachine] = [
        KernelMachine(centres, scales + np.zeros(centres.shape[1]), True, factor * weights)
        for factor, scales in products
    ]
    return terms, model._y_train_mean + np.zeros(weights.shape[1]), weights.shape[1] == 1


def _products(kernel: Any) -> list[tuple[float, Any]] | None:
    """A kernel between different rows as a sum of Gaussian ones, each with its factor and its columns' scales."""
    kind = type(kernel).__name__ if type(kernel).__module__.startswith("sklearn.") else None
    if kind == "RBF" or (kind == "Matern" and kernel.nu == np.inf):
        return [(1.0, 0.5 / np.ravel(kernel.length_scale).astype(np.float64) ** 2)]
    if kind in ("ConstantKernel", "WhiteKernel"):
        return [(float(kernel.constant_value), 0.0)] if kind == "ConstantKernel" else []
    if (
        kind not in ("Sum", "Product")
        or (left := _products(kernel.k1)) is None
        or (right := _products(kernel.k2)) is None
    ):
        return None
    if kind == "Sum":
        return left + right
    return [(factor * other, scales + more) for factor, scales in left for other, more in right]
