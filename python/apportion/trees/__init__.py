"""Trees that people can read."""

from typing import Any

from .._base.optional import lazy
from ._companions import Cluster, Companions, companions
from ._recipe import Recipe
from ._rules import Rule, Rules
from ._shrink import STRENGTHS, shrink, shrinkage_losses, stump_features
from ._train import train

__all__ = [
    "STRENGTHS",
    "Cluster",
    "Companions",
    "Recipe",
    "Rule",
    "Rules",
    "companions",
    "shrink",
    "shrinkage_losses",
    "stump_features",
    "train",
]

_ESTIMATORS = ("ShrunkClassifier", "ShrunkRegressor", "SkinnyClassifier", "SkinnyRegressor", "stability")


def __getattr__(name: str) -> Any:
    return lazy(__name__, name, _ESTIMATORS)


def __dir__() -> list[str]:
    return [*__all__, *_ESTIMATORS]
