"""Pictures of explanations. Each takes and returns matplotlib axes, and none calls `show`.

Of two classes, the positive one is drawn. For more outputs, name one with ``output=``.
"""

from .._base.optional import require

require("matplotlib", "apportion.plot")

from ._dependence import scatter  # noqa: E402
from ._graphs import graph  # noqa: E402
from ._pairs import interaction_matrix, interaction_network  # noqa: E402
from ._rows import decision, force, waterfall  # noqa: E402
from ._rules import rules  # noqa: E402
from ._selections import effects, statistics  # noqa: E402
from ._summaries import bar, beeswarm, compare, curves, heatmap  # noqa: E402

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
    "interaction_matrix",
    "interaction_network",
    "rules",
    "scatter",
    "statistics",
    "waterfall",
]
