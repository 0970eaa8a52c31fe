"""Gives a node the interfaces, addresses, routes and settings that its lab describes, through pyroute2.

What the kernel refuses becomes a warning, since containerlab and Kathará also go on after a failed command.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from routebench.kernel.network import sysctls
from routebench.kernel.sys import system
from routebench.model import addressing
from routebench.model.document import Where
from routebench.model.own.node import FAMILIES, Hop, OwnNode, RouteChange, family_of
from routebench.model.plan import LOOPBACK_INDEX, Port
from routerd.core.address import Family, InterfaceAddress, format_address
from routerd.linux.sys.netlink import ADDRESS_FAMILY, RTNH_F_ONLINK

RTPROT_BOOT = 3  # as ip(8) marks its routes
_DUMMY_INDEXES = 3 << 20
_LINK_LOCAL_LENGTH = 64
_SCOPE_LINK = 253


class OwnSetup:
    def __init__(self, node: OwnNode, ports: tuple[Port, ...], netns_fd: int, warnings: list[str]) -> None:
        self._node = node
        self._netns_fd = netns_fd
        self._warnings = warnings
        dummies = [name for name, interface in node.interfaces.items() if interface.dummy]
        self._indexes = {"lo": LOOPBACK_INDEX, **{port.name: port.index for port in ports}}
        self._indexes |= {name: _DUMMY_INDEXES + number for number, name in enumerate(dummies)}
        self._macs = {port.name: port.mac for port in ports}

    @contextmanager
    def _kernel(self) -> Iterator[Any]:
        from pyroute2 import IPRoute  # here, since other labs need not wait for its import

        with system.inside(self._netns_fd), IPRoute() as kernel:
            yield kernel

    @contextmanager
    def _trying(self, where: Where | None, what: str) -> Iterator[None]:
        from pyroute2 import NetlinkError

        try:
            yield
        except (NetlinkError, OSError) as error:
            if where:
                why = os.strerror(error.code if isinstance(error, NetlinkError) else error.errno or 0)
                self._warnings.append(
                    f"{where}: left out: {what} of {self._node.name}, which the kernel refuses ({why})"
                )

    def add_interfaces(self) -> None:
        with self._kernel() as kernel:
            for name, interface in self._node.interfaces.items():
                # A bridge with no ports does the same, and more kernels have it. Given a MAC address,
                # it would lose its carrier.
                if interface.dummy:
                    self._macs[name] = addressing.mac(self._indexes[name])
                    kernel.link("add", ifname=name, index=self._indexes[name], kind="bridge")
            for where, path, value in self._node.sysctls:
                with self._trying(where, "this sysctl"):
                    sysctls.write(path, value)
            for name in self._indexes:
                self._enable(kernel, name, first=True)

    def _enable(self, kernel: Any, name: str, first: bool) -> None:
        interface, index = self._node.interfaces.get(name), self._indexes[name]
        if interface is None or interface.enabled or not first:
            kernel.link("set", index=index, state="up")
        addresses: list[tuple[Where | None, InterfaceAddress]] = []
        if name in self._macs:  # which a node without IPv6 refuses
            addresses.append(
                (None, InterfaceAddress(addressing.link_local_of(self._macs[name]), _LINK_LOCAL_LENGTH))
            )
        if interface:
            addresses += [(interface.where if first else None, each) for each in interface.addresses]
        for where, (address, length) in addresses:
            with self._trying(where, f"an address on {name}"):
                kernel.addr("replace", index=index, address=format_address(address), prefixlen=length)

    def _hop(self, hop: Hop, family: Family) -> dict[str, Any]:
        keys: dict[str, Any] = {"flags": RTNH_F_ONLINK} if hop.onlink else {}
        if hop.interface:
            keys["oif"] = self._indexes.get(hop.interface, _DUMMY_INDEXES - 1)  # no such device
        if hop.gateway and family_of(hop.gateway) == family:
            keys["gateway"] = format_address(hop.gateway)
        elif hop.gateway:
            keys["via"] = {
                "family": ADDRESS_FAMILY[family_of(hop.gateway)],
                "addr": format_address(hop.gateway),
            }
        return keys

    def _change_route(self, kernel: Any, change: RouteChange) -> None:
        family = family_of(change.prefix.network)
        keys: dict[str, Any] = {"family": ADDRESS_FAMILY[family], "dst": str(change.prefix)}
        keys |= {"type": change.kind, "proto": RTPROT_BOOT}
        if len(change.hops) > 1:
            keys["multipath"] = [self._hop(hop, family) | {"hops": hop.weight - 1} for hop in change.hops]
        elif change.hops:
            keys |= self._hop(change.hops[0], family)
            if not change.hops[0].gateway and keys["family"] == socket.AF_INET:
                keys["scope"] = _SCOPE_LINK
        if change.metric is not None:
            keys["priority"] = change.metric
        if change.source:
            keys["prefsrc"] = format_address(change.source)
        kernel.route(change.action, **keys)

    def add_routes(self) -> None:
        if not self._node.routes:
            return
        with self._kernel() as kernel:
            for change in self._node.routes:
                # Labs delete the default route of their management network, which is not built.
                expected = change.action == "del" and change.prefix.length == 0
                with self._trying(None if expected else change.where, "this route"):
                    self._change_route(kernel, change)

    def enable_again(self, name: str) -> None:
        """With the routes that a shutdown took away, as ifup(8) would."""
        last = {(change.prefix, change.metric): change for change in self._node.routes}
        with self._kernel() as kernel:
            self._enable(kernel, name, first=False)
            for change in last.values():
                if change.action != "del":
                    with self._trying(None, "this route"):
                        self._change_route(kernel, change._replace(action="add"))

    def ignoring_linkdown(self) -> dict[Family, set[int]]:
        """The interfaces whose routes the kernel passes over while they have no carrier."""
        found: dict[Family, set[int]] = {family: set() for family in FAMILIES}
        with system.inside(self._netns_fd):
            for family in FAMILIES:
                for name, index in self._indexes.items():
                    with suppress(FileNotFoundError):
                        scopes = (name, "all") if family == "ipv4" else (name,)
                        if any(
                            sysctls.read(f"{family}/conf/{each}/ignore_routes_with_linkdown")
                            for each in scopes
                        ):
                            found[family].add(index)
        return found
