"""Probes, packet by packet, through the same queues and losses as routing packets."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from routebench.backends.sim.journey import Journey
from routebench.backends.sim.wire import Wire
from routebench.model.plan import Flow

if TYPE_CHECKING:
    from routebench.backends.sim.node import Node
    from routebench.backends.sim.simulation import Simulation

HOP_LIMIT = 64


class Probe:
    def __init__(self, simulation: Simulation, flow: Flow) -> None:
        self._simulation = simulation
        self.flow = flow
        self.finished = 0  # packets that arrived or were lost: those in flight at the end are neither
        self.delivered = 0
        # Gaps are found in the order of sending, since a packet may overtake another on a quicker path.
        self._oldest = 0  # of those in flight
        self._ahead: dict[int, bool] = {}  # whether each arrived, of those that finished before it
        self._first_lost: int | None = None  # of the gap that is open
        simulation.agenda.at(flow.start, self._send, 0)

    def _sent_at(self, sequence: int) -> float:
        return self.flow.start + sequence * self.flow.interval

    def _send(self, sequence: int) -> None:
        if self._sent_at(sequence + 1) < self.flow.stop:
            self._simulation.agenda.at(self._sent_at(sequence + 1), self._send, sequence + 1)
        self._forward(self._simulation.nodes[self.flow.source], sequence, HOP_LIMIT, Journey(self.flow.size))

    def _forward(self, node: Node, sequence: int, hops_left: int, journey: Journey) -> None:
        if node.name == self.flow.target and not node.failed and not journey.tunnels:
            self._deliver(sequence)
        elif not hops_left or not self._send_on(node, sequence, hops_left, journey):
            self._lose(sequence)

    def _send_on(self, node: Node, sequence: int, hops_left: int, journey: Journey) -> bool:
        simulation = self._simulation
        hop = simulation.traffic.next_hop(node, self.flow, sequence % self.flow.streams, journey)
        if hop is None:
            return False
        wire, peer = hop
        header = node.data_headers.get(wire.port.index, b"")
        if header:
            simulation.traffic.riding.probe_sent(wire)
        size = self.flow.size + journey.overhead
        if journey.tunnels and not wire.fits(size, peer):
            return False
        if wire.stretch:
            arrive = partial(self._arrive, wire, peer, header, sequence, hops_left - 1, journey)
            wire.stretch.carry(size + len(header), False, arrive, partial(self._lose, sequence))
            return True
        arrival = wire.send(simulation.now, size + len(header), is_control=False)
        if arrival is None or wire.loses(size, peer):
            return False
        simulation.agenda.at(arrival, self._arrive, wire, peer, header, sequence, hops_left - 1, journey)
        return True

    def _arrive(
        self, wire: Wire, peer: Wire, header: bytes, sequence: int, hops_left: int, journey: Journey
    ) -> None:
        if not wire.reaches(peer):
            self._lose(sequence)
            return
        if header:
            self._simulation.traffic.riding.probe_arrived(wire, peer, header)
        journey.arrive(peer.node, peer.port.index)
        self._forward(peer.node, sequence, hops_left, journey)

    def _lose(self, sequence: int) -> None:
        self._finish(sequence, arrived=False)

    def _deliver(self, sequence: int) -> None:
        self.delivered += 1
        self._finish(sequence, arrived=True)

    def _finish(self, sequence: int, arrived: bool) -> None:
        self.finished += 1
        self._ahead[sequence] = arrived
        while self._oldest in self._ahead:
            self._follow_gap(self._oldest)
            self._oldest += 1

    def _follow_gap(self, sequence: int) -> None:
        if self._ahead.pop(sequence):
            self._close_gap(self._sent_at(sequence))
        elif self._first_lost is None:
            self._first_lost = sequence

    def end_gap(self, end: float) -> None:
        for sequence in sorted(self._ahead):
            self._follow_gap(sequence)
        self._close_gap(end)

    def _close_gap(self, end: float) -> None:
        if self._first_lost is not None:
            start, self._first_lost = self._sent_at(self._first_lost), None
            self._simulation.timeline.gap(self._simulation.now, self.flow.id, start, end)
