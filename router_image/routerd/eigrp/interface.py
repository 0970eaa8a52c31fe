"""One link that speaks EIGRP: hellos, neighbour discovery and the handshake (RFC 7868 5.3)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

from routerd.core.address import Address, Prefix, format_address, is_link_local, is_multicast
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.keys import sending_key
from routerd.core.messages import Channel, Packet
from routerd.eigrp import authentication
from routerd.eigrp import packet as wire
from routerd.eigrp.composer import Composer
from routerd.eigrp.dual import Dual
from routerd.eigrp.metric import from_wire, interface_vector
from routerd.eigrp.neighbor import Neighbor
from routerd.eigrp.packet import Message, Opcode
from routerd.eigrp.settings import Settings
from routerd.eigrp.transport import Transport, fingerprint

CHANNEL = Channel("eigrp", wire.IP_PROTOCOL, groups=tuple(wire.ALL_ROUTERS.values()))
_RELEASE = (1, 0)
_SPARE_ANSWERS = 10_000  # beyond `max_routes`: a neighbour may ask about routes that we had no room for

T = TypeVar("T")


def _find(message: Message, kind: type[T]) -> T | None:
    return next((tlv for tlv in message.tlvs if isinstance(tlv, kind)), None)


def _is_routable(prefix: Prefix) -> bool:
    network = prefix.network
    is_loopback = network[0] == 127 if len(network) == 4 else int.from_bytes(network) == 1
    return not (is_loopback or is_multicast(network) or is_link_local(network))


class Link:
    def __init__(self, context: Context, interface: Interface, dual: Dual, sequences: Iterator[int]) -> None:
        self._context = context
        self.interface = interface
        self.dual = dual
        self.settings: Settings = context.settings("eigrp", interface.config)
        self.vector = interface_vector(interface, self.settings)
        self.group = wire.ALL_ROUTERS[context.config.family]
        self.ip_header_size = 20 if context.config.family == "ipv4" else 40
        self.neighbors: dict[Address, Neighbor] = {}
        self.adjacent: list[Neighbor] = []  # those that are up
        self.updates: dict[Prefix, None] = {}  # to be multicast
        self.queries: dict[Prefix, None] = {}
        self.transport = Transport(context, self, Composer(self, dual.routes), sequences)
        self._multicasts = interface.config.network == "broadcast"
        self._hello_body = self._encode_hello((*self.settings.k_values, 0))
        self._hello_timer = context.clock.timer(self.start_hellos, periodic=True)

    # What DUAL asks of a link.

    def mark_update(self, prefix: Prefix) -> None:
        if not self._multicasts:
            for neighbor in self.adjacent:
                neighbor.updates[prefix] = None
        elif self.adjacent:
            self.updates[prefix] = None

    def mark_query(self, prefix: Prefix, asked: Sequence[Neighbor]) -> None:
        """Only those who are asked may hear it: a stray reply could pass for the answer to a later query."""
        if self._multicasts and asked and len(asked) == len(self.adjacent):
            self.queries[prefix] = None
        else:
            for neighbor in asked:
                neighbor.queries[prefix] = None

    def mark_sia_query(self, prefix: Prefix, neighbor: Neighbor) -> None:
        if prefix in self.queries:  # or it would overtake the query
            self._unicast_queries()
        neighbor.sia_queries[prefix] = None

    def _unicast_queries(self) -> None:
        for neighbor in self.adjacent:
            neighbor.queries.update(self.queries)
        self.queries.clear()

    # Sending.

    def send(
        self,
        destination: Address,
        opcode: Opcode,
        flags: int = 0,
        sequence: int = 0,
        ack: int = 0,
        body: bytes = b"",
    ) -> int:
        """Returns the packet's size."""
        context, source = self._context, self.interface.source
        header = wire.encode_header(opcode, flags, sequence, ack, self.settings.autonomous_system)
        key = sending_key(self.settings.keys, context.clock.now) if self.settings.keys else None
        if self.settings.keys and key is None:
            context.counters["unsent.no_key_yet"] += 1
            return 0
        payload = wire.with_checksum(authentication.sign(key, source, header, body) if key else header + body)
        context.outputs.append(Packet(CHANNEL, self.interface.index, source, destination, payload))
        context.counters["sent.ack" if ack and not sequence else f"sent.{opcode.name.lower()}"] += 1
        return len(payload)

    def _encode_hello(self, k_values: tuple[int, ...]) -> bytes:
        settings = self.settings
        tlvs: list[wire.Tlv] = [
            wire.Parameters(k_values, int(settings.hold)),
            wire.Software(_RELEASE, (2, 0) if settings.metric == "wide" else (1, 2)),
        ]
        if settings.stub:
            tlvs.append(wire.Stub(sum(wire.STUB_FLAGS[option] for option in set(settings.stub))))
        return b"".join(map(wire.encode_tlv, tlvs))

    def _send_to_all(self, body: bytes) -> None:
        config = self.interface.config
        for destination in config.neighbors if config.network == "nbma" else (self.group,):
            self.send(destination, Opcode.HELLO, body=body)

    def send_hello(self, *extra: wire.Tlv) -> None:
        self._send_to_all(self._hello_body + b"".join(map(wire.encode_tlv, extra)))

    def start_hellos(self) -> None:
        self.send_hello()
        jitter = self.settings.hello_jitter * self._context.random.random()
        self._hello_timer.start(self.settings.hello * (1 - jitter))

    def say_goodbye(self) -> None:
        k6 = 255 if self.settings.metric == "wide" else 0
        self._send_to_all(self._encode_hello((255, 255, 255, 255, 255, k6)))

    # Receiving.

    def receive(self, packet: Packet) -> None:
        neighbor = self.neighbors.get(packet.source)
        if neighbor and packet.payload == neighbor.plain_hello:
            neighbor.hold_timer.start(neighbor.hold)
            return
        message = wire.decode(packet.payload)
        if not self._is_acceptable(packet, message):
            return
        if message.opcode is Opcode.HELLO and not message.ack:
            self._receive_hello(packet, message)
        elif neighbor is None:
            self._context.drop("unknown_neighbor")
        else:
            neighbor.hold_timer.start(neighbor.hold)
            neighbor = self._receive_from(neighbor, message, is_multicast(packet.destination))
        self.dual.flush()
        if neighbor and neighbor.ack_due:  # no packet has carried it
            self.transport.send_ack(neighbor)

    def _is_on_link(self, address: Address) -> bool:
        """Whether the address is on this link, and is not our own (RFC 7868 6.1)."""
        own = self.interface.addresses
        if len(self.group) == 16:
            return is_link_local(address) and address != self.interface.source
        return any(each.prefix.contains(address) for each in own) and all(
            each.address != address for each in own
        )

    def _mismatch(self, packet: Packet, what: str, ours: object, theirs: object) -> None:
        self._context.mismatch(self.interface, format_address(packet.source), what, ours, theirs)

    def _is_acceptable(self, packet: Packet, message: Message) -> bool:
        context, settings, config = self._context, self.settings, self.interface.config
        if packet.source not in self.neighbors and not self._is_on_link(packet.source):
            context.drop("bad_source")
        elif config.network == "nbma" and packet.source not in config.neighbors:
            context.drop("unlisted_neighbor")
        elif message.virtual_router:
            context.drop("unknown_virtual_router")
        elif message.autonomous_system != settings.autonomous_system:
            self._mismatch(packet, "autonomous_system", settings.autonomous_system, message.autonomous_system)
        elif sides := authentication.disagreement(
            settings.keys, context.clock.now, packet.source, packet.payload, message
        ):
            self._mismatch(packet, "authentication", *sides)
        else:
            return True
        return False

    def _receive_hello(self, packet: Packet, message: Message) -> None:
        neighbor = self.neighbors.get(packet.source)
        parameters, termination = _find(message, wire.Parameters), _find(message, wire.Termination)
        farewell = None
        if parameters and parameters.is_goodbye:
            farewell = "goodbye"
        elif termination and self.interface.source in termination.addresses:
            farewell = "peer termination"
        elif parameters and (theirs := self._other_k_values(parameters)):
            self._mismatch(packet, "k_values", [*self.settings.k_values, 0][: len(theirs)], theirs)
            farewell = "K-value mismatch"
        if farewell:
            if neighbor:
                self._remove([neighbor], farewell)
            return
        if parameters:
            neighbor = self._refresh(packet.source, parameters, message)
        elif neighbor is None:
            self._context.drop("unknown_neighbor")
        if neighbor is None:
            return
        neighbor.hold_timer.start(neighbor.hold)
        laggards = _find(message, wire.Laggards)
        if laggards:
            announced = _find(message, wire.NextMulticast)
            is_behind = self.interface.source in laggards.addresses
            neighbor.conditional = None if is_behind else announced.sequence if announced else 0
        # With keys, even the same bytes must be checked again: their key may have expired.
        neighbor.plain_hello = None if laggards or self.settings.keys else packet.payload

    def _other_k_values(self, parameters: wire.Parameters) -> list[int] | None:
        """K6 exists only in the wide metric, where ours is 0."""
        theirs = list(parameters.k_values[: 6 if self.settings.metric == "wide" else 5])
        return theirs if theirs != [*self.settings.k_values, 0][: len(theirs)] else None

    def _refresh(self, address: Address, parameters: wire.Parameters, hello: Message) -> Neighbor | None:
        if parameters.hold == 0:
            self._context.drop("zero_hold_time")
            return None
        software, stub_tlv = _find(hello, wire.Software), _find(hello, wire.Stub)
        stub = bool(stub_tlv and stub_tlv.flags)
        neighbor = self.neighbors.get(address)
        if neighbor and neighbor.stub != stub:
            self._remove([neighbor], "stub setting changed")
            neighbor = None
        if neighbor is None:
            if len(self.neighbors) >= self.settings.max_neighbors:
                self._context.drop("neighbor_limit")
                return None
            neighbor = self._add(address)
        neighbor.hold, neighbor.stub, neighbor.software = parameters.hold, stub, software
        neighbor.wide = self.settings.metric == "wide" and bool(software and software.tlv_version >= (2, 0))
        return neighbor

    def _receive_from(self, neighbor: Neighbor, message: Message, multicast: bool) -> Neighbor:
        """Returns the neighbour, which is a new one if the packet shows that it has restarted."""
        is_init = message.opcode is Opcode.UPDATE and bool(message.flags & wire.INIT)
        if (message.opcode is Opcode.HELLO) != (message.sequence == 0) or (multicast and is_init):
            self._context.drop("unexpected_header")
            return neighbor
        fresh_init = is_init and message.sequence != neighbor.received
        if fresh_init:
            if neighbor.up:
                neighbor = self._start_again(neighbor)
            neighbor.received, neighbor.received_fingerprint = message.sequence, fingerprint(message)
        # The acknowledgement of our INIT counts only once we have theirs, so one timer covers both.
        acknowledged = (
            neighbor.received and not multicast and self.transport.acknowledge(neighbor, message.ack)
        )
        if acknowledged and not neighbor.up:
            self._bring_up(neighbor)
        if message.opcode is Opcode.HELLO:
            return neighbor
        if not neighbor.up:
            if is_init:  # answer with our own INIT, at once
                neighbor.sent_at = None
            else:
                self._context.drop("neighbor_pending")
        elif fresh_init or self.transport.accept(neighbor, message):
            neighbor.ack_due = True
            self._deliver(neighbor, message)
        return neighbor

    def _deliver(self, neighbor: Neighbor, message: Message) -> None:
        if message.opcode is Opcode.REQUEST:  # RFC 7868 names it and defines no use
            self._context.drop("request")
            return
        for tlv in message.tlvs:
            if isinstance(tlv, wire.RouteTlv) and len(tlv.next_hop) == len(self.group) and not tlv.topology:
                heard = from_wire(tlv)
                third_party = any(tlv.next_hop) and self._is_on_link(tlv.next_hop)
                via = tlv.next_hop if third_party else neighbor.address
                for prefix in tlv.prefixes:
                    if _is_routable(prefix):
                        self.dual.hear(neighbor, message.opcode, prefix, heard, via)
                    else:  # as unreachable, since a query still needs its reply
                        self._context.counters["ignored.martian_prefix"] += 1
                        self.dual.hear(neighbor, message.opcode, prefix, heard.withdrawn(), via)
        if len(neighbor.replies) + len(neighbor.sia_replies) > self.settings.max_routes + _SPARE_ANSWERS:
            self.reset(neighbor, "queue limit exceeded")

    # A neighbour's life.

    def _add(self, address: Address) -> Neighbor:
        neighbor = self.neighbors[address] = Neighbor(self, address, self._context.clock, self._hold_expired)
        self.send_hello()  # RFC 7868 5.3.4 (2): it must know us before our INIT arrives
        self.transport.start_handshake(neighbor)
        return neighbor

    def _start_again(self, old: Neighbor) -> Neighbor:
        self._remove([old], "peer restarted")
        new = self._add(old.address)
        new.hold, new.stub, new.software, new.wide = old.hold, old.stub, old.software, old.wide
        new.hold_timer.start(new.hold)
        return new

    def _bring_up(self, neighbor: Neighbor) -> None:
        self._unicast_queries()  # RFC 7868 5.3.6: the newcomer has no part in these
        neighbor.up, neighbor.since = True, self._context.clock.now
        self.adjacent.append(neighbor)
        self._context.note(
            "neighbor_up", interface=self.interface.name, neighbor=format_address(neighbor.address)
        )
        if liveness := self._context.liveness:
            liveness.watch(
                self.interface.index, neighbor.address, lambda: self._give_up(neighbor, "BFD down")
            )
        self.dual.neighbor_up(neighbor)

    def _hold_expired(self, neighbor: Neighbor) -> None:
        self._give_up(neighbor, "hold time expired")

    def _give_up(self, neighbor: Neighbor, reason: str) -> None:
        self.reset(neighbor, reason)
        self.dual.flush()

    def reset(self, neighbor: Neighbor, reason: str) -> None:
        """RFC 7868 6.7.7: tell it, in case it still hears us, so that it stops routing through us."""
        if self.neighbors.get(neighbor.address) is neighbor:
            self.send_hello(wire.Termination((neighbor.address,)))
            self._remove([neighbor], reason)

    def _remove(self, neighbors: Sequence[Neighbor], reason: str) -> None:
        if lost := self._forget(neighbors, reason):
            self.dual.neighbors_lost(lost)

    def _forget(self, neighbors: Sequence[Neighbor], reason: str) -> list[Neighbor]:
        """Remove these neighbours. Returns those that were up."""
        for neighbor in neighbors:
            del self.neighbors[neighbor.address]
            neighbor.hold_timer.stop()
            neighbor.ack_due = False
        lost = [neighbor for neighbor in neighbors if neighbor.up]
        for neighbor in lost:
            neighbor.up = False
            self.adjacent.remove(neighbor)
            address = format_address(neighbor.address)
            self._context.note(
                "neighbor_down", interface=self.interface.name, neighbor=address, reason=reason
            )
            if liveness := self._context.liveness:
                liveness.unwatch(self.interface.index, neighbor.address)
        if not self.adjacent:
            self.updates.clear()
            self.queries.clear()
        return lost

    def close(self, reason: str) -> list[Neighbor]:
        """Returns the neighbours that were up, of whom DUAL has not been told."""
        self._hello_timer.stop()
        self.transport.timer.stop()
        return self._forget(list(self.neighbors.values()), reason)
