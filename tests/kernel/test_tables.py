"""The timeline says what the kernel forwards, also where the kernel says nothing."""

import json
import random

import pytest

from routerd.core.address import format_address
from tests.kernel.labs import live, wait_for
from tests.support import seeds

pytestmark = [pytest.mark.kernel, pytest.mark.parametrize("family", ["ipv4", "ipv6"])]

STAR = {"routers": ["hub", "a", "b", "c"], "links": [{"ends": ["hub", spoke]} for spoke in "abc"]}
PREFIXES = {
    "ipv4": ["192.0.2.1/32", "192.0.2.2/32", "192.0.2.3/32"],
    "ipv6": ["2001:db8::1/128", "2001:db8::2/128", "2001:db8::3/128"],
}


def hop(lab, spoke):
    far = lab.port(spoke, "hub")
    return f"via {format_address(far.link_local or far.address.address)} dev {lab.port('hub', spoke).name}"


def multipath(lab, spokes):
    return " ".join(f"nexthop {hop(lab, spoke)}" for spoke in spokes)


def observed(lab, prefix):
    return {router for _, router in lab.routes()["hub"].get(prefix, ()) if router}


def forwarded(lab, prefix):
    """The kernel's own choice of interface for many flows."""
    destination = prefix.partition("/")[0]
    lookups = [f"route get {destination} ipproto udp sport {port} dport 9" for port in range(1000, 1080)]
    answers = lab.ip("hub", *lookups, options=["-json", "-force"]).splitlines()
    spokes = {lab.port("hub", spoke).name: spoke for spoke in "abc"}
    return {spokes[json.loads(line)[0]["dev"]] for line in answers if line.startswith("[{")}


def set_carrier(lab, spoke, up):
    lab.do(link=["hub", spoke], do="up" if up else "down")
    lab.ip("hub", f"link show {lab.port('hub', spoke).name}")  # the kernel first catches up with the change


@pytest.fixture
def star(family, tmp_path):
    with live({"topology": STAR, "family": family}, tmp_path, daemons=False) as lab:
        yield lab


def expect(lab, prefix, spokes):
    wait_for(lambda: observed(lab, prefix) == set(spokes), within=5)
    assert forwarded(lab, prefix) == set(spokes)


def test_a_hop_without_carrier_stays_in_use_and_a_disabled_one_does_not(star, family):
    both, single, _ = PREFIXES[family]
    star.ip("hub", f"route add {both} {multipath(star, 'ab')}", f"route add {single} {hop(star, 'a')}")
    set_carrier(star, "a", up=False)
    expect(star, both, "ab")
    expect(star, single, "a")
    set_carrier(star, "a", up=True)
    star.ip("hub", "link set eth0 down")
    expect(star, both, "b")
    expect(star, single, "")
    star.ip("hub", "link set eth0 up")
    expect(star, both, "ab")
    expect(star, single, "")


def test_an_interface_without_an_address_is_disabled_to_ipv4_alone(star, family):
    both, single, _ = PREFIXES[family]
    star.ip("hub", f"route add {both} {multipath(star, 'ab')}", f"route add {single} {hop(star, 'a')}")
    own = star.port("hub", "a").address
    address = f"{format_address(own.address)}/{own.length} dev eth0"
    star.ip("hub", f"address del {address}")
    expect(star, both, "b" if family == "ipv4" else "ab")
    star.ip("hub", f"address add {address}")
    expect(star, both, "ab")
    expect(star, single, "" if family == "ipv4" else "a")


def test_a_port_that_leaves_a_bridge_is_not_taken_for_deleted(star, family):
    prefix = PREFIXES[family][0]
    star.ip("hub", f"route add {prefix} {hop(star, 'a')}", "link add name own type bridge")
    star.ip("hub", "link set eth0 master own", "link set eth0 nomaster")
    expect(star, prefix, "a")


def test_nexthop_objects_change_without_a_route_message(star, family):
    group, single, _ = PREFIXES[family]
    star.output("hub", "sh", "-c", "echo 0 > /proc/sys/net/ipv4/nexthop_compat_mode")
    star.ip("hub", *(f"nexthop add id {n} {hop(star, spoke)}" for n, spoke in enumerate("abc", 1)))
    star.ip("hub", "nexthop add id 9 group 1/2")
    star.ip("hub", f"route add {group} nhid 9", f"route add {single} nhid 1")
    expect(star, group, "ab")
    star.ip("hub", "nexthop replace id 9 group 1/3")
    expect(star, group, "ac")
    set_carrier(star, "a", up=False)
    expect(star, group, "c")
    expect(star, single, "")
    set_carrier(star, "a", up=True)
    expect(star, group, "c")
    star.ip("hub", "nexthop del id 3")
    expect(star, group, "")


def test_the_lowest_metric_wins_and_connected_prefixes_are_left_out(star, family):
    prefix, connected = PREFIXES[family][0], str(star.port("hub", "c").address.prefix)
    star.ip(
        "hub",
        f"route add {prefix} metric 30 {hop(star, 'a')}",
        f"route add {prefix} metric 20 {hop(star, 'b')}",
        f"route add {connected} metric 300 {hop(star, 'a')}",
        f"route add {prefix} table 7 {hop(star, 'c')}",
    )
    expect(star, prefix, "b")
    star.ip("hub", f"route add blackhole {prefix} metric 10")
    assert star.routes()["hub"] == {prefix: [(None, None)]}
    star.ip("hub", f"route del {prefix} metric 10", f"route del {prefix} metric 20")
    expect(star, prefix, "a")


def random_command(rng, lab, prefixes):
    prefix, spoke = rng.choice(prefixes), rng.choice("abc")
    if rng.random() < 0.3:
        members = "/".join(map(str, rng.sample([1, 2, 3], rng.randint(1, 3))))
        return rng.choice(
            [
                f"nexthop replace id {rng.randint(1, 3)} {hop(lab, spoke)}",
                f"nexthop replace id {rng.randint(1, 3)} {hop(lab, spoke)}",
                f"nexthop replace id {rng.randint(8, 9)} group {members}",
                f"nexthop del id {rng.choice([1, 2, 3, 8, 9])}",
            ]
        )
    verb = rng.choice(["add", "append", "prepend", "replace", "replace", "del", "del"])
    way = rng.choice(
        [hop(lab, spoke), multipath(lab, rng.sample("abc", 2)), f"nhid {rng.choice([1, 2, 3, 8, 9])}"]
        + ([""] if verb == "del" else [])
    )
    return f"route {verb} {prefix} metric {rng.choice([20, 20, 30])} {way}"


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_random_changes_are_replayed_as_the_kernel_forwards(star, family, seed):
    rng, history, seen = random.Random(seed), [], set()
    for _ in range(12):
        commands = [random_command(rng, star, PREFIXES[family]) for _ in range(10)]
        history += commands
        star.ip("hub", *commands, options=["-force"])
        if rng.random() < 0.3:
            history.append((spoke := rng.choice("abc"), up := rng.random() < 0.6))
            set_carrier(star, spoke, up)
        for prefix in PREFIXES[family]:
            assert observed(star, prefix) == forwarded(star, prefix), (prefix, history)
            seen.add(frozenset(observed(star, prefix)))
    assert len(seen) > 2
