"""Pictures of explanations. Each takes and returns matplotlib axes, and none calls `show`.

Of two classes, the positive one is drawn. Of more outputs `bar` draws all, and other plots the one that ``output=`` names.
"""

from .._base.optional import require

require("matplotlib", "apportion.plot")

from ._bars import bar, compare  # noqa: E402
from ._curves import curves  # noqa: E402
from ._dependence import interaction, scatter  # noqa: E402
from ._graphs import graph  # noqa: E402
from ._heatmap import heatmap  # noqa: E402
from ._images import image  # noqa: E402
from ._pairs import interaction_matrix, interaction_network  # noqa: E402
from ._rows import decision, force, waterfall  # noqa: E402
from ._rules import rules  # noqa: E402
from ._selections import effects, statistics  # noqa: E402
from ._swarms import beeswarm, violin  # noqa: E402
from ._texts import text  # noqa: E402

__all__ = [
    "bar",
    "beeswarm",
    "compare",
    "curves",
    "decision",
    "effects",
    "force",
    "graph",
    "heatmap",
    "image",
    "interaction",
    "interaction_matrix",
    "interaction_network",
    "rules",
    "scatter",
    "statistics",
    "text",
    "violin",
    "waterfall",
]
