"""`fluidopt simulate`."""

from typing import Annotated

import typer

from fluidopt.cli import shared


def simulate(
    model: shared.Model,
    policy: shared.Policies = None,
    horizon: shared.Horizon = None,
    replications: shared.Replications = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = 1,
    threshold: Annotated[bool, typer.Option("--threshold", help="Search for the largest stable rate too.")] = False,
    out: shared.Out = None,
    plot: shared.Plot = None,
    sets: shared.Sets = None,
    withs: shared.Withs = None,
    as_json: shared.Json = False,
) -> None:
    """Run the random system under a policy, beside its fluid value."""
    from fluidopt.verify.simulation import simulating

    shared.check_outputs(out, plot)
    system, options = (
        shared.load(model, sets),
        shared.options(withs, "horizon", "replications", "seed", "jobs", "threshold"),
    )
    found = simulating.simulate(
        system,
        policy,
        horizon=horizon,
        replications=replications,
        seed=seed,
        jobs=jobs,
        threshold=threshold,
        **options,
    )
    shared.write_outputs(found, out, plot)
    shared.show(found, system, as_json)
