"""The trees of one Spark model."""

import json
import os
import shutil
import tempfile
import uuid
from typing import Any

import numpy as np

from ... import _core
from ..._base.optional import is_instance
from ..._base.run import Run
from ..arrays import Ensemble, TreeArrays
from ..readers import read_model
from .stages import parameter

_KINDS = [
    f"{kind}{task}Model"
    for kind in ("DecisionTree", "RandomForest", "GBT")
    for task in ("Classification", "Regression")
]
#: The session's setting that names a folder which the cluster can write to.
SCRATCH_SETTING = "spark.apportion.scratch"

#: A node as Spark holds it: `prediction`, `impurityStats`, and if it splits, `split`, `leftChild` and `rightChild`.
Node = dict[str, Any]


def is_xgboost(model: Any) -> bool:
    return is_instance(model, "xgboost.spark.core", "_SparkXGBModel")


def is_tree_model(model: Any) -> bool:
    return type(model).__name__ in _KINDS or is_xgboost(model)


def read_trees(model: Any, missing: float | None, run: Run) -> _core.Forest:
    """Its features are the entries of its vector."""
    if is_xgboost(model):
        if parameter(model, "base_margin_col"):
            raise ValueError(
                "this model adds a base margin to each row; explain its get_booster() on a DMatrix that has those margins"
            )
        return read_model(model._xgb_sklearn_model, missing, run)
    if missing is not None:
        raise ValueError("only XGBoost models take missing=; write NaN in the table instead")
    kind = type(model).__name__
    roots = _roots_from_jvm(model) if hasattr(model._java_obj, "toDebugString") else _roots_from_server(model)
    is_boosted = kind.startswith("GBT")
    weights = model.treeWeights if is_boosted else [1 / len(roots)] * len(roots)
    classes = list(range(model.numClasses)) if "Classification" in kind else None
    if is_boosted and classes:
        # Spark's margin is half the log-odds.
        weights = [2 * weight for weight in weights]
    is_voting = bool(classes) and not is_boosted
    ensemble = Ensemble(
        trees=[_tree(root, weight, is_voting) for root, weight in zip(roots, weights, strict=True)],
        base=[0.0] * (model.numClasses if is_voting else 1),
        link="probability" if is_voting else "logistic" if classes else "identity",
        arithmetic="mean" if is_voting else "double",
        output_names=list(map(str, classes or ())) if is_voting else None,
        origin=f"Spark {kind}",
        width=model.numFeatures,
        classes=classes,
    )
    return _core.Forest.from_sklearn(ensemble, run)


def _roots_from_jvm(model: Any) -> list[Node]:
    """Has the JVM write each tree as JSON, since a call per node would take minutes for a large forest."""
    from pyspark import SparkContext

    jackson = SparkContext._active_spark_context._jvm.com.fasterxml.jackson
    mapper = jackson.databind.ObjectMapper().registerModule(jackson.module.scala.DefaultScalaModule())
    accessor = jackson.annotation.PropertyAccessor
    visibility = getattr(jackson.annotation, "JsonAutoDetect$Visibility")
    mapper = mapper.setVisibility(accessor.ALL, visibility.NONE).setVisibility(accessor.FIELD, visibility.ANY)
    trees = getattr(model, "trees", [model])
    return [json.loads(mapper.writeValueAsString(tree._java_obj.rootNode())) for tree in trees]


def _roots_from_server(model: Any) -> list[Node]:
    """Spark Connect shows a model's nodes only in its saved form, so the server saves it and reads it back."""
    from pyspark.sql import SparkSession

    session = SparkSession.active()
    scratch = session.conf.get(SCRATCH_SETTING, None) or tempfile.gettempdir()
    folder = f"{scratch.rstrip('/')}/apportion-{uuid.uuid4().hex}"
    try:
        model.write().save(folder)
        rows = session.read.parquet(f"{folder}/data").toArrow().to_pylist()
    except Exception as error:
        raise ValueError(
            f"a model on Spark Connect is read by saving it, which failed in {scratch}; name a folder that the cluster can "
            f'write to with spark.conf.set("{SCRATCH_SETTING}", folder)'
        ) from error
    finally:
        if os.path.isdir(folder):
            shutil.rmtree(folder, ignore_errors=True)
    saved = {(row.get("treeID", 0), row.get("nodeData", row)["id"]): row.get("nodeData", row) for row in rows}
    nodes: dict[tuple[int, int], Node] = {
        place: {"prediction": node["prediction"], "impurityStats": {"stats": node["impurityStats"]}}
        for place, node in saved.items()
    }
    for (tree, at), node in saved.items():
        if node["leftChild"] >= 0:
            split = node["split"]
            values = split["leftCategoriesOrThreshold"]
            test = (
                {"threshold": values[0]}
                if split["numCategories"] < 0
                else _listed(values, split["numCategories"])
            )
            children = {side: nodes[tree, node[side]] for side in ("leftChild", "rightChild")}
            nodes[tree, at] |= {"split": {"featureIndex": split["featureIndex"], **test}, **children}
    return [nodes[place] for place in sorted(nodes) if place[1] == 0]


def _listed(left: list[float], count: int) -> Node:
    """Spark lists the smaller side, and all else takes the other."""
    is_left = len(left) <= count // 2
    return {"isLeft": is_left, "categories": left if is_left else sorted(set(range(count)) - set(left))}


def _tree(root: Node, weight: float, is_voting: bool) -> TreeArrays:
    nodes = [root]
    rows = []
    code_sets = []
    for node in nodes:
        split = node.get("split", {})
        children = [len(nodes), len(nodes) + 1] if split else [-1, -1]
        nodes += [node["leftChild"], node["rightChild"]] if split else []
        # The listed categories go to the first child.
        children = children if split.get("isLeft", True) else children[::-1]
        code_sets.append(sum(1 << int(code) for code in split.get("categories", ())))
        rows.append(
            (*children, split.get("featureIndex", 0), float(split.get("threshold", 0)), "categories" in split)
        )
    counts = np.array([node["impurityStats"]["stats"] for node in nodes], np.float64)
    cover = counts.sum(axis=1) if is_voting else counts[:, 0].copy()
    values = (
        counts / np.where(cover, cover, 1)[:, None]
        if is_voting
        else np.array([[node["prediction"]] for node in nodes])
    )
    kinds = (np.int64, np.int64, np.int64, np.float64, np.uint8)
    left, right, feature, threshold, kind = map(np.array, zip(*rows, strict=True), kinds)
    set_bytes = 4 * (max(code_sets).bit_length() // 32 + 1)
    words = np.array(
        [np.frombuffer(codes.to_bytes(set_bytes, "little"), "<u4") for codes in code_sets], np.uint32
    )
    missing_left = np.zeros(len(nodes), np.uint8)
    return TreeArrays(
        left, right, feature, threshold, missing_left, kind, words, cover, weight * values, 0, False
    )
