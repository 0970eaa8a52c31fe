"""The public API is a promise: add to what is pinned here, and never change or remove any of it."""

import dataclasses
import inspect
import re
import subprocess
import sys

import routebench
from tests.api.examples import DOCS

ERRORS = {
    "InputError",
    "InvalidMeasurementError",
    "LabError",
    "MissedExpectationError",
    "NotConvergedError",
    "PrerequisiteError",
    "RoutebenchError",
}
FUNCTIONS = {
    "run_scenario": "(scenario, *, protocol=None, impl=None, backend='netns', seed=None, repeat=None, "
    "overrides=None, jobs=None, out=None, check=True, retry=0, resume=False, scheduler=None, clock=None, "
    "allow_commands=False, own_configs=False)",
    "run_survey": "(scenario, *, fail=('links', 'routers', 'groups'), do=('down', 'blackhole'), groups=None, "
    "doubles=0, doubles_seed=1, protocol=None, impl=None, backend='netns', seed=None, repeat=None, "
    "overrides=None, jobs=None, out=None, check=True, retry=0, resume=False, scheduler=None, clock=None, "
    "allow_commands=False, own_configs=False)",
    "load_results": "(folder, *, check=True)",
    "Lab": "(scenario, *, protocol=None, impl=None, backend='netns', seed=None, overrides=None, out=None, "
    "wait=True, clock=None, allow_commands=False, own_configs=False)",
}
METHODS = {
    "apply": "(self, **event)",
    "cut": "(self, *link, silent=False)",
    "exec": "(self, router, command, *, timeout=60)",
    "fail": "(self, router)",
    "heal": "(self, *link)",
    "recover": "(self, router)",
    "routes": "(self, router)",
    "show": "(self, router, topic)",
    "wait_for_convergence": "(self, *, timeout=None, quiet=None)",
}
FIELDS = {
    "Results": ["folder", "runs", "events", "unfinished", "failures"],
    "Measurement": ["convergence_s", "outage_s", "loop_s"],
}
HEAVY = {"pandas", "numpy", "scipy", "matplotlib", "networkx", "pydantic", "pyroute2", "scapy", "docker"}


def shape(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_the_names():
    assert set(routebench.__all__) == {*ERRORS, *FUNCTIONS, *FIELDS, "__version__"} <= set(dir(routebench))
    assert all(issubclass(getattr(routebench, name), routebench.RoutebenchError) for name in ERRORS)
    assert not hasattr(routebench, "Session")


def test_the_signatures_and_fields():
    assert {name: shape(getattr(routebench, name)) for name in FUNCTIONS} == FUNCTIONS
    assert {name for name in vars(routebench.Lab) if not name.startswith("_")} == {*METHODS, "loopbacks"}
    assert {name: shape(getattr(routebench.Lab, name)) for name in METHODS} == METHODS
    for name, fields in FIELDS.items():
        assert [field.name for field in dataclasses.fields(getattr(routebench, name))] == fields


def test_the_page_names_exactly_what_is_public():
    page = (DOCS / "api.md").read_text(encoding="utf-8")
    table = page.partition("## What is public")[2].partition("\n## ")[0]
    named = re.findall(r"`([\w.]+)`", "".join(re.findall(r"(?m)^\|[^|]*", table)))
    assert set(named) == {*routebench.__all__, "routebench_lab", "routebench.mininet"}
    assert [name for name in METHODS if f"`{name}(" not in page] == []


def imported_by(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_no_heavy_library():
    modules = imported_by("-m", "routebench", "--help")
    assert "routebench.cli.lab" in modules
    assert not HEAVY & modules


def test_the_plugin_costs_other_projects_next_to_nothing():
    modules = imported_by("-c", "import routebench.pytest_plugin")
    ours = {name for name in modules if name.startswith(("routebench", "routerd"))}
    assert ours == {"routebench", "routebench.errors", "routebench.pytest_plugin"}
    assert not HEAVY & modules
