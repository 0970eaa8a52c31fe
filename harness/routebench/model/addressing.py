"""Automatic addresses, all private. `docs/scenarios.md` has the table."""

from routerd.core.address import Address, Family, InterfaceAddress, Prefix, parse_address

FIRST_INDEX = 101  # clear of the devices that a kernel or a container engine puts in a new namespace


def _range(first: str, length: int) -> tuple[int, int, int]:
    address = parse_address(first)
    return int.from_bytes(address), length, len(address)


_RANGES = {
    ("loopback", "ipv4"): _range("10.255.0.0", 32),
    ("link", "ipv4"): _range("10.1.0.0", 24),
    ("station", "ipv4"): _range("10.128.0.0", 24),
    ("external", "ipv4"): _range("172.16.0.0", 29),
    ("loopback", "ipv6"): _range("fd00:ff::", 128),
    ("link", "ipv6"): _range("fd00:1::", 64),
    ("station", "ipv6"): _range("fd00:2::", 64),
    ("external", "ipv6"): _range("fd00:e::", 64),
}


def prefix(use: str, family: Family, number: int) -> Prefix:
    first, length, size = _RANGES[use, family]
    return Prefix((first + (number << (size * 8 - length))).to_bytes(size), length)


def host(network: Prefix, number: int) -> InterfaceAddress:
    return InterfaceAddress(network.network[:-1] + bytes([number]), network.length)


def router_id(number: int) -> int:
    """The router's IPv4 loopback, in either family."""
    return int.from_bytes(prefix("loopback", "ipv4", number).network)


def mac(index: int) -> bytes:
    return b"\x02\x00" + index.to_bytes(4)


def link_local_of(mac_address: bytes) -> Address:
    """As Linux makes it (RFC 4291, appendix A). FRR's unnumbered BGP reads the MAC address back from it."""
    identifier = bytes([mac_address[0] ^ 2]) + mac_address[1:3] + b"\xff\xfe" + mac_address[3:]
    return b"\xfe\x80" + bytes(6) + identifier


def link_local(family: Family, index: int) -> Address | None:
    return b"\xfe\x80" + index.to_bytes(14) if family == "ipv6" else None
