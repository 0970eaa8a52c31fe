"""The Hello protocol of one interface (RFC 2328 9.5, 10.5)."""

from __future__ import annotations

from math import ceil, inf
from typing import TYPE_CHECKING

from routerd.core.address import Address
from routerd.core.messages import Packet
from routerd.ospf.area import E_BIT
from routerd.ospf.election import Candidate
from routerd.ospf.lsa import dotted
from routerd.ospf.lsa_v2 import MASKS
from routerd.ospf.neighbor import Neighbor
from routerd.ospf.packet import ALL_SPF_ROUTERS, Hello
from routerd.ospf.states import Event, State

if TYPE_CHECKING:
    from routerd.ospf.interface import OspfInterface


def on_the_wire(hello: float, dead: float) -> tuple[int, int]:
    """The fields hold whole seconds. A faster hello is sent as 0, as Cisco and FRR do."""
    return (0 if hello < 1 else ceil(hello)), min(ceil(dead), 0xFFFF)


class HelloProtocol:
    def __init__(self, interface: OspfInterface) -> None:
        self._interface = interface
        self._engine = engine = interface.engine
        self._settings = settings = interface.settings
        self._timer = engine.clock.timer(self._tick, periodic=True)
        self._calm_timer = engine.clock.timer(lambda: self._use_step(0))
        self._sent: tuple[Hello, bytes | None] | None = None
        # Dynamic hello climbs these steps. Without it there is one.
        self._steps = [(settings.hello, settings.dead)]
        while settings.dynamic_hello and self._steps[-1][0] < settings.dynamic_hello.max_hello:
            hello = min(2 * self._steps[-1][0], settings.dynamic_hello.max_hello)
            self._steps.append((hello, hello * settings.dead / settings.hello))
        self._dead_for = {on_the_wire(*step): step[1] for step in reversed(self._steps)}
        self._use_step(0)
        # NBMA
        self._attempt_until = -inf
        self._next_poll = -inf
        self._ineligible: set[Address] = set()

    def _use_step(self, step: int) -> None:
        self._step = step
        self.interval, self.dead = self._steps[step]
        self._wire_timers = on_the_wire(self.interval, self.dead)
        for neighbor in self._interface.neighbors.values():
            neighbor.usual_hello = None

    def neighbor_timed_out(self) -> None:
        if self._settings.dynamic_hello:
            self._use_step(min(self._step + 1, len(self._steps) - 1))
            self._calm_timer.start(self._settings.dynamic_hello.tune)

    def start(self) -> None:
        self._attempt_until = self._engine.clock.now + self.dead
        self._tick()

    def stop(self) -> None:
        self._timer.stop()
        self._calm_timer.stop()

    def _tick(self) -> None:
        self._send_to_all()
        self._timer.start(
            self.interval * (1 - self._settings.hello_jitter * self._engine.context.random.random())
        )

    def roles_changed(self, newly_leading: bool) -> None:
        if newly_leading:  # RFC 2328 9.4 (6)
            self._attempt_until = self._engine.clock.now + self.dead
        if self._settings.immediate_hello:
            self._send_to_all()

    def say_goodbye(self) -> None:
        """A hello that lists nobody ends every adjacency at once."""
        interface = self._interface
        goodbye = self._hello()._replace(neighbors=(), designated=0, backup=0)
        for address in list(interface.neighbor_at) if interface.network == "nbma" else [self._destination()]:
            interface.send(goodbye, address)

    def _link(self) -> int:
        interface = self._interface
        if self._engine.version == 3:
            return interface.id
        return 0 if interface.virtual_link else MASKS[interface.port.addresses[0].length]

    def _hello(self) -> Hello:
        interface = self._interface
        return Hello(
            self._link(),
            interface.priority,
            interface.area.options,
            *self._wire_timers,
            interface.designated,
            interface.backup,
            tuple([neighbor.router_id for neighbor in interface.neighbors.values()]),
        )

    def _destination(self) -> Address:
        virtual_link = self._interface.virtual_link
        return virtual_link.destination if virtual_link else ALL_SPF_ROUTERS[self._engine.version]

    def _send_to_all(self) -> None:
        interface, hello = self._interface, self._hello()
        if interface.network == "nbma":
            for address in self._nbma_addresses():
                interface.send(hello, address)
            return
        destination = self._destination()
        if self._sent is None or self._sent[0] != hello or self._settings.keys or interface.virtual_link:
            self._sent = hello, interface.seal(hello, destination)
        interface.transmit(self._sent[1], destination)

    def _nbma_addresses(self) -> list[Address]:
        """RFC 2328 9.5.1."""
        interface, now = self._interface, self._engine.clock.now
        addresses = [each.address for each in interface.neighbors.values() if self._hears_regularly(each)]
        if interface.priority and (now < self._attempt_until or now >= self._next_poll):
            self._next_poll = now + self._settings.poll
            addresses += [
                address
                for address in interface.port.config.neighbors
                if address not in interface.neighbor_at
                and (interface.leads or address not in self._ineligible)
            ]
        return addresses

    def _hears_regularly(self, neighbor: Neighbor) -> bool:
        interface = self._interface
        return interface.wants_adjacency(neighbor) or bool(interface.priority and neighbor.candidate.priority)

    def _agrees(self, hello: Hello, sender: int) -> bool:
        interface = self._interface
        difference: tuple[str, object, object]
        if (hello.hello, hello.dead) not in self._dead_for:
            if hello.hello != self._wire_timers[0]:
                difference = "hello", self._wire_timers[0], hello.hello
            else:
                difference = "dead", self._wire_timers[1], hello.dead
        elif (hello.options ^ interface.area.options) & E_BIT:
            difference = (
                ("area_type", "stub", "normal") if interface.area.stub else ("area_type", "normal", "stub")
            )
        elif self._engine.version == 2 and interface.multi_access and hello.link != self._link():
            difference = "mask", dotted(self._link()), dotted(hello.link)
        else:
            return True
        self._engine.context.mismatch(interface.port, dotted(sender), *difference)
        return False

    def _neighbor_for(self, router_id: int, address: Address) -> Neighbor | None:
        interface = self._interface
        replaced = interface.neighbor_at.get(address)
        if replaced and replaced.router_id != router_id:
            replaced.kill("router ID changed")
        neighbor = interface.neighbors.get(interface.identity_of(router_id, address))
        if neighbor:
            neighbor.move_to(address)
        elif len(interface.neighbors) < (self._settings.max_neighbors if interface.multi_access else 1):
            neighbor = Neighbor(interface, router_id, address)
        elif interface.multi_access:
            interface.over_limit("max_neighbors", router_id)
        else:
            self._engine.context.mismatch(
                interface.port, dotted(router_id), "network", "point-to-point", "a third router"
            )
        return neighbor

    def receive(self, hello: Hello, router_id: int, packet: Packet) -> Neighbor | None:
        """RFC 2328 10.5. Gives the sender, unless the hello is refused."""
        interface = self._interface
        neighbor = self._neighbor_for(router_id, packet.source) if self._agrees(hello, router_id) else None
        if neighbor is None:
            return None
        is_new = neighbor.state is State.DOWN
        lists_us = self._engine.router_id in hello.neighbors
        neighbor.dead = max(self.dead, self._dead_for[hello.hello, hello.dead])
        neighbor.handle(Event.HELLO_RECEIVED)
        claims_changed = self._record(neighbor, hello)
        self._answer(neighbor, eager=is_new or not lists_us)
        neighbor.usual_hello = None
        if not lists_us:
            if not neighbor.helped:  # a restarting router has yet to hear us
                neighbor.handle(Event.ONE_WAY_RECEIVED)
            return neighbor
        neighbor.handle(Event.TWO_WAY_RECEIVED)
        if interface.multi_access:
            self._follow_election(neighbor, hello, claims_changed)
        if interface.network != "nbma" and not self._settings.keys and not neighbor.helped:
            neighbor.usual_hello = packet.payload
        return neighbor

    def _record(self, neighbor: Neighbor, hello: Hello) -> bool:
        """Whether the neighbour's priority, or the role that it claims, changed."""
        if self._engine.version == 3 and neighbor.interface_id != hello.link:
            neighbor.interface_id = hello.link
            self._engine.topology_changed()
        if neighbor.helped:  # RFC 3623 3: it keeps its role
            return False
        if hello.priority:
            self._ineligible.discard(neighbor.address)
        elif neighbor.address in self._interface.port.config.neighbors:
            self._ineligible.add(neighbor.address)
        old, identity = neighbor.candidate, neighbor.identity
        neighbor.candidate = Candidate(
            hello.priority, old.router_id, identity, hello.designated, hello.backup
        )
        claims = hello.priority, hello.designated == identity, hello.backup == identity
        return claims != (old.priority, old.designated == identity, old.backup == identity)

    def _answer(self, neighbor: Neighbor, eager: bool) -> None:
        """Send a hello before the state machine runs, so that the neighbour knows us when our database
        description comes."""
        interface = self._interface
        at_once = eager and self._settings.immediate_hello
        if interface.network != "nbma":
            if at_once:
                self._send_to_all()
        elif at_once or (neighbor.candidate.priority and not self._hears_regularly(neighbor)):
            interface.send(self._hello(), neighbor.address)

    def _follow_election(self, neighbor: Neighbor, hello: Hello, claims_changed: bool) -> None:
        interface, me = self._interface, self._interface.identity
        is_designated = hello.designated == neighbor.identity
        had_role = hello.designated == me or (is_designated and hello.backup == me)
        if had_role and self._engine.restarter.restarting:  # RFC 3623 2 (3)
            interface.end_waiting(hello.designated, hello.backup)
        if claims_changed:
            interface.neighbor_changed()
        if hello.backup == neighbor.identity or (is_designated and not hello.backup):
            interface.end_waiting()
