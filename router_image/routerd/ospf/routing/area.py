"""One area: its graph, what is advertised in it, and the tree over them."""

from collections.abc import Iterable

from routerd.core.address import Address, Prefix
from routerd.ospf.lsa import Lsa, LsaKey
from routerd.ospf.lsa_body import (
    LOCAL_ADDRESS,
    VIRTUAL,
    BoundaryBody,
    NetworkBody,
    PrefixBody,
    RouterBody,
    SummaryBody,
)
from routerd.ospf.routing import offers
from routerd.ospf.routing.graph import NO_EDGES, Graph, target_of
from routerd.ospf.routing.hops import FirstHop, HopBits, OwnLinks
from routerd.ospf.routing.offers import Offers
from routerd.ospf.routing.policy import AreaPolicy, VirtualPath
from routerd.ospf.routing.tree import Starts, Tree

_NO_ROUTER = RouterBody(0, ())


class Stale:
    """The destinations that await a computation, in the order in which they came."""

    def __init__(self) -> None:
        self.networks: dict[Prefix, None] = {}
        self.routers: dict[int, None] = {}
        self.externals: dict[Prefix, None] = {}


class Area:
    def __init__(
        self, area_id: int, policy: AreaPolicy, graph: Graph, own: OwnLinks, bits: HopBits, stale: Stale
    ) -> None:
        self.id = area_id
        self.policy = policy
        self.graph = graph
        self.tree = Tree(graph)
        self.prefixes: Offers[Prefix, int] = Offers(stale.networks)
        self.summaries: Offers[Prefix, int] = Offers(stale.networks)
        self.boundary_summaries: Offers[int, int] = Offers(stale.routers)
        self.first_hops: list[FirstHop] = []
        self.own_hops = 0  # every next hop that lies in this area
        self.attached: dict[int, int] = {}  # the cost to each transit network that the root is on
        self.transit = False  # TransitCapability
        self.virtual_hops: dict[int, int] = {}  # the backbone's: the next hops to each virtual neighbour
        self._own = own
        self._bits = bits
        self._stale = stale
        self._altered: set[int] = set()  # vertices that changed otherwise than in their edges
        self._root_altered = False  # even an edge of the root that no route takes bears on the alternates
        self._local_addresses: dict[int, dict[LsaKey, Address]] = {}  # of virtual neighbours, in v3

    @property
    def topology_changed(self) -> bool:
        return bool(self.graph.touched or self._altered or self._root_altered)

    def lsa_changed(self, lsa: Lsa, old: Lsa | None, new: Lsa | None) -> list[int]:
        """`lsa` is either instance. Returns what `Graph.update` does."""
        if isinstance(lsa.body, (SummaryBody, BoundaryBody)):
            if lsa.router != self.graph.root:  # 16.2 (2)
                self.summaries.replace(offers.summary_prefixes(old), offers.summary_prefixes(new))
                self.boundary_summaries.replace(offers.summary_routers(old), offers.summary_routers(new))
            return []
        self.prefixes.replace(offers.area_prefixes(old), offers.area_prefixes(new))
        if lsa.router in self.policy.virtual_neighbors:
            self._virtual_neighbor_changed(lsa, new)
        vertex = self.graph.vertex_of(lsa)
        if vertex is None:
            return []
        body = new.body if new and isinstance(new.body, (RouterBody, NetworkBody)) else None
        return self._vertex_changed(vertex, lsa.key, body)

    def _vertex_changed(self, vertex: int, key: LsaKey, body: RouterBody | NetworkBody | None) -> list[int]:
        graph = self.graph
        before = graph.routers.get(vertex, _NO_ROUTER)
        changed = graph.update(vertex, key, body)
        after = graph.routers.get(vertex, _NO_ROUTER)
        if before.flags != after.flags or (after.flags and before.options != after.options):
            self._altered.add(vertex)
        if vertex == graph.root:
            self._root_altered |= any(graph.declares(target, vertex) for target in changed)
        elif graph.root in changed:
            self._root_altered |= graph.declares(graph.root, vertex)
        if (
            vertex == graph.root
            or graph.root in changed
            or vertex in self.attached
            or (
                self.attached
                and any(each in changed or graph.declares(vertex, each) for each in self.attached)
            )
        ):
            self.find_first_hops()
        return changed

    def _virtual_neighbor_changed(self, lsa: Lsa, new: Lsa | None) -> None:
        """Its address may have changed, though the tree has not."""
        self._altered.add(lsa.router)
        addresses = self._local_addresses.setdefault(lsa.router, {})
        addresses.pop(lsa.key, None)
        if new and isinstance(new.body, PrefixBody):
            for entry in new.body.prefixes:
                if entry.options & LOCAL_ADDRESS:
                    addresses.setdefault(lsa.key, entry.prefix.network)

    def find_first_hops(self) -> None:
        """The root's edges: the links of its router-LSA that both ends declare and that still work."""
        graph = self.graph
        own_links = {own.link_data: own for own in self._own.by_index.values() if own.area == self.id}
        first_hops: list[FirstHop] = []
        attached: dict[int, int] = {}
        paths = []
        for link in graph.routers[graph.root].links if graph.root in graph.routers else ():
            target = target_of(graph.version, link)
            if target is None or not graph.declares(target, graph.root):
                continue
            if link.kind == VIRTUAL:
                if target in self.virtual_hops:
                    paths.append((target, link.metric or 1, self.virtual_hops[target]))
            elif own := own_links.get(link.data):
                first_hops += self._own.first_hops(graph, own, link, target)
                if target < 0:
                    attached[target] = min(link.metric or 1, attached.get(target, 0xFFFF))
        self._root_altered |= first_hops != self.first_hops
        self.first_hops = first_hops
        self.own_hops = 0
        for first in first_hops:
            bit = self._bits.bit(first.hop)
            self.own_hops |= bit
            paths.append((first.router, first.cost, bit))
        self.tree.set_starts(_cheapest(paths))
        if attached != self.attached:
            self._altered.update(self.attached, attached)
            self.attached = attached

    def compute_tree(self, whole: bool) -> None:
        """A repair makes stale what it may have moved. After a whole tree, call `touch_all`."""
        if whole:
            self.tree.rebuild()
        elif self.topology_changed:
            moved = self.tree.repair() | self._altered
            for advertised in (self.prefixes, self.summaries, self.boundary_summaries):
                advertised.touch(moved)
            routers = self.graph.routers
            flagged = (vertex for vertex in moved if vertex in routers and routers[vertex].flags)
            self._stale.routers.update(dict.fromkeys(flagged))
        self._stale.routers.update(dict.fromkeys(self._altered))
        self._altered.clear()
        self._root_altered = False

    def touch_all(self) -> None:
        for advertised in (self.prefixes, self.summaries, self.boundary_summaries):
            advertised.touch_all()
        flagged = (router for router, body in self.graph.routers.items() if body.flags)
        self._stale.routers.update(dict.fromkeys(flagged))

    def carries_transit(self) -> bool:
        """16.1 (2)."""
        return any(router in self.tree.distance for router in self.graph.virtual_endpoints)

    def can_carry_virtual_link(self, neighbor: int) -> bool:
        """RFC 2328 15: a path whose cost does not fit a router-LSA counts as no path."""
        return neighbor in self.tree.distance and self.tree.distance[neighbor] <= 0xFFFF

    def virtual_path(self, neighbor: int) -> VirtualPath | None:
        """16.1 (4), for a virtual link that crosses this area."""
        if neighbor == self.graph.root or not self.can_carry_virtual_link(neighbor):
            return None
        address = self._facing_address(neighbor) if self.graph.version == 2 else self._local_address(neighbor)
        if address is None:
            return None
        first = self._bits.next_hops(self.tree.hops[neighbor])[0]
        return VirtualPath(self.tree.distance[neighbor], first.interface, address)

    def _local_address(self, router: int) -> Address | None:
        addresses = self._local_addresses.get(router)
        return addresses[min(addresses)] if addresses else None

    def _facing_address(self, router: int) -> Address | None:
        """The address of the router's interface that faces one of its parents in the tree."""
        distance = self.tree.distance
        for first in self.first_hops:
            if first.router == router and first.cost == distance[router]:
                return first.hop.gateway
        for parent, cost in sorted(self.graph.incoming.get(router, NO_EDGES).items()):
            if distance.get(parent) == distance[router] - cost:
                return min(self.graph.links(router, parent), key=lambda link: link.metric).data.to_bytes(4)
        return None


def _cheapest(paths: Iterable[tuple[int, int, int]]) -> Starts:
    starts: Starts = {}
    for router, cost, mask in paths:
        known = starts.get(router)
        if known is None or cost < known[0]:
            starts[router] = cost, mask
        elif cost == known[0]:
            starts[router] = cost, known[1] | mask
    return starts
