"""Draws the README's chart from the tables of exact tree values in docs/benchmarks.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"

text = (DOCS / "benchmarks.md").read_text().partition("## Any model")[0]
tables = re.findall(r"^\| Work \| Apportion \| Fastest peer .*?\n\n", text, re.DOTALL | re.MULTILINE)
lines = [line for table in tables for line in table.strip().splitlines()[2:]]
rows = [[cell.strip(" ").replace("`", "") for cell in line.split("|")[1:-1]] for line in lines]
bars = sorted(
    (float(ratio.removeprefix("over ").removesuffix("x")), work, f"{ratio}, {peer.split(',')[0]}")
    for work, _, peer, ratio, *_ in rows
)
ratios, works, labels = zip(*bars, strict=True)

figure = Figure(figsize=(9.5, 0.9 + 0.23 * len(bars)), layout="constrained")
axes = figure.subplots()
axes.barh(
    works,
    [ratio - 1 for ratio in ratios],
    left=1,
    color=["#0072b2" if ratio >= 1 else "#d55e00" for ratio in ratios],
)
for line, (ratio, label) in enumerate(zip(ratios, labels, strict=True)):
    axes.annotate(label, (max(ratio, 1), line), (3, 0), textcoords="offset points", va="center", size=9)
axes.set(
    xscale="log",
    xlim=(min(1, min(ratios) / 1.5), 6 * max(ratios)),
    xlabel="times faster than the fastest peer, on one thread",
)
ticks = [tick for tick in (0.01, 0.1, 1, 10, 100) if tick >= min(ratios) / 1.5]
axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
axes.axvline(1, color="black", linewidth=0.8)
axes.margins(y=0.01)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(DOCS / "images/speed.png", dpi=100)
