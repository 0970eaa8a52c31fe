"""The shortest-path tree of RFC 2328 16.1, with every equal-cost path."""

from collections.abc import Iterable
from heapq import heapify, heappop, heappush

from routerd.ospf.routing.graph import NO_EDGES, Edges, Graph
from routerd.ospf.routing.hops import ATTACHED

UNREACHED = 1 << 60

Starts = dict[int, tuple[int, int]]  # the routers one hop from the root: their cost and their next hops


def dijkstra(outgoing: dict[int, Edges], starts: Starts) -> tuple[dict[int, int], dict[int, int]]:
    """The distance and the next hops of each vertex that can be reached."""
    distance = {vertex: cost for vertex, (cost, _) in starts.items()}
    hops = {vertex: mask for vertex, (_, mask) in starts.items()}
    candidates = [(cost, vertex) for vertex, cost in distance.items()]
    heapify(candidates)
    while candidates:
        so_far, vertex = heappop(candidates)
        if so_far > distance[vertex]:
            continue
        mask = hops[vertex]
        for target, cost in outgoing.get(vertex, NO_EDGES).items():
            cost += so_far
            known = distance.get(target, UNREACHED)
            if cost < known:
                distance[target] = cost
                hops[target] = mask
                heappush(candidates, (cost, target))
            elif cost == known:
                hops[target] |= mask
    return distance, hops


class Tree:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._starts: Starts = {}
        self.distance = {graph.root: 0}
        self.hops = {graph.root: ATTACHED}

    def set_starts(self, starts: Starts) -> None:
        old, self._starts = self._starts, starts
        self._graph.touched.update(vertex for vertex in old | starts if old.get(vertex) != starts.get(vertex))

    def rebuild(self) -> None:
        graph = self._graph
        graph.touched.clear()
        self.distance, self.hops = dijkstra(graph.outgoing, self._starts)
        self.distance[graph.root], self.hops[graph.root] = 0, ATTACHED

    def repair(self) -> set[int]:
        """Incremental SPF: visits only what lies behind a change. Returns what may have moved."""
        touched, self._graph.touched = self._graph.touched, set()
        moved = self._cut_off(touched)
        self._reattach(touched, moved)
        return moved

    def _nearest(self, vertex: int) -> int:
        """The least distance that the root or a vertex in the tree offers."""
        distance = self.distance
        best = self._starts[vertex][0] if vertex in self._starts else UNREACHED
        for source, cost in self._graph.incoming.get(vertex, NO_EDGES).items():
            cost += distance.get(source, UNREACHED)
            if cost < best:
                best = cost
        return best

    def _cut_off(self, touched: set[int]) -> set[int]:
        """Take out, nearest first, the vertices that have no path left as short as they had.
        Their children join `touched`."""
        distance, outgoing = self.distance, self._graph.outgoing
        cut = set()
        doubtful = [(distance[vertex], vertex) for vertex in touched if vertex in distance]
        heapify(doubtful)
        while doubtful:
            so_far, vertex = heappop(doubtful)
            if self._nearest(vertex) <= so_far:
                continue
            cut.add(vertex)
            del distance[vertex], self.hops[vertex]
            for target, cost in outgoing.get(vertex, NO_EDGES).items():
                if target not in touched and distance.get(target) == so_far + cost:
                    touched.add(target)
                    heappush(doubtful, (so_far + cost, target))
        return cut

    def _reattach(self, touched: Iterable[int], moved: set[int]) -> None:
        """Dijkstra from the touched vertices, going on only where a distance or a next hop changes."""
        distance, hops, starts = self.distance, self.hops, self._starts
        incoming, outgoing = self._graph.incoming, self._graph.outgoing
        candidates = [(cost, vertex) for vertex in touched if (cost := self._nearest(vertex)) < UNREACHED]
        heapify(candidates)
        settled = set()
        while candidates:
            so_far, vertex = heappop(candidates)
            if vertex in settled:
                continue
            settled.add(vertex)
            start = starts.get(vertex)
            mask = start[1] if start and start[0] == so_far else 0
            for source, cost in incoming.get(vertex, NO_EDGES).items():
                if distance.get(source) == so_far - cost:
                    mask |= hops[source]
            if distance.get(vertex) == so_far and hops[vertex] == mask:
                continue
            distance[vertex], hops[vertex] = so_far, mask
            moved.add(vertex)
            for target, cost in outgoing.get(vertex, NO_EDGES).items():
                cost += so_far
                if cost <= distance.get(target, UNREACHED):
                    heappush(candidates, (cost, target))
