"""dopt's transport: a raw socket for the router's own packets, and eBPF for the header that rides on data.

The eBPF programs are in routerd.linux.sys.ebpf.
"""

import socket
import sys
from contextlib import suppress
from math import inf
from time import monotonic

from routerd.core.address import Address, is_link_local
from routerd.core.errors import StartError
from routerd.core.interface import Interface
from routerd.core.messages import Channel, DataHeader, Packet
from routerd.dopt.packet import HEADROOM
from routerd.dopt.settings import Settings
from routerd.linux.dopt.tunnels import Tunnels
from routerd.linux.sockets import Sockets
from routerd.linux.sys.ebpf.build import Unavailable
from routerd.linux.sys.ebpf.programs import DATA_SENT, OWN_PACKET, Programs, Report
from routerd.linux.sys.netlink import NDMSG, RTM_GETNEIGH, attributes
from routerd.linux.transport import Loop

_IPV6_MINIMUM_MTU = 1280
_NDA_DST, _NDA_LLADDR = 1, 2
_ADDRESSES_KEPT = 4096
_LOOKUP_PAUSE = 0.05  # real seconds between two readings of the kernel's neighbour table


class Datapath(Sockets):
    def __init__(self, loop: Loop, channel: Channel) -> None:
        super().__init__(loop, channel)
        settings: Settings = loop.router.context.settings("dopt", None)
        self._data_headers: dict[int, bytes | None] = {}
        self._addresses: dict[tuple[int, bytes], Address] = {}  # link-local, by interface and MAC
        self._looked_up_at = -inf
        self._programs: Programs | None = None
        if settings.riding != "never":
            self._load_programs(settings)
        self._tunnels = Tunnels(loop.router.config)

    def _load_programs(self, settings: Settings) -> None:
        loop = self.loop
        try:
            self._programs = Programs(
                2 * len(loop.router.config.interfaces), settings.report_interval / loop.speedup
            )
        except Unavailable as error:
            if settings.riding == "always":
                raise StartError(f"dopt's header cannot ride on data: {error}") from None
            print(f"routerd: dopt runs on its own packets alone: {error}", file=sys.stderr)
        else:
            loop.watch(self._programs.ring.fd, self._read_reports)

    def interface_changed(self, interface: Interface) -> None:
        super().interface_changed(interface)
        if self._programs:
            self._programs.attach(interface.index)
            self._programs.set_data_header(
                interface.index, self._data_headers.get(interface.index), interface.mtu
            )
            _set_ipv6_mtu(interface, max(_IPV6_MINIMUM_MTU, interface.mtu - HEADROOM))

    def interface_removed(self, index: int) -> None:
        if self._programs and index in self._interfaces:
            self._programs.detach(index)
            _set_ipv6_mtu(self._interfaces[index], self._interfaces[index].mtu)
        self._data_headers.pop(index, None)
        super().interface_removed(index)

    def set_data_header(self, change: DataHeader) -> None:
        if self._programs and change.interface in self._interfaces:
            self._data_headers[change.interface] = change.header
            self._programs.set_data_header(*change, self._interfaces[change.interface].mtu)

    def close(self) -> None:
        super().close()
        if self._programs:
            self.loop.unwatch(self._programs.ring.fd)
            self._programs.close()
            self._programs = None
        self._tunnels.close()

    def _read_reports(self) -> None:
        assert self._programs
        for report in self._programs.take_reports():
            if report.kind == DATA_SENT:
                self.loop.data_sent(report.interface)
            elif report.kind == OWN_PACKET:
                self._remember(report.interface, report.mac, report.data)
            elif report.interface in self._interfaces:
                self._deliver_ridden(report)

    def _deliver_ridden(self, report: Report) -> None:
        sender = (report.interface, report.mac)
        if sender not in self._addresses:
            self._read_neighbor_table()
        source, destination = self._addresses.get(sender), self._interfaces[report.interface].link_local
        if source is None or destination is None:
            self.loop.counters["dropped.unknown_sender"] += 1
            return
        self.loop.counters["ridden"] += 1
        self.loop.deliver(
            Packet(self.channel, report.interface, source, destination, report.data, ridden=True)
        )

    def _remember(self, index: int, mac: bytes, address: Address) -> None:
        if len(self._addresses) >= _ADDRESSES_KEPT:
            del self._addresses[next(iter(self._addresses))]
        self._addresses[index, mac] = address

    def _read_neighbor_table(self) -> None:
        """Learn neighbours' link-local addresses from the kernel. A header on data names its sender only by
        MAC, and it may be that none of the sender's own packets has got through."""
        assert self._programs
        if monotonic() - self._looked_up_at < _LOOKUP_PAUSE:
            return
        self._looked_up_at = monotonic()
        with suppress(OSError):  # too busy to be read; the next header tries again
            for body in self._programs.netlink.dump(RTM_GETNEIGH, NDMSG.pack(socket.AF_INET6, 0, 0, 0, 0)):
                found = attributes(body, NDMSG.size)
                sender = (NDMSG.unpack_from(body)[1], found.get(_NDA_LLADDR, b""))
                if sender[1] and sender not in self._addresses and is_link_local(found.get(_NDA_DST, b"")):
                    self._remember(*sender, found[_NDA_DST])


def _set_ipv6_mtu(interface: Interface, mtu: int) -> None:
    """Leaves room for the header. The kernel resets it whenever the link comes up. Where it cannot be set,
    a packet that has no room leaves without a header."""
    with suppress(OSError), open(f"/proc/sys/net/ipv6/conf/{interface.name}/mtu", "w") as file:
        file.write(str(mtu))
