"""Ways to weigh coalitions other than Shapley's. Their values do not add up to the prediction."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from .. import _core
from .options import ValueName


class Banzhaf(NamedTuple):
    """Average a feature's effect over sets in which each other feature is known with probability `p`.

    Pass it as ``value=``. Unlike Shapley values, these do not add up to the prediction.

    Parameters
    ----------
    p : float, default=0.5
        The chance that each other feature is known.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.games.estimate(lambda known: known.all(axis=1), 2, value=ap.Banzhaf(0.25)).values.round(9).tolist()
    [0.25, 0.25]
    """

    p: float = 0.5


class Beta(NamedTuple):
    """Average a feature's effect with more weight on small, or on large, sets of other known features.

    Pass it as ``value=``. ``Beta(1, 1)`` gives Shapley values; any other choice need not add up to the
    prediction.

    Parameters
    ----------
    a : float
        A positive number. The larger it is, the more the small sets count.
    b : float
        A positive number. The larger it is, the more the large sets count.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.games.estimate(lambda known: known.all(axis=1), 2, value=ap.Beta(4, 1)).values.round(9).tolist()
    [0.2, 0.2]
    """

    a: float
    b: float


class Probabilistic(NamedTuple):
    """Average a feature's effect with your own weight for each number of other known features.

    Pass it as ``value=``. The values need not add up to the prediction.

    Parameters
    ----------
    weights : sequence of float
        ``weights[k]`` is the weight of each set of k other features. For n features there are n weights, and
        the sum of ``comb(n - 1, k) * weights[k]`` must be one.

    Examples
    --------
    >>> import apportion as ap
    >>> last = ap.Probabilistic([0, 1])  # only the effect of joining last counts
    >>> ap.games.estimate(lambda known: known.all(axis=1), 2, value=last).values.round(9).tolist()
    [1.0, 1.0]
    """

    weights: Sequence[float]


Value: TypeAlias = ValueName | Banzhaf | Beta | Probabilistic
#: A model that is called can have Owen values too.
ModelValue: TypeAlias = Value | Literal["owen"]


def is_owen(value: ModelValue | None) -> bool:
    """Owen values are Shapley values over the orders that keep each group together."""
    return isinstance(value, str) and value.lower() == "owen"


def value_name(value: ModelValue) -> str:
    """What results call it, such as "Shapley" or "Beta(4, 1)"."""
    return "Owen" if is_owen(value) else _core.value_name(spelled(value))


def spelled(value: ModelValue) -> tuple[str, list[float]]:
    """The name and the parameters that the engine takes."""
    if isinstance(value, str):
        return "shapley" if is_owen(value) else value, []
    if not isinstance(value, Banzhaf | Beta | Probabilistic):
        raise TypeError(
            f'value must be "shapley", "banzhaf", Banzhaf(p), Beta(a, b) or Probabilistic(weights), got {value!r}'
        )
    parameters = value.weights if isinstance(value, Probabilistic) else value
    return type(value).__name__, [float(parameter) for parameter in parameters]
