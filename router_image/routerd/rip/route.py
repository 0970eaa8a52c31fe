"""The routing table: RFC 2453 3.8 and 3.9.2, RFC 2080 2.3 and 2.4.2, with equal-cost paths and hold-down."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from routerd.core.address import Address, Prefix
from routerd.core.engine import Context
from routerd.core.messages import NextHop
from routerd.core.timers import Timer
from routerd.rip.neighbor import Neighbor, Path
from routerd.rip.packet import INFINITY, Offer, route_entry
from routerd.rip.settings import Settings


class Origin(NamedTuple):
    """Why this router announces a prefix of its own."""

    metric: int
    interface: int | None = None  # None for an external prefix
    tag: int = 0
    forwarding: Address | None = None


class Route:
    """Has an origin, or paths, or neither: then its metric is infinite and it awaits garbage collection."""

    __slots__ = (
        "entry",
        "garbage_timer",
        "held_until",
        "interfaces",
        "metric",
        "origin",
        "paths",
        "poisoned_entry",
        "prefix",
        "tag",
    )

    def __init__(self, prefix: Prefix) -> None:
        self.prefix = prefix
        self.metric = INFINITY
        self.tag = 0
        self.origin: Origin | None = None
        self.paths: dict[Neighbor, Path] = {}
        self.interfaces: tuple[int, ...] = ()  # that it points out of, for split horizon
        self.held_until = -inf
        self.garbage_timer: Timer | None = None
        self.entry = self.poisoned_entry = b""


class Table:
    def __init__(self, context: Context, settings: Settings, on_change: Callable[[], None]) -> None:
        self._context = context
        self._clock = context.clock
        self._settings = settings
        self._on_change = on_change
        self._origins: Mapping[Prefix, Origin] = {}
        self.routes: dict[Prefix, Route] = {}
        self.changed: dict[Prefix, Route] = {}  # the route change flags
        self.version = 0  # while it stays the same, so do our updates, and the effect of a neighbour's

    def originate(self, origins: Mapping[Prefix, Origin]) -> None:
        """Replace the prefixes that we announce ourselves. They win over anything learned."""
        former, self._origins = self._origins, origins
        for prefix in former:
            if prefix not in origins:
                route = self.routes[prefix]
                route.origin = None
                self._start_deletion(route)
        for prefix, origin in origins.items():
            if former.get(prefix) != origin:
                route = self.routes.setdefault(prefix, Route(prefix))
                self._clear_paths(route)
                route.origin, route.metric = origin, origin.metric
                self._publish(route)

    def consider(self, neighbor: Neighbor, offer: Offer, gateway: Address, cost: int, expires: float) -> bool:
        """Act on one entry. False if a repeat could have another effect, even on the same table."""
        prefix = offer.prefix
        metric = offer.metric + cost
        route = self.routes.get(prefix)
        if route is None:
            if metric >= INFINITY:
                return True
            if len(self.routes) >= self._settings.max_routes:
                self._context.counters["ignored_entries.route_limit"] += 1
                return False
            route = self.routes[prefix] = Route(prefix)
        elif route.origin:
            return True
        elif path := route.paths.get(neighbor):
            if metric == route.metric and gateway == path.gateway and offer.tag == path.tag:
                path.expires, path.offered_metric = expires, offer.metric
                return True
            if metric >= INFINITY or (metric > route.metric and len(route.paths) > 1):
                self.withdraw(neighbor, prefix)
                return True
        elif metric > route.metric or metric >= INFINITY:
            return True
        elif route.metric == INFINITY and self._clock.now < route.held_until:
            self._context.counters["ignored_entries.hold_down"] += 1
            return False
        elif metric == route.metric and not self._make_room(route):
            return False
        if metric != route.metric:
            self._clear_paths(route)
            route.metric = metric
        route.paths[neighbor] = neighbor.paths[prefix] = Path(gateway, offer.metric, offer.tag, expires)
        self._publish(route)
        return True

    def _make_room(self, route: Route) -> bool:
        """RFC 2453 3.9.2: an equal path replaces one that is halfway to its timeout."""
        if len(route.paths) < self._settings.max_paths:
            return True
        stalest = min(route.paths, key=lambda neighbor: route.paths[neighbor].expires)
        if route.paths[stalest].expires - self._clock.now > self._settings.timeout / 2:
            return False
        del route.paths[stalest], stalest.paths[route.prefix]
        return True

    def withdraw(self, neighbor: Neighbor, prefix: Prefix) -> None:
        route = self.routes[prefix]
        del route.paths[neighbor], neighbor.paths[prefix]
        if route.paths:
            self._publish(route)
        else:
            self._start_deletion(route)

    def _clear_paths(self, route: Route) -> None:
        for neighbor in route.paths:
            del neighbor.paths[route.prefix]
        route.paths = {}

    def _start_deletion(self, route: Route) -> None:
        route.metric = INFINITY
        route.held_until = self._clock.now + self._settings.hold_down
        self._publish(route)
        route.garbage_timer = self._clock.timer(lambda: self._collect(route))
        route.garbage_timer.start(max(self._settings.garbage, self._settings.hold_down))

    def _collect(self, route: Route) -> None:
        del self.routes[route.prefix]
        self.version += 1

    def _publish(self, route: Route) -> None:
        """Bring the forwarding table and our next updates into line with the route."""
        if route.garbage_timer:
            route.garbage_timer.stop()
            route.garbage_timer = None
        next_hops = [NextHop(neighbor.interface, path.gateway) for neighbor, path in route.paths.items()]
        if route.origin:
            route.tag = route.origin.tag
            route.interfaces = () if route.origin.interface is None else (route.origin.interface,)
        else:
            route.tag = next((path.tag for path in route.paths.values()), route.tag)
            route.interfaces = tuple(hop.interface for hop in next_hops)
        self._context.fib.set(route.prefix, next_hops)
        route.entry = route_entry(route.prefix, route.metric, route.tag)
        route.poisoned_entry = route_entry(route.prefix, INFINITY, route.tag)
        self.changed[route.prefix] = route
        self.version += 1
        self._on_change()
