"""Libraries that need not be installed."""

import importlib
import sys
from types import ModuleType
from typing import Any


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` that imports nothing: no object can come from a module that was never loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(f"{purpose} needs {module}; run: pip install {package or module}") from error


def lazy(package: str, name: str, names: tuple[str, ...]) -> Any:
    """For a package's `__getattr__`: one of the `names` in its module that needs scikit-learn."""
    if name not in names:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    require("sklearn", name, "scikit-learn")
    return getattr(importlib.import_module("._estimators", package), name)
