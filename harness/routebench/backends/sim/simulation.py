"""A lab in virtual time: applies events, and carries routing packets from port to port."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import assert_never

from routebench.backends.sim.agenda import Agenda
from routebench.backends.sim.node import Node, ip_size
from routebench.backends.sim.stretches import Stretches
from routebench.backends.sim.traffic import Traffic
from routebench.backends.sim.wire import Wire
from routebench.model.conditions import Conditions
from routebench.model.plan import Event, ExternalsEvent, LinkEvent, Plan, RouterEvent, StretchEvent
from routebench.record.timeline import Branch, RouterState, TimelineWriter
from routerd.core.address import Prefix, is_link_local, is_multicast
from routerd.core.messages import Note, Packet
from routerd.ospf.packet import CHANNEL as OSPF

_MOST_SAMPLES = 120


class Simulation:
    def __init__(self, plan: Plan, timeline: TimelineWriter, pcap_folder: Path | None = None) -> None:
        self.plan = plan
        self.timeline = timeline
        self.agenda = Agenda()
        # For tests. `tamper(sender, receiver, packet)` gives the extra delay of each copy to deliver, so an
        # empty answer drops the packet. `after_step(router)` is called whenever a router has acted.
        self.tamper: Callable[[str, str, Packet], Sequence[float]] | None = None
        self.after_step: Callable[[str], object] | None = None
        self._prefix_text = cache(str)
        self.nodes = {router.name: Node(self, router) for router in plan.routers}
        self._conditions = Conditions.of(plan)
        self.wires: dict[int, Wire] = {}
        for link in plan.links:
            ends = [Wire(self.nodes[port.router], port, link, plan.seed) for port in link.ports]
            for wire in ends:
                wire.peers = [end for end in ends if end is not wire]
                self.wires[wire.port.index] = wire
        self._stretches = Stretches(self)
        self.traffic = Traffic(self)
        self.capture = None
        if pcap_folder:
            from routebench.backends.sim.capture import Capture  # scapy is slow to import

            self.capture = Capture(plan, pcap_folder)
        for node in self.nodes.values():
            self.agenda.at(node.plan.start, node.start)
            for at in node.plan.new_periods:
                self.agenda.at(at, node.restart_periods)
        for event in plan.events:
            self.agenda.at(event.at, self.apply, event)
        self.agenda.at(0.0, self._keep_sampling)

    @property
    def now(self) -> float:
        return self.agenda.now

    def run_until(self, time: float) -> None:
        self.agenda.run_until(time)

    def finish(self) -> None:
        self._sample()
        self.traffic.finish()
        self.timeline.end(self.now)

    def close(self) -> None:
        self.timeline.close()
        if self.capture:
            self.capture.close()

    def apply(self, event: Event) -> None:
        self.timeline.event(self.now, event.inner if isinstance(event, StretchEvent) else event)
        if isinstance(event, StretchEvent):
            self._conditions.apply(event).record(self.now, self.timeline)
            self._stretches.apply(event)
        elif isinstance(event, LinkEvent):
            self._apply_to_links(event)
        elif isinstance(event, RouterEvent):
            self._apply_to_router(event)
        elif isinstance(event, ExternalsEvent):
            announced = event.action == "announce"
            self.timeline.externals(self.now, event.target, announced)
            self.nodes[event.target].set_externals(announced)
        else:
            assert_never(event)
        self._stretches.follow_faults()
        self.traffic.paths_changed()

    def _apply_to_router(self, event: RouterEvent) -> None:
        node = self.nodes[event.target]
        match event.action:
            case "fail":
                node.fail()
            case "recover":
                node.recover()
            case "stop":
                node.stop()
            case "start":
                node.start()
            case "restart":
                node.stop(restart=True)
            case _:
                assert_never(event.action)

    def _apply_to_links(self, event: LinkEvent) -> None:
        changes = self._conditions.apply(event)
        changes.record(self.now, self.timeline)
        for index, egress in event.egress.items():
            self.wires[index].impair(self.now, egress)
        for port, condition in changes.ports.items():  # all of them, before any router can send
            self.wires[port.index].set_condition(condition)
        for port, condition in changes.ports.items():
            self.nodes[port.router].set_condition(port.index, condition)

    def send(self, node: Node, packet: Packet, size: int) -> None:
        wire = self.wires.get(packet.interface)
        if wire and is_multicast(packet.destination):
            self._transmit(wire, wire.peers, packet, size)
        elif wire and (peer := wire.peer_at(packet.via or packet.destination)):
            self._transmit(wire, [peer], packet, size)
        elif not packet.via and not is_link_local(packet.destination):
            self._route(node, packet)

    def _route(self, node: Node, packet: Packet) -> None:
        for hop in node.lookup(packet.destination)[:1]:
            wire = self.wires.get(hop.interface)
            if wire and (peer := wire.peer_at(hop.gateway)):
                self._transmit(wire, [peer], packet, ip_size(packet))

    def _transmit(self, wire: Wire, peers: list[Wire], packet: Packet, size: int) -> None:
        now = self.agenda.now
        arrival = wire.send(now, size, is_control=True)
        if arrival is None:
            return
        if self.capture:
            self.capture.write(now, wire.port, peers[0].port, packet)
        port = packet.channel.port
        for peer in peers:
            if wire.loses(size, peer):
                continue
            received = Packet(
                packet.channel,
                peer.port.index,
                packet.source,
                packet.destination,
                packet.payload,
                packet.hop_limit,
                packet.source_port or port,
                packet.destination_port or port,
            )
            if wire.stretch:
                wire.stretch.carry(size, True, partial(self.arrive, peer, received))
            elif self.tamper:
                for delay in self.tamper(wire.node.name, peer.node.name, packet):
                    self._book_arrival(arrival + delay, peer, received)
            else:
                self._book_arrival(arrival, peer, received)

    def _book_arrival(self, time: float, wire: Wire, packet: Packet) -> None:
        """What reaches a router at one instant is read in one go, as the daemon reads all that waits in its
        sockets. Only OSPF acts otherwise for that: it floods once, after the last packet."""
        if packet.channel is not OSPF:
            self.agenda.at(time, self.arrive, wire, packet)
        elif together := wire.node.arriving.get(time):
            together.append((wire, packet))
        else:
            wire.node.arriving[time] = [(wire, packet)]
            self.agenda.at(time, self._arrive_together, wire.node, time)

    def _arrive_together(self, node: Node, time: float) -> None:
        together = node.arriving.pop(time)
        if len(together) == 1:
            self.arrive(*together[0])
        else:
            for wire, packet in together:
                self.arrive(wire, packet, more_waiting=True)
            node.catch_up()

    def arrive(self, wire: Wire, packet: Packet, more_waiting: bool = False) -> None:
        node = wire.node
        if wire.state != "up" or node.failed:
            return
        for peer in wire.peers:
            if peer.node.failed and peer.has_lost_its_queue and peer is wire.peer_at(packet.source):
                return
        if packet.ridden or is_multicast(packet.destination) or packet.destination in node.addresses:
            node.receive(packet, more_waiting)
        elif packet.hop_limit > 1:
            self._route(node, replace(packet, hop_limit=packet.hop_limit - 1))

    def record_router(self, node: Node, state: RouterState) -> None:
        self.timeline.router(self.now, node.name, state)

    def record_note(self, node: Node, note: Note) -> None:
        self.timeline.note(self.now, node.name, *note)

    def record_route(
        self, node: Node, prefix: Prefix, via: list[Branch], release: int, weights: Sequence[int]
    ) -> None:
        self.timeline.route(self.now, node.name, self._prefix_text(prefix), via, release, weights)
        self.traffic.route_changed(prefix)

    def _keep_sampling(self) -> None:
        self._sample()
        self.agenda.at(self.now + max(1.0, self.plan.duration / _MOST_SAMPLES), self._keep_sampling)

    def _sample(self) -> None:
        for node in self.nodes.values():
            self.timeline.sample(self.now, node.name, node.control_packets, node.control_bytes)
        self.traffic.sample()
