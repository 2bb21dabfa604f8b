"""The planning methods against OR-Tools, POT, Pyomo's own HiGHS interface and linopy, and on awkward payoffs.

Name some of the parts in `PARTS` to run only those. ORTOOLS_PYTHON may name another interpreter that has OR-Tools.
"""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import agree, extra_memory, in_new_process, in_turns, row, timed

import fluidopt as fo


def market(clients: int, servers: int) -> dict[str, Any]:
    """Payoffs logistic(u.v/2 + b/2) with rank-4 normal factors; total capacity is 80% of demand."""
    random = np.random.default_rng(1)
    payoff = random.standard_normal((clients, 4)) @ random.standard_normal((4, servers))
    payoff += random.standard_normal(servers)
    payoff *= -0.5
    np.exp(payoff, out=payoff)
    payoff += 1
    np.reciprocal(payoff, out=payoff)
    rates, capacities = random.uniform(0.5, 1.5, clients), random.uniform(0.5, 1.5, servers)
    return {"clients": rates, "servers": capacities * (0.8 * rates.sum() / capacities.sum()), "payoff": payoff}


def ours(data: dict[str, Any], method: str = "fast", ranges: bool = False) -> float:
    return float(fo.solve(fo.StaticPlanning(**data), method=method, ranges=ranges).value)


def or_tools(data: dict[str, Any]) -> tuple[float, float]:
    """Its seconds, without starting up or reading the model, and its value."""
    python, script = os.environ.get("ORTOOLS_PYTHON", sys.executable), Path(__file__).with_name("ortools_flow.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "market.npz")
        np.savez(path, **data)
        done = subprocess.run([python, script, path], stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"OR-Tools failed under {python}; install it, or set ORTOOLS_PYTHON")
    seconds, value = map(float, done.stdout.split())
    return seconds, value


def pot(data: dict[str, Any]) -> float:
    """No payoff that matters is negative, so every server fills, and one more with no payoff takes the rest."""
    import ot

    rates, capacities = data["clients"], data["servers"]
    cost = np.column_stack([-data["payoff"], np.zeros(len(rates))]) + 1
    supply = np.append(capacities, max(rates.sum() - capacities.sum(), 0.0))
    return float(rates.sum() - ot.emd2(rates, supply, cost, numItermax=10**9))


def pyomo(data: dict[str, Any]) -> float:
    import pyomo.environ as pyo

    payoff, rates, capacities = (data[key].tolist() for key in ("payoff", "clients", "servers"))
    clients, servers = range(len(rates)), range(len(capacities))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(clients, servers, domain=pyo.NonNegativeReals)
    model.payoff = pyo.Objective(expr=sum(payoff[i][j] * x[i, j] for i in clients for j in servers), sense=pyo.maximize)
    model.demand = pyo.Constraint(clients, rule=lambda _, i: sum(x[i, j] for j in servers) <= rates[i])
    model.capacity = pyo.Constraint(servers, rule=lambda _, j: sum(x[i, j] for i in clients) <= capacities[j])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(model)
    return float(pyo.value(model.payoff))


def linopy(data: dict[str, Any]) -> float:
    import linopy as peer
    import xarray as xr

    clients, servers = data["payoff"].shape
    payoff = xr.DataArray(data["payoff"], {"client": range(clients), "server": range(servers)})
    model = peer.Model()
    x = model.add_variables(lower=0, coords=payoff.coords)
    model.add_constraints(x.sum("server") <= xr.DataArray(data["clients"], {"client": range(clients)}))
    model.add_constraints(x.sum("client") <= xr.DataArray(data["servers"], {"server": range(servers)}))
    model.add_objective((x * payoff).sum(), sense="max")
    with contextlib.redirect_stderr(io.StringIO()):
        model.solve("highs", io_api="direct", output_flag=False)
    return float(model.objective.value)


def memory(read_only: bool) -> float:
    """Peak memory, the caller's payoff matrix included, in units of that matrix."""
    ours(market(5_000, 50))
    data = market(1_000_000, 50)
    data["payoff"].setflags(write=not read_only)
    return 1 + extra_memory(lambda: ours(data)) / data["payoff"].nbytes


def against(work: str, own: float, peer: float) -> None:
    row(work, f"{own:.3f} s against {peer:.2f} s", f"{peer / own:.1f}x faster")


def against_or_tools() -> None:
    """Both get the same model in whole numbers: payoffs in millionths, rates and capacities in thousandths."""
    data = {key: np.rint(values * (1e6 if key == "payoff" else 1e3)) for key, values in market(100_000, 50).items()}
    own, value = timed(lambda: ours(data))
    peer, theirs = or_tools(data)
    agree(value, theirs, 1e-15)
    against("100,000 x 50 in whole numbers, against OR-Tools", own, peer)


def against_pot(clients: int, servers: int, repeats: int) -> None:
    pot(market(50, 5))
    data = market(clients, servers)
    own, value = timed(lambda: ours(data))
    peer, theirs = timed(lambda: pot(data), repeats)
    agree(value, theirs)
    against(f"{clients:,} x {servers:,}, against POT", own, peer)


def awkward() -> None:
    generic, random = market(20_000, 50), np.random.default_rng(2)
    payoff = generic["payoff"]
    balanced = {"clients": np.ones(20_000), "servers": np.full(50, 400.0), "payoff": payoff, "unmatched": "forbid"}
    barred = random.random(payoff.shape) < 0.3
    penalised = balanced | {"payoff": np.where(barred, -1e9, payoff)}
    models = {
        "payoffs all equal": generic | {"payoff": np.ones(payoff.shape)},
        "whole payoffs from 0 to 5": generic | {"payoff": random.integers(0, 6, payoff.shape).astype(float)},
        "forbid, with supply equal to demand": balanced,
        "the same with 30% of payoffs at -1e9": penalised,
    }
    for name, data in models.items():
        (usual, _), (own, value) = in_turns(*(partial(ours, model, ranges=True) for model in (generic, data)))
        # POT would lose digits to the penalty. A milder one can only raise its value, so equal values agree.
        agree(value, pot(data | {"payoff": np.maximum(data["payoff"], -10.0)}))
        row(f"20,000 x 50 with ranges, {name}", f"{own:.3f} s against {usual:.3f} s", f"{own / usual:.1f}x the time")


def scale() -> None:
    small, large = (timed(partial(ours, market(clients, 50)))[0] for clients in (100_000, 1_000_000))
    row("1,000,000 x 50, against 100,000", f"{large:.2f} s against {small:.3f} s", f"{large / small:.1f}x the time")
    row("peak memory", f"{in_new_process(memory, False):.2f}x the payoff matrix")
    row("peak memory, read-only matrix", f"{in_new_process(memory, True):.2f}x the payoff matrix")


def modellers() -> None:
    ours(market(5_000, 5), "lp")
    data = market(1_000, 100)
    own, value = timed(lambda: ours(data, "lp"), 3)
    for solver in (pyomo, linopy):
        peer, theirs = timed(partial(solver, data), 3)
        agree(value, theirs)
        against(f"lp on 1000 x 100, against {solver.__name__}", own, peer)


PARTS = {
    "ortools": against_or_tools,
    "pot": partial(against_pot, 100_000, 50, repeats=1),
    "wide": partial(against_pot, 5_000, 1_000, repeats=3),
    "awkward": awkward,
    "scale": scale,
    "lp": modellers,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        raise SystemExit(f"unknown part {min(unknown)!r}; expected some of {', '.join(PARTS)}")
    ours(market(5_000, 50))
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
