"""How many agents were at work. A log shows only their calls, so this is an estimate."""

from typing import NamedTuple

import numpy as np

from fluidopt.calls.schedule import Schedule
from fluidopt.numerics.arrays import Floats, Ints

# A call rings for a while even when an agent is free, so its first seconds do not show a full team.
RINGING = 10.0
# Calls must wait for this share of a period to show its capacity.
_ENOUGH_WAITING = 0.02
# Times are rounded, so one agent's calls may seem to overlap by a second or so.
_ROUNDING = 1.5


class Spells(NamedTuple):
    starts: Floats
    ends: Floats

    def under_way(self, times: Floats) -> Floats:
        """How many, just after each time."""
        begun, ended = (np.searchsorted(np.sort(own), times, side="right") for own in self)
        return (begun - ended).astype(np.float64)


def _pieces(schedule: Schedule, *spells: Spells) -> tuple[Floats, Floats, Ints]:
    """The start, length and cell of each stretch in which nothing begins or ends."""
    times = np.unique(np.concatenate([schedule.edges, *(ends for own in spells for ends in own)]))
    return times[:-1], np.diff(times), schedule.cells(times[:-1])


def mean_under_way(spells: Spells, schedule: Schedule) -> Floats:
    """By period."""
    times, lengths, cells = _pieces(schedule, spells)
    return schedule.mean(schedule.totals(cells, lengths * spells.under_way(times)) / schedule.length)


def presence(calls: Spells, agents: Ints, gap: float) -> Spells:
    """Each agent's calls, joined where the next starts within `gap` seconds of the end of those before it."""
    order = np.lexsort((calls.starts, agents))
    starts, agents = calls.starts[order], agents[order]
    firsts = np.flatnonzero(np.diff(agents)) + 1
    ends = np.concatenate([np.maximum.accumulate(own) for own in np.split(calls.ends[order], firsts)])
    is_new = np.append(True, starts[1:] > ends[:-1] + gap)
    is_new[firsts] = True
    return Spells(starts[is_new], ends[np.roll(is_new, -1)])


def concurrency(calls: Spells, waits: Spells, schedule: Schedule) -> tuple[Floats, float]:
    """By period, the calls in progress while others wait; and the share of cells in which enough wait to show that.

    In the other cells it is the most calls in progress at once.
    """
    times, lengths, cells = _pieces(schedule, calls, waits)
    busy = calls.under_way(times)
    queued = lengths * (waits.under_way(times) > 0)
    waiting = schedule.totals(cells, queued)
    most = np.zeros(len(waiting))
    lasting = (cells >= 0) & (lengths > _ROUNDING)
    np.maximum.at(most, cells[lasting], busy[lasting])
    is_shown = waiting >= _ENOUGH_WAITING * schedule.length
    found = np.divide(schedule.totals(cells, queued * busy), waiting, out=most, where=is_shown)
    found = np.maximum(found, schedule.totals(cells, lengths * busy) / schedule.length)
    return schedule.mean(found), float(is_shown.sum() / schedule.is_open.sum())
