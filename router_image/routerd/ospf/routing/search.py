"""Looks for each route's repairs, in slices: loop-free alternates (RFC 5286), then those of remote.py."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.messages import DISCARD, NextHop
from routerd.ospf.routing import coverage, remote
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.assistance import Routes
from routerd.ospf.routing.coverage import METHODS, Coverage, Method
from routerd.ospf.routing.graph import NO_EDGES
from routerd.ospf.routing.hops import FirstHop
from routerd.ospf.routing.policy import BACKBONE, Destination
from routerd.ospf.routing.remote import COSTED_OUT, Endpoint, Exits, Map
from routerd.ospf.routing.settings import Repair
from routerd.ospf.routing.table import INTER_AREA, INTRA_AREA, Route, Table
from routerd.ospf.routing.tree import UNREACHED, dijkstra

Hops = tuple[NextHop, ...]

# The work is done in slices, so that a hello or a BFD packet never waits for all of it.
_DESTINATIONS_A_SLICE = 100
_REMOTE_DESTINATIONS_A_SLICE = 5


class Candidate(NamedTuple):
    first: FirstHop
    distance: dict[int, int]  # from the neighbour, by paths that avoid the root
    back: int  # from the neighbour to the root
    costed_out: bool


class Alternate(NamedTuple):
    """The lesser is the better."""

    link_only: bool  # it does not avoid the next router
    rank: int  # of its method in METHODS: the simpler first
    cost: int
    hop: NextHop


class Protection(NamedTuple):
    primaries: Hops
    alternates: Hops  # the best first
    method: Method  # which serves when the link of a primary fails
    avoids_router: bool


class Search:
    """One search, of one state of the graph. `run` fills the three results."""

    def __init__(self, table: Table, areas: list[Area], repair: Repair) -> None:
        self.protected: dict[Protection, list[Prefix]] = {}
        self.turns: Routes = {}
        self.coverage = Coverage()
        self._table = table
        self._areas = {area.id: area for area in areas}
        self._repair = repair
        self._candidates: dict[int, list[Candidate]] = {}
        self._maps: dict[int, Map] = {}
        self._endpoints: dict[tuple[FirstHop, ...], list[Endpoint]] = {}

    def run(self) -> Iterator[None]:
        table = self._table
        for area in self._areas.values():
            self._candidates[area.id] = []
            # RFC 5286 6.3: with a virtual link, the backbone's graph does not show where packets go.
            if area.id != BACKBONE or not table.transit_areas:
                yield from _measure(area, self._candidates[area.id])
                if self._repair != "lfa" and Map.shows_the_paths(area):
                    self._maps[area.id] = Map(area)
                    for vertex in area.graph.declared:
                        self._maps[area.id].to(vertex)
                        if not vertex % _REMOTE_DESTINATIONS_A_SLICE:
                            yield
        routes = table.externals | table.networks
        turnable = self._turnable(routes) if self._maps else set()
        found: dict[tuple[Destination, bool], tuple[list[Alternate], list[tuple[int, NextHop]]]] = {}
        for count, (prefix, route) in enumerate(routes.items(), 1):
            primaries = table.next_hops(route)
            alternates: list[Alternate] = []
            if way := self._way_inside(prefix, route):
                destination, path = way
                key = destination, prefix in turnable and path.kind == INTRA_AREA
                if key not in found:
                    exits = _exits(self._areas[path.area], destination, path)
                    turns = list(self._turns(path, exits)) if key[1] else []
                    found[key] = self._alternates(path, exits, may_turn=key[1]), turns
                    if self._maps and not len(found) % _REMOTE_DESTINATIONS_A_SLICE:
                        yield
                alternates = [each for each in found[key][0] if each.hop not in primaries]
                self.turns.update(((interface, prefix), hop) for interface, hop in found[key][1])
            protection = self._protection(primaries, alternates, way)
            if alternates or len(primaries) > 1:
                self.protected.setdefault(protection, []).append(prefix)
            if prefix.is_host and way and prefix in table.networks and primaries not in ((), (DISCARD,)):
                is_protected = alternates or _on_several_links(primaries)
                outcome = protection.method if is_protected else self._why_not(*way)
                self.coverage.add(primaries, outcome, bool(is_protected) and protection.avoids_router)
            if count % _DESTINATIONS_A_SLICE == 0:
                yield

    def _protection(
        self, primaries: Hops, alternates: list[Alternate], way: tuple[Destination, Route] | None
    ) -> Protection:
        hops = tuple(each.hop for each in alternates)
        if alternates and not _on_several_links(primaries):
            return Protection(primaries, hops, METHODS[alternates[0].rank], not alternates[0].link_only)
        return Protection(primaries, hops, "equal_cost", len(primaries) > 1 and self._are_disjoint(way))

    def _are_disjoint(self, way: tuple[Destination, Route] | None) -> bool:
        """Whether no equal-cost path runs through the next router of another."""
        if way is None:
            return False
        hops = self._table.next_hops(way[1])
        used = [each for each in self._candidates[way[1].area] if each.first.hop in hops]
        return len(used) > 1 and all(
            one.first.cost + one.distance.get(other.first.router, UNREACHED) > other.first.cost
            for one in used
            for other in used
            if one is not other
        )

    def _turnable(self, routes: dict[Prefix, Route]) -> set[Prefix]:
        """A U-turn's route is tried before the main table, where it would hide any longer prefix within it.
        Of an external with several announcers, the neighbour may have chosen another."""
        covering = {one for one, after in pairwise(sorted(routes)) if one.contains(after.network)}
        offers = self._table.external_offers.of
        return {
            prefix
            for prefix in routes.keys() - covering
            if prefix in self._table.networks or len(offers[prefix]) == 1
        }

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

    def _first_hops(self, route: Route) -> list[FirstHop]:
        hops = self._table.next_hops(route)
        return [each.first for each in self._candidates[route.area] if each.first.hop in hops]

    def _alternates(self, route: Route, exits: Exits, may_turn: bool) -> list[Alternate]:
        primaries, candidates = self._first_hops(route), self._candidates[route.area]
        if not primaries:
            return []
        ranked = _loop_free(route, exits, primaries, candidates)
        paths, links = self._maps.get(route.area), {first.hop.interface for first in primaries}
        if paths is None or len(links) > 1 or (ranked and not ranked[0].link_only):
            return ranked
        if ranked and {vertex for vertex, _ in exits} <= {first.router for first in primaries}:
            return ranked  # the destination would be lost with the next router
        others = [
            each.first for each in candidates if not each.costed_out and each.first.hop.interface not in links
        ]
        for avoids_router, cost, hop in paths.uturns(others if may_turn else (), primaries, exits):
            ranked.append(Alternate(not avoids_router, METHODS.index("uturn"), cost, hop))
        may_tunnel = self._repair == "tunnel" and all(each.link_only for each in ranked)
        endpoints = self._endpoints_without(route.area, primaries) if may_tunnel else []
        if endpoints and (best := paths.tunnel(endpoints, primaries, exits)):
            ranked.append(Alternate(not best.avoids_router, METHODS.index("tunnel"), best.cost, best.hop))
        return sorted(ranked)

    def _endpoints_without(self, area_id: int, failed: list[FirstHop]) -> list[Endpoint]:
        """A tunnel follows the route to its endpoint's loopback, so that must not become a tunnel itself."""
        if (key := tuple(failed)) not in self._endpoints:
            area, found = self._areas[area_id], []
            for router, loopback in remote.loopbacks(area).items():
                route = self._table.networks.get(loopback)
                if route is None or (route.kind, route.area) != (INTRA_AREA, area_id):
                    continue
                primaries, candidates = self._first_hops(route), self._candidates[area_id]
                ways = [first for first in primaries if first.hop.interface != failed[0].hop.interface]
                if primaries and not ways:
                    best = _loop_free(route, area.prefixes.of[loopback], primaries, candidates)[:1]
                    hops = [each.hop for each in best if not each.link_only]
                    ways = [each.first for each in candidates if each.first.hop in hops]
                if endpoint := self._maps[area_id].endpoint(router, loopback, ways, failed):
                    found.append(endpoint)
            self._endpoints[key] = found
        return self._endpoints[key]

    def _turns(self, route: Route, exits: Exits) -> Iterator[tuple[int, NextHop]]:
        """For each link on which a next hop may hand the packets back: where they go then."""
        paths = self._maps.get(route.area)
        own = [each.first for each in self._candidates[route.area]]
        for sender in {first.router for first in self._first_hops(route) if first.network is None}:
            far = paths.turn(paths.root, sender, exits) if paths else None
            if ways := [(first.cost, first.hop) for first in own if first.router == far]:
                links = (first for first in own if first.router == sender and first.network is None)
                yield from ((first.hop.interface, min(ways)[1]) for first in links)

    def _why_not(self, destination: Destination, route: Route) -> str:
        area, candidates = self._areas[route.area], self._candidates[route.area]
        if not candidates or (self._repair != "lfa" and area.id not in self._maps):
            return coverage.VIRTUAL_LINK
        links, exits = (
            {hop.interface for hop in self._table.next_hops(route)},
            _exits(area, destination, route),
        )
        others = [
            each
            for each in candidates
            if each.first.hop.interface not in links and any(vertex in each.distance for vertex, _ in exits)
        ]
        if not others:
            return coverage.NO_OTHER_PATH
        return (
            coverage.COSTED_OUT
            if all(each.costed_out for each in others)
            else coverage.SENT_BACK[self._repair]
        )


def _on_several_links(hops: Hops) -> bool:
    return any(hop.interface != hops[0].interface for hop in hops)


def _loop_free(
    route: Route, exits: Exits, primaries: list[FirstHop], candidates: list[Candidate]
) -> list[Alternate]:
    ranked = []
    for first, distance, back, costed_out in candidates:
        if first in primaries or costed_out:
            continue
        onward = min((distance.get(vertex, UNREACHED) + cost for vertex, cost in exits), default=UNREACHED)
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
            ranked.append(Alternate(not avoids_router, METHODS.index("lfa"), first.cost + onward, first.hop))
    return sorted(ranked)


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
        candidates.append(Candidate(first, distance, back, COSTED_OUT in (first.cost, reverse)))


def _exits(area: Area, destination: Destination, route: Route) -> list[tuple[int, int]]:
    """The vertices of the area that lead to the destination, each with the cost from there (6.1)."""
    if isinstance(destination, int):
        return [(destination, 0)] if route.kind == INTRA_AREA else area.boundary_summaries.of[destination]
    return (area.prefixes if route.kind == INTRA_AREA else area.summaries).of[destination]
