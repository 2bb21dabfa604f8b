"""A quick reader of plain delimited numbers. It gives up at anything unusual, and the full reader takes over."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fluidopt.numerics.arrays import Floats, Ints, Objects
from fluidopt.numerics.jit import compiled, in_place

Bytes: TypeAlias = NDArray[np.uint8]

_SKIP, _TEXT = -1, -2
_LINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _E = b'\n "+-0e'
_TENS = 10.0 ** np.arange(100)
_TRUTHS = np.array([list(word.ljust(6).encode()) for word in ("false", "true", "no", "yes")], np.uint8)


def scan(
    text: str,
    delimiter: str,
    decimal: str,
    marker: str,
    width: int,
    texts: Sequence[int],
    numbers: Sequence[int],
    truths: Sequence[int],
) -> tuple[Objects, Floats] | None:
    """By line, the text columns and the number columns, with NaN for a blank or the marker."""
    data = np.frombuffer((text if text.endswith("\n") else text + "\n").encode(), np.uint8)
    uses, lines = np.full(width, _SKIP), int(np.count_nonzero(data == _LINE))
    uses[list(texts)], uses[list(numbers)] = _TEXT, np.arange(len(numbers))
    values, words = np.empty((lines, len(numbers))), np.empty(len(data) + lines * len(texts), np.uint8)
    signs = ord(delimiter), ord(decimal or "\0"), truths[0] if truths else -1
    used = _scan(data, *signs, np.frombuffer(marker.encode(), np.uint8), uses, values, words)
    if used < 0:
        return None
    cells = np.array(words[:used].tobytes().decode().split("\n")[:-1], object).reshape(lines, len(texts))
    return cells[:, np.argsort(np.argsort(texts))], values


@in_place
def _number(data: Bytes, at: int, decimal: int) -> tuple[float, int]:
    """The number that starts here, or NaN, and where it ends. Digits past the 18th are dropped."""
    negative = data[at] == _MINUS
    start = at = at + negative
    whole, power, seen = 0, 0, False
    while _ZERO <= data[at] <= _ZERO + 9 and at < start + 18:
        whole, at, seen = whole * 10 + int(data[at] - _ZERO), at + 1, True
    if data[at] == decimal:
        at += 1
        while _ZERO <= data[at] <= _ZERO + 9:
            if whole < 10**17:
                whole, power = whole * 10 + int(data[at] - _ZERO), power - 1
            at, seen = at + 1, True
    if seen and data[at] | 32 == _E and data[at + 1] in (_PLUS, _MINUS):
        sign, exponent, at, seen = 1 - 2 * (data[at + 1] == _MINUS), 0, at + 2, False
        while _ZERO <= data[at] <= _ZERO + 9 and exponent < 100:
            exponent, at, seen = exponent * 10 + int(data[at] - _ZERO), at + 1, True
        power += sign * exponent
    if not seen or abs(power) >= len(_TENS):
        return np.nan, at
    value = whole / _TENS[-power] if power < 0 else whole * _TENS[power]
    return -value if negative else value, at


@in_place
def _word(data: Bytes, start: int, end: int, marker: Bytes, truth: bool) -> float:
    """NaN for a blank or the marker, 0 or 1 for a truth value, and else -1."""
    same = end - start == len(marker)
    for k in range(len(marker) * same):
        same &= data[start + k] == marker[k]
    if same or start == end:
        return np.nan
    for row in range(len(_TRUTHS) * (truth and end - start < 6)):
        same = _TRUTHS[row, end - start] == _SPACE
        for k in range(end - start):
            same &= data[start + k] | 32 == _TRUTHS[row, k]
        if same:
            return row % 2
    return -1.0


@compiled
def _scan(
    data: Bytes, delimiter: int, decimal: int, truth: int, marker: Bytes, uses: Ints, values: Floats, words: Bytes
) -> int:
    """Returns how many bytes of `words` hold the texts, a line each; or -1."""
    at = used = 0
    for line in range(len(values)):
        for column in range(len(uses)):
            use = uses[column]
            while data[at] == _SPACE:
                at += 1
            value, end = _number(data, at, decimal) if use >= 0 else (np.nan, at)
            if np.isnan(value) or (data[end] != delimiter and data[end] != _LINE):
                quoted = data[at] == _QUOTE
                start = end = at + quoted
                while data[end] != _LINE and data[end] != (_QUOTE if quoted else delimiter):
                    end += 1
                last = end
                while last > start and data[last - 1] == _SPACE:
                    last -= 1
                if quoted and (data[end] == _LINE or (data[end + 1] != delimiter and data[end + 1] != _LINE)):
                    return -1
                end += quoted
                if use >= 0 and not (quoted and _number(data, start, decimal)[1] == last > start):
                    value = _word(data, start, last, marker, column == truth)
                    if value < 0:
                        return -1
                elif use >= 0:
                    value = _number(data, start, decimal)[0]
                    if np.isnan(value):
                        return -1
                elif use == _TEXT:
                    for k in range(start, last):
                        words[used], used = data[k], used + 1
                    words[used], used = _LINE, used + 1
            if use >= 0:
                values[line, use] = value
            at = end + (data[end] != _LINE)
        while data[at] in (_SPACE, delimiter):
            at += 1
        if data[at] != _LINE:
            return -1
        at += 1
    return used
