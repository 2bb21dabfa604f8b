"""Look for a counterexample where no proof is possible. Agreement at the points tried decides nothing."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from fluidopt import api, formulas
from fluidopt.algebra import fraction, rational
from fluidopt.analyses.exact.cover import Clock
from fluidopt.analyses.exact.models import Range, parameters_of
from fluidopt.errors import InfeasibleError, UnboundedError, UndecidedError
from fluidopt.progress import report
from fluidopt.results.derivation import Verification
from fluidopt.systems.base import System
from fluidopt.systems.numbers import resolve
from fluidopt.verify.claims import Claim, Prover
from fluidopt.wording import apart

MOST_POINTS = 200
# Floating point refutes a claim only by more than this, relatively.
_MARGIN = 1e-7


def _points(spans: Sequence[Range]) -> Iterator[dict[str, Fraction]]:
    """A Halton sequence, with every fourth point pushed towards the ends."""
    from scipy.stats import qmc

    def place(span: Range, share: Fraction) -> Fraction:
        low, high = (fraction(end.low) if end.is_finite else None for end in (span.start, span.end))
        if low is not None and high is not None:
            return low + share * (high - low)
        up, down = share / (1 - share), (1 - share) / share
        return low + up if low is not None else high - down if high is not None else up - down

    for k, row in enumerate(qmc.Halton(len(spans), scramble=False).random(MOST_POINTS + 1)[1:] if spans else [()]):
        shares = [Fraction(float(u)).limit_denominator(1000) for u in row]
        shares = [u**3 / (u**3 + (1 - u) ** 3) if k % 4 == 3 else u for u in shares]
        yield {span.name: place(span, share) for span, share in zip(spans, shares, strict=True)}


def _numerically(model: Any, claim: Claim, point: dict[str, Fraction], clock: Clock) -> Verification | None:
    try:
        claimed = formulas.evaluate(claim.formula, resolve({**claim.definitions, **point}))
    except formulas.FormulaError:
        return claim.refuted(point, "no real number", "defined")
    known = parameters_of(model)
    kept = {} if isinstance(model, System) else {name: known[name].value for name in point}
    limit: dict[str, Any] = (
        {"seconds": min(2.0, max(clock.left, 0.1))} if getattr(model, "kind", "") == "experts" else {}
    )
    try:
        for name in kept:
            known[name].value = float(point[name])
        result = api.solve(
            model._at(point) if isinstance(model, System) else model, ranges=claim.price is not None, **limit
        )
    except (InfeasibleError, UnboundedError) as error:
        return claim.refuted(point, claimed, "infeasible" if isinstance(error, InfeasibleError) else "unbounded")
    except UndecidedError:
        return None
    finally:
        for name, value in kept.items():
            known[name].value = value
    sheet, (low, high) = result._sheet, result.bounds
    if claim.price is not None:
        if sheet.ranges is None:
            return None
        low, high = (float(end[sheet.labels.position(claim.price, "price")]) for end in sheet.ranges)
    # An answer of 0 may be a difference of larger terms, and carries their rounding.
    uses = sheet.use.tolist() if claim.price is None else [1.0] * len(sheet.use)
    terms = [result.value, *(price * use for price, use in zip(sheet.price.tolist(), uses, strict=True))]
    if getattr(model, "kind", "") == "matching":
        terms += (result.rewards * result.reward_prices).tolist()
    margin = _MARGIN * max(abs(end) for end in (low, high, *(1e-6 * term for term in terms)) if math.isfinite(end))
    if low - margin <= claimed <= high + margin:
        return None
    return claim.refuted(
        point, claimed, low if math.isclose(low, high) else "between {} and {}".format(*apart(low, high))
    )


def search(model: Any, claim: Claim, spans: Sequence[Range], obstacle: str, clock: Clock) -> Verification:
    tried, exact = 0, True
    for point in _points(spans):
        if clock.left < 0:
            break
        report(f"no counterexample at {tried} points")
        if isinstance(model, System):
            model._at(point)  # refuses a range that makes the model illegal
        found = None
        try:
            found = (
                Prover(model, claim, {k: rational(v) for k, v in point.items()}, None, clock).run() if exact else None
            )
        except UndecidedError:
            exact = False
        found = found if exact else _numerically(model, claim, point, clock)
        if found is not None and found.verdict == "refuted":
            return found
        tried += 1
    reason = f"{obstacle}. No counterexample was found at {tried} point{'s' * (tried != 1)}."
    return Verification(claim=claim.text, verdict="undecided", reason=reason)
