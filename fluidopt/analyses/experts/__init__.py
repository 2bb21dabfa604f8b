"""The capacity of an expert system. `analysis` is the way in.

A finite closure goes to `finite`. An infinite one goes to `bounded` or `bounded_region`, and from there:

    column_generation   all classes: it mixes the `pool` in the `master`, and asks `tasks` for better policies
    tasks               one class at given prices: a `grid`, then a `search` with its `memory`, or else `screening`
    automata            the plan that a search found, as a policy whose load is known
"""
