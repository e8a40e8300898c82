"""The tree libraries' own containers of rows."""

from typing import Any

import numpy as np

from .table import Array, Column, Labels, Offsets, Table, compressed_rows

#: A `DMatrix` that holds fewer of its cells than this stays sparse.
_SPARSE_BELOW = 0.25


def from_dmatrix(matrix: Any) -> Table:
    """XGBoost's `DMatrix`, in which an absent cell is missing."""
    stored = matrix.get_data()
    margins = matrix.get_base_margin()
    offsets = Offsets(margins.reshape(stored.shape[0], -1), replace_base=True) if margins.size else None
    names = matrix.feature_names and list(matrix.feature_names)
    categories = _categories(matrix)
    if not categories and stored.nnz < _SPARSE_BELOW * stored.shape[0] * stored.shape[1]:
        return Table(compressed_rows(stored), names, offsets=offsets)
    cells = np.full(stored.shape, np.nan, np.float32)
    cells[np.arange(stored.shape[0]).repeat(np.diff(stored.indptr)), stored.indices] = stored.data
    if not categories:
        return Table(cells, names, offsets=offsets)
    columns = [_labelled(column, categories.get(at)) for at, column in enumerate(cells.T)]
    return Table(columns, names, offsets=offsets)


def _categories(matrix: Any) -> dict[int, list[Any]]:
    """By column, what the codes stand for. Before version 3.1, XGBoost kept only the codes."""
    if "c" not in (matrix.feature_types or ()) or not hasattr(matrix, "get_categories"):
        return {}
    exported = matrix.get_categories(export_to_arrow=True)
    listed = [] if exported.empty() else exported.to_arrow()
    return {at: labels.to_pylist() for at, (_, labels) in enumerate(listed) if labels is not None}


def _labelled(codes: Array, labels: list[Any] | None) -> Column:
    return (
        codes if labels is None else Labels(np.nan_to_num(codes, nan=-1).astype(np.int32), labels, coded=True)
    )


def from_pool(pool: Any, name: str) -> Table:
    """CatBoost's `Pool`."""
    hidden = (
        pool.get_cat_feature_indices()
        + pool.get_text_feature_indices()
        + pool.get_embedding_feature_indices()
    )
    if hidden or pool.is_quantized():
        raise TypeError(
            f"{name} is a Pool that is quantized or has categories, text or embeddings, and CatBoost does not give back "
            "the cells of such a one; pass the frame or the array that it was made from"
        )
    names = pool.get_feature_names()
    margins = pool.get_baseline()
    offsets = Offsets(margins.reshape(pool.num_row(), -1), replace_base=False) if margins.size else None
    return Table(pool.get_features(), names if all(names) else None, offsets=offsets)


def held_by_dataset(dataset: Any, name: str) -> Any:
    """The table in LightGBM's `Dataset`. Its `init_score` is no part of what LightGBM predicts."""
    if dataset.data is None or isinstance(dataset.data, str):
        raise TypeError(
            f"{name} is a Dataset that holds no table, since LightGBM frees it in training; pass the table itself, or make "
            "the Dataset with free_raw_data=False"
        )
    return dataset.data
