"""dopt's header on simulated data. Only the packets that the eBPF program would report are played out:
the first to arrive with a new header, and one each report interval."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, inf, log
from typing import TYPE_CHECKING

from routebench.backends.sim.wire import Wire
from routerd.core.messages import Packet
from routerd.sections import read_settings

if TYPE_CHECKING:
    from routebench.backends.sim.simulation import Simulation

_ROUNDING_S = 1e-9


@dataclass
class _Ride:
    """The data from one port to one neighbour."""

    rate: float = 0.0  # packets a second that get into the queue
    booked: float = inf
    last_boarding: float = -inf
    last_arrival: float = 0.0
    reported: tuple[float, bytes] = (-inf, b"")


class Riding:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._agenda = simulation.agenda
        plan = simulation.plan
        self._report_interval: dict[str, float] = {
            router.name: read_settings(router.config, "dopt").report_interval
            for router in plan.routers
            if plan.protocol == "dopt" and plan.flows
        }
        self._rides: dict[tuple[Wire, Wire], _Ride] = {}
        self._offered: dict[Wire, float] = {}  # packets a second, stamped before the queue
        self._ticking: set[Wire] = set()
        self._told_sent: dict[Wire, float] = {}

    def set_data(self, wire: Wire, offered: float, towards: Mapping[Wire, float]) -> None:
        if not self._report_interval:
            return
        self._offered[wire] = offered
        if offered and wire not in self._ticking:
            self._ticking.add(wire)
            self._agenda.at(self._agenda.now + wire.random.random() / offered, self._tick, wire)
        for peer in wire.peers:
            ride = self._rides.setdefault((wire, peer), _Ride())
            ride.rate = towards.get(peer, 0.0)
            self._book(wire, peer, ride, self._agenda.now)

    def stamp_changed(self, index: int) -> None:
        wire = self._simulation.wires[index]
        for peer in wire.peers:
            if ride := self._rides.get((wire, peer)):
                self._book(wire, peer, ride, self._agenda.now)

    def _tick(self, wire: Wire) -> None:
        if not self._offered[wire]:
            self._ticking.remove(wire)
            return
        if wire.port.index in wire.node.stamps:
            self.single_sent(wire)
        wait = max(self._report_interval[wire.node.name], 1 / self._offered[wire])
        self._agenda.at(self._agenda.now + wait, self._tick, wire)

    def single_sent(self, wire: Wire) -> None:
        now = self._agenda.now
        if now - self._told_sent.get(wire, -inf) >= self._report_interval[wire.node.name] - _ROUNDING_S:
            self._told_sent[wire] = now
            self._agenda.at(now, wire.node.data_sent, wire.port.index)

    def _book(self, wire: Wire, peer: Wire, ride: _Ride, earliest: float) -> None:
        """Find the first packet from `earliest` on that gets into the queue and is not lost after it."""
        loss = wire.egress.loss
        if not ride.rate or loss >= 1:
            return
        gap = 1 / ride.rate
        since_last = earliest - ride.last_boarding
        wait = gap - since_last % gap if since_last < inf else gap * wire.random.random()
        lost_first = floor(log(1 - wire.random.random()) / log(loss)) if loss else 0
        # A packet that is already booked for about then is that packet; a second draw would favour it.
        if earliest + wait + gap / 2 < ride.booked:
            ride.booked = min(ride.booked, earliest + wait + lost_first * gap)
            self._agenda.at(ride.booked, self._board, wire, peer, ride, ride.booked)

    def _board(self, wire: Wire, peer: Wire, ride: _Ride, booked: float) -> None:
        if booked != ride.booked:
            return
        now = self._agenda.now
        ride.booked, ride.last_boarding = inf, now
        stamp = wire.node.stamps.get(wire.port.index)
        if not stamp or not ride.rate:
            return
        if wire.reaches(peer):
            arrival = now + wire.bottleneck.data_delay(now) + wire.flight_time()
            ride.last_arrival = max(arrival, ride.last_arrival)
            self._agenda.at(ride.last_arrival, self.arrive, wire, peer, stamp)
        self._book(wire, peer, ride, now + self._report_interval[peer.node.name])

    def arrive(self, wire: Wire, peer: Wire, stamp: bytes) -> None:
        ride = self._rides.setdefault((wire, peer), _Ride())
        now, router = self._agenda.now, peer.node.router
        reported_at, reported = ride.reported
        due = now - reported_at >= self._report_interval[peer.node.name] - _ROUNDING_S
        if router and wire.port.link_local and peer.port.link_local and (due or stamp != reported):
            ride.reported = (now, stamp)
            ends = wire.port.link_local, peer.port.link_local
            packet = Packet(router.engine.channels[0], peer.port.index, *ends, stamp, 255, ridden=True)
            self._simulation.arrive(peer, packet)
