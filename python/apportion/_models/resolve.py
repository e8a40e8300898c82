"""The one place that understands a model. Explainers, proofs and tests all start from what `resolve` returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.options import Output
from .._base.run import Run
from .._tables.table import plain
from . import outputs
from .affine import without_projections
from .boosters import library_of, trained_names
from .outputs import Prediction, Slopes
from .parts import Combination, Part
from .pipeline import Preparation
from .readers import NotTreesError, UnfittedError, read_model
from .wrappers import Unwrapped, is_forest, unwrap

Form = Literal["trees", "linear", "sum", "called"]


@dataclass
class ResolvedModel:
    """What a model is, for one `output`."""

    parts: Unwrapped
    output: Output
    missing: float | None
    #: The final model, if it is trees or linear. The steps before it are then in `preparation`.
    trees: _core.Forest | None = None
    slopes: Slopes | None = None
    preparation: Preparation | None = None
    #: Why it is not trees, as the error for whoever needs trees.
    refusal: Exception | None = None
    #: If it can only be called: why, as a clause.
    why_not_exact: str | None = None
    #: What `sums.opened` has found inside a model that is neither, and whether it has looked.
    combination: Combination | None = None
    is_opened: bool = False
    #: For the probabilities of calibrated trees: each fold's scores. The `combination` is then their mean.
    folds: Sequence[Combination] = ()

    @property
    def form(self) -> Form:
        """What is known of its inside."""
        if self.combination:
            return "trees" if self.combination.is_trees else "sum"
        return "trees" if self.trees is not None else "linear" if self.slopes is not None else "called"

    @cached_property
    def prediction(self) -> Prediction:
        """The model's own method for the output, with its unit."""
        if self.combination:
            return self.combination.prediction
        if self.output == "margin" and self.trees is not None and not self.parts.replaced_scores():
            return outputs.sum_of_trees(self.parts.steps, self.trees)
        return outputs.prediction(self.parts, self.output, self.missing)

    @cached_property
    def classes(self) -> list[Any] | None:
        """A classifier's classes, if it has one target."""
        if self.trees is None:
            return outputs.classes_of(self.parts.final)
        try:
            return self.trees.classes()
        except ValueError:
            return None

    @cached_property
    def feature_names(self) -> list[str] | None:
        """The columns that it was trained on, if it knows."""
        first = (self.parts.steps or self.parts.layers)[0]
        names = plain(getattr(first, "feature_names_in_", ())) or trained_names(first)
        # LightGBM invents names for the columns of an array.
        return None if not names or names[0] == "Column_0" else names

    @property
    def final_width(self) -> int:
        """The number of features of the trees, or of the linear model."""
        return len(self.slopes.slopes) if self.slopes is not None else self.need_trees().n_features

    def called(self, why: str) -> "ResolvedModel":
        """The same model, to be called after all."""
        called = replace(
            self,
            trees=None,
            slopes=None,
            preparation=None,
            combination=None,
            folds=(),
            is_opened=True,
            why_not_exact=why,
        )
        if self.combination and not self.folds:
            # The model may have no method of its own for this output.
            called.prediction = self.prediction
        return called

    def linear(self, prediction: Prediction) -> Combination:
        """A linear model as a sum of one part."""
        assert self.slopes is not None
        part = Part.whole(self.slopes, self.preparation.steps if self.preparation else [])
        return Combination([part], np.zeros_like(self.slopes.intercepts), self.slopes.is_flat, prediction)

    def need_trees(self) -> _core.Forest:
        """The trees, or else the reason that there are none."""
        if self.trees is None:
            raise self.refusal or ValueError(self.why_not_exact)
        return self.trees


def resolve(
    model: Any, output: Output = "raw", *, missing: float | None = None, threads: int | None = None
) -> ResolvedModel:
    """Unwrap `model`, and read the model inside as trees or as linear if it is. One that is neither is left to be called."""
    if isinstance(model, ResolvedModel):
        return model
    if is_instance(model, "pyspark.ml.base", "Params"):
        from .spark import read_spark

        return resolve(read_spark(model, missing, Run(threads, progress=False)), output)
    parts = unwrap(model)
    final = parts.final
    resolved = ResolvedModel(parts, output, missing)
    if is_forest(final):
        if missing is not None:
            raise ValueError("this Forest is read already; give missing= when loading the model itself")
        trees = final._core
    else:
        trees = _read(resolved, Run(threads, progress=False))
    if parts.steps and not hasattr(parts.steps[0], "n_features_in_"):
        resolved.refusal = ValueError(
            f"the pipeline's first step, {type(parts.steps[0]).__name__}, is not fitted or does not record its columns; call "
            "explain with a background, which calls the pipeline, or explain the last step on the transformed table"
        )
        return resolved.called(
            f"the pipeline's first step, {type(parts.steps[0]).__name__}, does not record its columns"
        )
    resolved.trees = trees
    # Behind a wrapper, a linear classifier's raw output is its probabilities, which are not linear.
    is_margin = output == "margin" or (
        output == "raw" and (final is model or not hasattr(final, "predict_proba"))
    )
    is_linear = outputs.is_linear(final) or (output == "margin" and outputs.is_generalised_linear(final))
    steps = parts.steps
    if is_margin and is_linear and not parts.replaced_scores():
        steps, resolved.slopes = without_projections(steps, outputs.slopes_of(final))
    if steps and resolved.form != "called":
        resolved.preparation = Preparation(steps)
    return resolved


def _read(resolved: ResolvedModel, run: Run) -> _core.Forest | None:
    """The trees; or None, with the reader's refusal kept in `resolved`, if the model can still be called."""
    final = resolved.parts.final
    try:
        return read_model(final, resolved.missing, run)
    except (TypeError, ValueError) as refusal:
        is_live_booster = library_of(final) is not None and not isinstance(refusal, UnfittedError)
        can_be_called = callable(final) or any(
            hasattr(final, method) for method in ("predict", "predict_proba", "decision_function")
        )
        is_misuse = resolved.missing is not None and library_of(final) != "xgboost"
        if (
            is_misuse
            or isinstance(final, str | bytes | os.PathLike)
            or not (is_live_booster or (isinstance(refusal, TypeError) and can_be_called))
        ):
            raise
        resolved.refusal = refusal.with_traceback(None)
        resolved.why_not_exact = _cause(final, refusal)
        return None


def _cause(model: Any, refusal: Exception) -> str:
    if not isinstance(refusal, NotTreesError):
        # What follows a semicolon is a cure for those who need trees.
        return str(refusal).partition(";")[0]
    is_function = (
        callable(model) and not hasattr(model, "predict") and not is_instance(model, "torch.nn", "Module")
    )
    return (
        "it is a function"
        if is_function
        else f"no closed form is known for this output of {type(model).__name__}"
    )
