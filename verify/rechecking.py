"""Read a saved proof, bind it to a model, and say what it establishes."""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from fluidopt.errors import InputError, UndecidedError
from fluidopt.formulas.rational_functions import Exact, NotRationalError, Ratio, as_sympy, fraction
from fluidopt.results.derivation import Verification
from fluidopt.text.wording import listed, printable, shown
from fluidopt.verify import schema
from fluidopt.verify.checker import check, function_of, number_of
from fluidopt.verify.schema import FORMAT, Proof, RejectedError

if TYPE_CHECKING:
    from fluidopt.analyses.choosing import AnyModel


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    table: dict[str, object] = {}
    for key, value in pairs:
        if key in table:
            raise RejectedError(f"the key {shown(key)} is given twice")
        table[key] = value
    return table


def _load(path: str | os.PathLike[str]) -> object:
    from fluidopt.files.text import read_bytes

    content = read_bytes(Path(path), os.fspath(path))
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not a proof: it is not valid JSON ({error})") from None


def _read(given: object) -> Proof:
    name, data = (f"{given}", _load(given)) if isinstance(given, str | os.PathLike) else ("proof", given)
    if not isinstance(data, Mapping) or data.get("kind") != "proof":
        raise InputError(f"{name}: this is not a proof; `derive` and `verify` save one with --proof")
    if data.get("format") != FORMAT:
        raise InputError(
            f"{name}: found the format {shown(data.get('format'))}; this release reads {FORMAT}. Upgrade fluidopt"
        )
    return schema.read(data)


def _bind(proof: Proof, model: "AnyModel") -> Collection[Exact]:
    """Rejects a proof whose range, program or parameters are not the model's. Gives the model's hidden poles."""
    from fluidopt.analyses.exact.cover import Clock
    from fluidopt.analyses.exact.models import ExactOptions, exact_model, ranges_of
    from fluidopt.analyses.exact.proofs import program_document
    from fluidopt.verify.claims import Claim

    try:
        span = None
        if over := proof.over:
            ends = [end if isinstance(end, float) else fraction(end) for end in map(number_of, (over.start, over.end))]
            span = ranges_of(model, {over.parameter: ends})[0]
            if span.name != over.parameter:
                raise RejectedError(f"the model has no parameter {shown(over.parameter)}")
        exact = exact_model(model, {}, span, Clock(ExactOptions().seconds))
        parameters = Claim.of(model, proof.claim.formula, None).parameters(span) if proof.claim else {}
    except (InputError, NotRationalError, ZeroDivisionError) as error:
        raise RejectedError(f"it does not fit this model: {str(error).rstrip('.') or 'it divides by zero'}") from None
    for key, part in program_document(exact.named).items():
        if getattr(proof.program, key) != part:
            raise RejectedError(f"it is about another program than this model's: see program.{key}")
    for name, value in parameters.items():
        if proof.claim and proof.claim.parameters.get(name) != value:
            raise RejectedError(f"it gives the parameter {name} another value than this model does")
    return exact.reciprocals


def _point(at: str | schema.Root) -> str:
    return at if isinstance(at, str) else "a root of a polynomial between {} and {}".format(*at.between)


def _where(proof: Proof, verdict: str) -> str:
    if proof.over is None:
        return ""
    name = proof.over.parameter
    span = f"{proof.over.start} < {name} < {proof.over.end}"
    if verdict == "refuted":
        return f" at {name} = {_point(proof.cases[0].at)} in {span}"
    poles = [_point(case.at) for case in proof.cases if case.status == "pole"]
    return f" for {span}" + (f", except at {listed(poles)}, where the model has a pole" if poles else "")


def _assumed(proof: Proof) -> str:
    """The values of the claim's parameters, which only a model could confirm."""
    texts = []
    for name, written in proof.claim.parameters.items() if proof.claim else ():
        value = function_of(written)
        if proof.over and isinstance(value, Ratio):
            value = as_sympy(value, proof.over.parameter)
        texts.append(f"{name} = {value}")
    return f", with {', '.join(texts)}" if texts else ""


def _established(proof: Proof, is_bound: bool) -> Verification:
    claim = proof.claim
    if claim is None:
        subject = "the closed form"
    elif claim.price is None:
        subject = f"the claim that the value is {claim.formula}"
    else:
        subject = f"the claim that an optimal price of {claim.price} is {claim.formula}"
    verdict = claim.verdict if claim else "proved"
    outcome = "holds" if verdict == "proved" else "has a counterexample"
    about = "this model" if is_bound else f"the program in the file{_assumed(proof)}"
    reason = printable(f"{subject} {outcome}{_where(proof, verdict)}, for {about}.")
    return Verification(claim=claim.formula if claim else "", verdict=verdict, reason=reason)


def recheck(given: object, model: "AnyModel | None") -> Verification:
    if model is not None:
        from fluidopt.analyses.choosing import require_model

        require_model(model)
    try:
        proof = _read(given)
        check(proof, () if model is None else _bind(proof, model))
    except RejectedError as error:
        return Verification(claim="", verdict="rejected", reason=f"{error}.")
    return _established(proof, model is not None)


def confirm(proof: Mapping[str, object]) -> None:
    """No proof of our own is handed out before the independent checker has accepted it."""
    try:
        check(schema.read(proof))
    except RejectedError as error:
        raise UndecidedError(f"the proof that was found did not pass the checker: {error}") from None
