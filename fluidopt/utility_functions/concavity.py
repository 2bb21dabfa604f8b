"""A proof that a utility is concave from 0 to some reward, or a counterexample.

The rules of composition settle most formulas at once: a sum or a least of concave parts is concave, and so on. A
part that fits no rule is cut into intervals until, on each, one branch of every `min` is the lower and the second
derivative has a sign. Slopes are compared at the cuts. An interval that holds a dent is never settled, so the cuts
close in on it until two of their slopes show it.
"""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from decimal import ROUND_FLOOR, Context
from fractions import Fraction

from flint import arb, ctx, fmpq

from fluidopt.errors import InputError, UndecidedError
from fluidopt.formulas.rational_functions import ZERO, rational
from fluidopt.text.wording import figure
from fluidopt.utility_functions.jets import (
    Branches,
    Node,
    NoValueError,
    Real,
    applied,
    as_float,
    constant,
    is_finite,
    is_sharp,
    jet,
    negated,
    sharp_jet,
)
from fluidopt.utility_functions.signs import Field, Quotient, Signs, TooLargeError, rational_roots

_PRECISION = 256
# In terms of polynomials and nodes of formulas: for one part, and for all. The second takes a few seconds.
_WORK_FOR_A_PART = 30_000
_MOST_WORK = 100_000
_MOST_DENTS = 3
_MOST_DIGITS = 100
# Shares of the largest reward, at which slopes are compared before a proof is tried.
_SAMPLES = sorted({fmpq(k, 16) for k in range(1, 17)} | {fmpq(1, 10**k) for k in range(1, 13)})
# Cuts are off centre, to miss the round numbers at which formulas have their kinks.
_CUT = fmpq(33, 67)
_CONCAVE, _CONVEX = 1, -1


class _FailedError(Exception):
    """With the rewards that show why: one without a value, or two between which the slope rises. Or else a `doubt`."""

    def __init__(self, *rewards: Real, doubt: Real | None = None) -> None:
        self.rewards, self.doubt = rewards, doubt


class _UnsettledError(Exception):
    """An interval must be cut. With `switch`, because two branches may cross where that quotient is 0."""

    def __init__(self, switch: Quotient | None = None) -> None:
        self.switch = switch


def require_concave(node: Node, top: Real, place: str) -> None:
    """Refuse the utility unless it is proven concave from 0 to `top`, and if it is proven to fall there."""
    reach = f"on the rewards that can be reached, 0 to {figure(as_float(top))}"
    try:
        with ctx.workprec(_PRECISION):
            _Proof(top).require(node)
    except _FailedError as failure:
        if len(failure.rewards) == 1:
            shorter = (_rounded(failure.rewards[0], digits) for digits in range(1, 16))
            where = _text(next((r for r in shorter if _has_no_value(node, r)), failure.rewards[0]))
            raise InputError(f"{place}: it has no real value at r = {where}; it needs one {reach}") from None
        if failure.rewards:
            raise InputError(f"{place}: it is not concave {reach}: {_rise(node, *failure.rewards)}") from None
        raise UndecidedError(
            f"{place}: it could not be proven concave near r = {figure(as_float(failure.doubt))}, and no "
            "counterexample was found; write it as a sum or a min of simpler concave terms"
        ) from None
    # The slope is least at the top, which is itself rounded. A short number shows a fall best.
    for digits in (1, 3, 6, 12):
        r = _rounded(top * (1 - fmpq(1, 10**12)), digits)
        if (slope := _slope(node, r)) < 0:
            raise InputError(f"{place}: it is not increasing {reach}: its slope is {_size(slope)} at r = {_text(r)}")


def _slope(node: Node, r: Real, side: int = 1) -> Real:
    try:
        return sharp_jet(node, r, side, lambda found: is_sharp(found.slope, _PRECISION // 3)).slope
    except NoValueError:
        raise _FailedError(r) from None


def _has_no_value(node: Node, r: Real) -> bool:
    try:
        _slope(node, r)
    except _FailedError:
        return True
    return False


def _rounded(r: Real, digits: int) -> Real:
    """Down, so that it stays within reach."""
    return rational(Fraction(Context(digits, ROUND_FLOOR).divide(int(r.p), int(r.q))))


def _text(r: Real) -> str:
    """All the digits of a decimal, and any other number as a fraction."""
    decimal = Context(1000).divide(int(r.p), int(r.q))
    if rational(Fraction(decimal)) != r:
        return str(r)
    return figure(float(decimal), 15) if _rounded(r, 15) == r and float(decimal) else str(decimal)


def _size(number: Real) -> str:
    return figure(as_float(number)) if as_float(number) else str(arb(number).str(6, radius=False))


def _rise(node: Node, first: Real, last: Real) -> str:
    """The counterexample in words. Its slopes are those to the left, so a step to the left leaves any kink."""

    def shows_it(low: Real, high: Real) -> bool:
        sides = itertools.product((-1, 1), repeat=2)
        defined = 0 < low < high and not (_has_no_value(node, low) or _has_no_value(node, high))
        return defined and all(_slope(node, low, one) < _slope(node, high, other) for one, other in sides)

    def shorter() -> Iterator[tuple[Real, Real]]:
        for digits in range(1, _MOST_DIGITS):
            for share in (1, 1 - fmpq(1, 10 ** (digits + 1))):
                yield _rounded(first * share, digits), _rounded(last * share, digits)

    first, last = next((pair for pair in shorter() if shows_it(*pair)), (first, last))
    before, after = _slope(node, first, -1), _slope(node, last, -1)
    rise = f"by {_size(after - before)}" if _size(before) == _size(after) else f"to {_size(after)}"
    return f"its slope is {_size(before)} at r = {_text(first)}, and rises {rise} at r = {_text(last)}"


def _refute(node: Node, rewards: Sequence[Real]) -> None:
    slopes = [(r, _slope(node, r, -1)) for r in rewards if r > 0]
    rises = [(as_float(b - a), first, last) for (first, a), (last, b) in itertools.combinations(slopes, 2) if a < b]
    if rises:
        raise _FailedError(*max(rises)[1:])


def _close_in(whole: Node, part: Node, low: Real, high: Real) -> None:
    """Follow the steepest rise of a part's slope, until the slope of the whole rises with it."""
    for _ in range(_PRECISION // 2):
        cut = _cut(low, high)
        _refute(whole, [low, cut, high])
        first, middle, last = (_slope(part, r) for r in (low, cut, high))
        low, high = (low, cut) if (middle - first) / (cut - low) > (last - middle) / (high - cut) else (cut, high)


class _Proof:
    """`way` is 1 for concave and -1 for convex. Each claim includes a real value at every reward above 0."""

    def __init__(self, top: Real) -> None:
        self._top, self._work = top, 0
        # The parts that bend the wrong way, each with two rewards that show it.
        self._dents: list[tuple[Node, Real, Real]] = []

    def require(self, node: Node) -> None:
        if not self._by_rule(node, _CONCAVE, False):
            self._sample(node)
            if not self._by_rule(node, _CONCAVE, True):
                for dent in self._dents[:_MOST_DENTS]:
                    _close_in(node, *dent)
                _Cutting(node, self._top, _WORK_FOR_A_PART * 2).run()

    def _sample(self, node: Node) -> None:
        self._work += node.size * len(_SAMPLES)
        _refute(node, [self._top * share for share in _SAMPLES])

    def _bends(self, node: Node, way: int, patient: bool) -> bool:
        earlier_dents = len(self._dents)
        if self._by_rule(node, way, patient):
            return True
        if not patient or self._work > _MOST_WORK:
            return False
        cutting = _Cutting(node if way == _CONCAVE else negated(node), self._top, _WORK_FOR_A_PART)
        try:
            self._sample(cutting.node)
            cutting.run()
        except _FailedError as failure:
            if len(failure.rewards) == 2:
                self._dents.append((cutting.node, failure.rewards[0], failure.rewards[1]))
            return False
        finally:
            self._work += cutting.work
        # Dents within a part that is proven, as those of tanh are, lead to no counterexample.
        del self._dents[earlier_dents:]
        return True

    def _by_rule(self, node: Node, way: int, patient: bool) -> bool:
        """With `patient`, a part that fits no rule is cut into intervals."""
        if not node.parts:
            return True
        if not node.varies:
            return is_finite(_value(node, ZERO))
        if node.function == "+" or (node.function == "min" and way == _CONCAVE):
            return all(self._bends(part, way, patient) for part in node.parts)
        if node.function == "*":
            varying = [part for part in node.parts if part.varies]
            scale = _value(applied("*", constant(1), *(part for part in node.parts if not part.varies)), ZERO)
            if len(varying) > 1 or not is_finite(scale) or not (scale >= 0 or scale < 0):
                return False
            return self._bends(varying[0], way if scale >= 0 else -way, patient)
        inner = node.parts[0]
        if node.function == "exp":
            return way == _CONVEX and self._bends(inner, _CONVEX, patient)
        rises = node.function == "log" or 0 < node.number < 1
        if (way == _CONCAVE and rises) or (way == _CONVEX and node.number < 0):
            # A concave function is positive between two rewards if it is so at them.
            positive = _value(inner, ZERO) >= 0 and _value(inner, self._top) > 0
            return positive and self._bends(inner, _CONCAVE, patient)
        return False


def _value(node: Node, r: Real) -> Real:
    try:
        return jet(node, r).value
    except NoValueError:
        return arb.nan()


class _Cutting:
    """Proves a node concave by cutting its rewards into intervals, widest first."""

    def __init__(self, node: Node, top: Real, most_work: int) -> None:
        self.node, self._top, self._most_work, self.work = node, top, most_work, 0
        self._field = Field(self._spend)

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > self._most_work:
            raise TooLargeError

    def run(self) -> None:
        waiting, doubt = deque([(ZERO, self._top)]), None
        if not is_finite(_value(self.node, self._top)):
            doubt = self._top
        while waiting:
            low, high = waiting.popleft()
            try:
                self._spend(4 * self.node.size)
                self._settle(low, high)
            except TooLargeError:
                raise _FailedError(doubt=(low + high) / 2) from None
            except _UnsettledError as unsettled:
                roots = rational_roots(unsettled.switch) if unsettled.switch else ()
                cut = next((root for root in roots if low < root < high), None) or _cut(low, high)
                _refute(self.node, [low, cut, high])
                if not self._joins(cut):
                    doubt = cut
                waiting += [(low, cut), (cut, high)]
        if doubt is not None:
            raise _FailedError(doubt=doubt)

    def _joins(self, r: Real) -> bool:
        """Whether the slope does not rise across this reward."""
        before: Branches = []
        after: Branches = []
        left, right = jet(self.node, r, -1, before), jet(self.node, r, 1, after)
        is_smooth = before == after and None not in before
        if is_finite(left.value) and is_finite(left.slope) and (is_smooth or left.slope >= right.slope):
            return True
        for digits in (1, 2, 4, 8, 16, 32, 64):
            step = r / 10**digits
            _refute(self.node, [r - step, min(r + step, self._top)])
        return False

    def _settle(self, low: Real, high: Real) -> None:
        signs, field = Signs(self._field, low, high), self._field
        try:
            sides, crossing = [self._smooth(self.node, signs, None)], None
        except _UnsettledError as unsettled:
            crossing = unsettled.switch
            if crossing is None or any(low < root < high for root in rational_roots(crossing)):
                raise
            # Two branches that cross at most once need no cut at their crossing, which may be irrational.
            heading = signs.of(field.derivative(crossing))
            if not heading:
                raise
            sides = [self._smooth(self.node, signs, (crossing, way * heading)) for way in (-1, 1)]
        slopes = [field.derivative(field.of(side)) for side in sides]
        changes = [field.derivative(slope) for slope in slopes] + ([slopes[1].minus(slopes[0])] if crossing else [])
        if any(signs.of(change, strict=False) not in (0, -1) for change in changes):
            raise _UnsettledError

    def _smooth(self, node: Node, signs: Signs, assumed: tuple[Quotient, int] | None) -> Node:
        """The node with the lower branch of each `min`, once each of its steps is proven to have a real value.

        `assumed` is a quotient with the sign that it is taken to have.
        """
        if not node.parts:
            return node
        parts = [self._smooth(part, signs, assumed) for part in node.parts]
        if node.function == "min":
            least = parts[0]
            for part in parts[1:]:
                least = least if self._is_below(least, part, signs, assumed) else part
            return least
        is_root = node.function == "**" and node.number.q > 1
        if node.function == "log" or is_root or node.number < 0:
            sign = signs.of(self._field.of(parts[0]))
            if sign == 0 and node.number > 0:
                return constant(0)
            if sign not in ((1,) if node.function == "log" or is_root else (1, -1)):
                raise _UnsettledError
        return applied(node.function, *parts, number=node.number)

    def _is_below(self, first: Node, second: Node, signs: Signs, assumed: tuple[Quotient, int] | None) -> bool:
        excess = self._field.of(first).minus(self._field.of(second))
        sign = signs.of(excess, strict=False)
        if sign is None and assumed:
            ratio = excess.times(assumed[0].inverse())
            if ratio.top.is_constant() and ratio.bottom.is_constant():
                sign = assumed[1] if ratio.top.leading_coefficient() > 0 else -assumed[1]
        if sign is None:
            raise _UnsettledError(excess)
        return sign <= 0


def _cut(low: Real, high: Real) -> Real:
    """Half way, in orders of magnitude where the interval spans several."""
    if not low:
        return high * _CUT / 16
    doublings = int((high / low).floor()).bit_length()
    return low * _CUT * 2 ** (doublings // 2 + 1) if doublings > 3 else low + _CUT * (high - low)
