"""The public functions of `fluidopt.verify`.

Each function imports its machinery when it is called, so that the checker of proofs loads no solver.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluidopt.errors import UndecidedError
from fluidopt.results.derivation import Verification

if TYPE_CHECKING:
    from fluidopt.results.catalogue import Findings

_SEARCH_SECONDS = 20.0


def claim(model: Any, formula: Any, /, over: Any = None, *, price: Any = None, **options: Any) -> Verification:
    """Prove or refute that a formula is the model's value, or an optimal `price` of a resource.

    Args:
        over: open ranges of parameters, as `"a=0:1"` or `{"a": (0, 1)}`. Without any, the claim is about one point.
        options: `seconds`, the limit of time.
    """
    from fluidopt.analyses.choosing import require_model
    from fluidopt.analyses.exact.cover import Clock
    from fluidopt.analyses.exact.models import ExactOptions, ranges_of
    from fluidopt.text.records import read_options
    from fluidopt.verify.claims import Claim, Prover
    from fluidopt.verify.search import search

    require_model(model)
    seconds, spans, stated = (
        read_options(ExactOptions, options).seconds,
        ranges_of(model, over),
        Claim.of(model, formula, price),
    )
    clock, obstacle = Clock(seconds), "a proof covers one parameter at a time"
    try:
        found = Prover(model, stated, spans[0] if spans else None, clock).run() if len(spans) < 2 else None
    except UndecidedError as error:
        found, obstacle = None, str(error)
    if found is None:
        found = search(model, stated, spans, obstacle, clock if options else Clock(min(clock.left, _SEARCH_SECONDS)))
    if found.proof is not None:
        _confirm(found.proof)
    return replace(found, notes=getattr(model, "notes", ()))


def _confirm(proof: Mapping[str, Any]) -> None:
    from fluidopt.verify import schema
    from fluidopt.verify.checker import check

    try:
        check(schema.read(proof))
    except schema.RejectedError as error:
        raise UndecidedError(f"the proof that was found did not pass the checker: {error}") from None


def assert_claim(model: Any, formula: Any, /, over: Any = None, *, price: Any = None, **options: Any) -> None:
    """For your own tests: raises AssertionError, with the reason, unless the claim is proved."""
    __tracebackhide__ = True
    found = claim(model, formula, over, price=price, **options)
    if not found:
        raise AssertionError(repr(found))


def recheck(proof: Any, model: Any = None) -> Verification:
    """Check a proof or its file. With a model, also check that all it states is about that model.

    The verdict is the proof's own (`proved`, or `refuted` for a counterexample), or `rejected` if it does not hold.
    """
    from fluidopt.verify.rechecking import recheck

    return recheck(proof, model)


def catalogue(path: str | os.PathLike[str] | None = None, /, *, simulate: bool = False) -> "Findings":
    """Check a file of claims; by default, those of the five papers. Simulated claims run only with `simulate`."""
    from fluidopt.verify.catalogues import run

    return run(Path(__file__).with_name("papers.toml") if path is None else Path(path), simulate)
