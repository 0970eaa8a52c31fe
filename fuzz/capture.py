"""An input is a capture file. It gives lines that are safe to print, or an `InputError`."""

import gzip
import json
import tempfile
from pathlib import Path

from scapy.layers.inet import GRE, IP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap, wrpcapng

from fuzz import codecs
from routebench.decode.command import decode_file
from routebench.errors import InputError


def check(data: bytes) -> bool:
    """Whether the file was read to its end."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            assert all(line.isprintable() for line in decode_file(file.name, as_json=False))
            assert all("frame" in json.loads(line) for line in decode_file(file.name, as_json=True))
        except InputError:
            return False
    return True


def _frames() -> list[Ether]:
    def payload(name: str) -> bytes:
        return max(codecs.seeds(name), key=len)[1:]

    ether = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    ipv4, ipv6 = IP(src="10.1.0.1", dst="10.1.0.2"), IPv6(src="fe80::1", dst="fe80::2")
    ospf = IP(src=ipv4.src, dst=ipv4.dst, proto=89) / payload("ospfv2")
    dopt = ipv6 / IPv6ExtHdrFragment(nh=60, id=1) / payload("dopt")
    packets = [*fragment(ospf, 160), *fragment6(dopt, 160), ipv4 / GRE() / ospf]
    return [ether / Dot1Q() / packet for packet in packets]


def seeds() -> list[bytes]:
    frames, files = _frames(), []
    for frame in frames:
        frame.time = 1.5
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "seed")
        for write in (wrpcap, wrpcapng):
            write(str(path), frames)
            files.append(path.read_bytes())
    return [*files, gzip.compress(files[0], mtime=0)]
