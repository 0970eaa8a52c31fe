"""One interface that speaks dopt: discovery, the header that its data carries, and our own packets."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from routerd.core.address import Address, format_address, is_link_local
from routerd.core.config import InterfaceConfig
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.messages import DataHeader, Packet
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
        self._data_header: bytes | None = None
        self._addressee: Neighbor | None = None  # whom the header on data is for
        self._turn = 0  # on a LAN, its place among the neighbours
        self._header_set_at = -inf
        self._waiting_for_data = context.clock.timer(self._no_data_came)
        self._data_left = False
        self._discovered_at = -inf
        self.configure(interface)
        self._hello = context.clock.timer(self._tick, periodic=True)
        self._tick()

    def configure(self, interface: Interface) -> None:
        self.interface = interface
        self.settings: Settings = self.context.settings("dopt", interface.config)
        self.cost = link_cost(interface.config, self.settings)
        slowest_beat = max(self.settings.hello, self._report_interval)
        self.longest_pause = max(self.settings.dead / 4, 1.5 * slowest_beat)  # before a neighbour is missed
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
        neighbor = self.neighbors.get(packet.source)
        if neighbor and packet.payload == neighbor.at_rest:  # as nearly every header on data is
            neighbor.refresh()
            return
        if not is_link_local(packet.source) or packet.source == self.interface.link_local:
            self.context.drop("bad_source")
            return
        header = decode(packet.payload)
        if header.mode != self.settings.mode:
            sender = format_address(packet.source)
            self.context.mismatch(self.interface, sender, "mode", self.settings.mode, header.mode)
            return
        if header.flags & SHARED and (neighbor is None or header.peer != neighbor.session):
            self.context.drop("for_another_router")
        elif neighbor:
            neighbor.receive(header, packet.payload)
        elif header.flags & GOODBYE:
            self.context.drop("unknown_neighbor")
        elif len(self.neighbors) >= self.settings.max_neighbors:
            self.context.drop("too_many_neighbors")
        else:
            neighbor = self.neighbors[packet.source] = Neighbor(self, packet.source)
            if header.session != 0:
                neighbor.receive(header, packet.payload)

    def forget(self, neighbor: Neighbor) -> None:
        del self.neighbors[neighbor.address]
        if neighbor is self._addressee:
            self._addressee = None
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
        """Called for the first packet that leaves with a new header, and then once a report interval."""
        now = self.context.clock.now
        self._data_left = True
        self.busy_until = now + 2 * self._report_interval
        self._waiting_for_data.stop()
        neighbor = self._addressee
        if neighbor is None:
            return
        neighbor.data_left()
        shared = len(self.neighbors) > 1
        if (shared or neighbor.arq.in_flight) and now - self._header_set_at >= self._report_interval / 2:
            neighbor.arq.end_turn(self.context.random)
            if shared:
                self._turn = self.context.random.randrange(len(self.neighbors))
            self._update_data_header()

    def _no_data_came(self) -> None:
        """Fall back on own packets: the fault that caused an update may also have stopped the data."""
        self.busy_until = -inf
        self.wake()

    def flush(self) -> None:
        for neighbor in self.neighbors.values():
            neighbor.transmit()
        before = self._data_header
        self._update_data_header()
        busy = self.context.clock.now < self.busy_until
        if busy and self._data_header != before and not self._waiting_for_data.running:
            self._waiting_for_data.start(self.settings.wait_for_data)

    def _update_data_header(self) -> None:
        neighbors = list(self.neighbors.values())
        self._addressee = neighbors[self._turn % len(neighbors)] if neighbors else None
        header = encode(self._addressee.header_for_data(len(neighbors) > 1)) if self._addressee else None
        if header != self._data_header and self.settings.riding != "never":
            self._data_header, self._header_set_at = header, self.context.clock.now
            self.context.outputs.append(DataHeader(self.interface.index, header))

    def _tick(self) -> None:
        now = self.context.clock.now
        for neighbor in self.neighbors.values():
            neighbor.tick(self._data_left or now < self.busy_until)
        self._data_left = False
        others_may_join = self.interface.config.network != "point-to-point"
        if not self.neighbors or (others_may_join and now - self._discovered_at >= self.settings.dead / 4):
            self._discovered_at = now
            self._discover()
        self._hello.start(self.settings.hello * (0.9 + 0.1 * self.context.random.random()))

    def _discover(self) -> None:
        header = Header(self.settings.mode, flags=0 if self.neighbors else SOLICIT)
        config = self.interface.config
        for destination in config.neighbors if config.network == "nbma" else (ALL_DOPT_ROUTERS,):
            if destination not in self.neighbors:
                self.send(header, destination)

    def close(self, reason: str, say_goodbye: bool) -> None:
        self._hello.stop()
        self._waiting_for_data.stop()
        if say_goodbye:
            for neighbor in self.neighbors.values():
                neighbor.say_goodbye()
        for neighbor in list(self.neighbors.values()):
            neighbor.close(reason)
        self._update_data_header()
