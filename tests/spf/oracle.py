"""A domain's routes by networkx, from the model alone: no LSA, and nothing of routerd's computation."""

from collections import defaultdict
from functools import cache
from math import inf

import networkx as nx

from routerd.core.address import Prefix
from routerd.core.messages import DISCARD, NextHop


def cheapest(paths):
    """From (order, next hops): the least order, and every next hop that has it."""
    paths = [path for path in paths if path[0] != inf]
    if not paths:
        return None
    least = min(order for order, _ in paths)
    return least, frozenset().union(*(hops for order, hops in paths if order == least))


class Oracle:
    """Knows no virtual links."""

    def __init__(self, domain):
        self.domain = domain
        self.links = [link for link in domain.links if link.up]
        self.attached = {router: domain.attached(router) for router in domain.routers}
        self.borders = [router for router in domain.routers if len(self.attached[router]) > 1]
        self.default = Prefix(bytes(4 if domain.version == 2 else 16), 0)
        self.distance = {}
        for area in domain.policies:
            graph = nx.MultiDiGraph()
            graph.add_nodes_from(router for router in domain.routers if area in self.attached[router])
            for link in self.links:
                pairs = [(a, b, cost) for a, cost in link.costs.items() for b in link.costs if a != b]
                graph.add_weighted_edges_from(pairs if link.area == area else ())
            self.distance[area] = defaultdict(dict, nx.all_pairs_dijkstra_path_length(graph))
        self.owners = defaultdict(list)
        for (router, prefix), (area, cost) in domain.stubs.items():
            self.owners[prefix].append((area, router, cost))
        for link in self.links:
            self.owners[domain.prefix_of(link)] += [(link.area, *end) for end in link.costs.items()]
        for name in ("path", "intra", "internal", "summaries", "boundary"):
            setattr(self, name, cache(getattr(self, name)))

    def path(self, area, source, target, extra=0):
        distance = self.distance[area]
        total = distance[source].get(target, inf)
        hops = {
            self.domain.hop(link, other)
            for link in self.links
            if link.area == area and source in link.costs
            for other in link.costs
            if other != source and link.costs[source] + distance[other].get(target, inf) == total
        }
        return total + extra, frozenset(hops if source != target else [None])

    def intra(self, router):
        """prefix: (area, cost, hops). In these domains a prefix lies in one area."""
        return {
            prefix: (owners[0][0], *best)
            for prefix, owners in self.owners.items()
            if (best := cheapest(self.path(area, router, owner, cost) for area, owner, cost in owners))
        }

    def active_ranges(self, router):
        found = {}
        for area in self.attached[router] if router in self.borders else ():
            for prefix, advertise, _ in self.domain.policies[area].ranges:
                inside = {p: r[1] for p, r in self.intra(router).items() if prefix.contains(p.network)}
                if inside:
                    found[prefix] = (area, advertise, inside)
        return found

    def summaries(self, border, area):
        policy = self.domain.policies[area]
        if area not in self.attached[border]:
            return {}
        routes = self.intra(border) if area == 0 else self.internal(border)
        found = {p: cost for p, (via, cost, hops) in routes.items() if via != area and DISCARD not in hops}
        for prefix, (own, advertise, inside) in self.active_ranges(border).items():
            found = {p: cost for p, cost in found.items() if p not in inside}
            if advertise and own != area:
                found[prefix] = max(inside.values())
        return (found if policy.summaries else {}) | (
            {self.default: policy.default_cost} if policy.stub else {}
        )

    def summary_area(self, router):
        return 0 if router in self.borders else min(self.attached[router])

    def internal(self, router):
        area, paths = self.summary_area(router), defaultdict(list)
        for border in self.borders:
            if border != router:
                for prefix, cost in self.summaries(border, area).items():
                    paths[prefix].append(self.path(area, router, border, cost))
        inter = {prefix: (area, *best) for prefix, each in paths.items() if (best := cheapest(each))}
        return inter | dict.fromkeys(self.active_ranges(router), (None, 0, {DISCARD})) | self.intra(router)

    def boundary(self, router, target, intra_only=False):
        """(rank under 16.4.1, cost, -area, hops), or None."""
        entries = []
        for area in self.attached[router]:
            if self.domain.policies[area].stub or router == target:
                continue
            if target in self.distance[area][router]:
                cost, hops = self.path(area, router, target)
                entries.append((area == 0, cost, -area, hops))
            elif area == self.summary_area(router) and not intra_only:
                offers = [
                    self.path(area, router, border, entry[1])
                    for border in self.borders
                    if border != router and area in self.attached[border]
                    if (entry := self.boundary(border, target, area == 0)) and -entry[2] != area
                ]
                if best := cheapest(offers):
                    entries.append((True, best[0], -area, best[1]))
        return min(entries, default=None)

    def _forwarding(self, router, address):
        matches = [prefix for prefix in self.internal(router) if prefix.contains(address)]
        prefix = max(matches, key=lambda each: each.length, default=None)
        if prefix is None or DISCARD in self.internal(router)[prefix][2]:
            return None
        area, cost, hops = self.internal(router)[prefix]
        if None in hops:
            hops = {
                NextHop(link.number, address) for link in self.links if self.domain.prefix_of(link) == prefix
            }
        return area == 0 or prefix not in self.intra(router), cost, -area, hops

    def fib(self, router):
        paths = defaultdict(list)
        for (owner, prefix), external in self.domain.externals.items():
            way = self.boundary(router, owner)
            if way and external.forwarding:
                way = self._forwarding(router, external.forwarding)
            if way:
                rank, cost, _, hops = way
                order = (
                    (1, 0, rank, cost + external.metric)
                    if external.type == 1
                    else (2, external.metric, rank, cost)
                )
                paths[prefix].append((order, hops))
        routes = {prefix: cheapest(each)[1] for prefix, each in paths.items()}
        routes |= {prefix: hops - {None} for prefix, (_, _, hops) in self.internal(router).items()}
        connected = {self.domain.prefix_of(link) for link in self.links if router in link.costs}
        return {
            prefix: tuple(sorted(hops)) for prefix, hops in routes.items() if hops and prefix not in connected
        }
