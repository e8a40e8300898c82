import warnings
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.options import Guarantee
from .._tables.table import Array
from .base import Result
from .rows import Keys

_SHOWN = 12


class Selection(Result):
    """The features that a method picked, and how far that choice can be trusted.

    Each method adds attributes of its own, such as `p_values`, `threshold` or `error`, and lists them where
    it describes its result. The frame has a line per feature: ``feature``, ``selected``, ``statistic``, and
    the method's own columns.

    Attributes
    ----------
    selected : array of int
        The positions of the picked features, ascending.
    names : list of str
        Their names.
    feature_names : list of str
        The names of all features.
    statistics : array of shape (features,)
        The evidence for each of all features; larger is stronger.
    method : str
        The method that picked them.
    guarantee : {"exact", "approximate", "none"}
        Whether a rate of false selections is controlled.
    reason : str
        Why the guarantee is what it is.
    complete : bool or None
        For a search: whether it proved that no subset is better.
    notes, warnings : list of str
        What a reader should know, and what puts the result in doubt.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> selection = ap.select.search(X, y)
    >>> selection.names, selection.guarantee
    (['x0', 'x2'], 'none')
    """

    _kind = "selection"

    def __init__(self, raw: dict[str, Any], local_effects: Array | None = None, *, warn: bool = True) -> None:
        self.feature_names: list[str] = raw["feature_names"]
        self.selected: Array = np.array(raw["selected"], dtype=np.intp)
        self.names = [self.feature_names[at] for at in self.selected]
        self.statistics: Array = np.array(raw["statistics"])
        self.method: str = raw["method"]
        self.guarantee: Guarantee = raw["guarantee"]
        self.reason: str = raw["reason"]
        self.complete: bool | None = raw["complete"]
        self.notes: list[str] = raw["notes"]
        self.warnings: list[str] = raw["warnings"]
        self._statement = _core.selection_statement(raw)
        # What each method adds, as attributes.
        self._extras: dict[str, Any] = {name: np.array(numbers) for name, numbers in raw["columns"]} | dict(
            raw["facts"]
        )
        if local_effects is not None:
            intervals = np.c_[self._extras["interval_low"], self._extras["interval_high"]]
            self._extras |= {"local_effects": local_effects, "intervals": intervals}
        for warning in self.warnings if warn else ():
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

    def _parts(self, keys: Keys) -> Any:
        shared = ("method", "feature_names", "guarantee", "reason", "complete", "notes", "warnings")
        selection = {name: getattr(self, name) for name in shared} | {
            "selected": self.selected.tolist(),
            "statistics": self.statistics.tolist(),
            "columns": [
                (name, extra.tolist()) for name, extra in self._extras.items() if np.ndim(extra) == 1
            ],
            "facts": [(name, extra) for name, extra in self._extras.items() if np.ndim(extra) == 0],
        }
        return {"selection": selection, "local_effects": self._extras.get("local_effects")}

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        is_tested = {"interval_low", "interval_high"} <= dict(parts["selection"]["columns"]).keys()
        return cls(parts["selection"], parts["local_effects"] if is_tested else None, warn=False)

    def __setstate__(self, state: Any) -> None:
        # Version 1 held the method's columns twice, the second time under the name of a method of today's.
        super().__setstate__({name: value for name, value in state.items() if name != "_columns"})

    def _repr_html_(self) -> str:
        entries = [(self.feature_names[at], float(self.statistics[at])) for at in self.selected]
        return _core.html_bars(
            f"Selection of {'; '.join(self._statement)}; each selected feature's statistic", entries, _SHOWN
        )

    def __repr__(self) -> str:
        names = ", ".join(self.names[:_SHOWN]) + f" and {len(self.names) - _SHOWN} more" * (
            len(self.names) > _SHOWN
        )
        return "\n  ".join(
            [f"Selection of {self._statement[0]}", *[names] * bool(names), *self._statement[1:]]
        )
