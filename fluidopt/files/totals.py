"""The rows and columns of totals in a table of views, checked against the sums."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fluidopt.numerics.arrays import Floats, Objects
from fluidopt.systems.sheets.roles import Note, adds_up, is_total, may_be_total, skips_total

# Totals stand among so many rows at the top or the bottom of a wide table.
_EDGE = 5
_HINT = "If it holds totals, set the option totals to true; if not, to false"


def total_rows(
    names: Objects, views: Floats, choice: bool | None, place: Callable[[int], str], note: Note
) -> list[int]:
    """Of a wide table. The last row may hold totals under no name."""
    last = len(views) - 1
    edges = {*range(min(_EDGE, last)), *range(max(last - _EDGE, 0), last + 1)}
    suspects = [row for row in sorted(edges) if may_be_total(names[row]) or (row == last and names[row] == "")]
    if not suspects:
        return []
    others, found = np.delete(views, suspects, axis=0), []
    for row in suspects:
        agrees = adds_up(views[row], others, means=names[row] != "")
        if agrees or names[row] != "":
            if skips_total(names[row], place(row), agrees, is_total(names[row]), choice, _HINT, note):
                found.append(row)
    return found


def check_total_column(heading: str, given: Floats, views: Floats, name: str, note: Note) -> None:
    skips_total(heading, name, adds_up(given, views.T, means=True), True, None, "", note)


def long_total_rows(
    texts: Objects, views: Floats, choice: bool | None, place: Callable[[int], str], note: Note
) -> list[int]:
    """Of a long table, whose `texts` are items and periods. A total is over the items, the periods, or both."""
    labels = [[name for name in pd.unique(texts[:, side]) if may_be_total(name)] for side in (0, 1)]
    if not any(labels):
        return []
    frame = pd.DataFrame({0: texts[:, 0], 1: texts[:, 1], "views": views}, copy=False)
    marked = [frame[side].isin(labels[side]) for side in (0, 1)]
    parts, found = frame[~marked[0] & ~marked[1]], []
    for side, name in [(k, label) for k in (0, 1) for label in labels[k]]:
        own = frame[frame[side] == name]
        # A row whose other label is blank, or a total too, is over the whole table.
        agrees = any(
            adds_up(own["views"].to_numpy(), _targets(parts, own[1 - side], 1 - side, how)) for how in ("sum", "mean")
        )
        presumed = side == 1 or is_total(name)
        if skips_total(name, place(own.index[0]), agrees, presumed, None if side else choice, _HINT, note):
            found += own.index.tolist()
    return found


def _targets(parts: pd.DataFrame, keys: pd.Series, side: int, how: str) -> Floats:
    by_key = keys.map(parts.groupby(side, sort=False)["views"].agg(how)).astype(float)
    return np.asarray(by_key.fillna(parts["views"].agg(how)), dtype=np.float64).reshape(1, -1)
