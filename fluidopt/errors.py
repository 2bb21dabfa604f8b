"""Every error that fluidopt raises on purpose, and the exit status of each."""


class FluidoptError(Exception):
    """Base class of fluidopt's errors."""

    exit_status = 2


class InputError(FluidoptError, ValueError):
    """A model, table or argument is wrong. The message names the place and the cause."""


class TableError(InputError):
    """A fault in a table file, which `fluidopt inspect` shows in its setting."""


class InfeasibleError(FluidoptError):
    """The demands cannot be met, and a checked proof says so."""

    exit_status = 3


class UnboundedError(FluidoptError):
    """The value has no limit, and a checked proof says so."""

    exit_status = 3


class UndecidedError(FluidoptError):
    """No answer could be certified, or a stated limit was passed before one was found."""

    exit_status = 4
