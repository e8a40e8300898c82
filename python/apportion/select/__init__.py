"""Which features truly matter."""

from typing import Any

from .._base.optional import lazy
from .._results.selection import Selection
from ._knockoffs import Diagnostics, Generator, diagnose, knockoffs, spacing, threshold
from ._search import distinct_trees, search, stability, subset_error
from ._significance import power, sample_size, significance

__all__ = [
    "Diagnostics",
    "Generator",
    "Selection",
    "diagnose",
    "distinct_trees",
    "knockoffs",
    "power",
    "sample_size",
    "search",
    "significance",
    "spacing",
    "stability",
    "subset_error",
    "threshold",
]

_ESTIMATORS = ("KnockoffSelector", "TreeSearchSelector")


def __getattr__(name: str) -> Any:
    return lazy(__name__, name, _ESTIMATORS)


def __dir__() -> list[str]:
    return [*__all__, *_ESTIMATORS]
