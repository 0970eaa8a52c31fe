"""Repairs that need another router's help: U-turns, and tunnels with or without directed forwarding.

They follow draft-atlas-ip-local-protect-uturn-03, RFC 7490 and draft-bryant-ipfrr-tunnels-02.

Why they never loop when one link fails: the packet is let go only at a router none of whose shortest paths to
the destination touches this router or the failed LAN, and it gets there by routes that avoid the link too.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.messages import NextHop
from routerd.ospf.lsa_body import VIRTUAL
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.graph import NO_EDGES, Edges
from routerd.ospf.routing.hops import FirstHop
from routerd.ospf.routing.tree import UNREACHED, dijkstra

Exits = Sequence[tuple[int, int]]  # the vertices that lead to a destination, each with the cost from there

COSTED_OUT = 0xFFFF  # RFC 5286 3.5
_RELEASE_MASK = 0xFFFFFF  # the size of VXLAN's network identifier


def release_to(router: int) -> int:
    """What a tunnel's header says to have the endpoint hand the packet to this neighbour."""
    return router & _RELEASE_MASK


class Endpoint(NamedTuple):
    """A router that this one still reaches when a link has failed."""

    router: int
    loopback: Prefix
    cost: int
    avoids_router: bool


class Found(NamedTuple):
    avoids_router: bool
    cost: int
    hop: NextHop


class Map:
    """An area's whole graph, the root's edges included, and the distances in it."""

    def __init__(self, area: Area) -> None:
        graph = self._graph = area.graph
        self.root = root = graph.root
        self._outgoing = dict(graph.outgoing)
        self._incoming: dict[int, Edges] = {}
        own = graph.declared.get(root, NO_EDGES)
        self._outgoing[root] = {far: cost for far, cost in own.items() if graph.declares(far, root)}
        for far in self._outgoing[root]:
            self._outgoing[far] = self._outgoing.get(far, NO_EDGES) | {root: graph.declared[far][root]}
        for near, edges in self._outgoing.items():
            for far, cost in edges.items():
                self._incoming.setdefault(far, {})[near] = cost
        self._to: dict[int, dict[int, int]] = {}
        self._neighbors: dict[int, Edges] = {}
        releases = Counter(map(release_to, graph.routers))
        self._nameable = {
            each for each in graph.routers if release_to(each) and releases[release_to(each)] == 1
        }

    @staticmethod
    def shows_the_paths(area: Area) -> bool:
        """RFC 5286 6.3: not if it has a virtual link."""
        return not any(link.kind == VIRTUAL for body in area.graph.routers.values() for link in body.links)

    def to(self, vertex: int) -> dict[int, int]:
        """The distance to it from every vertex."""
        if vertex not in self._to:
            self._to[vertex], _ = dijkstra(self._incoming, {vertex: (0, 0)})
        return self._to[vertex]

    def distance(self, vertex: int, exits: Exits) -> int:
        return min((self.to(last).get(vertex, UNREACHED) + cost for last, cost in exits), default=UNREACHED)

    def avoids(self, vertex: int, exits: Exits, others: Iterable[int]) -> bool:
        """Whether it has a shortest path to the destination, and none through any of `others`."""
        distance = self.distance(vertex, exits)
        return distance < UNREACHED and all(
            distance < self.to(other).get(vertex, UNREACHED) + self.distance(other, exits) for other in others
        )

    def neighbors(self, router: int) -> Edges:
        """The routers one link away, but not over a link that is costed out."""
        if router not in self._neighbors:
            found = self._neighbors[router] = {}
            for target, cost in self._outgoing.get(router, NO_EDGES).items():
                ends = self._outgoing.get(target, NO_EDGES) if target < 0 else [target]
                for far in ends:
                    back = self._graph.declared[far][target if target < 0 else router]
                    if far != router and COSTED_OUT not in (cost, back) and cost < found.get(far, UNREACHED):
                        found[far] = cost
        return self._neighbors[router]

    def _share(self, one: int, other: int, lans: Iterable[int]) -> bool:
        return any(self._graph.declares(one, lan) and self._graph.declares(other, lan) for lan in lans)

    def turn(self, router: int, sender: int, exits: Exits) -> int | None:
        """The neighbour to which `router` passes a packet that comes from its own next hop, `sender`.

        Both work it out from the same database, so the sender knows where its packet will go.
        """
        cost, onward = self._outgoing.get(router, NO_EDGES).get(sender), self.distance(sender, exits)
        if cost is None or cost + onward != self.distance(router, exits):
            return None
        beyond = [
            far for far, cost in self.neighbors(sender).items() if cost + self.distance(far, exits) == onward
        ]
        ranked = [
            (not self.avoids(far, exits, beyond), cost + self.distance(far, exits), far)
            for far, cost in self.neighbors(router).items()
            if self.avoids(far, exits, [sender])
        ]
        return min(ranked)[-1] if ranked else None

    def uturns(self, others: Iterable[FirstHop], failed: Sequence[FirstHop], exits: Exits) -> Iterator[Found]:
        """Only on a point-to-point link does the incoming interface tell who sent a packet."""
        lans, routers = _lans(failed), [first.router for first in failed]
        for first in others:
            far = self.turn(first.router, self.root, exits) if first.network is None else None
            if far is not None and self.avoids(far, exits, lans) and not self._share(first.router, far, lans):
                cost = first.cost + self.neighbors(first.router)[far] + self.distance(far, exits)
                avoids_router = first.router not in routers and self.avoids(far, exits, routers)
                yield Found(avoids_router, cost, first.hop)

    def endpoint(
        self, router: int, loopback: Prefix, ways: Sequence[FirstHop], failed: Sequence[FirstHop]
    ) -> Endpoint | None:
        """`ways` are the first hops to its loopback after the failure: RFC 7490's extended P-space."""
        exits, routers = [(router, 0)], [first.router for first in failed]
        if not ways or not all(self.avoids(way.router, exits, _lans(failed)) for way in ways):
            return None
        if all(cost == COSTED_OUT for cost in self._outgoing.get(router, NO_EDGES).values()):
            return None  # RFC 7490 5.4: it asks to carry no transit traffic
        cost = max(way.cost + self.distance(way.router, exits) for way in ways)
        return Endpoint(router, loopback, cost, all(self.avoids(way.router, exits, routers) for way in ways))

    def tunnel(self, endpoints: Sequence[Endpoint], failed: Sequence[FirstHop], exits: Exits) -> Found | None:
        """The best: one that avoids the next router, then one that needs no direction, then the cheapest."""
        lans, routers = _lans(failed), [first.router for first in failed]
        # The destination's Q-space: by router, whether its paths avoid the next router too.
        safe = {
            router: self.avoids(router, exits, routers)
            for router in self._graph.routers
            if self.avoids(router, exits, [self.root, *lans])
        }
        ranked = []
        for end in endpoints:
            releases = [(end.router, 0)] if end.router in safe else []
            if not safe.get(end.router):
                releases += [
                    (far, cost)
                    for far, cost in self.neighbors(end.router).items()
                    if far in safe and far in self._nameable and not self._share(end.router, far, lans)
                ]
            for far, step in releases:
                directed, cost = far != end.router, end.cost + step + self.distance(far, exits)
                hop = NextHop.tunnel(end.loopback.network, release_to(far) if directed else 0)
                ranked.append((not (end.avoids_router and safe[far]), directed, cost, end.cost, hop))
        if not ranked:
            return None
        link_only, _, cost, _, hop = min(ranked)
        return Found(not link_only, cost, hop)


def _lans(hops: Iterable[FirstHop]) -> set[int]:
    return {first.network for first in hops if first.network is not None}


def loopbacks(area: Area) -> dict[int, Prefix]:
    """Where tunnels end: of the host prefixes that only one router offers, its ID or else the highest."""
    found: dict[int, list[Prefix]] = {}
    for prefix, offers in area.prefixes.of.items():
        if (
            prefix.is_host
            and len(offers) == 1
            and (router := offers[0][0]) != area.graph.root
            and router >= 0
        ):
            found.setdefault(router, []).append(prefix)
    return {
        router: max(prefixes, key=lambda prefix: (int.from_bytes(prefix.network) == router, prefix))
        for router, prefixes in found.items()
    }
