"""The steps of a scikit-learn pipeline. The real steps transform the rows; we only trace the columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.players import Players, default_names
from .._tables.matching import Columns, as_named_frame, usual_positions
from .._tables.mixing import stack
from .._tables.readers import as_table, known_names, located
from .._tables.table import Array, Table, plain


class Preparation:
    """Fitted steps that turn the user's columns into the final model's features."""

    def __init__(self, steps: list[Any]) -> None:
        self.steps = steps
        self.width: int = steps[0].n_features_in_
        self.names = plain(steps[0].feature_names_in_) if hasattr(steps[0], "feature_names_in_") else None

    def read(self, data: Any, name: str, usual_names: list[str] | None = None) -> Table:
        """The columns of `data` that the pipeline was fitted on, in that order. One without names goes by `usual_names`."""

        def locate(names: list[str] | None, width: int) -> list[int]:
            return usual_positions(known_names(names, None), usual_names) or list(range(width))

        data = located(as_table(data, locate, name), locate) if usual_names else data
        table = Columns(self.names, self.width, "pipeline").read(data, name)
        return (
            as_named_frame(table, self.names)
            if self.names and (table.library is None or table.names is None)
            else table
        )

    def transform(self, table: Table) -> Any:
        """What the final model gets. The steps get a copy, since some work in place."""
        return transformed(self.steps, fresh_copy(table))

    def owners(self, players: Players, features: int) -> list[int] | str:
        """The player of each of the final model's `features`; or, if one has several, why."""
        owners = []
        for columns, mixer in self._origins(features):
            sharing = {players.of_column[column] for column in columns}
            if len(sharing) > 1:
                names = default_names(self.names, self.width)
                return f"the step {mixer} mixes, or may mix, the columns {[names[at] for at in sorted(columns)][:8]}"
            # A constant column can go to anyone, since it moves no prediction.
            owners.append(min(sharing, default=0))
        return owners

    def _origins(self, features: int) -> Sequence[tuple[frozenset[int], str]]:
        # Our own step for Spark's stacked models knows them, and must work without scikit-learn.
        if type(self.steps[0]).__module__.startswith("apportion._models.spark"):
            return list(self.steps[0].origins)
        from .lineage import Origin, trace

        return trace(self.steps, [Origin(frozenset([column])) for column in range(self.width)], features)

    def carry(self, players: Players, features: int) -> list[int]:
        """`owners`, for where nothing else will do."""
        owners = self.owners(players, features)
        if isinstance(owners, str):
            raise ValueError(
                f"{owners}, so they cannot get credit apart. Call explain with a background, which calls the pipeline; or put "
                "them in one group with groups=; or explain the last step alone: explain(pipeline[-1], "
                "pipeline[:-1].transform(X)). If the step treats each column alone, give it one column at a time in a "
                "ColumnTransformer"
            )
        return owners


class Taking:
    """The step by which a bag's member gets some of the columns."""

    def __init__(self, columns: Array, width: int) -> None:
        self.columns = columns
        self.n_features_in_ = width

    def transform(self, rows: Any) -> Any:
        return (rows.tocsr() if hasattr(rows, "tocsr") else np.asarray(rows))[:, self.columns]


def fresh_copy(table: Table) -> Any:
    """The user's own kind of table, in memory that the user does not hold."""
    if table.native is None:
        return stack([table]).whole()
    cells = table.native.picked()
    if hasattr(cells, "to_native"):
        return cells.clone().to_native()
    return cells.copy(order="K") if isinstance(cells, np.ndarray) else cells.copy()


def transformed(steps: list[Any], rows: Any) -> Any:
    """`rows` after each of the steps."""
    for step in steps:
        rows = step.transform(rows)
    return rows
