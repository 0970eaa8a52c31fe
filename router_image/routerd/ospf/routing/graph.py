"""One area's routers and transit networks. Each LSA changes only the edges that it speaks of."""

from routerd.ospf.lsa import Lsa, LsaKey
from routerd.ospf.lsa_body import (
    POINT_TO_POINT,
    R_BIT,
    STUB,
    TRANSIT,
    V6_BIT,
    VIRTUAL,
    VIRTUAL_ENDPOINT,
    NetworkBody,
    RouterBody,
    RouterLink,
)

# A vertex is a router's ID, or a negative number for a network, so that networks sort first (16.1 (3)).
Edges = dict[int, int]  # the cost, by the vertex at the other end

NO_EDGES: Edges = {}


def network_vertex(version: int, ls_id: int, designated_router: int) -> int:
    return ~ls_id if version == 2 else ~(designated_router << 32 | ls_id)


def target_of(version: int, link: RouterLink) -> int | None:
    """The vertex that a router's link leads to."""
    if link.kind == POINT_TO_POINT or link.kind == VIRTUAL:
        return link.id
    if link.kind == TRANSIT:
        return network_vertex(version, link.id if version == 2 else link.neighbor_interface, link.id)
    return None


class Graph:
    """`outgoing` and `incoming` hold the edges that both ends declare (16.1 (2b)), but none of the root's:
    no shortest path returns to the root, and those that leave it depend on more than LSAs."""

    def __init__(self, version: int, root: int) -> None:
        self.version = version
        self.root = root
        self.routers: dict[int, RouterBody] = {}
        self.declared: dict[int, Edges] = {}
        self.outgoing: dict[int, Edges] = {}
        self.incoming: dict[int, Edges] = {}
        self.virtual_endpoints: set[int] = set()
        self.touched: set[int] = set()  # vertices whose way in has changed since the tree was computed
        self._fragments: dict[int, dict[LsaKey, RouterBody | NetworkBody]] = {}
        self._no_transit: set[int] = set()

    def vertex_of(self, lsa: Lsa) -> int | None:
        if isinstance(lsa.body, NetworkBody):
            return network_vertex(self.version, lsa.id, lsa.router)
        if isinstance(lsa.body, RouterBody) and (self.version == 3 or lsa.id == lsa.router):
            return lsa.router
        return None

    def flags(self, router: int) -> int:
        body = self.routers.get(router)
        return body.flags if body else 0

    def declares(self, vertex: int, target: int) -> bool:
        return target in self.declared.get(vertex, NO_EDGES)

    def links(self, router: int, target: int) -> list[RouterLink]:
        body = self.routers.get(router)
        return [link for link in body.links if target_of(self.version, link) == target] if body else []

    def update(self, vertex: int, key: LsaKey, body: RouterBody | NetworkBody | None) -> list[int]:
        """Returns the vertices to which its links have come, gone or changed in cost."""
        fragments = self._fragments.setdefault(vertex, {})
        if body is None:
            fragments.pop(key, None)
        else:
            fragments[key] = body
        had_transit = vertex not in self._no_transit
        old = self.declared.pop(vertex, NO_EDGES)
        new = self._read_network(fragments) if vertex < 0 else self._read_router(vertex, fragments)
        if fragments:
            self.declared[vertex] = new
        else:
            del self._fragments[vertex]
        if had_transit != (vertex not in self._no_transit):
            changed = list(old | new)
        elif not old:
            changed = list(new)
        else:
            changed = [target for target in old | new if old.get(target) != new.get(target)]
        if vertex != self.root:
            for target in changed:
                # Unless the far end declares the link too, neither edge existed, and neither does now.
                if target != self.root and vertex in self.declared.get(target, NO_EDGES):
                    self._refresh_edge(vertex, target)
                    self._refresh_edge(target, vertex)
        return changed

    @staticmethod
    def _read_network(fragments: dict[LsaKey, RouterBody | NetworkBody]) -> Edges:
        networks = (body for body in fragments.values() if isinstance(body, NetworkBody))
        return {router: 0 for body in networks for router in body.routers}

    def _read_router(self, router: int, fragments: dict[LsaKey, RouterBody | NetworkBody]) -> Edges:
        self.routers.pop(router, None)
        self.virtual_endpoints.discard(router)
        self._no_transit.discard(router)
        bodies = [body for key in sorted(fragments) if isinstance(body := fragments[key], RouterBody)]
        if not bodies:
            return {}
        body = bodies[0]
        if len(bodies) > 1:  # RFC 5340 4.8.1: one aggregate, with the first one's bits
            body = body._replace(links=tuple(link for fragment in bodies for link in fragment.links))
        if self.version == 3:
            if not body.options & V6_BIT:
                return {}
            if not body.options & R_BIT:
                self._no_transit.add(router)
        self.routers[router] = body
        if body.flags & VIRTUAL_ENDPOINT:
            self.virtual_endpoints.add(router)
        edges: Edges = {}
        for link in body.links:
            if link.kind == STUB:
                continue
            target = link.id if link.kind == POINT_TO_POINT else target_of(self.version, link)
            if target is not None and target != router:
                cost = link.metric or 1  # a cycle of no cost would have no order
                if target not in edges or cost < edges[target]:
                    edges[target] = cost
        return edges

    def _refresh_edge(self, source: int, target: int) -> None:
        cost = self.declared.get(source, NO_EDGES).get(target)
        if source not in self.declared.get(target, NO_EDGES) or source in self._no_transit:
            cost = None
        if cost == self.outgoing.get(source, NO_EDGES).get(target):
            return
        self.touched.add(target)
        if cost is None:
            _unlink(self.outgoing, source, target)
            _unlink(self.incoming, target, source)
        else:
            self.outgoing.setdefault(source, {})[target] = cost
            self.incoming.setdefault(target, {})[source] = cost


def _unlink(edges: dict[int, Edges], vertex: int, other: int) -> None:
    del edges[vertex][other]
    if not edges[vertex]:
        del edges[vertex]
