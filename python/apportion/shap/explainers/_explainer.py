"""What all explainers share."""

import importlib.util
import pickle
from importlib import import_module
from typing import Any

import numpy as np

from ..._base.pickles import Versioned
from ..._results.method import Method
from ..._tables.matching import positions_by_name
from .._axes import as_cells
from .._explanation import Explanation
from .._refusal import refusal
from ..links import as_link, identity


class _Choosing(type):
    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        if cls is not Explainer:
            return super().__call__(*arguments, **options)
        # The explainers that it chooses among are its own subclasses.
        return import_module("._choice", __package__).chosen(*arguments, **options)


class Explainer(Versioned, metaclass=_Choosing):
    """``Explainer(model, masker)`` gives the explainer that suits the model: exact for trees and linear models."""

    #: What the latest call computed.
    method: Method | None = None

    def __init__(
        self,
        model: Any,
        masker: Any = None,
        link: Any = identity,
        algorithm: str = "auto",
        output_names: Any = None,
        feature_names: Any = None,
        linearize_link: bool = True,
        seed: int | None = None,
    ) -> None:
        self.model = model
        self.masker = masker
        self.link = as_link(link)
        self.output_names = output_names
        self.feature_names = feature_names
        self.linearize_link = linearize_link
        self.seed = 0 if seed is None else seed

    def _refuse_link(self) -> None:
        if self.link != identity:
            raise refusal(
                "link",
                getattr(self.link, "__name__", "logit"),
                "this explainer gives a classifier's margin, which is log-odds already; leave link out",
            )

    def _finished(self, e: Explanation, X: Any) -> Explanation:
        """With the columns of `X` in their order, and the user's names."""
        columns = getattr(X, "columns", X.index if hasattr(X, "iloc") else None)
        if columns is not None and e.feature_names is not None:
            e = _by_columns(e, list(columns))
        elif not isinstance((e.feature_names or [None])[0], list):
            e.feature_names = e.feature_names if self.feature_names is None else list(self.feature_names)
        if self.output_names is not None and "output" in e._roles and e.output_indexes is None:
            e.output_names = list(self.output_names)
        self.method = e.method
        return e

    def save(self, out_file: Any, model_saver: Any = None, masker_saver: Any = None) -> None:
        """Pickle the explainer, with its model and masker, into an open file."""
        import_module("cloudpickle" if importlib.util.find_spec("cloudpickle") else "pickle").dump(
            self, out_file
        )

    @classmethod
    def load(cls, in_file: Any, model_loader: Any = None, masker_loader: Any = None) -> Any:
        """Read what `save` wrote. As with any pickle, the file can run code, so it must be one that you trust."""
        explainer = pickle.load(in_file)
        if not isinstance(explainer, Explainer):
            raise ValueError(
                "this file holds no explainer of Apportion's; one that shap saved must be built anew from its model"
            )
        return explainer


def _by_columns(e: Explanation, columns: list[Any]) -> Explanation:
    """Our explainers list the features in the model's order, and skip the columns that it does not read."""
    names = list(map(str, e.feature_names))
    places = positions_by_name(list(map(str, columns)), names)
    if len(places) == len(names) and list(places.values()) != list(range(len(columns))):
        sources = np.full(len(columns), len(names))
        sources[list(places.values())] = range(len(names))
        for axis in (axis for axis, role in enumerate(e._roles) if role in ("feature", "partner")):
            for name in ("values", "error_std", "main_effects"):
                if (numbers := getattr(e, name)) is not None:
                    zeros = np.zeros_like(numbers.take([0], axis))
                    setattr(e, name, np.concatenate([numbers, zeros], axis).take(sources, axis))
    e.feature_names = columns
    return e


def is_one_row(X: Any) -> bool:
    """Whether it is one row without the axis of rows, which its values then lack too."""
    return bool(getattr(X, "ndim", 2) == 1)


def cells_of(X: Any) -> Any:
    """The explained rows, as an explanation's `data`."""
    cells = as_cells(X)
    return cells[np.newaxis] if is_one_row(cells) else cells
