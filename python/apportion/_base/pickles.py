"""The version that every pickle carries."""

from typing import Any, ClassVar


def take_version(state: dict[str, Any], latest: int, kind: str) -> int:
    """Remove the version from `state`, and refuse one that a later release wrote."""
    version: int = state.pop("version")
    if version > latest:
        raise ValueError(f"this {kind} was pickled in format {version}; upgrade apportion to load it")
    return version


class Versioned:
    """For a class whose attributes are all its state."""

    _STATE_VERSION: ClassVar[int] = 1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"version": self._STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        take_version(state, self._STATE_VERSION, type(self).__name__)
        vars(self).update(state)
