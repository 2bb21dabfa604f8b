"""Solving one model after another, with what the last solve left behind."""

from fluidopt.analyses.base import Analysis, Settings, Warm
from fluidopt.errors import UndecidedError
from fluidopt.results.access import handed_out
from fluidopt.results.result import Result
from fluidopt.systems.base import System


class Resolver:
    """What a pricer and a sweep share. It is warm where the kind's analysis can be, and else solves cold."""

    def __init__(self, analysis: Analysis[System, Result], settings: Settings) -> None:
        self._analysis = analysis
        self._settings = settings
        self._warm: Warm[System] | None = None

    def solve(self, model: System, afresh: bool = False) -> Result:
        """`afresh` makes the answer independent of earlier ones, to the last digit."""
        # A solve that is interrupted takes its half-changed state with it.
        warm, self._warm = self._warm, None
        if warm is None or not warm.fits(model):
            warm = self._analysis.warm(model, self._settings)
        if warm is not None and afresh:
            warm.forget()
        try:
            result = None if warm is None else warm.solve(model, self._cold)
            result = result and handed_out(result, model)
        except UndecidedError:
            result = warm = None
        self._warm = warm
        return result or handed_out(self._cold(model), model)

    def _cold(self, model: System) -> Result:
        return self._analysis.solve(model, self._settings)

    def __reduce__(self) -> tuple[object, ...]:
        return Resolver, (self._analysis, self._settings)
