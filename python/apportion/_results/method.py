from collections.abc import Iterable
from typing import Any, Self

from .. import _core
from .._base.options import check_keywords


class Method(str):
    """A sentence that says what was computed, with its parts as attributes.

    Parameters
    ----------
    text : str
        The sentence.
    **parts
        The attributes below.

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
        Anything else that a reader must know, such as why the model was called.

    Examples
    --------
    >>> import apportion as ap
    >>> method = ap.explain(lambda rows: rows.sum(axis=1), [[1, 2]], [[0, 0]]).method
    >>> method.value, method.unit, method.exact
    ('Shapley', "model's output", True)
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
        if not parts.keys() <= _PARTS:
            check_keywords(parts, _PARTS, "Method")
        method = super().__new__(cls, text)
        vars(method).update(parts)
        return method

    def _fields(self) -> dict[str, Any]:
        """As the engine takes it."""
        return _GIVEN | vars(self) | {"text": str(self)}

    def _with(self, **changes: Any) -> "Method":
        """With other parts, and the sentence that goes with them."""
        fields = self._fields() | changes
        return Method(**fields | {"text": _core.method_text(fields)})


#: All that is known of numbers that were computed elsewhere.
_GIVEN: dict[str, Any] = {
    "value": "unknown",
    "removal": "unknown",
    "output": "raw",
    "unit": "model's output",
    "exact": False,
    "additive": True,
    "background_rows": None,
    "notes": [],
}
#: The `value` of `GradientExplainer`, which adds up to the prediction but for a gap.
EXPECTED_GRADIENTS = "expected-gradient"
_PARTS = frozenset(_GIVEN)
#: What holds of several rows only if it holds of each.
QUALITIES = ("exact", "additive")


def given_method(unit: str, *, additive: bool) -> Method:
    """The method of values that someone else has computed."""
    return Method("")._with(unit=unit, additive=additive)


def are_classes(method: Method) -> bool:
    """Whether the outputs are the sides of one answer, as the labels of a multi-label classifier are not."""
    return method.unit != "label probabilities" and ("class" in method.unit or "probab" in method.unit)


def shown_output(method: Method, predictions: Any) -> int:
    """The output of one row to show first: the positive class of two, or else the highest."""
    return 1 if len(predictions) == 2 and are_classes(method) else int(predictions.argmax())


def joined_method(methods: list[Method]) -> Method:
    """That of all the rows together."""
    fields = [method._fields() for method in methods]
    sizes = {each["background_rows"] for each in fields}
    notes = list(dict.fromkeys(note for each in fields for note in each["notes"]))
    if len(sizes) > 1:
        notes.append("the backgrounds differ in size")
    qualities = {name: all(each[name] for each in fields) for name in QUALITIES}
    return methods[0]._with(
        **qualities, background_rows=sizes.pop() if len(sizes) == 1 else None, notes=notes
    )
