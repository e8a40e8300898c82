from collections.abc import Iterable
from typing import Any, Self


class Method(str):
    """A sentence that says what was computed, with its parts as attributes.

    Attributes
    ----------
    value : str
        The semivalue, such as ``"Shapley"``.
    removal : str
        How a feature is left out, such as ``"path_dependent"``.
    output, unit : str
        The explained output, and what it is for this model, such as ``"raw"`` and ``"log-odds"``.
    exact : bool
        Whether the numbers are the named value of the named game, up to rounding.
    additive : bool
        Whether the base value and a row's values add up to its prediction.
    background_rows : int or None
        How many background rows were used.
    notes : sequence of str
        Anything else that a reader must know.
    """

    value: str
    removal: str
    output: str
    unit: str
    exact: bool
    additive: bool
    background_rows: int | None
    notes: Iterable[str]

    def __new__(cls, text: str, **parts: Any) -> Self:
        method = super().__new__(cls, text)
        vars(method).update(parts)
        return method
