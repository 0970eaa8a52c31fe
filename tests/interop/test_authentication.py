"""OSPFv2's keys against the other routers, and mismatches as both sides name them."""

import pytest

from tests.interop.labs import eventually, running, wrong_loopbacks
from tests.kernel.labs import records

pytestmark = pytest.mark.kernel
ODD = "a'b;$(c)\\#!{d}`"
LONG = "longer-than-a-SHA-1-digest-is"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def key(algorithm, secret, id=7):
    return {"id": id, "algorithm": algorithm, "secret": secret}


def pair(impl, ours, theirs, family="ipv4", link=None):
    return {
        "topology": {"routers": ["a", "b"], "links": [{"ends": ["a", "b"], **(link or {})}]},
        "protocol": "ospf",
        "family": family,
        "routers": {"a": {"settings": {"ospf": ours}}, "b": {"impl": impl, "settings": {"ospf": theirs}}},
    }


@pytest.mark.parametrize(
    "cases",
    [
        [("frr", [key("md5", ODD)]), ("bird", [key("hmac-sha-256", ODD)])],
        slow([(impl, [key("simple", "#a;b\\'")]) for impl in ("frr", "bird")]),
        slow([(impl, [key("md5", "sesame"), key("md5", "barley", 3)]) for impl in ("frr", "bird")]),
        slow([("bird", [key(f"hmac-sha-{bits}", "sesame")]) for bits in (1, 384, 512)]),
        slow([("bird", [key("hmac-sha-1", LONG)]), ("bird", [key("hmac-sha-512", LONG * 5)])]),
    ],
    ids=["odd", "simple", "two-keys", "hmac", "long"],
)
def test_signed_packets_make_an_adjacency_and_the_keys_reach_no_file(cases, tmp_path):
    with running([pair(impl, {"keys": keys}, {"keys": keys}) for impl, keys in cases], tmp_path) as labs:
        for lab, (_, keys) in zip(labs, cases, strict=True):
            eventually(lambda lab=lab: wrong_loopbacks(lab))
            assert not [note for note in records(lab.folder, "note") if note["name"] == "mismatch"]
            written = b"".join(path.read_bytes() for path in lab.folder.rglob("*") if path.is_file())
            assert not any(each["secret"].encode() in written for each in keys)


MISMATCHES = {
    "hello": ({"dead": "8s"}, {"hello": "2s", "dead": "8s"}),
    "dead": ({}, {"dead": "5s"}),
    "key": ({"keys": [key("md5", "sesame")]}, {"keys": [key("md5", "barley")]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("impl", ["frr", "bird"])
@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_both_sides_name_a_mismatch(impl, family, tmp_path):
    kinds = [what for what in MISMATCHES if family == "ipv4" or what != "key"]
    with running([pair(impl, *MISMATCHES[what], family) for what in kinds], tmp_path) as labs:
        for lab, what in zip(labs, kinds, strict=True):

            def unnamed(lab=lab, what=what):
                notes = [note for note in records(lab.folder, "note") if note["name"] == "mismatch"]
                return {(note["router"], note["fields"]["what"]) for note in notes} ^ {
                    ("a", what),
                    ("b", what),
                }

            eventually(unnamed, within=20)
