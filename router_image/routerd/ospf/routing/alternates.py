"""Loop-free alternates (RFC 5286): found in quiet moments, and put to use when a next hop fails."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.messages import NextHop
from routerd.core.timers import Clock
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.graph import NO_EDGES
from routerd.ospf.routing.hops import FirstHop
from routerd.ospf.routing.policy import BACKBONE, Destination
from routerd.ospf.routing.table import INTER_AREA, INTRA_AREA, Route, Table
from routerd.ospf.routing.tree import UNREACHED, dijkstra

Hops = tuple[NextHop, ...]

_COSTED_OUT = 0xFFFF  # RFC 5286 3.5
# The work is done in slices, so that a hello or a BFD packet never waits for all of it.
_DESTINATIONS_A_SLICE = 100
_BETWEEN_SLICES = 0.001


class Candidate(NamedTuple):
    first: FirstHop
    distance: dict[int, int]  # from the neighbour, by paths that avoid the root
    back: int  # from the neighbour to the root
    costed_out: bool


class Protection(NamedTuple):
    primaries: Hops
    alternates: Hops  # the best first


class Alternates:
    def __init__(self, clock: Clock, delay: float, table: Table, areas: list[Area]) -> None:
        self._delay = delay
        self._table = table
        self._areas = {area.id: area for area in areas}
        self._timer = clock.timer(self._work_a_slice)
        self._work: Iterator[None] = iter(())
        self._protected: dict[Protection, list[Prefix]] = {}
        self._outdated: set[Prefix] = set()
        self._failed: set[NextHop] = set()

    def __iter__(self) -> Iterator[tuple[Prefix, Protection]]:
        for protection, prefixes in self._protected.items():
            yield from ((prefix, protection) for prefix in prefixes if prefix not in self._outdated)

    def pause(self) -> None:
        """The graph no longer matches the table. What was found before still matches the routes in use."""
        self._timer.stop()

    def routes_computed(self, topology_changed: bool, changed: Iterable[Prefix]) -> None:
        if topology_changed:
            self._protected = {}
            self._outdated.clear()
        elif self._protected:
            self._outdated.update(changed)
        self._failed.clear()
        self._work = self._find()
        self._timer.start(self._delay)

    def repair(self, has_failed: Callable[[NextHop], bool]) -> Iterator[tuple[Prefix, Hops]]:
        """What to forward by until the next computation: the other equal-cost paths, or an alternate."""
        for (primaries, alternates), prefixes in self._protected.items():
            self._failed.update(filter(has_failed, primaries + alternates))
            after = self._in_use(primaries, alternates)
            if after and after != primaries:
                yield from ((prefix, after) for prefix in prefixes if prefix not in self._outdated)

    def _in_use(self, primaries: Hops, alternates: Hops) -> Hops:
        alive = tuple(hop for hop in primaries if hop not in self._failed)
        return alive or tuple(hop for hop in alternates if hop not in self._failed)[:1]

    def _work_a_slice(self) -> None:
        for _ in self._work:
            self._timer.start(_BETWEEN_SLICES)
            break

    def _find(self) -> Iterator[None]:
        table = self._table
        candidates: dict[int, list[Candidate]] = {}
        for area in self._areas.values():
            candidates[area.id] = []
            # RFC 5286 6.3: with a virtual link, the backbone's graph does not show where packets go.
            if area.id != BACKBONE or not table.transit_areas:
                yield from _measure(area, candidates[area.id])
        protected: dict[Protection, list[Prefix]] = {}
        found: dict[Destination, Hops] = {}
        for count, (prefix, route) in enumerate((table.externals | table.networks).items(), 1):
            primaries = table.next_hops(route)
            alternates: Hops = ()
            if way := self._way_inside(prefix, route):
                destination, path = way
                if destination not in found:
                    found[destination] = self._alternates(destination, path, candidates[path.area])
                alternates = tuple(hop for hop in found[destination] if hop not in primaries)
            if alternates or len(primaries) > 1:
                protected.setdefault(Protection(primaries, alternates), []).append(prefix)
            if count % _DESTINATIONS_A_SLICE == 0:
                yield
        self._protected = protected
        self._outdated.clear()

    def _way_inside(self, prefix: Prefix, route: Route) -> tuple[Destination, Route] | None:
        """An external is protected as the way to its boundary router or forwarding address is (6.2)."""
        table = self._table
        if prefix in table.networks:
            return (prefix, route) if route.kind in (INTRA_AREA, INTER_AREA) else None
        for router, body in table.external_offers.of[prefix]:
            if router != route.advertisers[0]:
                continue
            way: tuple[Destination, Route] | None = (router, table.boundary_routers[router])
            if body.forwarding:
                way = table.forwardings.get(body.forwarding)
            if way and way[1].hops & route.hops:
                return way
        return None

    def _alternates(self, destination: Destination, route: Route, candidates: list[Candidate]) -> Hops:
        primary_hops = self._table.next_hops(route)
        primaries = [candidate.first for candidate in candidates if candidate.first.hop in primary_hops]
        if not primaries:
            return ()
        exits = _exits(self._areas[route.area], destination, route)
        ranked = []
        for first, distance, back, costed_out in candidates:
            if first.hop in primary_hops or costed_out:
                continue
            onward = min(
                (distance.get(vertex, UNREACHED) + cost for vertex, cost in exits), default=UNREACHED
            )
            if onward >= UNREACHED or onward >= back + route.cost:  # inequality 1
                continue
            avoids_link = avoids_router = True
            for primary in primaries:
                beyond = route.cost - primary.cost  # from the primary neighbour, or its LAN, onward
                avoids_router &= onward < distance.get(primary.router, UNREACHED) + beyond  # inequality 3
                avoids_link &= first.hop.interface != primary.hop.interface
                if primary.network is not None:
                    avoids_link &= onward < distance.get(primary.network, UNREACHED) + beyond  # inequality 4
            if avoids_link:
                ranked.append((not avoids_router, first.cost + onward, first.hop))
        return tuple(hop for _, _, hop in sorted(ranked))


def _measure(area: Area, candidates: list[Candidate]) -> Iterator[None]:
    """One tree for each neighbour."""
    graph = area.graph
    ways_back = {
        vertex: graph.declared[vertex][graph.root]
        for vertex in graph.declared.get(graph.root, NO_EDGES)
        if graph.declares(vertex, graph.root)
    }
    distances: dict[int, dict[int, int]] = {}
    for first in area.first_hops:
        if first.router not in distances:
            distances[first.router], _ = dijkstra(graph.outgoing, {first.router: (0, 0)})
            yield
        distance = distances[first.router]
        back = min(distance.get(vertex, UNREACHED) + cost for vertex, cost in ways_back.items())
        reverse = graph.declared[first.router][graph.root if first.network is None else first.network]
        candidates.append(Candidate(first, distance, back, _COSTED_OUT in (first.cost, reverse)))


def _exits(area: Area, destination: Destination, route: Route) -> list[tuple[int, int]]:
    """The vertices of the area that lead to the destination, each with the cost from there (6.1)."""
    if isinstance(destination, int):
        return [(destination, 0)] if route.kind == INTRA_AREA else area.boundary_summaries.of[destination]
    return (area.prefixes if route.kind == INTRA_AREA else area.summaries).of[destination]
