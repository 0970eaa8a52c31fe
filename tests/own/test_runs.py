"""Labs as written, on the kernel."""

import json
import subprocess

import pytest

import routebench
from routebench.analysis.replay import measure
from routebench.errors import LabError
from routebench.record.layout import TIMELINE_FILE
from tests.cli.command import COMMAND
from tests.kernel.labs import descendants, pids_named, processes, wait_for
from tests.ordinary_user import run_unprivileged
from tests.own.labs import as_written, bgp_triangle, kathara_line, mixed_ring, pair
from tests.support import require_command, shared_path

pytestmark = pytest.mark.kernel


@pytest.fixture(autouse=True)
def routers():
    require_command("vtysh"), require_command("bird")


def black_hole(lab, link, probe, at, duration, **keys):
    return {
        "topology": str(lab),
        "own_configs": True,
        "duration": f"{duration}s",
        "probes": [{"from": probe[0], "to": probe[1], "interval": "20ms"}],
        "events": [{"at": f"{at}s", "link": link, "do": "blackhole"}],
        **keys,
    }


def probe_gap_after(folder, at):
    records = map(json.loads, (folder / TIMELINE_FILE).read_text().splitlines())
    return sum(
        each["end"] - each["start"] for each in records if each["kind"] == "gap" and each["start"] > at - 1
    )


def test_a_black_hole_lasts_the_labs_own_hold_time_for_an_ordinary_user(tmp_path):
    scenario = black_hole(
        bgp_triangle(tmp_path), ["a", "b"], ["pa", "pb"], 9, 16, quiet_window="2s", family="ipv6"
    )
    with run_unprivileged(as_written(scenario)) as folder:
        run = measure(folder / TIMELINE_FILE)
        assert run.status == "ok", run.reason
        assert 1.9 < run.events[0].outage_s < 3.6
        assert probe_gap_after(folder, 9) == pytest.approx(run.events[0].outage_s, abs=0.5)


def test_a_live_kathara_lab_resolves_names_and_mends_after_each_fault(tmp_path):
    require_command("ping")
    options = {"overrides": {"own_configs": True, "quiet_window": "0.5s"}}
    with routebench.Lab(kathara_line(tmp_path), **options) as lab:

        def reaches():
            return lab.exec("pc1", "ping -c 1 -W 0.3 pc2").returncode == 0

        wait_for(reaches)
        assert "LOWER_UP" in lab.exec("r1", "ip link show eth2").stdout  # on no link
        assert lab.routes("pc1")["pc2"] == ["r1"]
        assert any("10.0.3.0/24" in row["line"] for row in lab.show("r1", "routes"))
        for fault, cure in (
            ({"router": "r1", "do": "fail"}, {"router": "r1", "do": "recover"}),
            ({"router": "r2", "do": "fail"}, {"router": "r2", "do": "recover"}),
            ({"router": "r1", "do": "stop"}, {"router": "r1", "do": "start"}),
            ({"link": "B", "do": "down"}, {"link": "B", "do": "up"}),
            ({"link": "C", "do": "shutdown", "end": "pc2"}, {"link": "C", "do": "up"}),
        ):
            lab.apply(**fault)
            wait_for(lambda: not reaches())
            lab.apply(**cure)
            wait_for(reaches)
        lab.wait_for_convergence()  # which compares the timeline with the kernels' tables


def test_own_frr_and_bird_route_with_a_built_in_router(tmp_path):
    with routebench.Lab(mixed_ring(tmp_path)) as lab:
        wait_for(lambda: lab.routes("f") == {"b": ["b"], "ours": ["ours"]} and len(lab.routes("b")) == 2)
        lab.apply(link=["f", "ours"], do="set", cost=500)
        wait_for(lambda: lab.routes("f").get("ours") == ["b"] == lab.routes("ours").get("f"))
        assert any("Full" in row["line"] for row in lab.show("b", "neighbors"))


def test_a_line_that_bird_rejects_fails_the_run_with_its_place(tmp_path):
    files = {"more.conf": "#\n#\nprotocol statik {}\n"}
    node = "binds: ['r1.conf:/etc/bird/bird.conf', 'more.conf:/etc/bird/more.conf']"
    lab = pair(tmp_path, 'protocol device {}\ninclude "more.conf";\n', node, **files)
    with pytest.raises(LabError, match=r"more\.conf:3: BIRD \S+ rejects this line"):
        routebench.Lab(lab, overrides={"own_configs": True}).__enter__()


def test_nothing_is_left_after_kill_9(tmp_path):
    command = [*COMMAND, "run", mixed_ring(tmp_path / "lab"), "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: pids_named("bird", process.pid) and pids_named("ospfd", process.pid), within=60)
            lab = set(descendants(process.pid))
        finally:
            process.kill()
    wait_for(lambda: not lab & set(processes()), within=60)
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_socket() or path.suffix == ".conf"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lab", "link", "probe", "at", "least", "most"),
    [
        ("frr01/frr01.clab.yml", ["router1", "router2"], ["PC1", "PC2"], 75, 30, 41),
        ("bgp-fabric/bgp-frr.clab.yml", ["leaf01", "spine01"], ["host11", "host21"], 25, 6, 10),
    ],
    ids=["frr01", "bgp-fabric"],
)
def test_a_black_hole_in_a_public_lab(lab, link, probe, at, least, most):
    scenario = black_hole(shared_path(f"labs/{lab}"), link, probe, at, at + most + 15)
    with run_unprivileged(as_written(scenario)) as folder:
        run = measure(folder / TIMELINE_FILE)
        assert run.status == "ok", run.reason
        assert least <= run.events[0].outage_s <= most
        assert probe_gap_after(folder, at) <= run.events[0].outage_s + 0.1  # it takes one path of several


@pytest.mark.slow
@pytest.mark.parametrize("lab", ["ospf-basics", "ebgp-basics"])
def test_a_public_lab_with_no_hosts_settles(lab, tmp_path):
    source = shared_path(f"labs/{lab}/topology.clab.yml")
    runs = routebench.run_scenario(source, overrides={"own_configs": True}, out=tmp_path / "out").runs
    assert (runs["protocol"][0], runs["status"][0]) == ("own", "ok")
