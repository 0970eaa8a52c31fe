"""Stretches of plain routers. A tunnel's own wire impairs nothing: what it sends then crosses the wires of
its stretch one by one, each with its own queue, loss and faults."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from math import inf, prod
from typing import TYPE_CHECKING

from routebench.backends.sim.agenda import Agenda
from routebench.backends.sim.node import Node
from routebench.backends.sim.wire import Wire
from routebench.model.conditions import Conditions
from routebench.model.plan import Impairment, LinkEvent, StretchEvent
from routerd.dopt.packet import TUNNEL_OVERHEAD

if TYPE_CHECKING:
    from routebench.backends.sim.simulation import Simulation


class Stretch:
    """One direction of one."""

    def __init__(self, agenda: Agenda, tunnel: Wire, hops: list[tuple[Wire, Wire]]) -> None:
        self._agenda = agenda
        self._tunnel = tunnel
        self._hops = hops
        self._drained_at = inf  # while it is broken: when the last data beyond the break arrives

    def carry(
        self,
        size: int,
        is_control: bool,
        arrive: Callable[[], object],
        lose: Callable[[], object] | None = None,
    ) -> None:
        """One packet, of `size` bytes before the tunnel's headers."""
        size += TUNNEL_OVERHEAD

        def cross(number: int) -> None:
            wire, peer = self._hops[number]
            arrival = wire.send(self._agenda.now, size, is_control)
            if arrival is not None and not wire.loses(size, peer):
                self._agenda.at(arrival, reach, number)
            elif lose:
                lose()

        def reach(number: int) -> None:
            wire, peer = self._hops[number]
            if wire.reaches(peer):
                arrive() if number + 1 == len(self._hops) else cross(number + 1)
            elif lose:
                lose()

        cross(0)

    # For flows, which are rates.

    @property
    def overhead(self) -> int:
        """The bytes that a packet of data gains on the stretch."""
        return TUNNEL_OVERHEAD + len(self._tunnel.node.data_headers.get(self._tunnel.port.index, b""))

    def loaded_hops(self) -> Iterator[tuple[Wire, Wire]]:
        """Those whose queue the data gets to."""
        for wire, peer in self._hops:
            if wire.has_carrier:
                yield wire, peer
            if not wire.reaches(peer):
                return

    @property
    def is_whole(self) -> bool:
        return all(wire.reaches(peer) for wire, peer in self._hops)

    def follow_faults(self) -> None:
        """Data that is queued beyond a break still arrives, and keeps the neighbour alive that long."""
        now, beyond = self._agenda.now, 0.0
        for wire, peer in reversed(self._hops):
            if not wire.reaches(peer):
                self._drained_at = min(self._drained_at, now + beyond)
                return
            beyond += wire.bottleneck.data_delay(now) + wire.egress.delay
        self._drained_at = inf

    @property
    def delivers(self) -> bool:
        return self._agenda.now < self._drained_at

    @property
    def loss(self) -> float:
        return 1 - prod(1 - wire.egress.loss for wire, _ in self._hops)

    def admitted(self, passed: Mapping[Wire, float]) -> float:
        """The share of data that all its queues take, given each one's."""
        return prod(passed.get(wire, 1.0) for wire, _ in self._hops)

    def data_delay(self, now: float) -> float:
        return sum(wire.bottleneck.data_delay(now) + wire.flight_time() for wire, _ in self._hops)


def with_inner_hops(
    hops: list[tuple[Wire, Wire]], overheads: list[int]
) -> tuple[list[tuple[Wire, Wire]], list[int]]:
    """A stream's hops, and the bytes added on each, with every tunnel followed by its stretch."""
    all_hops, all_overheads = [], []
    for hop, overhead in zip(hops, overheads, strict=True):
        all_hops.append(hop)
        all_overheads.append(overhead)
        if stretch := hop[0].stretch:
            for inner in stretch.loaded_hops():
                all_hops.append(inner)
                all_overheads.append(overhead + stretch.overhead)
    return all_hops, all_overheads


class Stretches:
    """Making it gives each tunnel's wire its `stretch`."""

    def __init__(self, simulation: Simulation) -> None:
        plan, self._agenda = simulation.plan, simulation.agenda
        wired, paths = plan.wired, plan.underlay.paths if plan.underlay else {}
        self._conditions = Conditions.of(wired)
        # A plain router is a node that is never started.
        self._plain = {
            each.name: Node(simulation, each) for each in wired.routers if each.name not in plan.router
        }
        nodes = simulation.nodes | self._plain
        self._wires = {
            near.index: Wire(nodes[near.router], near, wired.links[near.link], plan.seed)
            for hops in paths.values()
            for near, _ in hops
        }
        self._all: list[Stretch] = []
        for index, hops in paths.items():
            tunnel = simulation.wires[index]
            tunnel.impair(0.0, Impairment())
            wires = [(self._wires[near.index], self._wires[far.index]) for near, far in hops]
            tunnel.stretch = Stretch(self._agenda, tunnel, wires)
            self._all.append(tunnel.stretch)

    def apply(self, event: StretchEvent) -> None:
        inner = event.inner
        if isinstance(inner, LinkEvent):
            self._apply_to_links(inner)
        else:
            self._plain[inner.target].failed = inner.action == "fail"

    def follow_faults(self) -> None:
        """After any event, since a router at the end of a stretch may fail too."""
        for stretch in self._all:
            stretch.follow_faults()

    def _apply_to_links(self, event: LinkEvent) -> None:
        changes = self._conditions.apply(event)
        for index, egress in event.egress.items():
            self._wires[index].impair(self._agenda.now, egress)
        for port, condition in changes.ports.items():
            self._wires[port.index].set_condition(condition)
