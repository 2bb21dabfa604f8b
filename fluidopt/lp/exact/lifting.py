"""Large sparse equations in rationals, solved by lifting a floating-point factorisation (Wan, 2006).

Elimination in fractions spends its time on greatest common divisors of ever longer numbers. Here each step solves in
floats, keeps a few binary digits of the answer, and takes them off the residual exactly, in short integers. Once
there are enough digits, a continued fraction finds the common denominator. The answer is checked exactly, so
floating point can fail here but cannot mislead.
"""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_poly, fmpz
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidopt.formulas.rational_functions import ONE, Exact
from fluidopt.lp.exact.elimination import Row, Tick
from fluidopt.numerics.arrays import Floats, Ints

# Digits of this many bytes are tried in turn: shorter ones ask less accuracy of the factors.
_DIGIT_BYTES = (3, 2, 1)
_FIRST_BITS = 120
_GROWTH = 1.4
# A fraction is believed when it agrees with this many more bits than it takes to write it.
_SPARE_BITS = 40
_MOST_ENTRY_BITS = 900
# A digit makes up for the error of the one before, and may be this many times its nominal size.
_MOST_OVERFLOW = 64
# So the digits found so far are off by less than this many bits in their last place.
_ERROR_BITS = 8


def lift(equations: Sequence[Row], given: Sequence[Exact], tick: Tick) -> tuple[Row, Exact] | None:
    """The unknowns that are not 0, times a common denominator, and that denominator. None if floats cannot do it."""
    system = _WholeSystem(equations, given)
    if not system.factorise():
        return None
    for width in _DIGIT_BYTES:
        if found := _Expansion(system, width).solve(tick):
            numerators, denominator = found
            tops = zip(system.unknowns, numerators, strict=True)
            return {unknown: fmpq(top) for unknown, top in tops if top}, fmpq(denominator)
    return None


class _WholeSystem:
    """The equations in whole numbers."""

    def __init__(self, equations: Sequence[Row], given: Sequence[Exact]) -> None:
        self.unknowns = sorted({unknown for equation in equations for unknown in equation})
        self.size = len(equations)
        place = {unknown: k for k, unknown in enumerate(self.unknowns)}
        self.starts = np.cumsum([0, *map(len, equations)])
        self.columns = np.array([place[unknown] for equation in equations for unknown in equation], dtype=np.int64)
        self.entries: list[int] = []
        self.sides: list[int] = []
        for equation, side in zip(equations, given, strict=True):
            # A polynomial keeps its coefficients over one denominator. The last 1 keeps it from dropping zeros.
            whole = fmpq_poly([side, *equation.values(), ONE]).numer().coeffs()
            self.entries += map(int, whole[1:-1])
            self.sides.append(int(whole[0]))

    def factorise(self) -> bool:
        bits = max(map(abs, self.entries + self.sides)).bit_length()
        if len(self.unknowns) != self.size or bits > _MOST_ENTRY_BITS or not np.diff(self.starts).all():
            return False
        values = np.array(self.entries, dtype=np.float64)
        self._row_size = np.maximum.reduceat(np.abs(values), self.starts[:-1])
        values /= np.repeat(self._row_size, np.diff(self.starts))
        try:
            self._factors = splu(self.matrix(values).tocsc())
        except RuntimeError:
            return False
        return True

    def matrix(self, values: Floats | Ints) -> sparse.csr_array:
        return sparse.csr_array((values, self.columns, self.starts), shape=(self.size, self.size))

    def estimate(self, sides: Floats) -> Floats:
        solution: Floats = self._factors.solve(sides / self._row_size)
        return solution

    def holds(self, numerators: list[fmpz], denominator: fmpz) -> bool:
        products = [numerators[j] * entry for j, entry in zip(self.columns.tolist(), self.entries, strict=True)]
        spans = zip(self.starts.tolist(), self.starts[1:].tolist(), self.sides, strict=False)
        return all(sum(products[start:end]) == side * denominator for start, end, side in spans)


class _Expansion:
    """The digits of the solution. The residual is kept exactly, in limbs of one digit each, lowest first."""

    def __init__(self, system: _WholeSystem, width: int) -> None:
        self.system, self.width, self.bits = system, width, 8 * width
        self.digits: list[Ints] = []
        largest = np.abs(system.estimate(np.array(system.sides, dtype=np.float64))).max()
        # How many digits stand before the point. The right-hand side comes in one limb at a time until then.
        self.whole = max(math.frexp(largest)[1], 0) // self.bits + 1
        limbs = _limbs(system.entries, self.bits)
        self._matrix = sparse.vstack([system.matrix(limb) for limb in limbs], format="csr")
        self._matrix.eliminate_zeros()
        sides = _limbs(system.sides, self.bits)
        count = max(len(limbs) + 2, len(sides) - self.whole + 1)
        padded = np.zeros((self.whole + count, system.size), dtype=np.int64)
        padded[: len(sides)] = sides
        self._waiting, self._residual = list(padded[: self.whole]), padded[self.whole :]
        self._weights = np.exp2(self.bits * np.arange(count))

    def _step(self) -> bool:
        """One more digit for each unknown. False if the floats are not accurate enough to go on."""
        half = 1 << (self.bits - 1)
        # Shift the residual up by one digit. The top limb keeps what would fall off.
        residual = np.empty_like(self._residual)
        residual[0] = self._waiting.pop() if self._waiting else 0
        residual[1:] = self._residual[:-1]
        residual[-1] += self._residual[-1] << self.bits
        digit = np.rint(self.system.estimate(self._weights @ residual))
        if not np.abs(digit).max() < _MOST_OVERFLOW * half:
            return False
        self.digits.append(digit.astype(np.int32))
        taken = (self._matrix @ digit.astype(np.int64)).reshape(-1, self.system.size)
        residual[: len(taken)] -= taken
        for k in range(len(residual) - 1):
            carry = (residual[k] + half) >> self.bits
            residual[k] -= carry << self.bits
            residual[k + 1] += carry
        self._residual = residual
        return True

    def solve(self, tick: Tick) -> tuple[list[fmpz], fmpz] | None:
        # No denominator is longer than the determinant, and that is within Hadamard's bound.
        most = 2 * sum(abs(entry).bit_length() for entry in self.system.entries) + 4 * _FIRST_BITS
        wanted = float(_FIRST_BITS)
        while wanted < _GROWTH * most:
            while (len(self.digits) - self.whole) * self.bits < wanted:
                tick()
                if not self._step():
                    return None
            found = self._fractions(tick)
            if found and self.system.holds(*found):
                return found
            wanted *= _GROWTH
        return None

    def _fractions(self, tick: Tick) -> tuple[list[fmpz], fmpz] | None:
        """Most unknowns share most of their denominator, so a mixture of them all finds nearly all of it."""
        digits = np.array(self.digits)
        places = (len(self.digits) - self.whole) * self.bits
        weights = np.random.default_rng(0).integers(1, 256, self.system.size)
        mixture = sum(digit << (self.bits * k) for k, digit in enumerate((digits @ weights)[::-1].tolist()))
        slack = int(weights.sum()) << _ERROR_BITS
        denominator = _denominator(fmpz(mixture), places, fmpz(slack))
        if denominator is None:
            return None
        half = fmpz(1) << (places - 1)
        numerators: list[fmpz] = []
        for value in _joined(digits, self.width):
            tick()
            scaled = value * denominator
            nearest_whole = (scaled + half) >> places << places
            if abs(scaled - nearest_whole) > denominator << _ERROR_BITS:
                missing = _denominator(scaled, places, denominator << _ERROR_BITS)
                if missing is None:
                    return None
                denominator *= missing
                scaled *= missing
                numerators = [numerator * missing for numerator in numerators]
            numerators.append((scaled + half) >> places)
        return numerators, denominator


def _limbs(numbers: list[int], bits: int) -> Ints:
    """A row for each digit, lowest first. Each digit has its number's sign."""
    length = max(max(map(abs, numbers)).bit_length(), 1)
    values = np.array(numbers, dtype=np.int64 if length < 64 else object)
    digits = [np.sign(values) * (np.abs(values) >> shift & ((1 << bits) - 1)) for shift in range(0, length, bits)]
    limbs: Ints = np.array(digits, dtype=np.int64)
    return limbs


def _joined(digits: Ints, width: int) -> list[fmpz]:
    """The number in each column of signed digits, highest first."""
    bits, count = 8 * width, len(digits)
    plain = np.empty(digits.shape, dtype="<u4")
    carry = np.zeros(digits.shape[1], dtype=np.int64)
    for k in range(count):
        carry += digits[count - 1 - k]
        plain[k] = carry & ((1 << bits) - 1)
        carry >>= bits
    octets = np.ascontiguousarray(plain.T).view(np.uint8).reshape(-1, count, 4)[:, :, :width]
    pairs = zip(octets, carry.tolist(), strict=True)
    return [fmpz(int.from_bytes(row.tobytes(), "little") + (top << (bits * count))) for row, top in pairs]


def _denominator(top: fmpz, places: int, error: fmpz) -> fmpz | None:
    """That of the simple fraction within `error` of `top`, both over 2**places; None if there is no clear one."""
    longest = (places - error.bit_length() - _SPARE_BITS) // 2
    # Euclid's algorithm, in which rest = |top * denominator - a multiple of 2**places|.
    rest_before, rest = fmpz(1) << places, top % (fmpz(1) << places)
    before, denominator = fmpz(0), fmpz(1)
    while denominator.bit_length() <= longest:
        if rest.bit_length() <= error.bit_length() + denominator.bit_length() and rest <= error * denominator:
            return denominator
        quotient, remainder = divmod(rest_before, rest)
        rest_before, rest = rest, remainder
        before, denominator = denominator, before + quotient * denominator
    return None
