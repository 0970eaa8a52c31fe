"""A port's rate limit and its queue: tbf over pfifo or bfifo, on the router's own interface.

With `control_priority`, htb lies between the two. It limits nothing, and serves one queue before the other.
"""

import socket
import struct
from collections.abc import Iterator

from routebench.errors import LabError
from routebench.kernel.sys import rtnl
from routebench.model.plan import Impairment, LinkEvent, LinkPlan, Plan, Port, Queue
from routerd.linux.sys.netlink import attribute, request

RTM_NEWQDISC, RTM_DELQDISC, RTM_NEWTCLASS, RTM_NEWTFILTER = 36, 37, 40, 44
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
_TBF_HANDLE, _FIFO_HANDLE, _HTB_HANDLE, _NETEM_HANDLE = 0x10000, 0x20000, 0x100000, 0x200000

_TCA_HTB_PARMS, _TCA_HTB_INIT, _TCA_HTB_RATE64, _TCA_HTB_CEIL64 = 1, 2, 6, 7
_CONTROL_CLASS, _DATA_CLASS = 1, 2
_TCA_U32_CLASSID, _TCA_U32_SEL, _U32_TERMINAL = 1, 5, 1
ANY_ETHERTYPE = 3  # ETH_P_ALL
# EtherType; then a mask and a value for the 32 bits at an offset of its payload.
CONTROL_FRAMES = (
    (0x0800, 0x00FC0000, 0x00C00000, 0),  # DSCP CS6, network control (RFC 4594 3.2)
    (0x86DD, 0x0FC00000, 0x0C000000, 0),
    (0x0806, 0, 0, 0),  # ARP
    (0x86DD, 0x0000FFFF, 0x00003AFF, 4),  # ND: ICMPv6 with a hop limit of 255
    (ANY_ETHERTYPE, 0xFFFFFF00, 0xFEFE0300, 0),  # IS-IS, by its LLC header: it has a length for an EtherType
)

_TCA_NETEM_RATE, _TCA_NETEM_RATE64, _TCA_NETEM_LATENCY64, _TCA_NETEM_JITTER64 = 6, 8, 10, 11
_NETEM_PACKETS, _NETEM_MOST_JITTER_S = 1 << 20, 2.0
_TICK_NS = 64
_NO_LIMIT = 1 << 40  # bytes a second


def impairments(plan: Plan) -> Iterator[tuple[int, Impairment]]:
    """Each that the plan ever gives a port, with the port's index."""
    yield from ((index, port.egress) for index, port in plan.port.items())
    for event in plan.events:
        if isinstance(event, LinkEvent):
            yield from event.egress.items()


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


def _fifo(index: int, handle: int, parent: int, queue: Queue) -> bytes:
    kind = "pfifo" if queue.unit == "packets" else "bfifo"
    return qdisc(index, handle, parent, kind, struct.pack("=I", queue.length))


def _below_htb(kind: int, index: int, handle: int, info: int, name: str, options: bytes) -> bytes:
    body = _TCMSG.pack(0, index, handle, _HTB_HANDLE, info) + rtnl.text(_TCA_KIND, name)
    return request(kind, rtnl.CREATE, 0, body + attribute(_TCA_OPTIONS, options))


def priority_queues(index: int, queue: Queue) -> list[bytes]:
    """Beneath a tbf. Each class has a queue of the link's length."""
    version, rate_to_quantum = 3, 10
    settings = attribute(_TCA_HTB_INIT, struct.pack("=5I", version, rate_to_quantum, _DATA_CLASS, 0, 0))
    requests = [qdisc(index, _HTB_HANDLE, _TBF_HANDLE | 1, "htb", settings)]
    spec, rate = _RATESPEC.pack(0, _LINKLAYER_ETHERNET, 0, 0, 0, _U32_MAX), struct.pack("=Q", _NO_LIMIT)
    for priority, minor in enumerate((_CONTROL_CLASS, _DATA_CLASS)):
        buffer, quantum = 1 << 24, 1 << 16
        options = attribute(
            _TCA_HTB_PARMS, 2 * spec + struct.pack("=5I", buffer, buffer, quantum, 0, priority)
        )
        options += attribute(_TCA_HTB_RATE64, rate) + attribute(_TCA_HTB_CEIL64, rate)
        requests.append(_below_htb(RTM_NEWTCLASS, index, _HTB_HANDLE | minor, 0, "htb", options))
        requests.append(_fifo(index, _HTB_HANDLE + (minor << 16), _HTB_HANDLE | minor, queue))
    for place, (ethertype, mask, value, offset) in enumerate(CONTROL_FRAMES, 1):
        key = struct.pack("!II", mask, value) + struct.pack("=ii", offset, 0)
        options = rtnl.number(_TCA_U32_CLASSID, _HTB_HANDLE | _CONTROL_CLASS)
        options += attribute(_TCA_U32_SEL, struct.pack("=BxB13x", _U32_TERMINAL, 1) + key)
        info = place << 16 | socket.htons(ethertype)
        requests.append(_below_htb(RTM_NEWTFILTER, index, 0, info, "u32", options))
    return requests


def netem(index: int, delay: float, jitter: float) -> bytes:
    """In real seconds. Only a netem that has a rate keeps packets in order under jitter."""
    if jitter > _NETEM_MOST_JITTER_S:
        raise LabError(f"netem cannot vary a delay by more than {_NETEM_MOST_JITTER_S:g} s; lower the jitter")
    delay_ns, jitter_ns = round(delay * 1e9), round(jitter * 1e9)
    delay_ticks, jitter_ticks = (min(ns // _TICK_NS, _U32_MAX) for ns in (delay_ns, jitter_ns))
    options = struct.pack("=6I", delay_ticks, _NETEM_PACKETS, 0, 0, 0, jitter_ticks)
    options += attribute(_TCA_NETEM_LATENCY64, struct.pack("=q", delay_ns))
    options += attribute(_TCA_NETEM_JITTER64, struct.pack("=q", jitter_ns))
    options += attribute(_TCA_NETEM_RATE, struct.pack("=I12x", _U32_MAX))
    options += attribute(_TCA_NETEM_RATE64, struct.pack("=Q", _NO_LIMIT))
    return qdisc(index, _NETEM_HANDLE, ROOT, "netem", options)


def refit_bucket(plan: Plan, link: LinkPlan, port: Port, egress: Impairment) -> list[bytes]:
    """For a new MTU, which `port` has: tbf drops a frame that is larger than its bucket."""
    if egress.rate is None or plan.clock == "virtual":  # where the relay has the bucket
        return []
    return [tbf(port.index, device_mtu(plan, port), egress.rate * plan.speedup, link.queue.length)]


def reshape(plan: Plan, link: LinkPlan, port: Port, old: Impairment, new: Impairment) -> list[bytes]:
    """The requests that take a port from `old` to `new`. Packets in its queue stay while it has a rate."""
    if new.rate == old.rate or plan.clock == "virtual":  # where the relay limits it
        return []
    if new.rate is None:
        return [request(RTM_DELQDISC, 0, 0, _TCMSG.pack(0, port.index, 0, ROOT, 0))]
    requests = refit_bucket(plan, link, port, new)
    if old.rate is None and link.control_priority:
        requests += priority_queues(port.index, link.queue)
    elif old.rate is None and link.queue.unit == "packets":
        requests.append(_fifo(port.index, _FIFO_HANDLE, _TBF_HANDLE | 1, link.queue))
    return requests
