"""Other solvers, as independent readers of LP and MPS files."""

import re
import shutil
import subprocess

import highspy
import pytest


def _run(*command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(list(map(str, command)), capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    assert done.returncode == 0, done.stdout
    return done.stdout.decode(errors="replace")


def highs_reading(path):
    """None if HiGHS refuses the file."""
    solver = highspy.Highs()
    solver.silent()
    return None if solver.readModel(str(path)) == highspy.HighsStatus.kError else solver


def highs(path):
    solver = highs_reading(path)
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue()


def glpk(path, mps="--freemps"):
    answer = path.with_name("glpk.txt")
    log = _run("glpsol", "--lp" if ".lp" in path.suffixes else mps, path, "--nopresol", "-w", answer)
    found = re.search(r"^s bas \d+ \d+ f f (\S+)", answer.read_text(), re.MULTILINE)
    assert found, log
    return float(found[1])


def cbc(path):
    log = _run("cbc", path, "solve")
    found = re.search(r"Optimal objective (\S+)", log)
    assert found and "###" not in log, log
    return float(found[1])


SOLVERS = [highs, glpk, cbc]
