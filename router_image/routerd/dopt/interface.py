"""One interface that speaks dopt: discovery, the stamp that its data carries, and our own packets."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from routerd.core.address import Address, format_address, is_link_local
from routerd.core.config import InterfaceConfig
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.messages import Packet, Stamp
from routerd.dopt.neighbor import Neighbor
from routerd.dopt.packet import ALL_DOPT_ROUTERS, CHANNEL, GOODBYE, SHARED, SOLICIT, Header, decode, encode
from routerd.dopt.route import Table
from routerd.dopt.settings import Settings

_FRAMING = 14 + 40  # Ethernet and IPv6
_SETTLING_BYTES = 4000  # a handshake and a table of some 150 routes
_LONGEST_SETTLING = 1.0


def link_cost(config: InterfaceConfig, settings: Settings) -> int:
    if config.cost or settings.mode == "thesis":
        return config.cost or 1
    return min(65535, max(1, round(settings.reference_speed / config.speed)))


class Link:
    def __init__(self, context: Context, interface: Interface, table: Table, wake: Callable[[Link], None]):
        self.context = context
        self.table = table
        self.neighbors: dict[Address, Neighbor] = {}
        self.busy_until = -inf  # until then, more data is expected at any moment
        self._wake = wake
        self._report_interval: float = context.settings("dopt", None).report_interval
        self._stamp: bytes | None = None
        self._turn = 0  # on a LAN, whose header the stamp is
        self._data_left = False
        self._discovered_at = -inf
        self.configure(interface)
        self._hello = context.clock.timer(self._tick)
        self._tick()

    def configure(self, interface: Interface) -> None:
        self.interface = interface
        self.settings: Settings = self.context.settings("dopt", interface.config)
        self.cost = link_cost(interface.config, self.settings)
        for neighbor in self.neighbors.values():
            self.table.cost_changed(neighbor)

    def time_to_send(self, size: int) -> float:
        return size * 8 / self.interface.config.speed

    @property
    def settling_time(self) -> float:
        if self.settings.mode == "thesis":
            return 0.0
        if self.settings.settle is not None:
            return self.settings.settle
        return min(_LONGEST_SETTLING, self.time_to_send(_SETTLING_BYTES))

    def wake(self) -> None:
        """Have `flush` called, after the routes are computed."""
        self._wake(self)

    def receive(self, packet: Packet) -> None:
        if not is_link_local(packet.source) or packet.source == self.interface.link_local:
            self.context.drop("bad_source")
            return
        header = decode(packet.payload)
        if header.mode != self.settings.mode:
            sender = format_address(packet.source)
            self.context.mismatch(self.interface, sender, "mode", self.settings.mode, header.mode)
            return
        neighbor = self.neighbors.get(packet.source)
        if header.flags & SHARED and (neighbor is None or header.peer != neighbor.session):
            self.context.drop("for_another_router")
        elif neighbor:
            neighbor.receive(header)
        elif header.flags & GOODBYE:
            self.context.drop("unknown_neighbor")
        elif len(self.neighbors) >= self.settings.max_neighbors:
            self.context.drop("too_many_neighbors")
        else:
            neighbor = self.neighbors[packet.source] = Neighbor(self, packet.source)
            if header.session != 0:
                neighbor.receive(header)

    def forget(self, neighbor: Neighbor) -> None:
        del self.neighbors[neighbor.address]
        self.wake()

    def send(self, header: Header, destination: Address) -> int:
        """Returns the bytes that it puts on the wire."""
        if self.interface.config.network == "point-to-point" and len(self.neighbors) <= 1:
            destination = ALL_DOPT_ROUTERS  # needs no neighbour discovery, which may be starving too
        payload = encode(header)
        interface = self.interface
        # Urgent: it must reach the queue before a route that is installed now lets data fill it.
        packet = Packet(CHANNEL, interface.index, interface.source, destination, payload, urgent=True)
        self.context.outputs.append(packet)
        return len(payload) + _FRAMING

    def data_sent(self) -> None:
        self._data_left = True
        self.busy_until = self.context.clock.now + 2 * self._report_interval
        if not self.neighbors:
            return
        neighbor = self._stamped_neighbor()
        neighbor.data_left()
        if len(self.neighbors) > 1:
            self._turn = self.context.random.randrange(len(self.neighbors))
        if len(self.neighbors) > 1 or neighbor.arq.in_flight:
            self._restamp()

    def flush(self) -> None:
        for neighbor in self.neighbors.values():
            neighbor.transmit()
        self._restamp()

    def _stamped_neighbor(self) -> Neighbor:
        return list(self.neighbors.values())[self._turn % len(self.neighbors)]

    def _restamp(self) -> None:
        stamp = encode(self._stamped_neighbor().stamp(len(self.neighbors) > 1)) if self.neighbors else None
        if stamp != self._stamp and self.settings.riding != "never":
            self._stamp = stamp
            self.context.outputs.append(Stamp(self.interface.index, stamp))

    def _tick(self) -> None:
        for neighbor in self.neighbors.values():
            neighbor.tick(self._data_left)
        self._data_left = False
        now = self.context.clock.now
        others_may_join = self.interface.config.network != "point-to-point"
        if not self.neighbors or (others_may_join and now - self._discovered_at >= self.settings.dead / 4):
            self._discovered_at = now
            self._discover()
        self._hello.start(self.settings.hello * self.context.random.uniform(0.9, 1.0))

    def _discover(self) -> None:
        header = Header(self.settings.mode, flags=0 if self.neighbors else SOLICIT)
        config = self.interface.config
        for destination in config.neighbors if config.network == "nbma" else (ALL_DOPT_ROUTERS,):
            if destination not in self.neighbors:
                self.send(header, destination)

    def close(self, reason: str, say_goodbye: bool) -> None:
        self._hello.stop()
        if say_goodbye:
            for neighbor in self.neighbors.values():
                neighbor.say_goodbye()
        for neighbor in list(self.neighbors.values()):
            neighbor.close(reason)
        self._restamp()
