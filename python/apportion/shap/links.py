"""Functions that carry a model's mean output to the scale on which the values add up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Link(NamedTuple):
    """A function with its inverse."""

    function: Callable[[Any], Any]
    inverse: Callable[[Any], Any]

    def __call__(self, outputs: Any) -> Any:
        return self.function(outputs)


def _unchanged(outputs: Any) -> Any:
    return outputs


def _log_odds(probabilities: Any) -> Any:
    return np.log(probabilities) - np.log1p(np.negative(probabilities))


def _probabilities(log_odds: Any) -> Any:
    return np.exp(-np.logaddexp(0, np.negative(log_odds)))


identity = Link(_unchanged, _unchanged)
logit = Link(_log_odds, _probabilities)


def as_link(link: Any) -> Any:
    """A link, or its name."""
    function = {"identity": identity, "logit": logit}.get(link) if isinstance(link, str) else link
    if link is not None and not callable(function):
        raise TypeError(f'link must be "identity", "logit" or a function, got {link!r}')
    return function or identity
