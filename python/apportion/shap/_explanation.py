"""shap's `Explanation`: arrays that are sliced, reduced and combined together."""

import copy
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from .._base.optional import require
from .._base.pickles import Versioned
from .._results import indexing
from .._results.method import Method
from .._tables.cohorts import cohort_rows
from .._tables.table import Array
from ._axes import ROLES_OF, Role, as_cells, axes_of, inferred_roles, is_ragged, shape_of, taken
from ._chain import Chaining, OpChain

#: The attributes that say something of each value, and so do not survive arithmetic.
_PER_VALUE = ("lower_bounds", "upper_bounds", "error_std", "main_effects", "hierarchical_values", "_omitted")
_NAMES = ("instance_names", "feature_names", "output_names")

Kind = TypeVar("Kind", bound="Explanation")


class Explanation(Versioned, metaclass=Chaining):
    """Values with their base values, data and names. Every attribute may be assigned.

    `method` says what an explainer computed, and is None for numbers from elsewhere. Unlike shap's, arithmetic leaves
    `data` as it is.
    """

    #: NumPy leaves ``array * explanation`` to us.
    __array_priority__ = 1
    values: Any
    base_values: Any
    data: Any
    feature_names: Any
    method: Method | None = None
    #: What slicing has taken from the sum of the values, so that a waterfall can still end at the prediction.
    _omitted: Any = None
    #: The roles of the axes, with the shape for which they hold.
    _known_roles: tuple[tuple[Role, ...], tuple[Any, ...]] | None = None

    def __init__(
        self,
        values: Any,
        base_values: Any = None,
        data: Any = None,
        display_data: Any = None,
        instance_names: Any = None,
        feature_names: Any = None,
        output_names: Any = None,
        output_indexes: Any = None,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        error_std: Any = None,
        main_effects: Any = None,
        hierarchical_values: Any = None,
        clustering: Any = None,
        compute_time: float | None = None,
    ) -> None:
        if isinstance(values, Explanation):
            self.method = values.method
            base_values = values.base_values if base_values is None else base_values
            data = values.data if data is None else data
            feature_names = values.feature_names if feature_names is None else feature_names
            values = values.values
        self.values = values
        self.base_values = base_values
        self.data = data
        self.display_data = display_data
        self.instance_names = instance_names
        self.feature_names = _labels_of(data) if feature_names is None else feature_names
        self.output_names = output_names
        self.output_indexes = output_indexes
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.error_std = error_std
        self.main_effects = main_effects
        self.hierarchical_values = hierarchical_values
        self.clustering = clustering
        self.compute_time = compute_time
        #: The names of the operations that made it.
        self.op_history: list[str] = []
        if output_names is None and self._roles[-1:] == ("output",) and self.shape[-1] is not None:
            self.output_names = [f"Output {output}" for output in range(self.shape[-1])]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("values", "base_values"):
            vars(self).pop("_omitted", None)
        if name in _NAMES and hasattr(value, "tolist"):
            value = value.tolist()
        elif name in ("values", "base_values", "display_data", "error_std"):
            value = as_cells(value)
        vars(self)[name] = value

    @property
    def shape(self) -> tuple[Any, ...]:
        """That of the values, with None for an axis whose length differs between rows."""
        return shape_of(self.values)

    @property
    def _roles(self) -> tuple[Role, ...]:
        is_known = self._known_roles is not None and len(self._known_roles[1]) == len(self.shape)
        return self._known_roles[0] if self._known_roles and is_known else inferred_roles(self)

    def _with_roles(self, roles: Sequence[Role]) -> Self:
        self._known_roles = (tuple(roles), self.shape)
        return self

    def _axes(self, name: str) -> list[int]:
        return axes_of(name, getattr(self, name), self._roles, self.shape)

    def _copy(self, operation: str | None = None) -> Self:
        other = copy.copy(self)._with_roles(self._roles)
        other.op_history = [*self.op_history, *filter(None, [operation])]
        return other

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Self]:
        return (self[position] for position in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __getitem__(self, key: Any) -> Self:
        if isinstance(key, str) and self._roles[:2] == ("row", "feature") and self.instance_names is None:
            key = (slice(None), key)
        choices = [self._resolved(choice) for choice in indexing.per_axis(key, len(self.shape))]
        part = self._copy()
        if not choices:
            return part
        is_one_row = self._roles[0] == "row" and indexing.is_single(choices[0])
        if is_one_row and len(choices) > 1:
            return part._narrowed(0, choices[0])[tuple(choices[1:])]
        if self._varies_by_row(choices):
            return stacked([row[tuple(choices[1:])] for row in part._narrowed(0, choices[0])])
        for axis, choice in reversed(list(enumerate(choices))):
            part = part if _is_all(choice) else part._narrowed(axis, choice)
        return part

    def _resolved(self, choice: Any) -> Any:
        choice = choice.apply(self) if isinstance(choice, OpChain) else choice
        return choice.values if isinstance(choice, Explanation) else choice

    def _varies_by_row(self, choices: list[Any]) -> bool:
        """Whether the choices must be looked up in each row by itself."""
        if all(map(_is_all, choices[1:])):
            return False
        is_by_name = any(isinstance(choice, str) for choice in choices[1:])
        return is_ragged(self.values) or (is_by_name and any(len(self._axes(name)) > 1 for name in _NAMES))

    def _narrowed(self, axis: int, choice: Any) -> Self:
        roles = self._roles
        role = roles[axis]
        names = {"row": self.instance_names, "output": self.output_names, "inner": None}.get(
            role, self.feature_names
        )
        is_named = len(shape_of(names)) == 1 and any(
            isinstance(item, str) for item in np.ravel(np.array(choice, object))
        )
        picked: Any = indexing.positions(choice, self.shape[axis], names if is_named else None, role)
        picked = int(picked[0]) if indexing.is_single(choice) else picked
        part = self._copy()
        for name in ROLES_OF:
            if axis in (axes := self._axes(name)):
                vars(part)[name] = taken(getattr(self, name), axes.index(axis), picked)
        if (
            role == "feature"
            and "partner" not in roles
            and "inner" not in roles
            and not isinstance(picked, int)
        ):
            part._omitted = (
                self.values.sum(axis)
                - part.values.sum(axis)
                + (0 if self._omitted is None else self._omitted)
            )
        if role in ("feature", "row"):
            part.clustering = (
                taken(self.clustering, 0, picked)
                if role == "row" and np.ndim(self.clustering) == 3
                else None
                if role == "feature"
                else self.clustering
            )
        if not isinstance(picked, int):
            return part._with_roles(roles)
        if role == "feature" and "partner" in roles:
            part.feature_names = self.feature_names
            part.data = self.data
        return part._with_roles(_without(roles, axis))

    def _combined(self, other: Any, operation: Callable[[Any, Any], Any]) -> Self:
        result = self._changed("arithmetic")
        is_explanation = isinstance(other, Explanation)
        result.values = operation(self.values, other.values if is_explanation else other)
        other_base = other.base_values if is_explanation else other if np.ndim(other) == 0 else None
        result.base_values = (
            None
            if self.base_values is None or other_base is None
            else operation(self.base_values, other_base)
        )
        if is_explanation and not _are_equal(self.data, other.data):
            result.data = result.display_data = None
        return result

    def _changed(self, operation: str) -> Self:
        result = self._copy(operation)
        vars(result).update(dict.fromkeys(_PER_VALUE))
        return result

    def __add__(self, other: Any) -> Self:
        return self._combined(other, operator.add)

    def __sub__(self, other: Any) -> Self:
        return self._combined(other, operator.sub)

    def __rsub__(self, other: Any) -> Self:
        return self._combined(other, lambda ours, theirs: theirs - ours)

    def __mul__(self, other: Any) -> Self:
        return self._combined(other, operator.mul)

    def __truediv__(self, other: Any) -> Self:
        return self._combined(other, operator.truediv)

    def __neg__(self) -> Self:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__

    def _mapped(self, function: Callable[[Any], Any], operation: str) -> Self:
        result = self._changed(operation)
        result.values = (
            as_cells([function(row) for row in self.values])
            if is_ragged(self.values)
            else function(self.values)
        )
        return result

    @property
    def abs(self) -> Self:
        """The absolute values."""
        return self._mapped(np.abs, "abs")

    @property
    def identity(self) -> Self:
        """The same explanation."""
        return self

    @property
    def argsort(self) -> Self:
        """The positions that would sort the values along the last axis."""
        return self._mapped(np.argsort, "argsort")

    @property
    def flip(self) -> Self:
        """The values in reverse, with their names and data."""
        return self[(slice(None, None, -1),) * len(self.shape)]

    def mean(self, axis: int | None = None) -> Self:
        """The mean along an axis. Over the rows of texts, it is that of each distinct token."""
        return self._reduced(np.mean, "mean", axis)

    def max(self, axis: int | None = None) -> Self:
        """The largest along an axis."""
        return self._reduced(np.max, "max", axis)

    def min(self, axis: int | None = None) -> Self:
        """The smallest along an axis."""
        return self._reduced(np.min, "min", axis)

    def percentile(self, q: float, axis: int | None = None) -> Self:
        """The `q`-th percentile along an axis."""
        return self._reduced(
            lambda cells, axis: np.percentile(cells, q, axis), f"percentile {q} of the", axis
        )

    def sum(self, axis: int | None = None, grouping: Mapping[str, str] | None = None) -> Self:
        """The sum along an axis; or with `grouping`, which maps features to groups, within each group."""
        if grouping is None:
            return self._reduced(np.sum, "sum of the", axis)
        feature_axis = self._roles.index("feature")
        if axis not in (None, feature_axis):
            raise ValueError(f"grouping joins features, so axis must be {feature_axis}, got {axis}")
        members = defaultdict(list)
        for feature, name in enumerate(self.feature_names):
            members[grouping.get(name, name)].append(feature)
        result = self._narrowed(feature_axis, [group[0] for group in members.values()])._changed("grouping")
        result.feature_names = list(members)
        for name in ("values", "data"):
            if feature_axis in self._axes(name):
                sums = [
                    as_cells(getattr(self, name)).take(group, feature_axis).sum(feature_axis)
                    for group in members.values()
                ]
                setattr(result, name, np.stack(sums, feature_axis))
        result.display_data = None
        return result

    def _reduced(self, function: Callable[[Any, Any], Any], operation: str, axis: Any) -> Self:
        roles = self._roles
        if isinstance(axis, tuple):
            result = self
            for each in sorted((range(len(roles))[each] for each in axis), reverse=True):
                result = result._reduced(function, operation, each)
            # A percentile of percentiles is not that of all.
            result.values = function(self.values, axis)
            return result
        if axis is None:
            values = (
                np.concatenate([np.ravel(row) for row in self.values])
                if is_ragged(self.values)
                else self.values
            )
            return type(self)(function(values, None), data=_reduced_cells(function, self.data, None))
        axis = range(len(roles))[axis]
        if roles[axis] == "row" and len(self._axes("feature_names")) > 1:
            return self._by_token(function, operation)
        if is_ragged(self.values):
            return stacked([row._reduced(function, operation, axis - 1) for row in self])
        result = self._changed(operation)
        for name in ROLES_OF.keys() - _PER_VALUE:
            if axis in (axes := self._axes(name)):
                is_numeric = name in ("values", "base_values", "data")
                vars(result)[name] = (
                    _reduced_cells(function, getattr(self, name), axes.index(axis)) if is_numeric else None
                )
        if roles[axis] == "feature" and "partner" in roles:
            result.feature_names = self.feature_names
            result.data = self.data
        result.clustering = (
            self.clustering[0] if np.ndim(self.clustering) == 3 and axis == 0 else self.clustering
        )
        return result._with_roles(_without(roles, axis))

    def _by_token(self, function: Callable[[Any, Any], Any], operation: str) -> Self:
        values = defaultdict(list)
        for tokens, row in zip(self.feature_names, self.values, strict=True):
            for token, value in zip(tokens, row, strict=True):
                values[token].append(value)
        result = self[0]._changed(operation)
        result.values = [function(np.array(each), 0) for each in values.values()]
        result.feature_names = list(values)
        result.base_values = result.data = result.display_data = None
        return result

    def sample(self, max_samples: int, replace: bool = False, random_state: int = 0) -> Self:
        """Some rows at random."""
        return self[
            np.random.RandomState(random_state).choice(len(self), min(max_samples, len(self)), replace)
        ]

    def hclust(self, metric: str = "sqeuclidean", axis: int = 0) -> Array:
        """An order of the rows, or for ``axis=1`` of the features, in which like ones are neighbours."""
        if len(self.shape) != 2:
            raise ValueError(
                f"only rows by features can be ordered, but the shape is {self.shape}; pick one output"
            )
        hierarchy = require("scipy.cluster.hierarchy", "hclust", "scipy")
        points = self.values.T if axis == 1 else self.values
        order: Array = hierarchy.leaves_list(
            hierarchy.linkage(points, "complete", metric, optimal_ordering=True)
        )
        return order

    def hstack(self, other: Self) -> Self:
        """The features of both, for the same rows."""
        if len(self) != len(other) or not (
            self.base_values is other.base_values
            or np.allclose(self.base_values, other.base_values, atol=1e-6)
        ):
            raise ValueError(
                "hstack joins the features of the same rows, so both need the same length and base values"
            )
        result = self._changed("hstack")
        for name in ("values", "data", "display_data", "feature_names"):
            parts = [getattr(self, name), getattr(other, name)]
            setattr(result, name, None if any(part is None for part in parts) else np.hstack(parts))
        result.clustering = None
        return result

    def cohorts(self, cohorts: Any) -> "Cohorts":
        """The rows divided by a label for each; or into at most so many cohorts, by the splits that best part their values."""
        if len(self.shape) != 2:
            raise ValueError(
                f"cohorts are of rows by features, but the shape is {self.shape}; pick one output with [..., 0]"
            )
        labels = self._split(cohorts) if isinstance(cohorts, int) else cohorts
        members = cohort_rows(labels)
        if sum(map(len, members.values())) != len(self):
            raise ValueError(f"cohorts must be a number, or hold a label for each of the {len(self)} rows")
        return Cohorts(**{name: self[rows] for name, rows in members.items()})

    def _split(self, most: int) -> list[str]:
        cells = as_cells(self.data)
        tree = require("sklearn.tree", "cohorts by number", "scikit-learn").DecisionTreeRegressor(
            max_leaf_nodes=most, random_state=0
        )
        nodes = tree.fit(cells, self.values).tree_
        rules: dict[int, list[str]] = {0: []}
        for node in np.flatnonzero(nodes.children_left >= 0).tolist():
            feature = nodes.feature[node]
            name = f"Feature {feature}" if self.feature_names is None else self.feature_names[feature]
            for child, relation in ((nodes.children_left[node], "<"), (nodes.children_right[node], ">=")):
                rules[child] = [*rules[node], f"{name} {relation} {nodes.threshold[node]:.6g}"]
        return [" & ".join(rules[leaf]) for leaf in tree.apply(cells)]

    def __repr__(self) -> str:
        parts = [name for name in ("values", "base_values", "data") if getattr(self, name) is not None]
        texts = [f".{name} =\n{getattr(self, name)!r}" for name in parts]
        return "\n\n".join(texts + [f".method =\n{self.method}"] * (self.method is not None))


class Cohorts(Versioned):
    """Several explanations by name, which are sliced and reduced all at once."""

    def __init__(self, **cohorts: Any) -> None:
        self.cohorts = cohorts

    def _each(self, function: Callable[[Any], Any]) -> Self:
        return type(self)(**{name: function(part) for name, part in self.cohorts.items()})

    def __getitem__(self, key: Any) -> Self:
        return self._each(lambda part: part[key])

    def __getattr__(self, name: str) -> Self:
        if name.startswith("_") or name == "cohorts":
            raise AttributeError(name)
        return self._each(operator.attrgetter(name))

    def __call__(self, *arguments: Any, **options: Any) -> Self:
        return self._each(lambda method: method(*arguments, **options))

    def __repr__(self) -> str:
        return f"Cohorts({', '.join(f'{name}: {shape_of(part)}' for name, part in self.cohorts.items())})"


def stacked(rows: Sequence[Kind]) -> Kind:
    """The explanations of single rows as one. Names that all share are kept once."""
    if not rows:
        raise ValueError("there are no rows to explain")
    first = rows[0]
    whole = first._copy()
    for name in ROLES_OF:
        parts = [getattr(row, name) for row in rows]
        if name in _NAMES:
            is_shared = name != "instance_names" and all(part == parts[0] for part in parts)
            vars(whole)[name] = parts[0] if is_shared or parts[0] is None else parts
        else:
            vars(whole)[name] = None if any(part is None for part in parts) else as_cells(parts)
    return whole._with_roles(("row", *first._roles))


def _labels_of(data: Any) -> Any:
    """The features' names, if the data is a frame or one of its rows."""
    return getattr(data, "columns", None) if np.ndim(data if hasattr(data, "ndim") else 0) == 2 else None


def _is_all(choice: Any) -> bool:
    return isinstance(choice, slice) and choice == slice(None)


def _without(roles: tuple[Role, ...], axis: int) -> list[Role]:
    """If the first axis of a row's cells goes, the next one takes its part."""
    rest = [*roles[:axis], *roles[axis + 1 :]]
    if roles[axis] == "feature" and rest[axis : axis + 1] in (["partner"], ["inner"]):
        rest[axis] = "feature"
    return rest


def _are_equal(first: Any, second: Any) -> bool:
    first, second = as_cells(first), as_cells(second)
    if first is second or shape_of(first) != shape_of(second) or hasattr(first, "tocsr") or is_ragged(first):
        return shape_of(first) == shape_of(second)
    return bool(np.all((first == second) | ((first != first) & (second != second))))


def _reduced_cells(function: Callable[[Any, Any], Any], cells: Any, axis: int | None) -> Any:
    """None if they are no numbers."""
    try:
        return (
            None
            if cells is None
            else function(
                np.asarray(as_cells(cells), np.float64 if as_cells(cells).dtype == object else None), axis
            )
        )
    except (TypeError, ValueError):
        return None
