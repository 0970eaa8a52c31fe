"""A lab reads only its own files, runs nothing, writes nothing, and gives no secret away."""

import os

import pytest

from routebench.errors import InputError
from tests.cli.command import routebench, rows
from tests.model.helpers import refusal
from tests.own.labs import as_written, frr_ospf, pair, write_files
from tests.support import require_command

OWN = "own_configs=true"
PRIVATE = "quince-9f3"
BIRD = "binds: ['r1.conf:/etc/bird/bird.conf']"


@pytest.fixture
def home(tmp_path, monkeypatch):
    """It holds the lab's project, and private files."""
    monkeypatch.setenv("HOME", str(tmp_path))
    private = ("notes.conf", ".keys/r.conf", "project/diary.txt", "project/lab/.env")
    write_files(tmp_path, dict.fromkeys(private, f"hostname {PRIVATE}\n"))
    return tmp_path


@pytest.mark.parametrize("inside", ["/etc/frr/frr.conf", "/etc/frr/daemons", "/etc/bird/bird.conf", "/go.sh"])
@pytest.mark.parametrize(
    "path", ["../../notes.conf", "HOME/notes.conf", "../../.keys/r.conf", "../diary.txt", ".env", "link"]
)
def test_a_bind_does_not_reach_private_files(home, path, inside):
    (home / "project/lab/link").symlink_to(home / "notes.conf")
    binds = [f"{path.replace('HOME', str(home))}:{inside}"]
    binds += ["r1.conf:/etc/frr/frr.conf"] if inside.endswith("daemons") else []
    message = refusal(pair(home / "project", node=f"binds: {binds}, exec: [sh /go.sh]"), OWN)
    assert "so it is not read" in message and PRIVATE not in message


def test_a_link_in_a_bound_folder_does_not_lead_out(home):
    (home / "project/lab/frr").mkdir()
    (home / "project/lab/frr/frr.conf").symlink_to("../../../notes.conf")
    assert "outside the lab" in refusal(pair(home / "project", node="binds: ['frr:/etc/frr']"), OWN)


def test_a_configuration_beside_the_labs_folder_is_read(home):
    write_files(home, {"project/configs/r1.conf": "router ospf\n"})
    plan = as_written(pair(home / "project", node="binds: ['../configs/r1.conf:/etc/frr/frr.conf']"))
    assert plan.router["r1"].own.protocols == ("ospf",)


def test_a_pipe_is_not_waited_for(tmp_path):
    lab = pair(tmp_path, node="binds: ['pipe:/etc/frr/frr.conf']")
    os.mkfifo(lab.parent / "pipe")
    assert "not a regular file" in refusal(lab, OWN)


def test_a_file_that_is_no_configuration_is_refused_unquoted(tmp_path):
    for node in ("", BIRD):
        message = refusal(pair(tmp_path, f"{PRIVATE} x\n", node), OWN)
        assert "check its path" in message and PRIVATE not in message


@pytest.mark.parametrize(
    "line",
    [
        'include "HOME/notes.conf";',
        'include "../../../notes.conf";',
        'router id 1.1.1.1; include "x";',
        'include "bird.conf";',
    ],
)
def test_bird_includes_only_what_the_lab_gives(home, line):
    lab = pair(home / "project", f"protocol device {{}}\n{line.replace('HOME', str(home))}\n", BIRD)
    with pytest.raises(InputError, match="include"):
        as_written(lab)


@pytest.mark.parametrize(
    "line",
    [
        "do ping 10.0.0.2",
        "copy /etc/passwd running-config",
        "start-sh",
        "log file /x",
        pytest.param("exit\x0bping x", id="vertical tab"),
    ],
)
def test_vtysh_gets_no_command(tmp_path, line):
    plan = as_written(pair(tmp_path, f"router ospf\n{line}\n"))
    assert [each.text for each in plan.router["r1"].own.configuration][-1].startswith(("router", "exit "))


def everything_in(folder):
    return "".join(path.read_text(errors="replace") for path in folder.rglob("*") if path.is_file())


@pytest.mark.kernel
def test_a_run_writes_no_file_runs_no_command_and_keeps_no_secret(tmp_path, monkeypatch):
    require_command("vtysh"), require_command("bird")
    monkeypatch.setenv("TOKEN", PRIVATE)
    victim = tmp_path / "lab/victim"
    conf = frr_ospf({"eth1": "10.0.0.1/24"}) + (
        f"log file {victim}\nlog commands\npassword {PRIVATE}\ninterface eth1\n"
        f" ip ospf message-digest-key 1 md5 {PRIVATE}\n ip ospf authentication-kye {PRIVATE}\n"
        f"key chain k\n key 1\n  key-string {PRIVATE}\nrouter bgp 1\n neighbor 10.9.9.9 password {PRIVATE}\n"
        f"dump bgp all {victim}\n"
    )
    lab = f"""
        name: guards
        topology:
          defaults: {{kind: linux, env: {{KEY: {PRIVATE}}}}}
          nodes:
            f:
              binds: ["f.conf:/etc/frr/frr.conf", "daemons:/etc/frr/daemons", "victim:/var/log/frr/frr.log"]
              exec: ["touch {victim}.ran", "sh -c 'echo $TOKEN > {victim}'", "ip addr add $TOKEN dev lo"]
            b:
              binds: ["b.conf:/etc/bird/bird.conf", "go.sh:/go.sh"]
              cmd: sh /go.sh
          links: [{{endpoints: ["f:eth1", "b:eth1"]}}]
    """
    files = {
        "guards.clab.yml": lab,
        "f.conf": conf,
        "daemons": f"ospfd=yes\nbgpd=yes\ntouch {victim}.ran\nospfd_options='--log file:{victim}'\n",
        "go.sh": f"ip addr add 10.0.0.2/24 dev eth1\ntouch {victim}.ran\n{PRIVATE}\n",
        "b.conf": f"""
            log "{victim}" all;
            protocol device {{}}
            protocol mrt {{ table "master4"; filename "{victim}"; period 1; }}
            protocol ospf v2 {{ area 0 {{ interface "eth1" {{
              authentication simple; password "{PRIVATE[:8]}"; }}; }}; }}
        """,
        "victim": "untouched\n",
    }
    source = write_files(tmp_path / "lab", files)
    before = everything_in(tmp_path / "lab"), sorted(os.listdir(tmp_path / "lab"))
    done = routebench(
        "run",
        source,
        "--own-configs",
        "--set",
        "duration=4s",
        "--set",
        "quiet_window=1s",
        "--out",
        tmp_path / "out",
    )
    assert (everything_in(tmp_path / "lab"), sorted(os.listdir(tmp_path / "lab"))) == before
    assert PRIVATE[:8] not in everything_in(tmp_path / "out") + done.stdout + done.stderr
    [row] = rows(tmp_path / "out/runs.csv")
    assert "f.conf:16: FRR" in row["warnings"] and "does not know `ip ospf ...`" in row["warnings"]
    assert "f.conf:21: FRR" in row["warnings"]  # a password for a neighbour that is not defined
