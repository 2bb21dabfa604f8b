"""The functions of the Python interface. The commands are thin wrappers round them."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from fluidopt.analyses.choosing import analysis_of, is_pyomo
from fluidopt.errors import InputError
from fluidopt.systems.base import System
from fluidopt.systems.frames import is_graph
from fluidopt.text.progress import report
from fluidopt.text.wording import shown, unknown

if TYPE_CHECKING:
    from fluidopt.analyses.base import Settings
    from fluidopt.lp.model import LinearProgram
    from fluidopt.results.region import Region

METHODS = ("auto", "lp", "fast")


def settings_of(method: str, ranges: bool, tolerance: float, options: Mapping[str, Any]) -> "Settings":
    from fluidopt.analyses.base import Settings
    from fluidopt.files.models import with_tables

    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if not isinstance(tolerance, Real) or not (math.isfinite(tolerance) and 0 < tolerance < 1):
        raise InputError(f"tolerance: found {shown(tolerance)}; expected a number above 0 and below 1")
    return Settings(method, bool(ranges), float(tolerance), with_tables(options))


def load(path: str | os.PathLike[str], /, **parameters: Any) -> "System | LinearProgram":
    """Read a model file, or an `.lp` or `.mps` file. Keyword arguments override a model file's `[parameters]`."""
    from fluidopt.files.models import read_model
    from fluidopt.files.programs.formats import format_of
    from fluidopt.files.text import path_text

    name = path_text(path)
    if (suffix := format_of(name)) is None:
        return read_model(name, parameters)
    from fluidopt.files.programs.reading import read_program

    for parameter in parameters:
        raise InputError(f"{name}: unknown parameter {shown(parameter)}; an LP or MPS file has none")
    return read_program(name, suffix)


def solve(
    model: Any,
    /,
    *,
    method: str = "auto",
    ranges: bool = True,
    tolerance: float = 1e-6,
    exact: bool = False,
    **options: Any,
) -> Any:
    """The value and prices of a system or of a linear Pyomo model, as the `Result` subclass for its kind.

    Args:
        method: `"lp"` solves the formulation, `"fast"` uses the system's structure, `"auto"` picks by size.
        ranges: whether to find the range of each price, and the capacities for which it holds.
        tolerance: where only bounds can be proven, how close they must be, relatively, to count as optimal.
        exact: whether to solve in fractions too, for the result's `exact`. The option `seconds` limits that.
        options: the options of the kind's analysis.

    Raises:
        InfeasibleError, UnboundedError: with the cause in the model's own words.
        UndecidedError: when no answer passes the certificate, or its fields contradict each other.
    """
    from fluidopt.files.models import table_notes
    from fluidopt.results.access import handed_out, passed

    analysis = analysis_of(model)
    limit = {"seconds": options["seconds"]} if exact and "seconds" in options else {}
    if limit and "seconds" not in analysis.solve_options():
        del options["seconds"]
    settings = settings_of(method, ranges, tolerance, options)
    result = analysis.solve(model, settings)
    if notes := table_notes(settings.options):
        result = replace(result, notes=(*result.notes, *notes))
    result = handed_out(result, None if is_pyomo(model) else model)
    if not exact:
        return result
    from fluidopt.analyses.exact.answer import with_exact

    return passed(with_exact(model, result, settings.ranges, limit))


def region(model: "System | LinearProgram", /, axes: Sequence[object] | None = None, **options: Any) -> "Region":
    """The arrival rates that can be served. Streams that are not among `axes` keep their stated rates."""
    return analysis_of(model).region(model, axes, options)


def formulate(model: "System | LinearProgram", /, **options: Any) -> Any:
    """A new Pyomo model of the system's LP, to inspect or extend. `solve` takes it back."""
    return analysis_of(model).formulate(model, options)


def graph(model: "System | LinearProgram", /, **options: Any) -> Any:
    """An expert system's type closure, or a holding queue's states, as a networkx graph."""
    return analysis_of(model).graph(model, options)


def export(model: Any, path: str | os.PathLike[str], /, **options: Any) -> tuple[str, ...]:
    """Write the model's LP as an `.lp` or `.mps` file, gzipped if the name ends in `.gz`.

    Returns:
        Notes on how other solvers will read it. In MPS a maximum is negated, and the first note then says so.
    """
    from fluidopt.analyses.base import refuse_options
    from fluidopt.analyses.linear import linear_program
    from fluidopt.files.output import target, write_text
    from fluidopt.files.programs.formats import SUFFIXES, format_of
    from fluidopt.files.programs.names import Aliases
    from fluidopt.files.programs.writers import as_text

    file, analysis, aliases = target(path, SUFFIXES), analysis_of(model), Aliases()
    if isinstance(model, System):
        model = analysis.formulate(model, options)
    else:
        refuse_options(options)
    report("writing the LP")
    text, notes = as_text(linear_program(model, aliases.of_component), str(format_of(file)), aliases)
    write_text(file, text)
    return tuple(notes)


def save(answer: Any, path: str | os.PathLike[str], /) -> None:
    """Write a result or a region as `.json`, `.csv` or `.xlsx`; a graph as `.graphml` or `.json`; a fit as a model."""
    from fluidopt.files.reports import write_report
    from fluidopt.results.access import save_itself
    from fluidopt.results.report import SavesItself

    if is_graph(answer):
        from fluidopt.files.graphs import write_graph

        write_graph(answer, path)
    elif isinstance(answer, SavesItself):
        save_itself(answer, path)
    else:
        write_report(answer, path, lambda: _decisions(answer))


def _decisions(answer: Any) -> dict[str, Any]:
    """What a price table holds beyond its result."""
    from fluidopt.results.access import add_note, model_of
    from fluidopt.results.lazy import left_out
    from fluidopt.results.result import Result

    if not (isinstance(answer, Result) and (model := model_of(answer))):
        return {}
    try:
        return {"decisions": analysis_of(model).decisions(model, answer)}
    except Exception as error:  # as for any extra, the prices are saved all the same
        add_note(answer, left_out("the price table's decisions", error))
        return {}
