"""A simulated link's routing packets as a pcap file."""

from pathlib import Path

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Raw
from scapy.utils import PcapWriter

from routebench.model.plan import Plan, Port
from routebench.record.layout import capture_path, name_captures
from routerd.core import messages
from routerd.core.address import format_address, is_multicast

_ETHERNET = 1
_NETWORK_CONTROL = 0xC0


def _group_mac(group: bytes) -> bytes:
    """RFC 1112 6.4, RFC 2464 7."""
    return (
        b"\x01\x00\x5e" + bytes([group[1] & 0x7F]) + group[2:]
        if len(group) == 4
        else b"\x33\x33" + group[12:]
    )


class Capture:
    def __init__(self, plan: Plan, folder: Path) -> None:
        name_captures(folder, [link.label for link in plan.links])
        self._writers = []
        for link in plan.links:
            path = capture_path(folder, link.id)
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writers.append(PcapWriter(str(path), linktype=_ETHERNET, sync=True))
            self._writers[-1].write_header(None)

    def write(self, now: float, sender: Port, receiver: Port, packet: messages.Packet) -> None:
        mac = _group_mac(packet.destination) if is_multicast(packet.destination) else receiver.mac
        source, destination = format_address(packet.source), format_address(packet.destination)
        protocol, port = packet.channel.ip_protocol, packet.channel.port
        frame = Ether(src=sender.mac.hex(":"), dst=mac.hex(":"))
        if len(packet.source) == 4:
            frame /= IP(
                src=source, dst=destination, ttl=packet.hop_limit, proto=protocol, tos=_NETWORK_CONTROL
            )
        else:
            frame /= IPv6(
                src=source, dst=destination, hlim=packet.hop_limit, nh=protocol, tc=_NETWORK_CONTROL
            )
        if protocol == messages.UDP:
            frame /= UDP(sport=packet.source_port or port, dport=packet.destination_port or port)
        frame /= Raw(packet.payload)
        frame.time = now
        self._writers[sender.link].write(frame)

    def close(self) -> None:
        for writer in self._writers:
            writer.close()
