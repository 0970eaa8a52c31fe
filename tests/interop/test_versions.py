"""The newest FRR and BIRD, which `make newest-routers` unpacks. The other tests run the machine's own."""

from pathlib import Path

import pytest

from routebench import doctor
from routebench.errors import PrerequisiteError
from routebench.routers.base import load_driver
from routebench.routers.installation import SUPPORTED
from routebench.routers.process import why_it_ended
from tests.interop.labs import apply, eventually, plan_of, running, tables, wrong_loopbacks
from tests.kernel.labs import records
from tests.runs import run_scenario
from tests.support import require

NEWEST = Path(__file__).resolve().parents[2] / ".cache" / "newest-routers"


@pytest.fixture
def newest(monkeypatch):
    require(NEWEST.is_dir(), "run `make newest-routers`")
    monkeypatch.setenv("ROUTEBENCH_FRR", str(NEWEST))
    monkeypatch.setenv("ROUTEBENCH_BIRD", str(NEWEST))


@pytest.mark.kernel
def test_doctor_names_the_versions_and_their_folder(newest):
    frr, bird = doctor._router("frr", "zebra", "frr"), doctor._router("bird", "bird", "bird2")
    assert frr.ok and frr.detail.startswith("version 10.") and "ROUTEBENCH_FRR=" in frr.detail
    assert bird.ok and bird.detail.startswith("version 3.")


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("protocol", "family"),
    [("rip", "ipv4"), pytest.param("rip", "ipv6", marks=pytest.mark.slow), ("ospf", "ipv6")],
)
def test_the_newest_withdraw_externals_take_a_cost_and_recover(protocol, family, newest, tmp_path):
    routers = {"r1": {"impl": "frr", "externals": 2}, "r2": {"impl": "bird"}}
    scenario = {"topology": "ring3", "protocol": protocol, "family": family, "routers": routers}
    with running([scenario], tmp_path) as labs:
        (lab,) = labs
        externals = {("r2", str(each.prefix)) for each in lab.plan.router["r1"].config.externals}
        eventually(lambda: wrong_loopbacks(lab) or externals - set(tables(lab)))
        apply(labs, {"router": "r1", "do": "withdraw"})
        eventually(lambda: externals & set(tables(lab)))
        apply(labs, {"router": "r1", "do": "announce"})
        apply(labs, {"router": "r1", "do": "fail"})
        eventually(lambda: [key for key in tables(lab) if key[0] == "r1"])
        apply(labs, {"router": "r1", "do": "recover"})
        apply(labs, {"link": ["r1", "r2"], "do": "set", "cost": 5})
        eventually(lambda: wrong_loopbacks(lab, {0: 5}) or externals - set(tables(lab)))


@pytest.mark.kernel
def test_frr_10_restarts_gracefully_and_keeps_its_state_to_itself(newest, tmp_path):
    def host_state():
        return sorted(Path("/var/lib/frr").glob("*"))

    before = host_state()
    scenario = {
        "topology": "line5",
        "protocol": "ospf",
        "impl": "frr",
        "family": "ipv4",
        "profile": "fast",
        "duration": "14s",
        "settings": {"ospf": {"graceful_restart": {"enabled": True}}},
        "events": [{"at": "6s", "router": ["r2", "r4"], "do": "restart"}],
    }
    [record] = run_scenario(scenario, tmp_path)
    assert record.row["status"] == "ok", record.row["reason"]
    # FRR may drop routes for some milliseconds as its restart ends, but none while its daemon is away.
    notes = records(record.folder, "note")
    back = min(note["t"] for note in notes if note["name"] == "neighbor_up" and note["t"] > 6)
    assert not [route for route in records(record.folder, "route") if 6 <= route["t"] < back]
    assert record.manifest["versions"]["frr"].startswith("10.")
    assert host_state() == before


@pytest.mark.kernel
def test_the_newest_name_a_mismatch(newest, tmp_path):
    routers = {"r1": {"impl": "frr"}, "r2": {"impl": "bird", "settings": {"ospf": {"hello": "2s"}}}}
    with running([{"topology": "line2", "protocol": "ospf", "routers": routers}], tmp_path) as (lab,):

        def unnamed():
            notes = [note for note in records(lab.folder, "note") if note["name"] == "mismatch"]
            return {(note["router"], note["fields"]["what"]) for note in notes} ^ {
                ("r1", "hello"),
                ("r2", "hello"),
            }

        eventually(unnamed)


def test_a_folder_without_the_router_is_refused_by_its_variable(monkeypatch, tmp_path):
    monkeypatch.setenv("ROUTEBENCH_FRR", str(tmp_path))
    with pytest.raises(PrerequisiteError, match=r"ROUTEBENCH_FRR names .* has no "):
        load_driver("frr").require(plan_of({"topology": "line2", "impl": "frr"}))
    finding = doctor._router("frr", "zebra", "frr")
    assert (finding.ok, finding.fix) == (False, "unset ROUTEBENCH_FRR")


def test_the_supported_releases():
    versions = ["7.5.1", "8.3", "8.4.4", "9.1", "10.3", "10.12.1-dev", "11.0"]
    assert list(filter(SUPPORTED["frr"].holds, versions)) == versions[2:-1]


def test_a_reason_quotes_the_cause_and_not_what_follows_it(tmp_path):
    earlier, cause = "Assertion of an earlier life\n", "ripd: unrecognized option '--config_file'"
    (log := tmp_path / "log").write_text(f"{earlier}{cause}\n" + "  -h, --help\n" * 50 + "ZEBRA: chatter\n")
    assert why_it_ended("ripd", 1, log, len(earlier)) == f"ripd exited with 1: {cause}"
    log.write_text("its last line\nZEBRA: chatter\n")
    reason = why_it_ended("ripd", -9, log, 0, lambda line: "ZEBRA" not in line)
    assert reason == "ripd got signal 9 (Killed): its last line"
