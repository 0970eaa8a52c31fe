"""This router's own links and neighbours, and the next hops that they give (RFC 2328 16.1.1).

A set of next hops is an integer with one bit for each, so that merging equal-cost paths is one `|`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from routerd.core.address import Address
from routerd.core.messages import NextHop
from routerd.ospf.lsa_body import POINT_TO_POINT, TRANSIT, RouterLink
from routerd.ospf.routing.graph import NO_EDGES, Graph

ATTACHED = 1  # the bit of a destination that needs no gateway


class HopBits:
    def __init__(self) -> None:
        self._bits: dict[NextHop, int] = {}
        self._taken = ATTACHED
        self._by_mask: dict[int, tuple[NextHop, ...]] = {}

    def bit(self, hop: NextHop) -> int:
        if hop not in self._bits:
            self._bits[hop] = ~self._taken & self._taken + 1  # the lowest that is free
            self._taken |= self._bits[hop]
        return self._bits[hop]

    def next_hops(self, mask: int) -> tuple[NextHop, ...]:
        hops = self._by_mask.get(mask)
        if hops is None:
            hops = self._by_mask[mask] = tuple(sorted(hop for hop, bit in self._bits.items() if bit & mask))
        return hops

    def keep_only(self, mask: int) -> None:
        """Free the other bits, once no route holds them."""
        if self._taken != mask | ATTACHED:
            self._bits = {hop: bit for hop, bit in self._bits.items() if bit & mask}
            self._taken = mask | ATTACHED
            self._by_mask.clear()


@dataclass(slots=True)
class OwnLink:
    """An interface that is up."""

    index: int
    area: int
    link_data: int
    neighbors: dict[int, Address] = field(default_factory=dict)
    lost: set[int] = field(default_factory=set)  # gone silent on a LAN whose network-LSA still lists them


class FirstHop(NamedTuple):
    router: int
    cost: int
    hop: NextHop
    network: int | None = None  # the transit network that it crosses


class OwnLinks:
    def __init__(self) -> None:
        self.by_index: dict[int, OwnLink] = {}
        # From OSPFv3's link-LSAs, by our interface, the router, and its Interface ID.
        self.link_locals: dict[tuple[int, int, int], Address] = {}

    def first_hops(self, graph: Graph, own: OwnLink, link: RouterLink, target: int) -> list[FirstHop]:
        """Where one link of the root's router-LSA leads."""
        cost = link.metric or 1
        if link.kind == POINT_TO_POINT and target in own.neighbors:
            return [FirstHop(target, cost, NextHop(own.index, own.neighbors[target]))]
        if link.kind != TRANSIT:
            return []
        members = graph.declared.get(target, NO_EDGES)
        own.lost.intersection_update(members)
        return [
            FirstHop(router, cost, NextHop(own.index, gateway), target)
            for router in members
            if router != graph.root and router not in own.lost
            for back in graph.links(router, target)
            if (gateway := self._gateway(graph.version, own, router, back))
        ]

    def _gateway(self, version: int, own: OwnLink, router: int, back: RouterLink) -> Address | None:
        if version == 2:
            return back.data.to_bytes(4)
        # RFC 5340 4.8.2
        return self.link_locals.get((own.index, router, back.data)) or own.neighbors.get(router)
