"""A neighbour and its state machine (RFC 2328 10). One that is down is forgotten."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING, assert_never

from routerd.core.address import Address, format_address
from routerd.core.engine import Row
from routerd.ospf.area import O_BIT
from routerd.ospf.election import Candidate
from routerd.ospf.exchange import Exchange
from routerd.ospf.lsa import Lsa, dotted
from routerd.ospf.lsa_v2 import OPAQUE_LINK
from routerd.ospf.states import Event, State
from routerd.ospf.transmission import Retransmitter

if TYPE_CHECKING:
    from routerd.ospf.interface import OspfInterface


class Neighbor:
    def __init__(self, interface: OspfInterface, router_id: int, address: Address) -> None:
        self.interface = interface
        self._engine = engine = interface.engine
        self.router_id = router_id
        self.address = address
        self.identity = interface.identity_of(router_id, address)
        self.state = State.DOWN
        self.candidate = Candidate(0, router_id, self.identity, 0, 0)
        self.interface_id = 0  # v3
        self.options = 0  # from its database descriptions
        self.dead = interface.hello.dead
        self.usual_hello: bytes | None = None  # the same bytes again only show that it lives
        self.cryptographic_sequence = 0
        self.helped = False  # through a graceful restart
        self.adjacent = False  # as our LSAs say
        self.inactivity = engine.timer(self._timed_out)
        self.retransmitter = Retransmitter(self)
        self.exchange = Exchange(self)
        self._next_hop = False
        self._watched = False
        interface.neighbors[self.identity] = interface.neighbor_at[address] = self

    def handle(self, event: Event) -> None:
        """RFC 2328 10.3. In a state that its case does not name, an event does nothing."""
        state = self.state
        match event:
            case Event.HELLO_RECEIVED:
                self.inactivity.start(self.dead)
                if state is State.DOWN:
                    self._enter(State.INIT, event.value)
            case Event.TWO_WAY_RECEIVED:
                if state is State.INIT:
                    self._enter(State.TWO_WAY, event.value)
                    self.handle(Event.ADJACENCY_OK)
            case Event.ONE_WAY_RECEIVED:
                if state >= State.TWO_WAY:
                    self._enter(State.INIT, event.value)
            case Event.ADJACENCY_OK:
                if state >= State.TWO_WAY:
                    wanted = self.interface.wants_adjacency(self)
                    if wanted != (state > State.TWO_WAY):
                        self._enter(State.EX_START if wanted else State.TWO_WAY, event.value)
            case Event.NEGOTIATION_DONE:
                if state is State.EX_START:
                    self._enter(State.EXCHANGE, event.value)
            case Event.EXCHANGE_DONE:
                if state is State.EXCHANGE:
                    self._enter(State.LOADING if self.exchange.requests else State.FULL, event.value)
            case Event.LOADING_DONE:
                if state is State.LOADING:
                    self._enter(State.FULL, event.value)
            case Event.SEQUENCE_MISMATCH | Event.BAD_REQUEST:
                if state >= State.EXCHANGE:
                    self._enter(State.EX_START, event.value)
            case _:
                assert_never(event)

    def mtu_changed(self) -> None:
        """Only database descriptions carry the MTU (RFC 2328 10.6), so exchange them again, as FRR does."""
        if self.state >= State.EX_START:
            self._enter(State.EX_START, "mtu changed")

    def kill(self, reason: str) -> None:
        """KillNbr, LLDown and InactivityTimer."""
        interface = self.interface
        del interface.neighbors[self.identity], interface.neighbor_at[self.address]
        self.inactivity.stop()
        self._engine.helper.release(self, reason)
        self._enter(State.DOWN, reason)

    def _timed_out(self) -> None:
        if not self.helped:
            self.interface.hello.neighbor_timed_out()
            self.kill("dead timer")

    def _bfd_failed(self) -> None:
        if self.helped:  # RFC 5882 4.3.2.2: its BFD may share the fate of its OSPF
            self.inactivity.stop()  # but it counts as dead until it is heard again
        else:
            self.kill("bfd")
            self._engine.settle()

    def _enter(self, state: State, reason: str) -> None:
        before, self.state = self.state, state
        if state < State.TWO_WAY:
            self.usual_hello = None
        if state <= State.EX_START <= before:
            self.exchange.clear()
            self.retransmitter.clear()
        self._engine.forming.track(self)
        if state is State.EX_START:
            self.exchange.begin()
        self.publish(reason)
        if (state >= State.TWO_WAY) != (before >= State.TWO_WAY):
            self._watch(state >= State.TWO_WAY)
            self.interface.neighbor_changed()

    def publish(self, reason: str) -> None:
        """Tell the route computation, our LSAs and the timeline what this neighbour now is to them."""
        engine, interface = self._engine, self.interface
        adjacent = self.state is State.FULL or (self.helped and self.adjacent)
        self._offer_next_hop(self.state >= State.TWO_WAY if interface.multi_access else adjacent)
        if adjacent == self.adjacent:
            return
        self.adjacent = adjacent
        engine.topology_changed()
        names = {"interface": interface.name, "neighbor": dotted(self.router_id)}
        if adjacent:
            engine.context.note("neighbor_up", **names)
        else:
            engine.context.note("neighbor_down", **names, reason=reason)

    def _offer_next_hop(self, usable: bool) -> None:
        if usable == self._next_hop or self.interface.virtual_link:
            return
        self._next_hop = usable
        # An OSPFv2 router that changed its address on a LAN is two neighbours until one times out.
        alike = (each for each in self.interface.neighbors.values() if each.router_id == self.router_id)
        hop = self if usable else next((each for each in alike if each._next_hop), None)
        if hop:
            self._engine.routing.neighbor_up(self.interface.id, self.router_id, hop.address)
        else:
            self._engine.routing.neighbor_down(self.interface.id, self.router_id)

    def _watch(self, wanted: bool) -> None:
        liveness = self._engine.context.liveness
        if liveness is None or wanted == self._watched or self.interface.virtual_link:
            return
        self._watched = wanted
        if wanted:
            liveness.watch(self.interface.id, self.address, self._bfd_failed)
        else:
            liveness.unwatch(self.interface.id, self.address)

    def move_to(self, address: Address) -> None:
        if address == self.address:
            return
        self._watch(False)
        addresses = self.interface.neighbor_at
        addresses[address] = addresses.pop(self.address)
        self.address = address
        self._watch(self.state >= State.TWO_WAY)
        if self._next_hop:
            self._engine.routing.neighbor_up(self.interface.id, self.router_id, address)

    def understands(self, lsa: Lsa) -> bool:
        """RFC 5250 3.1."""
        return lsa.version == 3 or lsa.type < OPAQUE_LINK or bool(self.options & O_BIT)

    def show(self) -> Row:
        interface = self.interface
        roles = {interface.backup: "Backup", interface.designated: "DR"}
        left = self.inactivity.deadline - self._engine.clock.now
        return {
            "neighbor": dotted(self.router_id),
            "interface": interface.name,
            "address": format_address(self.address),
            "area": dotted(interface.area.id),
            "state": self.state.label,
            "role": roles.get(self.identity, "DROther") if interface.multi_access else None,
            "priority": self.candidate.priority,
            "dead_in": None if left == inf else round(left, 3),
            "unacknowledged": len(self.retransmitter.unacknowledged),
            "requests": len(self.exchange.requests),
            "helped": self.helped,
        }
