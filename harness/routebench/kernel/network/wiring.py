"""Builds the network: hosts, interfaces, addresses, neighbours and queues.

Each port is a veth whose other end, its stub, lies in the fabric: the lab process's own network namespace.
A station is joined straight to its router.
"""

import errno
import time
from collections.abc import Iterator
from dataclasses import dataclass

from routebench.errors import LabError
from routebench.kernel.hosts import Hosts
from routebench.kernel.network import shaping, sysctls
from routebench.kernel.network.own import OwnSetup
from routebench.kernel.sys import rtnl, system
from routebench.model.plan import LOOPBACK_INDEX, Impairment, LinkPlan, Plan, Port, RouterPlan
from routebench.model.protocols import PROTOCOLS
from routebench.routers.base import Host
from routerd.core.address import Address, InterfaceAddress, parse_address

# Where the two ends of a veth share an index, the kernel reports a change of carrier up to a second late.
_STUB_INDEXES, _BRIDGE_INDEXES = 1 << 20, 2 << 20
_LINK_LOCAL_LENGTH = 64
_RTN_LOCAL = 2
_READY_WITHIN_S = 30.0
_MEMBERSHIP_REPORTS = 22  # the group of IGMPv3 and MLDv2


@dataclass(frozen=True)
class Node:
    """A host, and a way to its kernel."""

    host: Host
    channel: rtnl.Channel
    setup: OwnSetup | None = None  # if it has its own files


def stub_index(port: Port) -> int:
    return _STUB_INDEXES + port.index


def stub_name(port: Port) -> str:
    return f"port{port.index}"


def bridge_index(link: LinkPlan) -> int:
    return _BRIDGE_INDEXES + link.id


def link_group(link: LinkPlan) -> int:
    return link.id + 1


def _addresses(port: Port) -> list[InterfaceAddress]:
    link_local = [InterfaceAddress(port.link_local, _LINK_LOCAL_LENGTH)] if port.link_local else []
    return [*link_local, *port.addresses]


def _groups(plan: Plan) -> list[tuple[Address, bytes]]:
    """Multicast groups take entries in the neighbour table too, whose limit the whole machine shares.
    Permanent entries do not count towards it."""
    base, mac = ("ff02::", "333300") if plan.has_link_locals else ("224.0.0.0", "01005e")
    groups = () if plan.is_own else PROTOCOLS[plan.protocol].multicast_groups
    tails = [group.to_bytes(3) for group in (*groups, _MEMBERSHIP_REPORTS)]
    return [(parse_address(base)[:-3] + tail, bytes.fromhex(mac) + tail) for tail in tails]


def _veth_end(plan: Plan, port: Port, node: Node) -> bytes:
    mtu = shaping.device_mtu(plan, port)
    return rtnl.veth_end(port.index, port.name, mtu, mac=port.mac, netns_fd=node.host.netns_fd)


class Network:
    def __init__(self, plan: Plan, hosts: Hosts) -> None:
        self._plan = plan
        self._groups = _groups(plan)
        sysctls.tune_fabric()
        self.fabric = rtnl.Channel()
        self.routers: dict[str, Node] = {}
        self.stations: dict[str, Node] = {}  # by the name of their router
        self.warnings: list[str] = []
        for router in plan.router.values():
            self._add_hosts(router, hosts)
        self.fabric.submit(list(self._veths()), "make the links")
        for router in plan.router.values():
            self._configure(router)
        self.fabric.submit(list(self._stubs()), "join the links")

    def _add_hosts(self, router: RouterPlan, hosts: Hosts) -> None:
        host = hosts.router(router)
        with system.inside(host.netns_fd):
            sysctls.tune_router(self._plan, router)
            setup = OwnSetup(router.own, router.ports, host.netns_fd, self.warnings) if router.own else None
            self.routers[router.name] = Node(host, rtnl.Channel(), setup)
        if router.station:
            host = hosts.station(router)
            with system.inside(host.netns_fd):
                sysctls.tune_host(self._plan, forwarding=False)
                self.stations[router.name] = Node(host, rtnl.Channel())

    def _veths(self) -> Iterator[bytes]:
        plan = self._plan
        for link in plan.links:
            # The largest, so that it is the receiver that refuses a long frame.
            mtu = max(shaping.device_mtu(plan, port) for port in link.ports)
            for port in link.ports:
                stub = rtnl.veth_end(stub_index(port), stub_name(port), mtu, group=link_group(link))
                yield rtnl.add_veth(stub, _veth_end(plan, port, self.routers[port.router]))
        for router in plan.routers:
            if station := router.station:
                gateway = _veth_end(plan, station.gateway, self.routers[router.name])
                yield rtnl.add_veth(gateway, _veth_end(plan, station.port, self.stations[router.name]))

    def _stubs(self) -> Iterator[bytes]:
        for link in self._plan.links:
            bridge = bridge_index(link) if link.lan else 0
            if bridge:
                yield rtnl.add_bridge(bridge, f"lan{link.id}")
            for port in link.ports:
                yield rtnl.enable(stub_index(port), bridge)

    def port_requests(self, node: Node, port: Port, ends: tuple[Port, ...], static: bool) -> list[bytes]:
        node.channel.switch_off_offloads(port.name)
        known = list(self._groups)
        if static:
            known += [(each.address, end.mac) for end in ends if end != port for each in _addresses(end)]
        neighbors = [rtnl.add_neighbor(port.index, address, mac) for address, mac in known]
        if node.setup:  # which gives it the rest
            return neighbors
        addresses = (rtnl.add_address(port.index, address) for address in _addresses(port))
        return [rtnl.enable(port.index), *addresses, *neighbors]

    def enable_again(self, port: Port) -> None:
        """A disabled interface has lost its link-local address and its neighbours."""
        node, link = self.routers[port.router], self._plan.links[port.link]
        if node.setup:
            node.setup.enable_again(port.name)
        requests = self.port_requests(node, port, link.ports, self._plan.static_neighbors)
        node.channel.submit(requests, f"enable {port.name} of {port.router}", [errno.EEXIST])

    def _configure(self, router: RouterPlan) -> None:
        plan, node = self._plan, self.routers[router.name]
        loopback = InterfaceAddress(*router.loopback)
        requests = [rtnl.enable(LOOPBACK_INDEX), rtnl.add_address(LOOPBACK_INDEX, loopback)]
        if node.setup:
            node.setup.add_interfaces()
            requests = []
        for port in router.ports:
            link = plan.links[port.link]
            shape = shaping.reshape(plan, link, port, Impairment(), port.egress)
            node.channel.submit(shape, f"limit the rate of {link.label}")
            requests += self.port_requests(node, port, link.ports, plan.static_neighbors)
        if router.station:
            gateway, port = ends = router.station.gateway, router.station.port
            station = self.stations[router.name]
            requests += self.port_requests(node, gateway, ends, static=True)
            own = [rtnl.enable(LOOPBACK_INDEX), *self.port_requests(station, port, ends, static=True)]
            own.append(rtnl.add_default_route(port.index, gateway.address.address))
            station.channel.submit(own, f"set up the station behind {router.name}")
        node.channel.submit(requests, f"set up the interfaces of {router.name}")

    def _is_ready(self, node: Node, ports: list[Port]) -> bool:
        flags = node.channel.link_flags()
        if node.setup:
            enabled = (flags[port.index] for port in ports if flags[port.index] & rtnl.IFF_UP)
            checked = (
                each for each in node.channel.addresses("ipv6") if flags[each.ifindex] & rtnl.IFF_RUNNING
            )
            return all(each & rtnl.IFF_RUNNING for each in enabled) and all(each.usable for each in checked)
        routes = node.channel.routes(self._plan.family)
        if self._plan.family == "ipv4" and self._plan.has_link_locals:
            routes = [*routes, *node.channel.routes("ipv6")]
        local = {route.prefix.network for route in routes if route.type == _RTN_LOCAL}
        return all(flags[port.index] & rtnl.IFF_RUNNING for port in ports) and all(
            each.address in local for port in ports for each in _addresses(port)
        )

    def wait_until_ready(self) -> None:
        """The kernel starts an interface, and takes an IPv6 address into use, a little after it is asked."""
        deadline = time.monotonic() + _READY_WITHIN_S
        for router in self._plan.router.values():
            ports = list(router.ports)
            waiting = [(self.routers[router.name], ports)]
            if router.station:
                ports.append(router.station.gateway)
                waiting.append((self.stations[router.name], [router.station.port]))
            while not all(self._is_ready(*each) for each in waiting):
                if time.monotonic() > deadline:
                    raise LabError(f"the interfaces of {router.name} did not come up")
                time.sleep(0.001)
            if setup := self.routers[router.name].setup:
                setup.add_routes()  # now, since one may name an address as its source
