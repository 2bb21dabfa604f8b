"""Which prices are not unique, at a point or anywhere on a stretch.

Relaxing the limits by some weights, and tightening them by the same, gives the least and the most weighted sum of
optimal prices. With weights that bear no relation to the model, the two solutions differ unless every price is unique.
The optimal prices can change while the flows do not, so a stretch is covered afresh by these two programs.
"""

import random
from collections.abc import Collection

from flint import fmpq

from fluidopt.algebra import ZERO, Exact
from fluidopt.analyses.exact.cover import Cell, Local, cover
from fluidopt.analyses.exact.points import Point
from fluidopt.analyses.exact.solving import Solving
from fluidopt.lp.rational import Verdict

_WEIGHT_STEPS = 2**40


def not_unique(solving: Solving, cell: Cell[Verdict], entries: Collection[int]) -> dict[int, Point]:
    """Those of the limits that have several optimal prices somewhere in the cell, each with such a point."""
    verdict, columns, found = cell.answer, len(solving.program.columns), dict[int, Point]()
    if not entries or not solving.is_degenerate(verdict, cell.inside):
        return found
    draw = random.Random(0)
    weights = {entry: 1 + fmpq(draw.randrange(_WEIGHT_STEPS), _WEIGHT_STEPS) for entry in entries}

    def examine(point: Point) -> Local[None]:
        while rest := [entry for entry in entries if entry not in found]:
            programs = [solving.relaxation(verdict, point, {e: way * weights[e] for e in rest}) for way in (1, -1)]
            least, most = (solving.simplex(program, point, verdict.basis) for program in programs)
            # Where there is no least or most, the proof of that is a direction in which optimal prices never end.
            endless = next((end.y for end in (least, most) if end.status != "optimal"), None)
            start, end = (least.y, most.y) if endless is None else ({}, endless)
            spreads = {entry: end.get(entry - columns, ZERO) - start.get(entry - columns, ZERO) for entry in rest}
            loose = [entry for entry, spread in spreads.items() if point.sign(spread)]
            if not loose:
                watched: list[Exact] = [*spreads.values()]
                for program, answer in zip(programs, (least, most), strict=True) if not cell.is_point else ():
                    watched += solving.local(answer, point, program).watched
                return Local(None, watched)
            found.update(dict.fromkeys(loose, point))
        return Local(None, ())

    if cell.is_point:
        examine(cell.inside)
    else:
        list(cover(cell.start, cell.end, examine, solving.clock))
    return found
