import math

import numpy as np
import oracle
import pytest
from scipy.optimize import linprog


@pytest.mark.parametrize("seed", range(60))
def test_the_oracle_agrees_with_scipy_on_small_whole_numbers(seed):
    random = np.random.default_rng(seed)
    rows, sides, cost = random.integers(-3, 4, (3, 4)), random.integers(-4, 6, 3), random.integers(-3, 4, 4)
    choices = [(0, math.inf), (0, 3), (-2, 0), (1, 2), (-math.inf, math.inf)]
    bounds = [choices[k] for k in random.integers(0, 5, 4)]
    theirs = linprog(cost, rows, sides, bounds=bounds, options={"presolve": False})
    limits = [(-math.inf, row, side) for row, side in zip(rows.tolist(), sides.tolist(), strict=True)]
    expected = {2: "infeasible", 3: "unbounded"}.get(theirs.status) or pytest.approx(theirs.fun)
    assert oracle.minimum(cost.tolist(), limits, bounds) == expected
