"""shap's names, arguments and shapes, on Apportion's engine and plots: ``import apportion.shap as shap``.

It needs no shap. An argument that changes numbers is honoured or refused by name, and each explanation's `method` says
what was computed. docs/from-shap.md lists the differences.
"""

from importlib import import_module
from typing import Any

from .._core import VERSION as __version__
from . import datasets, explainers, links, maskers, models, utils
from ._explanation import Cohorts, Explanation
from .explainers import (
    CoalitionExplainer,
    DeepExplainer,
    ExactExplainer,
    Explainer,
    GPUTreeExplainer,
    GradientExplainer,
    KernelExplainer,
    LinearExplainer,
    PartitionExplainer,
    PermutationExplainer,
    SamplingExplainer,
    TreeExplainer,
)
from .utils import approximate_interactions, kmeans, sample

#: Each older name's function in `plots`, which loads on first use, since matplotlib need not be installed.
_PLOTS = {
    "bar_plot": "bar_legacy",
    "decision_plot": "decision",
    "dependence_plot": "dependence_legacy",
    "embedding_plot": "embedding",
    "force_plot": "force",
    "getjs": "getjs",
    "group_difference_plot": "group_difference",
    "heatmap_plot": "heatmap",
    "image_plot": "image",
    "initjs": "initjs",
    "monitoring_plot": "monitoring",
    "multioutput_decision_plot": "multioutput_decision",
    "partial_dependence_plot": "partial_dependence",
    "save_html": "save_html",
    "summary_plot": "summary_legacy",
    "text_plot": "text",
    "violin_plot": "violin",
    "waterfall_plot": "waterfall",
}

__all__ = [
    "CoalitionExplainer",
    "Cohorts",
    "DeepExplainer",
    "ExactExplainer",
    "Explainer",
    "Explanation",
    "GPUTreeExplainer",
    "GradientExplainer",
    "KernelExplainer",
    "LinearExplainer",
    "PartitionExplainer",
    "PermutationExplainer",
    "SamplingExplainer",
    "TreeExplainer",
    "__version__",
    "approximate_interactions",
    "datasets",
    "explainers",
    "kmeans",
    "links",
    "maskers",
    "models",
    "sample",
    "utils",
]
__all__ += ["plots", *_PLOTS]


def __getattr__(name: str) -> Any:
    if name != "plots" and name not in _PLOTS:
        raise AttributeError(
            f"module {__name__!r} has no attribute {name!r}; docs/from-shap.md lists what it has"
        )
    plots = import_module(".plots", __name__)
    return plots if name == "plots" else getattr(plots, _PLOTS[name])


def __dir__() -> list[str]:
    return list(__all__)
