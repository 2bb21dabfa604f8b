"""The value with unknown types, rising to the value with known ones."""

from matplotlib.figure import Figure

from fluidopt.plots.prices import draw_prices
from fluidopt.plots.style import BLUE, GREY, ORANGE
from fluidopt.results.access import parts_of
from fluidopt.results.learning import Learning
from fluidopt.results.planning import PlanningResult


def draw_planning(figure: Figure, result: PlanningResult) -> None:
    if result.learning is None:
        draw_prices(figure, result)
    else:
        draw_learning(figure, result.learning)


def draw_learning(figure: Figure, learning: Learning) -> None:
    jobs, lower, upper = parts_of(learning).curve().T
    figure.set_size_inches(7, 4.2)
    axes = figure.add_subplot()
    axes.axhline(learning.known_types, color=GREY, linestyle="--", label="known types")
    axes.plot(jobs, lower, "o-", color=BLUE, markersize=4, label="unknown types")
    if (upper > lower * (1 + 1e-6)).any():
        axes.fill_between(jobs, lower, upper, color=ORANGE, alpha=0.4, linewidth=0, label="proven bounds")
    if jobs[-1] > 60:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", integer=True)
    axes.set(title="The price of not knowing a client's type", xlabel="jobs per client", ylabel="best payoff rate")
    axes.legend(loc="lower right")
