"""What a user sees of every kind of system. What a kind owes the rest of the package is its `Schema`."""

from typing import TYPE_CHECKING, ClassVar, TypeVar

from fluidopt.systems.numbers import Parameters

if TYPE_CHECKING:
    from fluidopt.results.result import Result


class System:
    """A model: validated data that cannot be changed.

    Attributes:
        kind: the name of its kind, as in a model file.
        parameters: the value of each name that its formulas may use.
        notes: what was skipped or assumed while reading the data.
    """

    kind: ClassVar[str]
    # Never set: it tells a type checker what `solve` returns.
    _solves_to: "Result"
    parameters: Parameters
    notes: tuple[str, ...]

    @property
    def hash(self) -> str:
        """Of its labels and numbers. A saved price table holds it as `model_hash`."""
        return digest_of(self, formulas=False)

    def _hold(self, **fields: object) -> None:
        """How a constructor sets the fields."""
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


SystemT = TypeVar("SystemT", bound=System)


def digest_of(system: System, formulas: bool) -> str:
    """A hash of its labels and numbers; and with `formulas`, of how the numbers follow the parameters."""
    from fluidopt.systems.digest import digest

    held = {
        name: field
        for name, field in sorted(vars(system).items())
        if name not in ("notes", "parameters") and (formulas or not name.startswith("_"))
    }
    return digest([system.kind, held, system.parameters.definitions if formulas else {}], formulas)
