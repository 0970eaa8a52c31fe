"""dopt's header on simulated data. Only the packets that the eBPF program would report are played out:
the first to leave or arrive with a new header, and one each report interval.

Data reaches the far end at an even pace, however full the queue is. What the sender changes, the header or
the rate, shows there after the queue's delay. Loss and black holes act on arrival, as on the kernel.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, inf, log
from typing import TYPE_CHECKING, NamedTuple

from routebench.backends.sim.wire import Wire
from routerd.core.messages import Packet
from routerd.dopt.packet import CHANNEL
from routerd.sections import read_settings

if TYPE_CHECKING:
    from routebench.backends.sim.simulation import Simulation

_ROUNDING_S = 1e-9


class _Data(NamedTuple):
    header: bytes
    gap: float  # between the packets that get through the queue


@dataclass(slots=True)
class _Ride:
    """The data from one port to one neighbour."""

    wire: Wire
    peer: Wire
    report_interval: float  # the neighbour's
    rate: float = 0.0  # packets a second that get into the queue
    leaving: _Data | None = None
    arriving: _Data | None = None
    changes_at: float = 0.0  # when `arriving` will have caught up with `leaving`
    phase: float = 0.0  # the time of one arrival; all others are a whole number of gaps from it
    scheduled_at: float = inf
    reported: bytes = b""
    reported_at: float = -inf


@dataclass(slots=True)
class _Sender:
    wire: Wire
    report_interval: float
    rides: dict[Wire, _Ride]
    offered: float = 0.0  # packets a second, given the header before the queue
    scheduled_at: float = inf
    reported: bytes = b""
    reported_at: float = -inf


class Riding:
    def __init__(self, simulation: Simulation) -> None:
        self._agenda = simulation.agenda
        self._senders: dict[int, _Sender] = {}  # by the port's index
        plan = simulation.plan
        if plan.protocol == "dopt" and plan.flows:
            interval = {
                each.name: read_settings(each.config, "dopt").report_interval for each in plan.routers
            }
            for index, wire in simulation.wires.items():
                rides = {peer: _Ride(wire, peer, interval[peer.node.name]) for peer in wire.peers}
                self._senders[index] = _Sender(wire, interval[wire.node.name], rides)

    def set_data(
        self, wire: Wire, offered: float, towards: Mapping[Wire, float], passed: Mapping[Wire, float]
    ) -> None:
        """`passed` is the share of its data that each queue takes."""
        sender = self._senders.get(wire.port.index)
        if not sender:
            return
        sender.offered = offered
        for peer, ride in sender.rides.items():
            ride.rate = towards.get(peer, 0.0) * (wire.stretch.admitted(passed) if wire.stretch else 1.0)
            self._schedule_arrival(ride)  # the link's loss or state may be new
        self._send_changes(sender)

    def data_header_changed(self, index: int) -> None:
        if sender := self._senders.get(index):
            self._send_changes(sender)

    def _send_changes(self, sender: _Sender) -> None:
        wire, now = sender.wire, self._agenda.now
        header = wire.node.data_headers.get(wire.port.index)
        if header and sender.offered and (header != sender.reported or sender.scheduled_at == inf):
            self._schedule_departure(
                sender, min(sender.scheduled_at, now + wire.random.random() / sender.offered)
            )
        for ride in sender.rides.values():
            data = _Data(header, 1 / ride.rate) if header and ride.rate else None
            if data == ride.leaving:
                continue
            arrival = now + wire.bottleneck.data_delay(now) + wire.flight_time()
            arrival += wire.stretch.data_delay(now) if wire.stretch else 0.0
            if data and not ride.leaving:  # the first packet comes at the offered pace
                admitted = sum(each.rate for each in sender.rides.values()) / sender.offered
                arrival += wire.random.random() * data.gap * admitted
            ride.leaving, ride.changes_at = data, max(arrival, ride.changes_at)
            self._agenda.at(ride.changes_at, self._change_arrives, ride, data)

    def _change_arrives(self, ride: _Ride, data: _Data | None) -> None:
        starts = not ride.arriving
        ride.arriving = data
        if starts:
            ride.phase = self._agenda.now
        self._schedule_arrival(ride, first=starts)

    def _schedule_departure(self, sender: _Sender, time: float) -> None:
        if time != sender.scheduled_at:
            sender.scheduled_at = time
            self._agenda.at(time, self._scheduled_packet_leaves, sender, time)

    def _scheduled_packet_leaves(self, sender: _Sender, time: float) -> None:
        if time != sender.scheduled_at:
            return
        sender.scheduled_at, wire = inf, sender.wire
        header = wire.node.data_headers.get(wire.port.index)
        if header and sender.offered:
            sender.reported, sender.reported_at = header, time
            self._schedule_departure(sender, time + max(sender.report_interval, 1 / sender.offered))
            wire.node.data_sent(wire.port.index)

    def probe_sent(self, wire: Wire) -> None:
        now, sender = self._agenda.now, self._senders[wire.port.index]
        header = wire.node.data_headers[wire.port.index]
        if header != sender.reported or now - sender.reported_at >= sender.report_interval - _ROUNDING_S:
            sender.reported, sender.reported_at = header, now
            self._agenda.at(now, wire.node.data_sent, wire.port.index)

    def _schedule_arrival(self, ride: _Ride, first: bool = False) -> None:
        """Find the next packet that is due a report and is not lost. Loss has no memory, so its time may be
        drawn again at any time."""
        wire, now = ride.wire, self._agenda.now
        loss = wire.stretch.loss if wire.stretch else wire.egress.loss
        if not ride.arriving or loss >= 1:
            ride.scheduled_at = inf
            return
        header, gap = ride.arriving
        due = now if header != ride.reported else max(now, ride.reported_at + ride.report_interval)
        gaps = (due - ride.phase) // gap + 1 if due > now or not first else 0
        if loss:
            gaps += floor(log(1 - wire.random.random()) / log(loss))
        if (time := ride.phase + gaps * gap) != ride.scheduled_at:
            ride.scheduled_at = time
            self._agenda.at(time, self._scheduled_packet_arrives, ride, time)

    def _scheduled_packet_arrives(self, ride: _Ride, time: float) -> None:
        if time != ride.scheduled_at or not ride.arriving:
            return
        ride.phase, ride.scheduled_at = time, inf
        wire = ride.wire
        # If it does not get there, the event that mends the link schedules the next.
        if wire.reaches(ride.peer) and (not wire.stretch or wire.stretch.delivers):
            self._report(ride, ride.arriving.header)
            self._schedule_arrival(ride)

    def probe_arrived(self, wire: Wire, peer: Wire, header: bytes) -> None:
        """A probe's packet has brought `header`. Report it to the router if the eBPF program would."""
        ride = self._senders[wire.port.index].rides[peer]
        due = self._agenda.now - ride.reported_at >= ride.report_interval - _ROUNDING_S
        if wire.reaches(peer) and (due or header != ride.reported):
            self._report(ride, header)

    def _report(self, ride: _Ride, header: bytes) -> None:
        ride.reported, ride.reported_at = header, self._agenda.now
        near, far = ride.wire.port, ride.peer.port
        assert near.link_local and far.link_local
        ride.peer.node.receive(
            Packet(CHANNEL, far.index, near.link_local, far.link_local, header, ridden=True)
        )
