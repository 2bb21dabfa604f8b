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
# The rows and columns of a table that is then made ten times as long, or as wide.
GROWN = {"rows": ((5_000, 20), (50_000, 20)), "columns": ((20, 5_000), (20, 50_000))}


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


def growth(folder: Path, axis: str) -> None:
    paths, warm_up = [folder / "small.csv", folder / "large.csv"], folder / "warm.csv"
    totals = [write_table(path, shape) for path, shape in zip(paths, GROWN[axis], strict=True)]
    write_table(warm_up, (1_000, 20))
    for kind, read in READERS.items():
        read(warm_up)
        (short, first), (long, second) = in_turns(*(partial(read, path) for path in paths), repeats=3)
        agree(first, totals[0])
        agree(second, totals[1])
        less, more = (in_new_process(memory, kind, warm_up, path) for path in paths)
        row(
            f"ten times the {axis} of {kind}",
            f"{long:.2f} s against {short:.2f} s",
            f"{long / short:.1f}x the time, {more / less:.1f}x the memory",
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        workbook(Path(folder))
        for axis in GROWN:
            growth(Path(folder), axis)


if __name__ == "__main__":
    main()
