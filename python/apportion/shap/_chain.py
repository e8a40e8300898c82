"""Operations that wait for an explanation, as in ``order=shap.Explanation.abs.mean(0)``."""

from typing import Any, Self


class OpChain:
    """Records attributes, calls and indexing, and repeats them on an explanation."""

    def __init__(self, steps: tuple[tuple[str, Any], ...] = ()) -> None:
        self._steps = steps

    def __getattr__(self, name: str) -> Self:
        if name.startswith("_"):
            raise AttributeError(name)
        return type(self)((*self._steps, ("attribute", name)))

    def __call__(self, *arguments: Any, **options: Any) -> Self:
        return type(self)((*self._steps, ("call", (arguments, options))))

    def __getitem__(self, key: Any) -> Self:
        return type(self)((*self._steps, ("index", key)))

    def __iter__(self) -> Any:
        # Python would otherwise index it without end.
        raise TypeError("these operations have no items until they are applied to an explanation")

    def apply(self, target: Any) -> Any:
        """The outcome of the steps on `target`."""
        for kind, step in self._steps:
            target = (
                getattr(target, step)
                if kind == "attribute"
                else target[step]
                if kind == "index"
                else target(*step[0], **step[1])
            )
        return target

    def __repr__(self) -> str:
        return "shap.Explanation" + "".join(
            f".{step}"
            if kind == "attribute"
            else f"[{step!r}]"
            if kind == "index"
            else f"({', '.join(map(repr, step[0]))})"
            for kind, step in self._steps
        )


class Chaining(type):
    """On the class itself, an explanation's operations start a chain."""

    _OPERATIONS = (
        "abs",
        "argsort",
        "flip",
        "hclust",
        "identity",
        "max",
        "mean",
        "min",
        "percentile",
        "sample",
        "sum",
    )

    def __getattribute__(cls, name: str) -> Any:
        return getattr(OpChain(), name) if name in Chaining._OPERATIONS else super().__getattribute__(name)

    def __getitem__(cls, key: Any) -> OpChain:
        return OpChain()[key]
