"""The rules of RFC 2453 and RFC 2080, one at a time."""

from dataclasses import replace
from itertools import pairwise

import pytest

from routerd.core.address import Prefix, parse_address
from routerd.core.config import External
from routerd.core.settings import SettingError
from routerd.rip import packet as wire
from tests.rip.peer import FAMILIES, Bench


@pytest.fixture(params=FAMILIES)
def family(request):
    return request.param


@pytest.fixture
def bench(family):
    return Bench(family)


def many_prefixes(family, count):
    form = "172.{}.{}.0/24" if family == "ipv4" else "2001:db8:{}:{}::/64"
    return [Prefix.parse(form.format(17 + n // 256, n % 256)) for n in range(count)]


def test_a_start_asks_every_interface_for_the_whole_table(bench):
    requests = [packet for _, packet in bench.sent if packet.payload[0] == wire.REQUEST]
    assert [packet.interface for packet in requests] == [1, 2]
    assert requests[0].payload[4:] == bytes(19) + b"\x10"
    assert requests[0].hop_limit == (1 if bench.family == "ipv4" else 255)


@pytest.mark.parametrize(("family", "spread"), [("ipv4", 5), ("ipv6", 15)])
def test_periodic_updates_have_the_jitter_of_their_rfc(family, spread):
    bench = Bench(family)
    bench.run(9000)
    times = sorted({time for time, _ in bench.sent})
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert 30 - spread <= min(gaps) < 30 - 0.9 * spread
    assert 30 + 0.9 * spread < max(gaps) <= 30 + spread


def test_a_silent_route_times_out_and_is_then_collected(bench):
    bench.offer(3)
    bench.run(179.9)
    assert bench.gateways() == [2]
    bench.run(0.2)
    assert (bench.gateways(), bench.row()["metric"]) == ([], 16)
    assert bench.announced(2)[-1] == (180, {"prefix": str(bench.remote), "metric": 16})
    bench.run(119.8)
    assert bench.row()["type"] == "garbage"
    bench.run(0.2)
    assert bench.row() is None
    assert bench.router.show(bench.now, "neighbors") == []


def test_repeated_poison_does_not_restart_garbage_collection(bench):
    bench.offer(3)
    for _ in range(4):
        bench.offer(16)
        bench.run(30.1)
    assert bench.row() is None


def test_a_new_route_cancels_garbage_collection(bench):
    bench.offer(3)
    bench.offer(16)
    bench.offer(9, host=3)
    bench.run(150)
    assert (bench.gateways(), bench.row()["metric"]) == ([3], 10)


def test_worse_news_counts_only_from_the_next_hop(bench):
    bench.offer(3)
    bench.offer(5, host=3)
    bench.offer(16, host=3)
    assert (bench.gateways(), bench.row()["metric"]) == ([2], 4)
    bench.offer(7)
    assert (bench.gateways(), bench.row()["metric"]) == ([2], 8)
    bench.offer(5, host=3)
    assert (bench.gateways(), bench.row()["metric"]) == ([3], 6)


@pytest.mark.parametrize("other_metric", [3, 4])
def test_another_neighbours_updates_do_not_keep_a_dead_next_hop_alive(bench, other_metric):
    """FRR 10567."""
    bench.offer(3)
    for _ in range(8):
        bench.offer(other_metric, host=3)
        bench.run(25)
    bench.offer(other_metric, host=3)
    assert bench.gateways() == [3]


def test_a_route_that_a_live_neighbour_stops_naming_times_out(bench):
    other = many_prefixes(bench.family, 1)[0]
    bench.offer(3)
    for _ in range(8):
        bench.offer(1, other)
        bench.run(25)
    assert (bench.gateways(), bench.gateways(other)) == ([], [2])


def test_an_equal_path_that_worsens_is_dropped(bench):
    bench.offer(3)
    bench.offer(3, host=3)
    assert bench.gateways() == [2, 3]
    bench.offer(4)
    assert (bench.gateways(), bench.row()["metric"]) == ([3], 4)


def test_with_one_path_an_equal_one_takes_over_halfway_to_the_timeout(family):
    bench = Bench(family, {"max_paths": 1})
    bench.offer(3)
    for _ in range(2):
        bench.run(44)
        bench.offer(3, host=3)
    assert bench.gateways() == [2]
    bench.run(3)
    bench.offer(3, host=3)
    assert bench.gateways() == [3]


def test_an_interfaces_cost_is_added_and_fifteen_is_the_most(family):
    bench = Bench(family, cost=5)
    bench.offer(11)
    assert bench.row() is None
    bench.offer(10)
    assert bench.row()["metric"] == 15


def test_a_change_of_cost_applies_at_once_and_postpones_no_timeout(bench):
    bench.offer(3)
    bench.offer(3, host=3)
    bench.run(100)
    bench.change(1, config=replace(bench.interfaces[1].config, cost=4))
    assert (bench.gateways(), bench.row()["metric"]) == ([2, 3], 7)
    assert bench.row()["expires_s"] == 80


def test_a_connected_network_gets_no_route_until_its_interface_is_down(bench):
    network = bench.interfaces[2].addresses[0].prefix
    bench.offer(1, network)
    assert bench.gateways(network) == []
    bench.change(2, up=False)
    bench.offer(1, network)
    assert bench.gateways(network) == [2]
    bench.change(2, up=True)
    assert bench.gateways(network) == []


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, {16}), ({"poisoned_reverse": False}, set()), ({"split_horizon": False}, {4})],
)
def test_what_goes_back_toward_the_next_hop(family, settings, expected):
    bench = Bench(family, settings)
    bench.offer(3)
    bench.run(60)
    assert (set(bench.metrics(1)), set(bench.metrics(2))) == (expected, {4})


def test_triggered_updates_are_damped_and_hold_only_what_changed(bench):
    bench.sent.clear()
    for metric in (9, 8, 7):
        bench.offer(metric)
    bench.run(10)
    (first, _), (second, _) = bench.announced(2)
    assert (first, bench.metrics(2)) == (0, [10, 8])
    assert 1 <= second <= 5
    assert {len(packet.payload) for _, packet in bench.sent} == {24}


def test_without_triggered_updates_news_waits_for_the_periodic_one(family):
    bench = Bench(family, {"triggered_updates": False, "jitter": "0%"})
    bench.offer(3)
    bench.run(31)
    assert [time for time, _ in bench.announced(2)] == [30]


def test_hold_down_refuses_news_and_outlasts_garbage_collection(family):
    bench = Bench(family, {"hold_down": "200s"})
    bench.offer(3)
    bench.offer(16)
    for _ in range(6):
        bench.run(33)
        bench.offer(1, host=3)
    assert bench.row()["type"] == "hold-down"
    bench.run(3)
    bench.offer(1, host=3)
    assert bench.gateways() == [3]


def test_a_tag_is_passed_on_and_so_is_its_change(bench):
    bench.offer(3, tag=7)
    bench.offer(3, tag=8)
    bench.run(6)
    assert [route["tag"] for _, route in bench.announced(2)] == [7, 8]


def test_the_next_hop_field(bench):
    def offer_via(next_hop):
        if bench.family == "ipv4":
            bench.respond(wire.route_entry(bench.remote, 3, 0, next_hop))
        else:
            bench.respond(next_hop + b"\0\0\0\xff" + wire.route_entry(bench.remote, 3))
        return bench.gateways()

    assert offer_via(bench.address(9)) == [9]
    off_link = "10.9.9.9" if bench.family == "ipv4" else "fd00:1::9"
    assert offer_via(parse_address(off_link)) == [2]
    assert offer_via(bench.address(1)) == []


def test_externals_carry_metric_tag_and_forwarding_address():
    external = External(Prefix.parse("0.0.0.0/0"), metric=4, tag=9, forwarding=parse_address("10.0.1.7"))
    bench = Bench(externals=(external,))
    common = {"prefix": "0.0.0.0/0", "metric": 4, "tag": 9}
    assert bench.announced(1, external.prefix) == [(0, common | {"next_hop": "10.0.1.7"})]
    assert bench.announced(2, external.prefix) == [(0, common)]


def test_a_request_for_particular_routes_is_answered_without_split_horizon(bench):
    bench.offer(3)
    bench.sent.clear()
    unknown = many_prefixes(bench.family, 1)[0]
    entries = wire.route_entry(bench.remote, 0) + wire.route_entry(unknown, 0)
    bench.deliver(wire.encode(bench.message(entries, wire.REQUEST)), host=7, source_port=4000)
    [(_, answer)] = bench.sent
    assert (answer.destination, answer.destination_port) == (bench.address(7), 4000)
    assert (bench.metrics(1), bench.metrics(1, unknown)) == ([4], [16])


def test_a_request_for_the_whole_table_is_answered_with_split_horizon(bench):
    bench.offer(3)
    bench.sent.clear()
    bench.deliver(wire.encode(bench.message(wire.WHOLE_TABLE, wire.REQUEST)), host=7)
    assert bench.metrics(1) == [16]
    assert [packet.destination for _, packet in bench.sent] == [bench.address(7)]


def test_a_tool_that_asks_ripng_from_a_global_address_is_answered_from_one():
    bench = Bench("ipv6")
    request = wire.encode(bench.message(wire.WHOLE_TABLE, wire.REQUEST))
    bench.deliver(request, source=parse_address("fd00:1::7"), source_port=4000, hop_limit=64)
    assert bench.sent[-1][1].source == parse_address("fd00:1::1")


@pytest.mark.parametrize(
    ("family", "mtu", "most"), [("ipv4", 1500, 25), ("ipv6", 1500, 72), ("ipv6", 1280, 61)]
)
def test_a_large_table_is_split(family, mtu, most):
    bench = Bench(family, externals=tuple(map(External, many_prefixes(family, 200))), mtu=mtu)
    counts = [(len(p.payload) - 4) // 20 for _, p in bench.sent if p.interface == 1 and p.payload[0] == 2]
    assert (max(counts), sum(counts)) == (most, 202)


def test_a_passive_interface_is_announced_but_silent_and_deaf(family):
    bench = Bench(family, passive=True)
    bench.offer(3)
    assert (bench.destinations(1), bench.gateways()) == (set(), [])
    assert bench.metrics(2, bench.interfaces[1].addresses[0].prefix) == [1]


def test_nbma_neighbours_get_unicast():
    bench = Bench(network="nbma", neighbors=(parse_address("10.0.1.2"), parse_address("10.0.1.3")))
    assert (bench.destinations(1), bench.destinations(2)) == ({"10.0.1.2", "10.0.1.3"}, {"224.0.0.9"})


def test_a_stop_poisons_every_route_and_empties_the_table(bench):
    bench.offer(3)
    bench.router.stop(bench.now)
    bench.run(0)
    assert (bench.metrics(2)[-1], bench.gateways(), bench.router.finished) == (16, [], True)


@pytest.mark.parametrize(
    ("family", "fields", "reason"),
    [
        ("ipv4", {"source_port": 4000}, "wrong_source_port"),
        ("ipv6", {"source_port": 4000}, "wrong_source_port"),
        ("ipv4", {"source": parse_address("10.0.2.2")}, "source_off_link"),
        ("ipv4", {"source": parse_address("10.0.1.255")}, "source_off_link"),
        ("ipv6", {"source": parse_address("fd00:1::2")}, "source_off_link"),
        ("ipv4", {"host": 1}, "own_packet"),
        ("ipv6", {"host": 1}, "own_packet"),
        ("ipv6", {"hop_limit": 254}, "bad_hop_limit"),
    ],
)
def test_a_response_from_the_wrong_place_is_dropped(family, fields, reason):
    bench = Bench(family)
    bench.offer(3, **fields)
    assert (bench.gateways(), bench.counters[f"dropped.{reason}"]) == ([], 1)


def test_ripv1_is_named_as_a_mismatch():
    bench = Bench()
    bench.deliver(wire.encode(wire.Message(wire.RESPONSE, 1, wire.route_entry(bench.remote, 1))))
    assert bench.gateways() == []
    assert [(note.fields["what"], note.fields["theirs"]) for note in bench.notes] == [("version", 1)]


@pytest.mark.parametrize(
    ("family", "entry", "reason"),
    [
        ("ipv4", wire.route_entry(Prefix.parse("9.0.0.0/8"), 0), "bad_metric"),
        ("ipv4", wire.route_entry(Prefix.parse("9.0.0.0/8"), 257), "bad_metric"),
        ("ipv4", wire.route_entry(Prefix.parse("127.0.0.0/8"), 1), "bad_address"),
        ("ipv4", wire.route_entry(Prefix.parse("0.1.0.0/16"), 1), "bad_address"),
        ("ipv4", wire.route_entry(Prefix.parse("224.0.0.0/4"), 1), "bad_address"),
        ("ipv4", bytes.fromhex("0002 0000 09000000 ff00ff00 00000000 00000001"), "bad_mask"),
        ("ipv4", bytes.fromhex("0007 0000 09000000 ff000000 00000000 00000001"), "unknown_address_family"),
        ("ipv6", wire.route_entry(Prefix.parse("2001::/32"), 17), "bad_metric"),
        ("ipv6", wire.route_entry(Prefix.parse("fe80::/64"), 1), "bad_address"),
        ("ipv6", wire.route_entry(Prefix.parse("ff02::/16"), 1), "bad_address"),
        ("ipv6", wire.route_entry(Prefix.parse("::1/128"), 1), "bad_address"),
        ("ipv6", wire.route_entry(Prefix(parse_address("2001::"), 129), 1), "bad_prefix_length"),
    ],
)
def test_a_bad_entry_is_counted_each_time_and_the_rest_is_used(family, entry, reason):
    bench = Bench(family)
    for _ in range(3):
        bench.respond(entry + wire.route_entry(bench.remote, 3))
    assert list(bench.router.context.fib.installed) == [bench.remote]
    assert bench.counters[f"ignored_entries.{reason}"] == 3


@pytest.mark.parametrize(
    ("address", "prefix"),
    [("10.0.7.0", "10.0.7.0/24"), ("172.16.0.0", "172.16.0.0/16"), ("172.16.5.0", "172.16.5.0/32")],
)
def test_a_missing_mask_is_inferred(address, prefix):
    bench = Bench()
    bench.respond(wire.route_entry(Prefix(parse_address(address), 0), 1))
    assert bench.gateways(Prefix.parse(prefix)) == [2]


def test_state_is_bounded(family):
    bench = Bench(family, {"max_routes": 10, "max_neighbors": 3})
    for host, prefix in enumerate(many_prefixes(family, 50)):
        bench.offer(1, prefix)
        bench.offer(16, host=host + 2)
    assert len(bench.router.show(0, "database")) == 10
    assert len(bench.router.show(0, "neighbors")) == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cost": 16}, "use 1 to 15"),
        ({"settings": {"update": "200s"}}, "longer than update"),
        ({"settings": {"jitter": "60%"}}, "0% to 50%"),
        ({"settings": {"triggered_max": "100ms"}}, "set both"),
        ({"settings": {"keys": [{"secret": "x" * 17, "algorithm": "md5"}]}}, "16 bytes"),
        ({"settings": {"keys": [{"secret": "a"}, {"secret": "b"}]}}, "two keys"),
        ({"family": "ipv6", "settings": {"keys": [{"secret": "a"}]}}, "RIPng has no authentication"),
        ({"externals": (External(Prefix.parse("9.0.0.0/8"), metric=16),)}, "use 1 to 15"),
        ({"externals": (External(Prefix.parse("9.0.0.0/8"), tag=65536),)}, "16 bits"),
        (
            {"family": "ipv6", "externals": (External(Prefix.parse("::/0"), forwarding=bytes(16)),)},
            "forwarding",
        ),
    ],
)
def test_what_rip_cannot_do_is_refused(arguments, words):
    with pytest.raises(SettingError, match=words):
        Bench(**arguments)
