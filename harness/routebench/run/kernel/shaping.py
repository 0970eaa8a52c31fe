"""A port's rate limit and its queue: tbf over pfifo or bfifo, on the router's own interface."""

import struct

from routebench.model.plan import Impairment, LinkPlan, Plan, Port
from routebench.run.kernel import rtnl
from routerd.linux.netlink import attribute, request

RTM_NEWQDISC, RTM_DELQDISC = 36, 37
ROOT = 0xFFFFFFFF
ETHERNET_HEADER = 14
# Beyond one frame, the bucket holds what the rate carries in this many real seconds: enough to make up for
# a late timer at high rates, and next to nothing at low ones.
BURST_S = 0.004

_TCMSG = struct.Struct("=BxxxiIII")  # family, ifindex, handle, parent, info
_RATESPEC = struct.Struct("=BBHhHI")  # cell_log, link layer, overhead, cell_align, mpu, bytes a second
_TCA_KIND, _TCA_OPTIONS = 1, 2
_TCA_TBF_PARMS, _TCA_TBF_RATE64, _TCA_TBF_BURST = 1, 4, 6
_LINKLAYER_ETHERNET = 1
_U32_MAX = 0xFFFFFFFF
_TBF_HANDLE, _FIFO_HANDLE = 0x10000, 0x20000


def device_mtu(plan: Plan, port: Port) -> int:
    """dopt's header must fit beside a packet of the link's MTU; routerd keeps IPv6's own MTU at that."""
    if plan.protocol != "dopt" or port.link < 0:
        return port.mtu
    from routerd.dopt.packet import HEADROOM

    return port.mtu + HEADROOM


def qdisc(index: int, handle: int, parent: int, kind: str, options: bytes) -> bytes:
    body = _TCMSG.pack(0, index, handle, parent, 0) + rtnl.text(_TCA_KIND, kind)
    return request(RTM_NEWQDISC, rtnl.CREATE_OR_REPLACE, 0, body + attribute(_TCA_OPTIONS, options))


def tbf(index: int, mtu: int, rate: float, limit: int) -> bytes:
    """`rate` is in real bit/s. A new tbf gets a bfifo of `limit`; an old one hands it to the queue it has."""
    bytes_a_second = max(1, round(rate / 8))
    burst = min(mtu + ETHERNET_HEADER + round(bytes_a_second * BURST_S), _U32_MAX)
    spec = _RATESPEC.pack(0, _LINKLAYER_ETHERNET, 0, 0, 0, min(bytes_a_second, _U32_MAX))
    options = attribute(_TCA_TBF_PARMS, spec + bytes(_RATESPEC.size) + struct.pack("=III", limit, 0, 0))
    options += attribute(_TCA_TBF_RATE64, struct.pack("=Q", bytes_a_second))
    return qdisc(index, _TBF_HANDLE, ROOT, "tbf", options + rtnl.number(_TCA_TBF_BURST, burst))


def reshape(plan: Plan, link: LinkPlan, port: Port, old: Impairment, new: Impairment) -> list[bytes]:
    """The requests that take a port from `old` to `new`. Packets in its queue stay while it has a rate."""
    if new.rate == old.rate:
        return []
    if new.rate is None:
        return [request(RTM_DELQDISC, 0, 0, _TCMSG.pack(0, port.index, 0, ROOT, 0))]
    requests = [tbf(port.index, device_mtu(plan, port), new.rate * plan.speedup, link.queue.length)]
    if old.rate is None and link.queue.unit == "packets":
        limit = struct.pack("=I", link.queue.length)
        requests.append(qdisc(port.index, _FIFO_HANDLE, _TBF_HANDLE | 1, "pfifo", limit))
    return requests
