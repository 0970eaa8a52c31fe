"""The plan as the checks see it: each link's ends with their settings, and who hears whom."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from heapq import heappop, heappush
from itertools import combinations
from typing import Any, NamedTuple

from routebench.model.conditions import Conditions
from routebench.model.plan import LinkPlan, Plan, Port, RouterEvent, RouterPlan
from routerd.core.config import InterfaceConfig
from routerd.sections import read_settings

Graph = Mapping[str, list[tuple[str, int]]]  # from a router: each neighbour that hears it, and at what cost


class End(NamedTuple):
    router: RouterPlan
    port: Port
    interface: InterfaceConfig
    settings: Any  # of the protocol, on this interface

    @property
    def name(self) -> str:
        return self.router.name


class Stage(NamedTuple):
    """The lab at its start, or as the events leave it."""

    when: str  # opens a sentence
    conditions: Conditions
    absent: frozenset[str]  # routers that do not run

    def cost(self, end: End) -> int | None:
        return self.conditions.port(end.port).cost

    def sends(self, end: End) -> bool:
        port = self.conditions.port(end.port)
        return port.state == "up" and not port.muted and port.loss < 1 and end.name not in self.absent


class Lab:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._read: dict[str, Any] = {}
        self.ends: dict[int, list[End]] = defaultdict(list)  # by link
        for router in plan.routers:
            interfaces = {interface.name: interface for interface in router.config.interfaces}
            for port in router.ports:
                interface = interfaces[port.name]
                self.ends[port.link].append(End(router, port, interface, self.settings(router, interface)))
        last = {event.target: event.action for event in plan.events if isinstance(event, RouterEvent)}
        absent = frozenset(name for name, action in last.items() if action in ("fail", "stop"))
        self.start = Stage("", Conditions.of(plan), frozenset())
        self.end = Stage("after the events, ", Conditions.of(plan, plan.events), absent)

    def settings(self, router: RouterPlan, interface: InterfaceConfig | None = None) -> Any:
        key = repr((router.config.settings, interface.settings if interface else {}))
        if key not in self._read:
            self._read[key] = read_settings(router.config, router.config.protocol, interface)
        return self._read[key]

    def speakers(self, link: LinkPlan) -> list[End]:
        return [end for end in self.ends[link.id] if not end.interface.passive]

    def pairs(self) -> Iterator[tuple[LinkPlan, End, End]]:
        """The ends that would be neighbours, each pair once."""
        for link in self.plan.links:
            yield from ((link, one, other) for one, other in combinations(self.speakers(link), 2))

    def working_pairs(self, stage: Stage) -> Iterator[tuple[End, End]]:
        """Each pair both ways."""
        for _, one, other in self.pairs():
            if stage.sends(one) and stage.sends(other):
                yield from ((one, other), (other, one))

    def graph(self, stage: Stage, cost: Callable[[End], int] = lambda _: 1) -> Graph:
        """`cost` is that of the end that hears."""
        graph: Graph = {router.name: [] for router in self.plan.routers if router.name not in stage.absent}
        for sender, hearer in self.working_pairs(stage):
            graph[sender.name].append((hearer.name, cost(hearer)))
        return graph

    def at_either_stage(self, check: Callable[[Stage], Iterable[str]]) -> Iterator[str]:
        """What holds at the start, and what the events add to that."""
        yield from (first := list(check(self.start)))
        if self.plan.events:
            yield from (self.end.when + found for found in check(self.end) if found not in first)

    def disagreements(self, what: str, value: Callable[[End], object]) -> Iterator[str]:
        """One for each link whose ends differ in a value on which neighbours must agree."""
        for link in self.plan.links:
            ends = self.speakers(link)
            if other := next((end for end in ends if value(end) != value(ends[0])), None):
                first = ends[0]
                yield (
                    f"{first.name} and {other.name} cannot be neighbours on {link.label}: "
                    f"{what} is {value(first)} at {first.name} and {value(other)} at {other.name}"
                )


def distances(graph: Graph, source: str, dead_ends: frozenset[str] = frozenset()) -> dict[str, int]:
    """To each router that it reaches. No path leads on from one of `dead_ends`."""
    found: dict[str, int] = {}
    frontier = [(0, source)]
    while frontier:
        distance, name = heappop(frontier)
        if name not in found:
            found[name] = distance
            for neighbor, cost in graph[name] if name == source or name not in dead_ends else ():
                if neighbor not in found:
                    heappush(frontier, (distance + cost, neighbor))
    return found


def pieces(graph: Graph) -> list[list[str]]:
    """Its connected parts."""
    found: list[list[str]] = []
    seen: set[str] = set()
    for name in graph:
        if name not in seen:
            found.append(list(distances(graph, name)))
            seen.update(found[-1])
    return found
