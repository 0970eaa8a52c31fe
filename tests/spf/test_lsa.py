import json
from random import Random

import pytest
from scapy.utils import fletcher16_checkbytes

from routebench.decode.capture import read_routing_packets
from routerd.core.address import Prefix
from routerd.core.messages import MalformedPacket
from routerd.ospf import lsa_v2, lsa_v3, packet
from routerd.ospf.database import Database
from routerd.ospf.lsa import (
    DO_NOT_AGE,
    INITIAL_SEQUENCE,
    MAX_AGE,
    MAX_SEQUENCE,
    build_lsa,
    checksum_of,
    compare,
    parse_lsa,
    scope_of,
)
from routerd.ospf.lsa_body import ExternalBody, GraceBody, OpaqueBody, RouterBody, RouterLink, SummaryBody
from tests.support import seeds, shared_path

KEY = (lsa_v2.ROUTER, 1, 1)


def instance(sequence=1, age=0, flags=0, now=0):
    return build_lsa(2, KEY, sequence, RouterBody(flags, ()), now, age=age)


@pytest.fixture(scope="module")
def captured():
    found = []
    for path in sorted(shared_path("captures").glob("[Oo][Ss][Pp][Ff]*")):
        for each in read_routing_packets(path):
            if each.protocol == "ospf" and each.payload[1] == packet.UPDATE:
                message = packet.decode(each.payload, each.source, each.destination)
                found += [parse_lsa(message.version, data, 0) for data in message.body.lsas]
    return found


def test_every_captured_lsa_is_rebuilt_from_its_parsed_body_byte_for_byte(captured):
    for lsa in captured:
        age = int.from_bytes(lsa.data[:2])
        assert build_lsa(lsa.version, lsa.key, lsa.sequence, lsa.body, 0, lsa.options, age).data == lsa.data
        assert lsa.encode(0) == lsa.data
        json.dumps([lsa.describe(0), lsa.describe_body()])
    assert {lsa.type for lsa in captured} >= {1, 2, 3, 4, 5, 9, 10, 8, 0x2001, 0x2002, 0x2003, 0x2009}
    assert {lsa.type for lsa in captured if isinstance(lsa.body, OpaqueBody)} == {lsa_v2.OPAQUE_AREA}


def test_a_damaged_lsa_is_read_or_refused(captured):
    rng, reasons = Random(1), set()
    for _ in seeds(3000, 300_000):
        lsa = rng.choice(captured)
        data = bytearray(lsa.data[: rng.choice((None, None, rng.randint(20, lsa.length)))])
        data[18:20] = len(data).to_bytes(2)
        data[rng.randrange(len(data))] = rng.randrange(256)
        if rng.random() < 0.9:
            data[16:18] = checksum_of(bytes(data)).to_bytes(2)
        try:
            json.dumps(parse_lsa(rng.choice((2, 3, lsa.version)), bytes(data), 0).describe_body())
        except MalformedPacket as error:
            reasons.add(error.reason)
    assert reasons == {"lsa_length", "lsa_checksum", "lsa_body"}


def test_the_checksum_is_scapys():
    rng = Random(1)
    for _ in range(1000):
        data = rng.randbytes(16) + bytes(2) + rng.randbytes(rng.randint(2, 200))
        assert checksum_of(data).to_bytes(2) == fletcher16_checkbytes(data[2:], 14)


@pytest.mark.parametrize(
    ("version", "key", "body"),
    [
        (2, KEY, RouterBody(3, (RouterLink(1, 5, 2, 3, tos=b"\x08\0\0\x07"), RouterLink(3, 1, 0, 0)))),
        (2, (9, lsa_v2.GRACE_ID, 1), GraceBody(120, 1, b"\x0a\0\0\1")),
        (3, (lsa_v3.GRACE, 4, 1), GraceBody(120, 2)),
        (
            3,
            (lsa_v3.EXTERNAL, 1, 1),
            ExternalBody(Prefix.parse("2001:db8::/33"), 9, 1, b"\xfd" * 16, 0, 0, 7, 8),
        ),
        (3, (lsa_v3.SUMMARY, 1, 1), SummaryBody(Prefix.parse("::/0"), 1)),
        (3, (0xA0FF, 1, 1), OpaqueBody(b"abcd")),
    ],
)
def test_bodies_that_no_capture_has_are_read_back(version, key, body):
    assert parse_lsa(version, build_lsa(version, key, 1, body, 0).data, 0).body == body


def test_a_mask_with_holes_is_flooded_but_gives_no_route():
    body = OpaqueBody(bytes([255, 0, 255, 0, 0, 0, 0, 1]))
    assert parse_lsa(2, build_lsa(2, (lsa_v2.SUMMARY, 1, 1), 1, body, 0).data, 0).body == body


@pytest.mark.parametrize(
    ("newer", "older"),
    [
        (instance(2, age=3000), instance(1)),
        (instance(MAX_SEQUENCE), instance(INITIAL_SEQUENCE)),
        (instance(0), instance(-1)),
        sorted((instance(flags=1), instance(flags=2)), key=lambda lsa: -lsa.checksum),
        (instance(age=MAX_AGE), instance(age=MAX_AGE - 1)),
        (instance(age=0), instance(age=901)),
        (instance(age=DO_NOT_AGE | 1), instance(age=902)),
    ],
)
def test_which_instance_is_newer(newer, older):
    assert compare(newer, older, 0) > 0 > compare(older, newer, 0)


def test_instances_of_like_age_are_the_same():
    assert compare(instance(age=0), instance(age=900), 0) == 0
    assert compare(instance(age=DO_NOT_AGE | 5), instance(age=5), 0) == 0
    assert compare(instance(age=MAX_AGE), instance(age=0), MAX_AGE) == 0


def test_age_runs_from_installation_and_stops_at_max_age():
    lsa = instance(age=10, now=1234.1)
    assert [lsa.age(1234.1 + seconds) for seconds in (0, 0.9, 1, 5000)] == [10, 10, 11, MAX_AGE]
    assert lsa.age(lsa.expires_at) == MAX_AGE
    assert lsa.encode(1239.1, transit_delay=2)[:2] == (17).to_bytes(2)
    assert lsa.encode(1234.1, do_not_age=True)[:2] == (DO_NOT_AGE | 10).to_bytes(2)


def test_do_not_age():
    lsa = instance(age=DO_NOT_AGE | 10)
    assert lsa.age(1e6) == 10 and lsa.expires_at > 1e99
    assert lsa.encode(1e6, transit_delay=1)[:2] == (DO_NOT_AGE | 11).to_bytes(2)
    assert lsa.at_max_age(0).encode(0)[:2] == MAX_AGE.to_bytes(2)


def test_scopes():
    assert [scope_of(2, each) for each in (1, 5, 9, 10, 11, 7, 12)] == [
        "area",
        "as",
        "link",
        "area",
        "as",
        None,
        None,
    ]
    v3 = (0x2001, 0x4005, 0x0008, 0x20FF, 0xA0FF, 0xC0FF, 0xE0FF)
    assert [scope_of(3, each) for each in v3] == ["area", "as", "link", "link", "area", "as", None]


def test_the_database_reports_changes_of_contents_alone():
    told = []
    database = Database(2, lambda _, old, new: told.append((old, new)))
    store = database.store_for(lsa_v2.ROUTER, area=7, interface=3)
    first, refresh, changed = instance(1), instance(2), instance(3, flags=1)
    steps = (first, refresh, changed, changed.at_max_age(0), instance(4, age=MAX_AGE))
    assert [database.install(store, lsa) for lsa in steps] == [True, False, True, True, False]
    assert len(database) == 1 and database.show(0, str)[0]["area"] == "0.0.0.7"
    database.remove(store, KEY)
    database.install(store, first)
    database.clear(store)
    assert told == [(None, first), (refresh, changed), (changed, None), (None, first), (first, None)]
    assert len(database) == 0
