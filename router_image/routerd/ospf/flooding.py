"""The flooding procedure (RFC 2328 13, RFC 5340 4.5)."""

from __future__ import annotations

from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING

from routerd.core.messages import MalformedPacket
from routerd.ospf.database import Store
from routerd.ospf.interface import InterfaceState, OspfInterface
from routerd.ospf.lsa import KEY_READERS, MAX_SEQUENCE, Lsa, LsaHeader, LsaKey, compare, read_body
from routerd.ospf.neighbor import Neighbor
from routerd.ospf.packet import LSA_HEADER_SIZE, Acknowledgement, Update
from routerd.ospf.states import Event, State
from routerd.ospf.transmission import Outbox

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_EXCHANGE = State.EXCHANGE  # naming a member of an enum is slow, and this one is asked for each LSA


class Flooding:
    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self._filled: dict[Outbox, None] = {}
        self._answered: set[tuple[Neighbor, LsaKey]] = set()
        self._answered_until = -inf

    def interfaces_of(self, store: Store) -> list[OspfInterface]:
        """RFC 2328 13.3, the eligible interfaces."""
        engine = self._engine
        if store.scope == "area":
            return engine.areas[store.owner].interfaces
        if store.scope == "as":
            return [interface for interface in engine.interfaces.values() if interface.carries_externals]
        interface = engine.interfaces.get(store.owner)
        return [interface] if interface else []

    def send(self, paced: bool = True) -> None:
        """Everything that one event floods leaves together, in full packets."""
        if self._filled:
            filled, self._filled = self._filled, {}
            for outbox in filled:
                outbox.flush(paced)

    def install(self, store: Store, lsa: Lsa, sender: Neighbor | None = None) -> bool:
        """RFC 2328 13 (5b) to (5d). True if it is flooded back out of the interface that it came in on."""
        engine = self._engine
        held = store.lsas.get(lsa.key)
        lsa.is_news = engine.database.install(store, lsa)
        lsa.protected_until = -inf
        engine.aging.installed(store, lsa)
        flooded_back = False
        interfaces = self.interfaces_of(store)
        for interface in interfaces:
            if not interface.neighbors and not interface.outbox.queue:
                continue
            if held:
                interface.outbox.queue.pop(lsa.key, None)
            queued = self._flood(interface, lsa, sender)
            if queued and sender and interface is sender.interface:
                flooded_back = True
        if lsa.is_news and engine.helper.helping:
            engine.helper.database_changed(lsa, interfaces, sender)
        return flooded_back

    def _flood(self, interface: OspfInterface, lsa: Lsa, sender: Neighbor | None) -> bool:
        """RFC 2328 13.3. True if the LSA is queued on this interface."""
        key = lsa.key
        listed = []
        for neighbor in interface.neighbors.values():
            if neighbor.state < _EXCHANGE:  # (1a)
                continue
            retransmitter = neighbor.retransmitter
            retransmitter.unacknowledged.pop(key, None)  # 13 (5c)
            if requested := neighbor.exchange.requests.get(key):  # (1b)
                order = compare(lsa, requested, self._engine.clock.now)
                if order >= 0:
                    neighbor.exchange.no_longer_needs(key)
                if order <= 0:
                    continue
            if neighbor is not sender and neighbor.understands(lsa):  # (1c), (1d)
                retransmitter.unacknowledged[key] = lsa
                listed.append(retransmitter)
        if not listed:  # (2)
            return False
        if (
            sender
            and sender.interface is interface
            and (
                sender.identity in (interface.designated, interface.backup)  # (3)
                or interface.state is InterfaceState.BACKUP  # (4)
            )
        ):
            for retransmitter in listed:
                retransmitter.await_acknowledgement([lsa])
            return False
        interface.outbox.queue[key] = lsa  # (5)
        self._filled[interface.outbox] = None
        return True

    def receive_update(self, neighbor: Neighbor, update: Update) -> None:
        """RFC 2328 13, with the acknowledgements of 13.5."""
        engine, interface = self._engine, neighbor.interface
        version, now = engine.version, engine.clock.now
        backup = interface.state is InterfaceState.BACKUP
        from_designated = neighbor.identity == interface.designated
        direct: list[bytes] = []
        delayed: list[bytes] = []
        newer_here: list[Lsa] = []
        key_of, unacknowledged = KEY_READERS[version], neighbor.retransmitter.unacknowledged
        for data in update.lsas:
            key = key_of(data)
            store = interface.store_for(key[0])
            if store is None:  # (2), (3)
                engine.context.drop("lsa_type")
                continue
            held = store.lsas.get(key)
            if held and held.is_plainly_same_as(data, now):
                header, order = held, 0
            else:
                header = Lsa(version, data, now)  # its body is read only if it is new
                order = 1 if held is None else compare(header, held, now)
            if held is None and header.flushed and not engine.forming.neighbors:  # (4)
                self._remember_flush(store, header)
                direct.append(data[:LSA_HEADER_SIZE])
            elif held is None or order > 0:  # (5)
                needs_acknowledgement = self._take_newer(neighbor, store, header, held)
                if needs_acknowledgement and (from_designated or not backup):
                    delayed.append(data[:LSA_HEADER_SIZE])
            elif key in neighbor.exchange.requests:  # (6)
                neighbor.handle(Event.BAD_REQUEST)
                return
            elif order < 0:  # (8)
                if self._should_answer(neighbor, held):
                    newer_here.append(held)
            elif key not in unacknowledged:  # (7b)
                direct.append(data[:LSA_HEADER_SIZE])
            else:  # (7a): the duplicate is an implied acknowledgement
                del unacknowledged[key]
                if backup:
                    needs_acknowledgement = from_designated
                else:
                    needs_acknowledgement = self._cancel_queued_copy(interface, key)
                if needs_acknowledgement:
                    delayed.append(data[:LSA_HEADER_SIZE])
        if direct:
            interface.outbox.acknowledge_directly(direct, neighbor)
        if delayed:
            interface.outbox.acknowledge_later(delayed)
        if newer_here:
            interface.outbox.send_directly(newer_here, neighbor)

    def _remember_flush(self, store: Store, header: Lsa) -> None:
        """Keep the flush of an unknown LSA, unflooded, or a late copy of the LSA would stay for an hour."""
        engine = self._engine
        if len(engine.database) < engine.settings.max_lsas:
            with suppress(MalformedPacket):
                lsa = read_body(header)
                lsa.is_news, lsa.protected_until = engine.database.install(store, lsa), -inf
                engine.aging.installed(store, lsa)

    @staticmethod
    def _cancel_queued_copy(interface: OspfInterface, key: LsaKey) -> bool:
        """Drop our copy of the LSA if pacing still holds it back, and say whether there was one. The
        neighbour would have taken that copy as an acknowledgement, so it now needs a real one."""
        if interface.multi_access:  # other neighbours may still need the copy
            return False
        return interface.outbox.queue.pop(key, None) is not None

    def _take_newer(self, neighbor: Neighbor, store: Store, header: Lsa, held: Lsa | None) -> bool:
        """RFC 2328 13 (5). True if the LSA needs an acknowledgement."""
        engine, now = self._engine, self._engine.clock.now
        key = header.key
        requested = key in neighbor.exchange.requests
        try:
            lsa = read_body(header)
        except MalformedPacket as error:  # (1)
            engine.context.drop(error.reason)
            if requested and error.reason == "lsa_body":  # asking again would bring the same bytes
                neighbor.exchange.no_longer_needs(key)
            return False
        own = engine.originator.is_own(lsa)
        if held is None:
            if len(engine.database) >= engine.settings.max_lsas and not own:
                neighbor.interface.over_limit("max_lsas", neighbor.router_id)
                if requested:
                    neighbor.exchange.no_longer_needs(key)
                return False
        elif now < held.protected_until and not (requested or own):  # (5a)
            engine.context.drop("min_ls_arrival")
            return False
        flooded_back = self.install(store, lsa, neighbor)
        if not (requested or lsa.flushed):
            lsa.protected_until = now + engine.settings.min_ls_arrival
        if own:  # (5f)
            engine.originator.take_back(store, lsa)
        elif store.scope == "link":
            engine.helper.link_lsa_received(neighbor.interface, lsa)
        return not flooded_back

    def _should_answer(self, neighbor: Neighbor, held: Lsa) -> bool:
        """RFC 2328 13 (8)."""
        if held.key in neighbor.retransmitter.unacknowledged or (
            held.flushed and held.sequence == MAX_SEQUENCE
        ):
            return False
        now = self._engine.clock.now
        if now >= self._answered_until:
            self._answered.clear()
            self._answered_until = now + self._engine.settings.min_ls_arrival
        if (neighbor, held.key) in self._answered:
            return False
        self._answered.add((neighbor, held.key))
        return True

    def receive_acknowledgement(self, neighbor: Neighbor, acknowledgement: Acknowledgement) -> None:
        """RFC 2328 13.7."""
        version, now = self._engine.version, self._engine.clock.now
        key_of, unacknowledged = KEY_READERS[version], neighbor.retransmitter.unacknowledged
        for data in acknowledgement.headers:
            if not unacknowledged:
                break
            sent = unacknowledged.get(key_of(data))
            if sent and (
                sent.is_plainly_same_as(data, now) or compare(LsaHeader(version, data, now), sent, now) == 0
            ):
                del unacknowledged[sent.key]
        neighbor.retransmitter.acknowledged()
