"""Old addresses and old states, for loading pickles.

A pickle names the private module of each class in it, so a class that moves leaves its address here. The table
only grows.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: By old module: each name that a pickle may ask it for, and that name's module today.
_HOMES: dict[str, dict[str, str]] = {
    "_answers": dict.fromkeys(["Interactions", "Pair"], "._results.interactions")
    | dict.fromkeys(["BestGroup", "Curves", "Gradient", "Ranking"], "._results.rankings"),
    "_black_box": dict.fromkeys(["BlackBox", "Codec", "_Module"], "._moved"),
    "_explanation": {"Explanation": "._results.explanation"},
    "_forest": {"Forest": "._models.forest"},
    "_method": {"Method": "._results.method"},
    "_model_explainer": dict.fromkeys(["ModelExplainer", "_Fitter"], "._explainers.model"),
    "_selection": {"Selection": "._results.selection"},
    "_semivalues": dict.fromkeys(["Banzhaf", "Beta", "Probabilistic"], "._base.semivalues"),
    "_summary": {"Summary": "._results.summary"},
    "_table": dict.fromkeys(["Labels", "Sparse", "Table"], "._tables.table"),
    "_top": {"Top": "._results.top"},
    "_tree_explainer": {"TreeExplainer": "._explainers.tree"},
}


class _MovedModule(ModuleType):
    """Looks a name up when it is asked for, so that nothing loads early."""

    def __getattr__(self, name: str) -> Any:
        home = _HOMES[self.__name__.rpartition(".")[2]].get(name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(home, __package__), name)


def install() -> None:
    """Give each old path a module."""
    for old in _HOMES:
        path = f"{__package__}.{old}"
        sys.modules[path] = _MovedModule(path)


class BlackBox:
    """What a `ModelExplainer` of version 1 held in place of its model. It is only ever loaded."""

    def _predict(self, matrix: Any) -> None:
        """Such pickles name this method."""


class Codec:
    """What that held to turn its background of doubles back into a table. It is only ever loaded."""


class _Module:
    """What it held around a PyTorch module. It is only ever loaded."""


def model_explainer_state(old: dict[str, Any]) -> dict[str, Any]:
    """Today's state of a `ModelExplainer`, from that of version 1. It keeps the output that it had."""
    from ._models.called import CalledModel, NativeForest
    from ._models.outputs import Prediction, slopes_of
    from ._models.parts import Combination, Part
    from ._models.torch import CalledModule
    from ._tables.conforming import Trained
    from ._tables.matching import first_table

    box = vars(old["_box"])
    state = {name: old[name] for name in ("_names", "_sources", "_control", "_seed", "_threads", "_options")}
    state |= {
        "_output": box["output"],
        "_reason": None,
        "_combination": None,
        "_encoded": None,
        "_check": None,
        "_checks_batches": True,
    }
    state["_options"]["estimate"]["unions"] = None
    if box["forest"] is not None:
        return state | {"_caller": NativeForest(box["forest"], box["output"]), "_encoded": old["_background"]}
    function = box["function"]
    codec = vars(box["codec"])
    function = CalledModule(vars(function)["module"]) if isinstance(function, _Module) else function
    prediction = Prediction(function, box["unit"], old["_output_names"])
    if old["_slopes"] is not None:
        slopes = slopes_of(box["function"].__self__)
        state["_combination"] = Combination(
            [Part.whole(slopes, [])], 0 * slopes.intercepts, slopes.is_flat, prediction
        )
    first, columns = first_table(_decoded_background(codec, old["_background"]), codec["names"], "background")
    trained = {at: Trained(tuple(words)) for at, words in box.get("_known", {}).items()}
    return state | {"_caller": CalledModel(prediction, first, columns, trained)}


def _decoded_background(codec: dict[str, Any], matrix: Any) -> Any:
    import numpy as np

    from ._tables.frames import from_series
    from ._tables.joining import cast_if_unchanged, narrowed
    from ._tables.table import objects

    library = codec["_library"]
    dtypes = codec["_dtypes"]
    if codec["_is_sparse"]:
        return import_module("scipy.sparse").csr_matrix(matrix)
    if library is None and not any(codec["categorical"]):
        return narrowed(matrix, dtypes)
    gap = np.nan if library in (None, "pandas") else None
    columns = [
        cells if labels is None else objects([*labels, gap])[np.nan_to_num(cells, nan=-1).astype(int)]
        for cells, labels in zip(matrix.T, codec["_labels"], strict=True)
    ]
    if library is None:
        return np.stack(columns, axis=1)
    if library == "pandas":
        pandas = import_module("pandas")
        typed = (
            cast_if_unchanged(pandas.Series(cells, dtype=cells.dtype), dtype)
            for cells, dtype in zip(columns, dtypes, strict=True)
        )
        return pandas.DataFrame(dict(enumerate(typed))).set_axis(dtypes.index, axis=1)
    import narwhals.stable.v2 as nw

    series = {}
    for cells, (name, dtype) in zip(columns, dtypes.items(), strict=True):
        series[name] = nw.new_series(
            name, [None if cell != cell else cell for cell in cells.tolist()], backend=library
        ).cast(dtype)
    return from_series(series)
