"""A simulation over time."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from fluidopt.plots.style import COLOURS, GREY
from fluidopt.results.access import parts_of
from fluidopt.results.simulation import Simulation, first_outcome


def draw_simulation(figure: Figure, simulation: Simulation) -> None:
    name, lead = next(iter(parts_of(first_outcome(simulation)).metrics.items()))
    times, warm_up = parts_of(simulation).times, parts_of(simulation).warm_up
    runs = [parts_of(outcome) for outcome in simulation.policies.values()]
    waits = any(run.backlog.any() for run in runs)
    figure.set_size_inches(7.5, 6.2 if waits else 4.2)
    panels = figure.subplots(1 + waits, sharex=True, squeeze=False)[:, 0]
    for (policy, outcome), colour in zip(simulation.policies.items(), itertools.cycle(COLOURS)):
        panels[0].plot(times, parts_of(outcome).running, color=colour, label=f"{policy} ({outcome.verdict})")
        if waits:
            panels[1].plot(times, parts_of(outcome).backlog, color=colour, linewidth=1)
    if lead.fluid == lead.fluid:
        panels[0].axhline(lead.fluid, color=GREY, linestyle="--", label="fluid value")
        late = np.append([run.running[len(run.running) // 20 :] for run in runs], lead.fluid)
        late = late[np.isfinite(late)]
        pad = 0.15 * np.ptp(late) or 0.1
        panels[0].set_ylim(late.min() - pad, late.max() + pad)
    for axes in panels:
        axes.axvspan(0, warm_up, color=GREY, alpha=0.1, linewidth=0, label="warm-up" if axes is panels[0] else None)
        heights = [line.get_ydata()[-1] for line in axes.lines]
        if max(heights) > 50 * max(min(heights), 1):
            axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(bottom=0)
    panels[0].set(title=f"Simulated {name} over time", ylabel=f"mean {name} so far")
    panels[-1].set(xlabel="time", **({"ylabel": "waiting"} if waits else {}))
    figure.legend(loc="outside lower center", ncols=3)
