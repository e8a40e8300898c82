"""Why a model made a prediction: exact, fast attributions."""

from importlib import import_module
from types import ModuleType

from . import _moved
from ._base.semivalues import Banzhaf, Beta, Probabilistic
from ._core import VERSION as __version__
from ._explainers.explain import explain
from ._explainers.gradient import GradientExplainer
from ._explainers.model import ModelExplainer
from ._explainers.tree import TreeExplainer
from ._models.forest import Forest
from ._results.base import Result
from ._results.concat import concat
from ._results.explanation import Explanation
from ._results.interactions import Interactions, Pair, Pairs
from ._results.listing import Listing
from ._results.loading import load
from ._results.method import Method
from ._results.rankings import BestGroup, Curves, Gradient, Ranking
from ._results.selection import Selection
from ._results.shaped import ShapedExplanation
from ._results.summary import Summary
from ._results.top import Top
from ._tables.baselines import baselines

__all__ = [
    "Banzhaf",
    "BestGroup",
    "Beta",
    "Curves",
    "Explanation",
    "Forest",
    "Gradient",
    "GradientExplainer",
    "Interactions",
    "Listing",
    "Method",
    "ModelExplainer",
    "Pair",
    "Pairs",
    "Probabilistic",
    "Ranking",
    "Result",
    "Selection",
    "ShapedExplanation",
    "Summary",
    "Top",
    "TreeExplainer",
    "__version__",
    "baselines",
    "concat",
    "explain",
    "load",
]

_moved.install()

# These load on first use, so that importing the package stays quick.
_FAMILIES = ("distributed", "games", "graph", "image", "logic", "plot", "private", "select", "text", "trees")


def __getattr__(name: str) -> ModuleType:
    if name in _FAMILIES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_FAMILIES]
