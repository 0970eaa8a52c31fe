"""Node-link JSON, as networkx and D3 write it."""

from typing import Any

from routebench.model.document import Where
from routebench.model.formats.graph import Graph


def read_node_link(data: dict[str, Any], source: str) -> Graph:
    graph = Graph(Where(source))
    key = "edges" if "edges" in data else "links"
    nodes, edges = data["nodes"], data.get(key)
    for name, entries in (("nodes", nodes), (key, edges)):
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise graph.where.error(f"a node-link graph needs {name!r} as a list of objects; add or mend it")
    by_position = not any("id" in node for node in nodes)
    for index, node in enumerate(nodes):
        graph.add_node(index if by_position else node.get("id"), node, Where(f"{source}: nodes[{index}]"))
    for index, edge in enumerate(edges or ()):
        graph.add_edge(edge, bool(data.get("directed")), Where(f"{source}: {key}[{index}]"))
    return graph
