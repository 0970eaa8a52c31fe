"""Routing by type of service."""

from random import Random

import pytest

from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.run.sweep import run_sweep
from routerd.core.address import Prefix
from routerd.core.config import TOS_BYTES
from routerd.core.messages import Selector
from tests.simulation import random_topology, simulate
from tests.support import seeds


def lab(links, **keys):
    routers = sorted({end for link in links for end in link["ends"]})
    topology = {"routers": routers, "links": links}
    return {"topology": topology, "family": "ipv4", "profile": "fast", "duration": "1h"} | keys


def next_routers(sim, source, address, service):
    node = sim.nodes[source]
    return sorted({node.branch(hop)[1] for hop in node.lookup(address, Selector("tos", TOS_BYTES[service]))})


def way(sim, source, target, service):
    return next_routers(sim, source, sim.plan.router[target].loopback.network, service)


def test_in_the_bundled_example_each_type_takes_its_own_path_and_recovers():
    sim = simulate("types-of-service")
    for at, quick, wide in ((9, "E", "C"), (13, "C", "C"), (21, "E", "C"), (25, "E", "E"), (34, "E", "C")):
        sim.run_until(at)
        assert (way(sim, "D", "B", "delay"), way(sim, "D", "B", "throughput")) == ([quick], [wide])
    loopback = str(sim.plan.router["B"].loopback)
    costs = {row["tos"]: row["metric"] for row in sim.show("D", "tos") if row["prefix"] == loopback}
    assert costs == {"delay": 20, "throughput": 3 * 67}
    metrics = sim.metrics()
    assert (metrics.status, metrics.warnings) == ("ok", [])
    assert all(0 < event.convergence_s < 2 for event in metrics.events)


@pytest.mark.parametrize("backend", ["sim", pytest.param("netns", marks=pytest.mark.kernel)])
@pytest.mark.parametrize(
    "normal_costs", [[], ["link_defaults.cost=1"]], ids=["normally-wide", "normally-quick"]
)
def test_a_black_hole_stops_only_the_packets_whose_path_it_is_on(tmp_path, backend, normal_costs):
    events = "[{at: 10s, link: [E, B], do: blackhole}, {at: 16s, link: [E, B], do: up}"
    events += ", {at: 26s, link: [A, B], do: blackhole}]"
    overrides = [f"events={events}", *normal_costs, *(["clock=virtual"] if backend != "sim" else [])]
    plans = plan_runs(load_scenario("types-of-service", overrides), backend=backend)
    [record] = run_sweep(plans, tmp_path / "out", jobs=1).records
    assert record.row["status"] == "ok", record.row["reason"]
    gaps = [entry for entry in read_timeline(record.folder / TIMELINE_FILE) if entry["kind"] == "gap"]
    assert [gap["flow"] for gap in gaps] == [0, 1]
    for gap, event in zip(gaps, record.events[::2], strict=True):
        assert gap["start"] == pytest.approx(event["at_s"], abs=0.5)
        assert 2.5 < event["outage_s"] < 4.5
        assert gap["end"] - gap["start"] == pytest.approx(event["outage_s"], abs=0.9)


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_each_table_has_the_shortest_paths_by_its_own_costs(seed):
    rng = Random(seed)
    links = random_topology(rng, 6, 5, lans=rng.randint(0, 1))["links"]
    for link in links:
        link["tos_cost"] = {"delay": {end: rng.randint(1, 9) for end in link["ends"]}}
    rng.choice(links)["tos_cost"]["reliability"] = 30
    sim = simulate(lab(links))
    for _ in range(2):
        sim.run_for(12)
        assert sim.loopback_routes() == sim.shortest_paths()
        for service in ("delay", "reliability"):
            wanted = sim.shortest_paths(lambda each, name=service: getattr(each.tos_cost, name) or each.cost)
            for source, targets in wanted.items():
                assert {target: way(sim, source, target, service) for target in targets} == targets
        sim.apply(
            {"link": rng.choice([link["ends"] for link in links if len(link["ends"]) == 2]), "do": "down"}
        )


TWO_BORDERS = [
    {"ends": ["a", "b"], "area": 1},
    {"ends": ["a", "c"], "area": 1},
    {"ends": ["b", "z"], "cost": 1, "tos_cost": {"delay": 9}},
    {"ends": ["c", "z"], "cost": 5, "tos_cost": {"delay": 2}},
]


def test_summaries_and_externals_follow_the_type_and_a_default_route_hides_nothing():
    routers = {"z": {"externals": ["0.0.0.0/0"]}}
    sim = simulate(lab(TWO_BORDERS, routers=routers, duration="10s", probes=[{"from": "z", "to": "a"}]))
    sim.run_until(10)
    assert sim.loopback_routes()["a"]["z"] == ["b"] and way(sim, "a", "z", "delay") == ["c"]
    assert next_routers(sim, "a", Prefix.parse("192.0.2.1/32").network, "delay") == ["c"]
    station = sim.plan.router["a"].station
    [hop] = sim.nodes["a"].lookup(station.port.address.address, Selector("tos", TOS_BYTES["delay"]))
    assert hop.interface == station.gateway.index
    assert sim.metrics().status == "ok"


def test_an_alternate_protects_a_types_table_before_any_computation():
    links = [{"ends": ["a", "b"]}, {"ends": ["b", "c"]}, {"ends": ["a", "c"], "tos_cost": {"delay": 9}}]
    spf = {"repair": "lfa", "schedule": "hold", "delay": "1s"}
    sim = simulate(lab(links, settings={"ospf": {"spf": spf}}))
    sim.run_until(10)
    assert way(sim, "a", "c", "delay") == ["b"]
    sim.apply({"link": ["a", "b"], "do": "down"})
    assert way(sim, "a", "c", "delay") == ["c"]


def test_the_judge_finds_a_marked_route_that_is_not_the_shortest():
    sim = simulate(lab([link | {"area": 0} for link in TWO_BORDERS], duration="10s"))
    sim.run_until(9)
    sim.timeline.selected_route(9, "b", "tos", 0x10, str(sim.plan.router["z"].loopback), [(2, "z")])
    sim.run_until(10)
    assert sim.metrics().detour.endswith("(4, through a), for delay")


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"family": "ipv6"}, "OSPFv3 has no types of service"),
        ({"protocol": "rip"}, "rip does not route by type of service"),
        ({"settings": {"ospf": {"graceful_restart": {"enabled": True}}}}, "outlast a restart"),
        ({"settings": {"ospf": {"spf": {"repair": "uturn"}}}}, "follow the normal costs"),
        ({"link_defaults": {"tos_cost": {"dealy": 1}}}, "delay"),
        ({"link_defaults": {"tos_cost": {"delay": {"nobody": 1}}}}, "nobody"),
        ({"probes": [{"from": "a", "to": "z", "tos": "cost"}]}, "not a choice"),
    ],
)
def test_what_cannot_work_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(lab(TWO_BORDERS, **keys))
