"""The number in a cell, as spreadsheets and people write it."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from fluidopt.errors import InputError
from fluidopt.formulas import grammar
from fluidopt.formulas.grammar import Formula
from fluidopt.systems.numbers import evaluate, formula_of, read_number
from fluidopt.systems.tables import Request
from fluidopt.text.wording import shown

# Text, with "" for a blank; a workbook's number, truth value or date; or whatever a data frame holds.
Cell: TypeAlias = object

_CURRENCY = r"(?:[$€£¥₹]|EUR|USD|GBP|CHF)"
_GAP = r"[ \xa0\u202f\u2009'\u2019]"
_NUMBER = re.compile(
    rf"'?(?P<open>\()?\s*(?P<sign>[-+\u2212\u2013])?\s*(?:{_CURRENCY}\s*(?P<inner>[-\u2212])?)?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,]|{_GAP}(?=[0-9]{{3}}(?![0-9])))*)(?P<exponent>[eE][-+]?[0-9]{{1,3}})?"
    rf"\s*(?:(?P<percent>%)|{_CURRENCY})?\s*(?(open)\))"
)
_SIMPLE = re.compile(r"-?([0-9]{1,20}(?:[.,][0-9]{1,20})?)")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:_[0-9]{2,3})*_[0-9]{3}|[0-9]*")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}|[0-9]+-[0-9]+")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(\.[0-9]{3})+")
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "?", "tbd", "x"}
_INFINITE = {"inf", "+inf", "infinity", "∞", "unlimited"}
_LONGEST = 400


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def looks_numeric(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    text = cell.strip()
    return len(text) <= _LONGEST and (bool(_NUMBER.fullmatch(text)) or text.lower() in _INFINITE)


def is_date(cell: Cell) -> bool:
    """`25.02.2024` has only the characters of a number."""
    return isinstance(cell, str) and bool(_DATE.fullmatch(cell.strip())) and not _THOUSANDS.fullmatch(cell.strip())


def meant_as_number(cell: Cell, request: Request) -> bool:
    """Whether a cell is a number, a formula or a failed try at one, and so not a heading."""
    if looks_numeric(cell) or not isinstance(cell, str):
        return True
    text = cell.strip()
    if text.lower() in _MISSING - {"x"} or re.match(r"[-+]?[0-9]|#[A-Z]|=", text):
        return True
    return _is_formula(text, request)


def is_word(cell: Cell, request: Request) -> bool:
    """Whether a cell can only be a label, as `5 North` and a date can."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    return is_date(cell) or not (looks_numeric(cell) or _is_formula(cell.strip(), request))


def _is_formula(text: str, request: Request) -> bool:
    try:
        return grammar.names(grammar.parse(text)) <= request.parameters.keys()
    except grammar.FormulaError:
        return False


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if any."""
    marks = re.sub(r"[^.,]", "", digits)
    if not marks or _EITHER.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells prove."""
    texts = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell) and len(cell) <= _LONGEST}
    numbers = (_NUMBER.fullmatch(text.strip()) for text in texts if not is_date(text))
    return {mark for found in numbers if found and (mark := _decimal_mark(found["digits"]))}


class Numbers:
    """Reads the cells of one table. `1,234` and `1.234` are settled by how its other cells are written."""

    def __init__(
        self, request: Request, cells: Iterable[Cell], delimiter: str, decimal: str | None, scale: Formula, name: str
    ) -> None:
        self._request, self._cells, self._name = request, cells, name
        self._delimiter, self._stated, self.scale = delimiter, decimal, scale
        self._used: Callable[[], Iterable[Cell]] = tuple
        self._noted: set[str] = set()
        self._power = next((p for p in range(-12, 13) if scale == Fraction(10) ** p), None)

    def focus(self, cells: Callable[[], Iterable[Cell]]) -> None:
        """Name the cells that will be read, so that a remark or a label does not set their decimal mark."""
        self._used = cells

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks(self._used()) or proven_marks(self._cells)

    @cached_property
    def shows_comma(self) -> bool:
        """Whether a cell that will be read proves a decimal comma."""
        return "," in proven_marks(cell for cell in self._used() if isinstance(cell, str) and "," in cell)

    @property
    def mark(self) -> str:
        """The decimal mark, in words where the cells show both."""
        return self._stated or " and ".join(sorted(proven_marks(self._used()))) or "."

    @property
    def plain(self) -> bool:
        """Whether a cell that Python reads as a number means just that."""
        usual = not self._stated and self._delimiter in ("", ",")
        return self.scale == 1 and (self._stated == "." or (usual and not self.shows_comma))

    def _note(self, message: str) -> None:
        if message not in self._noted:
            self._noted.add(message)
            self._request.note(f"{self._name}: {message}")

    def _settle(self, digits: str, place: str) -> str:
        mark = digits[-4]
        if mark == "." and self._delimiter in ("", ",") and not self.shows_comma:
            return "."
        if len(self._marks) == 1 and not (mark == "," and self._delimiter == ";" and "." in self._marks):
            (proven,) = self._marks
            if proven != mark:
                self._note(f"other cells have the decimal mark {shown(proven)}, so {shown(mark)} separates thousands")
            return proven
        if mark == "." and self._delimiter != ";" and not self._marks:
            self._note('a point before three digits was read as a decimal point; if not, add decimal = ","')
            return "."
        raise InputError(
            f"{place}: {shown(digits)} is ambiguous: it is {digits.replace(mark, '')} if {shown(mark)} separates "
            f"thousands, and {digits.replace(mark, '.').rstrip('0').rstrip('.')} if it is the decimal mark. "
            f'Say which with {{ file = "...", decimal = "." }} or decimal = ","'
        )

    def _literal(self, found: re.Match[str], place: str) -> Fraction:
        digits = found["digits"]
        mark = self._stated or (self._settle(digits, place) if _EITHER.fullmatch(digits) else _decimal_mark(digits))
        whole, _, part = digits.partition(mark or ".")
        whole = re.sub(r"[^0-9]", "_", whole)
        if not _GROUPED.fullmatch(whole) or not (part.isdigit() or not part):
            raise InputError(f"{place}: found {shown(found[0])}; its digits are not grouped as a number's are")
        value = Fraction(f"{whole or 0}.{part or 0}{found['exponent'] or ''}")
        if found["percent"] and self.scale != 1:
            self._note("a percent sign already divides by 100, and the scale was applied on top of that")
        negative = found["open"] or found["inner"] or found["sign"] not in (None, "+")
        return (-value if negative else value) / (100 if found["percent"] else 1)

    def exact(self, cell: Cell, place: str) -> Formula:
        parameters = self._request.parameters
        if not isinstance(cell, str):
            return self._scaled(formula_of(cell, place))
        text = cell.strip()
        if len(text) <= _LONGEST and (found := _NUMBER.fullmatch(text)) and not _DATE.fullmatch(text):
            return self._scaled(self._literal(found, place))
        if _DATE.fullmatch(text) or (text.lower() in _MISSING and text not in parameters) or text[:1] in "#=":
            raise InputError(
                f"{place}: found {shown(text)}; expected {self._request.quantity.noun} "
                "(in a matrix, a blank cell marks an absent pair)"
            )
        text = "inf" if text.lower() in _INFINITE else text
        evaluate(text, parameters, place)
        return self._scaled(formula_of(text, place))

    def _scaled(self, formula: Formula) -> Formula:
        if isinstance(formula, Fraction) and isinstance(self.scale, Fraction):
            return formula * self.scale
        return formula if self.scale == 1 else grammar.Call("*", (formula, self.scale))

    def any_number(self, cell: Cell) -> float:
        """The number in a cell, even if the quantity does not allow it; NaN if there is none."""
        if (type(cell) is float or type(cell) is int) and self.scale == 1:
            return float(cell)
        if isinstance(cell, str) and self.plain and _SIMPLE.fullmatch(cell) and "," not in cell:
            return float(cell)
        try:
            return math.nan if is_blank(cell) else float(evaluate(self.exact(cell, ""), self._request.parameters, ""))
        except (InputError, OverflowError):
            return math.nan

    def read(self, cell: Cell, place: Callable[[], str]) -> float:
        """The number, or NaN for a blank. Most cells need neither the full grammar nor their place."""
        if is_blank(cell):
            return math.nan
        if isinstance(cell, str) and self._power is not None and (found := _SIMPLE.fullmatch(cell)):
            digits = found[1]
            mark = "," if "," in digits else "."
            if self._stated in (None, mark) and (not _EITHER.fullmatch(digits) or self._marks == {mark}):
                value = float(f"{cell.replace(',', '.')}e{self._power}") + 0.0
                if self._request.quantity.allows(value):
                    return value
        return read_number(self.exact(cell, place()), self._request.parameters, self._request.quantity, place())
