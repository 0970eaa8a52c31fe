"""Scenarios that once gave a wrong figure with status `ok`, and others of the same kinds."""

import io
from pathlib import Path

import pytest
from pytest import approx
from rich.console import Console

import routebench
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.results import load_results
from routebench.report.terminal import print_results
from tests.simulation import Probed

HERE = Path(__file__).parent


def runs(scenario, *overrides):
    source = HERE / f"{scenario}.yaml" if isinstance(scenario, str) else scenario
    found = []
    for plan in plan_runs(load_scenario(source, overrides), backend="sim"):
        lab = Probed(plan)
        lab.run_until(plan.duration)
        found.append(lab.metrics())
    return found


def warned(run, *words):
    return any(all(word in warning for word in words) for warning in run.warnings)


def test_noisy_truncates():
    assert [run.events[1].convergence_s for run in runs("noisy-truncates")] == approx([40.05] * 2, abs=0.01)


def test_noisy_adopts():
    found = runs("noisy-adopts", "repeat=2")
    assert all(run.outage_count for run in found)
    assert [(run.events[0].convergence_s, run.events[0].outage_s) for run in found] == [(0, 0)] * 2


def test_flaps_elsewhere_leave_a_figure_as_it_is_or_empty_with_the_reason():
    links = [{"ends": ends.split()} for ends in ("a b", "b c", "c a")] + [{"ends": ["c", "d"], "loss": "40%"}]
    scenario = {
        "topology": {"routers": list("abcd"), "links": links},
        "protocol": "eigrp",
        "profile": "fast",
        "duration": "80s",
        "repeat": 4,
        "events": [{"at": "30s", "link": ["a", "b"], "do": "blackhole"}],
    }
    found = runs(scenario)
    for run in found:
        figure = run.events[0].convergence_s
        assert warned(run, "no convergence_s", "chance") if figure is None else 1.9 < figure < 3.1
    assert any(run.adjacency_losses > 2 for run in found)


def test_cut_short():
    whole, run_ends, next_event = runs("cut-short")
    assert whole.events[1].convergence_s == approx(40.05, abs=0.01) and not whole.warnings
    assert run_ends.events[1].convergence_s is None
    assert warned(run_ends, "up r1-r2 at 200s", "the run ended", "leave up to")
    assert warned(run_ends, "at the end r2 reaches r1", "longer path")
    assert [event.convergence_s for event in next_event.events[1:]] == approx([40.05, 0], abs=0.01)


def test_a_later_event_is_not_charged_for_an_earlier_one():
    events = [
        (100, "r1-r2", {"do": "down"}),
        (200, "r1-r2", {"do": "up"}),
        (220, "r3-r4", {"do": "set", "cost": 2}),
    ]
    scenario = {"topology": "ring4", "link_defaults": {"network": "broadcast"}, "duration": "400s"}
    [run] = runs(scenario | {"events": [{"at": f"{at}s", "link": link} | what for at, link, what in events]})
    assert [event.convergence_s for event in run.events[1:]] == [None, None]
    assert warned(run, "set r3-r4 at 220s", "up r1-r2 at 200s had not finished")


def test_start_up_that_is_cut_short_has_no_figure():
    links = [{"ends": ["a", "b"], "network": "broadcast"}, {"ends": ["b", "c"]}, {"ends": ["c", "a"]}]
    [run] = runs({"topology": {"routers": list("abc"), "links": links}, "duration": "35s"})
    assert (run.status, run.stabilization_s, run.outage_s) == ("ok", None, 0)
    assert warned(run, "start-up has no stabilization_s", "leave up to")


def test_late_starter():
    [run] = runs("late-starter")
    assert 3 < run.outage_s < 4 and run.probe_outage_s == approx(run.outage_s, abs=0.011)
    assert (run.outage_count, run.instability_count, run.pairs_hit) == (1, 1, 2)


def test_one_way_loss():
    rip, ospf = runs("one-way-loss")
    assert (rip.status, rip.outage_s, rip.probe_outage_s) == ("unsettled", approx(100), approx(100))
    assert ospf.status == "ok" and 3 < ospf.outage_s < 4
    assert ospf.probe_outage_s == approx(ospf.outage_s, abs=0.011)


def test_total_loss():
    found = runs("total-loss")
    for blackhole, loss in (found[:2], found[2:]):
        assert (blackhole.status, loss.status) == ("ok", "ok")
        assert blackhole.figures == loss.figures and blackhole.events[0].figures == loss.events[0].figures
    assert found[1].outage_s > 3 and found[3].pairs_cut_off == 2


def test_exit_router():
    [run] = runs("exit-router")
    assert run.status == "ok" and 30 < run.outage_s <= 40.1  # the dead time, less the last hello's age


def test_mtu_mismatch():
    assert [(run.status, "MTU" in run.reason) for run in runs("mtu-mismatch")] == [("unsettled", True)] * 3


def test_partition():
    [run] = runs("partition")
    assert (run.status, run.outage_s, run.pairs_cut_off, run.events[0].pairs_cut_off) == ("ok", 0, 4, 4)
    assert run.probe_outage_s == approx(10, abs=0.02) and not run.warnings


def test_the_printed_table_shows_a_partition_and_the_probe(tmp_path):
    routebench.run_scenario(HERE / "partition.yaml", backend="sim", out=tmp_path)
    print_results(Console(file=(text := io.StringIO())), load_results(tmp_path))
    headings, _, row = text.getvalue().strip().splitlines()[2:5]
    assert (
        "probe outage" in headings
        and "data lost" not in headings
        and headings.strip().endswith("pairs cut off")
    )
    assert " 10 s " in row and row.split()[-1] == "4"


@pytest.mark.parametrize(
    ("link", "packets", "cause"),
    [
        ({"loss": "5%"}, {"probes": [{}]}, "a-b loses 5%"),
        ({"rate": "1Mbit"}, {"traffic": [{"rate": "1.2Mbit"}]}, "rate limit of a-b"),
        ({"mtu": 1300}, {"traffic": [{"rate": "1Mbit"}]}, "MTU of 1300 on a-b"),
    ],
)
def test_loss_that_the_tables_do_not_explain_is_named(link, packets, cause):
    topology = {"routers": list("abc"), "links": [{"ends": ["a", "b"]} | link, {"ends": ["b", "c"]}]}
    ends = {"from": "a", "to": "c", "start": "5s"}
    flows = {key: [each | ends for each in listed] for key, listed in packets.items()}
    [run] = runs({"topology": topology, "profile": "fast", "duration": "10s"} | flows)
    assert warned(run, "from a to c lost", cause)


def test_a_stub_area_and_a_range_serve_externals_and_loopbacks():
    links = [{"ends": ["a", "b"], "area": 1}, {"ends": ["b", "c"]}]
    areas = [{"id": 1, "type": "totally-stubby", "ranges": [{"prefix": "fd00:ff::/64"}]}]
    scenario = {
        "topology": {
            "routers": {"a": {}, "b": {}, "c": {"externals": ["::/0", "3fff::/20"]}},
            "links": links,
        },
        "settings": {"ospf": {"areas": areas}},
        "profile": "fast",
        "duration": "30s",
        "events": [{"at": "15s", "router": "c", "do": "withdraw"}],
    }
    [run] = runs(scenario)
    assert (run.status, run.outage_s, run.warnings) == ("ok", 0, [])
