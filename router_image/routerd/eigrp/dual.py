"""The Diffusing Update Algorithm (RFC 7868 3). Numbers in brackets are the transitions of 3.5.

Why it never loops: a router's feasible distance (FD) is never above any distance that a neighbour holds
from it, and it takes a next hop only if that reported less than the FD. So FDs fall along every path. An FD
rises only when every neighbour has replied to a query, and only to the distance in that query; a router
holds back its reply to its successor until its own FD has risen too.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from routerd.core.address import Address, Prefix
from routerd.core.engine import Context
from routerd.core.messages import NextHop
from routerd.eigrp.metric import INFINITY, Advert, Formula, extend
from routerd.eigrp.neighbor import Neighbor
from routerd.eigrp.packet import Opcode
from routerd.eigrp.route import Computation, Path, QueryOrigin, Route
from routerd.eigrp.settings import Settings

if TYPE_CHECKING:
    from routerd.eigrp.interface import Link

_MAX_SIA_QUERIES = 3
_AFTER_INCREASE = {  # (9), (10)
    QueryOrigin.LOCAL: QueryOrigin.LOCAL_THEN_CHANGED,
    QueryOrigin.SUCCESSOR: QueryOrigin.SUCCESSOR_THEN_CHANGED,
}


class Dual:
    """Marks on links and neighbours what they must be told; `Composer` turns the marks into packets."""

    def __init__(self, context: Context, settings: Settings) -> None:
        self._context = context
        self._settings = settings
        self.formula = Formula(settings)
        self.links: dict[int, Link] = {}
        self.routes: dict[Prefix, Route] = {}
        self._work: str | None = None  # the most that was done since the last `flush`

    def flush(self) -> None:
        """After each event: send what it gave rise to."""
        if self._work:
            self._context.note("heard")
            self._context.note("spf", kind=self._work)
            self._work = None
        for link in self.links.values():
            link.transport.send_ready()

    def set_local(self, prefix: Prefix, advert: Advert | None) -> None:
        route = self.routes.get(prefix)
        if route is None:
            assert advert
            route = self.routes[prefix] = Route(prefix, advert)
        route.local = advert
        if advert is None and self._settings.stub and not route.computation:
            # Nobody queries a stub, so the distances that it holds may be too low to trust.
            self._go_active(route, None)
        else:
            self._react(route)

    def neighbor_up(self, neighbor: Neighbor) -> None:
        neighbor.updates = dict.fromkeys(self.routes)
        neighbor.owed_end_of_table = True

    def neighbors_lost(self, neighbors: Sequence[Neighbor]) -> None:
        for route in list(self.routes.values()):
            touched = False
            for neighbor in neighbors:
                touched |= route.paths.pop(neighbor, None) is not None
                if computation := route.computation:
                    touched = True
                    computation.awaited.pop(neighbor, None)  # (8)
                    if neighbor is route.successor:
                        computation.held_query = None
                if neighbor is route.successor:
                    route.successor = None
            if touched:
                self._react(route)

    def link_metric_changed(self, link: Link) -> None:
        for route in list(self.routes.values()):
            over_link = [(neighbor, path) for neighbor, path in route.paths.items() if neighbor.link is link]
            for neighbor, path in over_link:
                self._record(route, neighbor, path.heard, path.next_hop.gateway)
            if over_link:
                self._react(route)
        for neighbor in link.adjacent:
            for prefix, (heard, via) in list(neighbor.too_far.items()):
                self.hear(neighbor, Opcode.UPDATE, prefix, heard, via)

    def hear(self, neighbor: Neighbor, opcode: Opcode, prefix: Prefix, heard: Advert, via: Address) -> None:
        route = self.routes.get(prefix)
        computation = route.computation if route else None
        if opcode is Opcode.SIA_REPLY:
            if computation:
                computation.silent.pop(neighbor, None)
            return
        if opcode is Opcode.SIA_QUERY:
            if prefix not in neighbor.has_queried:  # RFC 7868 4.4.1.1
                self.hear(neighbor, Opcode.QUERY, prefix, heard, via)
            if prefix not in neighbor.replies:
                neighbor.sia_replies[prefix] = heard
            return
        if opcode is Opcode.REPLY:
            if not computation:  # RFC 7868 4.3
                self._context.counters["ignored.reply_while_passive"] += 1
                return
            computation.awaited.pop(neighbor, None)  # (8)
        query = heard if opcode is Opcode.QUERY else None
        if query:
            self._remember_query(neighbor, prefix)
        neighbor.too_far.pop(prefix, None)
        route = route or self._admit(prefix, heard)
        if route:
            self._record(route, neighbor, heard, via)
        if query and not (route and neighbor is route.successor):  # (1), (6)
            neighbor.replies[prefix], query = query, None
        if route:
            self._react(route, query)

    def _remember_query(self, neighbor: Neighbor, prefix: Prefix) -> None:
        neighbor.has_queried[prefix] = None
        if len(neighbor.has_queried) > self._settings.max_routes:
            del neighbor.has_queried[next(iter(neighbor.has_queried))]

    def _admit(self, prefix: Prefix, heard: Advert) -> Route | None:
        if not heard.reachable:
            return None
        if len(self.routes) >= self._settings.max_routes:
            self._context.counters["ignored.route_limit"] += 1
            return None
        route = self.routes[prefix] = Route(prefix, heard)
        return route

    def _record(self, route: Route, neighbor: Neighbor, heard: Advert, via: Address) -> None:
        exterior = heard.origin.exterior
        if heard.reachable and not (exterior and exterior.router_id == self._context.config.router_id):
            advert = extend(heard, neighbor.link.vector)
            distance, reported = self.formula.distance(advert), self.formula.distance(heard)
            if reported < distance < INFINITY:
                next_hop = NextHop(neighbor.link.interface.index, via)
                route.paths[neighbor] = Path(distance, reported, advert, heard, next_hop)
                return
            if len(neighbor.too_far) < self._settings.max_routes:
                neighbor.too_far[route.prefix] = heard, via
        route.paths.pop(neighbor, None)

    def _react(self, route: Route, successor_query: Advert | None = None) -> None:
        computation = route.computation
        if computation is None:
            self._compute_locally(route, successor_query)
            return
        if successor_query:  # (5)
            computation.held_query = successor_query
            computation.origin = QueryOrigin.SUCCESSOR_THEN_CHANGED
        else:
            path = route.paths.get(route.successor) if route.successor else None
            if (path.distance if path else INFINITY) > route.distance:
                computation.origin = _AFTER_INCREASE.get(computation.origin, computation.origin)
        if computation.awaited:  # (7)
            self._keep_safe_forwarders(route)
            return
        # Every neighbour now holds the distance that the query gave. In states 1 and 3 the best path is no
        # longer than that, so it is feasible (13), (15). In 0 and 2 it may be (14), (16), or not (11), (12).
        computation.timer.stop()
        route.computation = None
        route.feasible_distance = route.distance
        self._announce(route)
        self._compute_locally(route, computation.held_query)

    def _compute_locally(self, route: Route, successor_query: Advert | None) -> None:
        asker, missed_a_tie = route.successor, False
        if route.local:
            self._choose(route, None, route.local, self.formula.distance(route.local), [])
        elif route.paths:
            ranked = sorted(route.paths.items(), key=_preference)
            least = ranked[0][1].distance
            feasible_distance = min(route.feasible_distance, least)
            feasible = [item for item in ranked if item[1].reported_distance < feasible_distance]
            if not feasible or feasible[0][1].distance > least:  # (3), (4)
                self._go_active(route, successor_query)
                return
            longest = self.formula.longest_shared(least)
            shared = [neighbor for neighbor, path in feasible if path.distance <= longest]
            self._choose(route, shared[0], feasible[0][1].advert, least, shared[: self._settings.max_paths])
            missed_a_tie = any(path.distance == least and not route.is_feasible(path) for _, path in ranked)
        elif route.feasible_distance < INFINITY:
            self._go_active(route, successor_query)
            return
        else:
            self._install(route, [])
            del self.routes[route.prefix]
        if successor_query:
            assert asker
            asker.replies[route.prefix] = successor_query
        if missed_a_tie:
            # Traffic already flows. Raise the FD, so that the next hops do not depend on history.
            self._go_active(route, None)

    def _choose(
        self,
        route: Route,
        successor: Neighbor | None,
        advert: Advert,
        distance: int,
        forwarders: list[Neighbor],
    ) -> None:
        if advert != route.advert or forwarders != route.forwarders:  # (2)
            self._work = self._work or "local"
            self._announce(route)
        route.successor, route.advert, route.distance = successor, advert, distance
        route.feasible_distance = min(route.feasible_distance, distance)
        self._install(route, forwarders)

    def _announce(self, route: Route) -> None:
        for link in self.links.values():
            link.mark_update(route.prefix)

    def _install(self, route: Route, forwarders: list[Neighbor]) -> None:
        route.forwarders = forwarders
        self._context.fib.set(route.prefix, [route.paths[neighbor].next_hop for neighbor in forwarders])

    def _keep_safe_forwarders(self, route: Route) -> None:
        """While active no next hop is added, and only the successor may stay without being feasible."""
        paths = {} if route.local else route.paths
        safe = [
            neighbor
            for neighbor in route.forwarders
            if neighbor in paths and (neighbor is route.successor or route.is_feasible(paths[neighbor]))
        ]
        self._install(route, safe)

    def _go_active(self, route: Route, successor_query: Advert | None) -> None:
        path = route.paths.get(route.successor) if route.successor else None
        route.advert = path.advert if path else route.advert.withdrawn()
        route.distance = path.distance if path else INFINITY
        awaited: dict[Neighbor, None] = {}
        for link in self.links.values():
            asked = [
                neighbor
                for neighbor in link.adjacent
                if (self._settings.stub or not neighbor.stub)
                and not (successor_query and neighbor is route.successor)
            ]
            link.mark_query(route.prefix, asked)
            awaited.update(dict.fromkeys(asked))
        origin = QueryOrigin.SUCCESSOR if successor_query else QueryOrigin.LOCAL
        timer = self._context.clock.timer(lambda: self._active_timer_expired(route))
        route.computation = Computation(origin, awaited, timer, successor_query)
        if awaited:
            timer.start(self._settings.active_time / 2)
        self._context.counters["went_active"] += 1
        self._work = "diffusing"
        self._react(route)

    def _active_timer_expired(self, route: Route) -> None:
        """RFC 7868 4.4.1, with its option (b)."""
        computation = route.computation
        assert computation
        out_of_patience = computation.sia_queries_sent == _MAX_SIA_QUERIES
        stuck = [each for each in computation.awaited if out_of_patience or each in computation.silent]
        computation.sia_queries_sent += 1
        computation.silent = dict(computation.awaited)
        for neighbor in computation.awaited:
            neighbor.link.mark_sia_query(route.prefix, neighbor)
        computation.timer.start(self._settings.active_time / 2)
        for neighbor in stuck:
            neighbor.link.reset(neighbor, "stuck in active")
        self.flush()

    def computations(self) -> Iterable[Computation]:
        return (route.computation for route in self.routes.values() if route.computation)


def _preference(item: tuple[Neighbor, Path]) -> tuple[object, ...]:
    """Ties go by the vector and not by age, since the vector that we pass on decides paths upstream."""
    path = item[1]
    return path.distance, path.advert.vector, path.next_hop
