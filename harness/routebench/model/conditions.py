"""What link events have made of each port. The planner and every backend follow them with this one class."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, assert_never

from routebench.model.plan import Impairment, LinkEvent, LinkPlan, Plan, Port, StretchEvent
from routebench.record.timeline import LinkState, PortCondition, PortState, TimelineWriter


@dataclass(frozen=True)
class _Written:
    """What events said of one port, before its far end is taken into account."""

    egress: Impairment
    mtu: int
    cost: int | None
    fault: LinkState = "up"
    muted: bool = False
    disabled: bool = False


class Changes(NamedTuple):
    """What one event did."""

    links: dict[int, LinkState]
    ports: dict[Port, PortCondition]
    any_effect: bool  # also true of a fault that another one hides for now

    def record(self, t: float, timeline: TimelineWriter) -> None:
        for link, state in self.links.items():
            timeline.link(t, link, state)
        for port, condition in self.ports.items():
            timeline.port(t, port.link, port.router, condition)


def _after(event: LinkEvent, link: LinkPlan, port: Port, old: _Written) -> _Written:
    if isinstance(event, StretchEvent):  # a tunnel has no carrier to lose
        silent = all(end.index in event.unheard for end in link.ports)
        muted = port.index in event.unheard and not silent
        return replace(
            old, egress=event.egress[port.index], fault="blackhole" if silent else "up", muted=muted
        )
    named = event.end or event.sender
    concerned = named in (None, port.router)
    match event.action:
        case "set":
            egress, mtu = event.egress.get(port.index, old.egress), event.mtus.get(port.index, old.mtu)
            return replace(old, egress=egress, mtu=mtu, cost=event.cost or old.cost)
        case "shutdown":
            return replace(old, disabled=True) if concerned else old
        case "blackhole" if event.sender:
            fault = "up" if concerned or not link.lan else old.fault
            return replace(old, fault=fault, muted=old.muted or concerned)
        case "down" | "blackhole":
            return replace(old, fault=event.action, muted=False) if concerned else old
        case "up":
            if not concerned:
                return old
            if event.sender:
                return replace(old, muted=False)
            fault = old.fault if named and not link.lan else "up"  # one end cannot mend a cable
            return replace(old, fault=fault, muted=False, disabled=False)
        case _:
            assert_never(event.action)


class Conditions:
    def __init__(self, links: Sequence[LinkPlan], costs: Mapping[int, int | None]) -> None:
        """`costs` is by port index; a port that it lacks has the protocol's default."""
        self._links = links
        self._written = {
            port.index: _Written(port.egress, port.mtu, costs.get(port.index))
            for link in links
            for port in link.ports
        }

    @classmethod
    def of(cls, plan: Plan, events: Iterable[object] = ()) -> "Conditions":
        """At the start, or after the link events among `events`."""
        costs: dict[int, int | None] = {}
        for router in plan.routers:
            by_name = {interface.name: interface.cost for interface in router.config.interfaces}
            costs |= {port.index: by_name.get(port.name) for port in router.ports}
        conditions = cls(plan.links, costs)
        for event in events:
            if isinstance(event, LinkEvent):
                conditions.apply(event)
        return conditions

    def egress(self, port: Port) -> Impairment:
        return self._written[port.index].egress

    def _state(self, port: Port) -> PortState:
        own, link = self._written[port.index], self._links[port.link]
        if own.disabled:
            return "shutdown"
        if not link.lan and any(self._written[end.index].disabled for end in link.ports):
            return "down"
        return own.fault

    def port(self, port: Port) -> PortCondition:
        own = self._written[port.index]
        loss, rate = own.egress.loss, own.egress.rate
        return PortCondition(self._state(port), own.muted, loss, rate, own.mtu, own.cost)

    def link(self, link: LinkPlan) -> LinkState:
        """The state that all its ports share, or else `up`."""
        states = {self._state(port) for port in link.ports}
        if states <= {"down", "shutdown"}:
            return "down"
        return "up" if "up" in states else "blackhole"

    def apply(self, event: LinkEvent) -> Changes:
        links, ports, any_effect = {}, {}, False
        names_a_state = event.action != "set" and not (event.end or event.sender)
        for link in (self._links[number] for number in event.links):
            state, before = self.link(link), [self.port(port) for port in link.ports]
            for port in link.ports:
                old = self._written[port.index]
                self._written[port.index] = new = _after(event, link, port, old)
                any_effect |= new != old
            if names_a_state or self.link(link) != state:
                links[link.id] = self.link(link)
            for port, condition in zip(link.ports, before, strict=True):
                if self.port(port) != condition:
                    ports[port] = self.port(port)
        return Changes(links, ports, any_effect)
