"""One interface that speaks RIP: what is sent there, and the checks on what arrives."""

from collections.abc import Iterable

from routerd.core.address import Address, Prefix, format_address, is_link_local, is_multicast, parse_address
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.keys import sending_key
from routerd.core.messages import UDP, Channel, Packet
from routerd.rip import auth
from routerd.rip.neighbor import Neighbor
from routerd.rip.packet import (
    ENTRY_SIZE,
    HEADER,
    REQUEST,
    RESPONSE,
    VERSIONS,
    WHOLE_TABLE,
    Digest,
    Message,
    decode,
    route_entry,
)
from routerd.rip.route import Route, Table
from routerd.rip.settings import Settings

CHANNELS = {
    "ipv4": Channel("rip", UDP, 520, (parse_address("224.0.0.9"),)),
    "ipv6": Channel("ripng", UDP, 521, (parse_address("ff02::9"),)),
}

_RIPNG_HOP_LIMIT = 255  # RFC 2080 2.4.2
_RIPV2_MESSAGE_LIMIT = 512  # 25 entries (RFC 2453 3.6); peers refuse more, even for a digest


def cost_of(interface: Interface) -> int:
    return interface.config.cost or 1


class RipInterface:
    def __init__(self, context: Context, interface: Interface) -> None:
        self._context = context
        self._family = context.config.family
        self._channel = CHANNELS[self._family]
        self.neighbors: dict[Address, Neighbor] = {}
        self.configure(interface)

    def configure(self, interface: Interface) -> None:
        self.interface = interface
        self.settings: Settings = self._context.settings("rip", interface.config)
        self.cost = cost_of(interface)
        self._networks = [address.prefix for address in interface.addresses]
        self.network: Prefix | None = self._networks[0] if self._networks else None
        listed = interface.config.neighbors if interface.config.network == "nbma" else ()
        self._destinations = listed or self._channel.groups  # RFC 2453 3.10
        self._whole_table = (-1, b"")
        for neighbor in self.neighbors.values():
            neighbor.repeats.clear()

    def is_on_link(self, address: Address) -> bool:
        return is_link_local(address) or any(network.contains(address) for network in self._networks)

    def is_ours(self, address: Address) -> bool:
        return address == self.interface.link_local or any(
            address == own.address for own in self.interface.addresses
        )

    def can_be_next_hop(self, address: Address) -> bool:
        """RFC 2453 4.4, RFC 2080 2.1.1."""
        if self._family == "ipv6":
            return is_link_local(address)
        network = next((network for network in self._networks if network.contains(address)), None)
        if network is None:
            return False
        host = int.from_bytes(address) - int.from_bytes(network.network)
        return network.length >= 31 or 0 < host < (1 << 32 - network.length) - 1

    def admit(self, packet: Packet) -> Message | None:
        """The message, if it passes RFC 2453 3.9.2 and 5.2, or RFC 2080 2.4.2. Otherwise counts the drop."""
        message = decode(packet.payload, self._family)
        if reason := self._fault_of_sender(packet, message):
            self._context.drop(reason)
            return None
        if message.version != VERSIONS[self._family]:
            mismatch: tuple[str, object, object] | None = ("version", VERSIONS[self._family], message.version)
        else:
            mismatch = auth.find_mismatch(
                message, packet.payload, self.settings.keys, self._context.clock.now
            )
        if mismatch and message.command == REQUEST:
            # Not named as a mismatch: FRR signs no request, however it is configured.
            self._context.drop(f"request_{mismatch[0]}_mismatch")
        elif mismatch:
            self._context.mismatch(self.interface, format_address(packet.source), *mismatch)
        elif self._is_replay(packet.source, message):
            self._context.drop("replayed")
        else:
            return message
        return None

    def _fault_of_sender(self, packet: Packet, message: Message) -> str | None:
        is_response = message.command == RESPONSE
        if packet.source not in self.neighbors:  # else it has passed these before
            if self.is_ours(packet.source):
                return "own_packet"
            on_link = self.can_be_next_hop(packet.source) if is_response else self.is_on_link(packet.source)
            if not on_link:
                return "source_off_link"
        if packet.source_port not in (0, self._channel.port):
            return "wrong_source_port" if is_response else None
        unsolicited = is_response and is_multicast(packet.destination)
        if self._family == "ipv6" and unsolicited and packet.hop_limit != _RIPNG_HOP_LIMIT:
            return "bad_hop_limit"
        return None

    def _is_replay(self, source: Address, message: Message) -> bool:
        neighbor, digest = self.neighbors.get(source), message.authentication
        return neighbor is not None and isinstance(digest, Digest) and not neighbor.accept_sequence(digest)

    def entries_for(self, routes: Iterable[Route]) -> bytes:
        """The routes as this interface announces them (RFC 2453 3.4.3, RFC 2080 2.6)."""
        horizon = self.interface.index if self.settings.split_horizon else None
        poison = self.settings.poisoned_reverse
        entries = []
        for route in routes:
            if horizon in route.interfaces:
                if poison:
                    entries.append(route.poisoned_entry)
            elif route.origin and (via := route.origin.forwarding) and self.can_be_next_hop(via):
                entries.append(route_entry(route.prefix, route.metric, route.tag, via))
            else:
                entries.append(route.entry)
        return b"".join(entries)

    def whole_table(self, table: Table) -> bytes:
        if self._whole_table[0] != table.version:
            self._whole_table = (table.version, self.entries_for(table.routes.values()))
        return self._whole_table[1]

    def request_table(self) -> None:
        for destination in self._destinations:
            self._send(REQUEST, WHOLE_TABLE, destination)

    def announce(self, entries: bytes) -> None:
        for destination in self._destinations:
            self._send(RESPONSE, entries, destination)

    def answer(self, request: Packet, entries: bytes) -> None:
        self._send(RESPONSE, entries, request.source, request.source_port)

    def _send(self, command: int, entries: bytes, destination: Address, port: int = 0) -> None:
        context, interface, keys = self._context, self.interface, self.settings.keys
        key = sending_key(keys, context.clock.now) if keys else None
        if keys and key is None:
            context.counters["unsent.no_valid_key"] += 1
            return
        source = interface.source
        if self._family == "ipv4":
            room, hop_limit = min(interface.mtu - 28, _RIPV2_MESSAGE_LIMIT), 1
        else:
            room, hop_limit = interface.mtu - 48, _RIPNG_HOP_LIMIT
            asked_by_tool = port not in (0, self._channel.port)
            if asked_by_tool and interface.addresses and not is_link_local(destination):
                source = interface.addresses[0].address  # RFC 2080 2.5.2
        step = max(1, (room - HEADER.size - auth.overhead(key)) // ENTRY_SIZE) * ENTRY_SIZE
        # The clock's seconds never decrease, even across a restart, so nothing need be stored.
        sequence = int(max(0.0, context.clock.now)) & 0xFFFFFFFF
        for start in range(0, len(entries), step):
            message = Message(command, VERSIONS[self._family], entries[start : start + step])
            payload = auth.sign(message, key, sequence)
            context.outputs.append(
                Packet(self._channel, interface.index, source, destination, payload, hop_limit, 0, port)
            )
