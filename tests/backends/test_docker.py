"""The image, the containers' confinement, and `routebench clean`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import routerd
from routebench.backends.docker import image, owners
from routebench.backends.docker.engine import connected
from tests.backends.labs import ROOT, containers, examples, live, ready, shell
from tests.cli.command import routebench
from tests.interop.labs import eventually, wrong_loopbacks
from tests.kernel.labs import wait_for
from tests.support import require_command

pytestmark = pytest.mark.kernel

NET_ADMIN_AND_NET_RAW = "0000000000003000"


@pytest.fixture
def client():
    ready("docker")
    with connected() as connection:
        yield connection


def test_a_router_has_two_capabilities_no_docker_network_and_nothing_to_write_to(client, tmp_path):
    with live("docker", {"topology": "line2", "protocol": "ospf"}, tmp_path) as lab:
        found = [client.api.inspect_container(each["Id"]) for each in containers(lab.folder)]
        assert sorted(each["Config"]["Labels"][owners.ROUTER] for each in found) == ["r1", "r2"]
        for each in found:
            assert each["HostConfig"]["NetworkMode"] == "none" and not each["HostConfig"]["Privileged"]
            assert each["HostConfig"]["ReadonlyRootfs"]
            assert [(mount["Source"], mount["RW"]) for mount in each["Mounts"]] == [
                (f"{lab.folder}/logs", False)
            ]
        assert f"CapBnd:\t{NET_ADMIN_AND_NET_RAW}" in lab.spawn("r1", ["cat", "/proc/self/status"])(30).output
        wait_for(lambda: "full" in lab.spawn("r1", ["routerd", "show", "neighbors"])(30).output.lower())
        assert lab.spawn("r1", ["no-such-command"])(30).status == 127


def test_a_change_to_routerd_makes_a_new_image_of_the_same_lower_layers(client, tmp_path, monkeypatch):
    copy = tmp_path / "routerd"
    shutil.copytree(Path(routerd.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(image._dockerfile(), tmp_path)
    monkeypatch.setattr(image, "_SOURCE", copy)
    before = image.ensure_image(client)
    assert image.ensure_image(client) == before
    mark = f"# {os.urandom(8).hex()}\n"
    with (copy / "router.py").open("a") as source:
        source.write(mark)
    monkeypatch.setattr(image, "IMAGE", "routebench/test")  # so that `latest` stays the real one
    after = image.ensure_image(client)
    try:
        assert after.partition(":")[2] != before.partition(":")[2]
        tail = ["tail", "-n1", "/opt/routerd/router.py"]
        assert client.containers.run(after, tail, network_mode="none", remove=True).decode() == mark
        old, new = (client.images.get(name).attrs["RootFS"]["Layers"] for name in (before, after))
        assert old[:-2] == new[:-2]
    finally:
        for name in (after, "routebench/test:latest"):
            client.images.remove(name)


def test_clean_removes_ours_that_have_no_owner_and_nothing_else(client, tmp_path):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        ended = owners.owner_label(process.pid)
    alive = owners.owner_label(os.getpid())
    boot, namespace, pid, started = alive.split()
    labels = {
        "ended": {owners.OWNER: ended},
        "ended-running": {owners.OWNER: ended},
        "number-reused": {owners.OWNER: f"{boot} {namespace} {pid} {int(started) - 1}"},
        "earlier-boot": {owners.OWNER: f"another {namespace} {pid} {started}"},
        "alive": {owners.OWNER: alive},
        "out-of-sight": {owners.OWNER: ended.replace(namespace, "pid:[1]")},
        "unreadable": {owners.OWNER: "someone"},
        "not-ours": {},
    }
    name, prefix = image.ensure_image(client), f"routebench-test-{os.urandom(4).hex()}-"
    options = {"network_mode": "none", "command": ["sleep", "300"]}
    made = []
    try:
        for key, own in labels.items():
            own = own | {owners.FOLDER: str(tmp_path)}
            made.append(client.containers.create(name, name=prefix + key, labels=own, **options))
        made[1].start()
        assert f"removed {prefix}ended\n" in routebench("clean").stdout
        left = {each["Names"][0].removeprefix(f"/{prefix}") for each in containers(tmp_path)}
        assert left == {"alive", "out-of-sight", "unreadable", "not-ours"}
    finally:
        for container in made:
            owners.remove(client, container.id)


def test_the_examples_of_the_docs(client, tmp_path):
    _, run, standalone = examples("docker.md", "sh")
    shell(run, tmp_path)
    (manifest,) = tmp_path.glob("out/*/runs/*/manifest.json")
    assert json.loads(manifest.read_text())["versions"]["image"].startswith("routebench/routerd:")
    name = f"routebench-test-{os.urandom(4).hex()}"
    try:
        assert "192.0.2.0/24" in shell(standalone.replace("my-router", name), tmp_path)
    finally:
        owners.remove(client, name)


@pytest.mark.slow
def test_an_installed_wheel_builds_the_same_image(client, tmp_path):
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target", tmp_path, ROOT], check=True)
    where = "import routebench; print(routebench.__file__)"
    script = f"export PYTHONPATH=$PWD; python -c '{where}'; python -m routebench.backends.docker"
    path, name = shell(script, tmp_path).split()
    assert Path(path).is_relative_to(tmp_path)
    assert name == image.ensure_image(client)


def test_frr_and_bird_are_processes_of_their_containers(client, tmp_path):
    require_command("zebra")
    require_command("bird")
    routers = {"r1": {"impl": "frr"}, "r2": {"impl": "bird"}}
    with live("docker", {"topology": "line2", "protocol": "rip", "routers": routers}, tmp_path) as lab:
        eventually(lambda: wrong_loopbacks(lab))
        for each in containers(lab.folder):
            router = each["Labels"][owners.ROUTER]
            program = {"r1": "zebra", "r2": "bird"}[router]
            assert program in lab.spawn(router, ["sh", "-c", "cat /proc/[0-9]*/comm"])(30).output.split()
            assert f"/{program} " in str(client.api.top(each["Id"])["Processes"])
    assert not containers(lab.folder)
