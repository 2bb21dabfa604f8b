"""Reading tables: a workbook against pandas with openpyxl, and how the cost grows with columns and with rows."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
from measure import agree, extra_memory, in_new_process, in_turns, row, timed

import fluidopt as fo
from fluidopt.files.layouts import TableOptions
from fluidopt.files.trajectories import read_trajectories

WORKBOOK = 10_000, 100
# The rows and columns of a table that is then made ten times as long, or as wide. Rows of views are read so fast
# that it takes more of them to measure.
GROWN = {
    ("a model's table", "rows"): (2_000, 30),
    ("a model's table", "columns"): (30, 2_000),
    ("views", "rows"): (20_000, 30),
    ("views", "columns"): (30, 2_000),
}


def write_table(path: Path, shape: tuple[int, int]) -> float:
    """A table that serves as views and as payoffs, and beside it a model that names it. Returns its total."""
    cells = np.random.default_rng(0).integers(1, 1000, shape)
    names, days = [f"r{k}" for k in range(shape[0])], [f"day {k}" for k in range(shape[1])]
    if path.suffix == ".csv":
        lines = [["name", *days], *([name, *map(str, line)] for name, line in zip(names, cells.tolist(), strict=True))]
        path.write_text("".join(",".join(line) + "\n" for line in lines))
    else:
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["name", *days])
            for k, line in enumerate(cells.tolist()):
                sheet.write_row(k + 1, 0, [names[k], *line])
    model = {"kind": "planning", "clients": dict.fromkeys(names, 1), "servers": dict.fromkeys(days, 1)}
    path.with_suffix(".json").write_text(json.dumps(model | {"payoff": path.name}))
    return float(cells.sum())


def as_payoffs(path: Path) -> float:
    return float(fo.load(path.with_suffix(".json")).payoff.values.sum())


def as_views(path: Path) -> float:
    """The reading that `fo.fit` starts with."""
    return float(read_trajectories(path, False, None, TableOptions(), lambda note: None).views.sum())


def with_pandas(path: Path) -> float:
    return float(pd.read_excel(path, index_col=0, engine="openpyxl").to_numpy().sum())


READERS = {"a model's table": as_payoffs, "views": as_views}


def memory(kind: str, warm_up: Path, path: Path) -> int:
    READERS[kind](warm_up)
    return extra_memory(partial(READERS[kind], path))


def workbook(folder: Path) -> None:
    path = folder / "book.xlsx"
    total = write_table(path, WORKBOOK)
    peer, theirs = timed(partial(with_pandas, path), 1)
    agree(theirs, total)
    for kind, read in READERS.items():
        own, ours = timed(partial(read, path), 3)
        agree(ours, theirs)
        title = f"a workbook of {WORKBOOK[0]:,} x {WORKBOOK[1]} as {kind}, against pandas with openpyxl"
        row(title, f"{own:.2f} s against {peer:.2f} s", f"{peer / own:.1f}x faster")


def growth(folder: Path, kind: str, axis: str) -> None:
    rows, columns = GROWN[kind, axis]
    small, large, warm_up = folder / "small.csv", folder / "large.csv", folder / "warm.csv"
    small_total = write_table(small, (rows, columns))
    large_total = write_table(large, (10 * rows, columns) if axis == "rows" else (rows, 10 * columns))
    write_table(warm_up, (500, 20))
    read = READERS[kind]
    read(warm_up)
    (short, first), (long, second) = in_turns(partial(read, small), partial(read, large), repeats=3)
    agree(first, small_total)
    agree(second, large_total)
    less, more = (in_new_process(memory, kind, warm_up, path) for path in (small, large))
    row(
        f"ten times the {axis} of {kind}, from {rows:,} x {columns:,}",
        f"{long:.2f} s against {short:.2f} s",
        f"{long / short:.1f}x the time, {more / less:.1f}x the memory",
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        workbook(Path(folder))
        for kind, axis in GROWN:
            growth(Path(folder), kind, axis)


if __name__ == "__main__":
    main()
