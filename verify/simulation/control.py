"""A network over a horizon. At a `size` of n there are n times as many jobs, each of which is n times as small."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from fluidopt.analyses.control.analysis import SolveOptions, problem_of, solution_of
from fluidopt.analyses.control.outline import backlogs, cleaned, value
from fluidopt.analyses.control.paths import levels_at
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats
from fluidopt.results.paths import Timeline
from fluidopt.results.simulation import Course
from fluidopt.systems.control import FluidControl
from fluidopt.systems.times import clock_of
from fluidopt.text.wording import figure
from fluidopt.verify.simulation import job_events as events
from fluidopt.verify.simulation import jobs
from fluidopt.verify.simulation.base import Episode, EpisodicSetup, Random, Run, Scale
from fluidopt.verify.simulation.control_policies import Policies

_TOLERANCE = 1e-6
# The backlog is recorded at the ends of so many equal steps, and of the periods.
_STEPS = 200
# What the fluid model does in no time takes this share of the mean time between jobs.
_INSTANT = 1e-6
_MOST_JOBS = 1e12
# By default there are as many runs as take so many steps, which is a second or so.
_USUAL_STEPS, _FEWEST_RUNS, _MOST_RUNS = 5e7, 5, 200
# A note says when more than this share of the jobs is still there at the horizon.
_MANY_UNFINISHED = 0.1
# A wait of more minutes than this is not put in seconds.
_MOST_IN_SECONDS = 2
# Their number follows the ledger's columns.
_UNFINISHED = len(events.COLUMNS)


class _Options(jobs.ServiceOptions, SolveOptions):
    size: float = Field(1.0, gt=0, le=1e9)


class Control(EpisodicSetup[FluidControl, _Options]):
    policies: ClassVar = {"values": (), "plan": (), "priority": ("order",)}
    shape = _Options

    def __init__(self, system: FluidControl, options: _Options, chosen: list[str]) -> None:
        super().__init__(system, options, chosen)
        resources, size = system.wages.labels, options.size
        jobs.require_small(system, system.buffers, resources)
        order = jobs.order_of(system, options.order)
        problem = problem_of(system)
        total = _total_jobs(problem, size)
        solution = solution_of(system, problem, _TOLERANCE, options.seconds)
        staffing = solution.plan.staffing
        load = jobs.Workload(
            edges=problem.edges,
            arrivals=size * problem.arrivals,
            capacity=staffing,
            holding_cost=problem.holding_cost,
            abandonment=problem.abandonment,
            uses=problem.usage.T / size,
            instant=_INSTANT * problem.horizon / (size * total),
        )
        self._layout = jobs.layout_of(system, load, options)
        self._initial = size * problem.initial
        self._wages = size * np.diff(problem.edges) * (staffing[:, problem.staffed] @ problem.wages[problem.staffed])

        self.course = _course(system, problem, solution)
        cells = np.unique(np.concatenate([self.course.times, solution.plan.times, solution.dual.times]))
        self._recorded = np.searchsorted(cells, self.course.times)
        policies = Policies(problem, solution, cells, size)
        rules: dict[str, Callable[[], events.Rule]] = {
            "values": policies.values,
            "plan": policies.plan,
            "priority": lambda: policies.given(order),
        }
        self._rules = {name: rules[name]() for name in chosen}
        self.fluid = value(solution)
        self.scale = self._scale(problem, solution, len(cells))

        self.footnotes += [*jobs.notes_on_service(system, resources, load, options), jobs.note_on_waits(options)]
        self.footnotes += self._notes_on_cost(bool(problem.staffed.any()))
        if not solution.optimal:
            self.notes.append(
                f"the fluid plan may cost a relative {solution.gap:.2g} more than the best; "
                "--with seconds=S gives its search more time"
            )

    def _scale(self, problem: Problem, solution: Solution, cells: int) -> Scale:
        ends = backlogs(problem, solution, self.system.buffers)
        fluid = {"abandoned": ends.abandoned.sum() / ends.jobs, "unfinished": ends.left.sum() / ends.jobs}
        served = float(np.diff(solution.plan.times) @ solution.plan.rates.sum(axis=1))
        steps = (self.options.size * (2 * ends.jobs + served) + cells) * jobs.steps_per_event(self._layout)
        replications = int(np.clip(float(f"{_USUAL_STEPS / steps:.1g}"), _FEWEST_RUNS, _MOST_RUNS))
        return Scale(steps / problem.horizon, problem.horizon, False, fluid | {"cost": self.fluid}, replications)

    def _notes_on_cost(self, is_staffed: bool) -> list[str]:
        notes = []
        if self.options.service == "agents":
            notes.append(
                "a job that an agent has begun neither costs nor abandons, so cost may lie below the fluid value, "
                "which charges a job until it is done"
            )
        if (size := self.options.size) != 1:
            notes.append(
                f"at this size there are {figure(size)} times as many jobs, and each resource works {figure(size)} "
                "times as fast; cost and backlog are divided by that"
            )
        if is_staffed:
            notes.append("resources with a wage have the capacity that the fluid plan chooses, and are paid for that")
        return notes

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        # Rounded at random, so that the mean is right.
        initial = np.floor(self._initial + world.random(len(self._initial))).astype(np.int64)
        run = jobs.JobRun(self._layout, self._rules[policy], initial, world, chance)
        run.ledger[:, events.COST] = self._wages

        def episode() -> Episode:
            # The slices of the run may add up to a rounding less.
            run.advance(self.scale.horizon)
            unfinished = run.ledger[:, events.ARRIVED] - run.ledger[:, [events.DONE, events.ABANDONED]].sum(axis=1)
            return Episode(np.column_stack([run.ledger, unfinished]), run.levels[self._recorded] / self.options.size)

        return Run(lambda duration, _: run.advance(duration), run.audit, episode=episode)

    def metrics(self, totals: Floats) -> dict[str, Floats]:
        arrived, abandoned = totals[..., events.ARRIVED], totals[..., events.ABANDONED]
        waits = jobs.waits(totals)
        return {
            "cost": (totals[..., events.COST] - totals[..., events.REWARD]) / self.options.size,
            "wait": waits["wait"],
            "abandoned": jobs.ratio(abandoned, arrived),
            "service_level": waits["service_level"],
            "unfinished": jobs.ratio(totals[..., _UNFINISHED], arrived),
        }

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        remarks = jobs.remarks_on_waits(metrics, has_jobs=metrics["abandoned"] >= 0)
        if (clock := self.course.timeline.clock) and metrics["wait"] > 0:
            minutes = clock[1] * metrics["wait"]
            span = (
                f"{figure(minutes, 3)} minutes" if minutes > _MOST_IN_SECONDS else f"{figure(60 * minutes, 3)} seconds"
            )
            remarks.append(f"the mean wait of {figure(metrics['wait'], 3)} is {span}")
        if metrics["unfinished"] > _MANY_UNFINISHED:
            remarks.append(
                f"{metrics['unfinished']:.0%} of the jobs are still there at the horizon, "
                "and wait leaves out those that are waiting then"
            )
        return remarks


def _total_jobs(problem: Problem, size: float) -> float:
    """Those of the model, if they can be simulated."""
    total = problem.jobs
    if not total:
        raise InputError("no job is there at the start and none arrives, so there is nothing to simulate")
    if size * total > _MOST_JOBS:
        raise UndecidedError(f"a replication passes the limit of {_MOST_JOBS:g} jobs")
    return total


def _course(system: FluidControl, problem: Problem, solution: Solution) -> Course:
    timeline = Timeline(problem.edges, system.period_names, clock_of(system.period_names, problem.edges[:-1]))
    times = np.union1d(np.linspace(0, problem.horizon, _STEPS + 1), problem.edges)
    levels = cleaned(problem, solution, levels_at(problem, solution.plan, times))
    return Course(timeline, "backlog", times, levels.sum(axis=1))
