"""The one device through which all repair tunnels leave and arrive: VXLAN-GPE, which carries bare IP.

It has no far end of its own. Each route into it names one (`ip route ... encap ip id RELEASE dst ENDPOINT`).
"""

import errno
import socket
import struct
from contextlib import suppress

from routerd.core.errors import StartError
from routerd.core.messages import NextHop
from routerd.linux.sys import netlink
from routerd.linux.sys.netlink import U32, attribute

NAME = "repair"
_PORT = 4790
_IFINFOMSG = struct.Struct("=BxHiII")
_IFF_UP = 1
_IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO = 3, 4, 18
_IFLA_INFO_KIND, _IFLA_INFO_DATA = 1, 2
_VXLAN_LEARNING, _VXLAN_PORT, _VXLAN_COLLECT_METADATA, _VXLAN_GPE = 7, 15, 25, 27
_LWTUNNEL_TTL, _LWTUNNEL_FLAGS = 4, 6
_TUNNEL_CSUM = 1  # IPv6 drops UDP without a checksum
_HOP_LIMIT = 255
_NESTED = 0x8000


def encapsulation(hop: NextHop, device: int) -> bytes:
    """The attributes of a route into a tunnel."""
    fields = {
        netlink.LWTUNNEL_ID: struct.pack("!Q", hop.release),
        netlink.LWTUNNEL_DST: hop.gateway,
        _LWTUNNEL_TTL: bytes([_HOP_LIMIT]),
        _LWTUNNEL_FLAGS: struct.pack("!H", _TUNNEL_CSUM),
    }
    return _joined(
        {
            netlink.RTA_OIF: U32.pack(device),
            netlink.RTA_ENCAP_TYPE: struct.pack("=H", netlink.LWTUNNEL_ENCAP[len(hop.gateway)]),
            netlink.RTA_ENCAP | _NESTED: _joined(fields),
        }
    )


def _joined(fields: dict[int, bytes]) -> bytes:
    return b"".join(attribute(kind, value) for kind, value in fields.items())


class TunnelDevice:
    def __init__(self, asker: netlink.Netlink) -> None:
        self._asker = asker
        self._mtu = 0
        vxlan = {
            _VXLAN_LEARNING: b"\0",
            _VXLAN_PORT: struct.pack("!H", _PORT),
            _VXLAN_COLLECT_METADATA: b"\1",
            _VXLAN_GPE: b"",
        }
        kind = _joined({_IFLA_INFO_KIND: b"vxlan", _IFLA_INFO_DATA: _joined(vxlan)})
        fields = {_IFLA_IFNAME: NAME.encode() + b"\0", _IFLA_LINKINFO: kind}
        try:
            with suppress(FileExistsError):  # the other family's, or that of a daemon that was killed
                self._ask(netlink.RTM_NEWLINK, 0, fields, netlink.NLM_F_CREATE | netlink.NLM_F_EXCL)
        except OSError as error:
            fix = "load the module vxlan" if error.errno == errno.EOPNOTSUPP else f"free UDP port {_PORT}"
            raise StartError(
                f"cannot make the VXLAN device of `repair: tunnel`: {error.strerror}; "
                f"{fix}, or use `repair: uturn`"
            ) from None
        self.index = socket.if_nametoindex(NAME)

    def _ask(self, kind: int, index: int, fields: dict[int, bytes], flags: int = 0) -> None:
        header = _IFINFOMSG.pack(socket.AF_UNSPEC, 0, index, _IFF_UP, _IFF_UP)
        self._asker.ask(kind, header + _joined(fields), flags | netlink.NLM_F_ACK)

    def set_mtu(self, mtu: int) -> None:
        """A larger packet is fragmented before it enters, or its sender is told, as on any narrow link."""
        if mtu != self._mtu:
            self._ask(netlink.RTM_NEWLINK, self.index, {_IFLA_MTU: U32.pack(mtu)})
            self._mtu = mtu

    def remove(self) -> None:
        with suppress(OSError):  # the other family was first
            self._ask(netlink.RTM_DELLINK, self.index, {})
