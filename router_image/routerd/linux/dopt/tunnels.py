"""Makes a device for each interface that has a `remote` neighbour. dopt then runs on it as on any link."""

import errno
import os
import socket
import struct
from contextlib import closing, suppress

from routerd.core.config import RouterConfig
from routerd.core.errors import StartError
from routerd.dopt.packet import TUNNEL_OVERHEAD
from routerd.dopt.settings import Settings
from routerd.linux.sys import netlink, vxlan
from routerd.linux.sys.netlink import U32, attribute
from routerd.sections import read_settings

_IFINFOMSG = struct.Struct("=BxHiII")
_IFF_UP = 1
_IFLA_IFNAME, _IFLA_MTU = 3, 4
_PATH_MTU = 1500


def _ask(kind: int, name: str, attributes: bytes = b"", flags: int = 0, switch_on: int = 0) -> None:
    body = _IFINFOMSG.pack(socket.AF_UNSPEC, 0, 0, switch_on, switch_on)
    body += attribute(_IFLA_IFNAME, name.encode() + b"\0") + attributes
    with closing(netlink.Netlink()) as kernel:
        kernel.ask(kind, body, flags | netlink.NLM_F_ACK)


def _exists(name: str) -> bool:
    with suppress(OSError):
        return bool(socket.if_nametoindex(name))
    return False


def _advice(error: OSError, existed: bool) -> str:
    if isinstance(error, PermissionError):
        return "run it as root, or inside `unshare -Urn`"
    if error.errno == errno.EADDRINUSE:
        return f"free UDP port {vxlan.PORT}"
    if existed:
        return "another device has that name; remove it, or choose another name"
    if error.errno == errno.EEXIST:
        return "another device joins the same two addresses; remove it"
    return "load the module vxlan"


class Tunnels:
    """A device that is there already, as a killed daemon leaves one, is used as it is and left in place."""

    def __init__(self, config: RouterConfig) -> None:
        self._made: list[str] = []
        for interface in config.interfaces:
            settings: Settings = read_settings(config, "dopt", interface)
            if settings.local and settings.remote:
                self._open(interface.name, settings.local, settings.remote)

    def _open(self, name: str, local: bytes, remote: bytes) -> None:
        existed = _exists(name)
        try:
            if not existed:
                mtu = attribute(_IFLA_MTU, U32.pack(_PATH_MTU - TUNNEL_OVERHEAD))
                flags = netlink.NLM_F_CREATE | netlink.NLM_F_EXCL
                _ask(netlink.RTM_NEWLINK, name, mtu + vxlan.new_device(local, remote), flags)
                self._made.append(name)
            _ask(netlink.RTM_NEWLINK, name, vxlan.far_end(local, remote), switch_on=_IFF_UP)
        except OSError as error:
            self.close()
            cause = os.strerror(error.errno or 0)
            raise StartError(f"cannot make the tunnel {name}: {cause}; {_advice(error, existed)}") from None

    def close(self) -> None:
        while self._made:
            with suppress(OSError):  # someone else has removed it
                _ask(netlink.RTM_DELLINK, self._made.pop())
