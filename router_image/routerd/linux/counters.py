"""Reads what each interface has carried, and what its queue has dropped."""

import struct

from routerd.core.messages import LinkCounters
from routerd.linux.sys import netlink

_RTM_GETQDISC = 38
_IFINFOMSG = struct.Struct("=4xi8x")  # ifindex
_TCMSG = struct.Struct("=4xi4xI4x")  # ifindex, parent
_IFLA_STATS64, _TCA_STATS = 23, 3
_LINK_STATS = struct.Struct("=8x3Q")  # packets sent, bytes received, bytes sent
_QUEUE_STATS = struct.Struct("=12xI")  # drops
_ROOT = 0xFFFFFFFF


def read_counters(asker: netlink.Netlink) -> dict[int, LinkCounters]:
    """By interface. Linux counts a queue's drops in the queue, and not among the interface's own."""
    drops = {}
    for body in asker.dump(_RTM_GETQDISC, bytes(_TCMSG.size)):
        index, parent = _TCMSG.unpack_from(body)
        if parent == _ROOT and (stats := netlink.attributes(body, _TCMSG.size).get(_TCA_STATS)):
            (drops[index],) = _QUEUE_STATS.unpack_from(stats)
    counters = {}
    for body in asker.dump(netlink.RTM_GETLINK, bytes(_IFINFOMSG.size)):
        (index,) = _IFINFOMSG.unpack_from(body)
        if stats := netlink.attributes(body, _IFINFOMSG.size).get(_IFLA_STATS64):
            packets, received, sent = _LINK_STATS.unpack_from(stats)
            counters[index] = LinkCounters(received, sent, packets, drops.get(index, 0))
    return counters
