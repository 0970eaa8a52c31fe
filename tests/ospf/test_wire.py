import contextlib
import subprocess
from collections import Counter
from random import Random

import pytest
from scapy.utils import fletcher16_checkbytes

from routebench.decode.capture import read_routing_packets
from routerd.core.messages import MalformedPacket
from routerd.ospf import packet as wire
from routerd.ospf.lsa import build_lsa, checksum_of, parse_lsa
from tests.ospf.labs import Tap, both_families, converged, deliver, facing, is_right, lab, settle, with_ospf
from tests.support import require_command, seeds, shared_path

CAPTURES = {
    "ospf.cap": 31,
    "OSPF_LSA_types.cap": 30,
    "OSPFv2_Capture_FINAL.pcapng": 30,
    "ospfv2_md5.pcap": 34,
    "ospf-virtual-link.pcap": 1179,
    "ospf-gmpls.pcap": 3,
    "ospf-nssa-bitnt.pcap": 1,
    "ospf_graceful_restart_rfc3623.pcap": 1,
    "OSPFv3_broadcast_adjacency.pcap": 38,
    "OSPFv3_NBMA_adjacencies.pcap": 86,
    "OSPFv3_with_AH.pcap": 61,
}


def rebuilt(version, data):
    lsa = parse_lsa(version, data, 0)
    return build_lsa(version, lsa.key, lsa.sequence, lsa.body, 0, lsa.options, int.from_bytes(data[:2])).data


@pytest.mark.parametrize(("name", "count"), CAPTURES.items())
def test_real_packets_encode_back_to_the_same_bytes(name, count):
    found = [
        each for each in read_routing_packets(shared_path(f"captures/{name}")) if each.protocol == "ospf"
    ]
    assert len(found) == count
    for each in found:
        message = wire.decode(each.payload, each.source, each.destination)
        if isinstance(message.body, wire.Update):
            lsas = [rebuilt(message.version, data) for data in message.body.lsas]
            message = message._replace(body=wire.Update(lsas))
        assert wire.encode(message, each.source, each.destination) == each.payload


def lab_with_every_lsa(family, folder):
    links = [{"ends": "a b c"}, {"ends": "c d", "area": 1}, {"ends": "d e", "area": 2}]
    if family == "ipv4":
        links[0] |= with_ospf(keys=[{"secret": "sesame"}])
        links[2] |= with_ospf(keys=[{"secret": "sesame", "algorithm": "simple"}])
    forwarding = "10.255.0.2" if family == "ipv4" else "fd00:ff::2"
    prefix = "192.168.0.0/20" if family == "ipv4" else "2001:db8::/45"
    routers = {
        "a": {"externals": [{"prefix": prefix, "tag": 7, "forwarding": forwarding}]},
        "c": {"router_id": 3} | with_ospf(virtual_links=[{"area": 1, "neighbor": 4}]),
        "d": {"router_id": 4} | with_ospf(virtual_links=[{"area": 1, "neighbor": 3}]),
    }
    opaque = [{"type": 200, "scope": scope, "data": "01020304"} for scope in ("link", "area", "as")]
    ospf = {"opaque_lsas": opaque, "graceful_restart": {"enabled": True}}
    sim = converged(links, family, pcap_folder=folder, ospf=ospf, routers=routers)
    sim.apply({"router": "c", "do": "restart"})
    sim.run_for(5)
    sim.apply({"router": "a", "do": "stop"})
    sim.run_for(1)
    sim.close()


@both_families
def test_tshark_finds_nothing_wrong_in_ours(family, tmp_path):
    lab_with_every_lsa(family, tmp_path)
    paths = sorted(tmp_path.rglob("link*.pcap"))
    ours = [each for path in paths for each in read_routing_packets(path)]
    merged = paths[0].read_bytes() + b"".join(path.read_bytes()[24:] for path in paths[1:])
    command = [require_command("tshark"), "-r-", "-Oospf"]
    text = subprocess.run(command, input=merged, capture_output=True, check=True).stdout.decode()
    lines = Counter(line.strip() for line in text.splitlines())
    assert lines["Open Shortest Path First"] == len(ours)
    complaints = {
        line for line in lines if "Malformed" in line or "incorrect" in line or "Expert Info" in line
    }
    # It does not know the private OSPFv3 function code of this lab's opaque data, nor the grace-LSA.
    assert all("Unknown LSA Type" in line for line in complaints), complaints
    messages = [wire.decode(each.payload, each.source, each.destination) for each in ours]
    summed = [message for message in messages if message.auth_type != wire.AUTH_CRYPTOGRAPHIC]
    assert text.count("[correct]") == len(summed)

    # tshark does not verify the checksums of LSAs.
    assert len({type(message.body) for message in messages}) == 5
    sent = {data[2:] for message in messages for data in getattr(message.body, "lsas", ())}
    assert all(fletcher16_checkbytes(data[:14] + b"\0\0" + data[16:], 14) == data[14:16] for data in sent)
    v2_types, v3_types = {1, 2, 3, 4, 5, 9, 10, 11}, {1, 2, 3, 4, 5, 8, 9, 11, 200}
    assert {data[1] for data in sent} == (v2_types if family == "ipv4" else v3_types)


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.choice([0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256)])
    return bytes(data)


@both_families
@pytest.mark.parametrize("seed", seeds(1, 50))
def test_a_router_outlives_damaged_packets_whose_checksums_are_right(family, seed):
    rng = Random(seed)
    sim = lab([{"ends": "a b", "network": "broadcast"}, "b c"], family, routers={"a": {"externals": 2}})
    tap = Tap(sim)
    settle(sim)
    sim.tamper = None
    samples = [sent for sent in tap.sent if (sent.sender, sent.receiver) == ("a", "b")]
    near, far = facing(sim, "a", "b")
    version = near.engine.version
    for _ in range(150):
        kind = rng.choice(
            [wire.Hello, wire.Description, wire.Request, wire.Acknowledgement] + [wire.Update] * 4
        )
        body = rng.choice([sent.body for sent in samples if sent.is_a(kind)])
        with contextlib.suppress(MalformedPacket):
            if kind is wire.Update:
                lsas = [damaged(rng, data) for data in body.lsas]
                body = wire.Update([data[:16] + checksum_of(data).to_bytes(2) + data[18:] for data in lsas])
            else:
                number = near.seal(body, far.source)[1]
                body = wire._decode_body(version, number, damaged(rng, wire._encode_body(version, body)))
            deliver(sim, "a", "b", near.seal(body, far.source))
        sim.run_for(0.02)
    for action in ("down", "up"):  # only a new exchange shows a what was said in its name
        sim.apply({"link": ["a", "b"], "do": action})
    settle(sim)
    assert is_right(sim)
