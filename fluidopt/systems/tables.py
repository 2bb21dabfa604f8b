"""What systems ask of a table kept outside the model, and the matching rules that such tables share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fluidopt.errors import InputError
from fluidopt.formulas.grammar import Number
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import Pairs, Quantity, Values, Vector
from fluidopt.text.labels import Label, Labels, folded
from fluidopt.text.wording import listed, shown, suggestion


@dataclass(frozen=True)
class Request:
    """The table at `place` in the model, whose numbers are of one quantity."""

    place: str
    quantity: Quantity
    parameters: Mapping[str, Number]
    note: Callable[[str], None]
    # Whether the model names this label elsewhere, so that it cannot be a row of totals.
    declares: Callable[[str], bool] = lambda _: False
    # The names that the model's tables so far have skipped as totals, only because they add up.
    totals: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Columns:
    """A table by its headings: text as lists, and numbers as arrays with NaN for a blank."""

    texts: dict[str, list[Label]]
    numbers: dict[str, Values]
    # Where a row stands.
    place: Callable[[int], str]


@dataclass(frozen=True)
class ByPeriod:
    """Numbers over time for some labels, by their positions. NaN marks one that the table leaves out."""

    columns: Mapping[int, Sequence[float]]
    # One a period, and "" where it has none. None if each label has one number, for all periods.
    headings: Sequence[str] | None
    # Where a period stands, and the whole table.
    place: Callable[[int], str]
    whole: str


class Table(ABC):
    # What was inferred in reading it, as an ordered set.
    notes: dict[str, None]

    @abstractmethod
    def source(self) -> object:
        """All that its numbers depend on, as plain data."""

    @abstractmethod
    def columns(self, request: Request, text_fields: Sequence[str]) -> Columns:
        """Every column. Those headed by one of `text_fields` stay text."""

    @abstractmethod
    def vector(self, request: Request, noun: str) -> Vector:
        """Every label in the table, with its number."""

    @abstractmethod
    def pairs(self, request: Request, rows: Labels, columns: Labels) -> Pairs:
        """The numbers for the declared labels."""

    @abstractmethod
    def by_period(self, request: Request, labels: Labels) -> ByPeriod | None:
        """The numbers over time of those labels that it holds; None for a list with one number a label."""

    @abstractmethod
    def one_by_period(self, request: Request, label: Labels) -> ByPeriod:
        """The numbers over time of one label, which it need not name."""

    @abstractmethod
    def row_labels(self, request: Request, noun: str, columns: Labels) -> Labels:
        """In a table of pairs, the labels that are paired with the declared ones."""

    @abstractmethod
    def records(self, request: Request, noun: str, text_fields: Sequence[str]) -> dict[Label, dict[str, object]]:
        """Each row by its label, as its cells that are not blank by their headings."""

    @abstractmethod
    def keyed(self, request: Request, nouns: Sequence[str]) -> dict[tuple[Label, ...], float]:
        """Each row's number, by its labels in the columns that these nouns head."""


def match(declared: Labels, found: Sequence[object], place: Callable[[int], str]) -> dict[int, int]:
    """Where each declared label stands among those found, if it does. An exact spelling beats a loose one."""
    exact: dict[int, list[int]] = {}
    loose: dict[int, list[int]] = {}
    for index, name in enumerate(found):
        position = declared.find(name)
        if position is not None:
            (loose if declared.exactly(name) is None else exact).setdefault(position, []).append(index)
    matches = loose | exact
    for position, indices in matches.items():
        if len(indices) > 1:
            raise InputError(
                f"{place(indices[1])}: the {declared.noun} {shown(declared[position])} is repeated; "
                f"it is also at {place(indices[0]).rpartition(', ')[2]}"
            )
    return {position: indices[0] for position, indices in matches.items()}


def account_for(
    declared: Labels, used: Collection[int | None], unused: Sequence[object], place: str, request: Request
) -> None:
    """Refuse a table that lacks a declared label, and note the labels of its own that were skipped."""
    if len(used) < len(declared):
        missing = [name for position, name in enumerate(declared) if position not in used]
        raise InputError(
            f"{place}: the table lacks the {declared.noun} {listed([shown(name) for name in missing])}."
            + suggestion(missing[0], unused).replace("Did you mean", "Is it")
        )
    skipped = list(dict.fromkeys(name for name in unused if folded(name)))
    if skipped:
        request.note(f"{place}: skipped {listed(skipped, 3)}: the model declares no such {declared.noun}")


def locate(
    declared: Labels, found: Sequence[object], where: Callable[[int], str], place: str, request: Request
) -> list[int]:
    """For each declared label in turn, its index among those found."""
    matches = match(declared, found, where)
    taken = set(matches.values())
    account_for(declared, matches, [n for i, n in enumerate(found) if i not in taken], place, request)
    return [matches[position] for position in range(len(declared))]


def coverage(declared: Labels, found: Sequence[object]) -> float:
    """The share of the declared labels that are among those found."""
    return len(set(map(declared.find, set(found))) - {None}) / max(len(declared), 1)


def _positions(declared: Labels, found: Sequence[object]) -> list[int | None]:
    known = {name: declared.find(name) for name in set(found)}
    return [known[name] for name in found]


def collect_pairs(
    first: Sequence[object],
    second: Sequence[object],
    where: Callable[[int], str],
    place: str,
    request: Request,
    rows: Labels,
    columns: Labels,
) -> dict[tuple[int, int], int]:
    """For a table with one row a pair: the row that holds each declared pair."""
    found: dict[tuple[int, int], int] = {}
    down, across = _positions(rows, first), _positions(columns, second)
    for index, (i, j) in enumerate(zip(down, across, strict=True)):
        if i is not None and j is not None and found.setdefault((i, j), index) != index:
            raise InputError(
                f"{where(index)}: the pair {shown(rows[i])}, {shown(columns[j])} is repeated; "
                f"it is also at {where(found[i, j]).rpartition(', ')[2]}"
            )
    for labels, names, positions in ((rows, first, down), (columns, second, across)):
        unused = [name for name, position in zip(names, positions, strict=True) if position is None]
        # Where both axes are one (states to states), a label need not stand on each side.
        used = range(len(labels)) if rows is columns else set(positions) - {None}
        account_for(labels, used, unused, place, request)
    return found


def kept_pairs(found: dict[tuple[int, int], int], values: Floats, rows: Labels, columns: Labels) -> Pairs:
    present = values == values
    i, j = np.array(list(found), dtype=np.int64).reshape(-1, 2)[present].T
    return Pairs.from_triples((len(rows), len(columns)), i, j, values[present])
