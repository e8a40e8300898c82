"""What a `Prover` answers. All of it is plain data, which outlives the prover."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._base.options import Status
from .._base.players import default_names
from .._results.base import Result, ResultList
from .._results.rows import Keys, RowLabels
from .._tables.table import Array


def _witness(cells: list[Any]) -> Array:
    return np.array(cells, dtype=object if any(isinstance(cell, str) for cell in cells) else np.float64)


@dataclass(frozen=True, repr=False, eq=False)
class Reason(Result):
    """Facts that force a class, whatever the other features are. Print it for a sentence; its frame has a line per fact.

    Attributes
    ----------
    features : list of int
        The positions of the features that it names, ascending.
    intervals : dict
        By position, each number's least and greatest value, both included. NaN if it must be missing.
    categories : dict
        By position, the values that each categorical feature may have.
    prediction : label
        The class that is forced.
    status : {"proved", "unknown"}
        "unknown" if the facts suffice, but the budget ran out before they were shown to be minimal.
    coverage : str
        What a feature that is not named ranges over.
    text : str
        The sentence.
    names : list of str
        The names of `features`.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> reason = ap.logic.Prover(tree).why([1, 7])
    >>> reason.names, reason.prediction, reason.status
    (['x0'], 'small', 'proved')
    """

    _kind = "reason"

    features: list[int]
    intervals: dict[int, tuple[float, float]]
    categories: dict[int, list[Any]]
    prediction: Any
    status: Status
    coverage: str
    text: str
    names: list[str]

    def _parts(self, keys: Keys) -> Any:
        return vars(self) | {
            "intervals": list(self.intervals.items()),
            "categories": list(self.categories.items()),
        }

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        intervals = {feature: (low, high) for feature, (low, high) in parts["intervals"]}
        return cls(**parts | {"intervals": intervals, "categories": dict(parts["categories"])})

    def __repr__(self) -> str:
        return self.text


class Reasons(ResultList[Reason]):
    """A list with a `Reason` for each row, that also gives a frame and saves.

    Attributes
    ----------
    method : None
        Reasons rest on proofs, and not on any kind of values.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> [reason.prediction for reason in ap.logic.Prover(tree).reasons([[1, 7], [3, 7]])]
    ['small', 'large']
    """

    _kind = "reasons"

    def _parts(self, keys: Keys) -> Any:
        return {"reasons": [reason._parts([]) for reason in self]}, self._axes(keys)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        answer, axes = parts
        reasons = [Reason._from_parts(stated, {}) for stated in answer["reasons"]]
        return cls._of(reasons, RowLabels.restored(axes["keys"], frame_facts, len(reasons)))


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Result):
    """The answer to a yes-or-no question. Print it for a sentence. It is true if the claim is proved.

    Attributes
    ----------
    status : {"proved", "refuted", "unknown"}
        How the question ended.
    witness : array or None
        A row against the claim, in the model's order. It holds objects if some categories are text.
    prediction : label or None
        The class of the witness.
    text : str
        The sentence.
    distance : float or None
        For `Prover.nearest`: how far away the class changes, in multiples of the scale.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0, 7], [4, 7]], ["small", "large"])
    >>> verdict = ap.logic.Prover(tree).robust([1, 7], radius=2)
    >>> bool(verdict), verdict.status, verdict.prediction
    (False, 'refuted', 'large')
    """

    _kind = "verdict"

    status: Status
    witness: Array | None
    prediction: Any
    text: str
    distance: float | None = None
    _feature_names: list[str] | None = field(default=None, kw_only=True)

    def _parts(self, keys: Keys) -> Any:
        cells = None if self.witness is None else np.asarray(self.witness).tolist()
        names = default_names(self._feature_names, len(cells or ()))
        return vars(self) | {"witness": cells, "distance": self.distance, "feature_names": names}

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        witness = None if parts["witness"] is None else _witness(parts["witness"])
        return cls(
            parts["status"],
            witness,
            parts["prediction"],
            parts["text"],
            parts["distance"],
            _feature_names=parts["feature_names"],
        )

    def _caption(self) -> str:
        return "Verdict"

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return f"{self.status}: {self.text}"


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(Result):
    """How far a model's raw output ranges over a box.

    Attributes
    ----------
    low, high : float
        The output is never outside these.
    reached : (float, float)
        The least and the greatest output that were found.
    witnesses : (array, array)
        The rows that give them.
    status : {"proved", "unknown"}
        "proved" if the bounds are reached, up to rounding; "unknown" if the budget ran out first.
    unit : str
        What the output is, such as "log-odds".

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> bounds = ap.logic.Prover(DecisionTreeRegressor().fit([[0], [1]], [10, 20])).bounds()
    >>> bounds.reached, bounds.status
    ((10.0, 20.0), 'proved')
    """

    _kind = "bounds"

    low: float
    high: float
    reached: tuple[float, float]
    witnesses: tuple[Array, Array]
    status: Status
    unit: str = "raw output"
    _feature_names: list[str] | None = field(default=None, kw_only=True)

    def _parts(self, keys: Keys) -> Any:
        witnesses = [np.asarray(witness).tolist() for witness in self.witnesses]
        names = default_names(self._feature_names, len(witnesses[0]))
        return vars(self) | {
            "outer": (self.low, self.high),
            "witnesses": witnesses,
            "unit": self.unit,
            "feature_names": names,
        }

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        low, high = parts["outer"]
        least, greatest = map(_witness, parts["witnesses"])
        reached = (parts["reached"][0], parts["reached"][1])
        return cls(
            low,
            high,
            reached,
            (least, greatest),
            parts["status"],
            parts["unit"],
            _feature_names=parts["feature_names"],
        )

    def __repr__(self) -> str:
        # Rounded, the bounds might claim more than was proved.
        return f"{self.status}: the {self.unit} is from {self.low!r} to {self.high!r}"
