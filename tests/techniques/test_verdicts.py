"""The verdicts of `make subsecond`, and what both targets print and keep."""

from dataclasses import replace

import pandas as pd
import pytest

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from scripts import subsecond, techniques
from tests.runs import run_scenario

# Two of mesh24's edge routers and their backbone routers: every link lies in a triangle.
CORNER = {
    "topology": {
        "routers": ["node_1", "node_2", "BACK_2", "BACK_3"],
        "links": [{"ends": ["BACK_2", "BACK_3"]}]
        + [{"ends": [edge, core]} for edge in ("node_1", "node_2") for core in ("BACK_2", "BACK_3")],
    },
    "profile": "subsecond",
    "duration": "4s",
    "probes": [{"from": "node_1", "to": "BACK_2", "interval": "1ms", "start": "2s"}],
}


def run_corner(tmp_path, action=None, **changes):
    events = [{"at": "3s", "link": ["node_1", "BACK_2"], "do": action}] if action else []
    [record] = run_scenario(CORNER | {"events": events} | changes, tmp_path, "sim")
    return record


@pytest.mark.parametrize(
    ("check", "action", "settings", "met"),
    [
        ("blackhole", "blackhole", {}, True),
        ("blackhole", "blackhole", {"bfd": {"interval": "100ms"}}, False),
        ("blackhole", "blackhole", {"bfd": {"enabled": False}}, False),
        ("alternate", "down", {"ospf": {"spf": {"schedule": "hold"}}}, True),
        ("alternate", "down", {"ospf": {"spf": {"schedule": "hold", "lfa": False}}}, False),
        ("idle", None, {}, True),
        ("idle", "blackhole", {}, False),
        ("idle", None, {"bfd": {"enabled": False}}, False),
    ],
)
def test_each_target_can_be_met_and_missed(tmp_path, monkeypatch, check, action, settings, met):
    monkeypatch.setattr(subsecond, "LINK_ENDS", 10)
    monkeypatch.setattr(subsecond, "STARTED_S", 2)
    record = run_corner(tmp_path, action, settings=settings)
    assert subsecond.judge(check, record)["met"] is met
    for status in ("invalid", "failed"):
        doubtful = replace(record, row=record.row | {"status": status, "reason": "a stall"})
        assert subsecond.judge(check, doubtful)["verdict"] == f"NOT MET: the run is {status}: a stall"


def test_the_scenario_is_the_one_that_the_targets_name():
    blackhole, alternate, idle = plan_runs(load_scenario(subsecond.SCENARIO))
    assert len({event.target for event in blackhole.events if event.action == "blackhole"}) == 20
    assert len(alternate.flows) == 2 and len(idle.port) == subsecond.LINK_ENDS
    assert idle.duration - subsecond.STARTED_S == 300 and not idle.events


@pytest.mark.slow
@pytest.mark.parametrize("check", ["blackhole", "alternate"])
def test_mesh24_meets_the_target_in_the_simulator(tmp_path, check):
    [record] = run_scenario(subsecond.SCENARIO, tmp_path, "sim", [f"check={check}"])
    assert subsecond.judge(check, record)["met"]


def test_keeping_replaces_only_the_targets_own_table(tmp_path, monkeypatch):
    before = techniques.PAGE.read_text(encoding="utf-8")
    (tmp_path / "results").mkdir()
    monkeypatch.setattr(techniques, "ROOT", tmp_path)
    monkeypatch.setattr(techniques, "PAGE", tmp_path / "page.md")
    techniques.PAGE.write_text(before, encoding="utf-8")
    table, records = techniques.measure("restart", "sim", tmp_path)
    table.loc[0, "status"], table.loc[1, "convergence_s"] = "invalid", float("nan")
    techniques.publish("techniques", table, techniques.render(table), records[0], keep=True)
    page = techniques.PAGE.read_text(encoding="utf-8")
    assert "SIMULATED in virtual time; `make techniques KEEP=1 BACKEND=sim`" in page
    assert page.partition("<!-- subsecond -->")[2].startswith(before.partition("<!-- subsecond -->")[2][:50])
    rows = [[cell.strip() for cell in line.split("|")[2:5]] for line in techniques.render(table).splitlines()]
    assert rows[2] == ["off", "invalid", ""] and rows[3][1] == "never" and techniques.render(table) in page
    assert list(pd.read_csv(tmp_path / "results/techniques.csv")["technique"]) == list(table["technique"])
