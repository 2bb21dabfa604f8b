"""A random table in a random mix of styles gives the same data back or a refusal, and never other data.

A table whose headings say what its columns are is ordinary, and must not be refused.
"""

import csv
import json
import tempfile
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import event, given
from hypothesis import strategies as st

import fluidopt as fo
from fluidopt.files.layouts import TableOptions
from fluidopt.files.trajectories import read_trajectories

STYLES = st.fixed_dictionaries(
    {
        "index": st.sampled_from([None, None, ("", 0), ("", 1), ("Unnamed: 0", 0), ("index", 0)]),
        "separator": st.sampled_from(",;\t"),
        "numbers": st.sampled_from(["plain", "comma", "points and comma", "spaces and comma"]),
        "title": st.booleans(),
        "units": st.booleans(),
        "total": st.sampled_from([None, "Total", "All", "Grand Total"]),
        "float ids": st.booleans(),
        "headed": st.booleans(),
        "frame": st.booleans(),
        "random": st.integers(0, 2**32).map(np.random.default_rng),
    }
)
WORDS = ["north", "New York", "é", "NA", "a7", "x", "unit 4"]


def names(least):
    pools = st.sampled_from([WORDS, ["0", "1", "2", "3", "4"], ["1", "2", "3"], ["101", "7", "20", "2024"]])
    return pools.flatmap(lambda pool: st.lists(st.sampled_from(pool), min_size=least, max_size=4, unique=True))


def amounts(style, shape):
    """Small whole numbers look like labels, and thousands need their marks."""
    random = style["random"]
    return random.integers(1, 4, shape) * random.choice([1.0, 1.0, 1000.0, 1000.5], shape[-1])


def written(cell, style):
    if isinstance(cell, str):
        number = cell.isdigit() and style["float ids"]
        return f"{cell}.0" if number else cell.replace(" ", "\xa0") if cell == "New York" and style["title"] else cell
    if style["numbers"] == "plain":
        return repr(float(cell))
    gap = {"comma": "", "points and comma": ".", "spaces and comma": "\u202f"}[style["numbers"]]
    return f"{cell:_.2f}".replace(".", ",").replace("_", gap).removesuffix(",00")


def may_be_ambiguous(rows, style):
    """`3.000` alone does not show which mark is which."""
    numbers = [cell for row in rows for cell in row if not isinstance(cell, str)]
    return style["numbers"] == "points and comma" and not style["frame"] and all(n % 1 == 0 for n in numbers)


@contextmanager
def exported(headings, rows, style):
    """The table as a frame or a file, and whether the file needs its decimal mark stated."""
    if style["index"]:
        title, start = style["index"]
        headings, rows = [title, *headings], [[k, *row] for k, row in enumerate(rows, start)]
    with tempfile.TemporaryDirectory() as folder:
        if style["frame"]:
            yield pd.DataFrame(rows, columns=[heading or "Unnamed: 0" for heading in headings]), Path(folder)
            return
        skip = bool(style["index"])
        body = [[*row[:skip], *(written(cell, style) for cell in row[skip:])] for row in rows]
        units = [["" if isinstance(cell, str | int) else "per hour" for cell in rows[0]]] * style["units"]
        with open(Path(folder, "t.csv"), "w", encoding="utf-8", newline="") as file:
            lines = [["Third quarter"], []] * style["title"] + [headings, *units, *body]
            csv.writer(file, delimiter=style["separator"]).writerows(lines)
        yield "t.csv", Path(folder)


def model_with(key, headings, rows, style, ordinary, **keys):
    """The model, or None after a refusal, which only a table that is not ordinary may get."""
    with exported(headings, rows, style) as (table, folder):
        try:
            if style["frame"]:
                return {"planning": fo.StaticPlanning, "holding": fo.HoldingQueue}[keys.pop("kind")](
                    **keys, **{key: table}
                )
            reference = {"file": table} | ({"decimal": ","} if may_be_ambiguous(rows, style) else {})
            (folder / "m.json").write_text(json.dumps(keys | {key: reference}))
            return fo.load(folder / "m.json")
        except fo.InputError:
            if ordinary:
                raise
            event("refused")
            return None


def shuffled(items, style):
    return [items[k] for k in style["random"].permutation(len(items))]


def spelling(label):
    return str(label).removesuffix(".0").replace("\xa0", " ")


@given(names(2), STYLES, st.booleans())
def test_a_list(clients, style, numbers_first):
    rates = amounts(style, (len(clients),))
    rows = [*map(list, zip(clients, rates, strict=True))] + [[style["total"], rates.sum()]] * bool(style["total"])
    headings, step = ["Client" if style["headed"] else "zone", "rate"], -1 if numbers_first else 1
    table = headings[::step], [row[::step] for row in rows]
    ordinary = style["headed"] or not numbers_first
    if model := model_with("clients", *table, style, ordinary, kind="planning", servers={"s": 1}, payoff={}):
        assert list(map(spelling, model.clients.labels)) == clients and (model.clients.values == rates).all()


@given(names(1), names(1), STYLES, st.sampled_from(["matrix", "turned", "long"]))
def test_pairs(clients, servers, style, form):
    payoff, total = amounts(style, (len(clients), len(servers))), style["total"]
    nouns = ["client", "server"] if style["headed"] else ["zone", "site"]
    if form == "long":
        rows = shuffled([[c, s, payoff[i, j]] for i, c in enumerate(clients) for j, s in enumerate(servers)], style)
        rows += [[total, "", payoff.sum()]] * bool(total)
        order = shuffled(range(3), style)
        headings, rows = [[*nouns, "payoff"][k] for k in order], [[row[k] for k in order] for row in rows]
    else:
        down, across, cells = (clients, servers, payoff) if form == "matrix" else (servers, clients, payoff.T)
        headings = [nouns[form == "turned"], *across] + [total] * bool(total)
        rows = shuffled([[name, *row] for name, row in zip(down, cells, strict=True)], style)
        if total:
            rows = [[*row, sum(row[1:])] for row in [*rows, [total, *cells.sum(axis=0)]]]
    keys = {"kind": "planning", "clients": dict.fromkeys(clients, 1), "servers": dict.fromkeys(servers, 1)}
    if model := model_with("payoff", headings, rows, style, style["headed"], **keys):
        warnings = [note for note in model.notes if note.startswith("warning")]
        if warnings:
            # Only position tells the columns of such a frame apart, as in the tuples that it was made from.
            assert style["frame"] and form == "long" and not style["headed"] and set(clients) == set(servers)
            assert len(warnings) == 1 and "by position" in warnings[0]
            if headings.index("site") < headings.index("zone"):
                payoff = pd.DataFrame(payoff, clients, servers).T.loc[clients, servers].to_numpy()
        assert model.payoff.to_dense().tolist() == payoff.tolist()


@given(names(2), STYLES, st.sampled_from([("from", "to"), ("Source", "Target"), ("state", "next_state"), ("a", "b")]))
def test_moves(states, style, ends):
    chances = np.triu(style["random"].choice([0.125, 0.25], (len(states), len(states))), 1)
    rows = shuffled([[states[i], states[j], chances[i, j] * 0.8] for i, j in np.argwhere(chances)], style)
    order = shuffled(range(3), style)
    table = [[*ends, "probability"][k] for k in order], [[row[k] for k in order] for row in rows]
    keys = {"kind": "holding", "capacity": 1, "arrivals": {}, "cost": dict.fromkeys(states, 1)}
    if model := model_with("transitions", *table, style, ends != ("a", "b"), **keys):
        assert np.allclose(np.nan_to_num(model.transitions.to_dense()), chances * 0.8)


HOUR, DAY = timedelta(hours=1), timedelta(1)
DATES = [
    *(
        (form, DAY)
        for form in ("%Y-%m-%d", "%d-%b-%y", "%d.%m.%Y", "%B %d, %Y", "%Y%m%d", "%m/%d/%y", "%d/%m/%Y", "day %j")
    ),
    *((form, 7 * DAY) for form in ("%G-W%V", "W%V %G")),
    *((form, HOUR) for form in ("%d %b %Y %I:%M %p", "%Y-%m-%d %H:%M UTC")),
]


@given(STYLES, st.sampled_from(DATES), st.integers(0, 355), st.integers(3, 6), st.booleans(), st.booleans())
def test_views(style, dates, day, count, is_long, numbered):
    (form, step), total = dates, style["total"]
    periods = [f"{datetime(2020, 1, 1, 21) + day * DAY + k * step:{form}}" for k in range(count)]
    items, views = [str(k + 1) if numbered else f"v{k}" for k in range(10)], amounts(style, (10, count))
    corner, order = "post_id" if style["headed"] else "clip", shuffled(range(count), style)
    if is_long:
        headings = [corner, "date", "views"]
        rows = [[item, periods[k], views[i, k]] for i, item in enumerate(items) for k in order]
        rows += [[total, "", views.sum()]] * bool(total)
    else:
        headings = [corner, *(periods[k] for k in order)] + [total] * bool(total)
        rows = [[item, *row[order]] for item, row in zip(items, views, strict=True)]
        if total:
            rows = [[*row, sum(row[1:])] for row in [*rows, [total, *views.sum(axis=0)[order]]]]
    options = TableOptions(decimal="," if may_be_ambiguous(rows, style) else None)
    with exported(headings, rows, style) as (table, folder):
        try:
            found = read_trajectories(table if style["frame"] else folder / table, False, None, options, [].append)
        except fo.InputError as error:
            if style["headed"] and "day may come first or second" not in str(error):
                raise
            event("refused")
            return
    assert found.views.tolist() == views.tolist()
