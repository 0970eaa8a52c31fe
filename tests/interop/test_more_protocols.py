"""IS-IS, BGP and Babel on the kernel: their tables must be shortest paths, before and after each event."""

import json
from random import Random
from types import SimpleNamespace

import pytest

from routebench.model.scenario import load_scenario
from tests.interop.labs import (
    apply,
    differences,
    eventually,
    loopback_tables,
    plan_of,
    running,
    shortest_paths,
    tables,
    with_impls,
)
from tests.runs import run_scenario
from tests.support import require_command

pytestmark = pytest.mark.kernel

# Parallel links, a cost for each direction, a LAN, a small MTU, and two equal paths from d to a.
NETWORK = {
    "routers": ["a", "b", "c", "d", "e"],
    "links": [
        {"ends": ["a", "b"], "cost": {"a": 1, "b": 7}},
        {"ends": ["a", "b"], "cost": 2},
        {"ends": ["b", "c", "d"], "cost": 4},
        {"ends": ["d", "e"], "mtu": 1300},
        {"ends": ["e", "a"], "cost": 5},
    ],
}
DEFAULT_ROUTE = {"ipv4": "0.0.0.0/0", "ipv6": "::/0"}
# FRR's babeld drops BIRD's retractions, so those two are not mixed.
LABS = [("isis", "frr"), ("bgp", "frr+bird"), ("babel", "frr"), ("babel", "bird")]


def undelivered(lab, scenario, costs=None):
    """Pairs of live routers whose packets meet a dead link or router, a loop or no route."""
    found, states = loopback_tables(lab), lab.call("states")
    alive = [router for router in lab.plan.routers if states["routers"][router.name] == "running"]

    def arrives(name, target, hops_left):
        hops = found.get((name, str(target.loopback))) if states["routers"][name] == "running" else None
        return name == target.name or (
            hops
            and hops_left
            and all(
                states["links"][link] == "up" and arrives(far, target, hops_left - 1) for link, far in hops
            )
        )

    return [(a.name, b.name) for a in alive for b in alive if not arrives(a.name, b, len(alive))]


def longer_paths(lab, scenario, costs=None):
    """By the costs as written, which a plan for Babel has exchanged. Babel keeps one of equal paths."""
    as_written = plan_of(scenario | {"protocol": "isis", "routers": {}, "settings": {}})
    expected = shortest_paths(SimpleNamespace(plan=as_written, call=lab.call), costs)
    found = loopback_tables(lab)
    if lab.plan.protocol == "babel":
        expected = {key: hops & found.get(key, set()) or hops for key, hops in expected.items()}
    wrong = differences(found, expected)
    return wrong and f"(found, expected) {wrong}"


def wrong_paths(lab, scenario, costs=None):
    """Babel need not take a shorter path that is not feasible (RFC 8966 3.5.1), as after a failure."""
    return (undelivered if lab.plan.protocol == "babel" else longer_paths)(lab, scenario, costs)


def missing_externals(lab):
    found = tables(lab)
    wanted = [(owner.name, str(each.prefix)) for owner in lab.plan.routers for each in owner.config.externals]
    wanted += [
        (each.name, str(each.station.port.address.prefix)) for each in lab.plan.routers if each.station
    ]
    return [
        (router.name, prefix)
        for router in lab.plan.routers
        for owner, prefix in wanted
        if router.name != owner and (router.name, prefix) not in found
    ]


def small_lab(protocol, impls, family, **more):
    scenario = {
        "topology": NETWORK,
        "protocol": protocol,
        "family": family,
        "routers": {
            "b": {"externals": 1},
            "c": {"externals": 2},
            "e": {"externals": [DEFAULT_ROUTE[family]]},
        },
        "probes": [{"from": "a", "to": "b", "interval": "1s"}],
    } | more
    impls = impls.split("+")
    return with_impls(scenario, lambda place: impls[place % len(impls)])


@pytest.mark.parametrize(
    ("protocol", "impls", "family"),
    [
        pytest.param(*lab, family, marks=() if family == quick else pytest.mark.slow)
        for lab, quick in zip(LABS, ("ipv6", "ipv6", "ipv4", None), strict=True)
        for family in DEFAULT_ROUTE
    ],
)
def test_tables_follow_costs_and_failures(protocol, impls, family, tmp_path):
    scenario, costs = small_lab(protocol, impls, family), {}
    with running([scenario], tmp_path) as labs:
        (lab,) = labs
        eventually(lambda: wrong_paths(lab, scenario) or missing_externals(lab))
        # Each cost falls, so that even Babel must follow it.
        for link, cost in ((4, 2), (2, 1)):
            costs[link] = cost
            apply(labs, {"do": "set", "link": NETWORK["links"][link]["ends"], "cost": cost})
            eventually(lambda: longer_paths(lab, scenario, costs), after=costs)
        apply(labs, {"do": "blackhole", "link": ["e", "a"]})
        eventually(lambda: wrong_paths(lab, scenario, costs), after="the black hole")
        lab.finish()
    (timeline,) = tmp_path.glob("*/timeline.jsonl")
    samples = [record for record in map(json.loads, timeline.open()) if record["kind"] == "sample"]
    assert {record["router"] for record in samples if record["control_packets"] > 5} == set(
        NETWORK["routers"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "impls"), LABS)
def test_routers_come_back(protocol, impls, tmp_path):
    scenario = small_lab(protocol, impls, "ipv6")
    with running([scenario], tmp_path) as labs:
        (lab,) = labs
        eventually(lambda: wrong_paths(lab, scenario))
        for event in (
            {"do": "down", "link": ["e", "a"]},
            {"do": "up", "link": ["e", "a"]},
            {"do": "fail", "router": "d"},
            {"do": "recover", "router": "d"},
            {"do": "stop", "router": "e"},
            {"do": "start", "router": "e"},
        ):
            apply(labs, event)
            eventually(lambda: wrong_paths(lab, scenario), after=event)
        eventually(lambda: missing_externals(lab))


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "impls"), LABS[:2])
def test_bfd_finds_a_black_hole_that_the_hold_time_would_not(protocol, impls, tmp_path):
    scenario = small_lab(protocol, impls, "ipv6", settings={protocol: {"hold": "100s"}, "bfd": {}})

    def sessions_up(router):
        return sum("up" in row["line"].lower().split() for row in lab.show(router, "bfd"))

    with running([scenario], tmp_path) as labs:
        (lab,) = labs
        eventually(lambda: wrong_paths(lab, scenario) or sessions_up("e") < 2)
        apply(labs, {"do": "blackhole", "link": ["d", "e"]})
        eventually(lambda: wrong_paths(lab, scenario), after="the black hole")


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["isis", "bgp", "babel"])
def test_mesh24_with_random_costs(protocol, tmp_path):
    random, mesh = Random(1), next(load_scenario("mesh24").points()).topology.spec
    links = [{"ends": link.ends, "cost": random.randint(1, 20)} for link in mesh.links]
    scenario = {"topology": {"routers": list(mesh.routers), "links": links}, "protocol": protocol}
    first, second = random.sample(links, 2)
    with running([scenario], tmp_path) as labs:
        (lab,) = labs
        eventually(lambda: wrong_paths(lab, scenario))
        for event in (
            {"do": "down", "link": first["ends"]},
            {"do": "blackhole", "link": second["ends"]},
            {"do": "fail", "router": random.choice(list(mesh.routers))},
        ):
            apply(labs, event)
            eventually(lambda: wrong_paths(lab, scenario), after=event)


@pytest.mark.parametrize(
    ("protocol", "family"),
    [
        ("isis", "ipv4"),
        *(pytest.param(p, f, marks=pytest.mark.slow) for p in ("bgp", "babel") for f in ("ipv4", "ipv6")),
    ],
)
def test_their_packets_are_in_the_class_of_control_priority(protocol, family, tmp_path):
    scenario = {
        "topology": "line2",
        "protocol": protocol,
        "family": family,
        "link_defaults": {"rate": "1Mbit", "control_priority": True},
        "routers": {"r2": {"impl": "frr" if protocol == "isis" else "bird"}},
    }

    def control_and_data(router):
        done = lab.spawn(router, ["tc", "-s", "-j", "qdisc", "show", "dev", "eth0"])()
        queues = [each for each in json.loads(done.output) if each["kind"] == "pfifo"]
        return [each["packets"] for each in sorted(queues, key=lambda each: each["parent"])]

    with running([scenario], tmp_path) as (lab,):
        eventually(lambda: undelivered(lab, scenario))
        for router in ("r1", "r2"):
            before = control_and_data(router)
            eventually(lambda: control_and_data(router)[0] < before[0] + 3)  # noqa: B023
            assert control_and_data(router)[1] - before[1] < 3  # the kernel's own reports of its groups


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "impls"), LABS)
def test_withdrawal_shutdown_and_a_new_mtu(protocol, impls, tmp_path):
    """A whole run, as the judge sees it."""
    events = [
        *({"at": "20s", "do": "withdraw", "router": name} for name in "bce"),
        *({"at": "100s", "do": "announce", "router": name} for name in "bce"),
        {"at": "140s", "do": "shutdown", "link": ["e", "a"], "end": "a"},
        {"at": "180s", "do": "up", "link": ["e", "a"]},
        {"at": "220s", "do": "down", "link": ["b", "c", "d"], "end": "d"},
        {"at": "260s", "do": "up", "link": ["b", "c", "d"]},
        {"at": "300s", "do": "set", "link": ["e", "a"], "mtu": 1280},
        {"at": "340s", "do": "restart", "router": "c"},
    ]
    scenario = small_lab(
        protocol, impls, "ipv6", events=events, duration="380s", profile="fast", clock="virtual"
    )
    require_command("zebra")
    (record,) = run_scenario(scenario, tmp_path)
    assert (record.row["status"], record.row["reason"]) == ("ok", "")
    assert [row["event"] for row in record.events if row["convergence_s"] is None] == []
    assert record.row["stabilization_s"] < 15


def test_isis_does_not_wait_for_frr_s_default_lsp_interval(tmp_path):
    scenario = {"topology": "line2", "protocol": "isis", "profile": "fast", "duration": "12s"}
    require_command("zebra")
    (record,) = run_scenario(scenario | {"clock": "virtual", "router_defaults": {"externals": 1}}, tmp_path)
    assert record.row["status"] == "ok"
