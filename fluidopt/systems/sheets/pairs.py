"""Tables of pairs: a matrix in either orientation, or one row a pair.

The model has declared the labels, so the layout is found by its headings and by where those labels stand.
"""

from fluidopt.errors import InputError
from fluidopt.systems.data import Pairs
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.matrices import Matrix, find_matrices, read_bare, read_matrix
from fluidopt.systems.sheets.pair_lists import PairList, find_list, read_list
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import coverage
from fluidopt.text.labels import Label, Labels
from fluidopt.text.wording import listed

# Labels are looked for in so many columns.
_COLUMNS_SEARCHED = 12


def sides_of(sheet: Sheet) -> list[list[str]]:
    """The texts of each column in which labels are looked for."""
    width = min(max(map(len, sheet.grid.rows)), _COLUMNS_SEARCHED)
    return [sheet.down(column, range(len(sheet.grid.rows))) for column in range(width)]


def read_pairs(sheet: Sheet, rows: Labels, columns: Labels) -> Pairs:
    if sheet.choices.labels == ():
        return read_bare(sheet, rows, columns)
    sides = sides_of(sheet)
    listing = find_list(sheet, sides, rows, columns)
    if listing.is_headed:
        return read_list(sheet, listing, sides, rows, columns)
    matrices = find_matrices(sheet, sides, rows, columns)
    matrix = max(matrices, key=lambda layout: (layout.fit, -layout.header))
    if not max(matrix.fit, listing.fit):
        raise InputError(
            f"{sheet.grid.name}: found none of the {rows.noun}s ({listed(rows.names, 3)}) or {columns.noun}s "
            f"({listed(columns.names, 3)}); expected them as the labels of a matrix, or in two columns"
            + ". For a matrix without labels, add labels = false"
            * (not sheet.is_frame)
        )
    if listing.fit > matrix.fit or (
        listing.fit == matrix.fit and _is_list(sheet, matrix, listing, sides, rows, columns)
    ):
        return read_list(sheet, listing, sides, rows, columns)
    whole = [layout for layout in matrices if layout.fit == 2 and layout.header == matrix.header]
    return read_matrix(sheet, whole or [matrix], rows)


def _is_list(
    sheet: Sheet, matrix: Matrix, listing: PairList, sides: list[list[str]], rows: Labels, columns: Labels
) -> bool:
    """Numeric labels can fit both layouts. In a matrix each stands once, and the headings come first."""
    if matrix.header == listing.header:
        return False
    names = [name for name in sides[matrix.side][matrix.header :] if matrix.down.find(name) is not None]
    below_headings = any(len(sheet.grid.filled(row)) > 2 for row in range(matrix.header))
    if len(set(names)) < len(names) - 1 or below_headings:
        return True
    first, second = sides[listing.first][matrix.header], sides[listing.second][matrix.header]
    heads_nothing = rows.find(first) is not None and columns.find(second) is not None
    return heads_nothing and matrix.side == max(listing.first, listing.second)


def read_row_labels(sheet: Sheet, noun: str, columns: Labels) -> Labels:
    """The labels that a table pairs with the declared `columns`, in its own order."""
    grid = sheet.grid
    if sheet.choices.labels == ():
        turned = roles.names_axis(sheet.choices.rows, columns.noun)
        return Labels(noun, range(len(grid.filled(0) if turned else grid.rows)))
    header = _heading_row(sheet, noun, columns)
    body = sheet.body(header)
    headings = [] if header is None else sheet.texts(header)
    width = max(map(len, grid.rows))
    if header is not None and coverage(columns, headings) == 1 and not roles.names_axis(headings[0], columns.noun):
        shift = int(bool(body) and len(grid.rows[body[0]]) == len(headings) + 1)
        free = [0] if shift else [c for c in range(len(headings)) if columns.find(headings[c]) is None]
        # Row numbers are the labels only if no other column stands before the numbers.
        before = [c for k, c in enumerate(free) if c == k and (shift or not sheet.is_index(header, c, body))]
        names = sheet.labels(sheet.label_column(header, before or free, body, noun), body) if free else []
    else:
        searched = range(min(width, _COLUMNS_SEARCHED))
        fits = [coverage(columns, sheet.down(c, body)) for c in searched]
        named = [roles.names_axis(sheet.heading(header, c), columns.noun) for c in searched]
        # Where nothing else decides, a pair has them second.
        side = max(searched, key=lambda c: (named[c], fits[c], not sheet.is_index(header, c, body), c == 1))
        if not fits[side]:
            raise InputError(f"{grid.name}: found no row or column with the {columns.noun}s {listed(columns.names, 3)}")
        free = [c for c in range(width) if c != side and (header is None or not sheet.is_index(header, c, body))]
        if header is None or _lists_pairs(sheet, header, side, free, body, noun):
            chosen = sheet.chosen_labels(header, 2)
            names = sheet.labels(chosen[0] if chosen else sheet.label_column(header, free, body, noun), body)
        else:
            names = [sheet.labels(column, [header])[0] for column in free]
    kept = [name for name in dict.fromkeys(names) if name != ""]
    if sheet.choices.totals is not False:
        # Reading the pairs then checks these against the sums.
        totals = [name for name in kept if roles.is_total(name) or name == kept[-1] == "All"]
        kept = [name for name in kept if name not in totals]
        if totals:
            otherwise = f"list the {noun}s" if sheet.is_frame else "add totals = false"
            sheet.request.note(f"{grid.name}: {listed(totals)} was not taken as a {noun}; if it is one, {otherwise}")
    return Labels(noun, _first_spellings(kept))


def _heading_row(sheet: Sheet, noun: str, columns: Labels) -> int | None:
    if sheet.is_frame:
        return 0
    header, first = roles.heading_row(sheet.grid)
    for row in range(min(len(sheet.grid.rows) - 1, (first or roles.ROWS_SEARCHED) + 1)):
        texts = sheet.texts(row)
        titled = not texts[0] or any(roles.names_axis(text, own) for text in texts for own in (noun, columns.noun))
        if len(texts) > 1 and (titled if row == first else coverage(columns, texts) == 1):
            return row if row != first or header is None else header
    return header


def _lists_pairs(sheet: Sheet, header: int, side: int, free: list[int], body: list[int], noun: str) -> bool:
    """Whether there is one row a pair, and not a matrix with the wanted labels as its headings."""
    headings = [sheet.heading(header, column) for column in free]
    names = sheet.down(side, body)
    return (
        any(sheet.names_values(heading) or roles.words(heading) in (noun, "value") for heading in headings)
        or any(sheet.is_wordy(column, body) for column in free[:1])
        or len(set(names)) < len(names)
    )


def _first_spellings(names: list[Label]) -> list[Label]:
    """A frame may hold both 7 and "7"."""
    return list({str(name): name for name in names}.values())
