"""The device of a dopt tunnel: VXLAN (RFC 7348) between two IPv6 addresses, which acts as a cable."""

import struct
import zlib

from routerd.core.address import Address
from routerd.linux.sys.netlink import U32, attribute

PORT = 4789
_IFLA_LINKINFO, _IFLA_INFO_KIND, _IFLA_INFO_DATA = 18, 1, 2
_ID, _TTL, _TOS, _LEARNING, _PORT, _REMOTE, _LOCAL = 1, 5, 6, 7, 15, 16, 17
_INHERIT = b"\1"  # the marking, so that plain routers can tell own packets from data
_HOP_LIMIT = b"\xff"


def _link_info(local: Address, remote: Address, fields: dict[int, bytes]) -> bytes:
    # Both ends come to the same identifier unasked, and a router's tunnels differ by it.
    identifier = zlib.crc32(b"".join(sorted((local, remote)))) & 0xFFFFFF
    fields = {_ID: U32.pack(identifier), _LOCAL: local, **fields}
    data = b"".join(attribute(kind, value) for kind, value in fields.items())
    return attribute(_IFLA_LINKINFO, attribute(_IFLA_INFO_KIND, b"vxlan") + attribute(_IFLA_INFO_DATA, data))


def new_device(local: Address, remote: Address) -> bytes:
    """The attribute that makes one. It sends nothing until it is given `far_end`."""
    fields = {_PORT: struct.pack("!H", PORT), _TTL: _HOP_LIMIT, _TOS: _INHERIT, _LEARNING: b"\0"}
    return _link_info(local, remote, fields)


def far_end(local: Address, remote: Address) -> bytes:
    """Linux refuses it for any device but one that `new_device` made of the same two addresses."""
    return _link_info(local, remote, {_REMOTE: remote})
