from dataclasses import dataclass
from typing import Any, Self

from .._tables.readers import as_column
from .._tables.table import Array
from .base import Result, counted, method_of
from .method import Method
from .rows import Keys, natural_cells, restored_column


@dataclass(frozen=True, repr=False, eq=False)
class Listing(Result):
    """A table that the command wrote, and that has no other class: verdicts for rows, a group's values, or nodes' values.

    Attributes
    ----------
    title : str
        What its lines are.
    columns : dict of arrays
        The table.
    method : Method or None
        For values of a game: which one, and their unit.

    Examples
    --------
    >>> import numpy as np
    >>> Listing("verdicts", {"status": np.array(["proved", "refuted"])})
    Listing of verdicts: 2 lines, with status
    """

    _kind = "listing"

    title: str
    columns: dict[str, Array]
    method: Method | None = None

    def _parts(self, keys: Keys) -> Any:
        columns = [
            (name, as_column(cells.astype(object) if cells.dtype == bool else cells, name))
            for name, cells in self.columns.items()
        ]
        return {"title": self.title, "method": self.method and self.method._fields(), "columns": columns}

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        columns = {name: natural_cells(restored_column(column)) for name, column in parts["columns"]}
        return cls(parts["title"], columns, method_of(parts["method"]))

    def __repr__(self) -> str:
        lines = counted(line=len(next(iter(self.columns.values()), ())))
        return f"Listing of {self.title}: {lines}, with {', '.join(self.columns)}" + (
            f"\n  {self.method}" if self.method else ""
        )
