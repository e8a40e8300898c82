"""Explanations of rows that have several axes, such as steps by features, or that are several inputs."""

import copy
import math
from typing import Any, Self

import numpy as np

from .._base.optional import require
from .._tables.shapes import Shapes
from .._tables.table import Array
from . import indexing
from .explanation import Explanation


class ShapedExplanation(Explanation):
    """An `Explanation` whose values have the shape of the explained rows, such as (rows, steps, features[, outputs]).

    It is indexed like its values. Frames, files, plots and reports take each cell as a feature, named like ``x[3, 1]``.
    If the model has several inputs, `values`, `stderr` and `data` are a list or a dict, with an array for each.

    Attributes
    ----------
    feature_names : list of str
        The cells' names, in the order of a flattened row.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What the values are, and their unit.

    Examples
    --------
    >>> import numpy as np
    >>> import apportion as ap
    >>> e = ap.explain(lambda rows: rows.sum(axis=(1, 2)), np.ones((5, 3, 2)), np.zeros((1, 3, 2)))
    >>> e.shape, e[0, -1].feature_names
    ((5, 3, 2), ['x[2, 0]', 'x[2, 1]'])
    """

    _shapes: Shapes

    def _unflattened(self, flat: Array, axis: int) -> Any:
        return self._shapes.split(flat, axis)

    @property
    def values(self) -> Any:
        """Shaped like the explained rows, with a last axis of outputs if the model's output is 2-D."""
        return self._unflattened(super().values, self._kept[0])

    @property
    def stderr(self) -> Any:
        """Standard errors, like `values`; None when nothing was sampled."""
        flat = super().stderr
        return None if flat is None else self._unflattened(flat, self._kept[0])

    @property
    def data(self) -> Any:
        """The explained rows; NaN where a feature stands for several cells."""
        return self._unflattened(super().data, self._kept[0])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`. Several inputs count as one flattened row."""
        return tuple((super().values if self._shapes.are_several else self.values).shape)

    def importance(self) -> Any:
        """Average each cell's absolute values over the rows.

        Returns
        -------
        array
            The means, shaped like one row's values, in the unit of the output.

        Examples
        --------
        >>> import numpy as np
        >>> import apportion as ap
        >>> e = ap.explain(lambda rows: rows[:, 0, 1], np.ones((5, 2, 2)), np.zeros((1, 2, 2)))
        >>> e.importance().round(9).tolist()
        [[0.0, 1.0], [0.0, 0.0]]
        """
        return self._unflattened(super().importance(), 0)

    def to_shap(self) -> Any:
        """Convert the explanation for shap's plots. It needs shap.

        Returns
        -------
        shap.Explanation
            The same values, base values and data, in the same shapes. Several inputs are one flattened row.

        Examples
        --------
        >>> import numpy as np
        >>> import apportion as ap
        >>> ap.explain(lambda rows: rows[:, 0, 1], np.ones((5, 2, 2)), np.zeros((1, 2, 2))).to_shap().shape
        (5, 2, 2)
        """
        if self._shapes.are_several:
            return self._as(Explanation).to_shap()
        names = self.output_names if self._kept[2] else None
        return require("shap", "to_shap").Explanation(
            self.values, self.base_values, self.data, output_names=names
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._as(Explanation).__array__(dtype, copy).reshape(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        sizes = self.shape[self._kept[0] : len(self.shape) - self._kept[2]]
        choices = indexing.per_axis(key, len(self.shape))
        part = copy.copy(self)
        if self._kept[0]:
            part._narrow(0, choices.pop(0))
        if self._kept[2]:
            part._narrow(2, choices.pop())
        if all(isinstance(choice, slice) and choice == slice(None) for choice in choices):
            return part
        cells = np.arange(math.prod(sizes)).reshape(sizes)
        for axis, choice in reversed(list(enumerate(choices))):
            names = self.feature_names if len(sizes) == 1 else None
            picked = np.arange(sizes[axis])[indexing.positions(choice, sizes[axis], names, "position")]
            cells = cells.take(picked[0] if indexing.is_single(choice) else picked, axis)
        part._narrow(1, cells.ravel() if cells.ndim else int(cells))
        return shaped(part._as(Explanation), Shapes([cells.shape]))

    def _frame_facts(self) -> dict[str, Any]:
        return super()._frame_facts() | {"layout": "shaped", "shapes": self._shapes._asdict()}

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        e = super()._from_parts(parts, frame_facts)
        e._shapes = Shapes.restored(frame_facts.get("shapes"), len(e.feature_names))
        return e


def shaped(e: Explanation, shapes: Shapes) -> Explanation:
    """`e`, whose features are the cells of rows of these `shapes`, with its values in that form."""
    if not shapes.are_several and len(shapes.sizes[0]) < 2:
        return e
    result = e._as(ShapedExplanation)
    result._shapes = shapes
    return result
