"""Which switches would open a loop in a pandapower network."""

from collections.abc import Collection
from typing import Any


def opening_switches(net: Any, loop: Collection[tuple[str, int]]) -> list[int]:
    """The closed switches at the ends of these branches, and the bus couplers that join them to a ring."""
    import networkx

    closed = net.switch[net.switch.closed.astype(bool)]
    tables = {"l": "line", "t": "trafo"}
    found = [i for i, switch in closed.iterrows() if (tables.get(switch.et), switch.element) in loop]
    graph = networkx.MultiGraph()
    for table, index in loop:
        ends = {"trafo": ["hv_bus", "lv_bus"], "switch": ["bus", "element"]}.get(table, ["from_bus", "to_bus"])
        graph.add_edge(*net[table].loc[index, ends])
    couplers = closed[closed.et == "b"]
    graph.add_edges_from(zip(couplers.bus, couplers.element, strict=True))
    bridges = {frozenset(edge) for edge in networkx.bridges(networkx.Graph(graph))}
    ring = networkx.Graph([edge for edge in graph.edges() if frozenset(edge) not in bridges])
    on_ring = {
        bus for part in networkx.connected_components(ring) if not part.isdisjoint(list(graph)[:2]) for bus in part
    }
    return found + [i for i, s in couplers.iterrows() if s.bus in on_ring and ring.has_edge(s.bus, s.element)]
