"""The cells that a workbook already holds as numbers, taken in bulk: they need no parsing."""

import math
from collections.abc import Sequence

import numpy as np

from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import Quantity


def stored_numbers(cells: Sequence[object], quantity: Quantity) -> Floats | None:
    """The numbers, with NaN for a blank; or None if any cell is something else, or is not allowed."""
    kinds = set(map(type, cells))
    if not kinds <= {float, str}:
        return None
    blanks = cells.count("") if str in kinds else 0
    if str in kinds and list(map(type, cells)).count(str) > blanks:
        return None
    values = np.array([math.nan if cell == "" else cell for cell in cells] if blanks else cells, np.float64)
    allowed = np.isfinite(values) & quantity.allows(values)
    return values + 0.0 if np.count_nonzero(allowed) + blanks == len(cells) else None
