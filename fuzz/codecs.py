"""An input is one byte of choices, then a packet. It is refused by name, or survives a round trip."""

import json
from typing import Any

from fuzz.edits import mended
from fuzz.labs import Lab, plans_of
from routerd.bfd import packet as bfd
from routerd.core.address import parse_address
from routerd.core.messages import MalformedPacket, Packet
from routerd.dopt import packet as dopt
from routerd.eigrp import packet as eigrp
from routerd.eigrp.interface import CHANNEL as EIGRP_CHANNEL
from routerd.ospf import packet as ospf
from routerd.rip import packet as rip
from routerd.rip.interface import CHANNELS as RIP_CHANNELS

_MEND, _IPV6 = 1, 2
_ENDS = {
    0: (parse_address("10.1.0.1"), parse_address("10.1.0.2")),
    _IPV6: (parse_address("fe80::1"), parse_address("fe80::2")),
}
_CODECS = {
    **dict.fromkeys(RIP_CHANNELS.values(), rip),
    ospf.CHANNEL: ospf,
    EIGRP_CHANNEL: eigrp,
    dopt.CHANNEL: dopt,
    bfd.CONTROL: bfd,
}
_CHANNELS = {
    "rip": RIP_CHANNELS["ipv4"],
    "ospfv2": ospf.CHANNEL,
    "ospfv3": ospf.CHANNEL,
    "eigrp": EIGRP_CHANNEL,
    "dopt": dopt.CHANNEL,
    "bfd": bfd.CONTROL,
}


def _ends_if_needed(packet: Packet) -> tuple[bytes, ...]:
    return (packet.source, packet.destination) if packet.channel is ospf.CHANNEL else ()


def decode(packet: Packet, payload: bytes) -> Any:
    codec = _CODECS[packet.channel]
    if codec is rip:
        return rip.decode(payload, "ipv4" if len(packet.source) == 4 else "ipv6")
    return codec.decode(payload, *_ends_if_needed(packet))


def check(name: str, data: bytes) -> bool:
    """Whether the packet was accepted."""
    flags = data[0] if data else 0
    family = {"ospfv2": 0, "ospfv3": _IPV6, "dopt": _IPV6}.get(name, flags & _IPV6)
    packet = Packet(_CHANNELS[name], 0, *_ENDS[family], data[1:])
    if flags & _MEND:
        packet = mended(packet)
    codec = _CODECS[packet.channel]
    try:
        json.dumps(codec.describe(packet.payload, packet.source, packet.destination), allow_nan=False)
    except MalformedPacket as error:
        assert error.reason.isidentifier(), "a reason names a counter, so it cannot quote the packet"
        return False
    message = decode(packet, packet.payload)
    assert decode(packet, codec.encode(message, *_ends_if_needed(packet))) == message
    return True


def seeds(name: str) -> list[bytes]:
    """A packet of each kind and length that the labs send."""
    found = {}
    for plan in plans_of(name):
        lab = Lab(plan)
        lab.converge()
        lab.close()
        for packet in (alike[0].packet for alike in lab.heard.values()):
            if _CODECS.get(packet.channel) is _CODECS[_CHANNELS[name]]:
                flags = _MEND | (_IPV6 if plan.family == "ipv6" else 0)
                found[flags, packet.payload[:2], len(packet.payload)] = bytes([flags]) + packet.payload
    return list(found.values())
