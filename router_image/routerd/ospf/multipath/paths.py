"""The whole paths to a destination (3, D), with those that cost a little more than the best (3.1).

Why they never loop: every next hop is strictly nearer to the destination than this router is.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.messages import NextHop
from routerd.ospf.lsa_body import POINT_TO_POINT, VIRTUAL, RouterLink
from routerd.ospf.multipath.load import Segment
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.graph import NO_EDGES, Graph
from routerd.ospf.routing.hops import ATTACHED
from routerd.ospf.routing.table import INTER_AREA, INTRA_AREA, RANGE, Route, Table
from routerd.ospf.routing.tree import UNREACHED, dijkstra

_MOST_PATHS_A_HOP = 16  # a grid has exponentially many
_COSTED_OUT = 0xFFFF  # RFC 6987


class Path(NamedTuple):
    hop: NextHop
    segments: tuple[Segment, ...]


class Target(NamedTuple):
    """Where the paths end. All the prefixes with one target share their paths and weights."""

    area: int
    exits: tuple[tuple[int, int], ...]  # vertices, each with the cost from there on, less the least such
    inside: bool  # of the area: only then may a path cost more than the best


def target_of(table: Table, areas: dict[int, Area], prefix: Prefix, route: Route) -> Target | None:
    """None for a route that is not balanced."""
    if route.kind == RANGE or route.hops & ATTACHED or route.on_link:
        return None
    area = areas[route.area]
    if route.kind == INTRA_AREA:
        exits = area.prefixes.of.get(prefix, [])
    else:
        routers = set(route.advertisers)
        if route.kind != INTER_AREA:
            if any(body.forwarding for _, body in table.external_offers.of[prefix]):
                return None
            ways = {router: table.boundary_routers[router] for router in routers}
            routers = {each for router, way in ways.items() for each in way.advertisers or (router,)}
        exits = [(router, -area.tree.distance.get(router, 0)) for router in routers]  # which all tie
    exits = [(vertex, cost) for vertex, cost in exits if vertex in area.tree.distance]
    least = min((cost for _, cost in exits), default=0)
    ends = tuple(sorted({(vertex, cost - least) for vertex, cost in exits}))
    return Target(area.id, ends, route.kind == INTRA_AREA) if ends else None


def far_end(graph: Graph, segment: Segment) -> Segment | None:
    """The other direction of a point-to-point link, unless parallel links leave it in doubt."""
    router, link_data = segment
    links = graph.routers[router].links if router in graph.routers else ()
    far = next((each.id for each in links if each.data == link_data and each.kind == POINT_TO_POINT), None)
    back = [] if far is None else graph.links(far, router)
    return (far, back[0].data) if far is not None and len(back) == 1 else None


class PathFinder:
    """For one area as it is now."""

    def __init__(self, area: Area, link_data: dict[int, int], margin: float) -> None:
        """`link_data` is by interface."""
        self._area, self._graph, self._link_data = area, area.graph, link_data
        self._distances = {
            router: dijkstra(area.graph.outgoing, {router: (0, 0)})[0]
            for router in {first.router for first in area.first_hops}
        }
        self._links: dict[tuple[int, int], list[RouterLink]] = {}
        virtual = any(link.kind == VIRTUAL for body in area.graph.routers.values() for link in body.links)
        self._margin = 0.0 if virtual else margin

    def paths(self, target: Target) -> list[Path]:
        best = min(self._area.tree.distance[vertex] + cost for vertex, cost in target.exits)
        dearest = best * (1 + self._margin) if target.inside else best
        found = []
        for first in self._area.first_hops:
            distance = self._distances[first.router]
            costs = {vertex: distance.get(vertex, UNREACHED) + cost for vertex, cost in target.exits[::-1]}
            onward = min(costs.values())
            limit = best if first.cost == _COSTED_OUT else dearest
            if onward < best and first.cost + onward <= limit:
                own = (self._graph.root, self._link_data[first.hop.interface])
                ends = (vertex for vertex, cost in costs.items() if cost == onward)
                ways = (way for end in ends for way in self._ways(distance, first.router, end))
                found += [Path(first.hop, (own, *way)) for way in islice(ways, _MOST_PATHS_A_HOP)]
        return list(dict.fromkeys(found))

    def _ways(self, distance: dict[int, int], start: int, end: int) -> Iterator[tuple[Segment, ...]]:
        """Every shortest one, found backwards."""
        waiting: list[tuple[int, tuple[Segment, ...]]] = [(end, ())]
        while waiting:
            vertex, rest = waiting.pop()
            if vertex == start:
                yield rest
                continue
            for parent, cost in sorted(self._graph.incoming.get(vertex, NO_EDGES).items()):
                if distance.get(parent) != distance[vertex] - cost:
                    continue
                if parent < 0:  # out of a network, which has no queue
                    waiting.append((parent, rest))
                    continue
                if (parent, vertex) not in self._links:
                    self._links[parent, vertex] = self._graph.links(parent, vertex)
                cheapest = (link for link in self._links[parent, vertex] if (link.metric or 1) == cost)
                waiting += [(parent, ((parent, link.data), *rest)) for link in cheapest]
