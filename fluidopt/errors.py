"""Every error that fluidopt raises on purpose, and the exit status of each."""


class FluidoptError(Exception):
    """Base class of fluidopt's errors. Catch it to catch them all.

    Attributes:
        exit_status: what the command line exits with after this error.

    Example:
        >>> import fluidopt as fo
        >>> try:
        ...     fo.load("missing.toml")
        ... except fo.FluidoptError as error:
        ...     print(type(error).__name__, error.exit_status)
        InputError 2
    """

    exit_status = 2


class InputError(FluidoptError, ValueError):
    """A model, table or argument is wrong. The message names the place and the cause.

    Example:
        >>> import fluidopt as fo
        >>> try:
        ...     fo.StaticPlanning(clients={"a": -1}, servers={"x": 1}, payoff={"a": {"x": 1}})
        ... except fo.InputError as error:
        ...     print(error)
        clients.a: found -1; expected a rate of at least 0
    """


class TableError(InputError):
    """A fault in a table file, which `fluidopt inspect` shows in its setting."""


class InfeasibleError(FluidoptError):
    """The demands cannot be met, and a checked proof says so. The message says what falls short.

    Example:
        >>> import fluidopt as fo
        >>> model = fo.StaticPlanning(clients={"a": 2}, servers={"x": 1}, payoff={"a": {"x": 1}}, unmatched="forbid")
        >>> try:
        ...     fo.solve(model)
        ... except fo.InfeasibleError as error:
        ...     print(error.exit_status)
        3
    """

    exit_status = 3


class UnboundedError(FluidoptError):
    """The value has no limit, and a checked proof says so. The message says what can grow.

    Example:
        >>> import fluidopt as fo
        >>> model = fo.Network(resources={"x": 1}, arrivals={"jobs": 1}, activities={"free": {"buffer": "jobs"}})
        >>> try:
        ...     fo.solve(model)
        ... except fo.UnboundedError as error:
        ...     print(error.exit_status)
        3
    """

    exit_status = 3


class UndecidedError(FluidoptError):
    """No answer could be certified, or a stated limit was passed before one was found.

    It says nothing about the model: an answer may well exist.

    Example:
        >>> import fluidopt as fo
        >>> try:
        ...     fo.sweep(fo.load("examples/asymmetric.toml"), {"a": "0:1:2000000"})
        ... except fo.UndecidedError as error:
        ...     print(error.exit_status)
        4
    """

    exit_status = 4
