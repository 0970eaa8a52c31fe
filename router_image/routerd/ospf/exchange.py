"""Database exchange with one neighbour (RFC 2328 10.6 to 10.9), and the cap on how many run at once."""

from __future__ import annotations

from collections import deque
from itertools import islice
from math import inf
from typing import TYPE_CHECKING

from routerd.ospf import packet
from routerd.ospf.area import O_BIT
from routerd.ospf.database import Store
from routerd.ospf.lsa import LsaHeader, LsaKey, compare, dotted
from routerd.ospf.packet import INITIALIZE, MASTER, MORE, Description, Request
from routerd.ospf.states import Event, State

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine
    from routerd.ospf.neighbor import Neighbor

_OPENING = INITIALIZE | MORE | MASTER
_SEQUENCES = 1 << 32
_OPENINGS_REMEMBERED = 16


class Exchange:
    def __init__(self, neighbor: Neighbor) -> None:
        self._neighbor = neighbor
        self._interface = neighbor.interface
        self._engine = engine = neighbor.interface.engine
        self.requests: dict[LsaKey, LsaHeader] = {}
        self.advanced_at = -inf
        self._asked: dict[LsaKey, None] = {}  # in the one request that is outstanding
        self._to_describe: deque[tuple[Store, LsaKey]] = deque()
        self._master = True
        self._sequence = engine.context.random.getrandbits(31)
        self._sent = Description(0, 0, 0, 0, [])
        self._received: tuple[int, int, int] | None = None
        self._following = False  # the master has just opened afresh
        self._followed: deque[int] = deque(maxlen=_OPENINGS_REMEMBERED)
        self._may_remind = False
        self._description_timer = engine.clock.timer(self._send_description)
        self._request_timer = engine.clock.timer(self._send_request)

    def clear(self) -> None:
        self.requests.clear()
        self._asked.clear()
        self._to_describe.clear()
        self._received = None
        self._description_timer.stop()
        self._request_timer.stop()

    def begin(self) -> None:
        """On entering ExStart."""
        self._master = True
        self._sequence = (self._sequence + 1) % _SEQUENCES
        self._may_remind = self._interface.multi_access and self._interface.settings.immediate_hello
        self._compose(_OPENING, [])
        if self._following:  # an opening of ours would only make it start once more
            self._description_timer.start(self._interface.settings.retransmit)
        else:
            self._send_description()

    def _compose(self, flags: int, headers: list[bytes]) -> None:
        interface = self._interface
        mtu = 0 if interface.virtual_link else min(interface.port.mtu, 0xFFFF)
        options = interface.area.options | (O_BIT if self._engine.version == 2 else 0)
        self._sent = Description(mtu, options, flags, self._sequence, headers)

    def _send_description(self) -> None:
        neighbor, retransmit = self._neighbor, self._interface.settings.retransmit
        self._interface.send(self._sent, self._interface.address_of(neighbor))
        if self._master:
            self._description_timer.start(retransmit)
        elif neighbor.state is State.EXCHANGE:
            # A slave that followed a stale opening would otherwise wait for ever on a master that is Full.
            self._description_timer.start(neighbor.dead + retransmit)

    def _describe_next(self) -> None:
        """RFC 2328 10.8."""
        engine, waiting = self._engine, self._to_describe
        fitting = (self._interface.room - packet.DESCRIPTION_SIZE[engine.version]) // packet.LSA_HEADER_SIZE
        headers: list[bytes] = []
        while waiting and len(headers) < max(fitting, 1):
            store, key = waiting.popleft()
            if lsa := store.lsas.get(key):
                headers.append(lsa.encode_header(engine.clock.now))
        self._compose((MORE if waiting else 0) | (MASTER if self._master else 0), headers)
        self._send_description()

    def receive_description(self, description: Description) -> None:
        """RFC 2328 10.6."""
        neighbor, interface, context = self._neighbor, self._interface, self._engine.context
        if description.mtu > interface.port.mtu and not (
            interface.settings.ignore_mtu or interface.virtual_link
        ):
            context.mismatch(
                interface.port, dotted(neighbor.router_id), "mtu", interface.port.mtu, description.mtu
            )
            return
        neighbor.handle(Event.TWO_WAY_RECEIVED)
        flags = description.flags & _OPENING
        if neighbor.state < State.EX_START:
            context.drop("not_adjacent")
        elif neighbor.state is State.EX_START:
            self._negotiate(description, flags)
        elif (flags, description.options, description.sequence) == self._received:
            if not self._master:
                self._send_description()
        elif (
            neighbor.state is State.EXCHANGE
            and flags & (INITIALIZE | MASTER) == (0 if self._master else MASTER)
            and description.options == neighbor.options
            and description.sequence == (self._sequence + (not self._master)) % _SEQUENCES
        ):
            self._accept(description, flags)
        else:
            self._start_again(description, flags)

    def _start_again(self, description: Description, flags: int) -> None:
        """Restart the exchange. One packet answers one: more would multiply late and repeated ones."""
        following = flags == _OPENING and self._engine.router_id < self._neighbor.router_id
        self._following = following
        self._neighbor.handle(Event.SEQUENCE_MISMATCH)
        self._following = False
        if following:  # the master need not say it again
            self._negotiate(description, flags)

    def _negotiate(self, description: Description, flags: int) -> None:
        neighbor = self._neighbor
        master = self._engine.router_id > neighbor.router_id
        if master:
            agreed = not flags & (INITIALIZE | MASTER) and description.sequence == self._sequence
        else:
            agreed = flags == _OPENING and not description.headers
        if not agreed:
            if master and flags == _OPENING and self._may_remind:
                self._may_remind = False
                self._send_description()  # ours may have come before its election
        elif self._engine.forming.admits(neighbor, description):
            self._master = master
            self._description_timer.stop()
            neighbor.options = description.options
            neighbor.handle(Event.NEGOTIATION_DONE)
            # A master that took our earlier answer to this opening skips the new one as a copy.
            self._list_database(flood_all=not master and description.sequence in self._followed)
            if not master:
                self._followed.append(description.sequence)
            self._accept(description, flags)

    def _list_database(self, flood_all: bool) -> None:
        """RFC 2328 10.3, NegotiationDone."""
        interface, retransmitter = self._interface, self._neighbor.retransmitter
        external = [self._engine.database.external] if interface.carries_externals else []
        for store in (interface.store, interface.area.store, *external):
            for lsa in filter(self._neighbor.understands, store.lsas.values()):
                if lsa.flushed or flood_all:
                    retransmitter.unacknowledged[lsa.key] = lsa
                    retransmitter.await_acknowledgement([lsa])
                if not lsa.flushed:
                    self._to_describe.append((store, lsa.key))

    def _accept(self, description: Description, flags: int) -> None:
        neighbor = self._neighbor
        self._received = flags, description.options, description.sequence
        self.advanced_at = self._engine.clock.now
        if not self._note_missing(description.headers):
            neighbor.handle(Event.SEQUENCE_MISMATCH)
            return
        if self._master:
            self._sequence = (self._sequence + 1) % _SEQUENCES
            done = not (flags | self._sent.flags) & MORE
            if not done:
                self._describe_next()
        else:
            self._sequence = description.sequence
            self._describe_next()
            done = not (flags | self._sent.flags) & MORE
        if done:
            self._description_timer.stop()
            neighbor.handle(Event.EXCHANGE_DONE)
        self.advance()

    def _note_missing(self, headers: list[bytes]) -> bool:
        """False if an LSA does not belong on this interface."""
        engine, now = self._engine, self._engine.clock.now
        for data in headers:
            header = LsaHeader(engine.version, data, now)
            store = self._interface.store_for(header.type)
            if store is None:
                if self._interface.virtual_link:  # some routers describe externals here too
                    continue
                return False
            held = store.lsas.get(header.key)
            if held is None or compare(header, held, now) > 0:
                if len(self.requests) < engine.settings.max_lsas:
                    self.requests[header.key] = header
                else:
                    self._interface.over_limit("max_lsas", self._neighbor.router_id)
        return True

    def no_longer_needs(self, key: LsaKey) -> None:
        del self.requests[key]
        self._asked.pop(key, None)
        self._engine.forming.advanced[self] = None

    def advance(self) -> None:
        """RFC 2328 10.9."""
        if not self.requests:
            self._request_timer.stop()
            self._neighbor.handle(Event.LOADING_DONE)
        elif not self._asked:
            self.advanced_at = self._engine.clock.now
            self._send_request()

    def _send_request(self) -> None:
        interface = self._interface
        self._asked = dict.fromkeys(islice(self.requests, max(interface.room // packet.REQUEST_SIZE, 1)))
        interface.send(Request(list(self._asked)), interface.address_of(self._neighbor))
        self._request_timer.start(interface.settings.retransmit)

    def receive_request(self, request: Request) -> None:
        """RFC 2328 10.7."""
        lsas = []
        for key in dict.fromkeys(request.wanted):
            store = self._interface.store_for(key[0]) if key[0] <= 0xFFFF else None
            lsa = store.lsas.get(key) if store else None
            if lsa is None:
                self._neighbor.handle(Event.BAD_REQUEST)
                return
            lsas.append(lsa)
        self._interface.outbox.send_directly(lsas, self._neighbor)


class Forming:
    """The neighbours in Exchange or Loading, and those that wait their turn (RFC 4222 2 (5)).

    They wait in ExStart and hold no place there. So only a slave holds a place while it waits for another
    router, whose ID is higher, and no circle of routers can wait on each other.
    """

    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self.neighbors: dict[Neighbor, None] = {}
        self.advanced: dict[Exchange, None] = {}  # their request lists shrank
        self._waiting: dict[Neighbor, Description] = {}

    def track(self, neighbor: Neighbor) -> None:
        self._waiting.pop(neighbor, None)
        if State.EXCHANGE <= neighbor.state < State.FULL:
            self.neighbors[neighbor] = None
        else:
            self.neighbors.pop(neighbor, None)

    def _has_room(self) -> bool:
        """An exchange that has stalled for a dead interval gives up its place."""
        limit, now = self._engine.settings.max_forming, self._engine.clock.now
        return (
            limit is None
            or sum(now - each.exchange.advanced_at < each.dead for each in self.neighbors) < limit
        )

    def admits(self, neighbor: Neighbor, description: Description) -> bool:
        if self._has_room():
            return True
        self._waiting[neighbor] = description
        return False

    def settle(self) -> None:
        while self.advanced:
            self.advanced.popitem()[0].advance()
        while self._waiting and self._has_room():
            neighbor = next(iter(self._waiting))
            neighbor.exchange.receive_description(self._waiting.pop(neighbor))
