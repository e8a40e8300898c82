"""Ways to weigh coalitions other than Shapley's. Their values do not add up to the prediction."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias


class Banzhaf(NamedTuple):
    """Each other feature is known with probability `p`."""

    p: float = 0.5


class Beta(NamedTuple):
    """A larger `a` favours small coalitions, a larger `b` large ones. ``Beta(1, 1)`` is Shapley's value."""

    a: float
    b: float


class Probabilistic(NamedTuple):
    """``weights[k]`` is the weight of each coalition of k other features.

    For n features there are n weights, and the sum of ``comb(n - 1, k) * weights[k]`` is one.
    """

    weights: Sequence[float]


Value: TypeAlias = str | Banzhaf | Beta | Probabilistic


def spelled(value: Value) -> tuple[str, list[float]]:
    """The name and the parameters that the engine takes."""
    if isinstance(value, str):
        return value, []
    if not isinstance(value, Banzhaf | Beta | Probabilistic):
        raise TypeError(
            f'value must be "shapley", "banzhaf", Banzhaf(p), Beta(a, b) or Probabilistic(weights), got {value!r}'
        )
    parameters = value.weights if isinstance(value, Probabilistic) else value
    return type(value).__name__, [float(parameter) for parameter in parameters]
