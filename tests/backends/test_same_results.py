"""One scenario gives the same results on every kernel backend."""

import json
from functools import cache

import pytest

from tests.backends.labs import BACKENDS, each_backend, live, ready
from tests.kernel.labs import BRISK_RIP, wait_for
from tests.runs import run_scenario

pytestmark = pytest.mark.kernel

PROTOCOLS = ["rip", "ospf", "eigrp", "dopt"]
SILENT_FAILURE = {
    "topology": "ring4",
    "protocol": PROTOCOLS,
    "profile": "fast",
    "settings": BRISK_RIP,
    "duration": "9.5s",
    "quiet_window": "500ms",
    "events": [{"at": "3.5s", "link": ["r1", "r2"], "do": "blackhole"}],
}
# A neighbour is given up a hold time after its last hello, which left up to an interval before the failure.
HOLD_S = {"rip": 4, "ospf": 4, "eigrp": 3, "dopt": 3}
SPREAD_S = {"rip": 2.4, "ospf": 1, "eigrp": 1, "dopt": 0.4}  # RIP then waits for an update too
LONGEST_INTERVAL_S, REACTION_S = 1.2, 0.5
AROUND_THE_RING = ["r1", "r4", "r3", "r2"]


@pytest.fixture(scope="module")
def silent_failure(tmp_path_factory):
    @cache
    def records(backend):
        found = run_scenario(SILENT_FAILURE, tmp_path_factory.mktemp(backend), ready(backend), jobs=4)
        assert [(each.row["status"], each.row["reason"]) for each in found] == [("ok", "")] * 4
        return {each.row["protocol"]: each for each in found}

    return records


def read(record, name):
    return json.loads((record.folder / name).read_text())


@each_backend
def test_every_protocol_routes_around_a_black_hole(backend, silent_failure):
    for record in silent_failure(backend).values():
        tables = read(record, "routes.json")
        for here, router in enumerate(AROUND_THE_RING):
            for there, target in enumerate(AROUND_THE_RING):
                if here != there:
                    hop = AROUND_THE_RING[here + (1 if there > here else -1)]
                    assert tables["routes"][router][tables["loopbacks"][target]] == [hop]
        assert record.row["backend"] == backend
        assert record.row["cpu_s"] > 0 and record.row["memory_mb"] > 1 and record.row["control_packets"] > 0
        assert backend == "netns" or read(record, "manifest.json")["versions"][backend]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_silent_failure_converges_alike_within_the_timers_spread(protocol, silent_failure):
    times = {backend: silent_failure(backend)[protocol].events[0]["convergence_s"] for backend in BACKENDS}
    print(protocol, times)
    assert max(times.values()) - min(times.values()) <= SPREAD_S[protocol], times
    earliest = HOLD_S[protocol] - LONGEST_INTERVAL_S
    latest = HOLD_S[protocol] + REACTION_S + (LONGEST_INTERVAL_S if protocol == "rip" else 0)
    assert all(earliest <= time <= latest for time in times.values()), times


@each_backend
def test_every_kind_of_event_takes_effect(backend, tmp_path):
    links = [{"ends": ["a", "b"]}, {"ends": ["a", "b", "c"], "cost": 5}]
    scenario = {"topology": {"routers": ["a", "b", "c"], "links": links}, "family": "ipv4"}
    with live(backend, scenario | {"settings": BRISK_RIP}, tmp_path) as lab:

        def links_to(target, source="a"):
            return [link for link, _ in lab.routes()[source].get(str(lab.plan.router[target].loopback), [])]

        def then(expected, target="b", **event):
            lab.do(**event)
            wait_for(lambda: links_to(target) == expected)

        def pings():
            ping = ["ping", "-nqc1", "-W0.3", "-I", lab.loopback("a"), lab.loopback("c")]
            return lab.spawn("a", ping)(timeout=30).status == 0

        wait_for(lambda: links_to("b") == [0] and pings())
        lab.do(link=["a", "b", "c"], do="set", loss="100%")
        assert not pings()
        lab.do(link=["a", "b", "c"], do="set", loss="0%")
        then([1], link=["a", "b"], do="set", cost=9)
        then([0], link=["a", "b"], do="set", cost=1)
        then([], "c", router="c", do="stop")
        then([1], "c", router="c", do="start")
        for ending, beginning in (("fail", "recover"), ("stop", "restart")):
            lab.do(router="c", do=ending)
            wait_for(lambda: links_to("a", source="c") == [])
            lab.do(router="c", do=beginning)
            wait_for(lambda: links_to("a", source="c") == [1] and pings())
        lab.do(link=["a", "b", "c"], do="down")
        wait_for(lambda: links_to("c") == [])
        then([1], "c", link=["a", "b", "c"], do="up")
        assert lab.show("a", "neighbors")


@each_backend
def test_a_command_gives_its_output_and_status_and_can_be_killed(backend, tmp_path):
    with live(backend, {"topology": "line2"}, tmp_path) as lab:
        text = "it's $HOME; `id`"
        script = 'echo "$0"; ip -br link | cut -c1-2 >&2; exit 7'
        status, output = lab.spawn("r1", ["sh", "-c", script, text])(timeout=30)
        assert (status, sorted(output.splitlines())) == (7, sorted([text, "lo", "et"]))
        result = lab.spawn("r1", ["ping", "-q", "::1"])

        def is_pinging():
            return (
                len(lab.spawn("r1", ["cat", "/proc/net/raw6", "/proc/net/icmp6"])(30).output.splitlines()) > 2
            )

        wait_for(is_pinging)
        assert result(timeout=0).status != 0
        wait_for(lambda: not is_pinging())


@each_backend
def test_dopt_rides_on_data(backend, tmp_path):
    flows = [{"from": a, "to": b, "rate": "500kbit"} for a, b in (("r1", "r2"), ("r2", "r1"))]
    with live(backend, {"topology": "line2", "protocol": "dopt", "traffic": flows}, tmp_path) as lab:

        def ridden(router):
            return sum(row["value"] for row in lab.show(router, "counters") if row["counter"] == "ridden")

        wait_for(lambda: ridden("r1") > 1 and ridden("r2") > 1)
        metrics = lab.metrics()
        assert lab.outcome().mechanisms["builtin"]["dopt_datapath"] == "tc eBPF"
    assert metrics.delivered_packets > 0


@pytest.mark.parametrize("impl", ["frr", "bird"])
def test_the_other_routers_run_on_mininet(impl, tmp_path):
    topology = {"routers": {"r1": {}, "r2": {"impl": impl}}, "links": [{"ends": ["r1", "r2"]}]}
    with live("mininet", {"topology": topology, "protocol": "ospf"}, tmp_path) as lab:
        wait_for(lambda: lab.pings("r1", "r2"))


@pytest.mark.slow
@pytest.mark.parametrize("topology", ["mesh24", "areas4"])
def test_the_large_topologies_run_in_containers(topology, tmp_path):
    scenario = {"topology": topology, "protocol": "ospf", "profile": "fast", "duration": "20s"}
    (record,) = run_scenario(scenario, tmp_path, ready("docker"))
    print(record.row)
    assert record.row["status"] == "ok", record.row["reason"]
    tables = read(record, "routes.json")
    for router, table in tables["routes"].items():
        assert {prefix for name, prefix in tables["loopbacks"].items() if name != router} <= set(table)
