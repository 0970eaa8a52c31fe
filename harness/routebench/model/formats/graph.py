"""A graph's nodes and edges, as routers and links."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from routebench.model import limits
from routebench.model.document import Items, Table, Where, adopt

Attributes = dict[str, Any]
Imported = tuple[Table, tuple[str, ...]]  # a topology, and warnings of what was left out
_UNREAD = ("capacity", "bandwidth", "delay", "latency", "loss", "dist", "length")


def _identity(written: Any) -> str:
    """A table that went through a spreadsheet has 1.0 for 1."""
    return str(int(written) if isinstance(written, float) and written.is_integer() else written)


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    attributes: Attributes
    directed: bool
    where: Where
    link_keys: Attributes  # keys of a link in our own form, for this direction


@dataclass
class Graph:
    where: Where
    nodes: dict[str, tuple[Attributes, Where]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    lists_both_directions: bool = False  # its format has an edge for each, so a pair of them is no news
    remarks: list[str] = field(default_factory=list)

    def add_node(self, identity: Any, attributes: Attributes, where: Where) -> None:
        if identity is None:
            raise where.error("a node has no id; give it one")
        identity = _identity(identity)
        if identity in self.nodes:
            raise where.error(f"two nodes have the id {identity!r}; change one")
        if len(self.nodes) == limits.ROUTERS:
            raise where.error(f"more nodes than the limit of {limits.ROUTERS:,} routers; use fewer")
        self.nodes[identity] = attributes, where

    def add_edge(
        self, attributes: Attributes, directed: bool, where: Where, link_keys: Attributes | None = None
    ) -> None:
        source, target = attributes.get("source"), attributes.get("target")
        if source is None or target is None:
            raise where.error("an edge has no source or no target; give it both")
        if len(self.edges) == limits.LINKS * (2 if directed else 1):
            raise where.error(f"more edges than the limit of {limits.LINKS:,} links; use fewer")
        self.edges.append(
            Edge(_identity(source), _identity(target), attributes, directed, where, link_keys or {})
        )

    def join(
        self,
        source: str,
        target: str,
        attributes: Attributes,
        directed: bool,
        where: Where,
        link_keys: Attributes | None = None,
    ) -> None:
        """For a format whose edges bring their nodes."""
        ends = {
            "source": unicodedata.normalize("NFC", source),
            "target": unicodedata.normalize("NFC", target),
        }
        for end in ends.values():
            if end not in self.nodes:
                self.add_node(end, {}, where)
        self.add_edge(attributes | ends, directed, where, link_keys)


def listing(names: Iterable[str], most: int = 40) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def _label(identity: str, attributes: Attributes) -> str:
    written = (attributes.get(key) for key in ("label", "Label", "name"))
    labels = (" ".join(str(label).split()) for label in written if isinstance(label, str | int | float))
    return unicodedata.normalize("NFC", next((label for label in labels if label), identity))


def _names(graph: Graph, warnings: list[str]) -> dict[str, str]:
    labels = {identity: _label(identity, attributes) for identity, (attributes, _) in graph.nodes.items()}
    counts = Counter(labels.values())
    taken, names = set(counts), dict(labels)
    for identity, label in labels.items():
        if counts[label] > 1:
            name = f"{label}_{identity}"
            while name in taken:
                name += "_"
            taken.add(name)
            names[identity] = name
    if renamed := [name for identity, name in names.items() if name != labels[identity]]:
        warnings.append(f"nodes that share a label have their id added to it: {listing(renamed)}")
    return names


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _cost_key(edges: list[Edge], warnings: list[str]) -> str | None:
    """All or none: a cost that is dropped on one link alone would move the paths."""
    for key in ("cost", "weight"):
        numbers = [_number(edge.attributes[key]) for edge in edges if key in edge.attributes]
        if numbers and all(1 <= number <= 65535 and number.is_integer() for number in numbers):
            if without := len(edges) - len(numbers):
                warnings.append(f"{without} of {len(edges)} edges state no {key}, and take the default cost")
            return key
        if numbers:
            warnings.append(f"the edges' {key} is left out, since not each is a whole number from 1 to 65535")
    return None


def _pair_up(edges: list[Edge]) -> list[tuple[Edge, Edge]]:
    """Each link's edge from either end. Two opposite directed edges are one link."""
    pairs: list[tuple[Edge, Edge]] = []
    waiting: dict[tuple[str, str], list[int]] = {}
    for edge in edges:
        if edge.directed and (opposite := waiting.get((edge.target, edge.source))):
            index = opposite.pop(0)
            pairs[index] = pairs[index][0], edge
            continue
        if edge.directed:
            waiting.setdefault((edge.source, edge.target), []).append(len(pairs))
        pairs.append((edge, edge))
    return pairs


def _link_values(edge: Edge, cost_key: str | None) -> Attributes:
    values = dict(edge.link_keys)
    if cost_key and cost_key in edge.attributes:
        values["cost"] = int(_number(edge.attributes[cost_key]))
    speed = _number(edge.attributes.get("LinkSpeedRaw"))
    if 1e3 <= speed <= 1e13:
        unit, size = next(step for step in (("G", 1e9), ("M", 1e6), ("k", 1e3)) if speed >= step[1])
        values["speed"] = f"{speed / size:.12g}{unit}bit"
    return values


def to_topology(graph: Graph) -> Imported:
    if not graph.nodes:
        raise graph.where.error("the graph has no nodes; give a file that has some")
    warnings: list[str] = []
    names = _names(graph, warnings)
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in names:
                raise edge.where.error(f"an edge ends at {end!r}, which is no node's id; add the node")
    edges = [edge for edge in graph.edges if edge.source != edge.target]
    cost_key = _cost_key(edges, warnings)
    routers, links = Items(graph.where), Items(graph.where)
    for identity, (_, where) in graph.nodes.items():
        routers.add(names[identity], where)
    for forth, back in _pair_up(edges):
        link: Attributes = {"ends": [names[forth.source], names[forth.target]]}
        both = dict(zip(link["ends"], (_link_values(one, cost_key) for one in (forth, back)), strict=True))
        for key in dict.fromkeys(key for values in both.values() for key in values):
            by_end = {end: values[key] for end, values in both.items() if key in values}
            if by_end:
                first, *other = by_end.values()
                link[key] = first if other == [first] else by_end
        links.add(adopt(link, forth.where), forth.where)
    warnings += _remarks(graph, names, links)
    topology = adopt({"routers": routers, "links": links}, graph.where)
    return topology, tuple(f"{graph.where.source}: {warning}" for warning in warnings)


def _remarks(graph: Graph, names: dict[str, str], links: Items) -> list[str]:
    remarks = list(graph.remarks)
    if loops := [names[edge.source] for edge in graph.edges if edge.source == edge.target]:
        remarks.append(f"edges from a node to itself are left out, at {listing(loops)}")
    if graph.lists_both_directions:
        if lone := sum(
            forth is back and forth.source != forth.target for forth, back in _pair_up(graph.edges)
        ):
            remarks.append(
                f"{lone} of {len(links)} links are listed in one direction only, and work both ways"
            )
    elif any(edge.directed for edge in graph.edges):
        remarks.append(
            "the graph is directed: two opposite edges are one link, and every link works both ways"
        )
    unknown = sum("speed" not in link for link in links)
    if unknown and any("LinkSpeedRaw" in edge.attributes for edge in graph.edges):
        remarks.append(f"{unknown} of {len(links)} links state no speed as a number, and take the default")
    if unread := [key for key in _UNREAD if any(key in edge.attributes for edge in graph.edges)]:
        remarks.append(f"the edges' {listing(unread)} is left out, since the file gives no unit for it")
    junctions = [
        names[key] for key, (values, _) in graph.nodes.items() if _number(values.get("hyperedge")) == 1
    ]
    if junctions:
        remarks.append(f"junctions on the map (hyperedge nodes) become routers: {listing(junctions)}")
    return remarks
