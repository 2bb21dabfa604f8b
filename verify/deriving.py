"""A closed form is handed out only after the independent checker has accepted its proof."""

from fluidopt.analyses.choosing import AnyModel, require_model
from fluidopt.analyses.exact.derivation import derive as closed_form
from fluidopt.results.derivation import Derivation
from fluidopt.verify.api import Ranges
from fluidopt.verify.rechecking import confirm


def derive(model: AnyModel, /, over: Ranges, **options: object) -> Derivation:
    """The exact value, prices and flows as functions of one parameter, with a proof.

    Args:
        model: a system, or a linear Pyomo model with a mutable parameter.
        over: the parameter and its open range, as `"a=0:1"` or `{"a": (0, 1)}`.
        options: `seconds`, the limit of time.

    Returns:
        A `Derivation`, whose proof the independent checker has accepted.

    Raises:
        InputError: for an unknown parameter or option, or a range in which the model is not legal.
        UndecidedError: past a stated limit, or if the model has no exact form.

    Example:
        >>> import fluidopt as fo
        >>> found = fo.derive(fo.load("examples/asymmetric.toml"), "a=0:1")
        >>> [piece.value for piece in found.pieces]
        [2*a, 3*a/(a + 1)]
    """
    require_model(model)
    derivation = closed_form(model, over, options)
    confirm(derivation.proof)
    return derivation
