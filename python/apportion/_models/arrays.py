"""scikit-learn's trees as the plain arrays that the engine reads."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._tables.table import Array

_NO_KINDS = np.empty(0, np.uint8)
_NO_SETS = np.empty((0, 8), np.uint32)


class TreeArrays(NamedTuple):
    """See `NodeArrays` in the forest crate."""

    left: Array
    right: Array
    feature: Array
    threshold: Array
    missing_left: Array
    kind: Array
    sets: Array
    cover: Array
    values: Array
    first_output: int
    single: bool


@dataclass
class Ensemble:
    """Trees, and what is needed to make a forest of them."""

    trees: list[TreeArrays]
    base: list[float]
    link: str = "identity"
    link_scale: float = 1.0
    #: See `Arithmetic` and `Decision` in the forest crate.
    arithmetic: str = "double"
    decision: str = "first_largest"
    output_names: list[str] | None = None
    refuses_missing: bool = False
    origin: str = ""
    width: int = 0
    feature_names: list[str] | None = None
    categories: list[tuple[int, list[Any]]] = field(default_factory=list)
    classes: list[Any] | None = None


def decision_tree(tree: Any, values: Array, *, output: int = 0, columns: Array | None = None) -> TreeArrays:
    """A fitted `tree_` with `values` per node. `columns` maps its features to the table's."""
    nodes = tree.__getstate__()["nodes"]
    kind, sets = _NO_KINDS, _NO_SETS
    if "split_kind" in nodes.dtype.names and nodes["split_kind"][nodes["left_child"] >= 0].any():
        kind, sets = _packed(nodes["split_kind"], np.uint8), _packed(nodes["left_cat_bitset"], np.uint32)
    feature = nodes["feature"] if columns is None else columns[np.maximum(nodes["feature"], 0)]
    return TreeArrays(
        left=_packed(nodes["left_child"], np.int64),
        right=_packed(nodes["right_child"], np.int64),
        feature=_packed(feature, np.int64),
        threshold=_packed(nodes["threshold"], np.float64),
        missing_left=_packed(nodes["missing_go_to_left"], np.uint8),
        kind=kind,
        sets=sets,
        cover=_packed(nodes["weighted_n_node_samples"], np.float64),
        values=_packed(values.reshape(len(nodes), -1), np.float64),
        first_output=output,
        single=True,
    )


def histogram_tree(predictor: Any, *, output: int, columns: Array) -> TreeArrays:
    """One tree of a histogram booster. `columns` maps its features to the table's."""
    nodes = predictor.nodes
    is_leaf = nodes["is_leaf"].astype(bool)
    has_set = nodes["is_categorical"].astype(bool) & ~is_leaf
    sets = np.zeros((len(nodes), 8), np.uint32)
    sets[has_set] = predictor.raw_left_cat_bitsets[nodes["bitset_idx"][has_set]]
    return TreeArrays(
        left=np.where(is_leaf, -1, nodes["left"].astype(np.int64)),
        right=_packed(nodes["right"], np.int64),
        feature=_packed(columns[nodes["feature_idx"]], np.int64),
        threshold=_packed(nodes["num_threshold"], np.float64),
        missing_left=_packed(nodes["missing_go_to_left"], np.uint8),
        kind=has_set.view(np.uint8),
        sets=sets,
        cover=_packed(nodes["count"], np.float64),
        values=_packed(nodes["value"][:, np.newaxis], np.float64),
        first_output=output,
        single=False,
    )


def _packed(array: Array, dtype: type[np.generic]) -> Array:
    return np.array(array, dtype=dtype, order="C")
