"""The probabilities of calibrated trees, by rescaling the exact values of their scores.

Between a row and one background row, the change in each calibrated probability is written exactly as a linear function of
the changes in the scores. That pair's values go through the same function, so they add up.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.run import Run
from .._models.parts import Combination
from .._models.pipeline import fresh_copy, transformed
from .._models.resolve import ResolvedModel
from .._models.sums import uncalibrated
from .._results.method import Method
from .._tables.table import Array, Table
from .closed_form import PartExplainer, Question

_NOTE = "a rescaling of the scores' exact values for each background row: they add up, but are not exact Shapley values"
#: Scores that are closer than this differ only by rounding.
_LEAST_GAP = 1e-10


class _Outputs(NamedTuple):
    """One fold's, each with a line per row."""

    scores: Array
    probabilities: Array

    def at(self, rows: slice) -> "_Outputs":
        return _Outputs(self.scores[rows], self.probabilities[rows])


def calibrated_trees(resolved: ResolvedModel) -> list[Combination]:
    """Each fold's scores, if the model calibrates trees; or else none."""
    model = resolved.parts.final
    is_plain = type(model).__module__ == "sklearn.calibration" and not resolved.parts.replaced_scores()
    if not (is_plain and hasattr(model, "calibrated_classifiers_")):
        return []
    folds = [fold.after(resolved.parts.steps) for fold in uncalibrated(model)]
    return folds if all(fold.is_trees for fold in folds) else []


def rescaled(
    resolved: ResolvedModel, background: Table, table: Table, question: Question, run: Run
) -> "_core.RawExplanation":
    """The explanation of the classes' probabilities."""
    model = resolved.parts.final
    folds = resolved.folds
    classes = len(model.classes_)
    shares = np.ones(background.rows) if question.weights is None else question.weights
    # The engine is the judge of weights.
    PartExplainer(
        folds[0].parts[0], folds[0].parts[0].features(background, "background"), question, Run(1, False)
    )
    shares = shares / shares.sum()
    values = np.zeros((table.rows, len(question.players.names), classes))
    predictions = np.zeros((table.rows, classes))
    base = np.zeros(classes)
    for scores, fold, stage in zip(folds, model.calibrated_classifiers_, run.stages(len(folds)), strict=True):
        ours, theirs = (_outputs(resolved, scores, fold, rows) for rows in (table, background))
        predictions += ours.probabilities
        base += shares @ theirs.probabilities
        usual = _usual_scale(theirs)
        # A row's values against another are minus that one's against it, so the shorter side can go one row at a time.
        is_by_row = table.rows < background.rows
        single, many = (table, background) if is_by_row else (background, table)
        features = [(part.features(single), part.features(many)) for part in scores.parts]
        for at, step in enumerate(stage.stages(single.rows)):
            gains = sum(
                PartExplainer(part, one.take(np.array([at])), question._replace(weights=None), step)
                .explain(others, False, step)[0]
                .values
                @ part.weights
                for part, (one, others) in zip(scores.parts, features, strict=True)
            )
            if is_by_row:
                values[at] -= np.einsum(
                    "b,bfs,bsc->fc",
                    shares,
                    gains,
                    _secants(theirs, ours.at(slice(at, at + 1)), usual),
                    optimize=True,
                )
            else:
                values += shares[at] * gains @ _secants(ours, theirs.at(slice(at, at + 1)), usual)
            step.report(1.0)
    method = Method("")._with(
        value="Shapley",
        removal="interventional",
        output="probability",
        unit="class probabilities",
        background_rows=background.rows,
        notes=[_NOTE],
    )
    return {
        "values": values / len(folds),
        "stderr": None,
        "base_values": np.tile(base / len(folds), (table.rows, 1)),
        "predictions": predictions / len(folds),
        "feature_names": question.players.names,
        "output_names": [str(label) for label in model.classes_],
        "method": method._fields(),
    }


def _outputs(resolved: ResolvedModel, scores: Combination, fold: Any, rows: Table) -> _Outputs:
    # scikit-learn refuses a table without rows.
    if not rows.rows:
        return _Outputs(np.empty((0, len(scores.intercepts))), np.empty((0, len(fold.classes))))
    return _Outputs(
        scores.predict(rows)[0], fold.predict_proba(transformed(resolved.parts.steps, fresh_copy(rows)))
    )


def _secants(many: _Outputs, one: _Outputs, usual: float) -> Array:
    """Rows by scores by classes: the linear function, between each of `many` rows and `one`.

    It is the softmax's, scaled to fit the pair, or by `usual` where the scores are equal. What that leaves unexplained goes
    to the scores in proportion to their changes. With one score, it is simply the secant.
    """
    gaps = many.scores - one.scores
    changes = many.probabilities - one.probabilities
    shape = _softmax_slopes(many, one)
    shaped = np.einsum("rs,rsc->rc", gaps, shape)
    lengths = (gaps**2).sum(axis=1)
    is_apart = lengths > _LEAST_GAP**2
    sizes = (shaped**2).sum(axis=1)
    scales = np.divide(
        (shaped * changes).sum(axis=1), sizes, out=np.full(len(gaps), usual), where=is_apart & (sizes > 0)
    )
    # Where the shape all but vanishes and an isotonic probability still jumps, the best fit would be huge.
    scales = scales.clip(0, 4 * abs(usual))
    rests = (changes - scales[:, np.newaxis] * shaped) / np.where(is_apart, lengths, np.inf)[:, np.newaxis]
    return np.asarray(
        scales[:, np.newaxis, np.newaxis] * shape + gaps[:, :, np.newaxis] * rests[:, np.newaxis, :]
    )


def _softmax_slopes(first: _Outputs, second: _Outputs) -> Array:
    """At the mean of their probabilities. Of two classes, only the second has a score."""
    means = (first.probabilities + second.probabilities) / 2
    slopes = means[:, :, np.newaxis] * (np.eye(means.shape[1]) - means[:, np.newaxis, :])
    return np.asarray(slopes[:, -first.scores.shape[1] :])


def _usual_scale(background: _Outputs) -> float:
    """The scale that best fits the steps from each background row to the next."""
    earlier = background.at(slice(-1))
    later = background.at(slice(1, None))
    shaped = np.einsum("rs,rsc->rc", later.scores - earlier.scores, _softmax_slopes(earlier, later))
    size = (shaped**2).sum()
    return (
        float((shaped * (later.probabilities - earlier.probabilities)).sum() / size)
        if size > _LEAST_GAP**2
        else 1.0
    )
