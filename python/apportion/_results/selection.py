import warnings
from typing import Any

import numpy as np

from .._tables.frames import to_frame
from .._tables.table import Array

_SHOWN = 12


class Selection:
    """The features that a method picked, and what that is worth.

    Each method adds attributes of its own, such as `p_values`, `threshold` or `error`; its page lists them.

    Attributes
    ----------
    selected : array of int
        Their positions, ascending.
    names : list of str
        Their names.
    feature_names : list of str
        The names of all features.
    statistics : array
        The evidence for each of all features; larger is stronger.
    guarantee : {"exact", "approximate", "none"}
        Whether an error rate is controlled; `reason` says why.
    complete : bool or None
        For a search: whether it proved that no subset is better.
    notes, warnings : list of str
        What a reader should know, and what puts the result in doubt.
    """

    def __init__(self, raw: dict[str, Any]) -> None:
        self.feature_names: list[str] = raw["feature_names"]
        self.selected: Array = np.array(raw["selected"], dtype=np.intp)
        self.names = [self.feature_names[at] for at in self.selected]
        self.statistics: Array = np.array(raw["statistics"])
        self.method: str = raw["method"]
        self.guarantee: str = raw["guarantee"]
        self.reason: str = raw["reason"]
        self.complete: bool | None = raw["complete"]
        self.notes: list[str] = raw["notes"]
        self.warnings: list[str] = raw["warnings"]
        self._statement: list[str] = raw["statement"]
        self._columns = {name: np.array(numbers) for name, numbers in raw["columns"]}
        self._extras: dict[str, Any] = self._columns | dict(raw["facts"])
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_extras", ()):
            return self._extras[name]
        raise AttributeError(f"this Selection has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._extras]

    @property
    def support(self) -> Array:
        """For each of all features, whether it was picked."""
        return np.isin(np.arange(len(self.feature_names)), self.selected)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A line per feature."""
        own = {
            "feature": np.array(self.feature_names),
            "selected": self.support,
            "statistic": self.statistics,
        }
        return to_frame(own | self._columns, library)

    def __repr__(self) -> str:
        names = ", ".join(self.names[:_SHOWN]) + f" and {len(self.names) - _SHOWN} more" * (
            len(self.names) > _SHOWN
        )
        return "\n  ".join(
            [f"Selection of {self._statement[0]}", *[names] * bool(names), *self._statement[1:]]
        )
