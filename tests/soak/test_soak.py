"""A share of `make soak`."""

import subprocess
import sys
from pathlib import Path

import pytest

from routebench.kernel.features import missing_features
from tests.support import require, require_command

ROOT = Path(__file__).parents[2]


@pytest.mark.kernel
def test_each_fault_once_leaves_nothing_and_no_wrong_number():
    require("namespaces" not in missing_features(), "this user cannot make namespaces")
    require_command("mount")
    command = [sys.executable, "-m", "tests.soak", "--labs", "9"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


LEAKS = """
import os, sys, tempfile
from pathlib import Path
from routebench.kernel.sys import rtnl
from routebench.kernel.sys import system
from tests.kernel.labs import processes
from tests.soak import sandbox

def leak():
    box = sandbox.Sandbox(Path(sys.argv[1]))
    with system.inside(system.new_netns()):
        system.fork("stray", lambda: os.read(os.pipe()[0], 1))
    rtnl.Channel().submit([rtnl.add_bridge(9, "stray")], "make a bridge")
    tempfile.mkdtemp()
    box.follow_namespaces(processes())
    print(*box.leftovers(within_s=0), sep="\\n", flush=True)

sandbox.enter(leak)
"""


@pytest.mark.kernel
def test_the_soak_sees_what_is_left(tmp_path):
    require("namespaces" not in missing_features(), "this user cannot make namespaces")
    lines = subprocess.check_output([sys.executable, "-c", LEAKS, tmp_path], cwd=ROOT, text=True).splitlines()
    kinds = {line.removeprefix("left ").partition(":")[0] for line in lines}
    assert kinds >= {"processes", "network namespaces", "interfaces", "temporary files"}
