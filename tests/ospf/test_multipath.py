"""Optimized multipath, in the simulator."""

from contextlib import closing
from random import Random

import networkx as nx
import pytest

from routebench.backends.netns import HOSTING
from routebench.errors import InputError
from routebench.kernel import LabProcess
from routebench.live.replay import LiveReplay
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.run.sweep import run_sweep
from routerd.core.messages import LinkCounters, NextHop, only_hops, weighted, weights_of
from routerd.ospf.multipath.load import Load, Meter, Report, decode, encode
from scripts.techniques import SCENARIOS, loss_pct_since
from tests.simulation import random_topology, simulate
from tests.support import seeds

OPTIMIZED = {"multipath": "optimized", "multipath_interval": "250ms"}


def lab(links, ospf=(), **keys):
    routers = sorted({end for link in links for end in link["ends"]})
    scenario = {"topology": {"routers": routers, "links": links}, "profile": "fast", "duration": "1h"}
    defaults = {"cost": 1, "control_priority": True}
    return scenario | {"settings": {"ospf": OPTIMIZED | dict(ospf)}, "link_defaults": defaults} | keys


def shares(sim, source, target):
    """By next-hop router, as the table has them."""
    node = sim.nodes[source]
    hops = node.table[sim.plan.router[target].loopback]
    weights = weights_of(hops) or [1] * len(hops)
    return {node.branch(hop)[1]: weight / sum(weights) for hop, weight in zip(hops, weights, strict=True)}


def run_unequal_paths(out, backend, *overrides):
    """The run, and over time the share that `a` sends by the thin path."""
    scenario = load_scenario(str(SCENARIOS / "multipath.yaml"), overrides)
    [record] = run_sweep(plan_runs(scenario, backend=backend)[1:], out, jobs=1).records
    assert record.row["status"] == "ok", record.row["reason"]
    header, *entries = read_timeline(record.folder / TIMELINE_FILE)
    thin = [
        (entry["t"], entry["weights"][1] / sum(entry["weights"]))
        for entry in entries
        if "weights" in entry and (entry["router"], entry["prefix"]) == ("a", header["stations"]["z"])
    ]
    return record, thin


def assert_settled(record, thin, since):
    assert loss_pct_since(record, since) < 2
    late = [share for _, share in thin[sum(t < since for t, _ in thin) - 1 :]]
    # A quarter of the streams is the balance, and which hashes they have is chance.
    assert min(late) > 0.12 and max(late) < 0.38 and max(late) - min(late) < 0.1
    assert record.row["instability_count"] == 0 and record.row["stabilization_s"] < thin[-1][0]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
@pytest.mark.parametrize("seed", seeds(1, 30))
def test_unequal_paths_settle_and_a_change_of_weight_is_no_instability(tmp_path, family, seed):
    record, thin = run_unequal_paths(tmp_path / "out", "sim", f"family={family}", f"seed={seed}")
    assert_settled(record, thin, 30)
    assert len(thin) > 10 and record.row["route_changes"] < 40


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("family", "clock"),
    [
        ("ipv6", "real"),
        pytest.param("ipv4", "real", marks=pytest.mark.slow),
        pytest.param("ipv4", "virtual", marks=pytest.mark.slow),
    ],
)
def test_unequal_paths_settle_on_the_kernel(tmp_path, family, clock):
    overrides = f"family={family}", f"clock={clock}", "duration=36s"
    assert_settled(*run_unequal_paths(tmp_path / "out", "netns", *overrides), 22)


@pytest.mark.kernel
@pytest.mark.parametrize("clock", ["real", "virtual"])
def test_a_router_reads_its_queues_drops_from_the_kernel(tmp_path, clock):
    traffic = [{"from": "a", "to": "b", "rate": "2Mbit"}]
    [plan] = plan_runs(
        load_scenario(lab([{"ends": ["a", "b"], "rate": "1Mbit"}], traffic=traffic, clock=clock))
    )
    with LabProcess(plan, tmp_path, HOSTING) as running:
        running.up()
        while not any(row["used"] > 0.9 and 0.4 < row["loss"] < 0.6 for row in running.show("b", "loads")):
            assert running.now() < 60, running.show("b", "loads")
            running.wait(running.now() + 0.5)


def test_a_live_lab_is_quiet_while_only_weights_move():
    links = [{"ends": list(ends)} for ends in ("ab", "ac", "bz")] + [{"ends": ["c", "z"], "rate": "1Mbit"}]
    sim = simulate(lab(links, traffic=[{"from": "a", "to": "z", "rate": "3Mbit", "streams": 64}]))
    sim.run_until(10)
    sim.timeline.flush()
    with closing(LiveReplay(sim.timeline_path)) as replay:
        assert replay.read(sim.plan, 10, []).last_change < 1 and shares(sim, "a", "z")["c"] < 0.4


def test_the_drafts_triangle_sends_a_third_the_long_way():
    """Its figure 1 and table 1, in one direction."""
    links = [{"ends": ["n1", "n2"]}, {"ends": ["n2", "n3"]}, {"ends": ["n1", "n3"], "cost": 2}]
    offered = {("n1", "n3"): 60, ("n2", "n3"): 20, ("n1", "n2"): 10}
    traffic = [
        {"from": a, "to": b, "rate": f"{rate}Mbit", "streams": 256} for (a, b), rate in offered.items()
    ]
    sim = simulate(lab([link | {"rate": "44.2Mbit"} for link in links], traffic=traffic))
    sim.run_until(60)
    loads = {(row["router"], row["link"]): row["used"] for row in sim.show("n1", "loads")}
    assert sorted(used * 44.2 for used in loads.values())[-3:] == pytest.approx([30, 40, 40], abs=2)
    assert shares(sim, "n1", "n3")["n2"] == pytest.approx(1 / 3, abs=0.08)


def test_paths_that_come_and_go():
    rates = {"b": "1Mbit", "c": "2Mbit", "d": "3Mbit"}
    links = [{"ends": ends, "rate": rate} for via, rate in rates.items() for ends in (["a", via], [via, "z"])]
    traffic = [{"from": "a", "to": "z", "rate": "4.8Mbit", "streams": 256, "start": "20s"}]
    sim = simulate(lab(links, traffic=traffic))
    sim.run_until(5)
    assert shares(sim, "a", "z") == pytest.approx({"b": 1 / 6, "c": 2 / 6, "d": 3 / 6}, abs=0.01)
    sim.apply({"link": ["c", "z"], "do": "down"})
    sim.run_until(10)
    assert shares(sim, "a", "z") == pytest.approx({"b": 1 / 4, "d": 3 / 4}, abs=0.01)
    sim.apply({"link": ["c", "z"], "do": "up"})
    sim.run_until(19)
    assert 0 < shares(sim, "a", "z")["c"] < 0.005  # with no load, nothing gives it a share
    sim.run_until(90)
    assert shares(sim, "a", "z")["c"] == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_next_hops_are_the_nearer_neighbors_within_the_margin(seed):
    rng = Random(seed)
    margin, family = rng.choice([0, 25, 100]), rng.choice(["ipv4", "ipv6"])
    topology = random_topology(rng, 7, 7, lans=rng.randint(0, 1))
    sim = simulate(lab(topology["links"], {"multipath_margin": f"{margin}%"}, family=family))
    alive = dict(enumerate(topology["links"]))
    for _ in range(2):
        sim.run_for(12)
        graph = nx.MultiGraph()
        graph.add_nodes_from(topology["routers"])
        for link in alive.values():
            graph.add_edges_from(nx.complete_graph(link["ends"]).edges, weight=link["cost"])
        distance = dict(nx.all_pairs_dijkstra_path_length(graph))
        assert sim.loopback_routes() == {
            source: {
                target: sorted(
                    {
                        far
                        for _, far, cost in graph.edges(source, data="weight")
                        if distance[far][target] < best
                        and cost + distance[far][target] <= best * (1 + margin / 100)
                    }
                )
                for target, best in distance[source].items()
                if target != source
            }
            for source in graph
        }
        ends = set(rng.choice([link["ends"] for link in alive.values() if len(link["ends"]) == 2]))
        sim.apply({"link": sorted(ends), "do": "down"})
        alive = {number: link for number, link in alive.items() if set(link["ends"]) != ends}


def test_routes_out_of_the_area_are_weighted_too():
    links = [
        *({"ends": ends, "speed": "3Mbit"} for ends in (["a", "b"], ["b", "z"])),
        *({"ends": ends, "speed": "1Mbit"} for ends in (["a", "c"], ["c", "z"])),
        {"ends": ["z", "far"], "area": 1},
    ]
    sim = simulate(lab(links, routers={"far": {"externals": 1}}))
    sim.run_until(5)
    assert shares(sim, "a", "far") == pytest.approx({"b": 0.75, "c": 0.25}, abs=0.01)
    [external], table = sim.plan.router["far"].config.externals, sim.fib("a")
    assert table[external.prefix] == table[sim.plan.router["far"].loopback]


def test_a_load_lsa_has_the_drafts_layout():
    report = Report(0x0A000001, Load(3e6, 0.5), Load(1e6, 1.0, 0.25))
    data = encode(0x01020304, report)
    assert data.hex(" ", 4) == "01010100 01020304 0a000001 00000bb8 80000000 000003e8 ffff4000"
    assert decode(data) == report._replace(outward=Load(1e6, 0xFFFF / 0x10000, 0.25))
    assert decode(encode(0, Report(0, Load(1e13), Load(1e13)))).outward.capacity == 1e13
    assert decode(data[:-4]) is decode(data[:2] + b"\2" + data[3:]) is None


def test_a_steady_load_is_flooded_by_the_drafts_schedule():
    def floods(used, drops):
        meter, sent = Meter(0, LinkCounters(0, 0, 0, 0)), round(used * 1000)
        return [
            n for n in range(1, 300) if meter.sample(n, LinkCounters(0, n * sent, n * 90, n * drops), 8000)
        ]

    assert floods(0.2, 0) == [1]
    for used, drops, seconds in ((0.4, 0, 1200), (0.8, 0, 900), (0.95, 0, 600), (1, 10, 180)):
        *_, before, last = floods(used, drops)
        assert (last - before) * 15 == seconds


def test_weights_tell_routes_apart_and_outlast_a_lost_hop():
    hops = tuple(NextHop(index, bytes(4)) for index in (1, 2, 3))
    route = weighted(hops, [256, 7, 1])
    assert hops != route != weighted(hops, [256, 8, 1]) and route == weighted(hops, [256, 7, 1])
    assert weighted(hops, [5, 5, 5]) == hops
    assert weights_of(only_hops(route, lambda hop: hop.interface != 2)) == (256, 1)


@pytest.mark.parametrize(
    ("ospf", "complaint"),
    [
        ({"spf": {"lfa": True}}, "multipath_margin: 0%"),
        ({"spf": {"repair": "tunnel"}}, "not built for weighted routes"),
        ({"spf": {"repair": "lfa", "local_delay": "1s"}, "multipath_margin": "0%"}, "local_delay"),
        ({"opaque_lsas": [{"type": 164, "data": "00000000"}]}, "OSPF itself uses type 164"),
    ],
)
def test_what_cannot_go_with_it_is_refused(ospf, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(lab([{"ends": ["a", "b"]}], ospf))
