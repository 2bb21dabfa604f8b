"""The one gate that every answer passes before it is handed out.

The certificate checks a solver's numbers. The gate checks what was then made of them: that the fields which a user
reads do not contradict each other. It does no lazy work; a part that is worked out later is checked at that time.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

from fluidopt.errors import UndecidedError
from fluidopt.text.wording import apart, figure

# `bounded` where the bounds on the value are proven, but do not meet.
Status: TypeAlias = Literal["optimal", "bounded"]

# Two fields that should be equal may differ by this share of their size.
AGREEMENT = 1e-9
# Bounds hold the rounding of both their ends, so they may be this many tolerances apart and still meet.
TOLERANCES_APART = 4


def refuse(faults: Iterable[str]) -> None:
    for fault in faults:
        raise UndecidedError(f"the answer is withheld, as it contradicts itself: {fault}")


def differ(first: float, second: float, size: float = 0.0) -> bool:
    """Whether two numbers disagree, judged against their own size and that of their terms. NaN agrees with nothing."""
    return first != second and not abs(first - second) <= AGREEMENT * max(min(abs(first), abs(second)), size)


def exceeds(first: float, second: float) -> bool:
    """Whether the first is the larger by more than rounding, or either is NaN."""
    return not first <= second and differ(first, second)


def value_faults(status: str, value: float, bounds: tuple[float, float], allowed: float) -> Iterator[str]:
    """`allowed` is the tolerance in the units of the value."""
    lower, upper = bounds
    if not math.isfinite(value):
        yield f"the value is {value}"
    elif not lower <= upper:
        yield "the lower bound {} is not at most the upper bound {}".format(*apart(lower, upper))
    elif not lower <= value <= upper:
        yield "the value {} is outside its bounds, {} and {}".format(figure(value, 17), *apart(lower, upper))
    elif status == "optimal":
        if upper - lower > TOLERANCES_APART * allowed:
            yield "the status is optimal, but the bounds {} and {} do not meet".format(*apart(lower, upper))
    elif status != "bounded" or (value and upper - lower <= allowed / TOLERANCES_APART):
        yield "the status is {}, but the bounds are {} and {}".format(status, *apart(lower, upper))
