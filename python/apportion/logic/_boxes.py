"""Limits on features, as users write them and as the engine takes them."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._base.players import default_names, positions
from .._models.forest import Forest
from .._tables.readers import as_narwhals
from .._tables.table import plain


class Constraint(NamedTuple):
    """A feature with a range, or else with its values."""

    feature: int
    ends: tuple[float, float] | None
    values: list[Any]


class Box(NamedTuple):
    """A pair of words, such as ``("low", "high")``, may mean those two categories or all from the one to the other."""

    constraints: list[Constraint]
    #: The second reading, if it differs, and the names of the features for which it does.
    widened: list[Constraint] | None
    ambiguous: list[str]

    def ambiguity(self) -> ValueError:
        """The refusal for an answer that depends on the reading."""
        return ValueError(
            f"the box gives a pair of categories for {', '.join(self.ambiguous)}, and the answer depends on whether those "
            "between them count too; list all that are meant in a set"
        )


def by_position(forest: Forest, given: Any, name: str) -> list[tuple[int, Any]]:
    """The entries of a mapping by feature, of a table of one row, or of a sequence with one for each feature."""
    names = default_names(forest.feature_names, forest.n_features)
    if not hasattr(given, "items") and (frame := as_narwhals(given)) is not None and len(frame) == 1:
        given = {column: entry for column, entry in frame.rows(named=True)[0].items() if entry is not None}
    if hasattr(given, "items"):
        entries = dict(given.items())
        return list(zip(positions(entries, names, name), entries.values(), strict=True))
    if not isinstance(given, Iterable) or len(listed := list(given)) != len(names):
        raise ValueError(
            f"{name} must be a mapping by feature, or have an entry for each of the {len(names)}"
        )
    return list(enumerate(listed))


def read_box(forest: Forest, given: Any) -> Box:
    """See `Prover.verify`."""
    entries = by_position(forest, given, "box")
    if not isinstance(given, Mapping):
        entries = [entry for entry in entries if entry[1] is not None]
    categorical = forest._core.categorical
    categories = dict(forest._core.categories) if any(categorical[feature] for feature, _ in entries) else {}
    constraints = [_constraint(feature, entry, categorical[feature]) for feature, entry in entries]
    widened = [
        _from_one_to_the_other(constraint, categories.get(constraint.feature, []))
        if isinstance(entry, tuple) and len(constraint.values) == 2
        else constraint
        for constraint, (_, entry) in zip(constraints, entries, strict=True)
    ]
    names = default_names(forest.feature_names, forest.n_features)
    ambiguous = [
        names[wide.feature] for wide, narrow in zip(widened, constraints, strict=True) if wide != narrow
    ]
    return Box(constraints, widened if ambiguous else None, ambiguous)


def _constraint(feature: int, entry: Any, is_category: bool) -> Constraint:
    is_single = isinstance(entry, str) or not isinstance(entry, Iterable)
    values = plain([entry] if is_single else entry)
    is_range = len(values) == 2 and all(end is None or isinstance(end, numbers.Real) for end in values)
    if is_category:
        # Reasons give categories as lists, so only a tuple is a range. NaN is the missing value, and no end.
        is_listed = not (isinstance(entry, tuple) and is_range and all(end == end for end in values))
    else:
        is_listed = is_single or isinstance(entry, set | frozenset)
    if is_listed:
        return Constraint(feature, None, [None if value != value else value for value in values])
    if not is_range:
        raise ValueError(f"a range in the box must be two numbers, (low, high), got {entry!r}")
    low, high = values
    return Constraint(feature, (-math.inf if low is None else low, math.inf if high is None else high), [])


def _from_one_to_the_other(pair: Constraint, categories: list[Any]) -> Constraint:
    if not all(value in categories for value in pair.values):
        return pair
    first, last = map(categories.index, pair.values)
    return pair._replace(values=categories[first : last + 1]) if last > first + 1 else pair
