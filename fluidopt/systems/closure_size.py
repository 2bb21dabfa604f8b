"""How large a type closure must grow, found without listing it.

While the same types stay possible, an outcome multiplies their odds by fixed ratios. A product of powers of the odds,
modulo a prime, is then multiplied by a fixed residue. Beliefs with different residues differ, so counting the residues
gives a lower bound on the beliefs, at one small product a step.
"""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from fluidopt.errors import UndecidedError

MOST_DIGITS = 10_000
# The hash of a fraction is its residue modulo this prime.
_PRIME = sys.hash_info.modulus
# Its powers are the exponents, so that different odds seldom share a residue.
_SPREAD = 1_000_003


def too_many(most_beliefs: int) -> UndecidedError:
    return UndecidedError(f"the type closure passes the limit of {most_beliefs:,} beliefs; cut it sooner")


def _residue(ratios: Iterable[Fraction]) -> int:
    return math.prod(pow(hash(ratio), pow(_SPREAD, k, _PRIME), _PRIME) for k, ratio in enumerate(ratios)) % _PRIME


def _digits(ratio: Fraction) -> float:
    return math.log10(max(ratio.numerator, ratio.denominator))


def least_beliefs(likelihoods: Sequence[Mapping[int, Fraction]], types: Sequence[int], depth: int, most: int) -> int:
    """How many beliefs in just these types lie within `depth` failures of one, at least. It stops past `most`."""
    rows = [row for row in likelihoods if all(row.get(kind) for kind in types)]
    ratios = {tuple(Fraction(row[kind], row[types[0]]) for kind in types[1:]) for row in rows}
    a_failure = max((_digits(ratio) for row in ratios for ratio in row), default=0.0)
    steps, seen, newest = set(map(_residue, ratios)), {1}, {1}
    for level in range(1, depth + 1):
        newest = {residue * step % _PRIME for residue in newest for step in steps} - seen
        seen |= newest
        if not newest or len(seen) > most:
            break
        if level * a_failure > MOST_DIGITS:
            raise UndecidedError(
                f"the fractions of the type closure pass the limit of {MOST_DIGITS:,} digits; cut it sooner"
            )
    return len(seen)
