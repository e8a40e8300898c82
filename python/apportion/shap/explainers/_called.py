"""The values of a model that is called on masked rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.run import Run, count
from ..._explainers.estimators import Game, estimate_options
from ..._explainers.model import ModelExplainer
from ..._explainers.one_input import adds_up, effort_notes
from ..._models.called import Matrices
from ..._models.outputs import Prediction, names_for
from ..._models.resolve import resolve
from ..._models.transformers import is_pipeline
from ..._results.method import Method, joined_method
from ..._tables.matching import Columns
from ..._tables.table import Array
from .._axes import Role, as_cells
from .._chain import OpChain
from .._explanation import Explanation, stacked
from .._native import from_native
from .._refusal import refusal
from ..links import identity, logit
from ..maskers import Image, Impute, Masker, Masking, Tabular, Text, function_masking
from ..models import TransformersPipeline
from ._explainer import Explainer, cells_of, is_one_row

#: The default for texts and images, whose models are costly.
_USUAL_EVALS = 500
#: By default, Owen values are exact if that takes at most so many coalitions, as it does for any 12 features.
_MOST_NESTED = 4096
#: A batch holds about so many cells.
_BATCH_CELLS = 1 << 20
_BATCH_TEXTS = 32


class Request(NamedTuple):
    """What one call asks for."""

    budget: int | None = None
    is_exact: bool = False
    pairs: bool = False
    main_effects: bool = False
    outputs: Any = None
    batch_size: int | None = None
    silent: bool = False


class CallingExplainer(Explainer):
    """A table's plain Shapley values come from `ModelExplainer`. Any other row is a game of its own."""

    #: Whether the model gets frames if the background is one.
    _hands_frames = True

    def _prepare(self) -> None:
        if is_pipeline(self.model):
            self.model = TransformersPipeline(self.model)
        if isinstance(self.model, TransformersPipeline):
            self.masker = Text(self.model.inner_model.tokenizer) if self.masker is None else self.masker
        if self.masker is None:
            raise TypeError(
                "a model that is not trees needs a background or a masker; pass your rows as the second argument"
            )
        self._explainers: dict[tuple[int | None, bool, int], ModelExplainer] = {}

    @cached_property
    def _prediction(self) -> Prediction:
        model = self.model
        if isinstance(model, TransformersPipeline):
            return Prediction(model, model.unit, model.output_names)
        return resolve(model).prediction

    def _background(self) -> Any:
        """In the kind of table that the model is to get. One that was trained on a frame would warn of arrays, or fail."""
        wants_frames = self._hands_frames or hasattr(
            getattr(self.model, "__self__", self.model), "feature_names_in_"
        )
        return self.masker.table if wants_frames else self.masker.data

    def _unions(self, names: Sequence[Any] | None) -> list[list[int]] | None:
        """The parts of each union, if the features join in unions."""
        merges = getattr(self.masker, "clustering", None)
        return None if merges is None or callable(merges) else np.asarray(merges)[:, :2].astype(int).tolist()

    @cached_property
    def expected_value(self) -> Any:
        """The model's mean output over the background, after the link. It is None for other maskers."""
        if not isinstance(self.masker, Tabular):
            return None
        return np.asarray(self.link(self._explainer(Request()).expected_value))[()]

    def _explainer(self, request: Request) -> ModelExplainer:
        key = (request.budget, request.is_exact, self.seed)
        if key not in self._explainers:
            self._explainers[key] = ModelExplainer(
                self.model,
                self._background(),
                weights=self.masker.weights,
                budget=request.budget,
                estimator="exact" if request.is_exact else "auto",
                seed=self.seed,
            )
        return self._explainers[key]

    def _explain(self, X: Any, request: Request) -> Explanation:
        is_table = isinstance(self.masker, Tabular)
        rows = self._aligned(X) if is_table else X
        names = getattr(rows, "columns", None)
        is_plain = (
            is_table
            and not isinstance(self.masker, Impute)
            and self.link == identity
            and self._unions(names) is None
        )
        if request.pairs and not is_plain:
            raise refusal("interactions", True, "they need an Independent masker and no link")
        e = self._of_table(rows, request) if is_plain else self._of_games(rows, request)
        if is_table:
            e.data = cells_of(X)
            e.feature_names = next(
                (list(each) for each in (names, self.masker.feature_names) if each is not None), None
            )
            e.clustering = self.masker.clustering
        if (
            e.feature_names is None
            and len(e.shape) > 1
            and "inner" not in e._roles
            and e.shape[1] is not None
        ):
            e.feature_names = [f"Feature {feature}" for feature in range(e.shape[1])]
        if e.method and (note := getattr(self.masker, "note", None)):
            e.method = e.method._with(notes=[*e.method.notes, note])
        e = self._finished(e, X if is_table or hasattr(X, "columns") else None)
        return e[0] if is_table and is_one_row(X) else e

    def _aligned(self, X: Any) -> Any:
        """A frame's columns in the background's order."""
        X = X.to_frame().T.infer_objects() if hasattr(X, "to_frame") else X
        wanted = self.masker.feature_names
        if wanted is None or not hasattr(X, "columns") or list(X.columns) == list(wanted):
            return X
        columns = Columns(list(map(str, wanted)), len(wanted), "background")
        native = columns.read(X, "X").native
        return native and native.picked()

    def _of_table(self, X: Any, request: Request) -> Explanation:
        explainer = self._explainer(request)
        rows = X if hasattr(self._background(), "columns") else cells_of(X)
        progress = False if request.silent else None
        if request.pairs:
            paired = explainer.interactions(rows, progress=progress)
            e = from_native(paired.explanation, None, None)
            roles = e._roles
            e.values = paired.values
            e.error_std = None
            e._with_roles([*roles[:2], "partner", *roles[2:]])
        else:
            e = from_native(explainer(rows, progress=progress), None, None)
        if request.main_effects:
            e.main_effects = as_cells(
                [_RowGame(self, row, request._replace(outputs=None)).main_effects() for row in _rows(X)]
            )
        if request.outputs is None or "output" not in e._roles:
            return e
        e.output_names = e.output_names if self.output_names is None else list(self.output_names)
        e.output_indexes = np.tile(np.arange(e.shape[-1]), (len(e), 1))
        totals = e.base_values + e.values.reshape(len(e), -1, e.shape[-1]).sum(axis=1)
        return stacked(
            [row[..., _chosen(request.outputs, total)] for row, total in zip(e, totals, strict=True)]
        )

    def _of_games(self, X: Any, request: Request) -> Explanation:
        rows = _rows(
            X["text"] if isinstance(X, dict) and "text" in X else X, is_text=isinstance(self.masker, Text)
        )
        unions = self._unions(getattr(X, "columns", None))
        with Run(progress=False if request.silent else None, seed=self.seed) as run:
            parts = [
                _RowGame(self, row, request).explain(unions, stage)
                for row, stage in zip(rows, run.stages(len(rows)), strict=True)
            ]
        e: Explanation = stacked(parts)
        methods = [part.method for part in parts if part.method]
        e.method = joined_method(methods)
        if isinstance(self.masker, Text):
            e.feature_names = [part.feature_names for part in parts]
        return e

    @property
    def _is_linearized(self) -> bool:
        return self.linearize_link and self.link != identity and isinstance(self.masker, Tabular)

    def _weights(self, background_outputs: Array) -> Array:
        """What each background row counts in each output's mean, as a column or a matrix.

        With `linearize_link`, the link comes before the mean, so that a model that is linear behind it stays linear. A row
        then counts by how little the link stretches its distance from the mean, which keeps the base value as it was.
        """
        weights = np.ones(len(background_outputs)) if self.masker.weights is None else self.masker.weights
        weights = weights.reshape(-1, *[1] * (background_outputs.ndim - 1))
        if not self._is_linearized:
            return np.asarray(weights)
        mean = (weights * background_outputs).sum(axis=0) / weights.sum()
        step = 1e-7 * np.maximum(np.abs(mean), 1e-3)
        with np.errstate(all="ignore"):
            slope = (self.link(mean + step) - self.link(mean - step)) / (2 * step)
            flatness = slope * (background_outputs - mean) / (self.link(background_outputs) - self.link(mean))
        return np.asarray(
            weights * np.where(np.isfinite(flatness) & (flatness > 0), flatness, np.isnan(flatness) + 1e-12)
        )


def _rows(X: Any, *, is_text: bool = False) -> list[Any]:
    if is_text:
        if isinstance(X, str):
            raise TypeError("pass a list of texts, even for one")
        return list(X)
    cells = cells_of(X)
    return [cells.tocsr()[[row]] for row in range(cells.shape[0])] if hasattr(cells, "tocsr") else list(cells)


def _chosen(outputs: Any, whole: Array) -> Array:
    """The positions that `outputs` lists, or picks from a row's `whole` outputs."""
    picked = outputs.apply(Explanation(whole)) if isinstance(outputs, OpChain) else outputs
    positions: Array = np.arange(len(whole))[np.atleast_1d(getattr(picked, "values", picked))]
    return positions


class _RowGame:
    """One row's game: the link of the model's mean output on each coalition's masked inputs."""

    def __init__(self, explainer: CallingExplainer, row: Any, request: Request) -> None:
        self._explainer = explainer
        self._request = request
        masker = explainer.masker
        is_costly = isinstance(masker, Text | Image)
        self._budget = (
            _USUAL_EVALS if request.budget is None and is_costly and not request.is_exact else request.budget
        )
        self._masking: Masking = (
            masker._masking(row, self._budget)
            if isinstance(masker, Masker)
            else function_masking(masker, row)
        )
        self._players = int(self._masking.owners.max(initial=-1)) + 1
        self._model = Matrices(explainer._prediction.function, "model")
        self._weights: Array | None = None
        if isinstance(masker, Tabular):
            self._weights = explainer._weights(self._outputs(np.zeros((1, self._players), bool))[0])
        self._chosen: Any = slice(None)
        self._whole = self._worths(np.ones((1, self._players), bool))[0]
        if request.outputs is not None and not self._model.is_flat:
            self._chosen = _chosen(request.outputs, self._whole)

    def _outputs(self, known: Array) -> tuple[Array, Array]:
        """The model's outputs on all the inputs of these coalitions, and how many each has."""
        inputs, sizes = self._masking.inputs(known)
        counts = np.broadcast_to(sizes, len(known))
        if hasattr(inputs, "iloc") and isinstance(self._explainer.masker, Tabular):
            inputs = inputs if hasattr(self._explainer._background(), "columns") else inputs.to_numpy()
        return self._model.shaped(self._model.function(inputs), int(counts.sum())), counts

    def _worths(self, known: Array) -> Array:
        outputs, counts = self._outputs(known)
        is_linearized = self._explainer._is_linearized
        outputs = self._linked(outputs) if is_linearized else outputs
        if self._weights is None:
            means = np.add.reduceat(outputs, counts.cumsum() - counts) / counts[:, np.newaxis]
        else:
            means = (outputs.reshape(len(known), len(self._weights), -1) * self._weights).sum(
                axis=1
            ) / self._weights.sum(axis=0)
        return (means if is_linearized else self._linked(means))[:, self._chosen]

    def _linked(self, outputs: Array) -> Array:
        with np.errstate(all="ignore"):
            linked = np.asarray(self._explainer.link(outputs), np.float64)
        if np.isfinite(outputs).all() and not np.isfinite(linked).all():
            raise ValueError(
                "the link is infinite or undefined for some of the model's outputs, as log-odds are for a probability of 0 "
                "or 1; leave link out, or keep the model's probabilities a little off both"
            )
        return linked

    def _spread(self, per_player: Array) -> Array:
        """Shaped like the row, with a last axis of outputs if the model has one."""
        owners = self._masking.owners
        sizes = np.bincount(owners[owners >= 0], minlength=self._players)[:, np.newaxis]
        shares: Array = np.vstack([per_player / sizes, np.zeros((1, per_player.shape[1]))])[owners]
        return shares[..., 0] if self._model.is_flat else shares

    def main_effects(self) -> Array:
        """What each player adds when it is the only one known."""
        worths = self._worths(np.eye(self._players + 1, self._players, dtype=bool))
        return self._spread(worths[:-1] - worths[-1])

    def _estimate(self, unions: list[list[int]] | None, run: Run) -> Any:
        if not self._players:
            nothing = np.zeros((0, len(self._whole[self._chosen])))
            return {
                "values": nothing,
                "stderr": nothing,
                "ends": np.stack([self._whole[self._chosen]] * 2),
                "estimator": "exact",
            }
        cells = self._masking.owners.size * (1 if self._weights is None else len(self._weights))
        usual_batch = (
            _BATCH_TEXTS if isinstance(self._explainer.masker, Text) else max(1, _BATCH_CELLS // cells)
        )
        game = Game(self._worths, self._players, self._request.batch_size or usual_batch)
        if unions is not None:
            return _core.estimate_nested(game, unions, self._nested_budget(unions), run)
        estimator = "exact" if self._request.is_exact else "auto"
        return _core.estimate(game, estimate_options(estimator, "shapley", self._budget, None, None, []), run)

    def _nested_budget(self, unions: list[list[int]]) -> int:
        listed = _core.nested_coalitions(self._players, unions)
        if self._budget is None:
            return _MOST_NESTED if listed <= _MOST_NESTED else max(_USUAL_EVALS, 10 * self._players)
        if self._request.is_exact and listed > self._budget:
            raise ValueError(
                f"exact values need {listed:,.0f} coalitions, past max_evals={self._budget}; use PartitionExplainer"
            )
        return self._budget

    def explain(self, unions: list[list[int]] | None, run: Run) -> Explanation:
        """The row's values, without an axis of rows."""
        estimate = self._estimate(unions, run)
        explainer = self._explainer
        is_flat = self._model.is_flat
        is_exact = estimate["estimator"] == "exact"
        e = Explanation(
            self._spread(estimate["values"]),
            estimate["ends"][0, 0] if is_flat else estimate["ends"][0],
            self._masking.data,
            feature_names=self._masking.feature_names,
            error_std=None
            if is_exact and isinstance(explainer.masker, Tabular)
            else self._spread(estimate["stderr"]),
            main_effects=self.main_effects() if self._request.main_effects else None,
        )
        roles: list[Role] = ["feature", *["inner"] * (self._masking.owners.ndim - 1)]
        e.output_names = None
        if not is_flat:
            given = (
                explainer._prediction.names
                if explainer.output_names is None
                else list(explainer.output_names)
            )
            names = given or [f"Output {output}" for output in range(len(self._whole))]
            e.output_indexes = np.arange(len(self._whole))[self._chosen]
            e.output_names = [names_for(len(self._whole), names)[output] for output in e.output_indexes]
            roles.append("output")
        is_grouped = self._players < (self._masking.owners >= 0).sum() and self._masking.note is not None
        e.method = Method("")._with(
            value="Shapley" if unions is None else "Owen",
            removal="interventional",
            unit=explainer._prediction.unit
            if explainer.link == identity
            else "log-odds"
            if explainer.link == logit
            else "link of the output",
            exact=bool(is_exact and not is_grouped),
            additive=adds_up(estimate),
            background_rows=None if self._weights is None else len(self._weights),
            notes=[*filter(None, [self._masking.note]), *effort_notes(estimate)],
        )
        return e._with_roles(roles)


def as_budget(evaluations: Any, name: str) -> int | None:
    """The most coalitions per row; None for "auto"."""
    if evaluations is None or (isinstance(evaluations, str) and evaluations == "auto"):
        return None
    return count(
        int(evaluations) if isinstance(evaluations, float) and evaluations.is_integer() else evaluations, name
    )
