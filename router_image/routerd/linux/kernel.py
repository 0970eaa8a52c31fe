"""Keeps the daemon's picture of the kernel true, and the kernel's table what the router wants."""

import os
import socket
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf

from routerd.core.address import Prefix, address_size
from routerd.core.config import RouterConfig
from routerd.core.interface import Interface
from routerd.core.messages import DISCARD, LinkCounters, NextHop, RouteChange, Selector, only_hops, tunnel_mtu
from routerd.linux.counters import read_counters
from routerd.linux.links import Links
from routerd.linux.routes import KernelRoutes, is_ours
from routerd.linux.rules import Rules
from routerd.linux.sys import netlink, tables
from routerd.linux.sys.socketfilter import ACCEPT, JUMP_IF_EQUAL, LOAD_HALF, LOAD_WORD, REJECT, attach_filter
from routerd.linux.tunnel import TunnelDevice

_FIRST_RETRY, _LAST_RETRY = 0.01, 5.0  # real seconds
# A route is often refused once, when its link has just gone down and the news is still on its way.
_REFUSALS_TOLERATED = 3


class Kernel:
    def __init__(
        self,
        config: RouterConfig,
        wanted: Mapping[Prefix, tuple[NextHop, ...]],
        on_interface: Callable[[Interface], None],
        on_fault: Callable[[str], None],
    ) -> None:
        self._wanted = wanted
        self._on_interface = on_interface
        self._on_fault = on_fault
        self.links = Links(config)
        self.routes = KernelRoutes(config.family)
        self._asker = netlink.Netlink()
        self._address_size = address_size(config.family)
        self._tunnels: TunnelDevice | None = None
        self._rules = Rules(config.family, self._asker)
        self._selected: dict[Selector, dict[Prefix, tuple[NextHop, ...]]] = {}
        self._doubtful_tables: dict[Selector, int] = {}  # as `_doubtful`, but written again whole
        self.listener = netlink.Netlink(
            netlink.LINK_GROUP | netlink.ADDRESS_GROUP[config.family] | netlink.ROUTE_GROUP[config.family]
        )
        new_route_or_our_own_deletion = [
            (LOAD_HALF, 0, 0, 4),
            (JUMP_IF_EQUAL, 4, 0, socket.htons(netlink.RTM_NEWROUTE)),
            (JUMP_IF_EQUAL, 0, 2, socket.htons(netlink.RTM_DELROUTE)),
            (LOAD_WORD, 0, 0, 12),
            (JUMP_IF_EQUAL, 1, 0, socket.htonl(self.routes.port)),
        ]
        attach_filter(self.listener.socket, [*new_route_or_our_own_deletion, ACCEPT, REJECT])
        self._doubtful: dict[Prefix, int] = {}  # to be written again; how often each has been refused
        self.repair_at = inf  # on the monotonic clock

    def open_tunnels(self) -> None:
        self._tunnels = TunnelDevice(self._asker)
        self.routes.tunnel_device = self._tunnels.index

    def _fit_tunnels(self, tunnels: TunnelDevice) -> None:
        mtus = (each.mtu for each in self.links.interfaces.values() if not each.config.passive)
        try:
            tunnels.set_mtu(tunnel_mtu(mtus, self._address_size))
        except OSError as error:
            self._on_fault(f"cannot set the MTU of the repair tunnels: {error.strerror}")

    def close(self) -> None:
        """Only the main table outlasts the daemon."""
        self.remove_selected()
        if self._tunnels:
            self._tunnels.remove()

    def read_interfaces(self) -> None:
        self.listener.discard_waiting()
        self._announce(self.links.read_all(self._asker))

    def read_news(self) -> None:
        try:
            while data := self.listener.receive():
                for message in netlink.messages(data):
                    if message.type != netlink.RTM_DELROUTE:
                        self._announce(self.links.apply(message))
                    elif (route := netlink.parse_route(message.body)) and is_ours(route):
                        self._schedule_rewrite([route.prefix])
        except netlink.Overrun:
            self.read_interfaces()
            self._schedule_rewrite(self._wanted)

    def read_counters(self) -> dict[int, LinkCounters]:
        return read_counters(self._asker)

    def set_cost(self, interface: str, cost: int) -> None:
        self._announce(self.links.set_cost(interface, cost))

    def _announce(self, changed: Iterable[Interface]) -> None:
        for interface in changed:
            self._on_interface(interface)
            if self._tunnels:
                self._fit_tunnels(self._tunnels)
            if interface.up:
                # IPv4 drops a disabled link's routes without a word, and the router may still want them.
                self._schedule_rewrite(
                    prefix
                    for prefix, hops in self._wanted.items()
                    if any(hop.interface == interface.index for hop in hops)
                )
                for selector, routes in self._selected.items():
                    if any(hop.interface == interface.index for hops in routes.values() for hop in hops):
                        self._doubtful_tables.setdefault(selector, 0)
                        self.repair_at = min(self.repair_at, time.monotonic() + _FIRST_RETRY)

    def _schedule_rewrite(self, prefixes: Iterable[Prefix]) -> None:
        for prefix in prefixes:
            if prefix in self._wanted:
                self._doubtful.setdefault(prefix, 0)
                self.repair_at = min(self.repair_at, time.monotonic() + _FIRST_RETRY)

    def write(self, changes: Sequence[RouteChange]) -> None:
        refused = self.routes.write(changes)
        if self._doubtful:
            for prefix, _ in changes:
                if prefix not in refused:
                    self._doubtful.pop(prefix, None)
        for prefix, error in refused.items():
            self._doubtful[prefix] = self._doubtful.get(prefix, 0) + 1
            self._retry_later(f"the route to {prefix}", error, self._doubtful[prefix])

    def _retry_later(self, what: str, error: int, refusals: int) -> None:
        if refusals == _REFUSALS_TOLERATED + 1:
            self._on_fault(f"the kernel refuses {what}: {os.strerror(error)}")
        delay = min(_FIRST_RETRY * 2 ** min(refusals - 1, 10), _LAST_RETRY)
        self.repair_at = min(self.repair_at, time.monotonic() + delay)

    def write_selected(self, selector: Selector, changes: Sequence[RouteChange]) -> None:
        self._selected.setdefault(selector, {}).update(changes)
        self._write_table(selector, changes)

    def _write_table(self, selector: Selector, changes: Sequence[RouteChange]) -> bool:
        interface = self.links.interfaces.get(selector.value)
        if selector.by == "interface" and interface is None:  # gone, so nothing comes in by it
            return True
        try:
            self._rules.add(selector, interface.name if interface else "")
            errors = list(self.routes.write(changes, tables.number_of(selector)).values())
        except OSError as error:
            errors = [error.errno or 0]
        if errors:
            refusals = self._doubtful_tables[selector] = self._doubtful_tables.get(selector, 0) + 1
            self._retry_later(f"routes by {selector.by}", errors[0], refusals)
        return not errors

    def remove_selected(self) -> None:
        self._selected.clear()
        self._doubtful_tables.clear()
        self._rules.remove_all(self.routes)

    def repair(self) -> None:
        """Write the doubtful routes again, without the hops whose link is down."""
        self.repair_at = inf
        usable = {index for index, interface in self.links.interfaces.items() if interface.up}
        usable.add(DISCARD.interface)

        def over_live_links(prefix: Prefix, hops: tuple[NextHop, ...]) -> RouteChange:
            return RouteChange(prefix, only_hops(hops, lambda hop: hop.interface in usable or hop.is_tunnel))

        self.write([over_live_links(prefix, self._wanted.get(prefix, ())) for prefix in self._doubtful])
        for selector in list(self._doubtful_tables):
            changes = [over_live_links(*route) for route in self._selected[selector].items()]
            if self._write_table(selector, changes):
                del self._doubtful_tables[selector]

    def withdraw_all(self) -> None:
        self.write([RouteChange(prefix, ()) for prefix in self._wanted])
        self.close()
