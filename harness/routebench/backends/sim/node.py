"""One simulated router: its daemon, its interfaces, and the table that its kernel would hold."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from math import inf
from random import Random
from typing import TYPE_CHECKING, assert_never

from routebench.model.plan import LOOPBACK_INDEX, RouterPlan
from routebench.record.timeline import Branch, PortCondition
from routerd.core.address import Address, InterfaceAddress, Prefix
from routerd.core.engine import Row
from routerd.core.interface import Interface
from routerd.core.messages import (
    UDP,
    CountersWanted,
    DataHeader,
    NextHop,
    Note,
    Offload,
    Packet,
    RouteChange,
    SelectedRoutes,
    Selector,
    weights_of,
)
from routerd.router import Router

if TYPE_CHECKING:
    from routebench.backends.sim.simulation import Simulation
    from routebench.backends.sim.wire import Wire

RESTART_S = 0.05  # from the end of one process to the release of the next
_LOOPBACK_MTU = 65536

_covering = lru_cache(maxsize=4096)(Prefix.covering)


def ip_size(packet: Packet) -> int:
    header = 20 if len(packet.source) == 4 else 40
    return header + (8 if packet.channel.ip_protocol == UDP else 0) + len(packet.payload)


class Node:
    def __init__(self, simulation: Simulation, plan: RouterPlan) -> None:
        self._simulation = simulation
        self._agenda = simulation.agenda
        self.plan = plan
        self.name = plan.name
        self.router: Router | None = None
        self.failed = False
        self.table: dict[Prefix, tuple[NextHop, ...]] = {}
        self.selected: dict[Selector, dict[Prefix, tuple[NextHop, ...]]] = {}
        self.data_headers: dict[int, bytes] = {}
        self.arriving: dict[float, list[tuple[Wire, Packet]]] = {}  # by the time of arrival
        self.control_packets = self.control_bytes = 0
        self._lengths: list[int] = []  # of the table's prefixes, longest first
        self._link_to: dict[Address, tuple[NextHop, ...]] = {}  # empty for an address on none of our links
        self._branches: dict[NextHop, Branch] = {}
        self._wake_at = inf
        self._boots = 0
        self._announces = True
        self._should_run = False
        self._stopping = False
        self._saved: Row | None = None
        self.interfaces = self._make_interfaces()
        self.addresses = {each.address for face in self.interfaces.values() for each in face.addresses}
        self.addresses.update(face.link_local for face in self.interfaces.values() if face.link_local)

    def _make_interfaces(self) -> dict[int, Interface]:
        plan = self.plan
        configs = {config.name: config for config in plan.config.interfaces}
        own = (InterfaceAddress(*plan.loopback),)
        interfaces = [Interface(LOOPBACK_INDEX, configs["lo"], True, _LOOPBACK_MTU, own, loopback=True)]
        for port in (*plan.ports, *([plan.station.gateway] if plan.station else [])):
            config = configs[port.name]
            interfaces.append(Interface(port.index, config, True, port.mtu, (port.address,), port.link_local))
        return {interface.index: interface for interface in interfaces}

    def start(self) -> None:
        if not self.failed and not self._should_run:
            self._should_run = True
            self._simulation.record_router(self, "running")
            self._boot()

    def _boot(self) -> None:
        if self.router or not self._should_run:
            return
        self._boots += 1
        seed = f"{self._simulation.plan.seed}/{self.plan.slug}/{self._boots}"
        self.router = Router(self.plan.config, Random(seed))
        if not self._announces:
            self.router.set_externals(self._agenda.now, announced=False)
        inherited = [RouteChange(*route) for route in self.table.items()]
        self.router.start(self._agenda.now, self.interfaces.values(), inherited, self._saved)
        self._saved = None
        self.settle()

    def stop(self, restart: bool = False) -> None:
        if not self._should_run:
            if restart:
                self.start()
            return
        if not restart:
            self._should_run = False
            self._simulation.record_router(self, "stopped")
        if self.router and not self._stopping:
            self._stopping = True
            self.router.stop(self._agenda.now, restart)
            self.settle()

    def fail(self) -> None:
        self.failed, self._should_run, self._saved = True, False, None
        self.table.clear()
        self.selected.clear()
        self._end_process()
        self._simulation.record_router(self, "failed")

    def recover(self) -> None:
        if self.failed:
            self.failed = False
            self.start()

    def _end_process(self) -> None:
        self.router, self._stopping, self._wake_at = None, False, inf
        for selector, table in self.selected.items():
            self._install_selected(selector, [RouteChange(prefix, ()) for prefix in table])
        for index in list(self.data_headers):
            self._set_data_header(index, None)

    def set_condition(self, index: int, condition: PortCondition) -> None:
        old = self.interfaces[index]
        up, config = condition.state in ("up", "blackhole"), replace(old.config, cost=condition.cost)
        self._change_interface(replace(old, up=up, mtu=condition.mtu, config=config))

    def set_externals(self, announced: bool) -> None:
        self._announces = announced
        if self.router:
            self.router.set_externals(self._agenda.now, announced)
            self.settle()

    def restart_periods(self) -> None:
        if self.router:
            self.router.restart_periods(self._agenda.now)
            self.settle()

    def _change_interface(self, interface: Interface) -> None:
        self.interfaces[interface.index] = interface
        if self.router:
            self.router.interface_changed(self._agenda.now, interface)
            self.settle()

    def receive(self, packet: Packet, more_waiting: bool = False) -> None:
        """After packets with `more_waiting`, call `catch_up`."""
        router = self.router
        if router and packet.channel in router.channels:
            router.receive(self._agenda.now, packet, more_waiting)
            if not more_waiting:
                self.settle()

    def catch_up(self) -> None:
        if self.router:
            self.router.caught_up(self._agenda.now)
            self.settle()

    def data_sent(self, index: int) -> None:
        if self.router:
            self.router.data_sent(self._agenda.now, index)
            self.settle()

    def _read_counters(self) -> None:
        if self.router:
            self.router.counters_read(self._agenda.now, self._simulation.traffic.counters(self))
            self.settle()

    def _wake(self, scheduled_for: float) -> None:
        if scheduled_for == self._wake_at and self.router:
            self._wake_at = inf
            self.router.expire(self._agenda.now)
            self.settle()

    def settle(self) -> None:
        """Carry out what the router has asked for, and schedule its next deadline."""
        router, simulation = self.router, self._simulation
        assert router
        for output in router.take_outputs():
            if isinstance(output, Packet):
                size = ip_size(output)
                self.control_packets += 1
                self.control_bytes += size
                simulation.send(self, output, size)
            elif isinstance(output, RouteChange):
                self._install(output)
            elif isinstance(output, Note):
                simulation.record_note(self, output)
            elif isinstance(output, SelectedRoutes):
                self._install_selected(*output)
            elif isinstance(output, DataHeader):
                self._set_data_header(*output)
            elif isinstance(output, CountersWanted):
                self._agenda.at(self._agenda.now, self._read_counters)
            elif isinstance(output, Offload):
                raise AssertionError("the simulator never sets `Context.offloads`")
            else:
                assert_never(output)
        if self._stopping and router.finished:
            self._saved = router.saved_state()
            self._end_process()
            self._agenda.at(self._agenda.now + RESTART_S, self._boot)
        elif (deadline := router.next_deadline()) < self._wake_at:
            self._wake_at = deadline
            self._agenda.at(deadline, self._wake, deadline)
        if simulation.after_step:
            simulation.after_step(self.name)

    def _set_data_header(self, index: int, header: bytes | None) -> None:
        old = self.data_headers.pop(index, b"")
        if header:
            self.data_headers[index] = header
        if old != (header or b""):
            self._simulation.traffic.data_header_changed(index, resized=len(old) != len(header or b""))

    def _install(self, change: RouteChange) -> None:
        prefix, next_hops = change
        if next_hops:
            self.table[prefix] = next_hops
            if prefix.length not in self._lengths:
                self._lengths = sorted([*self._lengths, prefix.length], reverse=True)
        else:
            self.table.pop(prefix, None)
        release = next_hops[0].release if next_hops else 0
        via = [self.branch(hop) for hop in next_hops]
        self._simulation.record_route(self, prefix, via, release, weights_of(next_hops))

    def _install_selected(self, selector: Selector, changes: list[RouteChange]) -> None:
        simulation, table = self._simulation, self.selected.setdefault(selector, {})
        by, value = simulation.plan.selected_by(selector)
        for prefix, next_hops in changes:
            if next_hops:
                table[prefix] = next_hops
            else:
                table.pop(prefix, None)
            if prefix.length not in self._lengths:
                self._lengths = sorted([*self._lengths, prefix.length], reverse=True)
            via = map(self.branch, next_hops)
            simulation.timeline.selected_route(simulation.now, self.name, by, value, str(prefix), via)
            simulation.traffic.route_changed(prefix)

    def branch(self, hop: NextHop) -> Branch:
        if hop not in self._branches:
            self._branches[hop] = self._simulation.plan.branch(hop)
        return self._branches[hop]

    def lookup(self, destination: Address, *selectors: Selector) -> tuple[NextHop, ...]:
        """`selectors` are those that the packet meets, in the order in which their tables are tried."""
        for selector in selectors:
            if table := self.selected.get(selector):
                for length in self._lengths:
                    if hops := table.get(_covering(destination, length)):
                        return hops
        if destination not in self._link_to:
            ports = [port for port in self.plan.ports if port.address.prefix.contains(destination)]
            self._link_to[destination] = tuple(NextHop(port.index, destination) for port in ports[:1])
        if on_link := self._link_to[destination]:
            return on_link
        for length in self._lengths:
            if hops := self.table.get(_covering(destination, length)):
                return hops
        return ()
