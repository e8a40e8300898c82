from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._base.players import Groups, default_names, grouped
from .._base.run import Progress, Run, count
from .._base.semivalues import Value
from .._models.called import BlackBox, is_linear
from .._results.explanation import Explanation
from .._results.interactions import Interactions
from .._tables.table import Array, Table
from ..games import Frontier, Matrices, estimate_options
from .batches import Batched, Inputs


class ModelExplainer(Batched):
    """Attributions for any model, with standard errors.

    Parameters
    ----------
    predict : function or model
        A function of a table, a scikit-learn estimator or pipeline, a PyTorch module, or a tree model. It gets
        tables of the background's kind. Linear models get their closed form.
    background : table
        One baseline row, or rows that stand for the data. All of them are used.
    removal : str
        "interventional"; or "gaussian", "copula", "empirical", "separate", "surrogate", "surrogate_direct",
        "surrogate_per_size", "surrogate_zeros"; or "conditional", which picks among the first four by `mse_v`.
    estimator : str
        "auto" enumerates if the budget allows, and else uses the most accurate. See docs/any-model.md.
    budget : int, optional
        The most coalitions per row; by default 2,048, or ten per feature.
    tolerance : float, optional
        Sample until every standard error is at most this, within a budget of by default 32 times the usual.
    value, groups, weights
        As for `TreeExplainer`.
    output : {"raw", "probability"}
        For a model: its margin if it is boosted or linear, or its probabilities.
    draws : int, optional
        Filled rows per coalition: by default the whole background, 64 normal draws, or the nearest twentieth.
    regressor : {"auto", "linear", "boosting"} or an object with fit and predict
        For the regression rules. An object is copied for each fit, and gets categories as codes.
    control : bool or function
        ControlSHAP. True measures derivatives; a function gives one row's gradient, or gradient and Hessian.
    frontier : int, dict or list of sets, optional
        For "polyshap": the order, ``{"terms": count}``, or the interactions to fit.
    batch_rows : int, optional
        The most rows in one call of the model; by default 32 MB of them.
    """

    def __init__(
        self,
        predict: Any,
        background: Any,
        *,
        removal: str = "interventional",
        estimator: str = "auto",
        budget: int | None = None,
        tolerance: float | None = None,
        value: Value = "shapley",
        groups: Groups | None = None,
        weights: Any = None,
        output: str = "raw",
        draws: int | None = None,
        regressor: Any = "auto",
        control: bool | Callable[[Array], Any] = False,
        frontier: Frontier = None,
        batch_rows: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        if background is None:
            raise ValueError("estimated values need a background: pass some rows of the training data")
        self._box = BlackBox(predict, background, output)
        self._background, table, categorical = self._box.encode(background, "background")
        self._names = table.names or self._box.names
        players = grouped(default_names(self._names, table.width), groups or {})
        titles = {str(title) for title in groups or ()}
        self._sources, self._control, self._seed, self._threads = players.sources(), control, seed, threads
        self._options: dict[str, Any] = {
            "weights": None if weights is None else np.array(weights, dtype=np.float64).reshape(-1),
            "categorical": categorical,
            "removal": "interventional" if removal == "auto" else removal,
            "estimate": estimate_options(estimator, value, budget, tolerance, frontier),
            "players": ([name if name in titles else None for name in players.names], players.of_column),
            "draws": None if draws is None else count(draws, "draws", least=2),
            "regressor": regressor if isinstance(regressor, str) else _Fitter(regressor),
            "control": bool(control),
            "batch_rows": None if batch_rows is None else count(batch_rows, "batch_rows"),
        }
        is_plain = (output, estimator, self._options["removal"]) == ("raw", "auto", "interventional")
        self._slopes = (
            np.atleast_2d(predict.coef_).T
            if is_plain and is_linear(predict) and not any(categorical)
            else None
        )
        self._prepare(progress)

    def _prepare(self, progress: Progress) -> None:
        with self._run(None, progress) as run:
            self._core = _core.ModelExplainer(self._box.engine, self._background, self._options, run)
        self._output_names = self._box.output_names(len(self._core.expected_value))

    @property
    def removal(self) -> str:
        """The removal rule in use."""
        return self._core.removal

    @property
    def expected_value(self) -> float | Array:
        """The mean output over the background."""
        return np.array(self._core.expected_value) if self._output_names else self._core.expected_value[0]

    def __call__(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Explanation:
        """Each feature's credit for each row."""
        return self._explain(X, False, threads, progress).explanation

    def interactions(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Interactions:
        """Each pair's credit for each row. It needs about three coalitions per pair, or enumeration."""
        return self._explain(X, True, threads, progress)

    def mse_v(
        self, X: Any, *, coalitions: int = 1022, threads: int | None = None, progress: Progress = None
    ) -> float:
        """The mean squared gap between a row's output and its coalitions' worths.

        On the same rows, none of them in the background, the lowest marks the best conditional removal rule.
        """
        with self._run(threads, progress) as run:
            return self._core.mse_v(self._box.encode(X)[0], count(coalitions, "coalitions"), run)

    def shap_values(self, X: Any) -> Array:
        """``self(X).values``, as shap spells it."""
        return self(X).values

    def _inputs(self) -> Inputs:
        outputs, core = (
            len(self._output_names or [None]),
            self._box.forest._core if self._box.forest else None,
        )
        return Inputs(
            self._names,
            self._background.shape[1],
            outputs,
            self._options["categorical"],
            core,
            self._box.words(),
        )

    def _run(self, threads: int | None, progress: Progress) -> Run:
        return Run(self._threads if threads is None else threads, progress, self._seed)

    def _explain(self, X: Any, pairs: bool, threads: int | None, progress: Progress) -> Interactions:
        matrix, table, _ = self._box.encode(X)
        labels = (default_names(table.names or self._names, table.width), self._box.output, self._box.unit)
        derivatives = (
            [_derivatives(self._control(row)) for row in matrix] if callable(self._control) else None
        )
        with self._run(threads, progress) as run:
            rows = matrix if self._slopes is None else matrix[:0]
            values, raw = self._core.explain(rows, labels, derivatives, pairs and self._slopes is None, run)
        raw["output_names"] = self._output_names
        if self._slopes is not None:
            values = self._fill_linear(raw, matrix, table, pairs)
        return Interactions(
            values if self._output_names else values[..., 0], Explanation(raw, table, self._sources)
        )

    def _fill_linear(self, raw: _core.RawExplanation, matrix: Array, table: Table, pairs: bool) -> Array:
        """A column's value is its slope times its distance from the background's mean, under every semivalue."""
        assert self._slopes is not None
        if not np.isfinite(matrix).all():
            raise ValueError("X holds NaN or infinity, which a linear model cannot take")
        gaps = matrix - np.average(self._background, axis=0, weights=self._options["weights"])
        values = np.zeros((table.rows, len(self._sources), self._slopes.shape[1]))
        for column, player in enumerate(self._options["players"][1]):
            values[:, player] += np.outer(gaps[:, column], self._slopes[column])
        base = np.tile(self._core.expected_value, (table.rows, 1))
        raw["values"], raw["stderr"], raw["base_values"], raw["predictions"] = (
            values,
            None,
            base,
            base + values.sum(1),
        )
        text = f"exact interventional {raw['method']['value']} values of the {self._box.unit}; by the linear closed form"
        raw["method"] |= {
            "text": text,
            "exact": True,
            "additive": True,
            "notes": ["by the linear closed form"],
        }
        return np.asarray(np.einsum("rio,ij->rijo", values, np.eye(len(self._sources)))) if pairs else values

    def __getstate__(self) -> dict[str, Any]:
        box = copy.copy(self._box)
        box.engine = box.engine if box.forest is None else None
        return {name: value for name, value in vars(self).items() if name != "_core"} | {
            "_box": box,
            "version": 1,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("version")) > 1:
            raise ValueError(f"this explainer was pickled in format {version}; upgrade apportion to load it")
        vars(self).update(state)
        if self._box.forest is not None:
            self._box.engine = (self._box.forest._core, self._box.output == "probability")
        self._prepare(progress=False)


class _Fitter:
    def __init__(self, regressor: Any) -> None:
        if not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
            raise TypeError(
                f"regressor must be a name, or have fit and predict; got {type(regressor).__name__}"
            )
        self.regressor = regressor

    def __call__(self, rows: Array, targets: Array) -> Matrices:
        fresh = copy.deepcopy(self.regressor)
        fresh.fit(rows, targets)
        return Matrices(fresh.predict, "regressor")


def _derivatives(given: Any) -> tuple[Array, Array | None]:
    gradient, hessian = given if isinstance(given, tuple) else (given, None)
    return np.array(gradient, np.float64, ndmin=2), None if hessian is None else np.array(
        hessian, np.float64, ndmin=3
    )
