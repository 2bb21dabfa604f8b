"""A holding queue's states as a networkx graph."""

import networkx as nx
import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.access import parts_of, sheet_of
from fluidopt.results.holding import HoldingResult
from fluidopt.systems.holding import HoldingQueue
from fluidopt.text.labels import Label

_MOST_NODES = 500_000


def state_graph(system: HoldingQueue, result: HoldingResult | None, depth: int | None) -> "nx.DiGraph[Label]":
    """With a result, the nodes also hold their index, queue and service. A depth of -1 marks an unreached state."""
    chain = Chain(system)
    kept = np.arange(chain.size) if depth is None else np.flatnonzero((chain.depths >= 0) & (chain.depths <= depth))
    if len(kept) > _MOST_NODES:
        raise UndecidedError(f"the graph passes the limit of {_MOST_NODES:,} states; cut it with the option depth")
    columns: dict[str, Floats | Ints] = {"cost": chain.cost, "arrivals": chain.arrivals, "depth": chain.depths}
    graph = nx.DiGraph(kind="holding")
    if result is not None:
        parts = parts_of(result)
        columns |= {"index": parts.index, "queue": parts.waiting + parts.service, "service": parts.service}
        graph.graph["price"] = float(sheet_of(result).price[0])
    names = system.states.take(kept.tolist())
    rows = zip(*(column[kept].tolist() for column in columns.values()), strict=True)
    graph.add_nodes_from((name, dict(zip(columns, row, strict=True))) for name, row in zip(names, rows, strict=True))
    moves = chain.matrix[kept][:, kept].tocoo()
    edges = zip(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), strict=True)
    graph.add_weighted_edges_from(((names[a], names[b], chance) for a, b, chance in edges), weight="probability")
    return graph
