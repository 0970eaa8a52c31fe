"""Addresses as wire bytes: `ipaddress` objects are too slow to build and hash on the hot paths."""

from __future__ import annotations

import ipaddress
from functools import lru_cache
from typing import Literal, NamedTuple

Family = Literal["ipv4", "ipv6"]
Address = bytes  # 4 or 16 bytes, in network order


def parse_address(text: str) -> Address:
    return ipaddress.ip_address(text).packed


@lru_cache(maxsize=1024)
def format_address(address: Address) -> str:
    return str(ipaddress.ip_address(address))


def address_size(family: Family) -> int:
    return 4 if family == "ipv4" else 16


def is_multicast(address: Address) -> bool:
    return address[0] == 0xFF if len(address) == 16 else address[0] >> 4 == 0xE


def is_link_local(address: Address) -> bool:
    return len(address) == 16 and address[0] == 0xFE and address[1] & 0xC0 == 0x80


class Prefix(NamedTuple):
    """A network. Its host bits are zero; `covering` clears them."""

    network: Address
    length: int

    @classmethod
    def covering(cls, address: Address, length: int) -> Prefix:
        host_bits = len(address) * 8 - length
        return cls((int.from_bytes(address) >> host_bits << host_bits).to_bytes(len(address)), length)

    @classmethod
    def parse(cls, text: str) -> Prefix:
        network = ipaddress.ip_network(text)
        return cls(network.network_address.packed, network.prefixlen)

    @property
    def is_host(self) -> bool:
        return self.length == len(self.network) * 8

    def contains(self, address: Address) -> bool:
        if len(address) != len(self.network):
            return False
        difference = int.from_bytes(address) ^ int.from_bytes(self.network)
        return difference >> (len(address) * 8 - self.length) == 0

    def __str__(self) -> str:
        return f"{format_address(self.network)}/{self.length}"


class InterfaceAddress(NamedTuple):
    address: Address
    length: int

    @property
    def prefix(self) -> Prefix:
        return Prefix.covering(self.address, self.length)

    def __str__(self) -> str:
        return f"{format_address(self.address)}/{self.length}"
