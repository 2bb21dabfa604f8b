"""Inner loops, which run as plain Python while the work is small and are compiled by numba once it is not.

Compiling takes seconds, and a small model needs milliseconds. So kernels start in the interpreter. Those of one
package turn to compiled code for good when one of them gets a large array, or when interpreting them has cost about
as much as compiling would. A call that is under way then is undone and made again. So is one that raises, as Python
does where compiled code gives an infinity: that costs time, and changes no answer.

For a kernel to mean the same both ways:
- Pass it numbers, arrays, random generators and tuples of them. Threads must not write to the same array.
- Count on no integer wrapping round, and take `int()` of a byte before adding it to a large number.
- Do not add two truth values, or negate one with `~`.
- Where the last bit matters, as in a simulation, add in a loop and use `math`: numpy rounds in its own way.

The interpreter accepts much that numba does not, so try a new kernel with `pytest --kernels compiled`.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from fluidopt.numerics import interpreter
from fluidopt.numerics.clock import CLOCK
from fluidopt.numerics.jit_folders import is_saved

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass
class Allowance:
    """How long each package is interpreted. It counts CPU time, so that a busy machine decides as an idle one does."""

    # About what it costs to compile one analysis, and to load numba and code that an earlier run has saved.
    seconds: float = 3.5
    seconds_if_saved: float = 0.5
    largest_array: float = 30_000
    spent: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))


_allowance = Allowance()


def now() -> float:
    """Seconds on a clock for deadlines. It skips compiling and interpreting, so a first run gets as far as any."""
    return CLOCK.now()


def compile_from_now_on(package: str | None = None) -> None:
    """For a caller who knows that long work is coming, however small its arrays are: in one package, or in all."""
    if _allowance.seconds == math.inf:
        return
    if package is None:
        _allowance.seconds = 0.0
    else:
        _allowance.spent[package] = math.inf


@contextmanager
def allowing(allowance: Allowance) -> Iterator[None]:
    """Within this, kernels draw on another allowance. One without end is never given up."""
    global _allowance
    before, _allowance = _allowance, allowance
    try:
        yield
    finally:
        _allowance = before


class Kernel:
    """A function that can run both ways."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self._options = options
        self._package = function.__module__.rpartition(".")[0]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if interpreter.is_running():
            return self.plain(*arguments, **named)
        if (seconds := self._seconds_left()) > 0:
            with suppress(interpreter.GaveUpError):
                return self._interpret(arguments, named, seconds)
        return self.dispatcher(*arguments, **named)

    @property
    def is_loaded(self) -> bool:
        return "dispatcher" in vars(self)

    def pays(self, seconds: float, compiling: float) -> bool:
        """Whether to call this, for work that another method would do in `seconds`, and sooner than the interpreter.

        If not, that time counts as spent, so that many small jobs end up compiled too. `compiling` is how many
        times as long as most this kernel takes to compile.
        """
        share = seconds if self._is_saved else seconds / compiling
        if not self.is_loaded and share < self._seconds_left() < math.inf:
            _allowance.spent[self._package] += share
            return False
        compile_from_now_on(self._package)
        return True

    def _seconds_left(self) -> float:
        spent = _allowance.spent[self._package]
        if spent < _allowance.seconds and self._is_saved:
            return min(_allowance.seconds, _allowance.seconds_if_saved) - spent
        return _allowance.seconds - spent

    def _interpret(self, arguments: tuple[Any, ...], named: dict[str, Any], seconds: float) -> Any:
        state = interpreter.State((*arguments, *named.values()))
        if state.has_more_than(_allowance.largest_array):
            compile_from_now_on(self._package)
            raise interpreter.GaveUpError
        started = time.thread_time()
        try:
            with CLOCK.stopped():
                return interpreter.attempt(lambda: self.plain(*arguments, **named), state, seconds)
        finally:
            _allowance.spent[self._package] += time.thread_time() - started

    @cached_property
    def plain(self) -> Callable[..., Any]:
        """The function for the interpreter. It calls its helpers' plain forms, which spares a step on every call."""
        function = interpreter.stoppable(self.function)
        for name in function.__code__.co_names:
            helper = function.__globals__.get(name)
            if isinstance(helper, Kernel) and helper is not self:
                function.__globals__[name] = helper.plain
        return function

    @cached_property
    def _is_saved(self) -> bool:
        return is_saved(self.function, _sources(self.function))

    @cached_property
    def dispatcher(self) -> Any:
        """numba's own object, which compiles for each new set of argument types."""
        return _compiler().dispatcher(self.function, _sources(self.function), **self._options)

    @cached_property
    def _inner(self) -> Any:
        return _compiler().inner_dispatcher(self.function, **self._options)

    @property
    def _numba_type_(self) -> object:
        """numba asks for this when it meets the kernel inside another."""
        return self._inner._numba_type_


def _sources(function: Callable[..., Any]) -> list[Path]:
    """Its own file, and each from which that takes a kernel, at any remove. Compiled code holds copies of those."""
    files = {function.__code__.co_filename}
    waiting = [function.__globals__]
    while waiting:
        values = list(waiting.pop().values())
        modules = [each for each in values if isinstance(each, ModuleType) and each.__name__.startswith("fluidopt.")]
        values += [value for module in modules for value in list(vars(module).values())]
        for helper in (value.function for value in values if isinstance(value, Kernel)):
            if helper.__code__.co_filename not in files:
                files.add(helper.__code__.co_filename)
                waiting.append(helper.__globals__)
    return sorted(map(Path, files))


def _compiler() -> ModuleType:
    with CLOCK.stopped():
        return import_module("fluidopt.numerics.compiler")  # numba takes longer to import than a small model to solve


def compiled(function: Function) -> Function:
    """A kernel. Its compiled form keeps to IEEE arithmetic, and is saved on disk where a folder can be written."""
    return cast(Function, Kernel(function, _nrt=True))


def in_place(function: Function) -> Function:
    """The same for a function that makes and returns no array, and so need not count references to any.

    It is inlined in compiled callers: passing a tuple of arrays costs more than most such functions do.
    """
    return cast(Function, Kernel(function, _nrt=False, forceinline=True))
