"""The routing table (RFC 2328 11), computed for one destination at a time by the steps of section 16."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from routerd.core.address import Address, Prefix
from routerd.core.interface import Interface
from routerd.core.messages import DISCARD, NextHop
from routerd.ospf.lsa import Lsa
from routerd.ospf.lsa_body import BORDER, BOUNDARY, ExternalBody
from routerd.ospf.routing.area import Area, Stale
from routerd.ospf.routing.hops import ATTACHED, HopBits
from routerd.ospf.routing.offers import Offers, external_prefixes
from routerd.ospf.routing.policy import BACKBONE
from routerd.ospf.routing.tree import UNREACHED

INTRA_AREA, INTER_AREA, EXTERNAL_1, EXTERNAL_2, RANGE = range(5)  # Route.kind

Advertised = Iterable[tuple[int, int]]  # border routers, each with the metric of its summary


class Route(NamedTuple):
    kind: int
    cost: int  # of a type 2 external: that of the path inside the AS
    hops: int
    area: int  # of an external: that of the path inside the AS
    advertisers: tuple[int, ...] = ()
    type_2_cost: int = 0
    on_link: tuple[NextHop, ...] = ()  # forwarding addresses that are themselves next hops
    tag: int = 0


@lru_cache(maxsize=1024)  # many destinations share one
def _intra_area_route(cost: int, hops: int, area: int) -> Route:
    return Route(INTRA_AREA, cost, hops, area)


class Forwarding(NamedTuple):
    """The way to a forwarding address."""

    prefix: Prefix
    route: Route


class Table:
    def __init__(self, root: int, areas: list[Area], bits: HopBits, stale: Stale) -> None:
        """`areas` has the highest ID first, which wins a tie between areas."""
        self.networks: dict[Prefix, Route] = {}  # intra-area, inter-area, and active ranges
        self.boundary_routers: dict[int, Route] = {}  # the preferred path to each (16.4 (3))
        self.externals: dict[Prefix, Route] = {}
        self.external_offers: Offers[Prefix, ExternalBody] = Offers(stale.externals)
        self.forwardings: dict[Address, Forwarding | None] = {}
        self.ranges: dict[Prefix, Route] = {}  # those that are active
        self.connected: dict[Prefix, Interface] = {}
        self.summary_area: Area | None = None  # whose summaries 16.2 examines
        self.transit_areas: list[Area] = []  # whose summaries 16.3 examines
        self._root = root
        self._areas = areas
        self._bits = bits
        self._stale = stale
        self._forwarded: dict[Address, dict[tuple[int, int, int], Prefix]] = {}  # by the LSA's key

    def route(self, prefix: Prefix) -> Route | None:
        return self.networks.get(prefix) or self.externals.get(prefix)

    def next_hops(self, route: Route) -> tuple[NextHop, ...]:
        if route.kind == RANGE:
            return (DISCARD,)
        hops = self._bits.next_hops(route.hops)
        return tuple(sorted({*hops, *route.on_link})) if route.on_link else hops

    def external_changed(self, old: Lsa | None, new: Lsa | None) -> None:
        before, after = external_prefixes(old), external_prefixes(new)
        self.external_offers.replace(before, after)
        if old and before and (address := before[0][2].forwarding):
            del self._forwarded[address][old.key]
            if not self._forwarded[address]:
                del self._forwarded[address]
                self.forwardings.pop(address, None)
        if new and after and (address := after[0][2].forwarding):
            self._forwarded.setdefault(address, {})[new.key] = after[0][0]

    def update_networks(self, prefixes: Iterable[Prefix], changed: dict[Prefix, None]) -> None:
        networks = self.networks
        for prefix in prefixes:
            route = self._intra_area(prefix) or self._beyond_areas(prefix)
            if self.transit_areas and route and route.kind != RANGE:
                for area in self.transit_areas:
                    route = self._through_transit(route, area, area.summaries.of.get(prefix, ()))
            if route != networks.get(prefix):
                changed[prefix] = None
                if route:
                    networks[prefix] = route
                else:
                    del networks[prefix]

    def _intra_area(self, prefix: Prefix) -> Route | None:
        """16.1, second stage."""
        best, hops, best_area = UNREACHED, 0, 0
        for area in self._areas:
            distance = area.tree.distance
            for vertex, metric in area.prefixes.of.get(prefix, ()):
                if vertex < 0 and vertex in area.attached and area.attached[vertex] + metric < best:
                    best, hops, best_area = area.attached[vertex] + metric, ATTACHED, area.id
                elif vertex < 0 and area.attached.get(vertex) == best - metric and area.id == best_area:
                    hops |= ATTACHED
                if vertex in distance:
                    cost = distance[vertex] + metric
                    if cost < best:
                        best, hops, best_area = cost, area.tree.hops[vertex], area.id
                    elif cost == best and area.id == best_area:
                        hops |= area.tree.hops[vertex]
        return _intra_area_route(best, hops, best_area) if hops else None

    def _beyond_areas(self, prefix: Prefix) -> Route | None:
        if prefix in self.ranges:  # 16.2 (3), 11.1
            return self.ranges[prefix]
        area = self.summary_area
        return self._inter_area(area, area.summaries.of.get(prefix, ())) if area else None

    @staticmethod
    def _inter_area(area: Area, advertised: Advertised) -> Route | None:
        """16.2 (4) to (7)."""
        best, hops, advertisers = UNREACHED, 0, []
        tree = area.tree
        for router, metric in advertised:
            if router in tree.distance and area.graph.flags(router) & BORDER:
                cost = tree.distance[router] + metric
                if cost < best:
                    best, hops, advertisers = cost, tree.hops[router], [router]
                elif cost == best and router not in advertisers:
                    hops |= tree.hops[router]
                    advertisers.append(router)
        return Route(INTER_AREA, best, hops, area.id, tuple(sorted(advertisers))) if hops else None

    def _through_transit(self, route: Route, area: Area, advertised: Advertised) -> Route:
        """16.3."""
        other = self._inter_area(area, advertised) if route.area == BACKBONE else None
        if other is None or other.cost > route.cost:
            return route
        hops = other.hops if other.cost < route.cost else other.hops | route.hops
        return route._replace(cost=other.cost, hops=hops)

    def router_route(self, area: Area, router: int, flags: int = BOUNDARY) -> Route | None:
        """This area's entry for a router that has one of `flags`."""
        if router == self._root:
            return None
        route = None
        if router in area.tree.distance and area.graph.flags(router) & flags:
            route = Route(INTRA_AREA, area.tree.distance[router], area.tree.hops[router], area.id)
        elif area is self.summary_area:
            route = self._inter_area(area, area.boundary_summaries.of.get(router, ()))
        if route:
            for transit in self.transit_areas:
                route = self._through_transit(route, transit, transit.boundary_summaries.of.get(router, ()))
        return route

    def update_routers(self, routers: Iterable[int]) -> list[int]:
        """Returns the boundary routers whose preferred path has changed."""
        changed = []
        for router in routers:
            entries = (self.router_route(area, router) for area in self._areas if not area.policy.stub)
            route = min(filter(None, entries), key=lambda entry: (_rank(entry), entry.cost), default=None)
            if route != self.boundary_routers.get(router):
                changed.append(router)
                if route:
                    self.boundary_routers[router] = route
                else:
                    del self.boundary_routers[router]
        self.external_offers.touch(changed)
        return changed

    def update_forwardings(self) -> None:
        """After routes to networks, or this router's addresses, have changed."""
        for address, known in self.forwardings.items():
            found = self._look_up(address)
            if found != known:
                self.forwardings[address] = found
                self._stale.externals.update(dict.fromkeys(self._forwarded[address].values()))

    def _look_up(self, address: Address) -> Forwarding | None:
        """11.1, among intra-area and inter-area routes."""
        for length in range(len(address) * 8, -1, -1):
            prefix = Prefix.covering(address, length)
            if route := self.networks.get(prefix):
                break
        else:
            return None
        if route.kind == RANGE:
            return None
        if route.hops & ATTACHED:
            interface = self.connected.get(prefix)
            if not interface or interface.loopback or any(own[0] == address for own in interface.addresses):
                return None
            route = route._replace(hops=0, on_link=(NextHop(interface.index, address),))
        return Forwarding(prefix, route)

    def update_externals(self, prefixes: Iterable[Prefix], changed: dict[Prefix, None]) -> None:
        externals = self.externals
        for prefix in prefixes:
            route = self._external(prefix)
            if route != externals.get(prefix):
                changed[prefix] = None
                if route:
                    externals[prefix] = route
                else:
                    del externals[prefix]

    def _external(self, prefix: Prefix) -> Route | None:
        """16.4."""
        best: Route | None = None
        best_order = None
        for router, body in self.external_offers.of.get(prefix, ()):
            path = self.boundary_routers.get(router)
            if path and body.forwarding:
                if body.forwarding not in self.forwardings:
                    self.forwardings[body.forwarding] = self._look_up(body.forwarding)
                forwarding = self.forwardings[body.forwarding]
                path = forwarding.route if forwarding else None
            if path is None:
                continue
            if body.type == 1:
                kind, cost, type_2_cost = EXTERNAL_1, path.cost + body.metric, 0
            else:
                kind, cost, type_2_cost = EXTERNAL_2, path.cost, body.metric
            order = (kind, type_2_cost, _rank(path), cost)  # (6b) to (6d)
            route = Route(
                kind, cost, path.hops, path.area, (router,), type_2_cost, path.on_link, body.tag or 0
            )
            if best_order is None or order < best_order:
                best, best_order = route, order
            elif best and order == best_order:
                best = _merged(best, route)
        return best


def _rank(path: Route) -> int:
    """16.4.1: a path inside an area other than the backbone is preferred."""
    return 0 if path.kind == INTRA_AREA and path.area != BACKBONE else 1


def _merged(one: Route, other: Route) -> Route:
    """Two routes of equal preference as one. The result does not depend on their order."""
    return one._replace(
        hops=one.hops | other.hops,
        area=max(one.area, other.area),
        advertisers=tuple(sorted({*one.advertisers, *other.advertisers})),
        on_link=tuple(sorted({*one.on_link, *other.on_link})),
        tag=max(one.tag, other.tag),
    )
