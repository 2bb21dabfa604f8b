"""The region of an infinite closure, between an inner and an outer polytope. `bounded` follows just one ray."""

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
# The relative gaps to which it is decided whether rates are served, and how much headroom there is.
_EDGE, _HEADROOM_GAP = 1e-9, 1e-6
# A gap is measured against at least this share of a mark, since the lower bound may be near 0.
_LEAST_SIZE = 1e-3
# A little of every class in a direction makes the search price them all, which gives a deeper cut.
_TRACE = 1e-12
# Raising the tiniest loads to this share keeps the inner polytope inside the region, and its LP well scaled.
_LEAST_LOAD = 1e-8
# Stands for 0 in a divisor.
_TINY = 1e-300
_MORE_TIME = "raise the option seconds to narrow that"


def bounded_region(system: ExpertSystem, rates: Floats, axes: Ints, options: RegionOptions) -> Region:
    space = _Bounds(system, rates, axes, options)
    region = described(system, Vector(system.classes, rates), axes, space, Lazy(space.inner))
    return replace(region, _parts=replace(parts_of(region), outer=Lazy(space.outer)))


class _Bounds:
    def __init__(self, system: ExpertSystem, rates: Floats, axes: Ints, options: RegionOptions) -> None:
        self.system, self.rates, self.axes, self.options = system, rates, axes, options
        deadline = now() + options.seconds
        self.pool = PolicyPool(system, options.nodes, deadline)
        self.lock = RLock()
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
            is_decided = mark > 0 and not lower < mark <= upper
            return np.inf if is_decided else gap * max(abs(lower), _LEAST_SIZE * abs(mark))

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
        mark = 1 - _EDGE
        reach = self._reach(0 * rates, rates, _EDGE, deadline, mark)
        if reach.lower < mark <= reach.upper and reach.upper - reach.lower > 2 * _EDGE:
            lower, upper = apart(reach.lower, reach.upper)
            raise UndecidedError(f"the region's edge is between {lower} and {upper} times these rates; {_MORE_TIME}")
        return reach.prices if reach.upper < mark else None

    def contains(self, point: Floats) -> bool:
        rates = self.held + self._along(point)
        return bool((point >= 0).all()) and self._refusal(rates, now() + self.options.seconds) is None

    def headroom(self, start: Floats, direction: Floats) -> float:
        """The end that is achieved, within `_HEADROOM_GAP` of the true one where the limits allow."""
        deadline = now() + self.options.seconds
        base = self.held + self._along(start)
        step = self._along(direction)
        possible = self.pool.possible
        paid = possible & ~self.pool.free
        # Rates stay at least 0, and those of classes that cannot be resolved at most 0. So first <= t <= last.
        rising = (step > 0) | (~possible & (step < 0))
        falling = (step < 0) | (~possible & (step > 0))
        first = (-base[rising] / step[rising]).max(initial=-np.inf)
        last = (-base[falling] / step[falling]).min(initial=np.inf)
        t = float(last)
        # The classes that do not move must be served at any t.
        prices = self._refusal(base * ~rising * ~falling, deadline)
        if prices is None and (step[paid] > 0).any():
            with suppress(UndecidedError):
                self._refusal(base * possible, (now() + deadline) / 2)  # finds policies for the start
            reach = self._reach(base * possible, step * possible, _HEADROOM_GAP, deadline)
            if reach.lower < first - TOLERANCE * abs(first) and reach.upper >= first:
                raise UndecidedError(f"the headroom is at most {figure(reach.upper)}, and may be none; {_MORE_TIME}")
            t = min(t, max(reach.lower, first))
            prices = reach.prices if reach.upper < first else None
        if prices is None and np.isfinite(t) and t == last:
            prices = self._refusal(np.maximum(base + t * step, 0.0) * possible, deadline)
        if prices is not None or first > last:
            raise overload(self.system, base, np.zeros(0) if prices is None else prices)
        return t + 0.0

    def _facet(self, reach: Reach) -> Facet:
        """At any prices, the tasks cost no more than the experts' attempts are worth."""
        limited = self.pool.limited
        worth = self.pool.attempts[limited] @ reach.prices[limited]
        offset = float(worth - self.held @ reach.costs)
        return facet_of(reach.costs[self.axes], offset, reach.prices, self.system.experts.labels)

    def _extents(self) -> tuple[Floats, dict[int, Facet]]:
        """An upper bound on the rate on each axis, and the limit that says so. It takes up to half of the time."""
        pool = self.pool
        axes = np.eye(len(self.axes))
        extent = np.where(pool.free[self.axes], np.inf, 0.0)
        caps = {k: Facet(tuple(axis.tolist()), 0.0, {}) for k, axis in enumerate(axes)}
        for k in np.flatnonzero((pool.possible & ~pool.free)[self.axes]).tolist():
            step = self._along(axes[k])
            reach = self._reach(self.held, step, self.options.gap / 2, now() + self.seconds_left / (2 * len(axes)))
            extent[k] = max(reach.upper, 0.0)
            arrives = self.held + step > 0
            caps[k] = self._facet(replace(reach, costs=reach.costs * arrives))
        return extent, caps

    @cached_property
    def _carved(self) -> Outer:
        """Cut corners off a box, until each is within the gap of a point that is served."""
        refuse_many_axes(len(self.axes))
        gap = self.options.gap
        deadline = now() + self.seconds_left
        extent, caps = self._extents()
        solid = np.flatnonzero((extent > 0) & np.isfinite(extent))
        planes = [caps[k] for k in solid.tolist()]
        polytope = Polytope(len(solid))
        polytope.marked[0] = True  # the origin
        worst = 0.0
        while not polytope.marked.all():
            if now() > deadline or len(polytope.vertices) > _MOST_CORNERS:
                worst = np.inf
                break
            index = polytope.farthest()
            corner = np.zeros(len(self.axes))
            corner[solid] = polytope.vertices[index] * extent[solid]
            step = corner + _TRACE * np.where(np.isfinite(extent), extent, 0.0)
            reach = self._reach(self.held, self._along(step), gap / 3, deadline)
            # The corner stays if it is close enough, or if a cut would take next to nothing off.
            if reach.lower * (1 + gap) >= 1 or reach.upper > 1 - gap / 3:
                polytope.marked[index] = True
                worst = max(worst, 1 / max(reach.lower, _TINY) - 1)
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
        pool = self.pool
        classes = len(self.held)
        owners, loads = self._columns()
        loads = loads * ~pool.free[owners, None] * pool.limited
        attempts = np.where(pool.limited, pool.attempts, 1.0)
        fullest = (loads / attempts).max(axis=1, keepdims=True, initial=0.0)
        loads = np.where(loads > 0, np.maximum(loads, _LEAST_LOAD * fullest * attempts), 0.0)
        serves = sparse.coo_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (classes, len(owners)))
        lower = np.append(self.rates, np.full(len(loads.T), -np.inf))
        upper = np.append(self.rates, pool.attempts)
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
