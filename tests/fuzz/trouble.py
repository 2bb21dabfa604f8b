"""Numbers that seek trouble. Each is a short decimal, so there is no doubt about what it means."""

import math

from hypothesis import strategies as st

_ROUND = st.sampled_from([0.0, 1.0, 1.0, 2.0, 3.0, 5.0, 0.1, 0.2, 0.3, 0.5, 0.7, 2.5])
_SCALED = st.builds(lambda digits, power: float(f"{digits}e{power}"), st.integers(1, 99), st.integers(-13, 13))
_NEARLY_TIED = st.sampled_from([1.000001, 1.000000001, 1.000000000001, 0.999999999999, 1000000000002.5, 1e12, 1e9])

amounts = st.one_of(_ROUND, _ROUND, _SCALED, _NEARLY_TIED)
signed = st.builds(lambda amount, way: amount * way + 0.0, amounts, st.sampled_from([1, -1]))
limits = st.one_of(amounts, st.sampled_from([math.inf, 1e9, 1e12, 1e15, 1e18, 1e30]))
probabilities = st.sampled_from([0.0, 1.0, 0.5, 0.25, 0.1, 0.2, 0.3, 0.7, 0.9, 1e-12, 1e-6, 0.999999, 0.999999999999])


def lists(elements, length):
    return st.lists(elements, min_size=length, max_size=length)
