"""What decides a data packet's way besides its destination: the link it came by, and the tunnels it is in."""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

from routerd.core.address import Address
from routerd.core.messages import TUNNEL_OVERHEAD, NextHop, SelectedBy, Selector, tunnel_mtu

if TYPE_CHECKING:
    from routebench.backends.sim.node import Node

_ORDER = get_args(SelectedBy)


class Journey:
    __slots__ = ("_came_by", "_size", "overhead", "tunnels")

    def __init__(self, size: int) -> None:
        self.tunnels: list[NextHop] = []  # the outermost last
        self.overhead = 0  # the bytes that they add
        self._size = size
        self._came_by: tuple[Selector, ...] = ()

    def arrive(self, node: Node, interface: int) -> None:
        self._came_by = (Selector("interface", interface),) if node.selected else ()
        while self.tunnels and self.tunnels[-1].gateway in node.addresses:
            left = self.tunnels.pop()
            self.overhead -= TUNNEL_OVERHEAD[len(left.gateway)]
            self._came_by = (Selector("tunnel", left.release),)

    def next_hops(self, node: Node, destination: Address, *marked: Selector) -> tuple[NextHop, ...]:
        """`marked` selects a table by the packet's own marking, which a tunnel's header does not copy."""
        if self.tunnels:
            destination, marked = self.tunnels[-1].gateway, ()
        selectors = sorted((*self._came_by, *marked), key=lambda selector: _ORDER.index(selector.by))
        hops = node.lookup(destination, *selectors)
        if not hops or not hops[0].is_tunnel:
            return hops
        tunnel, address_size = hops[0], len(destination)
        mtus = (each.mtu for each in node.interfaces.values() if not each.config.passive)
        outer = node.lookup(tunnel.gateway)
        # Linux will not send a tunnel's packet into the same device again.
        if self._size + self.overhead > tunnel_mtu(mtus, address_size) or (outer and outer[0].is_tunnel):
            return ()
        self.tunnels.append(tunnel)
        self.overhead += TUNNEL_OVERHEAD[address_size]
        return outer
