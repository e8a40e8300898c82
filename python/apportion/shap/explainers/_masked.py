"""The explainers that take a masker."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.options import check_keywords
from ..._base.players import positions
from .._explanation import Explanation
from .._refusal import refusal
from ..links import identity
from ..maskers import Image, Partition, Tabular, Text, as_masker
from ._called import CallingExplainer, Request, as_budget

_CALL_OPTIONS: dict[str, Any] = {
    "max_evals": "auto",
    "main_effects": False,
    "error_bounds": False,
    "batch_size": "auto",
    "outputs": None,
    "silent": False,
    "fixed_context": None,
}


class PermutationExplainer(CallingExplainer):
    """Shapley values of any function, estimated with standard errors; or Owen values, if the masker has a clustering.

    Further keywords are the defaults of its calls.
    """

    _is_exact = False

    def __init__(
        self,
        model: Any,
        masker: Any,
        link: Any = identity,
        feature_names: Any = None,
        linearize_link: bool = True,
        seed: int | None = None,
        *,
        output_names: Any = None,
        **call_args: Any,
    ) -> None:
        check_keywords(call_args, _CALL_OPTIONS, type(self).__name__)
        super().__init__(
            model, as_masker(masker), link, "auto", output_names, feature_names, linearize_link, seed
        )
        self._call_args = call_args
        self._prepare()

    def __call__(self, X: Any, *others: Any, **options: Any) -> Explanation:
        """The values of the rows `X`.

        `max_evals` is the most coalitions per row. `outputs` lists the outputs to explain, or picks them for each row, as
        ``Explanation.argsort.flip[:3]`` does. `main_effects` adds what each feature does alone. Estimates always have their
        standard errors in `error_std`, so `error_bounds` changes nothing.
        """
        if others:
            raise TypeError("the model must take one input; join yours into one, and part them in a function")
        pairs = options.pop("interactions", False) if self._is_exact else False
        if pairs not in (False, True, 2):
            raise refusal("interactions", pairs, "only pairs are computed")
        check_keywords(options, _CALL_OPTIONS, type(self).__name__)
        options = _CALL_OPTIONS | self._call_args | options
        if options["fixed_context"] not in (None, "auto"):
            raise refusal(
                "fixed_context", options["fixed_context"], "both contexts are averaged, as for None"
            )
        request = Request(
            budget=self._budget(as_budget(options["max_evals"], "max_evals")),
            is_exact=self._is_exact,
            pairs=pairs is True or pairs == 2,
            main_effects=options["main_effects"],
            outputs=options["outputs"],
            batch_size=as_budget(options["batch_size"], "batch_size"),
            silent=options["silent"],
        )
        return self._explain(X, request)

    def _budget(self, max_evals: int | None) -> int | None:
        if max_evals is None or not isinstance(self.masker, Tabular):
            return max_evals
        width = int(np.prod(self.masker.shape[1:]))
        if max_evals < (least := min(2 * width + 1, 2**width)) and not hasattr(self.masker.table, "tocsr"):
            raise ValueError(
                f"max_evals={max_evals} is too few for {width} features; it must be at least {least}"
            )
        return max_evals

    def shap_values(
        self,
        X: Any,
        npermutations: int = 10,
        main_effects: bool = False,
        error_bounds: bool = False,
        batch_evals: bool = True,
        silent: bool = False,
    ) -> Any:
        """The values as an array, for the cost of so many orders of the features, each forward and back."""
        return self(X, max_evals=npermutations * (2 * X.shape[-1] + 1), silent=silent).values


class ExactExplainer(PermutationExplainer):
    """The same from every coalition. A call also takes ``interactions=True``."""

    _is_exact = True

    def __init__(
        self,
        model: Any,
        masker: Any,
        link: Any = identity,
        linearize_link: bool = True,
        feature_names: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(model, masker, link, feature_names, linearize_link, **options)

    def _budget(self, max_evals: int | None) -> int | None:
        return 100_000 if max_evals is None and not isinstance(self.masker, Text | Image) else max_evals


class PartitionExplainer(PermutationExplainer):
    """Owen values of a table's features, which join in the unions of the masker's clustering.

    The tokens of a text, and the cells of a grid on an image, get their Shapley values. The model gets arrays.
    """

    _hands_frames = False

    def __init__(self, model: Any, masker: Any, **options: Any) -> None:
        super().__init__(model, as_masker(masker, Partition), **options)
        if not isinstance(self.masker, Text | Image) and getattr(self.masker, "clustering", None) is None:
            raise ValueError(
                "this masker has no clustering; use maskers.Partition(data), or PermutationExplainer"
            )


class CoalitionExplainer(PermutationExplainer):
    """Owen values for unions of your own: `partition_tree` is a dict of dicts, whose innermost lists name the features."""

    _hands_frames = False

    def __init__(self, model: Any, masker: Any, *, partition_tree: Mapping[str, Any], **options: Any) -> None:
        super().__init__(model, masker, **options)
        self.partition_tree = partition_tree

    def _unions(self, names: Sequence[Any] | None) -> list[list[int]]:
        known = [self.masker.feature_names, names, self.feature_names]
        features = next((list(map(str, each)) for each in known if each is not None), None)
        if features is None:
            raise ValueError("partition_tree names features, so pass a frame, or feature_names")
        unions: list[list[int]] = []

        def joined(node: Any) -> int:
            if not isinstance(node, Mapping | list | tuple):
                return positions(node, features, "partition_tree")[0]
            parts = [joined(part) for part in (node.values() if isinstance(node, Mapping) else node)]
            if len(parts) == 1:
                return parts[0]
            unions.append(parts)
            return len(features) + len(unions) - 1

        joined(self.partition_tree)
        return unions
