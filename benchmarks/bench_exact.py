"""Netlib in fractions, against QSopt_ex.

NETLIB names a folder of `.mps.gz` files, and QSopt_ex's `esolver` must be on the path (Debian's `qsopt-ex`).
"""

import gzip
import os
import re
import shutil
import subprocess
import tempfile
from fractions import Fraction
from pathlib import Path

from flint import fmpq
from measure import row, timed

import fluidopt as fo

SECONDS = 120
# QSopt_ex is stopped after this long, and the times are compared on what it has solved by then.
PEER_SECONDS = 15


def ours(path: Path) -> Fraction | None:
    try:
        return fo.solve(fo.load(path), exact=True, ranges=False, seconds=SECONDS).exact.value
    except fo.UndecidedError:
        return None


def theirs(plain: Path) -> fmpq | None:
    """Without the objective's constant, which QSopt_ex leaves out."""
    answer = plain.with_suffix(".sol")
    try:
        subprocess.run(["esolver", "-O", answer, plain], capture_output=True, timeout=PEER_SECONDS, check=True)
    except subprocess.SubprocessError:
        return None
    found = re.search(r"Value = (\S+)", answer.read_text()) if answer.exists() else None
    return fmpq(found[1]) if found else None


def compare(path: Path, folder: Path) -> tuple[float | None, float | None]:
    """Our time and the peer's; None for no answer."""
    plain = folder / path.stem
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    (our_time, value), (their_time, peer) = timed(lambda: ours(path), 1), timed(lambda: theirs(plain), 1)
    if value is not None and peer is not None:
        value -= Fraction(repr(float(fo.load(path).program.constant)))
        if fmpq(value.numerator, value.denominator) != peer:
            raise SystemExit(f"the answers differ on {path.name}")
    return None if value is None else our_time, None if peer is None else their_time


def main() -> None:
    paths = sorted(Path(os.environ.get("NETLIB", "netlib")).glob("*.mps.gz"))
    if not (paths and shutil.which("esolver")):
        print("skipped: set NETLIB to a folder of .mps.gz files, and install QSopt_ex")
        return
    ours(min(paths, key=lambda path: path.stat().st_size))
    with tempfile.TemporaryDirectory() as folder:
        times = {path.name.removesuffix(".mps.gz"): compare(path, Path(folder)) for path in paths}
    solved = {name: seconds for name, (seconds, _) in times.items() if seconds is not None}
    both = [pair for pair in times.values() if None not in pair]
    slowest = max(solved, key=solved.__getitem__)
    row("Solved in fractions", f"{len(solved)} of {len(paths)}", f"the slowest, {slowest}, in {solved[slowest]:.1f} s")
    our_time, their_time = map(sum, zip(*both, strict=True))
    measured = f"{our_time:.1f} s against {their_time:.1f} s"
    row(f"The {len(both)} that QSopt_ex solves too", measured, f"{our_time / their_time:.2f} of its time")
    row("Of those, quicker than QSopt_ex", sum(mine < peer for mine, peer in both), "")


if __name__ == "__main__":
    main()
