"""Prices inside someone else's loop."""

from threading import Lock
from typing import Any

from fluidopt import api
from fluidopt.analyses.base import Warm
from fluidopt.analyses.choosing import analysis_of
from fluidopt.errors import InputError, UndecidedError
from fluidopt.results.access import handed_out
from fluidopt.systems.base import System
from fluidopt.systems.operations import edited


class Pricer:
    """Re-solves a model as its numbers change. The arguments are those of `solve`, without `exact`.

    Each answer is certified, and has the prices of a cold solve. Pricers share nothing, so give each thread its own.
    """

    def __init__(
        self, model: System, /, *, method: str = "auto", ranges: bool = True, tolerance: float = 1e-6, **options: Any
    ) -> None:
        if not isinstance(model, System):
            raise InputError(f"model: found a {type(model).__name__}; expected a system to price")
        self._model, self._analysis = model, analysis_of(model)
        self._settings, self._lock = api.settings_of(method, ranges, tolerance, options), Lock()
        self._warm: Warm | None = None

    @property
    def model(self) -> System:
        """With every update that gave an answer."""
        return self._model

    def update(self, **changes: Any) -> Any:
        """Change some numbers, under the keys of the model file, and solve. After an error, nothing has changed."""
        with self._lock:
            model = edited(self._model, changes)
            result, self._model = self._solve(model), model
        return result

    def _solve(self, model: System, afresh: bool = False) -> Any:
        # A solve that is interrupted takes its half-changed state with it.
        warm, self._warm = self._warm, None
        if warm is None or not warm.fits(model):
            warm = self._analysis.warm(model, self._settings)
        if warm is not None and afresh:
            warm.forget()
        try:
            result = warm and warm.solve(model, self._cold)
            result = result and handed_out(result, model)
        except UndecidedError:
            result = warm = None
        self._warm = warm
        return result or handed_out(self._cold(model), model)

    def _cold(self, model: System) -> Any:
        return self._analysis.solve(model, self._settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._model, self._settings)


def _restored(model: System, settings: Any) -> Pricer:
    pricer = Pricer(model)
    pricer._settings = settings
    return pricer
