"""First runs, as whole processes with an empty cache of compiled code, against a process that only imports Pyomo."""

import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import row

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
MODELS = sorted([*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.lp"), *(ROOT / "fluidopt" / "starters").glob("*.toml")])
# One of each kind. The support desk has the longest run of all the examples.
SIMULATED = ["n-system", "math-questions", "text-or-video", "crowd-work", "clinic-day", "support-desk"]
SOLVED_WITH = [("know-your-customer", "jobs_per_client=6"), ("crowd-work", "V=100"), ("triage", "rate=3")]
PEER = ["-c", "import pyomo.environ"]
# The command line with every kernel compiled, to check the interpreter's answers by.
COMPILED = "from fluidopt.numerics import jit; jit.compile_from_now_on(); from fluidopt.cli.app import main; main()"


def run(words: list[str], cache: str | None = None) -> tuple[float, subprocess.CompletedProcess[str]]:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done


def same(first: object, second: object, tolerance: float) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key], tolerance) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(same(*pair, tolerance) for pair in zip(first, second, strict=True))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=tolerance, abs_tol=tolerance)
    return first == second


def first_run(command: str, path: Path, *options: str) -> None:
    words = [command, str(path), *options, "--json"]
    # The two take turns, and the best of each counts: a slow spell of the machine can last for several whole runs.
    peer = run(PEER)[0]
    with tempfile.TemporaryDirectory() as cache:
        seconds = run(["-m", "fluidopt", *words], cache)[0]
    peer = min(peer, run(PEER)[0])
    with tempfile.TemporaryDirectory() as cache:
        again, first = run(["-m", "fluidopt", *words], cache)
        seconds = min(seconds, again)
        if command == "simulate":  # the next run must give the very same numbers
            later, tolerance = run(["-m", "fluidopt", *words], cache)[1], 0.0
        else:
            later, tolerance = run(["-c", COMPILED, *words])[1], 1e-9
    name = " ".join([command, str(path.relative_to(ROOT)), *options])
    if not same(json.loads(first.stdout), json.loads(later.stdout), tolerance):
        raise SystemExit(f"{name}: the first answer differs from a later one")
    way = "says that it compiles" if "note: compiling" in first.stderr else "compiles nothing"
    row(f"`{name}`", f"{seconds:.2f} s against {peer:.2f} s", f"{seconds / peer:.1f}x the time", way)


def main() -> None:
    for folder in ("fluidopt", "formulations", "verify"):  # as installing does
        compileall.compile_dir(ROOT / folder, quiet=1)
    for path in MODELS:
        first_run("solve", path)
    for name, option in SOLVED_WITH:
        first_run("solve", EXAMPLES / f"{name}.toml", "--with", option)
    for name in SIMULATED:
        first_run("simulate", EXAMPLES / f"{name}.toml")
    first_run("fit", EXAMPLES / "views.csv", "--review-ratio", "0.1")


if __name__ == "__main__":
    main()
