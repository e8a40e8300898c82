"""The older explainers of any function, which take a table and hand the model arrays."""

import math
import re
import warnings
from typing import Any

import numpy as np

from .._explanation import Explanation
from .._refusal import refusal
from ..links import identity
from ..maskers import Independent, Tabular
from ._called import CallingExplainer, Request, as_budget

#: With fewer model rows than this for each feature, the background's rows cannot have samples of their own.
_LEAST_ROWS = 64
_MOST_UNPRUNED = 13


class KernelExplainer(CallingExplainer):
    """Shapley values of any function, estimated with standard errors. `data` is a table, or what `kmeans` gives.

    The model gets arrays, or with `keep_index` the background's kind of frame.
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        feature_names: Any = None,
        link: Any = "identity",
        *,
        keep_index: bool = False,
        keep_index_ordered: bool = False,
        seed: int | None = None,
        nsamples: Any = "auto",
    ) -> None:
        masker = data if isinstance(data, Tabular) else Independent(data, max_samples=None)
        super().__init__(model, masker, link, feature_names=feature_names, linearize_link=False, seed=seed)
        self.data = data
        self._hands_frames = keep_index
        self._nsamples = nsamples
        self._prepare()
        if keep_index and hasattr(masker.table, "iloc") and self._reads_index(masker.table[:8]):
            raise refusal(
                "keep_index",
                keep_index,
                "the model reads its rows' index, which mixed rows lack; make it a column",
            )

    def _reads_index(self, rows: Any) -> bool:
        predict = self._prediction.function
        outputs = np.asarray(predict(rows), float)
        try:
            return not np.allclose(
                outputs, np.asarray(predict(rows.reset_index(drop=True)), float), equal_nan=True
            )
        except (LookupError, AttributeError, TypeError, ValueError):
            return True

    def __call__(
        self, X: Any, l1_reg: Any = None, silent: bool = False, *, nsamples: Any = "auto"
    ) -> Explanation:
        """The values of the rows `X`, from at most `nsamples` coalitions each. Every feature keeps its value."""
        kept = re.fullmatch(r"num_features\((\d+)\)", str(l1_reg))
        # shap's "auto" drops features only where it samples under a fifth of the coalitions.
        most = int(kept[1]) if kept else _MOST_UNPRUNED if l1_reg == "auto" else 0
        nsamples = self._nsamples if nsamples == "auto" else nsamples
        if l1_reg and most < np.prod(self.masker.shape[1:]):
            raise refusal(
                "l1_reg",
                l1_reg,
                "no value is forced to zero; leave it out, and sort the values to find the largest",
            )
        return self._explain(X, Request(self._budget(as_budget(nsamples, "nsamples"), X), silent=silent))

    def shap_values(
        self,
        X: Any,
        *,
        nsamples: Any = "auto",
        l1_reg: Any = None,
        silent: bool = False,
        gc_collect: bool = False,
        check_additivity: bool = True,
    ) -> Any:
        """Rows by features, and by outputs if there are several."""
        return KernelExplainer.__call__(self, X, l1_reg, silent, nsamples=nsamples).values

    def _coalitions(self, nsamples: int) -> int:
        return nsamples

    def _budget(self, nsamples: int | None, X: Any) -> int | None:
        if nsamples is None:
            return None
        background = self.masker.table
        width = int(np.prod(self.masker.shape[1:]))
        if hasattr(X, "tocsr") and hasattr(background, "tocsr") and self.link == identity:
            width = min(
                width,
                len(np.unique(background.tocsr().indices)) + int(np.diff(X.tocsr().indptr).max(initial=0)),
            )
        spare = 1 if self.link != identity else min(1, _LEAST_ROWS / 2 / background.shape[0])
        least = min(2 + math.ceil(2 * width * spare), 2 ** min(width, 30))
        if self._coalitions(nsamples) < least:
            warnings.warn(
                f"nsamples={nsamples} is too few for {width} features, so {least} coalitions are tried",
                stacklevel=4,
            )
        return max(self._coalitions(nsamples), least)


class SamplingExplainer(KernelExplainer):
    """The same, where `nsamples` counts single draws of a background row, each of which costs two rows of the model."""

    def __call__(self, X: Any, y: Any = None, nsamples: Any = "auto") -> Explanation:
        """The values of the rows `X`."""
        return super().__call__(X, nsamples=nsamples)

    def _coalitions(self, nsamples: int) -> int:
        return 2 + math.ceil(2 * nsamples / int(self.masker.shape[0]))
