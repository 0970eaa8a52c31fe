"""The configured interfaces, as the kernel has them."""

import dataclasses
from collections.abc import Iterator

from routerd.core.address import InterfaceAddress, is_link_local
from routerd.core.config import RouterConfig
from routerd.core.interface import Interface
from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import Link, LinkAddress, Message

_IPV6_LOOPBACK = bytes(15) + b"\x01"


def _is_advertised(address: bytes) -> bool:
    return address[0] != 127 if len(address) == 4 else address != _IPV6_LOOPBACK


class Links:
    """Each method yields the interfaces that it changed. One that is gone is yielded down, and leaves
    `interfaces`."""

    def __init__(self, config: RouterConfig) -> None:
        self._family = config.family
        self._configs = {interface.name: interface for interface in config.interfaces}
        self._links: dict[int, Link] = {}
        self._addresses: dict[int, list[InterfaceAddress]] = {}
        self.interfaces: dict[int, Interface] = {}

    def missing(self) -> list[str]:
        present = {interface.name for interface in self.interfaces.values()}
        return [name for name in self._configs if name not in present]

    def read_all(self, kernel: netlink.Netlink) -> Iterator[Interface]:
        self._links = {link.ifindex: link for link in kernel.links()}
        self._addresses = {}
        for address in kernel.addresses(self._family):
            self._set_address(address, present=True)
        for index in sorted({*self.interfaces, *self._links}):
            yield from self._refresh(index)

    def apply(self, message: Message) -> Iterator[Interface]:
        if message.type in (netlink.RTM_NEWADDR, netlink.RTM_DELADDR):
            address = netlink.parse_address(message.body)
            self._set_address(address, present=message.type == netlink.RTM_NEWADDR)
            yield from self._refresh(address.ifindex)
        elif link := netlink.parse_link(message.body):
            if message.type == netlink.RTM_NEWLINK:
                self._links[link.ifindex] = link
            else:
                self._links.pop(link.ifindex, None)
                self._addresses.pop(link.ifindex, None)
            yield from self._refresh(link.ifindex)

    def set_cost(self, name: str, cost: int) -> Iterator[Interface]:
        self._configs[name] = dataclasses.replace(self._configs[name], cost=cost)
        for index in list(self.interfaces):
            yield from self._refresh(index)

    def _set_address(self, address: LinkAddress, present: bool) -> None:
        """The oldest stays first, so that a new address does not change the source of packets."""
        known = self._addresses.setdefault(address.ifindex, [])
        entry = InterfaceAddress(address.address, address.length)
        wanted = present and address.usable
        if wanted and entry not in known:
            known.append(entry)
        elif not wanted and entry in known:
            known.remove(entry)

    def _refresh(self, index: int) -> Iterator[Interface]:
        link, old = self._links.get(index), self.interfaces.get(index)
        if old and (link is None or link.name != old.name):
            del self.interfaces[index]
            yield dataclasses.replace(old, up=False)
        if link and link.name in self._configs:
            new = self._describe(link)
            if new != self.interfaces.get(index):
                self.interfaces[index] = new
                yield new

    def _describe(self, link: Link) -> Interface:
        config = self._configs[link.name]
        known = self._addresses.get(link.ifindex, [])
        link_local = next((own.address for own in known if is_link_local(own.address)), None)
        addresses = tuple(
            own for own in known if _is_advertised(own.address) and not is_link_local(own.address)
        )
        speaks_ipv6 = self._family == "ipv6" and not link.loopback
        has_source = bool(link_local if speaks_ipv6 and not config.passive else link_local or addresses)
        up = link.enabled and link.carrier and link.running and has_source
        return Interface(link.ifindex, config, up, link.mtu, addresses, link_local, link.loopback)
