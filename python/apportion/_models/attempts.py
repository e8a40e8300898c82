"""Where only trying tells which form of a table a model takes."""

from collections.abc import Callable, Sequence
from typing import Any


class Attempts:
    """Calls the first of several ways that works, and from then on starts with that one."""

    #: The position of the way that last worked.
    chosen = 0

    def __call__(self, ways: Sequence[Callable[[], Any]]) -> Any:
        """If all fail, the first failure is raised, as the model raised it."""
        first = self.chosen if self.chosen < len(ways) else 0
        try:
            return ways[first]()
        except Exception:
            for position, way in enumerate(ways):
                if position != first and (outcome := _attempt(way)):
                    self.chosen = position
                    return outcome[0]
            raise


def _attempt(way: Callable[[], Any]) -> list[Any]:
    try:
        return [way()]
    except Exception:
        return []
