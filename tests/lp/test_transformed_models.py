"""Pyomo models that are linear programs after one of Pyomo's transformations."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port

import fluidopt as fo


def transform(model, name, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)


def assert_optimum(model, optimum):
    found = fo.solve(model, exact=True)
    assert found.value == pytest.approx(optimum)
    assert float(found.exact.value) == pytest.approx(optimum)


def draining():
    """A level of 5 that falls at the rate 2 at most has the area 5 * 2 - 2 * 2 = 6 over two units of time."""
    model = pyo.ConcreteModel()
    model.time = ContinuousSet(bounds=(0, 2))
    model.level = pyo.Var(model.time, within=pyo.NonNegativeReals)
    model.slope = DerivativeVar(model.level, bounds=(-2, 0))
    model.level[0].fix(5)
    model.area = Integral(model.time, wrt=model.time, rule=lambda m, t: m.level[t])
    model.cost = pyo.Objective(expr=model.area)
    return model


@pytest.mark.parametrize(
    ("name", "options"),
    [("dae.finite_difference", {"nfe": 7}), ("dae.collocation", {"nfe": 3, "ncp": 2})],
)
def test_a_differential_equation(name, options):
    model = draining()
    with pytest.raises(fo.InputError, match=r"time is a ContinuousSet; first apply .*dae\.finite_difference"):
        fo.solve(model)
    transform(model, name, **options)
    assert_optimum(model, 6)


def test_every_continuous_set_must_be_discretised():
    model = draining()
    model.place = ContinuousSet(bounds=(0, 1))
    transform(model, "dae.finite_difference", wrt=model.time, nfe=2)
    with pytest.raises(fo.InputError, match="place is a ContinuousSet"):
        fo.solve(model)


def test_arcs_between_ports():
    model = pyo.ConcreteModel()
    model.made = pyo.Var(bounds=(0, 7))
    model.sold = pyo.Var([1, 2], bounds=(0, 4))
    model.outlet = Port(initialize={"flow": (model.made, Port.Extensive)})
    model.inlet = Port([1, 2], rule=lambda m, k: {"flow": (m.sold[k], Port.Extensive)})
    model.pipe = Arc([1, 2], rule=lambda m, k: {"source": m.outlet, "destination": m.inlet[k]})
    model.revenue = pyo.Objective(expr=3 * model.sold[1] + model.sold[2], sense=pyo.maximize)
    with pytest.raises(fo.InputError, match=r"pipe is an Arc; first apply .*network\.expand_arcs"):
        fo.solve(model)
    transform(model, "network.expand_arcs")
    assert_optimum(model, 15)


def choice():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.mode = Disjunct(["slow", "fast"])
    model.mode["slow"].limit = pyo.Constraint(expr=model.x <= 2)
    model.mode["fast"].limit = pyo.Constraint(expr=model.x <= 6)
    model.either = Disjunction(expr=list(model.mode.values()))
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull", "gdp.fix_disjuncts"])
def test_a_disjunction_with_its_choice_fixed(name):
    model = choice()
    model.mode["slow"].indicator_var.fix(True)
    model.mode["fast"].indicator_var.fix(False)
    with pytest.raises(fo.InputError, match=r"mode is a Disjunct; first apply .*gdp\.bigm"):
        fo.solve(model)
    transform(model, name)
    assert_optimum(model, 2)


# With big M, x <= 2 + 8 y and x <= 10 - 4 y meet at y = 2/3.
@pytest.mark.parametrize(("name", "optimum"), [("gdp.bigm", 22 / 3), ("gdp.hull", 6)])
def test_a_disjunction_with_its_choice_relaxed(name, optimum):
    model = choice()
    transform(model, name)
    with pytest.raises(fo.InputError, match="binary_indicator_var is an integer variable"):
        fo.solve(model)
    transform(model, "core.relax_integer_vars")
    assert_optimum(model, optimum)


def test_references_add_no_rows_or_columns():
    model = pyo.ConcreteModel()
    model.plant = pyo.Block([1, 2])
    for size, plant in model.plant.items():
        plant.output = pyo.Var()
        plant.limit = pyo.Constraint(expr=plant.output <= size)
    model.plant[1].mixed, model.plant[2].mixed = pyo.Param(initialize=1, mutable=True), pyo.Expression(expr=2)
    model.outputs, model.limits = pyo.Reference(model.plant[:].output), pyo.Reference(model.plant[:].limit)
    model.mixed = pyo.Reference(model.plant[:].mixed)
    model.gain = pyo.Objective(expr=sum(model.outputs.values()), sense=pyo.maximize)
    assert_optimum(model, 3)
    found = fo.solve(model)
    assert (len(found.variables), len(found.prices)) == (2, 2)


def test_units():
    units, model = pyo.units, pyo.ConcreteModel()
    model.mass = pyo.Var(units=units.kg, bounds=(0, 2500 * units.g))
    model.price = pyo.Param(initialize=4, mutable=True, units=1 / units.kg)
    model.room = pyo.Constraint(expr=units.convert(model.mass, units.g) <= 2000 * units.g)
    model.revenue = pyo.Objective(expr=model.price * model.mass, sense=pyo.maximize)
    assert_optimum(model, 8)
    model.room.deactivate()
    assert_optimum(model, 10)
