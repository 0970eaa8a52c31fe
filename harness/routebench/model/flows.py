"""Plans traffic and probes."""

from collections.abc import Iterator
from typing import Any

from routebench.model import limits
from routebench.model.layers import select
from routebench.model.plan import Flow
from routebench.model.scenario import Point
from routebench.model.schema import FlowSpec, ProbeSpec, TopologySpec
from routerd.core.settings import Place, SettingError

PROBE_SIZE = 100


def neighbors_of(topology: TopologySpec) -> dict[str, set[str]]:
    neighbors: dict[str, set[str]] = {name: set() for name in topology.routers}
    for link in topology.links:
        for end in link.ends:
            neighbors[end].update(link.ends)
    return neighbors


def rings_around(source: str, neighbors: dict[str, set[str]]) -> list[set[str]]:
    """The routers at 0, 1, 2, ... hops."""
    rings, seen = [{source}], {source}
    while ring := set().union(*(neighbors[name] for name in rings[-1])) - seen:
        rings.append(ring)
        seen |= ring
    return rings


def _pairs(spec: FlowSpec, neighbors: dict[str, set[str]], place: Place) -> Iterator[tuple[str, str]]:
    sources = (name for word in spec.source for name in select(word, neighbors, (*place, "from")))
    for source in dict.fromkeys(sources):
        targets = []
        for word in spec.target:
            if word == "farthest" and word not in neighbors:
                ring = rings_around(source, neighbors)[-1]
                targets.append(next(name for name in reversed(neighbors) if name in ring))
            else:
                targets += select(word, neighbors, (*place, "to"))
        yield from ((source, target) for target in dict.fromkeys(targets) if target != source)


def plan_flows(point: Point) -> tuple[Flow, ...]:
    scenario = point.spec
    entries: list[tuple[Place, Any]] = [
        ((key, index), spec)
        for key, specs in (("traffic", scenario.traffic), ("probes", scenario.probes))
        for index, spec in enumerate(specs)
    ]
    neighbors = neighbors_of(point.topology.spec) if entries else {}
    flows: list[Flow] = []
    for place, spec in entries:
        stop = scenario.duration if spec.stop is None else spec.stop
        if stop > scenario.duration:
            raise SettingError(
                (*place, "stop"), f"the run ends at {scenario.duration:g}s; stop earlier or raise duration"
            )
        if spec.start >= stop:
            raise SettingError(
                (*place, "start"), f"the flow ends at {stop:g}s, before it starts; start earlier"
            )
        before = len(flows)
        for source, target in _pairs(spec, neighbors, place):
            if len(flows) == limits.FLOWS:
                raise SettingError(place, f"more flows than the limit of {limits.FLOWS:,}; use fewer")
            route = (len(flows), source, target)
            if isinstance(spec, ProbeSpec):
                flow = Flow(*route, PROBE_SIZE * 8 / spec.interval, PROBE_SIZE, spec.start, stop, probe=True)
            else:
                flow = Flow(*route, spec.rate, spec.size, spec.start, stop, spec.pattern, spec.streams)
            flows.append(flow)
        if len(flows) == before:
            raise SettingError((*place, "to"), "a flow needs two different routers; name another")
    return tuple(flows)
