"""The verdict on a claim: by proof where one is possible, and else by a search for a counterexample."""

from collections.abc import Mapping
from dataclasses import replace

from fluidopt.analyses.choosing import AnyModel, require_model
from fluidopt.analyses.exact.cover import Clock
from fluidopt.analyses.exact.models import ExactOptions, notes_of, ranges_of
from fluidopt.errors import UndecidedError
from fluidopt.results.derivation import Verification
from fluidopt.text.labels import Label
from fluidopt.text.records import read_options
from fluidopt.verify.claims import Claim, Prover
from fluidopt.verify.counterexamples import search
from fluidopt.verify.rechecking import confirm

_SEARCH_SECONDS = 20.0


def judge(
    model: AnyModel, formula: object, over: object, price: Label | None, options: Mapping[str, object]
) -> Verification:
    require_model(model)
    seconds = read_options(ExactOptions, options).seconds
    spans = ranges_of(model, over)
    stated = Claim.of(model, formula, price)
    clock, obstacle = Clock(seconds), "a proof covers one parameter at a time"
    try:
        found = Prover(model, stated, spans[0] if spans else None, clock).run() if len(spans) < 2 else None
    except UndecidedError as error:
        found, obstacle = None, str(error)
    if found is None:
        found = search(model, stated, spans, obstacle, clock if options else Clock(min(clock.left, _SEARCH_SECONDS)))
    if found.proof is not None:
        confirm(found.proof)
    return replace(found, notes=notes_of(model))
