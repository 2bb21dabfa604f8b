"""The public functions of `fluidopt.verify`.

Each function imports its machinery when it is called, so that the checker of proofs loads no solver.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluidopt.results.derivation import Verification

if TYPE_CHECKING:
    from fluidopt.results.catalogue import Findings


def claim(model: Any, formula: Any, /, over: Any = None, *, price: Any = None, **options: Any) -> Verification:
    """Prove or refute that a formula is the model's value, or an optimal `price` of a resource.

    Args:
        over: open ranges of parameters, as `"a=0:1"` or `{"a": (0, 1)}`. Without any, the claim is about one point.
        options: `seconds`, the limit of time.
    """
    from fluidopt.verify.proving import judge

    return judge(model, formula, over, price, options)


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
