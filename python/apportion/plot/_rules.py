from typing import Any

from ..trees import Companions
from . import _labels as labels
from . import _style as style


def rules(companions: Companions, *, max_depth: int = 3, ax: Any = None) -> Any:
    """Draw each cluster's tree as an outline. A leaf's bar is as long as it has rows, and coloured by class.

    Parameters
    ----------
    companions : Companions
        What `apportion.trees.companions` gives.
    max_depth : int, default=3
        The most conditions that are drawn on a path.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> companions = ap.trees.companions(model, X)
    >>> ap.plot.rules(companions).texts[0].get_text()
    'cluster 0: leans on x0'
    """
    lines: list[tuple[int, str, Any]] = []
    for index, cluster in enumerate(companions.clusters):
        leading = sorted(
            cluster.features, key=lambda name: -cluster.profile[companions.feature_names.index(name)]
        )
        lines.append((0, f"cluster {index}: leans on {', '.join(leading[:3]) or 'nothing'}", None))
        for node in cluster.nodes:
            is_end = node.is_leaf or node.depth == max_depth
            if node.depth <= max_depth and (node.depth or is_end):
                text = (
                    f"if {node.condition}" + ", …" * (is_end and not node.is_leaf) if node.depth else "always"
                )
                lines.append((max(node.depth, 1), text, node if is_end else None))
    ends = [node for *_, node in lines if node]
    classes = sorted({node.prediction for node in ends}, key=str)
    most = max(node.rows for node in ends)
    ax = style.axes(ax, 0.8 * len(lines) - 2, 10)
    for line, (depth, text, node) in enumerate(lines):
        weight = "normal" if depth else "bold"
        labels.literal(
            ax.text(
                0.025 * depth,
                line,
                labels.shortened(text, 72),
                va="center",
                fontsize="small",
                fontweight=weight,
            )
        )
        if node:
            length = 0.16 * node.rows / most + 0.003
            ax.barh(line, length, 0.7, 0.64, color=style.CATEGORIES[classes.index(node.prediction) % 6])
            verdict = f" {labels.shortened(str(node.prediction), 16)} ({node.purity:.0%} of {node.rows:,})"
            labels.literal(ax.text(0.64 + length, line, verdict, va="center", fontsize="small"))
    ax.set(xlim=(0, 1), ylim=(len(lines), -1))
    ax.axis("off")
    return ax
