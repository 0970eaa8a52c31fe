"""`routebench lab`, as root and as an ordinary user. Each test ends only the lab that it started."""

import json
import os
import pty
import secrets
import shutil
import signal
import stat
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from routebench.live import control
from tests.api.examples import ROOT
from tests.cli.command import COMMAND, routebench
from tests.kernel.labs import descendants, pids_named, processes, wait_for
from tests.support import require

NOBODY = 65534
TOPOLOGY = "routers: [a, b]\nlinks: [{ends: [a, b]}]\n"
BRISK = [
    "--protocol",
    "eigrp",
    "--set",
    "settings.eigrp={hello: 200ms, hold: 1s}",
    "--set",
    "quiet_window=0.3s",
]


def listed(name):
    return [server for server in control.servers() if server.name == name]


@contextmanager
def own_name():
    name = f"test-{secrets.token_hex(4)}"
    try:
        yield name
    finally:
        for server in listed(name):
            control.end(server)


@pytest.fixture
def name():
    with own_name() as name:
        yield name


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with own_name() as name:
        start(name, tmp_path_factory.mktemp("running"))
        yield control.find(name)


@contextmanager
def sleeper(name, pid):
    """Yields a `lab exec` that is under way, and every process of the lab."""
    with subprocess.Popen([*COMMAND, "lab", "exec", name, "a", "sleep", "600"]) as caller:
        try:
            wait_for(lambda: pids_named("sleep", pid))
            yield caller, {pid, *descendants(pid)}
        finally:
            caller.kill()


def start(name, tmp_path):
    (tmp_path / "pair.yaml").write_text(TOPOLOGY)
    routebench("lab", "up", tmp_path / "pair.yaml", "--name", name, *BRISK)
    (server,) = listed(name)
    return server.pid, Path(control.ask(server, {"ask": "facts"})[0]["folder"])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["down"], "name the labs"),
        (["down", "no-such-lab"], "no lab named 'no-such-lab'"),
        (["link", "no-such-lab", "a", "b"], "'b' is no action"),
        (["up", "no-such-file.yaml"], "no-such-file.yaml"),
    ],
)
def test_bad_input(arguments, complaint):
    assert complaint in routebench("lab", *arguments, status=2).stderr


@pytest.mark.kernel
def test_a_killed_lab_blocks_nothing_and_one_without_files_still_works(name, tmp_path):
    pid, folder = start(name, tmp_path)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert "is running" in routebench("lab", "up", "line2", "--name", name, status=2).stderr
    with sleeper(name, pid) as (caller, family):
        os.kill(pid, signal.SIGKILL)
        assert caller.wait() == 128 + signal.SIGKILL
    wait_for(lambda: not family & set(processes()) and not folder.exists())

    pid, folder = start(name, tmp_path)
    shutil.rmtree(folder)
    (tmp_path / "pair.yaml").unlink()
    assert "convergence_s 0." in routebench("lab", "link", name, "a", "b", "down", "--wait").stdout
    assert json.loads(routebench("lab", "show", name, "--json").stdout)["links"][0]["state"] == "down"
    with sleeper(name, pid) as (caller, family):
        for suspended in (caller.pid, pid):
            os.kill(suspended, signal.SIGSTOP)
        routebench("lab", "down", name)
        assert not family & set(processes())
    assert not listed(name)


@pytest.mark.kernel
def test_a_shell_has_the_terminal_and_ctrl_c_ends_only_its_command(running, tmp_path):
    name, pid = running.name, running.pid
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def shows(text):
        with suppress(OSError):
            screen.extend(os.read(ours, 65536))
        return text in screen

    command = ["setsid", "--ctty", "--wait", *COMMAND, "lab", "shell", name, "b"]
    environment = os.environ | {"SHELL": "/bin/bash", "HOME": str(tmp_path)}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as shell:
        try:
            os.write(ours, b"sleep 600\n")
            wait_for(lambda: pids_named("sleep", pid))
            os.write(ours, b"\x03")
            wait_for(lambda: not pids_named("sleep", pid))
            os.write(ours, b"echo in $ROUTEBENCH_LAB; exit 7\n")
            wait_for(lambda: shows(f"in {name}/b".encode()))
            assert shell.wait() == 7
        finally:
            shell.kill()
            os.close(ours)
            os.close(theirs)
    assert b"no job control" not in screen


@pytest.fixture
def ordinary_user():
    """A command and options that run as nobody. Root's Python and checkout may be closed to others."""
    if os.geteuid():
        pytest.skip("the other tests already run as an ordinary user")
    python = shutil.which(f"python3.{sys.version_info.minor}", path="/usr/bin")
    require(python, "/usr/bin has no Python of this version")
    with tempfile.TemporaryDirectory() as home:
        os.chown(home, NOBODY, NOBODY)
        paths = [ROOT / "harness", ROOT / "router_image", Path(sysconfig.get_path("purelib"))]
        for index, path in enumerate(paths):
            if not all(folder.stat().st_mode & stat.S_IXOTH for folder in (path, *path.parents)):
                paths[index] = shutil.copytree(path, Path(home, path.name))
        Path(home, "pair.yaml").write_text(TOPOLOGY)
        environment = {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PATH": "/usr/sbin:/usr/bin"}
        options = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "env": environment, "cwd": home}
        yield [python, "-m", "routebench"], options


KNOCK = """
import socket, sys
with socket.socket(socket.AF_UNIX) as sock:
    sock.connect("\\0" + sys.argv[1])
    try:
        sock.sendall(b' {"ask": "facts"}\\n')
        print(sock.makefile("rb").readline())
    except ConnectionError:
        print(b"")
"""


@pytest.mark.kernel
def test_an_ordinary_user_has_labs_of_their_own(ordinary_user, running):
    name = running.name
    command, options = ordinary_user

    def lab(*arguments):
        return subprocess.check_output([*command, "lab", *arguments], text=True, **options)

    knock = [command[0], "-c", KNOCK, running.address[1:]]
    assert b"protocol" in subprocess.check_output(knock)
    assert subprocess.check_output(knock, **options) == b"b''\n"

    try:
        lab("up", "pair.yaml", "--name", name, *BRISK)
        (facts,) = (row for row in json.loads(lab("list", "--json")) if row["lab"] == name)
        assert "1 received" in lab("exec", name, "a", "--", "ping", "-c1", "fd00:ff::2")
        assert "EIGRP" in lab("exec", name, "a", "tcpdump", "-nc1", "-i", "eth0", "proto", "88")
        lab("link", name, "a", "b", "down")
        assert "NO-CARRIER" in lab("exec", name, "b", "ip", "link", "show", "eth0")
        family = {facts["pid"], *descendants(facts["pid"])}
    finally:
        lab("down", name)
    assert not family & set(processes())
    assert not Path(facts["folder"]).exists()
    assert listed(name)


@pytest.mark.kernel
def test_a_lab_on_the_virtual_clock_says_so_with_its_figures(name):
    routebench("lab", "up", "ring3", "--name", name, "--clock", "virtual")
    done = routebench("lab", "link", name, "r1", "r2", "blackhole", "--wait")
    assert "convergence_s" in done.stdout and "VIRTUAL CLOCK" in done.stderr
