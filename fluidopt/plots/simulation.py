"""A simulation over time."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from fluidopt.plots.control import time_axis
from fluidopt.plots.style import COLOURS, GREY
from fluidopt.results.access import parts_of
from fluidopt.results.simulation import Course, Simulation, first_outcome
from fluidopt.text.wording import counted


def draw_simulation(figure: Figure, simulation: Simulation) -> None:
    if course := parts_of(simulation).course:
        _draw_episodes(figure, simulation, course)
    else:
        _draw_long_run(figure, simulation)


def _draw_episodes(figure: Figure, simulation: Simulation, course: Course) -> None:
    """The mean level against the fluid one, and below it each metric by period, all on the model's time axis."""
    edges, first = course.timeline.edges, parts_of(first_outcome(simulation))
    # A metric that is 0 throughout tells nothing.
    names = [name for name, estimate in first.metrics.items() if len(edges) > 2 and abs(estimate.mean) > 0]
    figure.set_size_inches(8, 4 + 1.15 * len(names))
    top, *below = figure.subplots(1 + len(names), sharex=True, squeeze=False, height_ratios=[2.6] + [1] * len(names))[
        :, 0
    ]
    for (policy, outcome), colour in zip(simulation.policies.items(), itertools.cycle(COLOURS)):
        parts = parts_of(outcome)
        top.plot(course.times, parts.backlog, color=colour, label=policy)
        if parts is first and parts.band is not None and simulation.replications > 1:
            top.fill_between(course.times, *parts.band, color=colour, alpha=0.15, linewidth=0, label="80% of its runs")
        for axes, name in zip(below, names, strict=True):
            mean, low, high, _ = np.repeat([own[name] for own in parts.periods.values()], 2, axis=0).T
            steps = np.repeat(edges, 2)[1:-1]
            axes.plot(steps, mean, color=colour, linewidth=1.2)
            axes.fill_between(steps, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.set_ylabel(name)
    top.plot(course.times, course.fluid, color=GREY, linestyle="--", label="fluid")
    top.set(title=f"Mean {course.level} of {counted(simulation.replications, 'run')}", ylabel=course.level)
    if below:
        below[0].set_title("By period, with 95% intervals" if simulation.replications > 1 else "By period")
    time_axis([top, *below][-1], course.timeline)
    figure.align_ylabels()
    figure.legend(loc="outside lower center", ncols=5)


def _draw_long_run(figure: Figure, simulation: Simulation) -> None:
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
