"""A closed form in one parameter: cells with one value are joined into pieces."""

import itertools
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from fluidopt.analyses.exact.cover import Cell, Clock, cover, in_order
from fluidopt.analyses.exact.models import AnyModel, ExactModel, ExactOptions, exact_model, notes_of, ranges_of
from fluidopt.analyses.exact.points import Point, Range, poles, turning_points
from fluidopt.analyses.exact.proofs import proof_document
from fluidopt.analyses.exact.solving import Solving
from fluidopt.analyses.exact.uniqueness import not_unique, telling_cells
from fluidopt.errors import InputError
from fluidopt.formulas.rational_functions import ZERO, Exact, as_sympy
from fluidopt.lp.exact.simplex import Verdict
from fluidopt.results.derivation import Breakpoint, Derivation, Piece
from fluidopt.results.lazy import Lazy
from fluidopt.text.records import read_options

if TYPE_CHECKING:
    from sympy import Expr

# The stretches of a piece and the points between them, by turns.
Run = Sequence[Cell[Verdict]]
_POLE_IN_ANSWER = "a price or a flow grows without limit nearby"
_POLE_IN_MODEL = "a formula of the model divides by zero, and is taken in lowest terms"


def derive(model: AnyModel, over: object, options: Mapping[str, object]) -> Derivation:
    clock = Clock(read_options(ExactOptions, options).seconds)
    spans = ranges_of(model, over)
    if len(spans) != 1:
        raise InputError(f"over: found {len(spans)} parameters; a closed form is derived in one, such as a=0:1")
    span = spans[0]
    exact = exact_model(model, {}, span, clock)
    solving = Solving(exact.named, clock)
    cells = in_order(list(cover(span.start, span.end, lambda p: solving.local(solving.solve(p), p), clock)))
    writer = _Writer(solving, span)
    runs = [[cells[0]]]
    for point, cell in zip(cells[1::2], cells[2::2], strict=True):
        if writer.continues(runs[-1][-1], point) and writer.continues(runs[-1][-1], cell):
            runs[-1] += [point, cell]
        else:
            runs.append([cell])
    pieces = tuple(map(writer.piece, runs))
    return Derivation(
        parameter=span.name,
        pieces=pieces,
        breakpoints=writer.breakpoints(cells, {run[0].start for run in runs[1:]}, exact),
        notes=notes_of(model),
        _proof=Lazy(lambda: proof_document(solving, span, cells)),
    )


def _equal_at(point: Point, first: Exact, second: Exact) -> bool:
    return not (point.is_pole(first) or point.is_pole(second) or point.sign(first - second))


class _Writer:
    def __init__(self, solving: Solving, span: Range) -> None:
        self.solving, self.span = solving, span
        self.formula = lru_cache(None)(lambda value: as_sympy(value, span.name))
        # Of the prices and flows of the pieces written so far, inside those pieces.
        self._poles: set[Point] = set()

    def continues(self, cell: Cell[Verdict], later: Cell[Verdict]) -> bool:
        if cell.answer.status != "optimal" or later.answer.status != "optimal":
            return cell.answer.status == later.answer.status
        first = self.solving.value(cell.answer)
        second = self.solving.value(later.answer)
        return _equal_at(later.inside, first, second) if later.is_point else not first - second

    def _without_value(self, verdict: Verdict) -> "Expr":
        import sympy

        return -self.solving.program.sign * sympy.oo if verdict.status == "unbounded" else sympy.nan

    def _joined(self, run: Run, values: list[Exact]) -> "Expr":
        """One formula from one for each cell. A point has a branch of its own only if neither neighbour's fits."""
        import sympy

        for k in range(1, len(run), 2):
            point = run[k].inside
            neighbours = (values[k + 1], values[k - 1])
            values[k] = next((value for value in neighbours if _equal_at(point, value, values[k])), values[k])
            if any(map(point.is_pole, neighbours)):
                self._poles.add(point)
        # Of each run of cells with one formula, the last says where its branch ends.
        groups = [list(g)[-1] for _, g in itertools.groupby(zip(run, values, strict=True), key=lambda pair: pair[1])]
        if len(groups) == 1:
            return self.formula(values[0])
        x = sympy.Symbol(self.span.name)
        branches = []
        for cell, value in groups[:-1]:
            end = cell.end.as_sympy()
            branches.append((self.formula(value), x <= end if cell.is_point else x < end))
        return sympy.Piecewise(*branches, (self.formula(values[-1]), True), evaluate=False)

    def piece(self, run: Run) -> Piece:
        solving = self.solving
        named = solving.named
        first = run[0].answer
        ends = run[0].start.as_sympy(), run[-1].end.as_sympy()
        if first.status != "optimal":
            return Piece(*ends, first.status, self._without_value(first), {}, {}, ())
        limits = named.limits.items()
        prices = {k: self._joined(run, [solving.price(c.answer, e, c.inside) for c in run]) for k, e in limits}
        used = sorted({j for cell in run for j in cell.answer.x})
        flows = {named.names[j]: self._joined(run, [cell.answer.x.get(j, ZERO) for cell in run]) for j in used}
        flows = {name: flow for name, flow in flows.items() if flow != 0}
        unique = list(named.limits.values())
        for cell in telling_cells(solving.program, run):
            shown = not_unique(solving, cell, unique)
            unique = [entry for entry in unique if entry not in shown]
        loose = tuple(name for name, entry in limits if entry not in unique)
        return Piece(*ends, "optimal", self.formula(solving.value(first)), prices, flows, loose)

    def breakpoints(self, cells: list[Cell[Verdict]], ends: set[Point], exact: ExactModel) -> tuple[Breakpoint, ...]:
        notes = dict.fromkeys(ends, "")
        notes |= {point: _POLE_IN_MODEL for value in exact.reciprocals for point in poles(value)}
        notes |= dict.fromkeys(self._poles, _POLE_IN_ANSWER)
        notes |= {point: exact.remark for value in set(exact.events) for point in turning_points(value)}
        found = []
        for point in sorted(point for point in notes if self.span.start < point < self.span.end):
            verdict = next(cell.answer for cell in cells if cell.holds(point))
            optimal = verdict.status == "optimal"
            value = point.as_sympy(self.solving.value(verdict)) if optimal else self._without_value(verdict)
            is_plain_pole = verdict.status == "pole" and notes[point] == _POLE_IN_MODEL
            found.append(Breakpoint(point.as_sympy(), verdict.status, value, "" if is_plain_pole else notes[point]))
        return tuple(found)
