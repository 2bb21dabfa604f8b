"""The same cells come back from every format, and a damaged file is read or refused with an InputError."""

import contextlib
import datetime
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from writers import WORKBOOKS, edit_part, grids_of, with_csv

import fluidopt as fo

# Writers keep 16 digits of a number, and longer whole ones come back as text.
numbers = st.integers(-(10**15), 10**15) | st.floats(-1e15, 1e15, allow_subnormal=False).map(
    lambda x: float(f"{x:.15g}")
)
_PIECES = ["a", "e", "Zürich", "007", "12", "1.5", ",", ";", "|", '"', "'", "<c>", "&", "東京", "x y", "p\nq", "NA"]
words = st.lists(st.sampled_from(_PIECES), min_size=1, max_size=4).map("".join)
moments = st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2100, 1, 1)).map(
    lambda moment: moment.replace(second=30, microsecond=0, fold=0)
)
KINDS = [numbers, words, st.booleans(), moments]


@st.composite
def tables(draw):
    """Headings above columns of one kind each, with blanks. The first column is of numbers."""
    kinds = [numbers, *(st.none() | kind for kind in draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=4)))]
    rows = draw(st.lists(st.tuples(*kinds).map(list), min_size=1, max_size=5))
    return [[f"h{k}" for k in range(len(kinds))], *rows]


@contextlib.contextmanager
def scratch(name):
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, name)


def with_parquet(path, rows):
    pd.DataFrame(rows[1:], columns=rows[0], dtype=object).astype({"h0": float}).to_parquet(path)


def means(text, cell):
    if isinstance(cell, bool):
        return text.lower() == str(cell).lower()
    return float(text) == cell if isinstance(cell, int | float) else text == str("" if cell is None else cell)


@given(tables(), st.integers(0, 2), st.integers(0, 2))
def test_every_workbook_gives_the_same_cells(rows, down, across):
    moved = [[None] * across + row for row in rows]
    wanted = [["" if cell is None else cell for cell in row] for row in moved]
    for name, write in WORKBOOKS.items():
        with scratch(name) as path:
            write(path, [[None]] * down + moved)
            (grid,) = grids_of(path)
        assert grid.rows == wanted and grid.lines[0] == down + 1
        assert [[cell is True for cell in row] for row in grid.rows] == [[c is True for c in row] for row in wanted]


@given(tables(), st.sampled_from(["a.csv", "a.csv.gz", "a.parquet"]), st.sampled_from(",;\t|"))
def test_text_and_parquet_give_the_same_cells(rows, name, delimiter):
    with scratch(name) as path:
        with_parquet(path, rows) if name == "a.parquet" else with_csv(path, rows, delimiter)
        (grid,) = grids_of(path)
    for found, row in zip(grid.rows, rows, strict=True):
        assert all(means(text, cell) for text, cell in zip(found, row, strict=True))


WRITERS = WORKBOOKS | {"a.csv.gz": with_csv, "a.parquet": with_parquet}
_BYTES = [b"", b"\0", b"\xff\xff\xff\x7f", b"\xff", b"<", b'"', b"/", b"99999", b"ZZZZ", b"-1", b"<f>", b"</c>"]
changes = st.lists(st.tuples(st.floats(0, 1), st.sampled_from(_BYTES), st.booleans()), min_size=1, max_size=3)


@given(st.sampled_from(sorted(WRITERS)), changes, st.integers(0, 30))
def test_a_damaged_file_is_read_or_refused(name, changes, part):
    def damaged(content):
        for share, new, overwrite in changes:
            at = int(share * len(content))
            rest = content[at + overwrite * len(new) :] if new else b""
            content = content[:at] + new + rest
        return content

    with scratch(name) as path, contextlib.suppress(fo.InputError):
        WRITERS[name](path, [["h0", "h1", "h2"], [1, "a", datetime.datetime(2024, 1, 2)], [2.5, "=1+A2", None]])
        if part and zipfile.is_zipfile(path):
            # Damage to the archive itself seldom gets past its checksums.
            with zipfile.ZipFile(path) as archive:
                parts = [each for each in archive.namelist() if "xl/" in each or each == "content.xml"]
            edit_part(path, parts[part % len(parts)], damaged)
        else:
            path.write_bytes(damaged(path.read_bytes()))
        assert all(len(grid.rows) == len(grid.lines) for grid in grids_of(path))
