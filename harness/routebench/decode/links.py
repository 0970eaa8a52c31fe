"""Strips link layers. Each function returns the IP packet within, or no bytes if there is none."""

from collections.abc import Callable

_IP_ETHERTYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_ETHERTYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_BRIDGED_ETHERNET = b"\x65\x58"
_NULL_IP_FAMILIES = (2, 10, 23, 24, 28, 30)  # AF_INET, then AF_INET6 on Linux, Windows and the BSDs


def _by_ethertype(ethertype: bytes, rest: bytes) -> bytes:
    while ethertype in _VLAN_ETHERTYPES:
        ethertype, rest = rest[2:4], rest[4:]
    return rest if ethertype in _IP_ETHERTYPES else b""


def _ethernet(data: bytes) -> bytes:
    return _by_ethertype(data[12:14], data[14:])


def _null(data: bytes) -> bytes:
    family = min(int.from_bytes(data[:4], "big"), int.from_bytes(data[:4], "little"))
    return data[4:] if family in _NULL_IP_FAMILIES else b""


def _frame_relay(data: bytes) -> bytes:
    address_size = next((index + 1 for index, byte in enumerate(data[:4]) if byte & 1), len(data))
    data = data[address_size:]
    if data[:1] != b"\x03":  # Cisco's encapsulation
        return _by_ethertype(data[:2], data[2:])
    data = data[1:].removeprefix(b"\x00")  # RFC 2427: control, an optional pad, then the NLPID
    if data[:4] == b"\x80\x00\x00\x00":  # SNAP
        return _by_ethertype(data[4:6], data[6:])
    return data[1:] if data[:1] in (b"\xcc", b"\x8e") else b""


def strip_gre(data: bytes) -> bytes:
    if len(data) < 4:
        return b""
    optional_words = (data[0] & 0xB0).bit_count()  # checksum, key, sequence number (RFC 2890)
    ethertype, rest = data[2:4], data[4 + 4 * optional_words :]
    return _ethernet(rest) if ethertype == _BRIDGED_ETHERNET else _by_ethertype(ethertype, rest)


# By the LINKTYPE_ numbers of pcap.
LINK_TYPES: dict[int, Callable[[bytes], bytes]] = {
    0: _null,
    1: _ethernet,
    12: bytes,  # raw IP, as older libpcap numbers it
    101: bytes,  # raw IP
    104: lambda data: _by_ethertype(data[2:4], data[4:]),  # Cisco HDLC
    107: _frame_relay,
    108: _null,
    113: lambda data: _by_ethertype(data[14:16], data[16:]),  # Linux cooked
    228: bytes,  # raw IPv4
    229: bytes,  # raw IPv6
    276: lambda data: _by_ethertype(data[:2], data[20:]),  # Linux cooked, version 2
}
