"""Plans traffic and probes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from routebench.model import limits
from routebench.model.layers import select
from routebench.model.plan import Flow
from routebench.model.scenario import Point
from routebench.model.schema import FlowSpec, ProbeSpec, TopologySpec
from routerd.core.config import TOS_BYTES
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


def _pairs(
    spec: FlowSpec, neighbors: dict[str, set[str]], hosts: list[str], place: Place
) -> Iterator[tuple[str, str]]:
    """In a lab with two hosts or more, `all`, `first`, `last` and `farthest` choose among those."""
    ends = hosts if len(hosts) > 1 else list(neighbors)

    def named(word: str, key: str) -> list[str]:
        among = ends if word in ("all", "first", "last") and word not in neighbors else neighbors
        return select(word, among, (*place, key))

    sources = (name for word in spec.source for name in named(word, "from"))
    for source in dict.fromkeys(sources):
        targets = []
        for word in spec.target:
            if word == "farthest" and word not in neighbors:
                rings = reversed(rings_around(source, neighbors))
                farthest = (name for ring in rings for name in reversed(ends) if name in ring)
                targets.append(next(farthest, source))
            else:
                targets += named(word, "to")
        yield from ((source, target) for target in dict.fromkeys(targets) if target != source)


def plan_flows(point: Point) -> tuple[Flow, ...]:
    scenario = point.spec
    entries: list[tuple[Place, Any]] = [
        ((key, index), spec)
        for key, specs in (("traffic", scenario.traffic), ("probes", scenario.probes))
        for index, spec in enumerate(specs)
    ]
    neighbors = neighbors_of(point.topology.spec) if entries else {}
    hosts = [name for name, node in point.nodes.items() if node.is_host and node.address(scenario.family)]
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
        for source, target in _pairs(spec, neighbors, hosts, place):
            for key, name in (("from", source), ("to", target)):
                if name in point.nodes and not point.nodes[name].address(scenario.family):
                    problem = (
                        f"no {scenario.family} address is written for {name}; give it one, or set family"
                    )
                    raise SettingError((*place, key), problem)
            if len(flows) == limits.FLOWS:
                raise SettingError(place, f"more flows than the limit of {limits.FLOWS:,}; use fewer")
            route = (len(flows), source, target)
            if isinstance(spec, ProbeSpec):
                flow = Flow(*route, PROBE_SIZE * 8 / spec.interval, PROBE_SIZE, spec.start, stop, probe=True)
            else:
                flow = Flow(*route, spec.rate, spec.size, spec.start, stop, spec.pattern, spec.streams)
            flows.append(replace(flow, tos=TOS_BYTES[spec.tos]) if spec.tos else flow)
        if len(flows) == before:
            raise SettingError((*place, "to"), "a flow needs two different routers; name another")
    return tuple(flows)
