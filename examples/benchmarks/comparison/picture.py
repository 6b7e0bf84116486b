"""The picture of the scores."""

from pathlib import Path

from matplotlib.figure import Figure

from comparison.report import Standings, best_rival, contests
from comparison.solvers import OURS, SOLVERS
from comparison.suites import SUITES

BLUE, GREY, INK = "#0072b2", "#b4b4b4", "#333333"
BAR = 0.36  # the height of a bar, where suites are 1 apart


def draw(standings: Standings, path: Path) -> None:
    """Draw two bars for each suite: the default method, and whichever other solver did best."""
    suites = contests(standings)
    figure = Figure(figsize=(7.5, 1.1 + 0.42 * len(suites)), layout="constrained")
    axes = figure.subplots()
    for row, entries in enumerate(suites.values()):
        rival = best_rival(entries)
        own, theirs = entries[OURS].final.mean(), entries[rival].final.mean()
        bar = axes.barh(row - BAR / 2, own, BAR, color=BLUE, label=f"{OURS}, with its defaults")
        axes.bar_label(bar, [f"{own:.0f}"], padding=3, color=BLUE, size=8.5, weight="bold")
        bar = axes.barh(row + BAR / 2, theirs, BAR, color=GREY, label="best other solver")
        text = f"{theirs:.0f}  {SOLVERS[rival].title}"
        axes.bar_label(bar, [text], padding=3, color=INK, size=8.5)
    axes.set_yticks(range(len(suites)), [SUITES[name].title for name in suites])
    axes.set(xlim=(0, 100), ylim=(len(suites) - 0.4, -0.6), xticks=range(0, 101, 10))
    axes.set_xlabel("Score for the same evaluations: 10 points more is a tenth of the error")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    bars, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, bars, strict=True))
    figure.legend(unique.values(), unique, loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
