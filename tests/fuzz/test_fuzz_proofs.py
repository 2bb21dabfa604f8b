"""A proof with any one part changed is rejected, or else all that it states is true."""

import math
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mutants import assert_true, changes, survives
from parametric import CELLS, Program, programs, spans

import fluidopt as fo

# Each part has eight changes or more, so the short run still changes every part.
STRIDE = 1 if "FUZZ_EXAMPLES" in os.environ else 4
PLAIN = [(0, math.inf)]
# min(a, 1)
KINK = Program(True, ["1"], [(["1"], "<=", "a"), (["1"], "<=", "1")], PLAIN)
# Unbounded up to 0, where the gain has a pole, and infeasible past 1.
EVERY_STATUS = Program(True, ["1/(1 + a**2)", "1/a"], [(["a", "0"], "<=", "1"), (["0", "1"], "<=", "1 - a")], PLAIN * 2)
# 0, but for 1 at the square root of 2.
JUMP = Program(True, ["1"], [(["a**2 - 2"], "==", "0")], [(0, 1)])
CROSSED = Program(False, ["a"], [(["1"], "between", "a")], [(1, 0)])
PROOFS = {
    "every status": (EVERY_STATUS, None, "a=-1:2", None),
    "an irrational breakpoint": (JUMP, None, "a=0:2", None),
    "crossed bounds": (CROSSED, None, "a=0:2", None),
    "a proved value": (KINK, "min(a, k/2)", "a=0:2", None),
    "a refuted value": (KINK, "k*a/2", "a=0:2", None),
    "refuted at a root": (JUMP, "0", "a=0:2", None),
    "refuted as infeasible": (KINK, "a", "a=-2:0", None),
    "a proved price": (KINK, "k/2", "a=0:1", "r0"),
    "a refuted price": (KINK, "1", "a=0:2", "r0"),
    "one point": (KINK, "a", None, None),
}


@pytest.mark.parametrize("name", PROOFS)
def test_changes_to_every_part(name):
    program, claim, over, price = PROOFS[name]
    model = program.model()
    proof = (fo.derive(model, over) if claim is None else fo.verify.claim(model, claim, over, price=price)).proof
    assert fo.verify.recheck(proof, model).verdict != "rejected"
    assert_true(proof, proof)
    passed = [survives(proof, model, *change) for change in list(changes(proof))[::STRIDE]]
    assert sum(passed) < len(passed) / 5


@given(programs(), spans, st.sampled_from([None, None, *CELLS]), st.sampled_from([None, "r0"]), st.randoms())
def test_changes_to_random_proofs(program, span, claim, price, random):
    model = program.model()
    if claim is None:
        proof = fo.derive(model, {"a": span}).proof
    else:
        price = None if program.rows[0][1] == "between" else price
        proof = fo.verify.claim(model, claim, {"a": span}, price=price).proof
    if proof is not None:
        for change in random.sample(list(changes(proof)), 20):
            survives(proof, model, *change)
