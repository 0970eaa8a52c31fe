"""What a backend lacks gives exit 2 and the command that mends it."""

import os
import platform
import socket
import sys

import docker
import pytest

from routebench.backends import docker as docker_backend
from routebench.backends import mininet as mininet_backend
from routebench.backends.docker import base_image, engine
from routebench.backends.docker.manager import capabilities
from routebench.kernel.hosts import Lacking
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.cli.command import routebench


def plan(backend="docker", **options):
    return plan_runs(load_scenario("demo"), backend=backend, **options)[0]


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("backend", "words"), [("docker", "unset DOCKER_HOST"), ("mininet", "sudo apt-get install mininet")]
)
def test_the_command_exits_with_2_and_doctor_gives_the_same_fix(backend, words, tmp_path):
    bare = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent.sock", "PATH": str(tmp_path)}
    assert words in routebench("run", "demo", "--backend", backend, status=2, env=bare, cwd=tmp_path).stderr
    assert words in routebench("doctor", env=bare).stdout
    assert os.listdir(tmp_path) == []


def test_clean_has_nothing_to_do_without_an_engine(tmp_path):
    bare = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent.sock"}
    assert routebench("clean", env=bare).stdout.startswith("nothing removed: no Docker engine")


@pytest.mark.parametrize(
    ("error", "installed", "fix"),
    [
        (PermissionError, True, "sudo "),
        (ConnectionRefusedError, True, "sudo systemctl start docker"),
        (FileNotFoundError, False, "sudo apt-get install docker.io"),
    ],
)
def test_each_failure_to_connect_has_its_own_fix(error, installed, fix, monkeypatch):
    def refuse(*_):
        raise error

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(engine.shutil, "which", lambda *_, **__: installed)
    monkeypatch.delenv("DOCKER_HOST", raising=False)
    with pytest.raises(Lacking) as caught:
        docker_backend.check()
    assert caught.value.fix.startswith(fix)
    assert isinstance(caught.value, engine.NoEngine) == (error is not PermissionError)


@pytest.mark.parametrize(
    ("info", "user", "words"),
    [
        ({"KernelVersion": "6.1.0-linuxkit"}, 0, "in a VM"),
        ({"SecurityOptions": ["name=rootless"]}, 0, "rootless"),
        ({}, 1000, "takes root"),
    ],
)
def test_an_engine_whose_containers_we_cannot_enter_is_refused(info, user, words, monkeypatch, tmp_path):
    client = docker.DockerClient(f"unix://{tmp_path}/absent.sock", version="1.41")
    monkeypatch.setattr(client, "info", lambda: {"KernelVersion": platform.release()} | info)
    monkeypatch.setattr(docker, "from_env", lambda **_: client)
    monkeypatch.setattr(os, "geteuid", lambda: user)
    with pytest.raises(Lacking, match=words):
        docker_backend.check()


@pytest.mark.parametrize(("backend", "extra"), [(docker_backend, "docker"), (mininet_backend, "mininet")])
def test_a_missing_extra_is_named(backend, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(Lacking, match=rf"pip install 'routebench\[{extra}\]'"):
        backend.check()


def test_a_machine_without_apt_is_told_to_name_a_base(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Lacking, match="export ROUTEBENCH_BASE_IMAGE="):
        base_image.write_root(tmp_path)


@pytest.mark.parametrize(
    ("protocol", "version", "added"),
    [("ospf", "20.10.24", []), ("dopt", "20.10.24", ["SYS_ADMIN"]), ("dopt", "28.2.2", ["BPF", "PERFMON"])],
)
def test_only_dopt_gets_more_than_two_capabilities(protocol, version, added):
    assert capabilities(plan(protocols=[protocol]), version) == ["NET_ADMIN", "NET_RAW", *added]
