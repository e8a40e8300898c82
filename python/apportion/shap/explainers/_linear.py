"""Values of linear models, in closed form."""

from typing import Any

import numpy as np

from ..._base.run import count
from ..._models.outputs import slopes_of
from ..._results.method import Method
from ..._tables.matching import Columns
from ..._tables.table import Array
from ...games import estimate
from .._explanation import Explanation
from .._refusal import refusal
from ..links import identity
from ..maskers import Impute, Independent, Tabular
from ._explainer import Explainer, cells_of, is_one_row

#: Added to the correlations' diagonal, so that duplicated columns can be solved for.
_RIDGE = 1e-9


class LinearExplainer(Explainer):
    """Each coefficient times its feature's distance from the mean. With an `Impute` masker, correlated features share credit.

    `model` has `coef_` and `intercept_`, or is the two. `masker` is a table, a masker, or ``(mean, covariance)``.
    """

    def __init__(
        self,
        model: Any,
        masker: Any,
        link: Any = identity,
        nsamples: int = 1000,
        feature_perturbation: str | None = None,
        *,
        output_names: Any = None,
        feature_names: Any = None,
        linearize_link: bool = True,
        seed: int | None = None,
    ) -> None:
        if feature_perturbation not in (None, "interventional", "correlation_dependent"):
            raise refusal(
                "feature_perturbation",
                feature_perturbation,
                'use "interventional" or "correlation_dependent"',
            )
        if masker is None:
            raise ValueError("a linear model needs a background; pass your rows as the second argument")
        is_conditional = feature_perturbation == "correlation_dependent" or isinstance(masker, Impute)
        if not isinstance(masker, Tabular):
            data = dict(zip(("mean", "cov"), masker, strict=True)) if isinstance(masker, tuple) else masker
            masker = Impute(data) if is_conditional else Independent(data, max_samples=None)
        super().__init__(model, masker, link, "linear", output_names, feature_names, linearize_link, seed)
        self._refuse_link()
        self.feature_perturbation = "correlation_dependent" if is_conditional else "interventional"
        self.nsamples = count(nsamples, "nsamples")
        self.coef, self.intercept = _coefficients(model)
        names = getattr(model, "feature_names_in_", masker.feature_names)
        self._columns = Columns(
            None if names is None else list(map(str, names)), self.coef.shape[-1], "model"
        )
        background = self._numbers(masker.table, "the background")
        weights = np.ones(background.shape[0]) if masker.weights is None else masker.weights
        self.mean = np.ravel(background.T @ weights) / weights.sum()
        self.expected_value = self.coef @ self.mean + self.intercept
        self._maps = None
        if is_conditional:
            self.cov = np.atleast_2d(
                np.cov(_dense(background).T, aweights=weights) if masker.cov is None else masker.cov
            )
            self._maps = _conditional_maps(np.atleast_2d(self.coef), self.cov, self.nsamples, self.seed)

    def _numbers(self, rows: Any, name: str) -> Any:
        table = self._columns.read(rows, name)
        cells = table.to_array([*range(table.width)], table.rows)
        if cells.dtype == object or not np.isfinite(cells.data if hasattr(cells, "tocsr") else cells).all():
            raise ValueError(
                f"a linear model takes finite numbers, but {name} holds text or gaps; transform it as in training"
            )
        return cells

    def __call__(
        self,
        X: Any,
        *,
        max_evals: Any = "auto",
        batch_size: Any = "auto",
        silent: bool = False,
        main_effects: bool = False,
        check_additivity: bool = True,
    ) -> Explanation:
        """The values of the rows `X`. They are in closed form, so no option changes them."""
        distances = _dense(self._numbers(X, "X")) - self.mean
        if self._maps is None:
            values = distances[..., np.newaxis] * np.atleast_2d(self.coef).T
        else:
            values = np.einsum(
                "rj,ijo->rio", distances, self._maps.values.reshape(len(self.mean), len(self.mean), -1)
            )
        is_exact = self._maps is None or self._maps.exact
        e = Explanation(
            values if self.coef.ndim == 2 else values[..., 0],
            np.broadcast_to(self.expected_value, (len(values), *np.shape(self.expected_value))).copy(),
            cells_of(X),
            feature_names=self._columns.names or [f"Feature {feature}" for feature in range(len(self.mean))],
        )._with_roles(("row", "feature", "output")[: self.coef.ndim + 1])
        e.main_effects = e.values if self._maps is None else None
        is_logistic = type(self.model).__name__.startswith("LogisticRegression") and self.coef.ndim == 1
        e.method = Method("")._with(
            value="Shapley",
            removal="interventional" if self._maps is None else "gaussian",
            unit="log-odds" if is_logistic else "margin" if hasattr(self.model, "classes_") else "prediction",
            exact=is_exact,
            background_rows=self.masker.shape[0],
            notes=[
                *filter(None, [self.masker.note]),
                *[f"from {self.nsamples} random orders"] * (not is_exact),
            ],
        )
        e = self._finished(e, X)
        return e[0] if is_one_row(X) else e

    def shap_values(self, X: Any) -> Any:
        """Rows by features, and by outputs if there are several."""
        return self(X).values


def _dense(cells: Any) -> Array:
    return np.asarray(cells.toarray() if hasattr(cells, "toarray") else cells, np.float64)


def _coefficients(model: Any) -> tuple[Array, Any]:
    """One output's are flat."""
    if isinstance(model, tuple) and len(model) == 2:
        return np.asarray(model[0], np.float64), model[1]
    if not (hasattr(model, "coef_") and hasattr(model, "intercept_")):
        raise TypeError(
            f"LinearExplainer takes a model with coef_ and intercept_, which {type(model).__name__} lacks; use Explainer"
        )
    slopes, intercepts, _ = slopes_of(model)
    # Partial least squares centres the rows itself.
    intercepts = intercepts - getattr(model, "_x_mean", np.zeros(len(slopes))) @ slopes
    return (slopes[:, 0], intercepts[0]) if len(intercepts) == 1 else (slopes.T, intercepts)


def _conditional_maps(slopes: Array, covariance: Array, orders: int, seed: int) -> Any:
    """A coalition's worth is linear in the row, so one game for each unit row gives the values of all rows."""
    spreads = np.sqrt(covariance.diagonal())
    varies = spreads > 0
    spreads = np.where(varies, spreads, 1)
    correlation = covariance / np.outer(spreads, spreads)
    with_output = correlation @ (slopes * spreads).T
    width = len(spreads)

    def worths(known: Array) -> Array:
        used = known & varies
        systems = (
            correlation * (used[:, :, np.newaxis] & used[:, np.newaxis])
            + np.eye(width) * np.where(used, _RIDGE, 1)[:, np.newaxis]
        )
        weights = np.linalg.solve(systems, used[..., np.newaxis] * with_output) / spreads[:, np.newaxis]
        weights[known.all(axis=1)] = slopes.T
        return weights.reshape(len(known), -1)

    def in_batches(known: Array) -> Array:
        return np.concatenate(
            [worths(part) for part in np.array_split(known, 1 + len(known) * width**2 // 2**22) if len(part)]
        )

    return estimate(in_batches, width, budget=max(orders, 4) * width, estimator="permutation", seed=seed)
