from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.options import Estimator, ModelRemoval, RegressorKind
from .._base.pickles import take_version
from .._base.players import Groups, Players, default_names, grouped
from .._base.run import Progress, Run, count
from .._base.semivalues import ModelValue, is_owen
from .._models.called import CalledModel, Caller, Matrices, NativeForest, caller
from .._models.check import Check, DisagreementError
from .._models.forest import Forest
from .._models.resolve import ResolvedModel, resolve
from .._models.torch import CalledModule, TakingTensors
from .._results.explanation import Explanation
from .._results.interactions import Interactions
from .._results.shaped import shaped
from .._tables.matching import first_table
from .._tables.shapes import Axis, Reshaping, Shapes, flattened, players_along, row_shape
from .._tables.table import Array, Table
from .batches import Batched
from .closed_form import ClosedForm, Question
from .estimators import Frontier, estimate_options
from .plan import Request, estimator_option, plan
from .sources import Inputs

_STATE_VERSION = 2


class ModelExplainer(Batched):
    """Attributions for any model, with standard errors.

    To explain a row, it tries subsets of the features, called coalitions: it keeps the row's cells for the
    subset, fills in the rest from the background, and calls the model.

    Parameters
    ----------
    predict : function or model
        A function of a table, a scikit-learn estimator or pipeline, a PyTorch module, or a tree model. It
        gets the cells of `X` and of the background as they are, in a table of the background's kind. Linear
        models, kernel machines with a Gaussian kernel and sums of such get their closed form.
    background : table
        One baseline row, or rows that stand for the data. Any number of rows costs about the same. An array or a tensor
        of more than two axes holds rows of any shape, which the model then gets in that shape.
    removal : str, default="interventional"
        How the features that are left out are filled in. "interventional" copies them from each background
        row. "gaussian", "copula", "empirical", "separate", "surrogate", "surrogate_direct",
        "surrogate_per_size" and "surrogate_zeros" take the known features into account, and "conditional"
        picks among the first four of those by `mse_v`. docs/any-model.md compares them.
    estimator : str, default="auto"
        How the values are estimated, such as "adaptive", "leverageshap" or "permutation". "auto" tries every
        coalition if the budget allows, and else chooses by the width, the outputs and the model's size.
        docs/any-model.md lists them all.
    budget : int, optional
        The most coalitions per row, each of which costs one model row per background row. By default "auto" spends
        about 32,000 model rows on a row in all, and a named estimator gets 2,048 coalitions, or ten per feature.
    tolerance : float, optional
        Sample until every standard error is at most this, within a budget of by default 32 times the usual.
    value : {"shapley", "banzhaf", "owen"}, Banzhaf, Beta or Probabilistic, default="shapley"
        How a feature's effects are averaged over the sets of other features that may be known. Only Shapley
        and Owen values add up to the prediction.
    groups : mapping, optional
        ``{"name": [columns]}``. Each group is known or left out as a whole, and gets one value. Other columns
        stay single. With ``value="owen"`` a group's columns stay together, but each gets its own value.
    weights : array of shape (background rows,), optional
        What each background row counts; by default all count alike.
    output : {"raw", "margin", "probability"}, default="raw"
        What is explained. "margin" is the score before the link, whatever wraps the model. "raw" is that for
        a bare boosted or linear model, and for other classifiers their probabilities.
    draws : int, optional
        How many filled rows the model gets per coalition: by default the whole background, 64 normal draws,
        or the nearest twentieth of the background, as the removal rule has it.
    regressor : {"auto", "linear", "boosting"} or an object with fit and predict, default="auto"
        The regression behind "separate" and the surrogate rules. An object is copied for each fit, and gets
        categories as codes.
    control : bool or function, default=False
        Whether to reduce the sampling error of a smooth model with its derivatives, as ControlSHAP does. True
        measures them; a function gives one row's gradient, or gradient and Hessian. The values then no longer
        add up.
    frontier : int, dict or list of sets, optional
        For "polyshap", the interactions to fit: all up to an order, ``{"terms": count}``, or those of the
        listed sets of features.
    batch_rows : int, optional
        The most rows in one call of the model; by default a few thousand, and at most 32 MB.
    seed : int, default=0
        Seeds the sample. One seed gives one answer.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.
    missing : float, optional
        The number that XGBoost was told means missing. Its files and boosters do not record it.
    check : bool, default=True
        Whether a model that is read as trees or as linear is compared with its own `predict`, and whether a
        called one is tried for answers that depend on their batch.
    axis : int or sequence of int, optional
        For rows of several axes, such as (rows, steps, features): the axis whose positions get credit. There, 1 gives a
        value per step and 2 a value per feature. By default each cell gets one, and the values have the rows' shape.

    Examples
    --------
    >>> import apportion as ap
    >>> explainer = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], background=[[1, 1]])
    >>> explainer([[3, 5]]).values.round(9).tolist()
    [[6.0, 8.0]]
    """

    #: If rows have several axes: their shape, and that of a row's values. Older pickles lack them.
    _row_shape: tuple[int, ...] | None = None
    _value_shape: tuple[int, ...] = ()

    def __init__(
        self,
        predict: Any,
        background: Any,
        *,
        removal: ModelRemoval | Literal["auto"] = "interventional",
        estimator: Estimator = "auto",
        budget: int | None = None,
        tolerance: float | None = None,
        value: ModelValue = "shapley",
        groups: Groups | None = None,
        weights: Any = None,
        output: Literal["raw", "margin", "probability"] = "raw",
        draws: int | None = None,
        regressor: RegressorKind | Any = "auto",
        control: bool | Callable[[Array], Any] = False,
        frontier: Frontier = None,
        batch_rows: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress = None,
        missing: float | None = None,
        check: bool = True,
        axis: Axis = None,
    ) -> None:
        sampling = {
            "budget": budget,
            "tolerance": tolerance,
            "draws": draws,
            "regressor": regressor,
            "control": control,
        }
        option = estimator_option(sampling | {"frontier": frontier, "batch_rows": batch_rows})
        request = Request(
            removal, output, background is not None, estimator, option, without_tree_kernels=True, value=value
        )
        resolved = resolve(predict, output, missing=missing, threads=threads)
        if shape := row_shape(background):
            self._row_shape = shape
            background = flattened(background, shape, "background")
            resolved = _reshaping(resolved, shape, background)
        elif axis not in (None, 1, -1):
            raise ValueError(
                f"the background has only rows and columns, so it has no axis {axis}; leave axis out"
            )
        route, self._reason, resolved = plan(
            _trusted(resolved, background) if check else resolved, request, groups
        )
        if route == "sum" and check and (finding := _disagreement(resolved, background)):
            route, self._reason, resolved = plan(resolved.called(finding), request, groups)
        self._caller: Caller = caller(resolved, background, "background")
        table = (
            self._caller.first
            if isinstance(self._caller, CalledModel)
            else self._caller.read(background, "background")
        )
        if isinstance(self._caller, NativeForest):
            self._caller.forest = self._caller.forest._expecting(table.names)
        self._names = table.names or self._caller.names
        features = Players(default_names(self._names, table.width), list(range(table.width)))
        if shape:
            features, value_shape = players_along(shape, axis)
            self._value_shape = value_shape if is_owen(value) or not groups else ()
        unions = grouped(features.names, groups or {}).of_column
        groups = None if is_owen(value) else groups
        players = grouped(features.names, groups or {})
        players = players._replace(of_column=[players.of_column[feature] for feature in features.of_column])
        titles = set(players.names) if shape else {str(title) for title in groups or ()}
        self._sources = players.sources()
        self._output = output
        self._control = control
        self._seed = seed
        self._threads = threads
        self._checks_batches = check
        self._options: dict[str, Any] = {
            "weights": None if weights is None else np.array(weights, dtype=np.float64).reshape(-1),
            "removal": "interventional" if removal == "auto" else removal,
            "estimate": estimate_options(estimator, value, budget, tolerance, frontier, unions),
            "players": ([name if name in titles else None for name in players.names], players.of_column),
            "draws": None if draws is None else count(draws, "draws", least=2),
            "regressor": regressor if isinstance(regressor, str) else _Fitter(regressor),
            "control": bool(control),
            "batch_rows": None if batch_rows is None else count(batch_rows, "batch_rows"),
        }
        #: For a forest that the engine runs: the background, as its splits read it.
        self._encoded = (
            self._caller.open([table]).cells[0] if isinstance(self._caller, NativeForest) else None
        )
        #: What is known of its inside, if that gives exact values.
        self._combination = resolved.combination if route == "sum" else None
        if route == "linear":
            self._combination = resolved.linear(resolved.prediction)
        # Behind steps, trees serve only for the margin. For any other output the model's own method is called.
        is_read = route == "linear" or (
            resolved.trees is not None and (resolved.preparation is None or output == "margin")
        )
        self._check = Check.of(resolved, table) if check and is_read else None
        self._prepare(progress)

    def _prepare(self, progress: Progress) -> None:
        self._progress = progress
        self._closed_form = None
        if self._combination is None or not isinstance(self._caller, CalledModel):
            self._expected = self._estimators.expected_value
            self._output_names = self._caller.output_names(len(self._expected))
        else:
            options = self._options
            players = Players(self._player_names(None), options["players"][1])
            question = Question(players, options["estimate"]["value"], options["weights"])
            with self._run(None, progress) as run:
                self._closed_form = ClosedForm(self._combination, self._caller.first, question, run)
            self._expected = self._closed_form.expected_value
            self._output_names = self._combination.output_names()
        self._progress = None

    def _player_names(self, column_names: list[str] | None) -> list[str]:
        titles, of_column = self._options["players"]
        columns = dict(
            zip(of_column, default_names(column_names or self._names, len(of_column)), strict=True)
        )
        return [columns[player] if title is None else title for player, title in enumerate(titles)]

    @cached_property
    def _estimators(self) -> _core.ModelExplainer:
        """The estimators. A closed form needs them only for `mse_v`, and a kernel machine's for interactions."""
        if isinstance(self._caller, CalledModel):
            computes = self._options["removal"] != "interventional" or self._options["control"]
            door, (cells,), categorical = self._caller.open([self._caller.first], with_cells=computes)
        else:
            door, _, categorical = self._caller.open([])
            cells = np.asarray(self._encoded)
        self._has_cells = bool(cells.shape[1])
        with self._run(None, self._progress) as run:
            return _core.ModelExplainer(door, cells, self._options | {"categorical": categorical}, run)

    def _read(self, X: Any) -> Table:
        if self._row_shape:
            return self._caller.read(flattened(X, self._row_shape, "X"), "X")
        if shape := row_shape(X):
            raise ValueError(
                f"the rows of X have shape {shape}, but the background is a flat table; give it the shape "
                f"(rows, {', '.join(map(str, shape))}), as background[None] does for one row"
            )
        return self._caller.read(X, "X")

    def _open(self, table: Table) -> tuple[_core.ModelExplainer, Any, Array]:
        """The estimators, the door to the model for these rows, and the rows as doubles."""
        core = self._estimators
        tables = [self._caller.first, table] if isinstance(self._caller, CalledModel) else [table]
        door, cells, _ = self._caller.open(tables, with_cells=self._has_cells, check=self._checks_batches)
        return core, door, cells[-1]

    @property
    def removal(self) -> str:
        """The removal rule in use."""
        return "interventional" if self._closed_form else self._estimators.removal

    @property
    def expected_value(self) -> float | Array:
        """The mean output over the background."""
        return np.array(self._expected) if self._output_names else self._expected[0]

    def __call__(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Explanation:
        """Compute each feature's credit for each row.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Explanation
            Its `values` have shape (rows, features), or (rows, features, outputs) if the model's output is
            2-D, in the unit that ``method.unit`` names. If anything was sampled, `stderr` has the same shape.

        Examples
        --------
        >>> import apportion as ap
        >>> explainer = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], background=[[1, 1]])
        >>> e = explainer([[3, 5]])
        >>> e.base_values.tolist(), e.values.round(9).tolist(), e.exact
        ([1.0], [[6.0, 8.0]], True)
        """
        e = self._explain(X, False, threads, progress).explanation
        return shaped(e, Shapes([self._value_shape]))

    def interactions(self, X: Any, *, threads: int | None = None, progress: Progress = None) -> Interactions:
        """Divide each row's credit further, between single features and pairs of them.

        If the budget covers every coalition, these are Shapley interactions. Otherwise they are estimates of
        the Faith-Shapley index, the best fit of the model by singles and pairs, which needs a budget of about
        three coalitions per pair.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Interactions
            Its `values` have shape (rows, features, features[, outputs]), in the unit of the output. A pair's
            effect is halved between its two cells, and the diagonal holds the rest of each feature's value.

        Examples
        --------
        >>> import apportion as ap
        >>> explainer = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], background=[[1, 1]])
        >>> explainer.interactions([[3, 5]]).values.round(9).tolist()
        [[[2.0, 4.0], [4.0, 4.0]]]
        """
        return self._explain(X, True, threads, progress)

    def mse_v(
        self, X: Any, *, coalitions: int = 1022, threads: int | None = None, progress: Progress = None
    ) -> float:
        """Measure how well the removal rule recovers the output from only some of a row's features.

        Compare explainers on the same rows: the lowest result marks the best conditional removal rule.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to judge on. None of them should be in the background.
        coalitions : int, default=1022
            The most subsets of the features to try.
        threads : int, optional
            How many threads to use; by default as many as the explainer was given.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        float
            The mean squared gap between a row's output and the output expected from a subset of its features,
            in the squared unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> explainer = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], background=[[1, 1]])
        >>> round(explainer.mse_v([[3, 5]]), 9)
        122.0
        """
        core, door, cells = self._open(self._read(X))
        with self._run(threads, progress) as run:
            return core.mse_v(door, cells, count(coalitions, "coalitions"), run)

    def shap_values(self, X: Any) -> Array:
        """Compute ``self(X).values``, under the name that shap uses.

        Parameters
        ----------
        X : table of shape (rows, features)
            The rows to explain.

        Returns
        -------
        array of shape (rows, features[, outputs])
            The values, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> explainer = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], background=[[1, 1]])
        >>> explainer.shap_values([[3, 5]]).round(9).tolist()
        [[6.0, 8.0]]
        """
        return self(X).values

    def _inputs(self) -> Inputs:
        outputs = len(self._expected)
        if isinstance(self._caller, CalledModel):
            return Inputs(self._names, self._caller.first.width, outputs, None, self._caller.trained())
        forest = self._caller.forest
        return Inputs(
            self._names, forest.n_features, outputs, forest._core, has_borrowed_names=not forest.feature_names
        )

    def _run(self, threads: int | None, progress: Progress) -> Run:
        return Run(self._threads if threads is None else threads, progress, self._seed)

    def _explain(self, X: Any, pairs: bool, threads: int | None, progress: Progress) -> Interactions:
        table = self._read(X)
        closed_form = (
            self._closed_form if self._closed_form and (self._closed_form.has_pairs or not pairs) else None
        )
        if self._check and not closed_form:
            self._check = self._check.run(table)
        with self._run(threads, progress) as run:
            if closed_form:
                values, raw = closed_form.explain(table, self._player_names(table.names), pairs, run)
            else:
                core, door, cells = self._open(table)
                derivatives = (
                    [_derivatives(self._control(row)) for row in cells] if callable(self._control) else None
                )
                names = default_names(table.names or self._names, table.width)
                values, raw = core.explain(door, cells, names, derivatives, pairs, run)
        raw["output_names"] = self._output_names
        e = Explanation._of(raw, table, self._sources)
        reason = self._reason or (
            "by calling the model, since its closed form gives no interactions" if self._closed_form else None
        )
        notes = [*filter(None, [None if closed_form else reason]), *e.method.notes]
        value = "Owen" if self._options["estimate"]["unions"] else e.method.value
        e.method = e.method._with(value=value, output=self._output, unit=self._caller.unit, notes=notes)
        e._is_log_odds = self._caller.is_log_odds
        e._sides = self._caller.classes if self._output_names is None else None
        if self._check and closed_form:
            self._check = self._check.run(table, e)
        if table.offsets and isinstance(self._caller, NativeForest):
            e._shift(self._caller.forest._shifts(table))
        for note in notes:
            if note.startswith(_core.BATCH_WARNING):
                warnings.warn(note, stacklevel=3)
        return Interactions(values if self._output_names else values[..., 0], e)

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = ("_estimators", "_closed_form")
        state = {name: value for name, value in vars(self).items() if name not in rebuilt}
        return state | {"_check": None, "version": _STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if take_version(state, _STATE_VERSION, "explainer") == 1:
            from .._moved import model_explainer_state

            state = model_explainer_state(state)
        vars(self).update(state)
        self._prepare(progress=False)

    def __repr__(self) -> str:
        route = self._combination.summary() if self._combination else self._reason or "by calling the model"
        return f"ModelExplainer({len(self._sources)} features, of the {self._caller.unit}; {route})"


def _trusted(resolved: ResolvedModel, background: Any) -> ResolvedModel:
    """A model with a replaced method is called, unless that would change the unit of a result that its trees give rightly."""
    replaced = resolved.parts.replaced_scores()
    if resolved.trees is None or not replaced or background is None:
        return resolved
    if resolved.trees.link in ("identity", "probability") or resolved.preparation:
        method, owner = next(iter(replaced.items()))
        return resolved.called(f"{owner} overrides {method}")
    table = Forest._of(resolved.trees)._bind(background, "background", takes_offsets=True)[0]
    try:
        Check(resolved, table).run(table)
    except DisagreementError as disagreement:
        return resolved.called(disagreement.finding)
    return resolved


def _reshaping(resolved: ResolvedModel, shape: tuple[int, ...], flat_background: Any) -> ResolvedModel:
    """The same model, to be called with flattened rows."""
    function = Reshaping(resolved.prediction.function, shape)
    wants_tensors = is_instance(flat_background, "torch", "Tensor") and not isinstance(
        function.function, CalledModule
    )
    called = resolved.called("its rows have several axes")
    called.prediction = resolved.prediction._replace(
        function=TakingTensors(function) if wants_tensors else function
    )
    return called


def _disagreement(resolved: ResolvedModel, background: Any) -> str | None:
    """Where a sum of parts differs from the model's own output, on some rows of the background."""
    table = first_table(background, resolved.feature_names, "background")[0]
    try:
        Check(resolved, None).run(table)
    except DisagreementError as disagreement:
        return disagreement.finding
    return None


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
    curvature = None if hessian is None else np.array(hessian, np.float64, ndmin=3)
    return np.array(gradient, np.float64, ndmin=2), curvature
