"""Installed outside the checkout, from a wheel and from a git URL, routebench runs its demo.

The slow form downloads the dependencies into a clean environment. INSTALL_PYTHON names its Python.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.api.examples import ROOT
from tests.cli.command import rows
from tests.support import require_command

SOURCES = ("pyproject.toml", "README.md", "LICENSE", ".gitignore")
SOURCE_FOLDERS = ("harness", "router_image", "topologies", "scenarios", "daemons")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def call(*command, **options):
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("PYTHONPATH", "GIT_"))
    }
    done = subprocess.run(command, capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A wheel and a git URL, both of the tree as it is now."""
    folder = tmp_path_factory.mktemp("sources")
    repository = folder / "repository"
    for name in SOURCE_FOLDERS:
        shutil.copytree(ROOT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in SOURCES:
        shutil.copy(ROOT / name, repository)
    git = [
        require_command("git"),
        "-C",
        repository,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
    ]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "The tree"]):
        call(*git, *step)
    call(
        sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository
    )  # by way of an sdist
    (wheel,) = folder.glob("*.whl")
    return {"wheel": wheel, "git": f"git+{repository.as_uri()}"}


def check_the_demo(environment, folder, *options):
    where = call(environment / "bin/python", "-c", "import routebench, routerd; print(routebench, routerd)")
    assert where.count(str(environment)) == 2, where
    call(environment / "bin/routebench", "run", "demo", "--out", "out", *options, cwd=folder)
    runs = rows(folder / "out/runs.csv")
    assert [(run["protocol"], run["status"]) for run in runs] == [
        (protocol, "ok") for protocol in ("rip", "ospf", "eigrp", "dopt")
    ]
    assert [bool(event["convergence_s"]) for event in rows(folder / "out/events.csv")] == [True] * 8
    assert (folder / "out/report.html").stat().st_size


def contents(site):
    files = (path for package in ("routebench", "routerd") for path in (site / package).rglob("*"))
    return {path.relative_to(site): path.read_bytes() for path in files if path.is_file()}


@pytest.mark.kernel
def test_the_demo_runs_on_the_dependencies_already_here(sources, tmp_path):
    environment = tmp_path / "environment"
    call(sys.executable, "-m", "venv", "--without-pip", environment)
    call(*PIP, "--python", environment / "bin/python", "install", "--no-compile", *OFFLINE, sources["wheel"])
    (site,) = environment.glob("lib/*/site-packages")
    call(*PIP, "install", "--no-compile", "--target", tmp_path / "from-git", *OFFLINE, sources["git"])
    assert contents(tmp_path / "from-git") == contents(site)
    assert Path("routerd/linux/sys/ebpf/datapath.c") in contents(site)

    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    check_the_demo(environment, tmp_path, "--jobs", "4")
    (tmp_path / "test_plugin.py").write_text("def test(routebench_lab): assert callable(routebench_lab)")
    assert "1 passed" in call(environment / "bin/python", "-m", "pytest", "test_plugin.py", cwd=tmp_path)


@pytest.mark.kernel
@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_in_a_clean_environment(source, sources, tmp_path):
    """The wheel gets the pinned versions and no extra. The git URL gets the newest allowed."""
    environment = tmp_path / "environment"
    call(os.environ.get("INSTALL_PYTHON", sys.executable), "-m", "venv", environment)
    install = [environment / "bin/pip", "install", "--no-compile"]
    pinned = ["--constraint", ROOT / "constraints.txt"]
    call(*install, *(pinned if source == "wheel" else []), sources[source])
    check_the_demo(environment, tmp_path)
    if source == "wheel":
        call(*install, *pinned, f"{sources['wheel']}[docker,mininet,dask,dev]")
        call(environment / "bin/python", "-c", "import distributed, docker, routebench.mininet")
    shutil.rmtree(environment)
