"""Spark ML's trees, alone or at the end of a `PipelineModel`."""

import json
from typing import Any

import numpy as np

from .arrays import Ensemble, TreeArrays
from .readers import unsupported

_KINDS = [
    f"{kind}{task}Model"
    for kind in ("DecisionTree", "RandomForest", "GBT")
    for task in ("Classification", "Regression")
]
_MOST_CATEGORIES = 256


def read_spark(model: Any) -> Ensemble:
    stages = _flattened(model)
    last = next((at for at, stage in enumerate(stages) if type(stage).__name__ in _KINDS), None)
    if last is None:
        raise unsupported(stages[-1] if stages else model)
    model, kind = stages[last], type(stages[last]).__name__
    if not hasattr(model._java_obj, "toDebugString"):
        raise ValueError("a model on Spark Connect cannot be read; load it in a classic session")
    names, categories, refuses_missing = _columns(stages[:last], model)
    trees, is_boosted = [model] if kind.startswith("Decision") else model.trees, kind.startswith("GBT")
    weights = model.treeWeights if is_boosted else [1 / len(trees)] * len(trees)
    classes = list(range(model.numClasses)) if "Classification" in kind else None
    if is_boosted and classes:
        # Spark's margin is half the log-odds.
        weights = [2 * weight for weight in weights]
    mapper, is_voting = _mapper(), bool(classes) and not is_boosted
    roots = (json.loads(mapper.writeValueAsString(tree._java_obj.rootNode())) for tree in trees)
    return Ensemble(
        trees=[
            _tree(root, weight, is_voting, categories) for root, weight in zip(roots, weights, strict=True)
        ],
        base=[0.0] * (model.numClasses if is_voting else 1),
        link="probability" if is_voting else "logistic" if classes else "identity",
        output_names=list(map(str, classes or ())) if is_voting else None,
        refuses_missing=refuses_missing,
        origin=f"Spark {kind}",
        width=model.numFeatures,
        feature_names=names,
        categories=list(categories.items()),
        classes=classes,
    )


def _flattened(model: Any) -> list[Any]:
    model = getattr(model, "bestModel", model)
    return (
        [own for stage in model.stages for own in _flattened(stage)]
        if type(model).__name__ == "PipelineModel"
        else [model]
    )


def _made(stage: Any) -> list[str]:
    given = [
        stage.getOrDefault(name)
        for name in ("outputCols", "outputCol")
        if stage.hasParam(name) and stage.isDefined(name)
    ]
    if not given:
        raise ValueError(
            f"the pipeline's {type(stage).__name__} is not read; explain the last stage on the transformed frame"
        )
    return [given[0]] if isinstance(given[0], str) else list(given[0])


def _columns(stages: list[Any], model: Any) -> tuple[list[str] | None, dict[int, list[Any]], bool]:
    """The input columns, the labels of those that are indexed, and whether missing values are refused."""
    makers = {name: stage for stage in stages for name in _made(stage)}
    assembler, categories = makers.get(model.getFeaturesCol()), {}
    if assembler is None:
        return None, {}, False
    names = (
        list(assembler.getInputCols())
        if type(assembler).__name__ == "VectorAssembler"
        else [model.getFeaturesCol()]
    )
    for at, (name, maker) in enumerate([(name, makers.get(name)) for name in names]):
        if maker is not None and type(maker).__name__ == "StringIndexerModel":
            place = _made(maker).index(name)
            names[at] = maker.getInputCols()[place] if maker.isSet("inputCols") else maker.getInputCol()
            categories[at], maker = list(maker.labelsArray[place]), makers.get(names[at])
        if maker is not None:
            raise ValueError(
                f"the pipeline's {type(maker).__name__} changes the features; only StringIndexer and VectorAssembler are "
                "read, so explain the last stage on the transformed columns"
            )
    if len(names) != model.numFeatures:
        raise ValueError(
            "the VectorAssembler takes vector columns; give it plain ones, or explain the last stage alone"
        )
    return names, categories, assembler.getHandleInvalid() != "keep" and not categories


def _mapper() -> Any:
    """Has the JVM write a whole tree as JSON, since a call per node would take minutes for a large forest."""
    from pyspark import SparkContext

    jackson = SparkContext._active_spark_context._jvm.com.fasterxml.jackson
    mapper = jackson.databind.ObjectMapper().registerModule(jackson.module.scala.DefaultScalaModule())
    accessor, visibility = (
        jackson.annotation.PropertyAccessor,
        getattr(jackson.annotation, "JsonAutoDetect$Visibility"),
    )
    return mapper.setVisibility(accessor.ALL, visibility.NONE).setVisibility(accessor.FIELD, visibility.ANY)


def _tree(
    root: dict[str, Any], weight: float, is_voting: bool, categories: dict[int, list[Any]]
) -> TreeArrays:
    nodes, rows, sets = [root], [], []
    for node in nodes:
        split, codes, unseen_left = node.get("split", {}), set(), False
        children = [len(nodes), len(nodes) + 1] if split else [-1, -1]
        nodes += [node["leftChild"], node["rightChild"]] if split else []
        if "categories" in split:
            # Spark lists the smaller side, and all else takes the other.
            codes, children = (
                set(map(int, split["categories"])),
                children if split["isLeft"] else children[::-1],
            )
            if max(codes, default=0) >= _MOST_CATEGORIES:
                raise ValueError(
                    f"Spark's trees are read with up to {_MOST_CATEGORIES} categories per feature"
                )
            unseen_left = (
                split["featureIndex"] in categories and len(categories[split["featureIndex"]]) in codes
            )
        sets.append(np.frombuffer(sum(1 << code for code in codes).to_bytes(32, "little"), "<u4"))
        rows.append(
            (
                *children,
                split.get("featureIndex", 0),
                float(split.get("threshold", 0)),
                unseen_left,
                "categories" in split,
            )
        )
    counts = np.array([node["impurityStats"]["stats"] for node in nodes], np.float64)
    cover = counts.sum(axis=1) if is_voting else counts[:, 0].copy()
    values = (
        counts / np.where(cover, cover, 1)[:, None]
        if is_voting
        else np.array([[node["prediction"]] for node in nodes])
    )
    kinds = (np.int64, np.int64, np.int64, np.float64, np.uint8, np.uint8)
    left, right, feature, threshold, missing_left, kind = map(np.array, zip(*rows, strict=True), kinds)
    words = np.array(sets, np.uint32)
    return TreeArrays(
        left, right, feature, threshold, missing_left, kind, words, cover, weight * values, 0, False
    )
