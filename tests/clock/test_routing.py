"""Real routers on the virtual clock. The expected times are those of the protocols' timers."""

import pytest

import routebench
from routebench.analysis.replay import measure
from routebench.decode.capture import read_routing_packets
from routebench.record.layout import TIMELINE_FILE
from routebench.record.results import load_results
from routebench.report.wording import provenance
from scripts.check_virtual_clock import soak_faults, soak_plan
from tests.kernel.labs import make_plan, records, run
from tests.ordinary_user import run_unprivileged
from tests.support import require_command

pytestmark = pytest.mark.kernel

VIRTUAL = {"clock": "virtual", "topology": "ring3", "protocol": "ospf", "profile": "default"}
VIRTUAL |= {"duration": "200s", "quiet_window": "10s"}
PROGRAMS = {"frr": "zebra", "bird": "bird"}


def on_link(at, action, **more):
    return {"at": at, "link": ["r1", "r2"], "do": action, **more}


def valid_run(scenario, tmp_path, **options):
    if program := PROGRAMS.get(scenario.get("impl")):
        require_command(program)
    metrics, outcome, folder = run(VIRTUAL | scenario, tmp_path, **options)
    assert (metrics.status, metrics.reason or "") == ("ok", "")
    return metrics, outcome, folder


def convergences(metrics):
    return [event.figures["convergence_s"] for event in metrics.events]


@pytest.mark.parametrize("impl", ["builtin", "frr", "bird"])
def test_a_black_hole_lasts_for_the_dead_interval_and_a_router_comes_back(tmp_path, impl):
    events = [on_link("60s", "blackhole"), on_link("120s", "up")]
    events += [{"at": at, "router": "r3", "do": do} for at, do in (("180s", "stop"), ("240s", "start"))]
    metrics, outcome, _ = valid_run({"impl": impl, "events": events, "duration": "300s"}, tmp_path)
    black_hole, _, _, start = convergences(metrics)
    assert 29 < black_hole < 42  # the last hello came up to 10 s before it
    assert 0 < start < 25
    assert outcome.health["virtual_clock"]["unexplained_arrivals"]["worst"] == 0


def test_an_hour_passes_with_nothing_lost(tmp_path):
    """Longer than any test may take, so it must have been skipped."""
    metrics, _, _ = valid_run({"topology": "line2", "protocol": "rip", "duration": "1h"}, tmp_path)
    assert metrics.figures["instability_count"] == 0
    assert metrics.figures["control_packets"] == pytest.approx(2 * 3600 / 30, rel=0.05)


def test_bfd_detects_within_its_three_intervals(tmp_path):
    settings = {"bfd": {"interval": "100ms"}}
    scenario = {"profile": "fast", "settings": settings, "events": [on_link("10s", "blackhole")]}
    metrics, _, _ = valid_run(scenario | {"duration": "14s", "quiet_window": "2s"}, tmp_path)
    assert 0.19 < metrics.events[0].figures["detection_s"] < 0.33
    assert metrics.figures["adjacency_losses"] == 2


def test_bgp_keeps_its_sessions_over_tcp_and_skips_between_keepalives(tmp_path):
    scenario = {"impl": "bird", "protocol": "bgp", "duration": "1h", "link_defaults": {"delay": "2ms"}}
    metrics, outcome, _ = valid_run(scenario, tmp_path)
    assert metrics.figures["instability_count"] == 0
    assert 0 < outcome.health["virtual_clock"]["paced_for_tcp_s"] < 36


def test_probes_see_the_outage_that_the_tables_show(tmp_path):
    probes = [{"from": "r1", "to": "r2", "start": "30s", "interval": "100ms"}]
    scenario = {"probes": probes, "events": [on_link("40s", "blackhole")], "duration": "100s"}
    metrics, _, _ = valid_run(scenario, tmp_path)
    [figures] = (event.figures for event in metrics.events)
    assert figures["probe_outage_s"] == pytest.approx(figures["outage_s"], abs=0.2)


def test_a_link_delays_by_what_it_says(tmp_path):
    scenario = {
        "topology": "line3",
        "profile": "fast",
        "link_defaults": {"delay": "200ms"},
        "duration": "40s",
    }
    _, _, folder = valid_run(scenario | {"events": [on_link("20s", "down")]}, tmp_path)
    first = {}
    for route in records(folder, "route"):
        if route["t"] >= 20:
            first.setdefault(route["router"], route["t"])
    assert first["r3"] - first["r2"] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("protocol", ["ospf", "dopt"])
def test_an_overloaded_link_carries_its_rate(tmp_path, protocol):
    flow = {"from": "r1", "to": "r2", "rate": "400kbit", "size": 1000, "start": "20s", "stop": "60s"}
    link = {"rate": "100kbit", "queue": {"length": 10, "unit": "packets"}, "control_priority": True}
    scenario = {"topology": "line2", "protocol": protocol, "link_defaults": link, "traffic": [flow]}
    metrics, _, _ = valid_run(scenario | {"duration": "65s"}, tmp_path)
    assert metrics.figures["offered_packets"] == 2000
    assert 0.9 < metrics.figures["delivered_packets"] / (40 * 100_000 / 8 / 1014 + 10) <= 1.01
    assert metrics.figures["adjacency_losses"] == 0


def test_a_new_rate_takes_effect(tmp_path):
    flow = {"from": "r1", "to": "r2", "rate": "400kbit", "size": 1000, "start": "20s", "stop": "40s"}
    link = {"queue": {"length": 10, "unit": "packets"}, "control_priority": True, "rate": "1Mbit"}
    scenario = {"topology": "line2", "link_defaults": link, "traffic": [flow], "duration": "45s"}
    metrics, _, _ = valid_run(scenario | {"events": [on_link("30s", "set", rate="100kbit")]}, tmp_path)
    assert metrics.figures["delivered_packets"] == pytest.approx(500 + 10 * 100_000 / 8 / 1014 + 10, abs=5)


def test_a_new_mtu_leaves_the_rate_limit_on_the_virtual_clock(tmp_path):
    flow = {"from": "r1", "to": "r2", "rate": "80kbit", "size": 1000, "start": "30s", "stop": "60s"}
    scenario = {"topology": "line2", "link_defaults": {"rate": "100kbit"}, "traffic": [flow]}
    scenario |= {"events": [on_link("25s", "set", mtu=1400)], "duration": "65s"}
    metrics, _, _ = valid_run(scenario, tmp_path)
    assert metrics.figures["delivered_packets"] == metrics.figures["offered_packets"] == 300


def test_a_lan_and_a_disabled_interface_come_back_with_no_stray_announcement(tmp_path):
    links = [{"name": "lan", "ends": ["r1", "r2", "r3"]}, {"ends": ["r1", "r2"], "name": "pair"}]
    steps = [("lan", {"do": "down"}), ("lan", {"do": "up"})]
    steps += [("pair", {"do": "shutdown", "end": "r1"}), ("pair", {"do": "up"})]
    events = [{"at": f"{100 * place}s", "link": link} | step for place, (link, step) in enumerate(steps, 1)]
    scenario = {"topology": {"routers": ["r1", "r2", "r3"], "links": links}, "events": events}
    metrics, _, _ = valid_run(scenario | {"duration": "20min"}, tmp_path)
    assert 40 <= convergences(metrics)[1] < 60  # the wait before the election


def test_a_capture_holds_virtual_times(tmp_path):
    _, _, folder = valid_run({"topology": "line2", "family": "ipv4"}, tmp_path, pcap=True)
    [path] = folder.glob("pcap/*.pcap")
    times = [frame.time for frame in read_routing_packets(path) if frame.time > 50]
    assert len(times) == pytest.approx(2 * 15, abs=4) and 188 < max(times) < 201


def test_it_needs_no_root():
    require_command("bird")
    plan = make_plan(VIRTUAL | {"routers": {"r2": {"impl": "bird"}}, "events": [on_link("60s", "down")]})
    with run_unprivileged(plan) as folder:
        metrics = measure(folder / TIMELINE_FILE)
    assert (metrics.status, metrics.reason or "") == ("ok", "")


def test_results_say_which_clock_made_them(tmp_path):
    scenario = {"topology": "line2", "duration": "1h", "protocol": "rip"}
    results = routebench.run_scenario(scenario, clock="virtual", out=tmp_path / "out")
    assert list(results.runs["clock"]) == ["virtual"]
    assert "VIRTUAL CLOCK" in provenance(load_results(results.folder))
    [manifest] = results.folder.glob("runs/*/manifest.json")
    assert '"clock": "virtual"' in manifest.read_text()


def test_a_live_lab_skips_while_it_is_waited_on(routebench_lab):
    require_command("ping")
    lab = routebench_lab("ring3", clock="virtual", overrides={"settings.ospf": {"hello": "300s"}})
    lab.cut("r1", "r2", silent=True)
    assert lab.wait_for_convergence().convergence_s > 800
    assert lab.routes("r1")["r2"] == ["r3"]
    assert lab.exec("r1", ["ping", "-c1", "-I", lab.loopbacks["r1"], lab.loopbacks["r2"]]).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 21))
def test_a_seeded_lab_shows_nothing_unexplained(tmp_path, seed):
    assert soak_faults(soak_plan(seed), tmp_path / "run") == []
