"""Lists of numbers as a command line gives them."""

from fractions import Fraction

from fluidopt.errors import InputError, UndecidedError
from fluidopt.systems.data import LARGEST, Quantity
from fluidopt.systems.numbers import evaluate, read_number
from fluidopt.text.wording import shown

MOST_POINTS = 1_000_000
_FINITE = Quantity("a number", (), least=-LARGEST)


def number_of(text: str, place: str) -> float:
    return float(read_number(text, {}, _FINITE, place))


def values_of(text: str, place: str) -> list[float]:
    """`1,2,5`, or `FROM:TO:COUNT` for evenly spaced values with both ends, each as near as a float can be."""
    if ":" not in text:
        return [number_of(part, place) for part in text.split(",")]
    *ends, count = (part.strip() for part in text.split(":"))
    if len(ends) != 2 or not (count.isascii() and count.isdigit()) or not count.strip("0"):
        raise InputError(f"{place}: found {shown(text)}; expected FROM:TO:COUNT, or values with commas between")
    if len(count) > 9 or int(count) > MOST_POINTS:
        raise UndecidedError(f"{place}: {shown(count)} values pass the limit of {MOST_POINTS:,}")
    for end in ends:
        number_of(end, place)
    first, last = (Fraction(evaluate(end, {}, place)) for end in ends)
    step = (last - first) / max(int(count) - 1, 1)
    # Dividing whole numbers rounds once, as fractions do, and is many times quicker.
    denominator = first.denominator * step.denominator
    start, stride = int(first * denominator), int(step * denominator)
    return [(start + stride * k) / denominator for k in range(int(count))]
