"""Real routers in a lab: tables against shortest paths, router events, counters and captures."""

import json
import random
import time

import networkx as nx
import pytest

from routebench.errors import LabError
from routebench.record.layout import capture_path
from tests.kernel.labs import BRISK_RIP, live, make_plan, records, run, wait_for
from tests.support import seeds

pytestmark = pytest.mark.kernel

FAMILIES = ["ipv4", "ipv6"]


def shortest_paths(plan, down=(), failed=()):
    graph = nx.DiGraph()
    graph.add_nodes_from(name for name in plan.router if name not in failed)
    for link in plan.links:
        for near, far in (link.ports, link.ports[::-1]):
            if link.id not in down and near.router in graph and far.router in graph:
                config = next(i for i in plan.router[near.router].config.interfaces if i.name == near.name)
                graph.add_edge(near.router, far.router, weight=config.cost or 1)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    return {name: {} for name in failed} | {
        source: {
            target: sorted(
                hop for hop, edge in graph[source].items() if edge["weight"] + distance[hop][target] == total
            )
            for target, total in distance[source].items()
            if target != source
        }
        for source in graph
    }


def kernel_next_hops(lab, router):
    """Read by iproute2, with no help from the observer."""
    family = "-4" if lab.plan.family == "ipv4" else "-6"
    names = {lab.loopback(name): name for name in lab.plan.router if name != router}
    far = {
        port.name: next(end.router for end in lab.plan.links[port.link].ports if end != port)
        for port in lab.plan.router[router].ports
    }
    return {
        names[route["dst"]]: sorted(far[hop["dev"]] for hop in route.get("nexthops", [route]))
        for route in json.loads(lab.output(router, "ip", "-j", family, "route"))
        if route["dst"] in names
    }


def check_through_failures(lab, rng):
    def check(**broken):
        expected = shortest_paths(lab.plan, **broken)
        wait_for(lambda: lab.next_hops() == expected, within=60)
        for source in rng.sample([name for name in expected if expected[name]], 3):
            wait_for(lambda: kernel_next_hops(lab, source) == expected[source])  # noqa: B023
            wait_for(lambda: lab.pings(source, rng.choice(list(expected[source]))))  # noqa: B023

    link, router = rng.choice(lab.plan.links), rng.choice(lab.plan.routers).name
    ends = [port.router for port in link.ports]
    check()
    lab.do(link=ends, do="down")
    check(down=[link.id])
    lab.do(router=router, do="fail")
    check(down=[link.id], failed=[router])
    lab.do(link=ends, do="up")
    lab.do(router=router, do="recover")
    check()
    metrics = lab.metrics()
    assert metrics.status == "ok", metrics.reason


def scenario_for(protocol, family, topology):
    settings = BRISK_RIP if protocol == "rip" else {}
    return {"topology": topology, "protocol": protocol, "family": family, "settings": settings}


@pytest.mark.parametrize(
    ("protocol", "family"),
    [
        ("ospf", "ipv6"),
        pytest.param("ospf", "ipv4", marks=pytest.mark.slow),
        *(pytest.param("rip", family, marks=pytest.mark.slow) for family in FAMILIES),
    ],
)
def test_mesh24_follows_shortest_paths(protocol, family, tmp_path):
    with live(scenario_for(protocol, family, "mesh24"), tmp_path) as lab:
        check_through_failures(lab, random.Random(1))


@pytest.mark.parametrize("seed", seeds(1, 10))
@pytest.mark.parametrize(
    ("protocol", "family"),
    [
        ("rip", "ipv4"),
        pytest.param("rip", "ipv6", marks=pytest.mark.slow),
        *(pytest.param("ospf", family, marks=pytest.mark.slow) for family in FAMILIES),
    ],
)
def test_a_random_graph_follows_shortest_paths(protocol, family, seed, tmp_path):
    rng = random.Random(seed)
    costs = (1, 2) if protocol == "rip" else (1, 10)  # seven hops of RIP must stay under its infinity
    topology = {"generate": "random", "routers": 8, "links": 13, "seed": seed, "costs": list(costs)}
    with live(scenario_for(protocol, family, topology), tmp_path) as lab:
        check_through_failures(lab, rng)


def converged(lab):
    return wait_for(lambda: lab.next_hops() == shortest_paths(lab.plan))


def test_router_events_and_a_change_of_cost(tmp_path):
    with live({"topology": "ring4", "settings": BRISK_RIP}, tmp_path) as lab:
        converged(lab)
        lab.do(router="r2", do="fail")
        assert lab.routes()["r2"] == {}
        assert "LOWER_UP" in lab.ip("r1", f"link show {lab.port('r1', 'r2').name}")
        assert lab.next_hops()["r1"]["r2"] == ["r2"]  # it said no goodbye
        assert not lab.pings("r1", "r2")
        wait_for(lambda: kernel_next_hops(lab, "r2") == {})
        with pytest.raises(LabError, match="no running daemon"):
            lab.show("r2", "routes")
        lab.do(router="r2", do="recover")
        converged(lab)
        lab.do(router="r3", do="stop")
        wait_for(lambda: lab.routes()["r3"] == {} and "r3" not in lab.next_hops()["r1"])
        lab.do(router="r3", do="start")
        lab.do(router="r4", do="restart")
        wait_for(lambda: set(lab.call("states")["routers"].values()) == {"running"})
        converged(lab)
        lab.do(link=["r1", "r2"], do="set", cost=5)
        wait_for(lambda: lab.next_hops()["r1"].get("r2") == ["r4"])
        assert lab.show("r1", "routes")
        lab.finish()
    states = [(record["router"], record["state"]) for record in records(lab.folder, "router")[4:]]
    assert states == [
        ("r2", "failed"),
        ("r2", "running"),
        ("r3", "stopped"),
        ("r3", "running"),
    ]


def test_a_sped_up_schedule_is_kept_in_scenario_time(tmp_path):
    scenario = {
        "topology": "line3",
        "routers": {"r3": {"start": "2s"}},
        "duration": "14s",
        "settings": BRISK_RIP,
        "events": [
            {"at": "4s", "router": "r2", "do": "fail"},
            {"at": "11s", "router": "r2", "do": "recover"},
        ],
    }
    began = time.monotonic()
    metrics, outcome, folder = run(scenario, tmp_path, speedup=5)
    assert time.monotonic() - began > 14 / 5
    assert metrics.status == "ok", metrics.reason
    assert 3 <= metrics.events[0].convergence_s <= 4.5  # the timeout, less up to one update
    late = 5 * outcome.health["event_lateness_s"]["worst"] + 1e-4
    releases = [record["t"] for record in records(folder, "router") if record["state"] == "running"]
    assert all(0 <= t - due <= late for t, due in zip(releases, [0, 0, 2, 11], strict=True))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_capture_holds_what_the_counters_count_with_good_checksums(family, tmp_path):
    from scapy.layers.inet6 import UDP, Ether
    from scapy.utils import rdpcap

    links = [{"ends": ["a", "b"]}, {"ends": ["a", "b", "c"]}]
    scenario = {"topology": {"routers": list("abc"), "links": links}, "family": family, "duration": "1s"}
    settings = {"rip": BRISK_RIP["rip"] | {"update": "30s", "timeout": "180s"}}  # silent by the end
    metrics, _, folder = run(scenario | {"settings": settings}, tmp_path, pcap=True)
    files = [rdpcap(str(capture_path(folder, link.id))) for link in make_plan(scenario).links]
    frames = [frame for file in files for frame in file if UDP in frame]
    assert [len({frame.src for frame in file}) for file in files] == [2, 3]
    assert (len(frames), sum(len(frame) - 14 for frame in frames)) == (
        metrics.control_packets,
        metrics.control_bytes,
    )
    assert all(0 <= frame.time < 1 for frame in frames)
    for frame in frames:
        afresh = frame.copy()
        del afresh[UDP].chksum
        assert Ether(bytes(afresh))[UDP].chksum == frame[UDP].chksum


def test_long_names_and_more_than_20_interfaces(tmp_path):
    hub = "a name far longer than any interface's; $(with) São Paulo"
    spokes = [f"spoke{number}" for number in range(3)]
    links = [{"ends": [hub, spoke]} for spoke in spokes for _ in range(9)]
    scenario = {
        "topology": {"routers": [hub, *spokes], "links": links},
        "family": "ipv4",
        "settings": BRISK_RIP,
    }
    with live(scenario, tmp_path) as lab:
        wait_for(lambda: lab.next_hops()[hub] == {spoke: [spoke] * 9 for spoke in spokes})
        assert lab.output(hub, "cat", "/proc/net/igmp").count("090000E0") == 27


def test_flows_spread_over_equal_paths_by_their_ports(tmp_path):
    with live({"topology": "pair2", "settings": BRISK_RIP}, tmp_path) as lab:
        wait_for(lambda: lab.next_hops()["r1"].get("r2") == ["r2", "r2"])
        lab.script("r1", "packets.py", "send", lab.loopback("r2"), 4, 400, 1e4, 100)()
        links = json.loads(lab.output("r1", "ip", "-j", "-s", "link"))
    assert all(link["stats64"]["tx"]["packets"] > 80 for link in links if link["ifname"] != "lo")


def test_stations_reach_each_other(tmp_path):
    scenario = {"topology": "line2", "settings": BRISK_RIP, "probes": [{"from": "r1", "to": "r2"}]}
    with live(scenario, tmp_path) as lab:
        far = str(lab.plan.router["r2"].station.port.address).partition("/")[0]
        wait_for(lambda: lab.spawn("r1", ["ping", "-nqc1", "-W0.2", far], station=True)().status == 0)
