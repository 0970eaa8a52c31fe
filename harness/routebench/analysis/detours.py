"""Finds a route that is longer than the protocol's costs give, or that lacks an equal-cost path.

model/protocol_facts.py says in which labs the costs decide. Only pairs within one area are looked at.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from heapq import heappop, heappush

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.routing_tables import Via
from routebench.record.reader import Record
from routebench.record.timeline import Branch

_Hops = defaultdict[str, dict[Branch, float]]  # by router: the cost of each branch that it could take
_ROUNDING = 1e-6
_MOST_WITHOUT_ARRAYS = 100  # routers; up to here, loading scipy takes longer than it saves


def _services(header: Record) -> dict[str, int]:
    """Each type of service with its marking. The normal one has no name."""
    return {"": 0, **header.get("types_of_service", {})}


def _hops_by_area(header: Record, forwarding: Forwarding, service: str) -> dict[int, _Hops]:
    network = forwarding.network
    areas: defaultdict[int, _Hops] = defaultdict(lambda: defaultdict(dict))
    for link, described in enumerate(header["links"]):
        ports = described["ports"]
        speakers = [name for name in network.working_ends(link) if ports[name]["metric"] is not None]
        if service:  # only a router that knows types of service has the key
            speakers = [name for name in speakers if "tos_cost" in ports[name]]
        for near in speakers:
            area, cost = ports[near]["area"], network.ends[link][near].cost or ports[near]["metric"]
            cost = ports[near].get("tos_cost", {}).get(service, cost)
            for far in speakers:
                if far != near and ports[far]["area"] == area:
                    areas[area][near][link, far] = cost
    return areas


def _distances(target: str, arriving: dict[str, list[tuple[str, float]]]) -> dict[str, float]:
    distances: dict[str, float] = {}
    waiting = [(0.0, target)]
    while waiting:
        distance, router = heappop(waiting)
        if router not in distances:
            distances[router] = distance
            for near, cost in arriving.get(router, ()):
                if near not in distances:
                    heappush(waiting, (distance + cost, near))
    return distances


def _arriving(hops: _Hops) -> dict[str, list[tuple[str, float]]]:
    arriving: defaultdict[str, list[tuple[str, float]]] = defaultdict(list)
    for near, branches in hops.items():
        for (_, far), cost in branches.items():
            arriving[far or ""].append((near, cost))
    return arriving


def _suspects(hops: _Hops, costs: Record, forwarding: Forwarding, tos: int) -> list[str]:
    """The targets that some router has a detour to, found for all targets at once."""
    import numpy as np
    from scipy.sparse.csgraph import dijkstra

    number = {name: place for place, name in enumerate(hops)}
    graph = np.full((len(hops), len(hops)), np.inf)
    for near, branches in hops.items():
        for (_, far), cost in branches.items():
            edge = number[near], number[far or ""]
            graph[edge] = min(graph[edge], cost)
    distances, routing = dijkstra(graph), forwarding.routing
    loopbacks, wrong = [forwarding.loopbacks[name] for name in hops], np.zeros(len(hops), bool)
    for source, branches in hops.items():
        route_to = partial(routing.route_for, source, tos=tos) if tos else routing.of[source].get
        kinds: dict[Via, int] = {}
        kind = np.array([kinds.setdefault(via or (), len(kinds)) for via in map(route_to, loopbacks)])
        onward = np.array([cost + distances[number[far or ""]] for (_, far), cost in branches.items()])
        best = onward < distances[number[source]] + _ROUNDING  # by branch and target
        taken = np.array([[branch in via for via in kinds] for branch in branches])[:, kind]
        count = np.array([len(via) for via in kinds])[kind]
        too_few = count < np.minimum(best.sum(axis=0), costs["max_paths"][source])
        wrong |= (count > 0) & (too_few | ((taken & best).sum(axis=0) < count))
    return [name for name, place in number.items() if wrong[place]]


def _detours_in(area: int, hops: _Hops, costs: Record, forwarding: Forwarding, tos: int) -> Iterator[str]:
    arriving = _arriving(hops)
    targets = _suspects(hops, costs, forwarding, tos) if len(hops) > _MOST_WITHOUT_ARRAYS else list(hops)
    for target in (name for name in targets if costs["areas"][name] == area):
        distances, loopback = _distances(target, arriving), forwarding.loopbacks[target]
        for source, distance in distances.items():
            via = forwarding.routing.route_for(source, loopback, tos)
            if not via or source == target:
                continue
            limit = distance + _ROUNDING
            best = [hop for hop, cost in hops[source].items() if cost + distances[hop[1] or ""] < limit]
            if longer := [far for link, far in via if (link, far) not in best]:
                yield (
                    f"{source} reaches {target} through {longer[0]}, "
                    f"on a longer path than the costs give ({distance:g}, through {best[0][1]})"
                )
            elif len(via) < min(len(best), costs["max_paths"][source]):
                missing = next(far for link, far in best if (link, far) not in via)
                yield f"{source} lacks the equal-cost path to {target} through {missing}"


def without_spares(header: Record, forwarding: Forwarding, links: list[int]) -> Iterator[int]:
    """Leaves out each link that is known to be on no shortest path: its adjacency will change no route."""
    used = {link for service in _services(header) for link in _used(header, forwarding, links, service)}
    return (link for link in links if link in used)


def _used(header: Record, forwarding: Forwarding, links: list[int], service: str) -> Iterator[int]:
    areas = _hops_by_area(header, forwarding, service) if links and header.get("costs") else {}
    if len(areas) != 1:
        yield from links
        return
    [hops] = areas.values()
    distances_to = cache(partial(_distances, arriving=_arriving(hops)))
    for link in links:
        ends = forwarding.network.ends[link]
        if any(
            hops[near][link, far] < distances_to(far)[near] + _ROUNDING
            for near in ends
            for far in ends
            if (link, far) in hops[near]
        ):
            yield link


def find_detour(header: Record, forwarding: Forwarding) -> str | None:
    """The first one, in words. Forwarding must be correct."""
    if costs := header.get("costs"):
        for service, tos in _services(header).items():
            for area, hops in _hops_by_area(header, forwarding, service).items():
                for detour in _detours_in(area, hops, costs, forwarding, tos):
                    return f"{detour}, for {service}" if service else detour
    return None
