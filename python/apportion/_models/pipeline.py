"""scikit-learn's pipelines and searches. The real steps transform the rows; we only trace the columns."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base.optional import is_instance
from .._base.players import Players, default_names
from .._tables.readers import as_narwhals, as_table
from .._tables.table import plain
from .lineage import Origin, trace


def unwrap(model: Any) -> tuple[Any, "Preparation | None"]:
    """The final model, and the steps before it."""
    steps: list[Any] = []
    while True:
        if isinstance(model, Pipeline):
            # imbalanced-learn's samplers act only during training.
            before = [step for _, step in model.steps[:-1] if not hasattr(step, "fit_resample")]
            steps += [step for step in before if step is not None and step != "passthrough"]
            model = model.steps[-1][1]
        elif is_instance(model, "sklearn.model_selection._search", "BaseSearchCV"):
            check_is_fitted(model)
            if not model.refit:
                raise ValueError(
                    "this search ran with refit=False, so it holds no model; fit one with best_params_"
                )
            model = model.best_estimator_
        elif is_instance(model, "sklearn.frozen", "FrozenEstimator"):
            model = model.estimator
        else:
            return model, Preparation(steps) if steps else None


class Preparation:
    """Fitted steps that turn the user's columns into the trees' features."""

    def __init__(self, steps: list[Any]) -> None:
        self.steps = steps
        if not hasattr(steps[0], "n_features_in_"):
            raise ValueError(
                f"the pipeline's first step, {type(steps[0]).__name__}, is not fitted or does not record its "
                "columns; fit it, or explain the last step on the transformed table"
            )
        self.width: int = steps[0].n_features_in_
        self.names = plain(steps[0].feature_names_in_) if hasattr(steps[0], "feature_names_in_") else None

    def select(self, data: Any, name: str) -> Any:
        """The columns of `data` that the pipeline was fitted on, in that order."""
        if is_instance(data, "pandas", "Series"):
            data = data.to_frame().T.infer_objects()
        frame = as_narwhals(data)
        if frame is not None and self.names:
            if missing := [column for column in self.names if column not in frame.columns]:
                raise ValueError(f"{name} lacks the columns {missing}, which the pipeline needs")
            return frame.select(self.names).to_native()
        table = as_table(data, name=name)
        if table.width != self.width:
            raise ValueError(f"the pipeline has {self.width} features but {name} has {table.width} columns")
        if frame is not None:
            return data
        array = table.to_array(list(range(self.width)), table.rows)
        if self.names and isinstance(array, np.ndarray):
            import pandas

            return pandas.DataFrame(array, columns=self.names).infer_objects()
        return array

    def transform(self, data: Any) -> Any:
        """What the final model gets."""
        for step in self.steps:
            data = step.transform(data)
        return data

    def carry(self, players: Players, features: int) -> list[int]:
        """The player of each of the trees' `features`."""
        origins = [Origin(frozenset([column])) for column in range(self.width)]
        owners = []
        for columns, mixer in trace(self.steps, origins, features):
            found = {players.of_column[column] for column in columns}
            if len(found) > 1:
                names = default_names(self.names, self.width)
                raise ValueError(
                    f"the step {mixer} mixes, or may mix, the columns {[names[at] for at in sorted(columns)][:8]}, "
                    "so they cannot get credit apart. Put them in one group with groups=, or explain the last "
                    "step alone: explain(pipeline[-1], pipeline[:-1].transform(X)). If the step treats each "
                    "column alone, give it one column at a time in a ColumnTransformer"
                )
            # A constant column can go to anyone, since no tree splits on it.
            owners.append(min(found, default=0))
        return owners
