"""A conflict among a few rows of a large program."""

import numpy as np
import pytest
from scipy import sparse

from fluidopt.lp.program import Infeasible, Matrix, Program, Solution
from fluidopt.lp.solver import Solver
from fluidopt.lp.suspects import suspect_rows

# Each is rows over three more columns, and their lower and upper bounds.
CHAIN = [[1, 0, 0], [-2, 1, 0], [0, -1, 1], [0, 0, 1]], [1, 0, 0.5, -np.inf], [np.inf, np.inf, np.inf, 2.4]
# No bound on any one column follows from these.
CYCLE = [[1, -1, 0], [0, 1, -1], [1, 0, -1]], [0, 0, 1e-6], [0, 0, np.inf]
EMPTY = [[0, 0, 0]], [1], [2]


def hidden(rows, lower, upper, terms):
    """After 120 rows that are easy to meet, and have about so many terms."""
    crowd = sparse.random_array((120, terms // 4), density=4 / 120, rng=0).ceil()
    entries = sparse.block_diag([crowd, np.array(rows, dtype=float)], format="csc")
    return Program.of(
        entries, np.ones(entries.shape[1]), np.append(np.zeros(120), lower), np.append(np.ones(120), upper)
    )


def solved(program):
    return Solver(program.matrix).solve(program, any_conflict=True)


@pytest.mark.parametrize("terms", [1_000, 6_000, 32_000])
@pytest.mark.parametrize("conflict", [CHAIN, CYCLE, EMPTY], ids=["chain", "cycle", "empty"])
def test_the_proof_names_just_the_rows_at_fault(conflict, terms):
    program = hidden(*conflict, terms)
    outcome, n = solved(program), program.columns
    assert isinstance(outcome, Infeasible)
    assert np.flatnonzero(outcome.duals[n:]).tolist() == list(range(120, program.matrix.rows))
    used = np.flatnonzero(outcome.duals)
    assert outcome.duals[used] @ np.where(outcome.duals > 0, program.lower, program.upper)[used] > 0
    assert outcome.duals[:n] + outcome.duals[n:] @ program.matrix.entries == pytest.approx(0, abs=1e-12)


def test_a_matrix_with_stored_zeros_is_left_as_it_was_given():
    given = sparse.csc_array(([0.0, 2.0], [0, 1], [0, 1, 2]))
    assert Matrix(given).entries.data.tolist() == [2]
    assert (given.data.tolist(), given.indptr.tolist()) == ([0, 2], [0, 1, 2])


def test_bounds_that_pass_from_row_to_row_find_a_chain():
    assert np.flatnonzero(suspect_rows(hidden(*CHAIN, 1_000))).tolist() == [120, 121, 122, 123]


@pytest.mark.parametrize("most", [2.5, np.nextafter(2.5, 0)], ids=["met exactly", "tied"])
def test_a_false_suspicion_changes_nothing(most, monkeypatch):
    rows, lower, upper = CHAIN
    program = hidden(rows, lower, [*upper[:-1], most], 6_000)
    assert suspect_rows(program) is None
    monkeypatch.setattr("fluidopt.lp.solver.suspect_rows", lambda _: np.arange(124) >= 120)
    outcome = solved(program)
    assert isinstance(outcome, Solution)
    assert outcome.value == pytest.approx(1 + 2 + 2.5)
