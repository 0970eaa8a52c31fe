"""What the network offers: loopbacks, stations' networks and externals, or a lab's own addresses.

A destination is a prefix, and stands for an address in it that no longer prefix holds. So a route serves it
if the route's prefix covers all of it.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import ip_interface
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

from routebench.record.reader import Record
from routerd.core.address import Prefix


def read_prefix(text: str) -> Prefix:
    """As a timeline writes it. `Prefix.parse` would take a third of the time of a lab with many externals."""
    address, _, length = text.partition("/")
    return Prefix(inet_pton(AF_INET6 if ":" in address else AF_INET, address), int(length))


class Offer(NamedTuple):
    """Who announces one prefix."""

    length: int
    announcers: tuple[str, ...]
    external: bool = False
    # The routers next to an external's forwarding address, each with its link there, if it needs one.
    forwarders: tuple[tuple[str, int | None], ...] = ()
    link: int | None = None  # for an address on a link, which is offered only while that port works


@dataclass(frozen=True)
class Destination:
    prefix: Prefix
    label: str
    owner: str | None  # None for an external, which belongs to no pair of routers
    offers: tuple[Offer, ...]  # its own, then those of the externals that cover it, longest first
    tos: int = 0  # the marking of the packets; each type of service makes a destination of its own


def _owned(prefix: Prefix, label: str, owner: str, link: int | None = None) -> Destination:
    return Destination(prefix, label, owner, (Offer(prefix.length, (owner,), link=link),))


def _externals(header: Record, taken: set[Prefix]) -> Iterator[Destination]:
    announcers: defaultdict[str, list[str]] = defaultdict(list)
    for router, texts in header.get("externals", {}).items():
        for text in texts:
            announcers[text].append(router)
    gateways = header.get("gateways", {})
    forwarders = {
        text: tuple((name, gateways.get(text, {}).get(name)) for name in names)
        for text, names in header.get("forwarders", {}).items()
    }
    prefixes = {text: prefix for text in announcers if (prefix := read_prefix(text)) not in taken}
    offers = {
        prefix: Offer(prefix.length, tuple(announcers[text]), True, forwarders.get(text, ()))
        for text, prefix in prefixes.items()
    }
    lengths = sorted({prefix.length for prefix in offers}, reverse=True)
    for text, prefix in prefixes.items():
        covering = [Prefix.covering(prefix.network, length) for length in lengths if length < prefix.length]
        shorter = [offers[each] for each in covering if each in offers]
        yield Destination(prefix, text, None, (offers[prefix], *shorter))


def _own_addresses(header: Record) -> Iterator[Destination]:
    owners: defaultdict[tuple[Prefix, int | None], list[str]] = defaultdict(list)
    for name, written in header["addresses"].items():
        addresses = [(ip_interface(text).ip, link) for text, link in written]
        on_loopback = {address.version for address, link in addresses if link is None}
        for address, link in addresses:
            if link is None or address.version not in on_loopback or name not in header["routers"]:
                owners[Prefix(address.packed, address.max_prefixlen), link].append(name)
    for (prefix, link), names in owners.items():
        address_text = str(prefix).partition("/")[0]
        if len(names) == 1:
            yield _owned(prefix, f"{names[0]} at {address_text}", names[0], link)
        else:  # anycast
            yield Destination(prefix, address_text, None, (Offer(prefix.length, tuple(names), link=link),))


def _planned(header: Record) -> list[Destination]:
    found = [_owned(read_prefix(text), name, name) for name, text in header["routers"].items()]
    stations = header.get("stations", {})
    found += [_owned(read_prefix(text), f"{name}'s station", name) for name, text in stations.items()]
    return [*found, *_externals(header, {destination.prefix for destination in found})]


class Destinations:
    def __init__(self, header: Record) -> None:
        self.all = list(_own_addresses(header)) if header.get("own") else _planned(header)
        self.all += [
            replace(each, label=f"{each.label} for {name}", tos=tos)
            for name, tos in header.get("types_of_service", {}).items()
            for each in self.all
        ]
        self.owned_by: defaultdict[str, list[int]] = defaultdict(list)
        for number, destination in enumerate(self.all):
            if destination.owner is not None:
                self.owned_by[destination.owner].append(number)
        keys = [(len(each.prefix.network), each.prefix.network) for each in self.all]
        self._by_address = sorted(range(len(keys)), key=keys.__getitem__)
        self._keys = sorted(keys)

    def within(self, prefix: Prefix) -> list[int]:
        size = len(prefix.network)
        last = (int.from_bytes(prefix.network) | (1 << size * 8 - prefix.length) - 1).to_bytes(size)
        start, end = bisect_left(self._keys, (size, prefix.network)), bisect_right(self._keys, (size, last))
        return [each for each in self._by_address[start:end] if self.all[each].prefix.length >= prefix.length]
