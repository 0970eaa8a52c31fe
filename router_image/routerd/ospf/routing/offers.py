"""Who advertises which destination, indexed both ways, so that a change names the routes to recompute."""

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Generic, TypeVar

from routerd.core.address import Prefix, is_link_local
from routerd.ospf import lsa_v2, lsa_v3
from routerd.ospf.lsa import Lsa
from routerd.ospf.lsa_body import (
    LS_INFINITY,
    NO_UNICAST,
    STUB,
    BoundaryBody,
    ExternalBody,
    NetworkBody,
    PrefixBody,
    RouterBody,
    RouterLink,
    SummaryBody,
)
from routerd.ospf.routing.graph import network_vertex

D = TypeVar("D", bound=Hashable)
V = TypeVar("V")
Offer = tuple[D, int, V]  # a destination, the vertex that advertises it, and on what terms


class Offers(Generic[D, V]):
    def __init__(self, stale: dict[D, None]) -> None:
        self.of: dict[D, list[tuple[int, V]]] = {}
        self._by_vertex: dict[int, dict[D, int]] = {}  # counted, since LSAs may repeat each other
        self._stale = stale  # the destinations to recompute; a dict keeps their order

    def replace(self, old: Sequence[Offer[D, V]], new: Sequence[Offer[D, V]]) -> None:
        if old and new:
            if old == new:
                return
            surplus: dict[Offer[D, V], int] = {}
            for offer in old:
                surplus[offer] = surplus.get(offer, 0) - 1
            for offer in new:
                surplus[offer] = surplus.get(offer, 0) + 1
            old = [offer for offer, count in surplus.items() if count < 0 for _ in range(-count)]
            new = [offer for offer, count in surplus.items() if count > 0 for _ in range(count)]
        for destination, vertex, terms in old:
            self._stale[destination] = None
            self.of[destination].remove((vertex, terms))
            if not self.of[destination]:
                del self.of[destination]
            counts = self._by_vertex[vertex]
            counts[destination] -= 1
            if not counts[destination]:
                del counts[destination]
                if not counts:
                    del self._by_vertex[vertex]
        for destination, vertex, terms in new:
            self._stale[destination] = None
            self.of.setdefault(destination, []).append((vertex, terms))
            counts = self._by_vertex.setdefault(vertex, {})
            counts[destination] = counts.get(destination, 0) + 1

    def touch(self, vertices: Iterable[int]) -> None:
        """Mark for recomputation every destination that these vertices advertise."""
        if by_vertex := self._by_vertex:
            for vertex in vertices:
                if vertex in by_vertex:
                    self._stale.update(dict.fromkeys(by_vertex[vertex]))

    def touch_all(self) -> None:
        self._stale.update(dict.fromkeys(self.of))


def _is_routable(prefix: Prefix, options: int) -> bool:
    return not options & NO_UNICAST and not is_link_local(prefix.network)


@lru_cache(maxsize=512)  # an instance is asked about again when the next replaces it
def _stub_networks(router: int, links: tuple[RouterLink, ...]) -> Sequence[Offer[Prefix, int]]:
    return [
        (prefix, router, link.metric)
        for link in links
        if link.kind == STUB and (prefix := lsa_v2.masked(link.id, link.data))
    ]


def area_prefixes(lsa: Lsa | None) -> Sequence[Offer[Prefix, int]]:
    if lsa is None:
        return []
    body = lsa.body
    if isinstance(body, PrefixBody):
        if body.referenced_router != lsa.router:
            return []
        if body.referenced_type == lsa_v3.ROUTER:
            vertex = lsa.router
        elif body.referenced_type == lsa_v3.NETWORK:
            vertex = network_vertex(3, body.referenced_id, lsa.router)
        else:
            return []
        return [
            (prefix, vertex, metric) for prefix, metric, bits in body.prefixes if _is_routable(prefix, bits)
        ]
    if lsa.version == 3:
        return []
    if isinstance(body, RouterBody) and lsa.id == lsa.router:
        return _stub_networks(lsa.router, body.links)
    if isinstance(body, NetworkBody) and (prefix := lsa_v2.masked(lsa.id, body.mask)):
        return [(prefix, network_vertex(2, lsa.id, lsa.router), 0)]
    return []


def summary_prefixes(lsa: Lsa | None) -> list[Offer[Prefix, int]]:
    if lsa and isinstance(body := lsa.body, SummaryBody):
        usable = body.metric != LS_INFINITY and _is_routable(body.prefix, body.prefix_options)
        return [(body.prefix, lsa.router, body.metric)] if usable else []
    return []


def summary_routers(lsa: Lsa | None) -> list[Offer[int, int]]:
    if lsa and isinstance(body := lsa.body, BoundaryBody) and body.metric != LS_INFINITY:
        return [(body.router, lsa.router, body.metric)]
    return []


def external_prefixes(lsa: Lsa | None) -> list[Offer[Prefix, ExternalBody]]:
    if lsa and isinstance(body := lsa.body, ExternalBody):
        usable = body.metric != LS_INFINITY and _is_routable(body.prefix, body.prefix_options)
        return [(body.prefix, lsa.router, body)] if usable else []
    return []
