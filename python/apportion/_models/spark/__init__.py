"""Spark ML's and XGBoost's Spark models, alone or at the end of a `PipelineModel`, as trees on the pipeline's input columns."""

from typing import Any

from ..._base.run import Run
from ..forest import Forest
from ..pipeline import Preparation
from ..readers import unsupported
from .stacking import EarlierModels
from .stages import Lineage, outputs_of, parameter
from .trees import is_tree_model, is_xgboost, read_trees


def read_spark(model: Any, missing: float | None, run: Run) -> Forest:
    """The last model among the stages. Those after it only rename or use its predictions."""
    stages = _flattened(model)
    predicting = [at for at, stage in enumerate(stages) if stage.hasParam("predictionCol")]
    if not predicting or not is_tree_model(stages[predicting[-1]]):
        raise unsupported(stages[predicting[-1]] if predicting else stages[-1] if stages else model)
    return _read(stages[: predicting[-1]], stages[predicting[-1]], missing, run)


def _flattened(model: Any) -> list[Any]:
    model = getattr(model, "bestModel", model)
    if type(model).__name__ != "PipelineModel":
        return [model]
    return [inner for stage in model.stages for inner in _flattened(stage)]


def _read(stages: list[Any], model: Any, missing: float | None, run: Run) -> Forest:
    trees = read_trees(model, missing, run).deciding(_classes(stages, model), _thresholds(model))
    lineage = Lineage(stages, takes_nulls=is_xgboost(model))
    named = parameter(model, "features_cols") if is_xgboost(model) else None
    if named:
        features = [lineage.number(name, len(stages)) for name in named]
    elif lineage.maker(model.getFeaturesCol(), len(stages)) is None:
        return Forest._of(trees)
    else:
        features = lineage.vector(model.getFeaturesCol(), len(stages), trees.n_features)
    if len(features) != trees.n_features:
        raise ValueError(
            "the VectorAssembler takes a vector column from the table; give it plain columns, or explain the last stage alone"
        )
    folded = trees.behind(lineage.columns, lineage.categories(), lineage.links(), features)
    if not lineage.predictions:
        return Forest._of(folded)
    earlier = {at: _read(stages[:at], stages[at], None, run) for at, _ in lineage.predictions.values()}
    step = EarlierModels(
        folded, {name: (earlier[at], part) for name, (at, part) in lineage.predictions.items()}
    )
    return Forest._of(folded, Preparation([step]))


def _classes(stages: list[Any], model: Any) -> list[str] | None:
    """The labels, if an indexer has numbered them."""
    target = parameter(model, "labelCol")
    for stage in stages if model.hasParam("probabilityCol") else ():
        if type(stage).__name__ == "StringIndexerModel" and target in outputs_of(stage):
            labels = list(stage.labelsArray[outputs_of(stage).index(target)])
            has_spare = len(labels) + 1 == getattr(model, "numClasses", 0)
            return labels + ["__unknown"] * has_spare
    return None


def _thresholds(model: Any) -> list[float]:
    return list(parameter(model, "thresholds") or ())
