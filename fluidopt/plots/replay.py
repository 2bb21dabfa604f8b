"""Policies on recorded items."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fluidopt.plots.style import COLOURS, GREY
from fluidopt.results.access import parts_of
from fluidopt.results.replay import Replay

_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 3, "fontsize": 8}


def draw_replay(figure: Figure, replay: Replay) -> None:
    parts = parts_of(replay)
    figure.set_size_inches(10 if parts.savings else 6.5, 4.8)
    panels = figure.subplots(1, 1 + bool(parts.savings), squeeze=False)[0]
    order, colours = np.argsort(replay.review_ratios), dict(zip(parts.costs, COLOURS, strict=False))
    ratios, single = np.array(replay.review_ratios)[order], len(order) == 1
    costs = {name: (name, "-", np.array(rows)[order]) for name, rows in parts.costs.items()}
    savings = {
        f"{name}\nover {other}": (name, "-" if other == "velocity" else ":", np.array(rows)[order, :3])
        for (name, other), rows in parts.savings.items()
    }
    for axes, series in zip(panels, (costs, savings), strict=False):
        for label, (name, style, rows) in series.items():
            mean, low, high = rows.T
            if single:
                axes.errorbar([label], mean, [mean - low, high - mean], fmt="o", color=colours[name], capsize=4)
            else:
                axes.plot(ratios, mean, style, color=colours[name], label=label.replace("\n", " "))
                axes.fill_between(ratios, low, high, color=colours[name], alpha=0.1, linewidth=0)
        if single:
            axes.margins(x=0.15)
            axes.tick_params("x", labelsize=8)
        else:
            axes.set_xlabel("review ratio")
            axes.xaxis.set_major_formatter(PercentFormatter(1))
    for values, style, label in (
        (parts.fluid, "--", "fitted fluid cost"),
        (parts.bounds, ":", "knowing the future"),
    ):
        if single:
            panels[0].axhline(values[0], color=GREY, linestyle=style, label=label)
        else:
            panels[0].plot(ratios, values[order], style, color=GREY, label=label)
    at = f", reviewing {100 * ratios[0]:.3g}%" * single
    panels[0].set(title=f"Violating views a period{at}", ylim=(0, None))
    panels[0].legend(**_BELOW)
    if parts.savings:
        panels[1].axhline(0, color=GREY, linewidth=0.8)
        panels[1].set_title("Views saved, with 95% intervals")
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
        if not single:
            panels[1].legend(**_BELOW)
