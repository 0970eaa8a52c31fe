"""What becomes of a test that lacks ../shared, or whose lab is short of CPU."""

import subprocess
import sys

import pytest

from routebench.kernel.health import Health
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests import support

LABS = """
import json, pytest
pytestmark = pytest.mark.kernel

def attempt(tmp_path, name, reason, passes_at=None):
    with open(name, "a") as tries:
        tries.write("x")
        if tries.tell() == passes_at:
            return
    problem = {"kind": "problem", "status": "invalid", "reason": reason}
    (tmp_path / "timeline.jsonl").write_text(json.dumps(problem) + "\\n")
    assert False

def test_starved_once(tmp_path): attempt(tmp_path, "once", STARVED, passes_at=2)
def test_starved_always(tmp_path): attempt(tmp_path, "always", STARVED)
def test_wrong(tmp_path): attempt(tmp_path, "wrong", "the table of r1 differs", passes_at=2)
"""


@pytest.mark.parametrize("ci", ["true", ""])
def test_no_shared_folder_skips_and_a_gap_in_it_fails(ci, tmp_path, monkeypatch):
    def outcome():
        with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as caught:
            support.shared_path("a.pcap")
        return caught.type

    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(support, "SHARED", tmp_path / "shared")
    assert outcome() is pytest.skip.Exception
    support.SHARED.mkdir()
    assert outcome() is pytest.fail.Exception


def test_only_a_starved_lab_earns_another_try_and_never_a_pass(tmp_path, pytestconfig):
    health = Health(plan_runs(load_scenario({"topology": "line2", "protocol": "rip", "duration": "9s"}))[0])
    health.measure("cpu_wait", 10)
    (tmp_path / "test_labs.py").write_text(f"STARVED = {health.breaches()[0]!r}{LABS}")
    options = [
        "-p",
        "tests.starvation",
        "-o",
        f"pythonpath='{pytestconfig.rootpath}'",
        "-o",
        "markers=kernel",
    ]
    command = [sys.executable, "-m", "pytest", "--basetemp", "scratch", *options, "test_labs.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 failed, 1 passed" in done.stdout and "short of CPU" in done.stdout, done.stdout + done.stderr
    assert [(tmp_path / name).read_text() for name in ("once", "always", "wrong")] == ["xx", "xxx", "x"]
