"""Daemons that a file describes, and the sandbox that every outside daemon runs in."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import jinja2
import markupsafe
import pytest

import routebench
from routebench.backends.netns import HOSTING
from routebench.errors import InputError, LabError, PrerequisiteError
from routebench.kernel import LabProcess
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.routers import command
from routebench.routers.command.rendering import Rendering
from tests.interop.labs import apply, eventually, wrong_loopbacks
from tests.kernel.labs import HERE, descendants, processes, wait_for
from tests.ordinary_user import ordinary_user
from tests.runs import run_scenario
from tests.support import require

IDLE = {"protocol": "other", "command": ["sleep", "600"], "ready": {"log": "never"}}
# It looks only at files that the test made, and at its own sandbox.
LOOK_AROUND = """
import json, os, sys, time
def writes(path):
    try:
        open(path, "x").close()
    except OSError:
        return False
    return True
private, shown = sys.argv[1:]
print(json.dumps({
    "sees": [os.path.exists(private), os.path.exists(shown)],
    "writes": [writes(each) for each in (shown + "/new", "/var/lib/frr/state", "/etc/frr/x", "/tmp/x")],
    "usr_is_read_only": bool(os.statvfs("/usr").f_flag & os.ST_RDONLY),
    "run": sorted(os.listdir("/run")),
    "variable": os.environ.get("TEST_VARIABLE"),
    "capabilities": open("/proc/self/status").read().split("CapEff:")[1].split()[0],
}), flush=True)
os.fork()
time.sleep(600)
"""


def describe(folder, name="mine", **keys):
    (path := folder / f"{name}.yaml").write_text(json.dumps(IDLE | keys, indent=1))
    return str(path)


def plan_of(impl, allowed=True, **scenario):
    whole = {"topology": "line2", "impl": impl, "duration": "600s"} | scenario
    return plan_runs(load_scenario(whole), allow_commands=allowed)[0]


def test_nothing_runs_without_leave(tmp_path):
    path = describe(tmp_path)
    plan = plan_of(path, allowed=False)
    for start in (
        lambda: command.require(plan),  # what a worker of a cluster calls too
        lambda: command.open_fleet(plan, tmp_path),
        lambda: routebench.run_scenario("line2", impl=path, out=tmp_path / "out"),
        lambda: routebench.Lab("line2", impl=path),
    ):
        with pytest.raises(InputError, match=r"runs the program 'sleep'.*--allow-commands"):
            start()
    with pytest.raises(InputError, match="unknown key 'allow_commands'"):
        plan_of(path, allow_commands=True)


def test_a_path_is_relative_to_its_file_and_the_protocol_is_the_daemons(tmp_path):
    describe(tmp_path, protocol="rip")
    (tmp_path / "s.yaml").write_text("topology: line2\nduration: 5s\nimpl: mine.yaml\n")
    [plan] = plan_runs(load_scenario(tmp_path / "s.yaml"))
    assert (plan.protocol, plan.impl) == ("rip", "mine")
    [bare] = plan_runs(load_scenario("line2"), impls=["babeld"])
    assert (bare.protocol, bare.impl) == ("babel", "babeld")
    with pytest.raises(InputError, match="babeld speaks babel, not ospf"):
        plan_runs(load_scenario("line2"), impls=["babeld"], protocols=["ospf"])


def test_repeats_of_an_unknown_protocol_start_within_its_hold_time(tmp_path):
    scenario = {"seed": 2, "settings": {"other": {"hold": "2s"}}}
    plan = plan_of(describe(tmp_path), events=[{"at": "30s", "router": "r1", "do": "fail"}], **scenario)
    assert all(0 < router.start < 2 for router in plan.routers)


def test_values_stay_text(tmp_path):
    names = ["{{ 7*7 }}\nlog /x", "-rf $(id)"]
    path = describe(tmp_path, command=["sleep", "{{ name }}"], files={"/etc/a": "name {{ name }};"})
    plan = plan_of(path, topology={"routers": names, "links": [{"ends": names}]})
    first, second = (Rendering(router, router.description) for router in plan.routers)
    assert first.files == {"/etc/a": "name _7b__7b__20_7_2a_7_20__7d__7d__a_log_20__2f_x;"}
    assert second.arguments == ["_2d_rf_20__24__28_id_29_"]


def test_what_no_template_reads_is_recorded(tmp_path):
    scenario = {"link_defaults": {"cost": 3}, "settings": {"babel": {"hello": "2s"}}}
    for impl, unused in ((describe(tmp_path, protocol="babel"), {"cost", "babel.hello"}), ("babeld", set())):
        router = plan_of(impl, **scenario).routers[0]
        assert set(Rendering(router, router.description).not_honoured) == unused


@pytest.mark.parametrize(
    ("keys", "scenario", "words"),
    [
        ({"command": "sleep 1"}, {}, r"mine.yaml:\d+: command: write a list"),
        ({"comand": []}, {}, "did you mean 'command'"),
        ({"ready": {}}, {}, "give 'file'"),
        ({"protocol": "olsr"}, {}, "write one of .*other"),
        ({"family": "ipv4"}, {}, "set family: ipv4"),
        ({"files": {"/etc/../usr/x": ""}}, {}, "own folders"),
        ({"files": {"/etc/a": "\n{% for %}"}}, {}, r"mine.yaml:\d+: files./etc/a: line 2 of the template"),
        ({"files": {"/etc/a": "{{ routerid }}"}}, {}, "did you mean 'router_id'"),
        ({"files": {"/etc/a": "{{ interfaces[0].adress }}"}}, {}, "did you mean 'address'"),
        ({"files": {"/etc/a": "{{ settings.helo }}"}}, {}, "there is no setting 'helo'"),
        ({"files": {"/etc/a": "{{ name.__class__ }}"}}, {}, "unsafe"),
        ({"command": ["./absent"]}, {}, "there is no program"),
        ({"reads": "absent"}, {}, "reads: there is no"),
        ({}, {"routers": {"r1": {"externals": 1}}}, "has externals"),
        ({}, {"events": [{"at": "1s", "link": ["r1", "r2"], "do": "set", "cost": 2}]}, "cannot change a"),
    ],
)
def test_a_fault_is_named(keys, scenario, words, tmp_path):
    with pytest.raises((InputError, PrerequisiteError), match=words):
        command.require(plan_of(describe(tmp_path, **keys), **scenario))


def test_a_name_means_one_daemon(tmp_path):
    with pytest.raises(InputError, match="'frr' is taken"):
        plan_of(describe(tmp_path, "frr"))
    (tmp_path / "other").mkdir()
    with pytest.raises(InputError, match="both named mine"):
        plan_of([describe(tmp_path), describe(tmp_path / "other")])


def test_a_package_adds_one_by_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "adds_a_daemon.py").write_text(f"PATH = {describe(tmp_path, 'added')!r}")
    (metadata := tmp_path / "adds_a_daemon-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: adds-a-daemon\nVersion: 1\n")
    points = "[routebench.implementations]\nadded = adds_a_daemon:PATH\nbroken = adds_a_daemon:ABSENT\n"
    (metadata / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    assert plan_of("added").routers[0].description.program == "sleep"
    with pytest.raises(InputError, match="the package that adds broken does not load"):
        plan_of("broken")


@pytest.mark.kernel
@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_babeld_takes_the_cheapest_paths_through_a_failure(family, tmp_path):
    require(os.path.exists("/usr/sbin/babeld"), "babeld is not installed")
    links = [{"ends": ["a", "b"]}, {"ends": ["b", "c"]}, {"ends": ["a", "c"], "cost": 50}]
    topology = {"routers": ["a", "b", "c"], "links": links}
    plan = plan_of("babeld", topology=topology, family=family, profile="subsecond")
    with LabProcess(plan, tmp_path, HOSTING) as lab:
        lab.up()
        eventually(lambda: wrong_loopbacks(lab))
        for action in ("fail", "recover"):
            apply([lab], {"router": "b", "do": action})
            eventually(lambda: wrong_loopbacks(lab), after=action)


@pytest.mark.kernel
def test_a_whole_run_of_babeld_carries_a_probe(tmp_path):
    require(os.path.exists("/usr/sbin/babeld"), "babeld is not installed")
    scenario = {"topology": "line2", "impl": "babeld", "profile": "subsecond", "duration": "8s"}
    scenario |= {"probes": [{"from": "r1", "to": "r2"}], "quiet_window": "1s"}
    [record] = run_scenario(scenario, tmp_path, allow_commands=True)
    assert (record.row["impl"], record.row["status"]) == ("babeld", "ok"), record.row["reason"]
    assert record.manifest["versions"]["babeld"].startswith("babeld-1.")


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"command": ["sleep", "--no-such"]}, "sleep exited with 1: .*unrecognized option '--no-such'$"),
        ({"command": ["true"]}, "must keep it in the foreground"),
        ({"ready": {"file": "/run/never", "within": "100ms"}}, r"not ready within 0\.1 s"),
    ],
)
def test_a_daemon_that_does_not_come_up_fails_the_run(keys, words, tmp_path):
    plan = plan_of(describe(tmp_path, **keys))
    with LabProcess(plan, tmp_path, HOSTING) as lab, pytest.raises(LabError, match=words):
        lab.up()
        lab.wait(30)


def check_confinement(folder, python, options):
    (private := folder / "private").write_text("a user's file")
    (shown := folder / "shown").mkdir(mode=0o777)
    shown.chmod(0o777)
    (shown / "look.py").write_text(LOOK_AROUND)
    require(os.path.exists("/usr/bin/python3"), "there is no /usr/bin/python3")
    argv = ["/usr/bin/python3", "{{ folder }}/shown/look.py", str(private), str(shown)]
    plan = plan_of(describe(folder, command=argv, reads="shown", ready={"log": "sees"}))
    (folder / "plan.pickle").write_bytes(pickle.dumps(plan))
    environment = options.get("env", os.environ) | {"TEST_VARIABLE": "leaked"}
    start = [python, "-c", (HERE / "harness.py").read_text(), folder]
    logs = [folder / "logs" / f"{name}.log" for name in ("r1", "r2")]
    with subprocess.Popen(start, **options | {"env": environment}) as harness:
        try:
            wait_for(lambda: all(log.exists() and log.read_text().endswith("\n") for log in logs))
            lab = descendants(harness.pid)
        finally:
            harness.kill()
    for log in logs:  # both could create the same files, so each has its own
        assert json.loads(log.read_text()) == {
            "sees": [False, True],
            "writes": [False, True, True, True],
            "usr_is_read_only": True,
            "run": ["bird", "frr"],
            "variable": None,
            "capabilities": "0000000000003400",
        }
    wait_for(lambda: not set(lab) & set(processes()))
    assert sorted((folder / "logs").iterdir()) == logs


@pytest.mark.kernel
def test_a_daemon_sees_none_of_the_users_files_and_kill_9_leaves_nothing(tmp_path):
    check_confinement(tmp_path, sys.executable, {})


@pytest.mark.kernel
def test_the_same_holds_for_an_ordinary_user():
    with ordinary_user() as (folder, python, options):
        for library in (jinja2, markupsafe):  # that user's Python may have none
            shutil.copytree(Path(library.__file__).parent, folder / library.__name__)
        check_confinement(Path(folder), python, options)
