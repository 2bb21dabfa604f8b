"""A table of pairs as a matrix, in either orientation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.data import Pairs
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import is_blank, looks_numeric
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import coverage, locate
from fluidopt.text.labels import Labels
from fluidopt.text.wording import counted, shown, unknown


@dataclass(frozen=True)
class Matrix:
    """`across` heads the columns in row `header`; `down` stands in column `side`, and perhaps in a `rival` too."""

    down: Labels
    across: Labels
    header: int
    side: int
    # 1 where the headings leave out the corner cell, as R writes them.
    shift: int
    fit: float
    rival: int | None = None


def _is_turned(sheet: Sheet, rows: Labels, columns: Labels) -> bool | None:
    """Whether the key `rows` says that the table's rows are the model's columns."""
    stated = sheet.choices.rows
    if stated is None:
        return None
    if rows is columns and roles.direction(stated):
        return roles.direction(stated) == "to"
    if not roles.names_axis(stated, rows.noun) and not roles.names_axis(stated, columns.noun):
        known = ["from", "to"] if rows is columns else [rows.noun + "s", columns.noun + "s"]
        raise InputError(f"{sheet.grid.name}: {unknown('rows', stated, known)}")
    return not roles.names_axis(stated, rows.noun)


def find_matrices(sheet: Sheet, sides: list[list[str]], rows: Labels, columns: Labels) -> list[Matrix]:
    """The best layout in each orientation that is open."""
    turned = _is_turned(sheet, rows, columns)
    ways = [(rows, columns), (columns, rows)]
    if rows is columns or turned is not None:
        ways = [ways[bool(turned)]]
    return [_find_matrix(sheet, sides, *way) for way in ways]


def _find_matrix(sheet: Sheet, sides: list[list[str]], down: Labels, across: Labels) -> Matrix:
    grid = sheet.grid
    searched = 1 if sheet.is_frame else roles.ROWS_SEARCHED
    fits = [coverage(across, sheet.texts(row)) for row in range(min(len(grid.rows) - 1, searched))]
    # A title may mention a label, so the next rows that fit as well get their turn.
    headers = [row for row, fit in enumerate(fits) if fit == max(fits) and (fit or len(grid.filled(row)) > 1)][:3]
    best = Matrix(down, across, 0, 0, 0, 0.0)
    for header in headers:
        best = max(best, _under(sheet, sides, down, across, header), key=lambda layout: layout.fit)
        if best.fit == 2:
            break
    return best


def _under(sheet: Sheet, sides: list[list[str]], down: Labels, across: Labels, header: int) -> Matrix:
    """With these headings: the column of labels, by its heading or else by its cells."""
    grid, headings = sheet.grid, sheet.texts(header)
    below = range(header + 1, len(grid.rows))
    shift = int(len(grid.rows[header + 1]) == len(headings) + 1 and bool(headings[0]))
    shift *= across.find(headings[0]) is not None or grid.delimiter == " "
    titles = [""] * shift + headings + [""] * len(sides)
    shares = [
        coverage(down, names[header + 1 :]) if side == 0 or across.find(titles[side]) is None else 0.0
        for side, names in enumerate(sides)
    ]

    def layout(side: int) -> Matrix:
        own = shift * (side == 0)
        others = headings if own else headings[:side] + headings[side + 1 :]
        return Matrix(down, across, header, side, own, coverage(across, others) + shares[side])

    if len(sheet.choices.labels or ()) == 1:
        wanted = sheet.choices.labels[0] if sheet.choices.labels else ""
        side = wanted - 1 if isinstance(wanted, int) else Labels("column", headings).find(wanted)
        return layout(side) if side is not None and 0 <= side < len(sides) else Matrix(down, across, header, 0, 0, 0.0)
    free = [side for side, share in enumerate(shares) if share and across.find(titles[side]) is None]
    named = [side for side in free if roles.names_axis(titles[side], down.noun)]
    best = max(map(layout, named or range(len(sides))), key=lambda found: found.fit)
    if named or shift:
        return best
    after_index = next((side for side in range(len(sides)) if not sheet.is_index(header, side, below)), 0)
    if best.side < after_index and after_index in free and titles[after_index]:
        beside = layout(after_index)
        names = sides[beside.side][header + 1 :]
        is_doubtful = roles.is_typed_index(titles[best.side]) or roles.names_measure(titles[after_index])
        if len(set(names)) == len(names) and not is_doubtful:
            return beside if beside.fit == best.fit else replace(best, rival=beside.side)
    # Labels stand before the numbers or after them, and so a column among the numbers is no rival.
    beside_it = [side for side in free if abs(side - best.side) == 1 and shares[side] == shares[best.side] == 1]
    if roles.names_labels(titles[best.side]):
        beside_it = [side for side in beside_it if side < best.side or roles.names_labels(titles[side])]
    differing = (s for s in beside_it if any(down.find(sides[s][r]) != down.find(sides[best.side][r]) for r in below))
    return replace(best, rival=next(differing, None))


def read_matrix(sheet: Sheet, layouts: Sequence[Matrix], rows: Labels) -> Pairs:
    """With two layouts, both axes have the same labels, so only the corner cell can tell which is which."""
    if len(layouts) == 1:
        return _read(sheet, layouts[0], rows)
    for layout in layouts:
        if not layout.shift and roles.names_axis(sheet.grid.cell(layout.header, layout.side), layout.down.noun):
            return _read(sheet, layout, rows)
    if sheet.is_frame and layouts[0].side == 0:
        return _read(sheet, layouts[0], rows)
    turned, upright = (_read(sheet, layout, rows) for layout in layouts[::-1])
    if all(np.array_equal(getattr(upright, f), getattr(turned, f)) for f in ("starts", "columns", "values")):
        return upright
    down, across = layouts[0].down.noun, layouts[0].across.noun
    raise InputError(
        f"{sheet.grid.place(layouts[0].header)}: {down}s and {across}s have the same labels, so the matrix can "
        f'be read either way. Write "{down}" or "{across}" in its corner cell for what the rows are'
        + f', or say {{ file = "...", rows = "{down}s" }}'
        * (not sheet.is_frame)
    )


def _read(sheet: Sheet, layout: Matrix, rows: Labels) -> Pairs:
    grid, request, header, side = sheet.grid, sheet.request, layout.header, layout.side
    where, below = grid.place(header), sheet.body(header)
    titles = [""] * layout.shift + sheet.texts(header) + [""] * (side + 1 - len(grid.rows[header]))
    if layout.rival is not None:
        raise InputError(
            f"{where}: the {layout.down.noun}s may be in column {side + 1} or in column {layout.rival + 1}. "
            + sheet.hint(f"labels = {layout.rival + 1}")
        )
    names = sheet.down(side, below)
    sum_rows, sum_columns = _totals(layout.down, names), _totals(layout.across, titles)
    hidden = {side, *sum_columns, *(c for c in range(side) if sheet.is_index(header, c, below))}
    headings = ["" if c in hidden else title for c, title in enumerate(titles)]
    across = locate(layout.across, headings, lambda k: f"{where}, column {k + 1}", where, request)
    names = ["" if k in sum_rows else name for k, name in enumerate(names)]
    down = [below[k] for k in locate(layout.down, names, lambda k: grid.place(below[k]), grid.name, request)]
    turned = layout.down is not rows
    if layout.down is layout.across:
        stated = _is_turned(sheet, rows, rows)
        turned = _corner_turns(sheet, titles[side]) if stated is None else stated
    noun = ("to" if turned else "from") if layout.down is layout.across else layout.down.noun
    sheet.assign(header, sorted(down), {side: noun}, sorted(across), titles)
    for row in below:
        if is_blank(grid.cell(row, side)) and any(looks_numeric(grid.cell(row, k)) for k in across):
            request.note(f"{grid.place(row)}: skipped a row that has no label")
            break
    width = max(grid.filled(header)[-1] + layout.shift, side) + 1
    for row in down:
        sheet.check_length(row, header, width, layout.shift)
    pairs = _pairs(sheet, down, across, layout.down, layout.across, turned)
    if sum_rows or sum_columns:
        parts = [row for row, name in zip(below, names, strict=True) if name], [c for c, h in enumerate(headings) if h]
        _check_totals(sheet, layout, *parts, {below[k]: n for k, n in sum_rows.items()}, sum_columns)
    return pairs


def _corner_turns(sheet: Sheet, corner: str) -> bool:
    """`next state` heads the rows below it, but `moves to` leads into the headings on its right."""
    if roles.direction(corner) != "to":
        return False
    first, *_, last = 2 * roles.words(corner).split()
    turned = first == last or last not in ("to", "into")
    read, other = ("to", "from") if turned else ("from", "to")
    otherwise = f'name its index "{other}"' if sheet.is_frame else f'add rows = "{other}"'
    sheet.request.note(
        f"warning: {sheet.grid.name}: under {shown(corner)}, the rows were read as where a move goes {read}; "
        f"if not, {otherwise}"
    )
    return turned


def _totals(declared: Labels, names: Sequence[str]) -> dict[int, str]:
    return {k: name for k, name in enumerate(names) if roles.may_be_total(name) and declared.find(name) is None}


def _check_totals(
    sheet: Sheet,
    layout: Matrix,
    rows: list[int],
    columns: list[int],
    sum_rows: dict[int, str],
    sum_columns: dict[int, str],
) -> None:
    """The sums run over the whole table, with the labels that the model does not declare."""
    grid, parts = sheet.grid, sheet.floats(rows, columns)
    start = 0
    for row, name in sum_rows.items():
        given, end = sheet.floats([row], columns)[0], int(np.searchsorted(rows, row))
        agrees = roles.adds_up(given, parts[start:end]) or roles.adds_up(given, parts, sheet.may_hold_means(name))
        sheet.skip_total(name, grid.place(row), agrees)
        start = end
    for column, name in sum_columns.items():
        agrees = roles.adds_up(sheet.floats(rows, [column])[:, 0], parts.T, sheet.may_hold_means(name))
        sheet.skip_total(name, f"{grid.place(layout.header)}, column {column + 1}", agrees)


def _pairs(
    sheet: Sheet, rows: Sequence[int], columns: Sequence[int], down: Labels, across: Labels, turned: bool
) -> Pairs:
    def place(row: int, name: object, k: int) -> str:
        return f"{sheet.grid.place(row)}, {name} and {across[k]}"

    table = np.empty((len(rows), len(columns)))
    for position, row in enumerate(rows):
        cells = sheet.grid.rows[row]
        numbers = sheet.read([cells[k] for k in columns], partial(place, row, down[position]))
        table = table.astype(np.result_type(table, numbers), copy=False)
        table[position] = numbers
    return Pairs.from_dense(np.ascontiguousarray(table.T) if turned else table)


def read_bare(sheet: Sheet, rows: Labels, columns: Labels) -> Pairs:
    """A matrix without labels, whose rows and columns are in the order in which the model declares them."""
    grid, turned = sheet.grid, bool(_is_turned(sheet, rows, columns))
    down, across = (columns, rows) if turned else (rows, columns)
    body = sheet.body(None) if len(across) > 1 else list(range(len(grid.rows)))
    width = max(max(grid.filled(row)[-1] + 1 for row in body), min(len(grid.rows[body[0]]), len(across)))
    if (len(body), width) != (len(down), len(across)):
        raise InputError(
            f"{grid.name}: found {counted(len(body), 'row')} of {counted(width, 'cell')}; with labels = false, "
            f"expected {counted(len(down), down.noun)} by {counted(len(across), across.noun)}. "
            f'The key rows = "{across.noun}s" turns the matrix'
        )
    sheet.assign(None, body, {}, range(width), [str(name) for name in across])
    for row in body:
        sheet.check_length(row, body[0], width)
    sheet.request.note(f"{grid.name}: its rows were read as the {down.noun}s, in the model's order")
    return _pairs(sheet, body, range(width), down, across, turned)
