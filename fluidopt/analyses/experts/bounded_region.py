"""The region of a system whose closure is infinite, between an inner and an outer polytope."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from threading import RLock

import numpy as np
from scipy import sparse

from fluidopt.analyses.experts.column_generation import Reach, reach_along
from fluidopt.analyses.experts.options import RegionOptions
from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.rays import Ray
from fluidopt.analyses.experts.skills import DISCOUNT
from fluidopt.analyses.experts.solvability import overload
from fluidopt.analyses.regions import Space, Streams, described, facet_of, refuse_many_axes, shape_of
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.polytope import Polytope
from fluidopt.lp.program import Program
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import now
from fluidopt.results.access import parts_of
from fluidopt.results.lazy import Lazy
from fluidopt.results.region import Facet, Outer, Region, Shape
from fluidopt.systems.data import Vector
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.progress import report
from fluidopt.text.wording import apart, figure

_MOST_CORNERS = 1000
# Past this many pairs of a policy and an expert, mixing the policies freely gives too many vertices to list in time.
_MOST_LOADS = 1500
_MORE_TIME = "raise the option seconds to narrow that"


def bounded_region(system: ExpertSystem, rates: Floats, axes: Ints, options: RegionOptions) -> Region:
    space = _Bounds(system, rates, axes, options)
    region = described(system, Vector(system.classes, rates), axes, space, Lazy(space.inner))
    return replace(region, _parts=replace(parts_of(region), outer=Lazy(space.outer)))


class _Bounds:
    def __init__(self, system: ExpertSystem, rates: Floats, axes: Ints, options: RegionOptions) -> None:
        self.system, self.rates, self.axes, self.options = system, rates, axes, options
        deadline = now() + options.seconds
        self.pool, self.lock = PolicyPool(system, options.nodes, deadline), RLock()
        self.held = np.where(np.isin(np.arange(len(rates)), axes), 0.0, rates)
        # The first policies, among them random assignment; and each answer's mix, as its policies and their weights.
        self.first = len(self.pool.policies)
        self.mixes: list[tuple[Ints, Floats]] = []
        if (prices := self._refusal(self.held, deadline)) is not None:
            error = overload(system, self.held, prices)
            raise type(error)(f"{error}; so the other streams alone overload the system")
        self.seconds_left = deadline - now()

    def __reduce__(self) -> tuple[object, ...]:
        return _Bounds, (self.system, self.rates, self.axes, self.options)

    def _along(self, point: Floats) -> Floats:
        rates = np.zeros(len(self.held))
        rates[self.axes] = point
        return rates

    def _reach(self, base: Floats, step: Floats, gap: float, deadline: float, mark: float = -1) -> Reach:
        """To a relative gap, or until a `mark` lies outside the bounds."""
        paid = ~self.pool.free

        def width(lower: float, upper: float) -> float:
            return np.inf if mark > 0 and not lower < mark <= upper else gap * max(abs(lower), 1e-3 * abs(mark))

        with self.lock:
            ray = Ray(base * paid, step * paid, np.zeros(len(self.system.experts)))
            reach = reach_along(self.pool, ray, width, deadline)
            used = np.flatnonzero(reach.weights)
            self.mixes.append((used, reach.weights[used]))
        return reach

    def _refusal(self, rates: Floats, deadline: float) -> Floats | None:
        """None if the rates can be served; else prices that prove that they cannot."""
        if rates[~self.pool.possible].any():
            return np.zeros(len(self.system.experts))
        if not rates[~self.pool.free].any():
            return None
        reach = self._reach(0 * rates, rates, 1e-9, deadline, mark=1 - 1e-9)
        if reach.lower < 1 - 1e-9 <= reach.upper and reach.upper - reach.lower > 2e-9:
            lower, upper = apart(reach.lower, reach.upper)
            raise UndecidedError(f"the region's edge is between {lower} and {upper} times these rates; {_MORE_TIME}")
        return reach.prices if reach.upper < 1 - 1e-9 else None

    def contains(self, point: Floats) -> bool:
        rates = self.held + self._along(point)
        return bool((point >= 0).all()) and self._refusal(rates, now() + self.options.seconds) is None

    def headroom(self, start: Floats, direction: Floats) -> float:
        """The end that is achieved, within 1e-6 of the true one where the limits allow."""
        base, step, possible = self.held + self._along(start), self._along(direction), self.pool.possible
        # Rates stay at least 0, and those of classes that cannot be resolved at most 0.
        rising, falling = (step > 0) | (~possible & (step < 0)), (step < 0) | (~possible & (step > 0))
        first, last = (
            (-base[rising] / step[rising]).max(initial=-np.inf),
            (-base[falling] / step[falling]).min(initial=np.inf),
        )
        t, paid, deadline = float(last), possible & ~self.pool.free, now() + self.options.seconds
        prices = self._refusal(base * ~rising * ~falling, deadline)
        if prices is None and (step[paid] > 0).any():
            with suppress(UndecidedError):
                self._refusal(base * possible, (now() + deadline) / 2)  # finds policies for the start
            reach = self._reach(base * possible, step * possible, 1e-6, deadline)
            if reach.lower < first - TOLERANCE * abs(first) and reach.upper >= first:
                raise UndecidedError(f"the headroom is at most {figure(reach.upper)}, and may be none; {_MORE_TIME}")
            t, prices = min(t, max(reach.lower, first)), reach.prices if reach.upper < first else None
        if prices is None and np.isfinite(t) and t == last:
            prices = self._refusal(np.maximum(base + t * step, 0.0) * possible, deadline)
        if prices is not None or first > last:
            raise overload(self.system, base, np.zeros(0) if prices is None else prices)
        return t + 0.0

    def _facet(self, reach: Reach) -> Facet:
        offset = self.pool.attempts[self.pool.limited] @ reach.prices[self.pool.limited]
        return facet_of(
            reach.costs[self.axes], float(offset - self.held @ reach.costs), reach.prices, self.system.experts.labels
        )

    @cached_property
    def _carved(self) -> Outer:
        refuse_many_axes(len(self.axes))
        gap, deadline = self.options.gap, now() + self.seconds_left
        count, pool = len(self.axes), self.pool
        extent, worst = np.where(pool.free[self.axes], np.inf, 0.0), 0.0
        caps = {k: Facet(tuple(axis.tolist()), 0.0, {}) for k, axis in enumerate(np.eye(count))}
        for k in np.flatnonzero((pool.possible & ~pool.free)[self.axes]).tolist():
            share = now() + self.seconds_left / (2 * count)
            reach = self._reach(self.held, self._along(np.eye(count)[k]), gap / 2, share)
            extent[k] = max(reach.upper, 0.0)
            caps[k] = self._facet(replace(reach, costs=reach.costs * (self.held + self._along(np.eye(count)[k]) > 0)))
        solid = np.flatnonzero((extent > 0) & np.isfinite(extent))
        polytope, planes = Polytope(len(solid)), [caps[k] for k in solid.tolist()]
        polytope.marked[0] = True
        while not polytope.marked.all():
            if now() > deadline or len(polytope.vertices) > _MOST_CORNERS:
                worst = np.inf
                break
            index, corner = polytope.farthest(), np.zeros(count)
            corner[solid] = polytope.vertices[index] * extent[solid]
            # A little of every class makes the search price them all, which gives a deeper cut.
            step = corner + 1e-12 * np.where(np.isfinite(extent), extent, 0.0)
            reach = self._reach(self.held, self._along(step), gap / 3, deadline)
            if reach.lower * (1 + gap) >= 1 or reach.upper > 1 - gap / 3:
                polytope.marked[index], worst = True, max(worst, 1 / max(reach.lower, 1e-300) - 1)
                continue
            planes.append(self._facet(reach))
            polytope.cut(np.array(planes[-1].normal)[solid] * extent[solid], planes[-1].offset)
            report(f"{len(polytope.vertices):,} vertices, {int(polytope.marked.sum()):,} confirmed")
        return Outer(shape_of(polytope, planes, extent, caps), worst <= gap)

    def outer(self) -> Outer:
        return self._carved

    def _columns(self) -> tuple[Ints, Floats]:
        """The class and the loads of each way to serve it: a policy, or where those are many, an answer's mix."""
        owners = np.array(self.pool.owners, dtype=np.int64)
        loads = np.array([policy.load for policy in self.pool.policies]).reshape(-1, len(self.pool.attempts))
        every = np.unique(np.concatenate([np.arange(self.first), *(used for used, _ in self.mixes)]))
        if loads[every].size <= _MOST_LOADS:
            return owners[every], loads[every]
        rows = [np.column_stack([owners, loads])[: self.first]]
        for used, weights in self.mixes:
            for k in np.unique(owners[used]).tolist():
                own = owners[used] == k
                rows.append(np.append(k, weights[own] @ loads[used[own]] / DISCOUNT)[None])
        distinct = np.unique(np.vstack(rows), axis=0)
        return distinct[:, 0].astype(np.int64), distinct[:, 1:]

    def inner(self) -> Shape:
        """What mixes of the policies found can serve."""
        self.outer()
        pool, classes = self.pool, len(self.held)
        owners, loads = self._columns()
        loads = loads * ~pool.free[owners, None] * pool.limited
        # Raising the tiniest loads keeps the polytope inside the region, and the LP well scaled.
        attempts = np.where(pool.limited, pool.attempts, 1.0)
        fullest = (loads / attempts).max(axis=1, keepdims=True, initial=0.0)
        loads = np.where(loads > 0, np.maximum(loads, 1e-8 * fullest * attempts), 0.0)
        serves = sparse.coo_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (classes, len(owners)))
        lower, upper = np.append(self.rates, np.full(len(loads.T), -np.inf)), np.append(self.rates, pool.attempts)
        program = Program.of(sparse.vstack([serves, sparse.coo_array(loads.T)]), np.zeros(len(owners)), lower, upper)
        streams = Streams(
            program,
            Vector(self.system.classes, self.rates),
            np.arange(classes),
            self.system.experts.labels,
            classes + np.arange(len(loads.T)),
            lambda *_: UndecidedError("the other streams fill the system to within rounding"),
        )
        return Space(streams, self.axes).shape()
