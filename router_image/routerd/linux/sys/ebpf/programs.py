"""The programs of datapath.c, loaded for one router, and attached to its interfaces."""

import errno
import mmap
import os
import socket
import struct
from contextlib import ExitStack, suppress
from typing import NamedTuple

from routerd.linux.sys.ebpf import bpf
from routerd.linux.sys.ebpf.build import Unavailable, object_code
from routerd.linux.sys.netlink import NLM_F_ACK, NLM_F_CREATE, U32, Netlink, attribute

DATA_SENT, HEADER_RIDDEN, OWN_PACKET = 1, 2, 3
LONGEST_HEADER = 200  # in bytes, as datapath.c is compiled; dopt's HEADROOM must equal it
LAB_TIME_VARIABLE = "ROUTERD_LAB_TIME_FD"  # on a virtual clock: the `bpf.Word` that holds its time

_DATA_HEADER = struct.Struct("=QIHH")  # hash, port, MTU, size; then the header
_REPORT = struct.Struct("=II6s2x")  # kind, ifindex, MAC; then the header
_PORT_SIZE, _SENDER_SIZE, _HEARD_SIZE = 32, 12, 16
_SENDERS_KEPT, _RECENT_SLOTS = 2048, 64
_RING_SIZE = max(1 << 16, mmap.PAGESIZE)

_TCMSG = struct.Struct("=BxxxiIII")  # family, ifindex, handle, parent, info
_RTM_NEWQDISC, _RTM_NEWTFILTER, _RTM_DELTFILTER = 36, 44, 45
_TCA_KIND, _TCA_OPTIONS = 1, 2
_TCA_BPF_FD, _TCA_BPF_NAME, _TCA_BPF_FLAGS, _DIRECT_ACTION = 6, 7, 8, 1
_CLSACT_HANDLE, _CLSACT, _INGRESS, _EGRESS = 0xFFFF0000, 0xFFFFFFF1, 0xFFFFFFF2, 0xFFFFFFF3
_ETH_P_IPV6 = 0x86DD
# Always the same place, so a new daemon's filters replace those that a killed one left.
_FILTER_HANDLE, _FILTER_INFO = 1, 60 << 16 | socket.htons(_ETH_P_IPV6)


class Report(NamedTuple):
    kind: int
    interface: int
    mac: bytes
    data: bytes  # the header, or for OWN_PACKET the sender's address


def _hash(header: bytes) -> int:
    """`hash_of` in datapath.c."""
    value = 0
    for word in memoryview(header).cast("Q"):
        value = (value ^ value >> 32 ^ word) * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF
    return value


class Programs:
    """Raises `Unavailable`. Interfaces are those of the network namespace in which it is made."""

    def __init__(self, interfaces: int, report_interval: float) -> None:
        """`report_interval` is in real seconds."""
        with ExitStack() as self._resources:
            try:
                self._load(interfaces, report_interval)
            except PermissionError:
                raise Unavailable(
                    "this user may not load eBPF; run as root (in a container, add CAP_BPF and CAP_PERFMON)"
                ) from None
            except OSError as error:
                raise Unavailable(
                    f"the kernel cannot load dopt's eBPF program ({error.strerror}); use Linux 5.15 or later"
                ) from None
            self._resources = self._resources.pop_all()
        self._ports: dict[int, int] = {}  # by ifindex: its place in the map `ports`

    def _load(self, interfaces: int, report_interval: float) -> None:
        def kept(new: bpf.Map) -> bpf.Map:
            self._resources.callback(new.close)
            return new

        self.ring = bpf.Ring(_RING_SIZE)
        kept(self.ring)
        self._data_headers = kept(bpf.Map(bpf.HASH, U32.size, _DATA_HEADER.size + LONGEST_HEADER, interfaces))
        lab_time = os.environ.get(LAB_TIME_VARIABLE)
        externs: dict[str, bpf.Map | int] = {
            "reports": self.ring,
            "data_headers": self._data_headers,
            "ports": kept(bpf.Map(bpf.ARRAY, U32.size, _PORT_SIZE, interfaces)),
            "senders": kept(bpf.Map(bpf.LRU_HASH, _SENDER_SIZE, _HEARD_SIZE, _SENDERS_KEPT)),
            "recent": kept(bpf.Map(bpf.ARRAY, U32.size, _HEARD_SIZE, _RECENT_SLOTS)),
            "lab_time": kept(bpf.Word(int(lab_time) if lab_time else None)),
            "report_interval": round(report_interval * 1e9),
        }
        code = object_code()
        self._programs = {}
        for parent, name in ((_INGRESS, "strip_header"), (_EGRESS, "add_header")):
            self._programs[parent] = bpf.load_classifier(code, name, externs)
            self._resources.callback(os.close, self._programs[parent])
        self.netlink = Netlink()
        self._resources.callback(self.netlink.close)

    def attach(self, index: int) -> None:
        if index in self._ports:
            return
        qdisc = _TCMSG.pack(0, index, _CLSACT_HANDLE, _CLSACT, 0) + attribute(_TCA_KIND, b"clsact\0")
        self.netlink.ask(_RTM_NEWQDISC, qdisc, NLM_F_ACK | NLM_F_CREATE)
        for parent, program in self._programs.items():
            options = (
                attribute(_TCA_BPF_FD, U32.pack(program))
                + attribute(_TCA_BPF_NAME, b"dopt\0")
                + attribute(_TCA_BPF_FLAGS, U32.pack(_DIRECT_ACTION))
            )
            body = _filter(index, parent) + attribute(_TCA_OPTIONS, options)
            self.netlink.ask(_RTM_NEWTFILTER, body, NLM_F_ACK | NLM_F_CREATE)
        self._ports[index] = min(set(range(len(self._ports) + 1)).difference(self._ports.values()))

    def detach(self, index: int) -> None:
        if self._ports.pop(index, None) is None:
            return
        self._data_headers.discard(U32.pack(index))
        for parent in (_EGRESS, _INGRESS):
            try:
                self.netlink.ask(_RTM_DELTFILTER, _filter(index, parent), NLM_F_ACK)
            except OSError as error:
                if error.errno not in (errno.ENODEV, errno.ENOENT, errno.EINVAL):  # gone already
                    raise

    def set_data_header(self, index: int, header: bytes | None, mtu: int) -> None:
        if header is None:
            self._data_headers.discard(U32.pack(index))
        elif index in self._ports:
            start = _DATA_HEADER.pack(_hash(header), self._ports[index], min(mtu, 0xFFFF), len(header))
            self._data_headers.set(U32.pack(index), start + header)

    def take_reports(self) -> list[Report]:
        records = self.ring.take()
        return [Report._make((*_REPORT.unpack_from(record), record[_REPORT.size :])) for record in records]

    def close(self) -> None:
        with self._resources:
            for index in list(self._ports):
                with suppress(OSError):
                    self.detach(index)


def _filter(index: int, parent: int) -> bytes:
    return _TCMSG.pack(0, index, _FILTER_HANDLE, parent, _FILTER_INFO) + attribute(_TCA_KIND, b"bpf\0")


def why_unavailable() -> str | None:
    """The cause and the fix if this process cannot put the header on data. It attaches nothing."""
    try:
        Programs(1, 1.0).close()
    except Unavailable as error:
        return str(error)
    return None
