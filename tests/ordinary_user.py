"""Runs a plan with no privileges: as `nobody`, if the tests run as root."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pyroute2

import routebench
import routerd
from tests.support import require, require_command

NOBODY = 65534


@contextmanager
def ordinary_user():
    """Yields a folder of that user's, a Python that it may run, and the options for `subprocess`."""
    with tempfile.TemporaryDirectory() as name:
        if os.geteuid():
            yield Path(name), sys.executable, {}
            return
        for package in (routebench, routerd, pyroute2):  # root's Python and checkout may be closed to others
            shutil.copytree(Path(package.__file__).parent, Path(name, package.__name__))
        os.chown(name, NOBODY, NOBODY)
        options = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": name}
        options["env"] = {"PYTHONPATH": name}
        allowed = subprocess.run([require_command("unshare"), "-Urn", "true"], **options)
        require(allowed.returncode == 0, "user namespaces are not allowed")
        python = shutil.which("python3", path="/usr/bin")
        require(python, "there is no /usr/bin/python3")
        yield Path(name), python, options


@contextmanager
def run_unprivileged(plan):
    """Yields the run's folder."""
    script = Path(__file__).parent / "kernel" / "harness.py"
    with ordinary_user() as (folder, python, options):
        (folder / "plan.pickle").write_bytes(pickle.dumps(plan))
        subprocess.run([python, "-c", script.read_text(), folder], check=True, **options)
        yield folder
