"""What holds for the Pyomo model of every kind."""

import pickle

import pytest
from support import example

import fluidopt as fo


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("support-desk", {}),
        ("know-your-customer", {"jobs_per_client": 3}),
        ("n-system", {}),
        ("asymmetric", {}),
        ("water-filling", {"program": "original"}),
        ("water-filling", {"program": "simpler"}),
        ("water-filling", {"program": "dual"}),
        ("switch", {}),
    ],
)
def test_a_formulation_can_be_sent_to_another_process(name, options):
    model = fo.formulate(example(name), **options)
    assert fo.solve(pickle.loads(pickle.dumps(model))).value == fo.solve(model).value
