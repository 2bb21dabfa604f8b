"""What every kind of system has."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from fluidopt.errors import InputError
from fluidopt.formulas.grammar import Formula, Number, evaluate
from fluidopt.systems.data import LARGEST, SUM_TOLERANCE, Figures, Pairs, Quantity, Vector, Written
from fluidopt.systems.numbers import Parameters, at, read_number, resolve
from fluidopt.text.labels import Labels
from fluidopt.text.wording import figure, unknown

if TYPE_CHECKING:
    from fluidopt.systems.edits import Editor

# Its place, a number, and the least and the most that it may be.
Limit = tuple[Callable[[], str], Any, int | None, int | None]


def _again(cell: Written, parameters: Parameters, quantity: Quantity, place: Callable[[], str]) -> Written:
    try:
        number = float(evaluate(cell.formula, parameters))
    except (ValueError, OverflowError):
        number = math.nan
    if not (number and quantity.allows(number)):
        number = read_number(Written.of(0.0, cell.formula), parameters, quantity, place())
    return Written.of(number, cell.formula)


def row_totals(table: Pairs, place: Callable[[int], str], least: int | None) -> Iterator[Limit]:
    for row, (start, end) in enumerate(itertools.pairwise(table.starts.tolist())):
        yield partial(place, row), sum(table.values[start:end]), least, 1


class System:
    kind: ClassVar[str]
    # What each table of numbers holds.
    _quantities: ClassVar[Mapping[str, Quantity]]
    # The keys of its file that a pricer may change.
    _editable: ClassVar[tuple[str, ...]]
    parameters: Parameters
    # What was skipped or assumed while reading the data.
    notes: tuple[str, ...]

    @property
    def hash(self) -> str:
        """Of its labels and numbers. A saved price table holds it as `model_hash`."""
        return self._digest(formulas=False)

    def _digest(self, formulas: bool) -> str:
        from fluidopt.systems.digest import digest

        held = {
            k: v
            for k, v in sorted(vars(self).items())
            if k not in ("notes", "parameters") and (formulas or k[0] != "_")
        }
        return digest([self.kind, held, self.parameters.definitions if formulas else {}], formulas)

    def _edit(self, editor: "Editor", key: str, value: Any) -> None:
        (editor.vector if isinstance(getattr(self, key), Vector) else editor.pairs)(key, value)

    def _hold(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def _place(self, name: str, position: int) -> str:
        """Where a number of the field `name` stands in the model."""
        table = getattr(self, name)
        if isinstance(table, Vector):
            return at(name, table.labels[position])
        rows, columns = self._axes(name)
        return at(name, rows[int(table.row_of(position))], columns[int(table.column_of(position))])

    def _axes(self, name: str) -> tuple[Labels, Labels]:
        raise NotImplementedError

    def _sums(self) -> Iterator[Limit]:
        """The sums of probabilities that must be 1, or at most 1."""
        return iter(())

    def _limits(self) -> Iterator[Limit]:
        """What every number of a copy with exact numbers must respect."""
        for name, quantity in self._quantities.items():
            least, most = (int(end) if abs(end) < LARGEST else None for end in (quantity.least, quantity.most))
            for position, value in enumerate(getattr(getattr(self, name), "values", ())):
                yield partial(self._place, name, position), value, least, most
        yield from self._sums()

    def _at(self, overrides: Mapping[str, Any]) -> Self:
        """The system at other values of its parameters, without reading its tables again."""
        for name in overrides.keys() - self.parameters.keys():
            raise InputError(unknown("parameter", name, list(self.parameters)))
        parameters, fields = resolve(self.parameters.definitions | dict(overrides)), {}
        for name, quantity in self._quantities.items():
            table = getattr(self, name)
            if table is not None and table.written:
                fields[name] = table.changed(
                    {
                        k: _again(cell, parameters, quantity, partial(self._place, name, k))
                        for k, cell in table.written.items()
                    }
                )
        return self._with(parameters=parameters, **fields)._checked(fields)

    def _checked(self, changed: Collection[str]) -> Self:
        """Itself, if these fields keep its sums of probabilities."""
        summed = any(self._quantities[name].most == 1 for name in changed)
        for place, total, least, _ in self._sums() if summed else ():
            if total > 1 + SUM_TOLERANCE or (least and total < 1 - SUM_TOLERANCE):
                expected = "1" if least else "at most 1"
                raise InputError(f"{place()}: the probabilities sum to {figure(total, 12)}; expected {expected}")
        return self

    def _with(self, **fields: object) -> Self:
        """A copy with other fields, which the caller has checked."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, **fields)
        return twin

    def _mapped(self, convert: Callable[[Formula], Any]) -> Self:
        """A copy for exact work, in which each number is whatever `convert` makes of its formula."""
        return self._with(**{k: table.mapped(convert) for k, table in vars(self).items() if isinstance(table, Figures)})

    def _exact(self) -> Self:
        """A copy in fractions. An irrational number is taken as its float, and infinity stays one."""

        def convert(formula: Formula) -> Number:
            value = evaluate(formula, self.parameters)
            return value if abs(value) == math.inf else Fraction(value)

        return self._mapped(convert)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
