"""Old addresses. A pickle names the private module of each class in it, so a class that moves leaves its address here.

The table only grows.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: By old module: each name that a pickle may ask it for, and that name's module today.
_HOMES: dict[str, dict[str, str]] = {
    "_answers": dict.fromkeys(["Interactions", "Pair"], "._results.interactions")
    | dict.fromkeys(["BestGroup", "Curves", "Gradient", "Ranking"], "._results.rankings"),
    "_black_box": dict.fromkeys(["BlackBox", "Codec", "_Module"], "._models.called"),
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
