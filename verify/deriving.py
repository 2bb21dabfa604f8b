"""A closed form is handed out only after the independent checker has accepted its proof."""

from typing import Any

from fluidopt.analyses.choosing import require_model
from fluidopt.analyses.exact.derivation import derive as closed_form
from fluidopt.results.derivation import Derivation
from fluidopt.verify.rechecking import confirm


def derive(model: Any, /, over: Any, **options: Any) -> Derivation:
    """The exact value, prices and flows as functions of one parameter, with a proof.

    Args:
        model: a system, or a linear Pyomo model with a mutable parameter.
        over: the parameter and its open range, as `"a=0:1"` or `{"a": (0, 1)}`.
        options: `seconds`, the limit of time.
    """
    require_model(model)
    derivation = closed_form(model, over, options)
    confirm(derivation.proof)
    return derivation
