"""shap's plot functions, which draw Apportion's plots on the current figure and show them unless ``show=False``."""

from . import colors
from ._bar import bar, bar_legacy, group_difference
from ._beeswarm import beeswarm, summary_legacy, violin
from ._decision import decision, multioutput_decision
from ._force import force, getjs, initjs, save_html
from ._heatmap import heatmap
from ._image import image
from ._partial_dependence import partial_dependence
from ._scatter import dependence_legacy, embedding, monitoring, scatter
from ._text import text
from ._waterfall import waterfall

__all__ = [
    "bar",
    "bar_legacy",
    "beeswarm",
    "colors",
    "decision",
    "dependence_legacy",
    "embedding",
    "force",
    "getjs",
    "group_difference",
    "heatmap",
    "image",
    "initjs",
    "monitoring",
    "multioutput_decision",
    "partial_dependence",
    "save_html",
    "scatter",
    "summary_legacy",
    "text",
    "violin",
    "waterfall",
]
