"""A textbook simplex method in fractions. It shares no code with fluidopt, whose answers it judges."""

import math
from fractions import Fraction


def fraction(number):
    """A float stands for its decimal digits. Infinities stay floats."""
    if isinstance(number, float):
        return number if math.isinf(number) else Fraction(repr(float(number)))
    return Fraction(number)


def minimum(cost, rows, bounds=None):
    """The least cost . x, or "infeasible" or "unbounded".

    Each row is (least, coefficients, most). `bounds` has (least, most) for each variable, and is (0, inf) by default.
    """
    count = len(cost)
    bounds = bounds or [(0, math.inf)] * count
    # Only a variable that may be negative needs a second, mirrored column.
    columns = [(j, 1) for j in range(count)] + [(j, -1) for j in range(count) if bounds[j][0] < 0]
    limits = [(low or -math.inf, [int(k == j) for k in range(count)], high) for j, (low, high) in enumerate(bounds)]
    at_most = []
    for least, coefficients, most in [*rows, *limits]:
        row = [way * fraction(coefficients[j]) for j, way in columns]
        if most < math.inf:
            at_most.append([*row, fraction(most)])
        if least > -math.inf:
            at_most.append([-entry for entry in (*row, fraction(least))])
    return _solve([way * fraction(cost[j]) for j, way in columns], at_most)


def maximum(gain, rows, bounds=None):
    least = minimum([-fraction(number) for number in gain], rows, bounds)
    return least if isinstance(least, str) else -least


def _solve(cost, at_most):
    """Chvátal's dictionaries and Bland's rule. Variable -1 relaxes every row until it can be brought to 0."""
    free, basic = [*range(len(cost)), -1], [len(cost) + i for i in range(len(at_most))]
    table = [[*row[:-1], Fraction(-1), row[-1]] for row in at_most]
    table += [[*cost, Fraction(0), Fraction(0)], [Fraction(0)] * len(cost) + [Fraction(1), Fraction(0)]]

    def pivot(i, j):
        entry, table[i][j] = table[i][j], Fraction(1)
        table[i] = [number / entry for number in table[i]]
        for k, row in enumerate(table):
            if k != i and row[j]:
                factor, row[j] = row[j], Fraction(0)
                table[k] = [mine - factor * theirs for mine, theirs in zip(row, table[i], strict=True)]
        free[j], basic[i] = basic[i], free[j]

    def descend(goal, barred):
        while better := [j for j, name in enumerate(free) if table[goal][j] < 0 and name != barred]:
            j = min(better, key=free.__getitem__)
            blocking = [i for i in range(len(basic)) if table[i][j] > 0]
            if not blocking:
                return False
            pivot(min(blocking, key=lambda i: (table[i][-1] / table[i][j], basic[i])), j)
        return True

    worst = min(range(len(basic)), key=lambda i: table[i][-1], default=None)
    if worst is not None and table[worst][-1] < 0:
        pivot(worst, len(cost))
        descend(-1, None)
        if -1 in basic:
            i = basic.index(-1)
            if table[i][-1]:
                return "infeasible"
            pivot(i, next(j for j in range(len(free)) if table[i][j]))
    return -table[-2][-1] if descend(-2, -1) else "unbounded"


def assert_holds(result, exact):
    """What `optimal` promises: the value is within 1e-9 of the exact optimum, and `bounds` holds it."""
    assert result.status == "optimal"
    assert abs(Fraction(result.value) - exact) <= Fraction(1, 10**9) * abs(exact), (result.value, float(exact))
    assert result.bounds[0] <= float(exact) <= result.bounds[1], (result.bounds, float(exact))
