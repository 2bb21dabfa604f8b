"""The type closure as a networkx graph, to look at. Nothing is solved here."""

from typing import TYPE_CHECKING

import networkx as nx
from pydantic import Field

from fluidopt.systems.beliefs import Closure, Updates
from fluidopt.systems.experts import ExpertSystem
from fluidopt.systems.operations import in_fractions, with_numbers
from fluidopt.text.progress import report
from fluidopt.text.records import Record

if TYPE_CHECKING:
    from fluidopt.formulas.rational_functions import Exact

# Each failure raises the degree of the formulas.
MOST_DEPTH_WITH_SYMBOLS = 30


class GraphOptions(Record):
    depth: int | None = Field(None, ge=0)
    # Parameters to leave as symbols: a list, or names with commas between them.
    symbols: tuple[str, ...] | str = ()

    @property
    def names(self) -> list[str]:
        given = self.symbols.split(",") if isinstance(self.symbols, str) else self.symbols
        return [name.strip() for name in given]

    def numbers(self, system: ExpertSystem) -> ExpertSystem:
        if not self.names:
            return in_fractions(system)
        from fluidopt.systems.symbols import Symbols

        return with_numbers(system, Symbols(system.parameters, self.names, "symbols").convert)


def closure_graph(updates: Updates, closure: Closure, options: GraphOptions) -> nx.MultiDiGraph:
    """A node is its belief: a tuple with the probability of each type."""
    system = updates.system

    def number(value: "Exact") -> "Exact":
        return value.as_expr().factor() if options.names else value

    report(f"building the graph of {len(closure.beliefs):,} beliefs")
    types = range(len(system.types))
    nodes = [tuple(number(dict(b)[kind]) if kind in dict(b) else 0 for kind in types) for b in closure.beliefs]
    graph = nx.MultiDiGraph(kind="experts", types=tuple(system.types), finite=updates.is_finite())
    for z, (node, belief) in enumerate(zip(nodes, closure.beliefs, strict=True)):
        chances = {system.types[kind]: node[kind] for kind, _ in belief}
        classes = tuple(name for name, root in zip(system.classes, closure.roots, strict=True) if root == z)
        graph.add_node(node, belief=chances, depth=closure.depths[z], arrivals=classes, cut=z in closure.cut)
    for source, outcome, target, chance in closure.edges:
        labels = {"expert": system.experts.labels[int(system.speakers[outcome])], "feedback": system.words[outcome]}
        graph.add_edge(nodes[source], nodes[target], **labels, probability=number(chance))
    return graph
