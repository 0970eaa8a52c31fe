import os
import subprocess
import sys

import pytest
from pytest import approx

from tests.runs import run_scenario
from tests.simulation import simulate


def line(**more):
    return {"topology": "line3", "protocol": "rip", "profile": "fast", "duration": "60s"} | more


def test_one_seed_gives_one_timeline_in_any_process(tmp_path):
    def timelines(name, seed, hash_seed):
        flow = {"from": "first", "to": "last", "rate": "1Mbit", "pattern": "poisson"}
        options = {"backend": "sim", "seed": int(seed), "out": str(tmp_path / name)}
        options["overrides"] = {"link_defaults.loss": "20%", "traffic": [flow]}
        command = [sys.executable, "-c", f"import routebench; routebench.run_scenario('demo', **{options!r})"]
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": hash_seed}, check=True)
        return [path.read_bytes() for path in sorted((tmp_path / name).glob("runs/*/timeline.jsonl"))]

    first = timelines("a", "7", "1")
    assert len(first) == 4 and all(b'"kind":"end"' in timeline for timeline in first)
    assert timelines("b", "7", "2") == first
    assert all(other != one for other, one in zip(timelines("c", "8", "1"), first, strict=True))


def test_a_flow_is_cut_to_the_rate_and_thinned_by_the_loss():
    links = {"rate": "10Mbit", "loss": "10%", "control_priority": True}
    traffic = [{"from": "r1", "to": "r3", "rate": "40Mbit", "size": 1500, "start": "10s"}]
    metrics = simulate(line(link_defaults=links, traffic=traffic))
    metrics.run_until(60)
    metrics = metrics.metrics()
    assert metrics.offered_packets == approx(50 * 40e6 / 12000, abs=1)
    assert metrics.delivered_packets == approx(50 * 10e6 / 8 / 1514 * 0.9 * 0.9, rel=0.001)


@pytest.mark.parametrize(
    ("links", "starved"),
    [
        ({}, True),
        ({"control_priority": True}, False),
        ({"queue": {"length": 150000, "unit": "bytes"}}, False),
    ],
)
def test_overload_starves_routing_packets_only_in_a_shared_queue_of_packets(tmp_path, links, starved):
    traffic = [{"from": "r1", "to": "r3", "rate": "40Mbit", "size": 1000, "start": "5s"}]
    scenario = line(link_defaults={"rate": "10Mbit"} | links, traffic=traffic, duration="120s")
    [run] = run_scenario(scenario, tmp_path, backend="sim")
    assert (run.row["outage_s"] > 0) == starved


def test_probes_see_the_outage_that_the_tables_show(tmp_path):
    scenario = line(
        topology="ring5",
        probes=[{"from": "r1", "to": "r2", "interval": "10ms"}],
        events=[
            {"at": "20s", "link": ["r1", "r2"], "do": "blackhole"},
            {"at": "25s", "link": ["r1", "r2"], "do": "up"},
        ],
    )
    [run] = run_scenario(scenario, tmp_path, backend="sim")
    assert run.row["outage_s"] == 5
    assert run.row["probe_outage_s"] == approx(5, abs=0.02)


def test_delay_slows_the_start():
    sim = simulate(line(link_defaults={"delay": "250ms"}))
    sim.run_until(0.24)
    assert not sim.routes("r1")
    sim.wait(lambda: sim.loopback_routes() == sim.shortest_paths(), within=3)


@pytest.mark.parametrize(("away", "back"), [("fail", "recover"), ("stop", "start")])
def test_a_router_leaves_and_returns(tmp_path, away, back):
    events = [{"at": "10s", "router": "r2", "do": away}, {"at": "40s", "router": "r2", "do": back}]
    [run] = run_scenario(line(topology="ring5", events=events), tmp_path, backend="sim")
    left, returned = (event["convergence_s"] for event in run.events)
    assert run.row["status"] == "ok" and returned < 3
    assert (left > 8) == (away == "fail")  # only a silent failure waits for the timeout
